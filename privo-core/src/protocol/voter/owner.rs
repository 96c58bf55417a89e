//! What a voter's owner can ask of it.

use std::collections::BTreeMap;

use super::Voter;
use super::admission::Declined;
use crate::Digest;
use crate::charter::{Charter, Refusal};
use crate::codec::Format;
use crate::local::voter::{Closed, NotCast, Past, Pending, Vote};
use crate::protocol::{Now, Shelf, StoreError};
use crate::request::{Action, Asker, Audit, Bytes, Request, Withdrawal};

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
    #[error("the charter in force does not name this voter")]
    NotAVoter,
}

impl Voter {
    /// The requests that wait for the owner's ballot. Requesters take turns, each with their oldest
    /// first, so that one with many cannot bury the others.
    pub fn pending(&self, now: Now) -> Vec<Pending> {
        let mut waiting: Vec<_> =
            self.reign.elections.values().filter(|open| open.election.takes_ballot(now).is_ok()).collect();
        waiting.sort_by_key(|open| {
            (open.election.request.request.time.min(open.election.opened), open.sequence)
        });
        let by_user = in_turns(waiting, |open| {
            (&open.election.request.request.asker, &open.election.request.request.user)
        });
        // A host can make up users, so hosts take turns too.
        let by_asker = in_turns(by_user, |open| &open.election.request.request.asker);
        by_asker.into_iter().map(|open| open.election.pending(now)).collect()
    }

    /// The ballot is cast once the next [`flush`](Self::flush) has returned.
    pub fn cast(
        &mut self,
        id: Digest,
        vote: Vote,
        warned: bool,
        now: Now,
    ) -> Result<Result<(), NotCast>, StoreError> {
        let Some(open) = self.reign.elections.get_mut(&id) else {
            let why = if self.closing(&id)?.is_some() { Closed::Over } else { Closed::Unknown };
            return Ok(Err(NotCast::Closed(why)));
        };
        match open.election.cast(vote, warned, now, &mut self.rng) {
            Ok(step) => {
                self.reign.stirred.insert(id);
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
        // After a recovery, earlier elections stand under charters that this voter no longer has.
        let known =
            self.recorded(id)?.filter(|(signed, _)| self.lineage.find(&signed.request.charter).is_some());
        Ok(known.map(|(signed, closing)| {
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
            [] if self.reign.elections.range(first..=last).next().is_some() => {
                return Ok(Err(NotAsked::StillOpen));
            }
            [] => return Ok(Err(NotAsked::Unknown)),
            [id] => id,
            ref several => return Ok(Err(NotAsked::Ambiguous(several.len()))),
        };
        let Some((signed, closing)) = self.recorded(&subject)? else {
            let was_tallied = self.closing(&subject)?.is_some_and(|closing| closing.roll.is_some());
            return Ok(Err(NotAsked::Refused(if was_tallied {
                Refusal::PastWindow
            } else {
                Refusal::NothingToOpen
            })));
        };
        self.ask_as_owner(
            Action::Audit(Audit { subject: Bytes(signed.request.encode()), verdict: closing.verdict }),
            reason,
            now,
        )
    }

    /// Proposes `charter`, which must have been made with [`Charter::after`].
    pub fn ask_amendment(
        &mut self,
        charter: Box<Charter>,
        reason: String,
        now: Now,
    ) -> Result<Result<Request, NotAsked>, StoreError> {
        self.ask_as_owner(Action::Amend(charter), reason, now)
    }

    /// Withdraws the request if it is open and this voter's own.
    pub fn withdraw(&mut self, id: Digest) -> Result<(), StoreError> {
        let asker = self.reign.elections.get(&id).map(|open| &open.election.request.request.asker);
        if asker.and_then(|asker| self.reign.charter.key_of(asker)) != Some(self.key.public()) {
            return Ok(());
        }
        self.take_withdrawal(Withdrawal::new(id, &self.key))
    }

    fn ask_as_owner(
        &mut self,
        action: Action,
        reason: String,
        now: Now,
    ) -> Result<Result<Request, NotAsked>, StoreError> {
        let Some(me) = self.reign.me else { return Ok(Err(NotAsked::NotAVoter)) };
        let name = self.reign.charter.voters[me.index()].name.clone();
        let mut nonce = [0; 32];
        self.rng.fill_bytes(&mut nonce);
        let request = Request {
            charter: self.reign.fingerprint,
            asker: Asker::Voter(name.clone()),
            user: name,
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
}

/// The first of each key, then the second of each, and so on; otherwise in the order given.
fn in_turns<T: Copy, K: Ord>(items: Vec<T>, key: impl Fn(T) -> K) -> Vec<T> {
    let mut turns = BTreeMap::<K, usize>::new();
    let mut take_turn = |item| *turns.entry(key(item)).and_modify(|turn| *turn += 1).or_default();
    let mut queue: Vec<_> = items.into_iter().map(|item| (take_turn(item), item)).collect();
    queue.sort_by_key(|&(turn, _)| turn);
    queue.into_iter().map(|(_, item)| item).collect()
}
