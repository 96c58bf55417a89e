//! One peer: its queues, and the task that keeps a link to it.

use std::collections::VecDeque;
use std::future::pending;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use privo_core::PublicKey;
use privo_core::relay::MAX_MESSAGE;
use quinn::Connection;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::MAX_QUEUED;
use crate::cause::{Cause, Farewell};
use crate::endpoint::Endpoints;
use crate::events::{Event, Frame, Queued};
use crate::link::{Epoch, Link};

/// A peer's part of the event queue is [`MAX_MESSAGE`] bytes, and this many events.
const MAX_EVENTS: usize = 256;
/// What a frame that waits to be sent costs beside its bytes.
const OVERHEAD: usize = 64;
/// Connections from one peer that have yet to be greeted.
pub(crate) const MAX_CANDIDATES: usize = 4;
/// The pause before dialling again doubles from the first to the last.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LAST_PAUSE: Duration = Duration::from_secs(1);

/// What the daemon's threads and the peer's task share.
pub(crate) struct Slot {
    key: PublicKey,
    state: Mutex<State>,
    sendable: Notify,
    room: Arc<Semaphore>,
    events: mpsc::UnboundedSender<Queued>,
}

struct State {
    connection: Result<Connection, Cause>,
    /// Counts the links, so that a late `Up` cannot open its successor.
    link: u64,
    /// Whether the daemon has seen this link's `Up`. What it sent before was meant for an earlier
    /// link, and would overtake what it is about to send again.
    open: bool,
    removed: bool,
    outbox: VecDeque<Frame>,
    queued: usize,
}

impl Slot {
    pub(crate) fn new(key: PublicKey, cause: Cause, events: mpsc::UnboundedSender<Queued>) -> Arc<Self> {
        let outbox = VecDeque::new();
        let state = State { connection: Err(cause), link: 0, open: false, removed: false, outbox, queued: 0 };
        let room = Arc::new(Semaphore::new(MAX_MESSAGE));
        Arc::new(Self { key, state: Mutex::new(state), sendable: Notify::new(), room, events })
    }

    pub(crate) fn link(&self) -> Result<(), Cause> {
        self.lock().connection.as_ref().map(|_| ()).map_err(|&cause| cause)
    }

    pub(crate) fn queued(&self) -> usize {
        self.lock().queued
    }

    pub(crate) fn is_removed(&self) -> bool {
        self.lock().removed
    }

    pub(crate) fn send(self: &Arc<Self>, frame: Frame) {
        let mut state = self.lock();
        if !state.open {
            return;
        }
        state.queued += frame.len() + OVERHEAD;
        if frame.len() > MAX_MESSAGE || state.queued > MAX_QUEUED {
            tracing::warn!("dropping the link to {}: more is to be sent than it can take", self.key);
            self.end(&mut state, Farewell::Again, Cause::Overflow);
        } else {
            state.outbox.push_back(frame);
            self.sendable.notify_one();
        }
    }

    pub(crate) async fn next_to_send(&self) -> Frame {
        loop {
            {
                let mut state = self.lock();
                if let Some(frame) = state.outbox.pop_front() {
                    state.queued -= frame.len() + OVERHEAD;
                    return frame;
                }
            }
            self.sendable.notified().await;
        }
    }

    /// Waits until the event queue can take a frame of `length` bytes from this peer.
    pub(crate) async fn room_for(&self, length: usize) -> OwnedSemaphorePermit {
        let cost = length.clamp(MAX_MESSAGE / MAX_EVENTS, MAX_MESSAGE) as u32;
        self.room.clone().acquire_many_owned(cost).await.expect("the semaphore is never closed")
    }

    pub(crate) fn received(self: &Arc<Self>, frame: Frame, room: OwnedSemaphorePermit) {
        let state = self.lock();
        if state.connection.is_ok() {
            self.emit(&state, Event::Frame(self.key, frame), Some(room));
        }
    }

    pub(crate) async fn up(self: &Arc<Self>, connection: Connection) {
        let room = self.room_for(0).await;
        let mut state = self.lock();
        if state.removed {
            return Farewell::Removed.close(&connection);
        }
        state.connection = Ok(connection);
        state.link += 1;
        self.emit(&state, Event::Up(self.key), Some(room));
    }

    pub(crate) fn open(&self, link: u64) {
        let mut state = self.lock();
        state.open = state.link == link && state.connection.is_ok();
    }

    pub(crate) fn remove(self: &Arc<Self>, farewell: Farewell) {
        let mut state = self.lock();
        state.removed = true;
        self.end(&mut state, farewell, Cause::Stranger);
    }

