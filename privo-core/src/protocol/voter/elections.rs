//! The life of an election at one voter: resumed, advanced, finished.

use std::time::Duration;

use zeroize::Zeroizing;

use super::{Event, Voter};
use crate::codec::Format;
use crate::protocol::election::{self, Election, Entry, Note, Opened, Step};
use crate::protocol::message::{Closing, Message};
use crate::protocol::{Context, Now, Shelf, StoreError};
use crate::relay::ToHost;
use crate::request::{Asker, Withdrawal};
use crate::{Digest, VoterId, VoterSet};

/// An election, with what has been told of it.
pub(super) struct Open {
    pub(super) election: Election,
    pub(super) timer: Option<Duration>,
    /// Of the request, in bytes.
    pub(super) size: usize,
    /// The order of arrival.
    pub(super) sequence: u64,
    /// The voters whose `Resend` was served on their present link.
    pub(super) resent: VoterSet,
    /// Sent, and written only with the next note that is binding.
    unwritten: Vec<Note>,
    /// Whether the election is neither in the journal nor announced yet.
    is_silent: bool,
    pub(super) in_inbox: bool,
    voted: u8,
    pub(super) recorded: bool,
}

impl Voter {
    pub(super) fn resume(&mut self, id: Digest, now: Now) -> Result<(), StoreError> {
        let mut notes = self.notes(&id)?.into_iter();
        let Some(Note::Opened(opened)) = notes.next() else { return Err(StoreError::Journal(id)) };
        // Another charter was joined while the daemon was stopped.
        let Some(me) = self.reign.me.filter(|_| opened.request.request.charter == self.reign.fingerprint)
        else {
            return self.store.erase_journal(&id);
        };
        let terms = self.terms(&opened.request.request, true).map_err(|_| StoreError::Journal(id))?;
        let mut election = Election::new(id, *opened, terms, &self.lineage, me, now);
        notes
            .try_for_each(|note| election.recall(note, &self.reign.charter))
            .map_err(|_| StoreError::Journal(id))?;
        election.closing = self.store.load(Shelf::Verdicts, &id)?;
        self.insert(election, None);
        // Whoever asked through this daemon's socket has lost the connection, and would never see
        // the result.
        self.withdraw(id)
    }

    /// Hands a message to an open election. A withdrawal is passed on.
    pub(super) fn deliver(
        &mut self,
        id: Digest,
        from: VoterId,
        message: election::Message,
    ) -> Result<(), StoreError> {
        let Some(Open { election, .. }) = self.reign.elections.get_mut(&id) else { return Ok(()) };
        self.reign.stirred.insert(id);
        let was_withdrawn = election.withdrawal.is_some();
        let received = election.receive(from, message, &self.reign.charter);
        if let Some(withdrawal) = election.withdrawal.filter(|_| !was_withdrawn) {
            let notes = vec![Note::Broadcast(election::Message::Withdrawal(withdrawal))];
            self.carry_out(id, Step { notes, ..Step::default() })?;
        }
        if let Err(fault) = received {
            self.blame(from, fault);
        }
        Ok(())
    }

    /// Takes in a withdrawal that is known to be the asker's.
    pub(super) fn take_withdrawal(&mut self, withdrawal: Withdrawal) -> Result<(), StoreError> {
        self.reign
            .me
            .map_or(Ok(()), |me| self.deliver(withdrawal.id, me, election::Message::Withdrawal(withdrawal)))
    }

