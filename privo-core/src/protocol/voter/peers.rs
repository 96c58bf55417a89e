//! A voter's dealings with the other voters, outside any one election.

use super::{Greeting, Voter};
use crate::protocol::message::{Closing, Hello, Message};
use crate::protocol::{Fault, Now, Shelf, StoreError, election};
use crate::request::{Action, SignedRequest, Withdrawal};
use crate::verdict::{Disclosure, Outcome};
use crate::{Digest, PublicKey, VoterId, VoterSet};

impl Voter {
    /// Says all that there is to say to `peer`. `resync` asks it to do the same.
    pub(super) fn greet(&mut self, peer: PublicKey, resync: bool, now: Now) -> Result<(), StoreError> {
        self.hello(peer, resync, now);
        self.start_over(peer, now)
    }

    /// From a voter of any roster.
    pub(super) fn hear(&mut self, peer: PublicKey, message: Message, now: Now) -> Result<(), StoreError> {
        match message {
            Message::Hello(hello) => self.hear_hello(peer, hello, now),
            Message::Amendment(amendment) => self.hear_amendment(peer, *amendment, now),
            Message::Proposal(proposal) => self.hear_proposal(*proposal, now),
            Message::Keygen { charter, message } => self.hear_keygen(peer, charter, message, now),
            _ => match self.reign.charter.voter_with(&peer).filter(|_| self.reign.me.is_some()) {
                Some(from) => self.hear_colleague(from, message, now),
                None => Ok(()),
            },
        }
    }

    /// Sends `peer` all that this voter has said or knows about one request.
    pub(super) fn catch_up(&mut self, peer: VoterId, id: Digest) -> Result<(), StoreError> {
        if self.store.get(Shelf::Owed, &id)?.is_some() {
            self.send(peer, Message::Offer(id));
        }
        if let Some(open) = self.reign.elections.get_mut(&id) {
            open.election.relink(peer);
            self.reign.stirred.insert(id);
            self.send(peer, Message::Running(id));
            self.tell(id, &self.notes(&id)?, VoterSet::from_iter([peer]));
        }
        self.send_closing(peer, id).map(drop)
    }

    /// Asks for the requests of elections that others run.
    pub(super) fn chase(&mut self, now: Now) {
        self.reign
            .heard
            .resyncs(now.monotonic)
            .iter()
            .for_each(|peer| self.hello(self.key_of(peer), true, now));
        if self.seat().is_some() {
            let wants = self.reign.heard.wants(self.reign.charter.sizes());
            wants.into_iter().for_each(|(peer, id)| self.send(peer, Message::Want(id)));
        }
    }

    /// Whether `peer` is linked and has said that it runs this voter's charter.
    pub(super) fn shares_charter(&self, peer: &PublicKey) -> bool {
        self.links
            .get(peer)
            .and_then(|link| link.hello)
            .is_some_and(|hello| hello.charter == self.reign.fingerprint)
    }

