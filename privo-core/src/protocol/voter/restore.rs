//! A voter restored from a backup has forgotten what it sent. So that it cannot contradict that, it
//! sits out every agreement begun before, and counts among the f in them.
//!
//! It knows such an election in two ways, so that neither a wrong clock nor an absent peer is enough
//! to hide one: its request is older than the restore, and the voter joins nothing until n−f−1 peers
//! have listed theirs. A charter has only one succession, so a peer's word is not enough to keep the
//! voter out of that: the peer must show a candidate.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Proposal, Voter};
use crate::codec::Format;
use crate::protocol::message::Message;
use crate::protocol::{Now, Shelf, Store, StoreError, keygen};
use crate::request::Request;
use crate::{Digest, PublicKey, VoterId};

/// The one id on its shelf.
pub(super) const ID: Digest = Digest([0; 32]);
/// The most elections that a report lists.
const MAX_LISTED: usize = 8192;

#[derive(Serialize, Deserialize)]
pub(in crate::protocol) struct Restored {
    /// Seconds since 1970.
    time: u64,
    /// Whether enough peers have reported.
    is_settled: bool,
    /// Elections by request, and successions by charter.
    begun: BTreeSet<Digest>,
}

/// What a voter has begun, for a peer that was restored.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::protocol) struct Report {
    pub(in crate::protocol) charter: Digest,
    pub(in crate::protocol) elections: Vec<Digest>,
    /// With the end of its key generation, if it needs one.
    candidate: Option<(Proposal, Option<keygen::Done>)>,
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
    store.save(Shelf::Restored, &ID, &Restored { time: now, is_settled: false, begun }, None)?;
    store.commit()
}

impl Voter {
    /// This voter's place, if it can take part in new agreements.
    pub(super) fn seat(&self) -> Option<VoterId> {
        self.reign.me.filter(|_| {
            self.reign.keygen().coin().is_some() && !self.has_lost_state() && !self.awaits_reports()
        })
    }

    pub(super) fn has_lost_state(&self) -> bool {
        self.reign.keygen().share_is_lost() && self.restored.is_none()
    }

    pub(super) fn awaits_reports(&self) -> bool {
        self.restored.as_ref().is_some_and(|restored| !restored.is_settled)
    }

    pub(super) fn sits_out(&self, id: &Digest, request: &Request) -> bool {
        self.restored
            .as_ref()
            .is_some_and(|restored| request.time < restored.time || restored.begun.contains(id))
    }

    pub(super) fn sits_out_succession(&self) -> bool {
        self.restored.as_ref().is_some_and(|restored| restored.begun.contains(&self.reign.fingerprint))
    }

    pub(super) fn report_begun(&mut self, peer: PublicKey) {
        if !self.links.get(&peer).and_then(|link| link.hello).is_some_and(|hello| hello.is_restored) {
            return;
        }
        let reign = &self.reign;
        let candidate = reign.proposals.iter().find(|(proposed, _)| reign.is_candidate(proposed));
        let report = Report {
            charter: reign.fingerprint,
            elections: reign.elections.keys().copied().take(MAX_LISTED).collect(),
            candidate: candidate.map(|(proposed, proposal)| {
                (proposal.clone(), reign.keygens.get(proposed).and_then(|keygen| keygen.done()))
            }),
        };
        self.send_to(peer, Message::Report(Box::new(report)));
    }

    pub(super) fn hear_report(&mut self, from: VoterId, report: Report, now: Now) -> Result<(), StoreError> {
        if !self.awaits_reports()
            || report.charter != self.reign.fingerprint
            || self.reign.reported.contains(from)
        {
            return Ok(());
        }
        if let Some((proposal, done)) = report.candidate {
            let proposed = proposal.proposed();
            self.hear_proposal(proposal, now)?;
            if let Some((proposed, done)) = proposed.zip(done) {
                self.hear_keygen(self.key_of(from), proposed, keygen::Message::Done(done), now)?;
            }
        }
        let (reign, Some(restored)) = (&mut self.reign, &mut self.restored) else { return Ok(()) };
        reign.reported.insert(from);
        restored
            .begun
            .extend(report.elections.into_iter().take(MAX_LISTED).filter(|id| *id != reign.fingerprint));
        restored.begun.extend(
            reign.proposals.keys().any(|proposed| reign.is_candidate(proposed)).then_some(reign.fingerprint),
        );
        restored.is_settled = reign.reported.len() + 1 >= reign.charter.sizes().all_correct();
        self.store.save(Shelf::Restored, &ID, restored, None)
    }
}