    pub(super) fn advance(&mut self, id: Digest, now: Now) -> Result<(), StoreError> {
        let linked = self.linked();
        let (Some(open), Some(coin)) =
            (self.reign.elections.get_mut(&id), self.reign.keygens[&self.reign.roster].coin())
        else {
            return Ok(());
        };
        let mut faults = Vec::new();
        let mut cx = Context {
            request: id,
            charter: &self.reign.charter,
            me: open.election.me,
            linked,
            key: &self.key,
            coin,
            rng: &mut self.rng,
            faults: &mut faults,
        };
        let step = open.election.advance(now, &mut cx);
        // A liar may show an amendment's verdict only there, and the new charter would end the election.
        self.reign.proposals.values().for_each(|proposal| open.election.close_with(&proposal.verdict));
        open.timer = open.election.next_timer(now);
        if !open.election.lingers(now) {
            self.speak_up(id);
        }
        faults.into_iter().for_each(|(voter, fault)| self.blame(voter, fault));
        self.carry_out(id, step)?;
        self.report(id, now)?;
        if self.reign.elections[&id].election.is_finished(now) { self.finish(id, now) } else { Ok(()) }
    }

    /// Journals a step, and queues its messages.
    pub(super) fn carry_out(&mut self, id: Digest, step: Step) -> Result<(), StoreError> {
        if let Some(holding) = &step.holding {
            self.shelve(
                Shelf::Shares,
                &id,
                holding,
                self.window_end(self.reign.elections[&id].election.opened),
            )?;
        }
        // A host need not wait for a voter to gather the signatures. But what follows an audit or an
        // amendment starts from the voters' verdict, and a new charter could end this election before
        // any voter has it on record.
        if let Some((statement, signature)) = step.signed
            && self.reign.proposals.is_empty()
            && !self.reign.elections[&id].election.request.request.action.is_governance()
        {
            self.tell_asker(id, ToHost::Signed(statement, signature));
        }
        if !step.notes.is_empty() {
            self.speak_up(id);
            self.tell(id, &step.notes, self.linked());
        }
        let open = self.reign.elections.get_mut(&id).expect("only an open election steps");
        open.unwritten.extend(step.notes);
        if !open.is_silent && open.unwritten.iter().any(Note::is_binding) {
            let entry = Zeroizing::new(Entry(std::mem::take(&mut open.unwritten)).encode());
            self.store.append(&id, &entry)?;
        }
        step.direct.into_iter().for_each(|(peer, message)| self.send(peer, Message::Election(id, message)));
        Ok(())
    }

    pub(super) fn tell(&mut self, id: Digest, notes: &[Note], peers: VoterSet) {
        for note in notes {
            let collector = match note {
                Note::Broadcast(election::Message::SignedVerdict(_)) => self.collector(id),
                _ => None,
            };
            for (peer, message) in self.reign.elections[&id].election.messages(note, peers) {
                let can_wait = collector.is_some_and(|collector| collector != peer);
                self.send_or_hold(peer, Message::Election(id, message), can_wait);
            }
        }
    }

    fn speak_up(&mut self, id: Digest) {
        if self.reign.elections.get_mut(&id).is_some_and(|open| std::mem::take(&mut open.is_silent)) {
            self.broadcast(&Message::Running(id));
        }
    }

    /// Whom this voter relies on to spread the verdict: nobody that it has no link to.
    fn collector(&self, id: Digest) -> Option<VoterId> {
        let election = &self.reign.elections[&id].election;
        election.collector().filter(|&it| it == election.me || self.links.contains_key(&self.key_of(it)))
    }

    pub(super) fn notes(&self, id: &Digest) -> Result<Vec<Note>, StoreError> {
        let mut notes = Vec::new();
        for entry in self.store.journal(id)? {
            notes.extend(Entry::decode(&entry)?.0);
        }
        notes.extend(self.reign.elections.get(id).iter().flat_map(|open| open.unwritten.iter().cloned()));
        Ok(notes)
    }

