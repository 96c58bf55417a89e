//! The voters' protocol, as state machines. [`Voter`] is the way in; `docs/protocol.md` is the
//! specification.
//!
//! Every machine here works the same way. `receive` only takes note of a message, in any order and
//! any number of times. `advance` then says whatever has become due. All that binds a voter goes
//! into its journal before it is sent, and a voter that restarts is rebuilt from that journal and
//! from what its peers send again, so it never contradicts itself.

mod agreement;
mod election;
mod hashes;
mod keygen;
mod message;
mod sharing;
mod shortcut;
mod signatures;
mod store;
mod subset;
mod succession;
mod voter;

#[cfg(test)]
mod simulation;

use std::time::Duration;

use rand::CryptoRng;
pub use store::{Shelf, Store, StoreError};
pub use voter::{Event, NotAsked, Output, Peer, Peers, Voter, restore};

use crate::charter::Charter;
use crate::crypto::coin::CoinKey;
use crate::{Digest, SecretKey, Sizes, VoterId, VoterSet};

/// Both of a daemon's clocks. Timers run on the first; no decision depends on the second.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// Since any fixed moment of this run.
    pub monotonic: Duration,
    /// Seconds since 1970.
    pub unix: u64,
}

/// Something that no correct voter does. Links are authenticated, so the sender is certain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Fault {
    #[error("sent a message that the protocol has no place for")]
    Malformed,
    #[error("contradicted its own message")]
    Equivocation,
    #[error("dealt shares that do not match its commitments")]
    BadRow,
    #[error("cast a ballot without proof that it is yes or no")]
    BadProof,
    #[error("passed on a false point of a sharing")]
    BadPoint,
    #[error("sent a false share of the coin")]
    BadCoinShare,
    #[error("sent a false share of the tally")]
    BadTallyShare,
    #[error("sent a false share of a product in the sealed tally")]
    BadProductShare,
    #[error("sent false shares in an audit")]
    BadAuditShare,
    #[error("sent a false signature")]
    BadSignature,
}

/// What a machine works with while it advances.
struct Context<'a> {
    /// The request's id, or the fingerprint of the charter whose successor is being chosen.
    request: Digest,
    charter: &'a Charter,
    me: VoterId,
    /// The other voters that there is a link to. It decides only how long to wait.
    linked: VoterSet,
    key: &'a SecretKey,
    coin: &'a CoinKey,
    rng: &'a mut dyn CryptoRng,
    faults: &'a mut Vec<(VoterId, Fault)>,
}

impl Context<'_> {
    fn sizes(&self) -> Sizes {
        self.charter.sizes()
    }

    fn blame(&mut self, voter: VoterId, fault: Fault) {
        self.faults.push((voter, fault));
    }
}
