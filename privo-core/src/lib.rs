//! Privocracy's cryptography, protocol and charter.
//!
//! Nothing here does I/O or reads a clock: time, randomness and storage are arguments. The crate
//! serves this workspace's programs and is not published.
//!
//! Without features it holds only what checking a verdict needs, which is all that the setuid
//! helper and the PAM module link. `charter-text` adds the charter's TOML form, and `protocol`
//! adds the voters' state machines.

#![forbid(unsafe_code)]

pub mod charter;
pub mod codec;
pub mod decision;
pub mod layout;
pub mod local;
pub mod log;
#[cfg(feature = "protocol")]
pub mod protocol;
pub mod relay;
pub mod request;
pub mod text;
pub mod verdict;

mod allowance;
mod cost;
#[cfg(feature = "protocol")]
mod crypto;
mod digest;
mod fraction;
mod keys;
mod roster;

pub use allowance::{Allowance, Allowances};
pub use digest::Digest;
pub use fraction::Fraction;
pub use keys::{KeyError, PublicKey, SecretKey, Signature};
pub use roster::{MAX_VOTERS, Sizes, VoterId, VoterSet};