    fn hear_colleague(&mut self, from: VoterId, message: Message, now: Now) -> Result<(), StoreError> {
        let is_open = |id| self.reign.elections.contains_key(id);
        match message {
            Message::Succession { charter, message } if charter == self.reign.fingerprint => {
                self.hear_succession(from, message)
            }
            Message::Election(id, message) if is_open(&id) => self.deliver(id, from, message)?,
            Message::Election(id, _) => {
                if self.store.get(Shelf::Verdicts, &id)?.is_none() {
                    self.reign.heard.note(id, from, now.monotonic);
                }
            }
            Message::Running(id) => {
                if !self.send_closing(from, id)? && !self.reign.elections.contains_key(&id) {
                    self.reign.heard.note(id, from, now.monotonic);
                }
            }
            Message::Want(id) => {
                if let Some((request, closing)) = self.recorded(&id)? {
                    self.send(from, Message::Record(Box::new(request), Box::new(closing)));
                } else if let Some(open) = self.reign.elections.get(&id) {
                    self.send(
                        from,
                        Message::Request(Box::new(open.election.request.clone()), open.election.withdrawal),
                    );
                }
            }
            Message::Request(request, withdrawal) => self.hear_request(from, *request, withdrawal, now)?,
            Message::Resend(id) => {
                let is_first = self.reign.elections.get_mut(&id).is_some_and(|open| open.resent.insert(from));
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
            Message::Succession { .. }
            | Message::Hello(_)
            | Message::Amendment(_)
            | Message::Proposal(_)
            | Message::Keygen { .. } => {}
        }
        Ok(())
    }

    fn hello(&mut self, peer: PublicKey, resync: bool, now: Now) {
        let (charter, number) = (self.reign.fingerprint, self.reign.charter.number);
        let begun = if self.is_removed(&peer) { Vec::new() } else { self.begun() };
        self.send_to(peer, Message::Hello(Hello { charter, number, time: now.unix, resync, begun }));
    }

    fn hear_hello(&mut self, peer: PublicKey, hello: Hello, now: Now) -> Result<(), StoreError> {
        let Hello { charter, number, time, resync, begun } = hello;
        if let Some(link) =
            self.links.get_mut(&peer).filter(|link| link.hello.is_none_or(|earlier| earlier.number <= number))
        {
            link.hello =
                Some(Greeting { charter, number, clock_ahead: time.wrapping_sub(now.unix).cast_signed() });
        }
        self.hear_begun(peer, begun)?;
        if resync {
            return self.start_over(peer, now);
        }
        self.teach(peer, &charter);
        Ok(())
    }

    fn start_over(&mut self, peer: PublicKey, now: Now) -> Result<(), StoreError> {
        if let Some(hello) = self.links.get(&peer).and_then(|link| link.hello) {
            self.teach(peer, &hello.charter);
        }
        if !self.is_removed(&peer) {
            self.repeat_amending(peer, now);
        }
        if let Some(voter) = self.reign.charter.voter_with(&peer) {
            self.reign.elections.values_mut().for_each(|open| open.resent.remove(voter));
            self.add_to_backlog(
                &peer,
                self.owed_to(&peer)?.into_iter().chain(self.reign.elections.keys().copied()).collect(),
            );
        }
        Ok(())
    }

    /// Returns whether there is a verdict to send.
    fn send_closing(&mut self, peer: VoterId, id: Digest) -> Result<bool, StoreError> {
        let Some(closing) = self.closing(&id)? else { return Ok(false) };
        self.send(peer, Message::Closed(Box::new(closing), self.store.load(Shelf::Disclosures, &id)?));
        Ok(true)
    }

    fn hear_request(
        &mut self,
        from: VoterId,
        request: SignedRequest,
        withdrawal: Option<Withdrawal>,
        now: Now,
    ) -> Result<(), StoreError> {
        let Some(id) = request.authenticate(&self.reign.charter) else { return Ok(()) };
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
        let (id, charter) = (closing.id(), &self.reign.charter);
        let Some(open) = self.reign.elections.get_mut(&id) else {
            if self.store.get(Shelf::Verdicts, &id)?.is_none() {
                self.send(from, Message::Want(id));
            }
            return Ok(());
        };
        let election = &mut open.election;
        let disclosure = disclosure.filter(|_| election.disclosure.is_none());
        if election.closing.is_none() && !closing.is_valid(charter)
            || disclosure.as_ref().is_some_and(|disclosure| disclosure.verify(id, charter).is_err())
        {
            self.blame(from, Fault::BadSignature);
            return Ok(());
        }
        election.closing.get_or_insert(closing);
        election.disclosure = election.disclosure.take().or(disclosure);
        self.reign.stirred.insert(id);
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
        if self.reign.elections.contains_key(&id) {
            return self.hear_closing(from, closing, None);
        }
        if self.store.get(Shelf::Verdicts, &id)?.is_none() {
            let charter = self.lineage.find(&request.request.charter);
            if !charter
                .is_some_and(|charter| request.authenticate(charter) == Some(id) && closing.is_valid(charter))
            {
                return Ok(());
            }
            // What an audit opens needs n−f signatures too, perhaps this voter's among them.
            let may_be_opening = matches!(request.request.action, Action::Audit(_))
                && closing.verdict.statement.outcome == Outcome::Approved
                && now.unix < self.reign.charter.governance.deadline(&request.request);
            if may_be_opening && self.admit(id, request.clone(), now)?.is_ok() {
                return self.hear_closing(from, closing, None);
            }
            self.reign.heard.take(&id);
            self.record(request, &closing, now.unix.min(request.request.time), now)?;
            // Others may be waiting for this voter to join.
            self.broadcast(&Message::Closed(Box::new(closing), None));
        }
        self.send(from, Message::Recorded(id));
        Ok(())
    }
}
