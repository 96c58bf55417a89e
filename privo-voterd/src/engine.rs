//! Drives the [`Voter`]: takes in all that has arrived, flushes once, and only then sends and
//! answers. One disk sync thus serves a whole batch.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use privo_core::PublicKey;
use privo_core::protocol::{Event, Now, StoreError, Voter};
use privo_net::{Event as LinkEvent, Events, MAX_QUEUED, Remarks, daemon};
use tokio::sync::{broadcast, mpsc, oneshot};
use tokio::time::Instant;

use crate::database::Database;
use crate::home::Home;
use crate::links::Links;

/// The most frames, and the most calls, between two flushes.
const BATCH: usize = 1024;
/// How long frames are taken in before a flush, however many wait. It also bounds the answers to
/// them that are held in memory.
const BATCH_TIME: Duration = Duration::from_millis(50);
/// How far a watcher may fall behind before it is disconnected.
const EVENT_BACKLOG: usize = 4096;
/// How long what was erased may stay in the write-ahead log, so that one scrub serves a burst.
const SCRUB_DELAY: Duration = Duration::from_millis(200);

/// Runs on the voter, and returns what to do once its effects are durable.
type Job = Box<dyn FnOnce(&mut Voter, Now) -> Result<Answer, StoreError> + Send>;
type Answer = Box<dyn FnOnce()>;

pub(crate) struct Engine {
    voter: Voter,
    database: Database,
    clock: Clock,
    home: Home,
    links: Links,
    jobs: mpsc::Receiver<Job>,
    events: broadcast::Sender<Arc<Event>>,
    answers: Vec<Answer>,
    remarks: Remarks,
}

/// How the owner's connections reach the voter.
#[derive(Clone)]
pub(crate) struct Remote {
    jobs: mpsc::Sender<Job>,
    events: broadcast::Sender<Arc<Event>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Clock(Instant);

impl Engine {
    pub(crate) fn new(
        voter: Voter,
        home: Home,
        database: Database,
        clock: Clock,
        links: Links,
    ) -> (Self, Remote) {
        let (sender, jobs) = mpsc::channel(BATCH);
        let events = broadcast::Sender::new(EVENT_BACKLOG);
        let remote = Remote { jobs: sender, events: events.clone() };
        let (answers, remarks) = Default::default();
        (Self { voter, database, clock, home, links, jobs, events, answers, remarks }, remote)
    }

    pub(crate) async fn run(
        mut self,
        mut links: Events,
        stop: impl Future<Output = ()>,
    ) -> Result<(), StoreError> {
        let mut stop = pin!(stop);
        let mut scrub_at = None;
        self.announce_charter();
        loop {
            let timer = self.flush()?;
            // The frames leave now, and the owner is served, however many frames keep coming.
            tokio::task::yield_now().await;
            if scrub_at.take_if(|at| *at <= Instant::now()).is_some() {
                self.database.scrub()?;
            }
            if self.database.needs_scrub() {
                scrub_at.get_or_insert(Instant::now() + SCRUB_DELAY);
            }
            let wake = timer.into_iter().chain(scrub_at).min();
            tokio::select! {
                () = &mut stop => return self.database.scrub(),
                Some(event) = links.recv() => self.hear(event)?,
                Some(job) = self.jobs.recv() => self.work(job)?,
                () = tokio::time::sleep_until(wake.unwrap_or_else(Instant::now)), if wake.is_some() => {}
            }
            let end = Instant::now() + BATCH_TIME;
            let waiting = std::iter::from_fn(|| (Instant::now() < end).then(|| links.try_recv()).flatten());
            waiting.take(BATCH).try_for_each(|event| self.hear(event))?;
            links.charge();
            for _ in 0..BATCH {
                let Ok(job) = self.jobs.try_recv() else { break };
                self.work(job)?;
            }
        }
    }

    fn hear(&mut self, event: LinkEvent) -> Result<(), StoreError> {
        match event {
            LinkEvent::Frame(peer, frame) => self.voter.receive(peer, &frame, self.clock.now()),
            LinkEvent::Up(peer) => {
                if let Some(ending) = self.remarks.allow(&peer) {
                    tracing::info!("linked to {}{ending}", self.name(&peer));
                }
                self.voter.link_up(peer, self.clock.now())
            }
            LinkEvent::Down(peer) => {
                if let Some(ending) = self.remarks.allow(&peer) {
                    tracing::info!("lost the link to {}{ending}", self.name(&peer));
                }
                self.voter.link_down(peer);
                Ok(())
            }
        }
    }

