//! What a voter's owner can ask of it.

use super::Voter;
use super::elections::Declined;
use crate::charter::Refusal;
use crate::codec::Format;
use crate::local::voter::{Closed, NotCast, Past, Pending, Vote};
use crate::local::{Reach, Status, VoterStatus};
use crate::protocol::{Now, Shelf, StoreError, election};
use crate::request::{Action, Asker, Audit, Bytes, Request, Withdrawal};
use crate::{Digest, PublicKey, VoterId};

/// Why a voter's own request was not put to the vote.
#[derive(Debug, thiserror::Error)]
pub enum NotAsked {
    #[error(transparent)]
    Refused(Refusal),
    #[error("this voter knows no finished election with that id; `privo history` lists them")]
    Unknown,
    #[error("that id fits {0} elections; give more of it")]
    Ambiguous(usize),
    #[error("that election is still open")]
    StillOpen,
    #[error("this voter cannot start another election now; see `privo status`")]
    Busy,
}

impl Voter {
    /// The requests that wait for the owner's ballot, oldest first.
    pub fn pending(&self, now: Now) -> Vec<Pending> {
        let mut waiting: Vec<_> =
            self.elections.values().filter(|open| open.election.takes_ballot(now).is_ok()).collect();
        waiting.sort_by_key(|open| {
            (open.election.request.request.time.min(open.election.opened), open.sequence)
        });
        waiting.into_iter().map(|open| open.election.pending(now)).collect()
    }

    /// The ballot is cast once the next [`flush`](Self::flush) has returned.
    pub fn cast(
        &mut self,
        id: Digest,
        vote: Vote,
        warned: bool,
        now: Now,
    ) -> Result<Result<(), NotCast>, StoreError> {
        let Some(open) = self.elections.get_mut(&id) else {
            let why = if self.closing(&id)?.is_some() { Closed::Over } else { Closed::Unknown };
            return Ok(Err(NotCast::Closed(why)));
        };
        match open.election.cast(vote, warned, now, &mut self.rng) {
            Ok(step) => {
                self.stirred.insert(id);
                self.carry_out(id, step).map(Ok)
            }
            Err(why) => Ok(Err(why)),
        }
    }

    /// The finished elections with an id in the range that are still on record, oldest first.
    pub fn history(&self, (first, last): (Digest, Digest)) -> Result<Vec<Digest>, StoreError> {
        self.store.ids(Shelf::Requests, &first, &last)
    }

    pub fn past(&self, id: &Digest) -> Result<Option<Past>, StoreError> {
        Ok(self.recorded(id)?.map(|(signed, closing)| {
            let (counted, early) = closing.roll.map(|roll| (roll.counted, roll.early)).unwrap_or_default();
            Past { request: signed.request, verdict: closing.verdict, counted, early }
        }))
    }

    /// Asks for an audit of the one finished election with an id in the range.
    pub fn ask_audit(
        &mut self,
        (first, last): (Digest, Digest),
        reason: String,
        now: Now,
    ) -> Result<Result<Request, NotAsked>, StoreError> {
        let subject = match self.store.ids(Shelf::Verdicts, &first, &last)?[..] {
            [] if self.elections.range(first..=last).next().is_some() => return Ok(Err(NotAsked::StillOpen)),
            [] => return Ok(Err(NotAsked::Unknown)),
            [id] => id,
            ref several => return Ok(Err(NotAsked::Ambiguous(several.len()))),
        };
        let Some((signed, closing)) = self.recorded(&subject)? else {
            return Ok(Err(NotAsked::Refused(Refusal::PastWindow)));
        };
        self.ask_as_owner(
            Action::Audit(Audit { subject: Bytes(signed.request.encode()), verdict: closing.verdict }),
            reason,
            now,
        )
    }

    /// Withdraws the request if it is open and this voter's own.
    pub fn withdraw(&mut self, id: Digest) -> Result<(), StoreError> {
        if self
            .elections
            .get(&id)
            .is_none_or(|open| open.election.request.request.asker != Asker::Voter(self.name()))
        {
            return Ok(());
        }
        self.deliver(id, self.me, election::Message::Withdrawal(Withdrawal::new(id, &self.key)))
    }

    /// `why_down` gives the cause for a voter that there is no link to.
    pub fn status(&self, why_down: impl Fn(&PublicKey) -> String) -> Status {
        let name = |voter: VoterId| self.charter.voters[voter.index()].name.clone();
        let describe = |voter: VoterId| {
            let key = self.key_of(voter);
            let hello = self.links.get(&key).map(|link| link.hello);
            VoterStatus {
                name: name(voter),
                reach: match hello {
                    _ if voter == self.me || self.shares_charter(voter) => Reach::Direct,
                    None => Reach::Unreachable(why_down(&key)),
                    Some(None) => Reach::Unreachable("has not said which charter it runs".into()),
                    Some(Some(_)) => Reach::Unreachable("runs another charter".into()),
                },
                faults: self
                    .faults
                    .iter()
                    .filter(|(culprit, _)| *culprit == voter)
                    .map(|(_, fault)| fault.to_string())
                    .collect(),
                clock_ahead: hello.flatten().map(|(_, ahead)| ahead),
            }
        };
        Status {
            name: self.name(),
            charter: self.fingerprint,
            voters: self.charter.sizes().voters().map(describe).collect(),
            needed: self.charter.sizes().all_correct(),
            keygen_waits_for: self.keygen.waits_for(&self.charter).iter().map(name).collect(),
            open_elections: self.elections.len(),
        }
    }

    fn ask_as_owner(
        &mut self,
        action: Action,
        reason: String,
        now: Now,
    ) -> Result<Result<Request, NotAsked>, StoreError> {
        let mut nonce = [0; 32];
        self.rng.fill_bytes(&mut nonce);
        let request = Request {
            charter: self.fingerprint,
            asker: Asker::Voter(self.name()),
            user: self.name(),
            groups: Vec::new(),
            terminal: None,
            time: now.unix,
            nonce,
            emergency: false,
            reason,
            action,
        };
        Ok(match self.admit(request.id(), request.clone().sign(&self.key), now)? {
            Ok(()) => Ok(request),
            Err(Declined::Refused(why)) => Err(NotAsked::Refused(why)),
            Err(Declined::Busy) => Err(NotAsked::Busy),
        })
    }

    fn name(&self) -> String {
        self.charter.voters[self.me.index()].name.clone()
    }
}
