//! A request's way through the gate: asked, decided, started, ended.

use std::fmt;
use std::time::Duration;

use nix::sys::signal::SigSet;
use privo_core::Digest;
use privo_core::charter::Refusal;
use privo_core::local::host::{Call, Exit, GRACE, Reply};
use privo_core::request::Request;
use privo_core::verdict::{Approval, Verified};

use crate::link::Link;
use crate::syslog::SyslogEntry;
use crate::waiter::{Deadline, TICK, Waiter, interrupts};
use crate::{Error, Gate};

/// How long the daemon has for a log entry, a restart included.
const LOG_TIME: Duration = Duration::from_secs(15);

/// How a vote stands. Only the daemon vouches for `voted`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    pub id: Digest,
    pub voted: usize,
    /// How many voters have a ballot.
    pub voters: usize,
    /// Until the request expires.
    pub left: Duration,
}

/// The voters' approval of this process's request. It lapses when the wait for it would have
/// ended, so that a caller cannot stop the process and use the approval on another day.
#[must_use]
#[derive(Debug)]
pub struct Permit {
    approval: Box<Approval>,
    deadline: Deadline,
}

/// Proof that a request is approved and that the host's log says that it starts.
#[derive(Debug)]
pub struct Started {
    approval: Box<Approval>,
    tag: &'static str,
}

impl Gate {
    /// Puts `request` to the voters, and waits for their verdict until the rule's `expiry` and the
    /// grace have passed. Calls `progress` at each report of the daemon, and after every second
    /// without one.
    ///
    /// One of the [`interrupts`] withdraws the request, and is then delivered as usual.
    pub fn ask(&self, request: Request, mut progress: impl FnMut(&Progress)) -> Result<Permit, Error> {
        let entry = SyslogEntry::new(self.tag, &request);
        let waiter = Waiter::new(request.id(), interrupts())?;
        let result = self.decide(request, &waiter, &entry, &mut progress);
        match &result {
            Ok(_) => entry.approved(),
            Err(error) => entry.denied(error.summary()),
        }
        result
    }

    /// Call this last before acting: no log, no command.
    pub fn start(&self, permit: Permit) -> Result<Started, Error> {
        let Permit { approval, deadline } = permit;
        let id = approval.request().id();
        let in_time = || if deadline.has_passed() { Err(Error::Expired { id }) } else { Ok(()) };
        match in_time().and_then(|()| log(id, &Call::Start(id))).and_then(|()| in_time()) {
            Ok(()) => Ok(Started { approval, tag: self.tag }),
            Err(error) => {
                self.log_failure(approval.request(), &format!("not started, {}", error.summary()));
                Err(error)
            }
        }
    }

    fn decide(
        &self,
        request: Request,
        waiter: &Waiter,
        entry: &SyslogEntry,
        progress: &mut dyn FnMut(&Progress),
    ) -> Result<Permit, Error> {
        let id = request.id();
        let terms = match self.charter().admit(&request) {
            Ok(terms) => terms,
            Err(refusal) => return Err(refuse(request, refusal, waiter)),
        };
        let expiry = Deadline::after(Duration::from_secs(terms.expiry));
        let deadline = Deadline::after(Duration::from_secs(terms.expiry.saturating_add(GRACE)));
        entry.requested();
        let mut link = Link::new(waiter, &Call::Ask(Box::new(request.clone())))?;
        link.connect()?;

        let voters = terms.eligible.len();
        let mut voted = 0;
        let verdict = loop {
            match link.next(deadline.min(Deadline::after(TICK)))? {
                _ if deadline.has_passed() => return Err(Error::Expired { id }),
                None => {}
                Some(Reply::Progress { voted: count }) => voted = voters.min(count.into()),
                Some(Reply::Verdict(verdict)) => break verdict,
                Some(Reply::Refused(refusal)) => return Err(Error::Refused { id, refusal }),
                Some(Reply::Unavailable(status)) => {
                    return Err(Error::Unavailable { id, status: status.into() });
                }
                Some(Reply::Expired) => return Err(Error::Expired { id }),
                Some(Reply::Amended(amendment)) => {
                    self.newest.clone().adopt(vec![*amendment])?;
                    return Err(Error::Amended { id });
                }
                Some(other) => return Err(unexpected(other)),
            }
            progress(&Progress { id, voted, voters, left: expiry.left() });
        };
        match verdict.verify(request, self.charter()).map_err(|error| Error::FalseVerdict { id, error })? {
            Verified::Approved(approval) => Ok(Permit { approval, deadline }),
            Verified::Denied(outcome) => Err(Error::Denied { id, outcome }),
        }
    }
}

impl Permit {
    pub fn request(&self) -> &Request {
        self.approval.request()
    }
}

impl Started {
    pub fn request(&self) -> &Request {
        self.approval.request()
    }

    /// Writes to syslog and the host's log how the command ended.
    pub fn exit(self, exit: Exit) -> Result<(), Error> {
        SyslogEntry::new(self.tag, self.request()).exited(exit);
        let id = self.request().id();
        log(id, &Call::Exit(id, exit))
    }
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "request {}: {} of {} have voted, ", self.id.short(), self.voted, self.voters)?;
        match self.left.as_secs() {
            left @ ..60 => write!(f, "{left}s left"),
            left @ ..3600 => write!(f, "{}m{:02}s left", left / 60, left % 60),
            left => write!(f, "{}h{:02}m left", left / 3600, left / 60 % 60),
        }
    }
}

/// The daemon gets a refused request for its log alone: nothing that it answers counts.
fn refuse(request: Request, refusal: Refusal, waiter: &Waiter) -> Error {
    let id = request.id();
    let _ = Link::new(waiter, &Call::Ask(Box::new(request))).and_then(|mut link| {
        link.connect()?;
        link.next(Deadline::after(LOG_TIME))
    });
    Error::Refused { id, refusal }
}

/// No signal ends this wait, which is short.
fn log(id: Digest, call: &Call) -> Result<(), Error> {
    let waiter = Waiter::new(id, SigSet::empty())?;
    let mut link = Link::new(&waiter, call)?;
    if let Call::Start(_) = call {
        link.repeat_as(&Call::StartAgain(id))?;
    }
    match link.connect() {
        Ok(()) | Err(Error::NoDaemon(_)) => {}
        Err(error) => return Err(error),
    }
    match link.next(Deadline::after(LOG_TIME))? {
        Some(Reply::Logged) => Ok(()),
        Some(other) => Err(unexpected(other)),
        None => Err(Error::Silent),
    }
}

fn unexpected(reply: Reply) -> Error {
    if let Reply::Error(text) = reply { Error::Daemon(text) } else { Error::OutOfTurn }
}
