//! From an amendment that has passed to a charter in force, and following those one missed.

use std::collections::BTreeSet;

use super::reign::{Proposal, Reign};
use super::{Event, Voter};
use crate::charter::Amendment;
use crate::local::voter::Closed;
use crate::protocol::message::Message;
use crate::protocol::{Context, Fault, Now, Shelf, StoreError, keygen, succession};
use crate::{Digest, PublicKey, VoterId};

impl Voter {
    /// Passes on a proposal that is new to this voter.
    pub(super) fn hear_proposal(&mut self, proposal: Proposal, now: Now) -> Result<(), StoreError> {
        let id = proposal.verdict.statement.request;
        if self.reign.consider(Proposal { since: now.unix, ..proposal }, &self.key, &mut *self.store)? {
            self.reign.stirred.insert(id);
            self.update_peers(now);
            // What the others said of its key generation could not be kept until now.
            self.linked_voters().into_iter().try_for_each(|peer| self.greet(peer, true, now))?;
        }
        Ok(())
    }

    pub(super) fn hear_keygen(
        &mut self,
        from: PublicKey,
        charter: Digest,
        message: keygen::Message,
        now: Now,
    ) -> Result<(), StoreError> {
        let is_wanted =
            matches!(message, keygen::Message::Done(_)) || self.live_keygens(now).contains(&charter);
        let Some(keygen) = self.reign.keygens.get_mut(&charter).filter(|_| is_wanted) else { return Ok(()) };
        let had_ended = keygen.coin().is_some();
        let received = keygen.receive(&from, message, &self.key);
        if received == Ok(true) {
            self.store.save(Shelf::CoinKeys, &charter, keygen.saved(), None)?;
            self.reign.succession_stirred = true;
            if charter == self.reign.roster
                && !had_ended
                && keygen.coin().is_some()
                && self.reign.me.is_some()
            {
                self.output.events.push(if self.has_lost_state() { Event::StateLost } else { Event::Ready });
            }
            self.linked_voters().into_iter().for_each(|peer| self.send_keygen(peer, charter));
        }
        received.err().into_iter().for_each(|fault| self.blame_key(from, fault));
        Ok(())
    }

    pub(super) fn hear_succession(&mut self, from: VoterId, message: succession::Message) {
        self.reign.succession_stirred = true;
        if let Some(Err(fault)) =
            self.reign.succession.as_mut().map(|succession| succession.receive(from, message))
        {
            self.blame(from, fault);
        }
    }

    pub(super) fn hear_amendment(
        &mut self,
        from: PublicKey,
        amendment: Amendment,
        now: Now,
    ) -> Result<(), StoreError> {
        if amendment.charter.follows(&self.reign.charter) && !self.adopt(amendment, now)? {
            self.blame_key(from, Fault::BadSignature);
        }
        Ok(())
    }

    /// Says again all that concerns the next charter, and the coin key of this one.
    pub(super) fn repeat_amending(&mut self, peer: PublicKey, now: Now) {
        let proposals = self
            .reign
            .live_proposals(now.unix)
            .map(|(_, proposal)| Message::Proposal(Box::new(proposal.clone())));
        let said = self.reign.succession.iter().flat_map(|succession| &succession.said.0);
        let said = said
            .map(|message| Message::Succession { charter: self.reign.fingerprint, message: message.clone() });
        let messages: Vec<_> = proposals.chain(said).collect();
        messages.into_iter().for_each(|message| self.send_to(peer, message));
        self.live_keygens(now).into_iter().for_each(|charter| self.send_keygen(peer, charter));
    }

    pub(super) fn advance_succession(&mut self, now: Now) -> Result<(), StoreError> {
        let linked = self.linked();
        let Some(me) = self.seat().filter(|_| self.reign.succession_stirred && !self.sits_out_succession())
        else {
            return Ok(());
        };
        let reign = &mut self.reign;
        let candidates: BTreeSet<Digest> =
            reign.proposals.keys().filter(|proposed| reign.is_candidate(proposed)).copied().collect();
        let (Some(succession), Some(coin)) = (&mut reign.succession, reign.keygens[&reign.roster].coin())
        else {
            return Ok(());
        };
        reign.succession_stirred = false;
        let (charter, mut faults) = (reign.fingerprint, Vec::new());
        let mut cx = Context {
            request: charter,
            charter: &reign.charter,
            me,
            linked,
            key: &self.key,
            coin,
            rng: &mut self.rng,
            faults: &mut faults,
        };
        let before = succession.said.0.len();
        let chosen = succession.advance(&candidates, &mut cx);
        let said = succession.said.0[before..].to_vec();
        if !said.is_empty() {
            self.store.save(Shelf::Successions, &charter, &succession.said, None)?;
        }
        said.into_iter().for_each(|message| self.broadcast(&Message::Succession { charter, message }));
        faults.into_iter().for_each(|(voter, fault)| self.blame(voter, fault));
        let Some((successor, certificate)) = chosen else { return Ok(()) };
        let charter = self.reign.proposals[&successor].charter().clone();
        self.adopt(Amendment { charter, certificate }, now).map(drop)
    }

    /// Ends every open election, so that none is decided under a mix of two charters. Returns
    /// whether the amendment holds.
    fn adopt(&mut self, amendment: Amendment, now: Now) -> Result<bool, StoreError> {
        if self.lineage.extend(amendment.clone()).is_err() {
            return Ok(false);
        }
        self.store.save(Shelf::Amendments, &self.reign.fingerprint, &amendment, None)?;
        let next = Reign::load(&self.lineage, &self.key, &mut *self.store)?;
        let ended = std::mem::replace(&mut self.reign, next);
        for (id, open) in ended.elections {
            self.store.erase_journal(&id)?;
            self.output.events.extend(open.in_inbox.then_some(Event::Gone(id, Closed::Amended)));
        }
        self.prune_archive(&ended.charter)?;
        self.output.events.push(Event::Amended(Box::new(amendment)));
        self.update_peers(now);
        self.linked_voters().into_iter().try_for_each(|peer| self.greet(peer, true, now))?;
        Ok(true)
    }

    fn live_keygens(&self, now: Now) -> Vec<Digest> {
        let proposed = self.reign.live_proposals(now.unix).map(|(proposed, _)| *proposed);
        proposed
            .chain([self.reign.roster])
            .filter(|charter| self.reign.keygens.contains_key(charter))
            .collect()
    }

    fn send_keygen(&mut self, peer: PublicKey, charter: Digest) {
        let is_restored =
            self.links.get(&peer).and_then(|link| link.hello).is_some_and(|hello| hello.is_restored);
        for message in self.reign.keygens[&charter].messages_for(&peer, is_restored, &self.key) {
            self.send_to(peer, Message::Keygen { charter, message });
        }
    }
}
