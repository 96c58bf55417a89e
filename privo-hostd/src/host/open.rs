//! A request between its first entry in the log and the moment that the voters are done with it.

use std::time::Duration;

use privo_core::codec::Format;
use privo_core::decision::Terms;
use privo_core::local::host::Reply;
use privo_core::local::{Reach, Status};
use privo_core::log::{Closure, Event, Outcome};
use privo_core::relay::ToVoter;
use privo_core::request::{Request, SignedRequest, Withdrawal};
use privo_core::{Digest, Signature, VoterId, VoterSet};
use privo_net::daemon;
use tokio::time::Instant;

use super::{Caller, Host};
use crate::log;

/// Keeps any charter's `expiry` within what a clock can count.
const FOR_EVER: u64 = 100 * 365 * 24 * 3600;
/// The asker's wait began a moment before ours. One that leaves this near the end has given up
/// waiting, and has not changed its mind.
const HEAD_START: Duration = Duration::from_secs(5);

pub(super) struct Open {
    pub(super) signed: Box<SignedRequest>,
    pub(super) size: usize,
    /// How many voters it takes to decide.
    needed: usize,
    pub(super) stage: Stage,
    pub(super) caller: Option<Caller>,
    /// Expiry and the grace.
    deadline: Instant,
    /// How the host ended it, if the log could not be written then.
    pub(super) unlogged: Option<Closure>,
    pub(super) voted: u8,
    pub(super) refusers: VoterSet,
    /// Checked signatures of statements on it, one for each voter at most.
    pub(super) signed_by: Vec<(VoterId, Digest, Signature)>,
    /// The voters that are to be asked again, and when.
    pub(super) busy: Option<(VoterSet, Instant)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// No voter has been asked, since too few are reachable. Turned away at this time.
    Waiting(Instant),
    /// Left by the last daemon. Withdrawn at this time, unless its asker asks again.
    Held(Instant),
    Asked,
    /// An audit whose disclosure has yet to come, or an amendment that is not in force yet.
    Passed,
    /// Ended by a change of charter. Its asker is told once the new one is in force here.
    Superseded,
    /// Over on this host. The voters are told so until a verdict shows that they are done.
    Withdrawing,
    /// Over for the voters too.
    Settled,
}

impl Host {
    /// Starts to track a request that is in the log since `age` seconds.
    pub(super) fn track(&mut self, request: Request, terms: &Terms, stage: Stage, age: u64) -> &mut Open {
        let whole = Duration::from_secs(terms.expiry.min(FOR_EVER)) + self.patience.grace;
        let all_correct = terms.sizes().all_correct();
        let (id, size) = (request.id(), request.encode().len());
        let open = Open {
            signed: Box::new(request.sign(&self.identity.key)),
            size,
            // An emergency's early step has no quorum.
            needed: if terms.emergency { all_correct } else { all_correct.max(terms.quorum) },
            stage,
            caller: None,
            deadline: Instant::now() + whole.saturating_sub(Duration::from_secs(age)),
            unlogged: None,
            voted: 0,
            refusers: VoterSet::default(),
            signed_by: Vec::new(),
            busy: None,
        };
        self.open.entry(id).insert_entry(open).into_mut()
    }

    /// Takes up a request that the last daemon left unsettled.
    pub(super) fn reopen(&mut self, id: Digest) -> Result<(), log::Error> {
        let (now, settled) = (daemon::now(), Some((id, false)));
        let Some(history) = self.log.history(id)? else { return self.log.append(now, vec![], settled) };
        let (first, is_over) = (&history.entries[0].entry, history.course.outcome.is_some());
        let Event::Request(request) = &first.event else { unreachable!("a course begins with its request") };
        match self.identity.lineage.admit(request) {
            Ok(terms) => {
                let held = Stage::Held(Instant::now() + self.patience.asker);
                let stage = if is_over { Stage::Withdrawing } else { held };
                self.track((**request).clone(), &terms, stage, now.saturating_sub(first.time));
                Ok(())
            }
            Err(_) if is_over => self.log.append(now, vec![], settled),
            Err(why) => {
                let is_amended = self.identity.lineage.successor_of(&request.charter).is_some();
                let why = if is_amended { super::amending::AMENDED.into() } else { why.to_string() };
                self.log.append(now, vec![Event::Closed(id, Closure::Refused(why))], settled)
            }
        }
    }