    /// Tells the owner and the asker what has changed.
    fn report(&mut self, id: Digest, now: Now) -> Result<(), StoreError> {
        let Some(open) = self.reign.elections.get_mut(&id) else { return Ok(()) };
        let election = &open.election;
        let takes_ballot = election.takes_ballot(now);
        if std::mem::replace(&mut open.in_inbox, takes_ballot.is_ok()) != takes_ballot.is_ok() {
            self.output.events.push(match takes_ballot {
                Ok(()) => Event::Pending(Box::new(election.pending(now))),
                Err(why) => Event::Gone(id, why),
            });
        }
        let voted = election.voted();
        let progressed = !election.is_young(now) && std::mem::replace(&mut open.voted, voted) != voted;
        let closing = election.closing.clone().filter(|_| !std::mem::replace(&mut open.recorded, true));
        if progressed {
            self.output.events.push(Event::Progress(id, voted));
            self.tell_asker(id, ToHost::Progress { id, voted });
        }
        closing.map_or(Ok(()), |closing| self.announce(id, closing, now))
    }

    fn announce(&mut self, id: Digest, closing: Closing, now: Now) -> Result<(), StoreError> {
        let election = &self.reign.elections[&id].election;
        let (request, opened) = (election.request.clone(), election.opened);
        // The verdict may have overtaken this voter's own tally. Its shares still help an audit.
        let roll = closing.roll.as_ref().filter(|_| !election.has_signed());
        let holding = roll.and_then(|roll| election.holding(roll.counted, roll.early));
        if let Some(holding) =
            holding.filter(|holding| Some(holding.roll.digest()) == closing.verdict.statement.roll)
        {
            self.shelve(Shelf::Shares, &id, &holding, self.window_end(opened))?;
        }
        self.tell_asker(id, ToHost::Verdict(closing.verdict.clone()));
        let can_wait = self.collector(id).is_some_and(|collector| Some(collector) != self.reign.me);
        self.drop_held(id);
        for peer in self.linked().iter() {
            self.send_or_hold(peer, Message::Closed(Box::new(closing.clone()), None), can_wait);
        }
        self.record(&request, &closing, opened, now)
    }

    /// Erases the journal, which would show how the owner voted.
    fn finish(&mut self, id: Digest, now: Now) -> Result<(), StoreError> {
        let election = &self.reign.elections[&id].election;
        if let (Some(closing), Some(disclosure)) = (election.closing.clone(), election.disclosure.clone()) {
            self.shelve(
                Shelf::Disclosures,
                &id,
                &disclosure,
                Some(now.unix.saturating_add(election.terms.expiry)),
            )?;
            self.tell_asker(id, ToHost::Disclosure(disclosure.clone()));
            self.broadcast(&Message::Closed(Box::new(closing), Some(disclosure.clone())));
            self.output.events.push(Event::Disclosure(disclosure));
        }
        if let Some(open) = self.reign.elections.remove(&id) {
            self.reign.heard.reconsider(&open.election.request.request.asker);
            if open.election.closing.is_none() {
                self.store.put(Shelf::Abandoned, &id, &[], None)?;
            }
            if open.election.closing.is_none() || open.election.awaits_disclosure() {
                self.output.events.push(Event::GaveUp(id));
            }
        }
        self.store.erase_journal(&id)
    }

    fn tell_asker(&mut self, id: Digest, message: ToHost) {
        let asker = &self.reign.elections[&id].election.request.request.asker;
        if let (Asker::Host(_), Some(host)) = (asker, self.reign.charter.key_of(asker)) {
            self.output.to_hosts.push((host, message));
        }
    }

    /// `opened` is for an election that is not in the journal.
    pub(super) fn insert(&mut self, election: Election, opened: Option<Opened>) {
        self.sequence += 1;
        self.reign.stirred.insert(election.id);
        let recorded = election.closing.is_some();
        let open = Open {
            timer: None,
            size: election.request.encoded_len(),
            sequence: self.sequence,
            resent: VoterSet::default(),
            is_silent: opened.is_some(),
            unwritten: opened.map(Box::new).map(Note::Opened).into_iter().collect(),
            in_inbox: false,
            voted: 0,
            recorded,
            election,
        };
        self.reign.elections.insert(open.election.id, open);
    }
}
