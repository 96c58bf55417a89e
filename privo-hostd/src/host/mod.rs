//! The host: one task that owns the log and the open requests, and logs each step before it acts.
//!
//! `ask` takes the calls of those who ask, `relay` the messages of voters, and `open` moves a request
//! from one stage to the next.

mod ask;
mod limits;
mod open;
mod relay;
mod voters;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use privo_core::charter::Charter;
use privo_core::local::host::{Exit, GRACE, Reply};
use privo_core::log::Outcome;
use privo_core::request::Request;
use privo_core::{Digest, SecretKey};
use privo_net::{Events, Mesh};
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval};

use self::limits::Allowances;
pub(crate) use self::limits::MAX_OPEN;
use self::open::Open;
use self::voters::Voters;
use crate::log::{self, Writer};

/// How often deadlines are looked at while a request is open.
const TICK: Duration = Duration::from_millis(250);

pub(crate) struct Host {
    identity: Arc<Identity>,
    log: Writer,
    voters: Voters,
    open: HashMap<Digest, Open>,
    allowances: Allowances,
    patience: Patience,
    syslog: Syslog,
}

pub(crate) struct Identity {
    pub(crate) charter: Charter,
    pub(crate) name: String,
    pub(crate) key: SecretKey,
}

/// Takes an audit, and its outcome once it has one.
pub(crate) type Syslog = Box<dyn Fn(&Request, Option<Outcome>) + Send>;

/// How long the host waits for each thing.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    /// For enough voters, before it turns a new request away.
    pub(crate) voters: Duration,
    /// After a restart, for an asker to ask again.
    pub(crate) asker: Duration,
    /// Before it asks a busy voter again.
    pub(crate) busy: Duration,
    /// Past expiry, for a verdict that the asker still wants.
    pub(crate) grace: Duration,
    /// Past that, for the verdict that shows that the voters are done.
    pub(crate) settling: Duration,
}

pub(crate) enum Job {
    Call(Task, Caller),
    /// Whoever made this call has left before its last reply.
    Gone(u64),
}

/// A call that the peer's uid allows.
pub(crate) enum Task {
    Ask(Box<Request>),
    Start(Digest),
    Exit(Digest, Exit),
    Status,
}

/// Where the replies to one call go. There are at most a few more than there are voters.
pub(crate) struct Caller {
    pub(crate) call: u64,
    replies: mpsc::UnboundedSender<(Reply, bool)>,
}

impl Host {
    /// Takes up the requests that the last daemon left unsettled.
    pub(crate) fn resume(
        identity: Arc<Identity>,
        log: Writer,
        mesh: Mesh,
        patience: Patience,
        syslog: Syslog,
    ) -> Result<Self, log::Error> {
        let (voters, allowances) = (Voters::new(identity.clone(), mesh), Allowances::default());
        let mut host = Self { identity, log, voters, open: HashMap::new(), allowances, patience, syslog };
        for id in host.log.unsettled()? {
            host.reopen(id)?;
        }
        Ok(host)
    }

    pub(crate) async fn run(mut self, mut jobs: mpsc::Receiver<Job>, mut events: Events) {
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                job = jobs.recv() => match job {
                    Some(Job::Call(task, caller)) => self.on_call(task, caller),
                    Some(Job::Gone(call)) => self.on_gone(call),
                    None => return,
                },
                Some(event) = events.recv() => self.on_event(event),
                _ = ticks.tick(), if !self.open.is_empty() => self.advance_all(),
            }
        }
    }
}

impl Caller {
    /// Each reply comes with whether it is the last.
    pub(crate) fn new(call: u64) -> (Self, mpsc::UnboundedReceiver<(Reply, bool)>) {
        let (replies, receiver) = mpsc::unbounded_channel();
        (Self { call, replies }, receiver)
    }

    // A caller that has left says so by `Job::Gone`.
    fn tell(&self, reply: Reply) {
        let _ = self.replies.send((reply, false));
    }

    fn finish(self, reply: Reply) {
        let _ = self.replies.send((reply, true));
    }
}

impl Default for Patience {
    fn default() -> Self {
        let [voters, asker, busy, grace, settling] = [3, 10, 3, GRACE, 24 * 3600].map(Duration::from_secs);
        Self { voters, asker, busy, grace, settling }
    }
}

#[cfg(test)]
mod tests;
