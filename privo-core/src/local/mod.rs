//! What is said over the daemons' Unix sockets.
//!
//! A frame is a length of four bytes, big-endian, and then one encoded message.

pub mod host;
pub mod sharing;
pub mod voter;

use serde::{Deserialize, Serialize};

use crate::Digest;

/// A daemon's view of the mesh.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// The name of the voter or host that answers.
    pub name: String,
    pub charter: Digest,
    /// In the charter's order.
    pub voters: Vec<VoterStatus>,
    /// How many voters an election needs.
    pub needed: usize,
    /// Whom the key generation waits for. Empty once it is done.
    pub keygen_waits_for: Vec<String>,
    pub open_elections: usize,
    pub passed: Vec<Passed>,
}

/// An amendment that has passed and is not in force yet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Passed {
    pub request: Digest,
    /// The voters of its roster that its key generation waits for.
    pub waits_for: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VoterStatus {
    pub name: String,
    pub reach: Reach,
    /// What this voter was caught doing, in words. Only voters can tell.
    pub faults: Vec<String>,
    /// How many seconds its clock is ahead of the answering daemon's, where known.
    pub clock_ahead: Option<i64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reach {
    /// Linked to the answering daemon, or that daemon itself.
    Direct,
    /// Not linked to this host, but to a voter that is.
    Relayed,
    /// With the cause, such as "timed out" or "runs another charter".
    Unreachable(String),
}

impl Status {
    pub fn reachable(&self) -> usize {
        self.voters.iter().filter(|voter| !matches!(voter.reach, Reach::Unreachable(_))).count()
    }

    /// Whether an election could finish now.
    pub fn can_decide(&self) -> bool {
        self.keygen_waits_for.is_empty() && self.reachable() >= self.needed
    }
}