    pub(super) fn advance_all(&mut self) {
        let mut ids: Vec<_> = self.open.iter().map(|(&id, open)| (open.deadline, id)).collect();
        ids.sort_unstable();
        ids.into_iter().for_each(|(_, id)| self.advance(id));
    }

    /// Does what time or the voters' health now call for.
    pub(super) fn advance(&mut self, id: Digest) {
        let Some(open) = self.open.get_mut(&id) else { return };
        let now = Instant::now();
        if let Some((voters, _)) = open.busy.take_if(|(_, again)| now >= *again) {
            self.relay(id, voters);
        }
        let open = &self.open[&id];
        match open.stage {
            Stage::Waiting(until) => {
                let status = self.voters.status(open.needed, self.elections());
                if status.can_decide() {
                    self.put_to_voters(id);
                } else if now >= until {
                    let closure = Closure::Refused(shortfall(&status));
                    self.close(id, closure, Reply::Unavailable(status));
                }
            }
            Stage::Held(_) | Stage::Asked if now >= open.deadline => {
                self.close(id, Closure::Expired, Reply::Expired);
            }
            Stage::Held(until) if now >= until => self.close(id, Closure::Withdrawn, Reply::Expired),
            Stage::Passed if now >= open.deadline => self.forget(id, Reply::Expired),
            Stage::Withdrawing if now >= open.deadline + self.patience.settling => self.settle(id),
            // Each failure was reported when it first happened.
            Stage::Withdrawing | Stage::Settled => _ = self.flush(id),
            Stage::Held(_) | Stage::Asked | Stage::Passed | Stage::Superseded => {}
        }
    }

    pub(super) fn put_to_voters(&mut self, id: Digest) {
        let Some(open) = self.open.get_mut(&id) else { return };
        open.stage = Stage::Asked;
        open.tell(Reply::Progress { voted: open.voted });
        self.relay(id, self.voters.all());
    }

    /// Tells `voters` where the request stands, if they are to know of it.
    pub(super) fn relay(&self, id: Digest, voters: VoterSet) {
        let Some(open) = self.open.get(&id) else { return };
        let withdrawal = match open.stage {
            Stage::Asked | Stage::Passed => None,
            Stage::Withdrawing => Some(Withdrawal::new(id, &self.identity.key)),
            Stage::Waiting(_) | Stage::Held(_) | Stage::Settled | Stage::Superseded => return,
        };
        let voters = self.voters.in_step().iter().filter(|&voter| voters.contains(voter)).collect();
        self.voters.send(voters, &ToVoter::Ask { request: open.signed.clone(), withdrawal });
    }

    pub(super) fn on_gone(&mut self, call: u64) {
        let made_it = |open: &Open| open.caller.as_ref().is_some_and(|caller| caller.call == call);
        let Some((&id, open)) = self.open.iter().find(|(_, open)| made_it(open)) else { return };
        if open.stage == Stage::Superseded {
            self.open.entry(id).and_modify(|open| open.caller = None);
        } else if open.stage == Stage::Passed {
            self.forget(id, Reply::Expired);
        } else if Instant::now() + HEAD_START >= open.deadline {
            self.close(id, Closure::Expired, Reply::Expired);
        } else {
            self.close(id, Closure::Withdrawn, Reply::Expired);
        }
    }