    fn work(&mut self, job: Job) -> Result<(), StoreError> {
        self.answers.push(job(&mut self.voter, self.clock.now())?);
        Ok(())
    }

    /// Returns when to flush again.
    fn flush(&mut self) -> Result<Option<Instant>, StoreError> {
        let mut output =
            self.voter.flush(self.clock.now(), |peer| self.links.mesh.queued(peer) > MAX_QUEUED / 4)?;
        if output.peers_changed {
            self.links.update(self.voter.peers());
        }
        if output.events.iter().any(|event| matches!(event, Event::Amended(_))) {
            self.announce_charter();
        }
        output.take_frames().for_each(|(peer, frame)| self.links.mesh.send(&peer, frame));
        self.answers.drain(..).for_each(|answer| answer());
        for event in output.events {
            self.log(&event);
            // This fails only when nobody watches.
            let _ = self.events.send(Arc::new(event));
        }
        Ok(output.timer.map(|timer| self.clock.0 + timer))
    }

    fn announce_charter(&self) {
        let charter = self.voter.lineage().current();
        let fingerprint = charter.fingerprint().short();
        match charter.voter_with(&self.links.me) {
            Some(me) => {
                tracing::info!("voter {} runs charter {fingerprint}", charter.voters[me.index()].name)
            }
            None => tracing::warn!(
                "charter {fingerprint} does not name this voter; waiting for an amendment that does"
            ),
        }
        if let Err(error) = self.home.write_lineage(self.voter.lineage()) {
            tracing::warn!("cannot update the charter's file, so `privo` may show an older one: {error}");
        }
    }

    fn log(&mut self, event: &Event) {
        match event {
            Event::Ready => tracing::info!("the key generation is done; elections can start"),
            Event::StateLost => tracing::error!(
                "this voter's database was lost or replaced, so it takes part in no election; stop this daemon and run `privo restore`"
            ),
            Event::GaveUp(id) => {
                tracing::warn!("gave up on request {}: too few voters took part", id.short())
            }
            Event::Opened(id) => tracing::info!("request {} is open", id.short()),
            Event::Verdict(verdict) => tracing::info!(
                "request {} ended: {}",
                verdict.statement.request.short(),
                verdict.statement.outcome
            ),
            Event::Fault(culprit, fault) => {
                tracing::warn!("{} {fault}", self.name(culprit))
            }
            Event::Unreadable(peer, error) => {
                if let Some(ending) = self.remarks.allow(peer) {
                    tracing::warn!("from {}: {error}{ending}", self.name(peer));
                }
            }
            Event::Pending(_)
            | Event::Gone(..)
            | Event::Progress(..)
            | Event::Disclosure(_)
            | Event::Amended(_) => {}
        }
    }

    fn name(&self, peer: &PublicKey) -> String {
        match self.voter.peers().get(peer) {
            Some(peer) => format!("{} {}", if peer.is_host { "host" } else { "voter" }, peer.name),
            None => "a removed peer".into(),
        }
    }
}

impl Remote {
    /// Gives the result once all that `job` did is on disk, or `None` if the daemon is stopping.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Voter, Now) -> Result<T, StoreError> + Send + 'static,
    ) -> Option<T> {
        let (sender, result) = oneshot::channel();
        let job: Job = Box::new(move |voter, now| {
            let value = job(voter, now)?;
            Ok(Box::new(move || drop(sender.send(value))))
        });
        self.jobs.send(job).await.ok()?;
        result.await.ok()
    }

    pub(crate) fn events(&self) -> broadcast::Receiver<Arc<Event>> {
        self.events.subscribe()
    }
}

impl Clock {
    pub(crate) fn start() -> Self {
        Self(Instant::now())
    }

    pub(crate) fn now(self) -> Now {
        Now { monotonic: self.0.elapsed(), unix: daemon::now() }
    }
}
