//! Meshes on loopback, over real QUIC.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use privo_core::relay::MAX_MESSAGE;
use privo_core::{PublicKey, SecretKey};
use privo_net::{Cause, Event, Events, Listen, MAX_QUEUED, Mesh, Peer};
use tokio::runtime::Runtime;
use tokio::time::{sleep, timeout};

const PATIENCE: Duration = Duration::from_secs(60);

/// A mesh on a runtime of its own, so that it can die like a process.
struct Node {
    mesh: Mesh,
    events: Events,
    runtime: Option<Runtime>,
}

impl Node {
    fn start(seed: u8, listen: Option<&str>, peers: Vec<Peer>) -> Self {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let _inside = runtime.enter();
        let listen = listen.map(|address| address.parse::<Listen>().unwrap());
        let (mesh, events) = Mesh::start(&SecretKey::from_seed(&[seed; 32]), listen, peers).unwrap();
        Self { mesh, events, runtime: Some(runtime) }
    }

    fn listening(seed: u8, peers: &[u8]) -> Self {
        Self::start(seed, Some("127.0.0.1:0"), peers.iter().map(|&seed| caller(seed)).collect())
    }

    fn address(&self) -> SocketAddr {
        self.mesh.listening_on().unwrap()
    }

    async fn next(&mut self) -> Event {
        timeout(PATIENCE, self.events.recv()).await.expect("no event came").unwrap()
    }

    async fn sees(&self, peer: u8, cause: Cause) {
        until(|| self.mesh.link(&key(peer)) == Err(cause)).await;
    }

