//! A voter restored from a backup has forgotten what it sent. So that it cannot contradict that, it
//! sits out every agreement begun before, and counts among the f in them.
//!
//! It knows those in two ways, so that neither a wrong clock nor an absent peer is enough to hide
//! one: their requests are older than the restore, and each peer lists them when it first links.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Voter;
use crate::codec::Format;
use crate::protocol::{Shelf, Store, StoreError};
use crate::{Digest, PublicKey, VoterId};

/// The one id on its shelf.
pub(super) const ID: Digest = Digest([0; 32]);
/// The most agreements that a `Hello` lists.
pub(super) const MAX_LISTED: usize = 8192;

#[derive(Serialize, Deserialize)]
pub(in crate::protocol) struct Restored {
    /// Seconds since 1970.
    pub(super) time: u64,
    /// The voters that have listed their agreements since.
    reported: BTreeSet<PublicKey>,
    /// Elections by request, and successions by charter.
    begun: BTreeSet<Digest>,
}

impl Format for Restored {
    const NAME: &'static str = "record of the restore";
    const VERSION: u8 = 1;
    const LIMIT: usize = 256 << 20;
}

/// Prepares a store that is a backup's copy, or an empty one in place of a lost one, for
/// [`Voter::open`]. `now` is in seconds since 1970.
pub fn restore(store: &mut (dyn Store + 'static), now: u64) -> Result<(), StoreError> {
    let mut begun =
        store.load::<Restored>(Shelf::Restored, &ID)?.map(|earlier| earlier.begun).unwrap_or_default();
    for id in store.journals()?.into_iter().chain(store.all(Shelf::Successions)?) {
        store.erase_journal(&id)?;
        store.erase(Shelf::Successions, &id)?;
        begun.insert(id);
    }
    store.save(Shelf::Restored, &ID, &Restored { time: now, reported: BTreeSet::new(), begun }, None)?;
    store.commit()
}

impl Voter {
    /// This voter's place, if it can take part in new agreements.
    pub(super) fn seat(&self) -> Option<VoterId> {
        let charter = &self.reign.charter;
        let has_heard_enough = |restored: &Restored| {
            charter.voters.iter().filter(|voter| restored.reported.contains(&voter.key)).count() + 1
                >= charter.sizes().all_correct()
        };
        let is_ready = self.reign.keygen().coin().is_some()
            && !self.has_lost_state()
            && self.restored.as_ref().is_none_or(has_heard_enough);
        self.reign.me.filter(|_| is_ready)
    }

    pub(super) fn has_lost_state(&self) -> bool {
        self.reign.keygen().share_is_lost() && self.restored.is_none()
    }

    pub(super) fn sits_out(&self, agreement: &Digest) -> bool {
        self.restored.as_ref().is_some_and(|restored| restored.begun.contains(agreement))
    }

    /// The agreements that this voter has begun, for a peer that may have been restored.
    pub(super) fn begun(&self) -> Vec<Digest> {
        let succession = self.reign.succession.as_ref().filter(|succession| !succession.said.0.is_empty());
        let succession = succession.map(|_| self.reign.fingerprint);
        succession.into_iter().chain(self.reign.elections.keys().copied()).take(MAX_LISTED).collect()
    }

    pub(super) fn hear_begun(&mut self, from: PublicKey, begun: Vec<Digest>) -> Result<(), StoreError> {
        if self.restored.as_ref().is_none_or(|restored| restored.reported.contains(&from)) {
            return Ok(());
        }
        let joined: BTreeSet<Digest> = self.begun().into_iter().collect();
        let Some(restored) = &mut self.restored else { return Ok(()) };
        restored.reported.insert(from);
        restored.begun.extend(begun.into_iter().take(MAX_LISTED).filter(|id| !joined.contains(id)));
        self.store.save(Shelf::Restored, &ID, restored, None)
    }
}
