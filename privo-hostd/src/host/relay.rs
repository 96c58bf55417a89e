//! The messages of voters. Up to f of them may lie, so one voter's word alone changes no outcome.

use privo_core::charter::Refusal;
use privo_core::codec::Format;
use privo_core::local::host::Reply;
use privo_core::log::{Closure, Event};
use privo_core::relay::{ToHost, ToVoter};
use privo_core::request::{Action, SignedRequest};
use privo_core::verdict::{Certificate, Disclosure, Outcome, Statement, Verdict};
use privo_core::{Digest, PublicKey, Signature, VoterId, VoterSet};
use privo_net::daemon;
use tokio::time::Instant;

use super::Host;
use super::ask::failure;
use super::limits::Purse;
use super::open::{Open, Stage};
use crate::log;

/// What a voter sent that no correct one would, in words.
pub(super) type Lie = String;

impl Host {
    pub(super) fn on_event(&mut self, event: privo_net::Event) {
        use privo_net::Event::{Down, Frame, Up};
        let (Up(key) | Down(key) | Frame(key, _)) = event;
        let Some((voter, name)) = self.voter_with(&key) else { return };
        match event {
            Up(_) => {
                if let Some(ending) = self.voters.remark(&key) {
                    tracing::info!("linked to {name}{ending}");
                }
                self.voters.relinked(voter);
                for greeting in [ToVoter::Holds(self.voters.fingerprint()), ToVoter::Head(None)] {
                    self.voters.send(VoterSet::from_iter([voter]), &greeting);
                }
            }
            Down(_) => {
                if let Some(ending) = self.voters.remark(&key) {
                    tracing::info!("lost the link to {name}{ending}");
                }
                self.voters.relinked(voter);
            }
            Frame(_, frame) => {
                let message = ToHost::decode(&frame).map_err(|error| error.to_string());
                if let Err(lie) = message.and_then(|message| self.on_message(voter, message))
                    && self.voters.first_complaint(voter)
                    && let Some(ending) = self.voters.remark(&key)
                {
                    tracing::warn!("ignoring a message from {name}: {lie}{ending}");
                }
            }
        }
    }

    fn on_message(&mut self, voter: VoterId, message: ToHost) -> Result<(), Lie> {
        match message {
            ToHost::Health(health) => {
                let (it, was_in_step) = (VoterSet::from_iter([voter]), self.voters.in_step().contains(voter));
                let is_known = self.identity.lineage.find(&health.charter).is_some();
                self.voters.note(voter, health);
                if !is_known {
                    self.voters.send(it, &ToVoter::Holds(self.voters.fingerprint()));
                } else if !was_in_step
                    && self.voters.in_step().contains(voter)
                    && self.voters.first_briefing(voter)
                {
                    self.open.keys().for_each(|&id| self.relay(id, it));
                    // One that was behind may not have known this host.
                    if !self.voters.has_memory(voter) {
                        self.voters.send(it, &ToVoter::Head(None));
                    }
                }
                if self.open.values().any(|open| matches!(open.stage, Stage::Waiting(_))) {
                    self.advance_all();
                }
            }
            ToHost::Progress { id, voted } => {
                let voted = voted.min(self.voters.all().len() as u8);
                if let Some(open) = self.open.get_mut(&id).filter(|open| voted > open.voted) {
                    open.voted = voted;
                    open.tell(Reply::Progress { voted });
                }
            }
            ToHost::Busy(id) => {
                if let Some(open) = self.open.get_mut(&id) {
                    let again = Instant::now() + self.patience.busy;
                    open.busy.get_or_insert((VoterSet::default(), again)).0.insert(voter);
                }
            }
            ToHost::Refused { id, why } => self.on_refusal(voter, id, why),
            ToHost::Verdict(verdict) => return self.on_verdict(verdict),
            ToHost::Signed(statement, signature) => return self.on_signature(voter, statement, signature),
            ToHost::Disclosure(disclosure) => return self.on_disclosure(disclosure),
            ToHost::Record { request, verdict } => return self.on_record(voter, *request, verdict),
            ToHost::Amendment(amendment) => return self.on_amendment(*amendment),
            ToHost::Testimony(testimony) => return self.on_testimony(voter, *testimony),
            ToHost::Remembers(memory) => return self.on_memory(voter, memory.map(|memory| *memory)),
        }
        Ok(())
    }

    fn on_refusal(&mut self, voter: VoterId, id: Digest, why: Refusal) {
        let Some(open) = self.open.get_mut(&id).filter(|open| open.takes_verdict()) else { return };
        // Whichever of us is behind will catch up.
        if why == Refusal::OtherCharter || !self.voters.in_step().contains(voter) {
            return;
        }
        open.refusers.insert(voter);
        if open.refusers.len() >= self.identity.charter.sizes().one_correct() {
            if open.awaits_verdict() {
                self.close(id, Closure::Refused(format!("the voters say: {why}")), Reply::Refused(why));
            }
            self.settle(id);
        }
    }

    fn on_verdict(&mut self, verdict: Verdict) -> Result<(), Lie> {
        if self.open.get(&verdict.statement.request).is_some_and(Open::takes_verdict) {
            verdict
                .check_signatures(&self.identity.charter)
                .map_err(|error| format!("a false verdict: {error}"))?;
            self.accept(verdict);
        }
        Ok(())
    }

