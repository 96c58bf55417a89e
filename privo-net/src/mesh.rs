//! Links to a set of peers, each known by its key.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, RwLock, Weak};
use std::time::{Duration, Instant};

use privo_core::{PublicKey, SecretKey};
use quinn::Connection;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, watch};
use tokio::task::AbortHandle;

use crate::cause::{Cause, Farewell};
use crate::endpoint::{self, Endpoints, Listen, StartError};
use crate::events::{Events, Frame, Queued};
use crate::peer::{Keeper, MAX_CANDIDATES, Slot};
use crate::{daemon, tls};

/// How many bytes may wait to be sent to one peer. More tears the link.
pub const MAX_QUEUED: usize = 64 << 20;
/// How often the wall clock is held against the monotonic one, and how many seconds make a jump.
const CLOCK_CHECK: Duration = Duration::from_secs(2);
const CLOCK_JUMP: u64 = 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub key: PublicKey,
    /// `host:port`. A peer without one has to dial us.
    pub address: Option<String>,
}

/// Keeps one authenticated link to each peer, whichever side can dial.
///
/// Frames that are sent after an [`Up`](crate::Event::Up) was received arrive in order, or the link
/// is torn, and the next begins with `Up` on both sides. Frames for a link that is down are dropped.
/// So a daemon that sends again at every `Up`, from its durable state, loses nothing.
///
/// Clones share the links. Every method but `start` may be called from any thread.
#[derive(Clone)]
pub struct Mesh(Arc<Inner>);

struct Inner {
    key: PublicKey,
    runtime: Handle,
    endpoints: Arc<Endpoints>,
    roster: Arc<Roster>,
    events: mpsc::UnboundedSender<Queued>,
}

#[derive(Default)]
struct Roster(RwLock<HashMap<PublicKey, Member>>);

struct Member {
    slot: Arc<Slot>,
    address: watch::Sender<Option<String>>,
    answered: mpsc::Sender<Connection>,
    keeper: AbortHandle,
}

impl Mesh {
    /// Runs on the Tokio runtime that it is called in. Our own key among `peers` is skipped.
    pub fn start(
        key: &SecretKey,
        listen: Option<Listen>,
        peers: Vec<Peer>,
    ) -> Result<(Self, Events), StartError> {
        let roster = Arc::new(Roster::default());
        let known = Arc::downgrade(&roster);
        let endpoints = Endpoints::open(key, move |key| {
            known.upgrade().is_some_and(|roster| roster.with(key, |_| ()).is_some())
        })?;
        let (events, receiver) = mpsc::unbounded_channel();
        let (runtime, endpoints) = (Handle::current(), Arc::new(endpoints));
        let mesh = Self(Arc::new(Inner { key: key.public(), runtime, endpoints, roster, events }));
        mesh.set_peers(peers);
        mesh.set_listen(listen)?;
        tokio::spawn(relink_at_clock_jumps(Arc::downgrade(&mesh.0.roster)));
        Ok((mesh, Events::new(receiver)))
    }

    /// Never blocks. A frame over `relay::MAX_MESSAGE` cannot be delivered, so it tears the link.
    pub fn send(&self, peer: &PublicKey, frame: impl Into<Frame>) {
        let frame = frame.into();
        self.0.roster.with(peer, |member| member.slot.send(frame));
    }

    /// How much of [`MAX_QUEUED`] is in use, for pacing a long backlog.
    pub fn queued(&self, peer: &PublicKey) -> usize {
        self.0.roster.with(peer, |member| member.slot.queued()).unwrap_or(0)
    }

    /// Whether there is a link to `peer` now, or why not.
    pub fn link(&self, peer: &PublicKey) -> Result<(), Cause> {
        self.0.roster.with(peer, |member| member.slot.link()).unwrap_or(Err(Cause::Stranger))
    }

