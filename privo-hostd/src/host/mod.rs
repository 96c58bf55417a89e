//! The host: one task that owns the log and the open requests, and logs each step before it acts.
//!
//! `ask` takes the calls of those who ask, `relay` the messages of voters, and `open` moves a request
//! from one stage to the next. `amending` changes the charter, and `heads` has voters remember the log.

mod amending;
mod ask;
mod heads;
mod limits;
mod open;
mod relay;
mod testimonies;
mod voters;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use privo_core::charter::{Charter, Lineage};
use privo_core::local::host::{Exit, GRACE, Reply};
use privo_core::log::{Challenge, Outcome};
use privo_core::request::Request;
use privo_core::{Digest, SecretKey};
use privo_net::{Events, Listen, Mesh};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until, timeout};

use self::limits::Allowances;
pub(crate) use self::limits::MAX_OPEN;
use self::open::Open;
use self::testimonies::Testimonies;
use self::voters::Voters;
pub(crate) use self::voters::peers;
use crate::log::{self, Writer};
use crate::metrics::Ended;

/// How often deadlines are looked at while a request is open.
const TICK: Duration = Duration::from_millis(250);
/// How long a daemon that stops waits for the voters to take its last head.
const FAREWELL: Duration = Duration::from_secs(1);

pub(crate) struct Host {
    identity: Arc<Identity>,
    /// Tells the other tasks of each new charter.
    identities: watch::Sender<Arc<Identity>>,
    /// From the command line. It overrides the charter's address.
    listen: Option<Listen>,
    /// A lineage that the log has failed to take, and when to try again.
    unadopted: Option<(Lineage, Instant)>,
    /// Before this, no voter is told of a newer head.
    heads_due: Instant,
    log: Writer,
    voters: Voters,
    testimonies: Testimonies,
    open: HashMap<Digest, Open>,
    /// Those that the log has failed to take. No command starts meanwhile, so they are few.
    unlogged_exits: HashMap<Digest, Exit>,
    allowances: Allowances,
    patience: Patience,
    syslog: Syslog,
    pub(crate) ended: Arc<Ended>,
}

pub(crate) struct Identity {
    pub(crate) lineage: Lineage,
    /// The last of the lineage.
    pub(crate) charter: Charter,
    pub(crate) name: String,
    pub(crate) key: SecretKey,
}

/// Takes an audit or an amendment, and its outcome once it has one.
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
    /// Between two heads of the log, each of which costs every voter a write to disk.
    pub(crate) heads: Duration,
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
    StartAgain(Digest),
    Exit(Digest, Exit),
    Status,
    Heads(Challenge),
    /// What root has put in place of the charter.
    Reload(Box<Lineage>),
}

/// Where the replies to one call go. There are at most a few more than there are voters.
pub(crate) struct Caller {
    pub(crate) call: u64,
    replies: mpsc::UnboundedSender<(Reply, bool)>,
}

impl Host {
    /// Takes up the requests that the last daemon left unsettled.
    pub(crate) fn resume(
        identities: watch::Sender<Arc<Identity>>,
        log: Writer,
        (mesh, listen): (Mesh, Option<Listen>),
        patience: Patience,
        syslog: Syslog,
    ) -> Result<Self, log::Error> {
        let identity = identities.borrow().clone();
        let mut host = Self {
            voters: Voters::new(identity.clone(), mesh),
            identity,
            identities,
            listen,
            unadopted: None,
            heads_due: Instant::now(),
            log,
            testimonies: Testimonies::new(),
            open: HashMap::new(),
            unlogged_exits: HashMap::new(),
            allowances: Allowances::default(),
            patience,
            syslog,
            ended: Arc::default(),
        };
        match host.identity.standing() {
            Ok(()) => host.log.unsettled()?.into_iter().try_for_each(|id| host.reopen(id))?,
            Err(why) => tracing::warn!("{why}"),
        }
        Ok(host)
    }

    /// Whether time alone may bring something to do.
    fn is_waiting(&self) -> bool {
        !self.open.is_empty() || !self.unlogged_exits.is_empty() || self.unadopted.is_some()
    }

    pub(crate) async fn run(mut self, mut jobs: mpsc::Receiver<Job>, mut events: Events, stop: impl Future) {
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        tokio::pin!(stop);
        loop {
            tokio::select! {
                job = jobs.recv() => match job {
                    Some(Job::Call(task, caller)) => self.on_call(task, caller),
                    Some(Job::Gone(call)) => self.on_gone(call),
                    None => break,
                },
                Some(event) = events.recv() => self.on_event(event),
                _ = ticks.tick(), if self.is_waiting() => {
                    self.log_exits_again();
                    self.adopt_again();
                    self.advance_all();
                }
                () = sleep_until(self.heads_due), if self.owes_heads() => self.send_heads(),
                _ = &mut stop => break,
            }
        }
        // The log is most easily cut while no daemon runs.
        let last_heads = async {
            while self.owes_heads() || self.voters.awaits_memory() {
                self.send_heads();
                self.on_event(events.recv().await?);
            }
            Some(())
        };
        let _ = timeout(FAREWELL, last_heads).await;
    }
}

impl Identity {
    pub(crate) fn new(lineage: Lineage, name: String, key: SecretKey) -> Self {
        Self { charter: lineage.current().clone(), lineage, name, key }
    }

    /// Where to answer voters: at `given`, or else at this host's address in the charter.
    pub(crate) fn listen(&self, given: Option<Listen>) -> Result<Option<Listen>, privo_net::StartError> {
        match (given, self.charter.host_named(&self.name).and_then(|host| host.address.as_deref())) {
            (None, Some(address)) => Listen::for_charter_address(address).map(Some),
            _ => Ok(given),
        }
    }

    /// Fails, with the reason in words, unless the charter in force names this host with its key.
    pub(crate) fn standing(&self) -> Result<(), String> {
        let (name, key) = (&self.name, self.key.public());
        let names_us = |charter: &Charter| charter.host_named(name).is_some_and(|host| host.key == key);
        if names_us(&self.charter) {
            Ok(())
        } else if self.charter.host_named(name).is_some() {
            Err(format!(
                "this host's key is not the key that the charter gives {name}; put that key in place and \
                 restart privo-hostd, or amend the charter"
            ))
        } else if self.lineage.charters().any(names_us) {
            Err(format!("the host {name} was removed from the charter; only an amendment can add it again"))
        } else {
            Err(format!(
                "the charter does not name the host {name} yet; it waits for an amendment that adds it"
            ))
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
        let [voters, asker, busy, grace, settling, heads] =
            [3, 10, 3, GRACE, 24 * 3600, 1].map(Duration::from_secs);
        Self { voters, asker, busy, grace, settling, heads }
    }
}

#[cfg(test)]
mod tests;
