//! Whole elections on virtual time, between the same [`Voter`](super::Voter)s that ship.
//!
//! Everything random comes from one seed, which a failing test prints. Messages pass through the
//! real encoding one by one, each with its own delay, so they are freely reordered.

mod adversary;
mod amendments;
mod arrivals;
mod audits;
mod checks;
mod decisions;
mod elections;
mod fixtures;
mod floods;
mod liars;
mod memory;
mod privacy;
mod recovery;
pub(super) mod setup;
mod shortcuts;
mod soak;
mod thresholds;
mod waiting;
mod world;
