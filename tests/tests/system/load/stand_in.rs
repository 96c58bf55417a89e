//! A peer that holds a key of the charter, and says to one daemon whatever a test likes.

use std::sync::atomic::{AtomicBool, Ordering};

use privo_core::relay::MAX_MESSAGE;
use privo_core::{PublicKey, SecretKey};
use privo_net::{Event, Events, Frame, MAX_QUEUED, Mesh, Peer};
use privo_tests::*;
use tokio::runtime::Runtime;

pub(super) struct StandIn {
    mesh: Mesh,
    events: Events,
    peer: PublicKey,
    runtime: Runtime,
}

impl StandIn {
    /// Links to `voter`'s daemon.
    pub(super) fn dial(key: &SecretKey, voter: &Voter) -> Self {
        Self::link(key, None, Peer { key: secret(voter).public(), address: Some(voter.address.clone()) })
    }

    /// Takes the place of `voter`, whose daemon is stopped, and waits for `peer` to dial it.
    pub(super) fn answer(voter: &Voter, peer: PublicKey) -> Self {
        Self::link(&secret(voter), Some(&voter.address), Peer { key: peer, address: None })
    }

    /// Waits while the link is congested, since more would tear it.
    pub(super) fn send(&self, frame: Vec<u8>) {
        wait_until("room on the link", || self.mesh.queued(&self.peer) < MAX_QUEUED / 4);
        self.mesh.send(&self.peer, frame);
    }

    /// Sends as soon as little is queued, unless `is_over` by then, and drops all that is answered.
    pub(super) fn pour(&mut self, frame: &Frame, is_over: &AtomicBool) {
        while self.mesh.queued(&self.peer) > MAX_MESSAGE && !is_over.load(Ordering::Relaxed) {
            while self.events.try_recv().is_some() {}
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        self.mesh.send(&self.peer, frame.clone());
    }

    /// Tears the link, with a frame that is too long for it, and waits for the next.
    pub(super) fn relink(&mut self) {
        self.mesh.send(&self.peer, vec![0; MAX_MESSAGE + 1]);
        while self.next() != Event::Up(self.peer) {}
    }

    pub(super) fn is_drained(&self) -> bool {
        self.mesh.queued(&self.peer) == 0
    }

    /// Reads frames until `probe` finds something in one. The link must hold.
    #[track_caller]
    pub(super) fn expect<T>(&mut self, mut probe: impl FnMut(&Frame) -> Option<T>) -> T {
        loop {
            let Event::Frame(_, frame) = self.next() else { panic!("the link broke") };
            if let Some(found) = probe(&frame) {
                return found;
            }
        }
    }

    fn link(key: &SecretKey, listen: Option<&str>, peer: Peer) -> Self {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let (listen, peer_key) = (listen.map(|address| address.parse().unwrap()), peer.key);
        let (mesh, events) = runtime.block_on(async { Mesh::start(key, listen, vec![peer]).unwrap() });
        let mut stand_in = Self { mesh, events, peer: peer_key, runtime };
        assert_eq!(stand_in.next(), Event::Up(peer_key));
        stand_in
    }

    #[track_caller]
    fn next(&mut self) -> Event {
        let event = self.runtime.block_on(async { tokio::time::timeout(PATIENCE, self.events.recv()).await });
        event.expect("a word from the daemon").unwrap()
    }
}

pub(super) fn secret(voter: &Voter) -> SecretKey {
    privo_net::daemon::read_key(&voter.directory.join(privo_core::layout::VOTER_KEY)).unwrap()
}
