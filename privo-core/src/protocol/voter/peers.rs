//! A voter's dealings with the other voters, outside any one election.

use super::{Event, Voter};
use crate::protocol::message::{Closing, Message};
use crate::protocol::{Fault, Now, Shelf, StoreError, election, keygen};
use crate::request::{Action, SignedRequest, Withdrawal};
use crate::verdict::{Disclosure, Outcome};
use crate::{Digest, VoterId, VoterSet};

impl Voter {
    pub(super) fn greet_voter(&mut self, peer: VoterId, now: Now) {
        self.heard.forget(peer);
        self.hello(peer, false, now);
        self.start_over(peer);
    }

    pub(super) fn hear_voter(&mut self, from: VoterId, message: Message, now: Now) -> Result<(), StoreError> {
        match message {
            Message::Hello { charter, time, resync } => {
                if let Some(link) = self.links.get_mut(&self.key_of(from)) {
                    link.hello = Some((charter, time.wrapping_sub(now.unix).cast_signed()));
                }
                if resync {
                    self.start_over(from);
                }
            }
            Message::Keygen { charter, message } if charter == self.fingerprint => {
                self.hear_keygen(from, message)?
            }
            Message::Keygen { .. } => {}
            Message::Election(id, message) if self.elections.contains_key(&id) => {
                self.deliver(id, from, message)?
            }
            Message::Election(id, _) => {
                if self.store.get(Shelf::Verdicts, &id)?.is_none() {
                    self.heard.note(id, from, now.monotonic);
                }
            }
            Message::Running(id) => match self.closing(&id)? {
                Some(closing) => self.send(
                    from,
                    Message::Closed(Box::new(closing), self.store.load(Shelf::Disclosures, &id)?),
                ),
                None if self.elections.contains_key(&id) => {}
                None => self.heard.note(id, from, now.monotonic),
            },
            Message::Want(id) => {
                if let Some((request, closing)) = self.recorded(&id)? {
                    self.send(from, Message::Record(Box::new(request), Box::new(closing)));
                } else if let Some(open) = self.elections.get(&id) {
                    self.send(
                        from,
                        Message::Request(Box::new(open.election.request.clone()), open.election.withdrawal),
                    );
                }
            }
            Message::Request(request, withdrawal) => self.hear_request(from, *request, withdrawal, now)?,
            Message::Resend(id) => {
                let is_first = self.elections.get_mut(&id).is_some_and(|open| open.resent.insert(from));
                if let Some(link) = self.links.get_mut(&self.key_of(from)).filter(|_| is_first) {
                    link.backlog.insert(id);
                }
            }
            Message::Closed(closing, disclosure) => self.hear_closing(from, *closing, disclosure)?,
            Message::Offer(id) => {
                let known = self.store.get(Shelf::Verdicts, &id)?.is_some();
                self.send(from, if known { Message::Recorded(id) } else { Message::Want(id) });
            }
            Message::Record(request, closing) => self.hear_record(from, &request, *closing, now)?,
            Message::Recorded(id) => self.acknowledged(&id, &self.key_of(from))?,
        }
        Ok(())
    }

    /// Sends `peer` all that this voter has said or knows about one request.
    pub(super) fn catch_up(&mut self, peer: VoterId, id: Digest) -> Result<(), StoreError> {
        if self.store.get(Shelf::Owed, &id)?.is_some() {
            self.send(peer, Message::Offer(id));
        }
        if let Some(open) = self.elections.get_mut(&id) {
            open.election.relink(peer);
            self.stirred.insert(id);
            self.send(peer, Message::Running(id));
            self.tell(id, &self.notes(&id)?, VoterSet::from_iter([peer]));
        }
        if let Some(closing) = self.closing(&id)? {
            self.send(peer, Message::Closed(Box::new(closing), self.store.load(Shelf::Disclosures, &id)?));
        }
        Ok(())
    }

    /// Asks for the requests of elections that others run.
    pub(super) fn chase(&mut self, now: Now) {
        self.heard.resyncs(now.monotonic).iter().for_each(|peer| self.hello(peer, true, now));
        if self.keygen.coin().is_some() {
            self.heard
                .wants(self.charter.sizes())
                .into_iter()
                .for_each(|(peer, id)| self.send(peer, Message::Want(id)));
        }
    }