    /// Stops without a word to anyone, and waits until the port is free.
    async fn kill(mut self) {
        let (address, runtime) = (self.mesh.listening_on(), self.runtime.take());
        tokio::task::spawn_blocking(|| drop(runtime)).await.unwrap();
        drop(self);
        until(|| address.is_none_or(|address| UdpSocket::bind(address).is_ok())).await;
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

fn key(seed: u8) -> PublicKey {
    SecretKey::from_seed(&[seed; 32]).public()
}

fn caller(seed: u8) -> Peer {
    Peer { key: key(seed), address: None }
}

fn at(seed: u8, address: impl ToString) -> Peer {
    Peer { key: key(seed), address: Some(address.to_string()) }
}

async fn until(condition: impl Fn() -> bool) {
    let wait = async {
        while !condition() {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(PATIENCE, wait).await.expect("the condition never held");
}

/// Each side's next event is `Up`, and then a frame goes each way.
async fn link_up((a, one): (u8, &mut Node), (b, other): (u8, &mut Node)) {
    assert_eq!((one.next().await, other.next().await), (Event::Up(key(b)), Event::Up(key(a))));
    one.mesh.send(&key(b), vec![a]);
    other.mesh.send(&key(a), vec![b]);
    assert_eq!(one.next().await, Event::Frame(key(b), vec![b].into()));
    assert_eq!(other.next().await, Event::Frame(key(a), vec![a].into()));
}

/// `a` dials `b`, and they are linked.
async fn pair(a: u8, b: u8) -> (Node, Node) {
    let mut answering = Node::listening(b, &[a]);
    let mut dialling = Node::start(a, None, vec![at(b, answering.address())]);
    link_up((a, &mut dialling), (b, &mut answering)).await;
    (dialling, answering)
}

#[tokio::test]
async fn frames_of_every_size_arrive_in_order_whichever_side_dials() {
    for (a, b) in [(1, 2), (2, 1)] {
        let (dialling, mut answering) = pair(a, b).await;
        let sizes = [0, 1, 1200, MAX_MESSAGE, 3, 70_000];
        sizes.iter().for_each(|&size| dialling.mesh.send(&key(b), vec![size as u8; size]));
        for size in sizes {
            assert_eq!(answering.next().await, Event::Frame(key(a), vec![size as u8; size].into()));
        }
    }
}

#[tokio::test]
async fn names_and_ipv6_are_dialled() {
    let mut named = Node::listening(2, &[1]);
    let mut one = Node::start(1, None, vec![at(2, format!("localhost:{}", named.address().port()))]);
    link_up((1, &mut one), (2, &mut named)).await;
    if UdpSocket::bind("[::1]:0").is_err() {
        return eprintln!("IPv6 is off here");
    }
    let mut both = Node::start(3, Some(":0"), vec![caller(4), caller(5)]);
    for (seed, ip) in [(4, "[::1]"), (5, "127.0.0.1")] {
        let mut node = Node::start(seed, None, vec![at(3, format!("{ip}:{}", both.address().port()))]);
        link_up((seed, &mut node), (3, &mut both)).await;
        node.mesh.shutdown().await;
        assert_eq!(both.next().await, Event::Down(key(seed)));
    }
}

#[tokio::test]
async fn simultaneous_dials_settle_on_one_link() {
    let seeds: Vec<u8> = (1..=8).collect();
    let mut nodes: Vec<Node> = seeds.iter().map(|&seed| Node::listening(seed, &seeds)).collect();
    let peers: Vec<Peer> = seeds.iter().zip(&nodes).map(|(&seed, node)| at(seed, node.address())).collect();
    nodes.iter().for_each(|node| node.mesh.set_peers(peers.clone()));
    for node in &mut nodes {
        for _ in 1..seeds.len() {
            assert!(matches!(node.next().await, Event::Up(_)));
        }
    }
    for round in 0..20 {
        nodes.iter().for_each(|node| peers.iter().for_each(|peer| node.mesh.send(&peer.key, vec![round])));
        for node in &mut nodes {
            for _ in 1..seeds.len() {
                assert!(matches!(node.next().await, Event::Frame(_, frame) if *frame == [round]));
            }
        }
    }
}

#[tokio::test]
async fn more_callers_than_may_shake_hands_at_once_are_all_linked() {
    let seeds: Vec<u8> = (2..100).collect();
    let mut hub = Node::listening(1, &seeds);
    let call =
        |&seed| Mesh::start(&SecretKey::from_seed(&[seed; 32]), None, vec![at(1, hub.address())]).unwrap();
    let _callers: Vec<_> = seeds.iter().map(call).collect();
    while !seeds.iter().all(|&seed| hub.mesh.link(&key(seed)).is_ok()) {
        assert!(!matches!(hub.next().await, Event::Frame(..)));
    }
}

#[tokio::test]
async fn a_killed_dialler_replaces_its_stale_link() {
    for (a, b) in [(1, 2), (2, 1)] {
        let (dialling, mut answering) = pair(a, b).await;
        dialling.kill().await;
        let mut dialling = Node::start(a, None, vec![at(b, answering.address())]);
        until(|| dialling.mesh.link(&key(b)).is_ok()).await;
        // The daemon has not seen the new `Up`, so this must not overtake what it sends again.
        answering.mesh.send(&key(a), b"early".to_vec());
        assert_eq!(answering.next().await, Event::Down(key(a)));
        link_up((a, &mut dialling), (b, &mut answering)).await;
    }
}

#[tokio::test]
async fn a_killed_listener_resets_the_stale_link_instead_of_letting_it_time_out() {
    let (mut dialling, answering) = pair(1, 2).await;
    let address = answering.address();
    // Without an address to dial, the cause stays to be read.
    dialling.mesh.set_peers(vec![caller(2)]);
    answering.kill().await;
    let mut answering = Node::start(2, Some(&address.to_string()), vec![caller(1)]);
    assert_eq!(dialling.next().await, Event::Down(key(2)));
    assert_eq!(dialling.mesh.link(&key(2)), Err(Cause::Restarted));
    dialling.mesh.set_peers(vec![at(2, address)]);
    link_up((1, &mut dialling), (2, &mut answering)).await;
}

#[tokio::test]
async fn a_dead_peer_is_noticed_and_dialled_until_it_is_back() {
    let (mut dialling, answering) = pair(1, 2).await;
    let address = answering.address().to_string();
    answering.kill().await;
    let placeholder = UdpSocket::bind(&address).unwrap();
    assert_eq!(dialling.next().await, Event::Down(key(2)));
    assert_eq!(dialling.mesh.link(&key(2)), Err(Cause::TimedOut));
    dialling.mesh.send(&key(2), b"dropped".to_vec());
    drop(placeholder);
    let mut answering = Node::start(2, Some(&address), vec![caller(1)]);
    link_up((1, &mut dialling), (2, &mut answering)).await;
}

#[tokio::test]
async fn every_missing_link_has_its_cause_and_a_stranger_gets_nothing() {
    let mut other = Node::listening(2, &[9]);
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let (there, silence) = (other.address(), silent.local_addr().unwrap());
    let peers = vec![at(2, there), at(3, there), caller(4), at(5, "no port"), at(6, silence)];
    let mut node = Node::start(1, None, peers);
    node.sees(2, Cause::UnknownToPeer).await;
    node.sees(3, Cause::WrongKey).await;
    node.sees(4, Cause::NoAddress).await;
    node.sees(5, Cause::CannotResolve).await;
    node.sees(6, Cause::TimedOut).await;
    node.sees(7, Cause::Stranger).await;
    assert_eq!((node.events.try_recv(), other.events.try_recv()), (None, None));
}

#[tokio::test]
async fn a_removed_peer_is_shut_out_until_it_is_added_again() {
    let (mut dialling, mut answering) = pair(1, 2).await;
    // So much cannot leave the sender before some of it is in the receiver's queue.
    (0..4).for_each(|_| dialling.mesh.send(&key(2), vec![0; 1 << 20]));
    until(|| dialling.mesh.queued(&key(2)) == 0).await;
    answering.mesh.set_peers(vec![]);
    assert_eq!(answering.next().await, Event::Down(key(1)));
    assert_eq!(dialling.next().await, Event::Down(key(2)));
    dialling.sees(2, Cause::UnknownToPeer).await;
    answering.mesh.set_peers(vec![caller(1)]);
    link_up((1, &mut dialling), (2, &mut answering)).await;
}

#[tokio::test]
async fn a_peer_that_shuts_down_says_so() {
    let (dialling, answering) = pair(1, 2).await;
    dialling.mesh.shutdown().await;
    answering.sees(1, Cause::ShutDown).await;
}

#[tokio::test]
async fn a_full_queue_holds_back_its_peer_alone_and_loses_nothing() {
    let (flooder, mut slow) = pair(1, 2).await;
    slow.mesh.set_peers(vec![caller(1), caller(3)]);
    (0..200).for_each(|number| flooder.mesh.send(&key(2), vec![number; 100_000]));
    until(|| flooder.mesh.queued(&key(2)) < 16_000_000).await;
    let _other = Node::start(3, None, vec![at(2, slow.address())]);
    until(|| slow.mesh.link(&key(3)).is_ok()).await;
    assert!(flooder.mesh.queued(&key(2)) > 10_000_000);
    let mut expected = 0..200;
    while !expected.is_empty() {
        match slow.next().await {
            Event::Frame(_, frame) => assert_eq!(Some(frame[0]), expected.next()),
            event => assert_eq!(event, Event::Up(key(3))),
        }
    }
}

#[tokio::test]
async fn what_cannot_be_queued_tears_the_link_on_both_sides() {
    for (size, count) in [(MAX_MESSAGE + 1, 1), (MAX_MESSAGE, MAX_QUEUED / MAX_MESSAGE + 4)] {
        let (mut sender, mut receiver) = pair(1, 2).await;
        let frame = privo_net::Frame::from(vec![0; size]);
        (0..count).for_each(|_| sender.mesh.send(&key(2), frame.clone()));
        assert_eq!(sender.next().await, Event::Down(key(2)));
        while receiver.next().await != Event::Down(key(1)) {}
        link_up((1, &mut sender), (2, &mut receiver)).await;
    }
}

#[tokio::test]
async fn a_link_that_loses_packets_loses_no_frames() {
    let mut answering = Node::listening(2, &[1]);
    let relay = tokio::net::UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let (front, back) = (relay.local_addr().unwrap(), answering.address());
    let lossy = Arc::new(AtomicBool::new(false));
    let losing = lossy.clone();
    tokio::spawn(async move {
        let (mut packet, mut dialler) = ([0; 2048], back);
        for number in 0.. {
            let (length, from) = relay.recv_from(&mut packet).await.unwrap();
            let to = if from == back { dialler } else { back };
            dialler = if from == back { dialler } else { from };
            if number % 5 != 0 || !losing.load(Ordering::Relaxed) {
                relay.send_to(&packet[..length], to).await.unwrap();
            }
        }
    });
    let mut dialling = Node::start(1, None, vec![at(2, front)]);
    link_up((1, &mut dialling), (2, &mut answering)).await;
    lossy.store(true, Ordering::Relaxed);
    (0..100).for_each(|number| dialling.mesh.send(&key(2), vec![number; 1000]));
    for number in 0..100 {
        assert_eq!(answering.next().await, Event::Frame(key(1), vec![number; 1000].into()));
    }
}
