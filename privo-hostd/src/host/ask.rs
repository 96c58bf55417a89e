//! The calls of those who ask.

use privo_core::Digest;
use privo_core::charter::Refusal;
use privo_core::codec::Format;
use privo_core::local::host::{Exit, Reply};
use privo_core::log::{Closure, Event, Outcome};
use privo_core::request::{Asker, Request};
use privo_net::daemon;
use tokio::time::Instant;

use super::amending::AMENDED;
use super::limits::Purse;
use super::open::Stage;
use super::{Caller, Host, Task, limits};
use crate::log;

impl Host {
    pub(super) fn on_call(&mut self, task: Task, caller: Caller) {
        // A host that is not in the charter still logs how its running commands end.
        if let (Err(why), Task::Ask(_) | Task::Start(_) | Task::StartAgain(_) | Task::Status) =
            (self.identity.standing(), &task)
        {
            return caller.finish(Reply::Error(why));
        }
        match task {
            Task::Ask(request) => self.ask(*request, caller),
            Task::Start(id) => caller.finish(self.note(id, Event::Start(id))),
            Task::StartAgain(id) => caller.finish(self.start_again(id)),
            Task::Heads(challenge) => caller.finish(self.gather(challenge)),
            Task::Reload(lineage) => caller.finish(self.reload(*lineage)),
            Task::Exit(id, exit) => caller.finish(self.exit(id, exit)),
            Task::Status => {
                let needed = self.identity.charter.sizes().all_correct();
                caller.finish(Reply::Status(self.voters.status(needed, self.elections())));
            }
        }
    }

    fn ask(&mut self, request: Request, caller: Caller) {
        let id = request.id();
        if let Some(open) = self.open.get_mut(&id).filter(|open| matches!(open.stage, Stage::Held(_))) {
            open.caller = Some(caller);
            return self.put_to_voters(id);
        }
        let is_governance = request.action.is_governance();
        match self.take(id, request) {
            Ok(None) => {
                let open = self.open.get_mut(&id).expect("it was just taken");
                if is_governance {
                    caller.tell(Reply::Asked(Box::new(open.signed.request.clone())));
                }
                open.caller = Some(caller);
                self.advance(id);
            }
            Ok(Some(reply)) => caller.finish(reply),
            Err(error) => caller.finish(failure(id, &error)),
        }
    }

    /// Logs a request, and opens it unless there is an answer to give at once.
    fn take(&mut self, id: Digest, request: Request) -> Result<Option<Reply>, log::Error> {
        let (name, size) = (&self.identity.name, request.encode().len());
        if !matches!(&request.asker, Asker::Host(asker) if asker == name) {
            return Ok(Some(Reply::Error(format!("the request is not from this host, {name}"))));
        }
        if size > Request::LIMIT {
            return Ok(Some(Reply::Refused(Refusal::TooLarge)));
        }
        if let Some(history) = self.log.history(id)? {
            return Ok(Some(answer_again(id, history)));
        }
        let admitted = self.identity.lineage.admit(&request);
        let amended = self.identity.lineage.successor_of(&request.charter);
        let mut spend = |purse| self.allowances.spend(&request.user, purse, size, Instant::now());
        let is_refused = admitted.is_err() && amended.is_none();
        if let Err(why) = spend(if is_refused { Purse::Refused } else { Purse::Requests }) {
            return Ok(Some(Reply::Error(why)));
        }
        let open = self.open.values().map(|open| (&open.signed.request, open.size));
        let mut room = limits::check_open(open, &request, size);
        if admitted.is_ok() && request.action.is_governance() {
            room = room.and_then(|()| spend(Purse::Governance));
        }
        let asked = Event::Request(Box::new(request.clone()));
        let (why, reply) = match (admitted, room) {
            (Err(refusal), _) => match amended {
                Some(amendment) => (AMENDED.into(), Reply::Amended(Box::new(amendment.clone()))),
                None => (refusal.to_string(), Reply::Refused(refusal)),
            },
            (Ok(_), Err(why)) => (why.clone(), Reply::Error(why)),
            (Ok(terms), Ok(())) => {
                self.log.append(daemon::now(), vec![asked], Some((id, true)))?;
                self.report(&request, None);
                self.track(request, &terms, Stage::Waiting(Instant::now() + self.patience.voters), 0);
                return Ok(None);
            }
        };
        self.log.append(daemon::now(), vec![asked, Event::Closed(id, Closure::Refused(why))], None)?;
        self.report(&request, Some(Outcome::Refused));
        Ok(Some(reply))
    }

    fn start_again(&mut self, id: Digest) -> Reply {
        match self.log.history(id) {
            Ok(Some(history)) if history.course.started && history.course.exit.is_none() => Reply::Logged,
            _ => self.note(id, Event::Start(id)),
        }
    }

    /// The asker repeats this call if the daemon died before it answered.
    fn exit(&mut self, id: Digest, exit: Exit) -> Reply {
        match self.log.history(id) {
            Ok(Some(history)) if history.course.exit == Some(exit) => Reply::Logged,
            _ => match self.log.append(daemon::now(), vec![Event::Exit(id, exit)], None) {
                Ok(()) => Reply::Logged,
                Err(error) => {
                    if let log::Error::Database(_) = error {
                        self.unlogged_exits.insert(id, exit);
                    }
                    failure(id, &error)
                }
            },
        }
    }

    pub(super) fn log_exits_again(&mut self) {
        self.unlogged_exits.retain(|&id, &mut exit| {
            let logged = self.log.append(daemon::now(), vec![Event::Exit(id, exit)], None);
            matches!(logged, Err(log::Error::Database(_)))
        });
    }

    fn note(&mut self, id: Digest, event: Event) -> Reply {
        self.log
            .append(daemon::now(), vec![event], None)
            .map_or_else(|error| failure(id, &error), |()| Reply::Logged)
    }
}

/// The answer to a request that the log knows, which its asker repeats after a restart.
fn answer_again(id: Digest, history: log::History) -> Reply {
    let error = |what: &str| Reply::Error(format!("request {} {what}", id.short()));
    if history.course.started {
        return error("has been run already");
    }
    // The entry after the request is the one that ended it.
    match history.entries.into_iter().nth(1).map(|signed| signed.entry.event) {
        Some(Event::Verdict(verdict)) => Reply::Verdict(verdict),
        Some(Event::Closed(_, Closure::Expired)) => Reply::Expired,
        Some(Event::Closed(_, Closure::Withdrawn)) => {
            error("was withdrawn while its asker was away; ask anew")
        }
        Some(Event::Closed(_, Closure::Refused(why))) => error(&format!("was refused: {why}")),
        _ => error("is being asked already"),
    }
}

pub(super) fn failure(id: Digest, error: &log::Error) -> Reply {
    if let log::Error::Misstep(misstep) = error {
        return Reply::Error(format!("request {}: {misstep}", id.short()));
    }
    tracing::error!("cannot log request {}: {error}", id.short());
    Reply::Error(format!("cannot write the command log: {error}; tell this host's administrators"))
}