    /// Ends the wait without a verdict, and answers the asker with `reply` if it is still there.
    ///
    /// This goes ahead even if the log cannot be written: nothing runs after it, and a daemon that
    /// finds the request still open in the log withdraws it too.
    pub(super) fn close(&mut self, id: Digest, closure: Closure, reply: Reply) {
        let Some(open) = self.open.get_mut(&id) else { return };
        let (outcome, caller) = (Outcome::from(&closure), open.caller.take());
        open.stage =
            if matches!(open.stage, Stage::Waiting(_)) { Stage::Settled } else { Stage::Withdrawing };
        open.unlogged = Some(closure);
        self.report(&self.open[&id].signed.request, Some(outcome));
        if let Err(error) = self.flush(id) {
            tracing::error!(
                "cannot log that request {} is {outcome}, and will try again: {error}",
                id.short()
            );
        }
        self.relay(id, self.voters.all());
        if let Some(caller) = caller {
            caller.finish(reply);
        }
    }

    /// Stops waiting for the voters to be done with a request that is over on this host.
    pub(super) fn settle(&mut self, id: Digest) {
        if let Some(open) = self.open.get_mut(&id) {
            open.stage = Stage::Settled;
        }
        if let Err(error) = self.flush(id) {
            tracing::error!("cannot log the end of request {}, and will try again: {error}", id.short());
        }
    }

    /// Brings the log up to date with a request that is over on this host.
    pub(super) fn flush(&mut self, id: Digest) -> Result<(), log::Error> {
        let Some(open) = self.open.get_mut(&id) else { return Ok(()) };
        let settled = open.stage == Stage::Settled;
        let is_done = settled || open.stage == Stage::Superseded;
        if open.unlogged.is_some() || is_done {
            let events = open.unlogged.iter().map(|closure| Event::Closed(id, closure.clone())).collect();
            self.log.append(daemon::now(), events, Some((id, !is_done)))?;
            open.unlogged = None;
        }
        if settled {
            self.open.remove(&id);
        }
        Ok(())
    }

    /// Drops a request whose verdict is in the log, and gives its asker the last reply.
    pub(super) fn forget(&mut self, id: Digest, reply: Reply) {
        if let Some(caller) = self.open.remove(&id).and_then(|open| open.caller) {
            caller.finish(reply);
        }
    }

    /// Notes that `request` was asked, or its outcome. Syslog hears of commands from the gate.
    pub(super) fn report(&self, request: &Request, outcome: Option<Outcome>) {
        tracing::debug!("request {}: {}", request.id().short(), outcome.map_or("asked", Outcome::name));
        if request.action.is_governance() {
            (self.syslog)(request, outcome);
        } else if let Some(outcome) = outcome {
            self.ended.count(outcome);
        }
    }

    pub(super) fn elections(&self) -> usize {
        self.open.values().filter(|open| open.awaits_verdict()).count()
    }
}

impl Open {
    pub(super) fn takes_verdict(&self) -> bool {
        self.awaits_verdict() || self.stage == Stage::Withdrawing
    }

    pub(super) fn wait_for(&mut self, seconds: u64) {
        self.deadline = self.deadline.max(Instant::now() + Duration::from_secs(seconds.min(FOR_EVER)));
    }

    pub(super) fn tell(&self, reply: Reply) {
        if let Some(caller) = &self.caller {
            caller.tell(reply);
        }
    }

    /// Whether the voters may know of it, and the host has not ended it.
    pub(super) fn awaits_verdict(&self) -> bool {
        matches!(self.stage, Stage::Held(_) | Stage::Asked)
    }
}

/// Why no election could finish, for the log.
fn shortfall(status: &Status) -> String {
    let (reachable, all, needed) = (status.reachable(), status.voters.len(), status.needed);
    if reachable >= needed {
        return format!("the voters' key generation waits for {}", status.keygen_waits_for.join(", "));
    }
    let missing = status.voters.iter().filter_map(|voter| match &voter.reach {
        Reach::Unreachable(cause) => Some(format!("{} ({cause})", voter.name)),
        Reach::Direct | Reach::Relayed => None,
    });
    let missing = missing.collect::<Vec<_>>().join(", ");
    format!("{reachable} of {all} voters are reachable, {needed} are needed; unreachable: {missing}")
}