    pub(crate) fn tear(self: &Arc<Self>) {
        let mut state = self.lock();
        if state.connection.is_ok() {
            self.end(&mut state, Farewell::Again, Cause::Lost);
        }
    }

    fn down(self: &Arc<Self>, cause: Cause) {
        let mut state = self.lock();
        // A link that `send` tore ends here a second time, with a cause that says less.
        if (cause, state.connection.as_ref().err()) != (Cause::Lost, Some(&Cause::Overflow)) {
            self.end(&mut state, Farewell::Again, cause);
        }
    }

    fn end(self: &Arc<Self>, state: &mut State, farewell: Farewell, cause: Cause) {
        if let Ok(connection) = std::mem::replace(&mut state.connection, Err(cause)) {
            farewell.close(&connection);
            (state.open, state.outbox, state.queued) = (false, VecDeque::new(), 0);
            self.emit(state, Event::Down(self.key), None);
        }
    }

    /// Takes the state to show that its lock is held, which keeps a peer's events in order.
    fn emit(self: &Arc<Self>, state: &State, event: Event, room: Option<OwnedSemaphorePermit>) {
        // A daemon that has dropped its `Events` is on its way out.
        let _ = self.events.send(Queued { slot: self.clone(), link: state.link, event, _room: room });
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }
}

/// The task that dials a peer while there is no link, and chooses among its connections.
pub(crate) struct Keeper {
    pub(crate) slot: Arc<Slot>,
    pub(crate) endpoints: Arc<Endpoints>,
    pub(crate) chooser: bool,
    pub(crate) address: watch::Receiver<Option<String>>,
    pub(crate) answered: mpsc::Receiver<Connection>,
}

type Running<'a, T> = Option<Pin<Box<dyn Future<Output = T> + Send + 'a>>>;

impl Keeper {
    pub(crate) async fn run(self) {
        let Self { slot, endpoints, chooser, mut address, mut answered } = self;
        let mut candidates = JoinSet::new();
        let (mut link, mut dial): (Running<Cause>, Running<_>) = (None, None);
        // Of the link, for the chooser; our own, for the other side.
        let mut epoch = new_epoch();
        let (mut pause, mut linked_at) = (Duration::ZERO, Instant::now());
        loop {
            if link.is_none() && dial.is_none() && candidates.is_empty() {
                let (endpoints, key) = (&endpoints, slot.key);
                dial = address.borrow_and_update().clone().map(|address| {
                    Box::pin(async move {
                        sleep(pause).await;
                        endpoints.dial(key, &address).await
                    }) as _
                });
                pause = (pause * 2).clamp(FIRST_PAUSE, LAST_PAUSE);
            }
            tokio::select! {
                Ok(()) = address.changed() => (dial, pause) = (None, Duration::ZERO),
                Some(connection) = answered.recv(), if candidates.len() < MAX_CANDIDATES => {
                    candidates.spawn(Link::greet(connection, chooser, epoch));
                }
                dialled = finish(&mut dial) => match dialled {
                    Ok(connection) => drop(candidates.spawn(Link::greet(connection, chooser, epoch))),
                    Err(cause) => {
                        // Silence has taken its time already.
                        if cause == Cause::TimedOut {
                            pause = Duration::ZERO;
                        }
                        slot.down(cause);
                    }
                },
                Some(Ok(greeted)) = candidates.join_next() => match greeted {
                    Ok(duplicate) if chooser && link.is_some() && duplicate.epoch == epoch => {}
                    Ok(new) => {
                        if link.take().is_some() {
                            slot.down(Cause::Restarted);
                        }
                        (epoch, dial, linked_at) = (new.epoch, None, Instant::now());
                        link = Some(Box::pin(new.carry(&slot, chooser)));
                    }
                    Err(cause) if link.is_none() => slot.down(cause),
                    Err(_) => {}
                },
                cause = finish(&mut link) => {
                    slot.down(cause);
                    epoch = new_epoch();
                    if linked_at.elapsed() > LAST_PAUSE {
                        pause = Duration::ZERO;
                    }
                }
            }
        }
    }
}

/// Waits for what is running, and for ever if nothing is.
async fn finish<T>(running: &mut Running<'_, T>) -> T {
    let Some(future) = running else { return pending().await };
    let result = future.await;
    *running = None;
    result
}

fn new_epoch() -> Epoch {
    let mut epoch = Epoch::default();
    aws_lc_rs::rand::fill(&mut epoch).expect("the system has randomness");
    epoch
}
