//! A voter's dealings with the other voters, outside any one election.

use super::{Greeting, Voter};
use crate::charter::Charter;
use crate::codec::Format;
use crate::protocol::message::{Closing, Hello, Message};
use crate::protocol::{Fault, Now, Shelf, StoreError, election};
use crate::request::{Action, SignedRequest, Withdrawal};
use crate::verdict::{Disclosure, Outcome};
use crate::{Allowance, Digest, PublicKey, VoterId, VoterSet};

impl Voter {
    /// Says all that there is to say to `peer`. `resync` asks it to do the same.
    pub(super) fn greet(&mut self, peer: PublicKey, resync: bool, now: Now) -> Result<(), StoreError> {
        self.hello(peer, resync, now);
        if let Some(link) = self.links.get_mut(&peer) {
            link.backlog.holds = link.hello.map(|hello| hello.charter);
        }
        self.start_over(peer, now)
    }

    /// From a voter of any roster.
    pub(super) fn hear(&mut self, peer: PublicKey, message: Message, now: Now) -> Result<(), StoreError> {
        match message {
            Message::Hello(hello) => {
                self.hear_hello(peer, hello, now);
                Ok(())
            }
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
        if let Some(closing) = self.closing(&id)? {
            self.send(peer, Message::Closed(Box::new(closing), self.store.load(Shelf::Disclosures, &id)?));
        }
        Ok(())
    }

    pub(super) fn send_request(&mut self, peer: VoterId, id: Digest) -> Result<(), StoreError> {
        if let Some((request, closing)) = self.recorded(&id)? {
            self.send(peer, Message::Record(Box::new(request), Box::new(closing)));
        } else if let Some(open) = self.reign.elections.get(&id) {
            self.send(
                peer,
                Message::Request(Box::new(open.election.request.clone()), open.election.withdrawal),
            );
        }
        Ok(())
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
                    self.reign.heard.miss(id, from, now.monotonic);
                }
            }
            Message::Running(id) if self.store.get(Shelf::Verdicts, &id)?.is_some() => {
                self.help_to_open(id, now)?;
                // While an audit is opening here too, saying all again would say `Running` back.
                let is_opening = self.reign.elections.contains_key(&id);
                self.backlog(&self.key_of(from), |backlog| {
                    _ = if is_opening { backlog.wanted.insert(id) } else { backlog.missed.insert(id) }
                });
            }
            Message::Running(id) if is_open(&id) => {}
            Message::Running(id) => self.reign.heard.note(id, from, now.monotonic),
            Message::Want(id) => {
                if is_open(&id) || self.store.get(Shelf::Verdicts, &id)?.is_some() {
                    self.backlog(&self.key_of(from), |backlog| _ = backlog.wanted.insert(id));
                }
            }
            Message::Report(report) => self.hear_report(from, *report, now)?,
            Message::Request(request, withdrawal) => self.hear_request(from, *request, withdrawal, now)?,
            Message::Resend(id) => {
                if self.reign.elections.get_mut(&id).is_some_and(|open| open.resent.insert(from)) {
                    self.backlog(&self.key_of(from), |backlog| _ = backlog.missed.insert(id));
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
        let is_restored =
            self.awaits_reports() || self.restored.is_some() && self.reign.keygen().share_is_lost();
        self.send_to(peer, Message::Hello(Hello { charter, number, time: now.unix, resync, is_restored }));
    }

    fn hear_hello(
        &mut self,
        peer: PublicKey,
        Hello { charter, number, time, resync, is_restored }: Hello,
        now: Now,
    ) {
        let Some(link) = self.links.get_mut(&peer) else { return };
        link.backlog.start_over |= resync || is_restored;
        if link.hello.is_none_or(|earlier| earlier.number <= number) {
            link.hello = Some(Greeting {
                charter,
                number,
                clock_ahead: time.wrapping_sub(now.unix).cast_signed(),
                is_restored,
            });
            link.backlog.holds = Some(charter);
        }
    }

    /// What an audit opens needs n−f signatures too. So a voter that learned of one only by its
    /// verdict joins in when it hears that another is still at it.
    fn help_to_open(&mut self, id: Digest, now: Now) -> Result<(), StoreError> {
        if self.store.get(Shelf::Unopened, &id)?.is_some()
            && let Some((request, closing)) = self.recorded(&id)?
            && self.admit(id, request, now)?.is_ok()
        {
            self.store.erase(Shelf::Unopened, &id)?;
            self.reign
                .elections
                .entry(id)
                .and_modify(|open| (open.election.closing, open.recorded) = (Some(closing), true));
            self.broadcast(&Message::Resend(id));
        }
        Ok(())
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
            let holds_under = |charter: &Charter| {
                request.authenticate(charter) == Some(id)
                    && closing.is_valid(charter)
                    && charter.could_have_elected(&request.request)
            };
            if !self.lineage.find(&request.request.charter).is_some_and(holds_under) {
                return Ok(());
            }
            // One that finds no room is not acknowledged, so it is offered again on the next link.
            let (sender, size) = (self.key_of(from), request.encoded_len());
            if request.request.charter != self.reign.fingerprint
                && self.past_records.spend(sender, Allowance::PAST_RECORDS, size, now.monotonic).is_err()
            {
                return Ok(());
            }
            let is_running = !self.reign.heard.runners(&id).is_empty();
            self.reign.heard.take(&id);
            self.record(request, &closing, now.unix.min(request.request.time), now)?;
            if matches!(request.request.action, Action::Audit(_))
                && closing.verdict.statement.outcome == Outcome::Approved
            {
                self.store.put(Shelf::Unopened, &id, &[], self.window_end(now.unix))?;
                if is_running {
                    self.help_to_open(id, now)?;
                }
            }
            // Others may be waiting for this voter to join.
            self.broadcast(&Message::Closed(Box::new(closing), None));
        }
        self.send(from, Message::Recorded(id));
        Ok(())
    }
}