    /// Whether `voter` is linked and has said that it runs this voter's charter.
    pub(super) fn shares_charter(&self, voter: VoterId) -> bool {
        self.links
            .get(&self.key_of(voter))
            .and_then(|link| link.hello)
            .is_some_and(|(charter, _)| charter == self.fingerprint)
    }

    fn hello(&mut self, peer: VoterId, resync: bool, now: Now) {
        self.send(peer, Message::Hello { charter: self.fingerprint, time: now.unix, resync });
    }

    fn start_over(&mut self, peer: VoterId) {
        self.send_keygen(peer);
        self.elections.values_mut().for_each(|open| open.resent.remove(peer));
        if let Some(link) = self.links.get_mut(&self.key_of(peer)) {
            link.backlog.extend(self.elections.keys());
        }
    }

    fn send_keygen(&mut self, peer: VoterId) {
        for message in self.keygen.messages_for(peer, &self.key) {
            self.send(peer, Message::Keygen { charter: self.fingerprint, message });
        }
    }

    fn hear_keygen(&mut self, from: VoterId, message: keygen::Message) -> Result<(), StoreError> {
        let mut faults = Vec::new();
        let claims_done = matches!(message, keygen::Message::Done(_));
        if self.keygen.receive(from, message, &self.charter, &self.key, &mut faults) {
            self.store.save(Shelf::CoinKeys, &self.fingerprint, self.keygen.saved(), None)?;
            self.linked().iter().for_each(|peer| self.send_keygen(peer));
            self.output.events.extend(self.keygen.coin().map(|_| Event::Ready));
        } else if claims_done && self.keygen.coin().is_none() {
            self.output.events.push(Event::StateLost);
        }
        faults.into_iter().for_each(|(voter, fault)| self.blame(voter, fault));
        Ok(())
    }

    fn hear_request(
        &mut self,
        from: VoterId,
        request: SignedRequest,
        withdrawal: Option<Withdrawal>,
        now: Now,
    ) -> Result<(), StoreError> {
        let Some(id) = request.authenticate(&self.charter) else { return Ok(()) };
        if self.closing(&id)?.is_none()
            && self.admit(id, request, now)?.is_ok()
            && let Some(withdrawal) = withdrawal
        {
            self.deliver(id, from, election::Message::Withdrawal(withdrawal))?;
        }
        Ok(())
    }

    fn hear_closing(
        &mut self,
        from: VoterId,
        closing: Closing,
        disclosure: Option<Disclosure>,
    ) -> Result<(), StoreError> {
        let id = closing.id();
        let Some(open) = self.elections.get_mut(&id) else {
            if self.store.get(Shelf::Verdicts, &id)?.is_none() {
                self.send(from, Message::Want(id));
            }
            return Ok(());
        };
        let election = &mut open.election;
        let disclosure = disclosure.filter(|_| election.disclosure.is_none());
        if election.closing.is_none() && !closing.is_valid(&self.charter)
            || disclosure.as_ref().is_some_and(|disclosure| disclosure.verify(id, &self.charter).is_err())
        {
            self.blame(from, Fault::BadSignature);
            return Ok(());
        }
        election.closing.get_or_insert(closing);
        election.disclosure = election.disclosure.take().or(disclosure);
        self.stirred.insert(id);
        Ok(())
    }

    fn hear_record(
        &mut self,
        from: VoterId,
        request: &SignedRequest,
        closing: Closing,
        now: Now,
    ) -> Result<(), StoreError> {
        let id = closing.id();
        if self.elections.contains_key(&id) {
            return self.hear_closing(from, closing, None);
        }
        if self.store.get(Shelf::Verdicts, &id)?.is_none() {
            if request.authenticate(&self.charter) != Some(id) || !closing.is_valid(&self.charter) {
                return Ok(());
            }
            // What an audit opens needs n−f signatures too, perhaps this voter's among them.
            let may_be_opening = matches!(request.request.action, Action::Audit(_))
                && closing.verdict.statement.outcome == Outcome::Approved
                && now.unix.saturating_sub(request.request.time) < 2 * self.charter.governance.expiry;
            if may_be_opening && self.admit(id, request.clone(), now)?.is_ok() {
                return self.hear_closing(from, closing, None);
            }
            self.heard.take(&id);
            self.record(request, &closing, now.unix.min(request.request.time))?;
            // Others may be waiting for this voter to join.
            self.broadcast(&Message::Closed(Box::new(closing), None));
        }
        self.send(from, Message::Recorded(id));
        Ok(())
    }
}