    /// Links to peers that stay are kept. No further frame of a removed peer is delivered.
    pub fn set_peers(&self, peers: Vec<Peer>) {
        let mut members = self.0.roster.0.write().expect("nothing panics under this lock");
        for (_, member) in members.extract_if(|key, _| peers.iter().all(|peer| peer.key != *key)) {
            member.dismiss(Farewell::Removed);
        }
        for peer in peers.into_iter().filter(|peer| peer.key != self.0.key) {
            match members.get(&peer.key) {
                Some(member) if *member.address.borrow() == peer.address => {}
                Some(member) => drop(member.address.send_replace(peer.address)),
                None => drop(members.insert(peer.key, self.0.admit(peer))),
            }
        }
    }

    /// If the new address cannot be had, the old one stays. Otherwise its links are torn.
    pub fn set_listen(&self, listen: Option<Listen>) -> Result<(), StartError> {
        let _inside = self.0.runtime.enter();
        if let Some(listener) = self.0.endpoints.listen(listen)? {
            let roster = Arc::downgrade(&self.0.roster);
            tokio::spawn(endpoint::answer(listener, move |connection| _ = hand_over(&roster, connection)));
        }
        Ok(())
    }

    pub fn listening_on(&self) -> Option<SocketAddr> {
        self.0.endpoints.listener()?.local_addr().ok()
    }

    /// Tells the peers that we are going, so that they need not time out. Unsent frames are lost.
    pub async fn shutdown(&self) {
        self.0.close();
        let told = async {
            for endpoint in self.0.endpoints.all() {
                endpoint.wait_idle().await;
            }
        };
        let _ = tokio::time::timeout(Duration::from_millis(200), told).await;
    }
}

impl Inner {
    fn admit(&self, peer: Peer) -> Member {
        let cause = if peer.address.is_some() { Cause::Dialling } else { Cause::NoAddress };
        let slot = Slot::new(peer.key, cause, self.events.clone());
        let (address, addresses) = watch::channel(peer.address);
        let (answered, connections) = mpsc::channel(MAX_CANDIDATES);
        let keeper = Keeper {
            slot: slot.clone(),
            endpoints: self.endpoints.clone(),
            chooser: self.key < peer.key,
            address: addresses,
            answered: connections,
        };
        Member { slot, address, answered, keeper: self.runtime.spawn(keeper.run()).abort_handle() }
    }

    fn close(&self) {
        let members = std::mem::take(&mut *self.roster.0.write().expect("nothing panics under this lock"));
        members.into_values().for_each(|member| member.dismiss(Farewell::ShutDown));
        for endpoint in self.endpoints.all() {
            endpoint.close(Farewell::ShutDown.code(), b"");
        }
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.close();
    }
}

impl Roster {
    fn with<T>(&self, key: &PublicKey, action: impl FnOnce(&Member) -> T) -> Option<T> {
        self.0.read().expect("nothing panics under this lock").get(key).map(action)
    }
}

impl Member {
    fn dismiss(self, farewell: Farewell) {
        self.slot.remove(farewell);
        self.keeper.abort();
    }
}

/// Peers compare clocks when a link comes up, so setting the clock starts every link afresh. So
/// does waking from a suspend, which QUIC's timers do not count, and which no link outlives.
async fn relink_at_clock_jumps(roster: Weak<Roster>) {
    let start = Instant::now();
    let started = || daemon::now().saturating_sub(start.elapsed().as_secs());
    let mut known = started();
    loop {
        tokio::time::sleep(CLOCK_CHECK).await;
        let Some(roster) = roster.upgrade() else { return };
        if started().abs_diff(known) >= CLOCK_JUMP {
            tracing::info!("the clock was set, or the machine has slept; linking afresh");
            known = started();
            let members = roster.0.read().expect("nothing panics under this lock");
            members.values().for_each(|member| member.slot.tear());
        }
    }
}

/// Gives an answered connection to its peer's task. One that finds no place is closed.
fn hand_over(roster: &Weak<Roster>, connection: Connection) -> Option<()> {
    let key = tls::proven_key(&connection)?;
    roster.upgrade()?.with(&key, |member| member.answered.try_send(connection).ok())?
}