    /// Makes the verdict from its parts, which arrive one delay before any voter can send it whole.
    fn on_signature(
        &mut self,
        voter: VoterId,
        statement: Statement,
        signature: Signature,
    ) -> Result<(), Lie> {
        let charter = &self.identity.charter;
        let is_new =
            |open: &&mut Open| open.takes_verdict() && open.signed_by.iter().all(|part| part.0 != voter);
        let Some(open) = self.open.get_mut(&statement.request).filter(is_new) else { return Ok(()) };
        let digest = statement.digest();
        if !charter.voters[voter.index()].key.verify(&digest, &signature) {
            return Err("a false signature of a verdict".into());
        }
        open.signed_by.push((voter, digest, signature));
        let alike = open.signed_by.iter().filter(|(_, signed, _)| *signed == digest);
        let certificate = Certificate(alike.map(|&(signer, _, signature)| (signer, signature)).collect());
        if certificate.0.len() == charter.sizes().all_correct() {
            self.accept(Verdict { statement, certificate });
        }
        Ok(())
    }

    /// Only for a checked verdict on a request that takes one.
    fn accept(&mut self, verdict: Verdict) {
        let (id, outcome) = (verdict.statement.request, verdict.statement.outcome);
        let is_awaited = self.open[&id].awaits_verdict();
        // The host's own closure must stand before the verdict, or the verdict would be the outcome.
        let logged = self.flush(id).and_then(|()| {
            self.log.append(daemon::now(), vec![Event::Verdict(verdict.clone())], Some((id, false)))
        });
        if let Err(error) = logged {
            let reply = failure(id, &error);
            if is_awaited {
                self.close(id, Closure::Refused(format!("its verdict could not be logged: {error}")), reply);
            }
            // Asking again brings the verdict again.
            let (all, again) = (self.voters.all(), Instant::now() + self.patience.busy);
            self.open.entry(id).and_modify(|open| open.busy = Some((all, again)));
            return;
        }
        // Ballots may have been opened among the voters even if the asker has left.
        if is_awaited || outcome == Outcome::Approved && self.open[&id].signed.request.action.is_governance()
        {
            self.report(&self.open[&id].signed.request, Some(outcome.into()));
        }
        let open = self.open.get_mut(&id).expect("only a settled request is flushed away");
        let request = &open.signed.request;
        if request.action.is_governance() && outcome == Outcome::Approved && open.caller.is_some() {
            if let Action::Amend(_) = request.action {
                let lapses = self.identity.charter.governance.deadline(request);
                open.wait_for(lapses.saturating_sub(daemon::now()));
            }
            open.stage = Stage::Passed;
            open.tell(Reply::Verdict(verdict));
        } else {
            self.forget(id, Reply::Verdict(verdict));
        }
    }

    fn on_disclosure(&mut self, disclosure: Disclosure) -> Result<(), Lie> {
        let id = disclosure.opened.audit;
        if self.open.get(&id).is_some_and(|open| open.stage == Stage::Passed) {
            disclosure
                .verify(id, &self.identity.charter)
                .map_err(|error| format!("a false disclosure: {error}"))?;
            self.forget(id, Reply::Disclosure(disclosure));
        }
        Ok(())
    }

    /// Unless it is acknowledged, the voter sends it again.
    fn on_record(&mut self, voter: VoterId, signed: SignedRequest, verdict: Verdict) -> Result<(), Lie> {
        // It comes again once this host has caught up.
        let known = self.identity.lineage.find(&signed.request.charter);
        let Some(charter) = known.filter(|_| self.identity.standing().is_ok()) else { return Ok(()) };
        let id = signed.authenticate(charter).ok_or("a record that its asker did not sign")?;
        if !signed.request.action.is_governance() {
            return Err("a record of something that is no audit or amendment".into());
        }
        if !charter.could_have_elected(&signed.request) {
            return Err("a record of something that its charter gives no vote".into());
        }
        let checked = verdict.verify(signed.request.clone(), charter);
        let _ = checked.map_err(|error| format!("a record with a false verdict: {error}"))?;
        self.on_verdict(verdict.clone())?;
        if signed.request.charter != self.voters.fingerprint() && matches!(self.log.history(id), Ok(None)) {
            let name = &self.identity.charter.voters[voter.index()].name;
            let room = self.allowances.spend(name, Purse::PastRecords, signed.encoded_len(), Instant::now());
            room.map_err(|_| "more records of replaced charters than are taken at once")?;
        }
        match self.record(id, signed, verdict) {
            Ok(true) => self.voters.send(VoterSet::from_iter([voter]), &ToVoter::Recorded(id)),
            Ok(false) => {}
            Err(error) => tracing::error!("cannot log request {}: {error}", id.short()),
        }
        Ok(())
    }

    /// Adds what the log lacks of a record. Returns whether all of it is there now.
    fn record(&mut self, id: Digest, signed: SignedRequest, verdict: Verdict) -> Result<bool, log::Error> {
        let asked = match self.log.history(id)? {
            Some(history) if history.course.has_verdict => return Ok(true),
            // This host's own, and the log has failed for it.
            Some(_) if self.open.contains_key(&id) => return Ok(false),
            Some(_) => None,
            None => Some(Event::Request(Box::new(signed.request.clone()))),
        };
        let outcome = verdict.statement.outcome;
        self.log.append(daemon::now(), asked.into_iter().chain([Event::Verdict(verdict)]).collect(), None)?;
        self.report(&signed.request, Some(outcome.into()));
        Ok(true)
    }

    fn voter_with(&self, key: &PublicKey) -> Option<(VoterId, String)> {
        let voter = self.identity.charter.voter_with(key)?;
        Some((voter, self.identity.charter.voters[voter.index()].name.clone()))
    }
}
