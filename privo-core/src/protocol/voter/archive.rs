//! Finished elections: what is kept of them, and who must hear of them.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Event, Proposal, Voter};
use crate::charter::Charter;
use crate::codec::Format;
use crate::protocol::message::Closing;
use crate::protocol::{Now, Shelf, StoreError};
use crate::request::{Action, SignedRequest};
use crate::{Digest, PublicKey};

/// How long a command's request is kept if no ballots were counted, in seconds.
const IDLE_KEPT: u64 = 24 * 3600;

/// The peers that have yet to acknowledge a finished election.
#[derive(Serialize, Deserialize)]
pub(in crate::protocol) struct Owed {
    peers: BTreeSet<PublicKey>,
    until: Option<u64>,
}

impl Format for Owed {
    const NAME: &'static str = "stored list of peers";
    const VERSION: u8 = 1;
    const LIMIT: usize = 1 << 20;
}

impl Voter {
    /// Keeps a checked verdict and its request. `opened` is when this voter first heard of it.
    ///
    /// An audit or an amendment is owed to every host and voter, so that none is done in silence. Any other
    /// election is owed to the voters whose weight it delegated, who were likely away.
    pub(super) fn record(
        &mut self,
        request: &SignedRequest,
        closing: &Closing,
        opened: u64,
        now: Now,
    ) -> Result<(), StoreError> {
        let id = closing.id();
        let charter = &self.reign.charter;
        let mut owed = Owed { peers: BTreeSet::new(), until: self.window_end(opened) };
        if request.request.action.is_governance() {
            owed.peers.extend(
                charter.voters.iter().map(|voter| voter.key).chain(charter.hosts.iter().map(|host| host.key)),
            );
            owed.until = owed.until.filter(|_| closing.roll.is_none());
        } else if let Some(roll) = closing.roll.as_ref().filter(|roll| !roll.early)
            && let Some(then) = self.lineage.find(&request.request.charter)
            && let Ok(terms) = then.admit(&request.request)
        {
            let delegators = then
                .voters
                .iter()
                .zip(terms.delegate(roll.counted).carried_by)
                .filter(|(_, to)| to.is_some());
            owed.peers.extend(
                delegators.map(|(voter, _)| voter.key).filter(|key| charter.voter_with(key).is_some()),
            );
        }
        owed.peers.remove(&self.key.public());
        self.shelve(Shelf::Verdicts, &id, closing, None)?;
        // An asker can end any number of elections without a ballot, so those are not kept long.
        let is_idle = closing.roll.is_none() && owed.peers.is_empty();
        let until = if is_idle { owed.until.min(Some(opened.saturating_add(IDLE_KEPT))) } else { owed.until };
        self.shelve(Shelf::Requests, &id, request, until)?;
        if !owed.peers.is_empty() {
            self.shelve(Shelf::Owed, &id, &owed, owed.until)?;
        }
        for (_, link) in self.links.iter_mut().filter(|(peer, _)| owed.peers.contains(peer)) {
            link.backlog.missed.insert(id);
        }
        self.output.events.push(Event::Verdict(closing.verdict.clone()));
        match request.request.action {
            Action::Amend(_) => self.hear_proposal(
                Proposal {
                    request: request.request.clone(),
                    verdict: closing.verdict.clone(),
                    since: now.unix,
                },
                now,
            ),
            _ => Ok(()),
        }
    }

    /// After an amendment: nothing is owed to those it removed, and a shorter audit window holds for
    /// the shares that are already kept.
    pub(super) fn prune_archive(&mut self, before: &Charter) -> Result<(), StoreError> {
        let charter = &self.reign.charter;
        let keys =
            before.voters.iter().map(|voter| voter.key).chain(before.hosts.iter().map(|host| host.key));
        let removed: Vec<_> = keys
            .filter(|key| charter.voter_with(key).is_none() && charter.host_with(key).is_none())
            .collect();
        if charter.governance.audit_window < before.governance.audit_window {
            for id in self.store.all(Shelf::Shares)? {
                let asked = self
                    .store
                    .load::<SignedRequest>(Shelf::Requests, &id)?
                    .map_or(0, |signed| signed.request.time);
                self.store.hasten(
                    Shelf::Shares,
                    &id,
                    asked.saturating_add(charter.governance.audit_window),
                )?;
            }
            self.next_erasure = Some(0);
        }
        for id in self.store.all(Shelf::Owed)? {
            removed.iter().try_for_each(|peer| self.acknowledged(&id, peer))?;
        }
        Ok(())
    }

    pub(super) fn acknowledged(&mut self, id: &Digest, peer: &PublicKey) -> Result<(), StoreError> {
        let Some(mut owed) = self.store.load::<Owed>(Shelf::Owed, id)? else { return Ok(()) };
        match (owed.peers.remove(peer), owed.peers.is_empty()) {
            (false, _) => Ok(()),
            (true, false) => self.shelve(Shelf::Owed, id, &owed, owed.until),
            (true, true) => self.store.erase(Shelf::Owed, id),
        }
    }

    pub(super) fn owed_to(&self, peer: &PublicKey) -> Result<BTreeSet<Digest>, StoreError> {
        let mut ids = BTreeSet::new();
        for id in self.store.all(Shelf::Owed)? {
            if self.store.load::<Owed>(Shelf::Owed, &id)?.is_some_and(|owed| owed.peers.contains(peer)) {
                ids.insert(id);
            }
        }
        Ok(ids)
    }

    pub(super) fn closing(&self, id: &Digest) -> Result<Option<Closing>, StoreError> {
        self.store.load(Shelf::Verdicts, id)
    }

    /// A finished election that is still within the audit window.
    pub(super) fn recorded(&self, id: &Digest) -> Result<Option<(SignedRequest, Closing)>, StoreError> {
        Ok(self.store.load(Shelf::Requests, id)?.zip(self.closing(id)?))
    }

    pub(super) fn window_end(&self, opened: u64) -> Option<u64> {
        Some(opened.saturating_add(self.reign.charter.governance.audit_window))
    }

    pub(super) fn shelve(
        &mut self,
        shelf: Shelf,
        id: &Digest,
        value: &impl Format,
        until: Option<u64>,
    ) -> Result<(), StoreError> {
        self.next_erasure = self.next_erasure.into_iter().chain(until).min();
        self.store.save(shelf, id, value, until)
    }
}
