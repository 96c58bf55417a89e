//! Voters, one host, and the network between them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::checks::slot;
use super::memory::Memory;
use super::setup;
use crate::charter::{Charter, Lineage};
use crate::codec::Format;
use crate::local::Status;
use crate::local::voter::{NotCast, Vote};
use crate::protocol::message::{Frame, Message};
use crate::protocol::{Event, Fault, Now, Shelf, Store, Voter, election};
use crate::relay::{ToHost, ToVoter};
use crate::request::{Request, Withdrawal};
use crate::verdict::{Statement, Verdict};
use crate::{Digest, PublicKey, VoterId, VoterSet};

const EPOCH: u64 = 1_800_000_000;

/// Sees each message from one voter to another, and may change it. `None` drops it; otherwise it
/// gives an extra delay.
type Meddler = Box<dyn FnMut(usize, usize, &mut Message) -> Option<Duration>>;

pub(super) struct World {
    pub(super) seed: u64,
    /// The host's. Nodes are numbered by name, so after a removal a node's number is not its place.
    pub(super) charter: Charter,
    pub(super) lineage: Lineage,
    pub(super) nodes: Vec<Node>,
    pub(super) time: Duration,
    pub(super) rng: ChaCha8Rng,
    /// The longest ordinary delay of a message, in milliseconds.
    pub(super) jitter: u64,
    /// How likely a flush is to find its links congested.
    pub(super) congestion: f64,
    /// Those whose conduct and results are not checked.
    pub(super) faulty: VoterSet,
    /// Nodes that were away from before they journaled a request until after its verdict.
    pub(super) missed: BTreeSet<(usize, Digest)>,
    /// All that the host has received, with the time.
    pub(super) host_heard: Vec<(Duration, ToHost)>,
    pub(super) host_is_up: bool,
    /// Every ballot that a daemon took.
    pub(super) casts: Vec<Cast>,
    /// A hash of what each voter has said to each other in each slot of the protocol.
    said: BTreeMap<(usize, usize, Vec<u8>), Digest>,
    /// What correct voters have signed for the host, by request.
    signed: BTreeMap<Digest, Statement>,
    meddler: Meddler,
    /// Pairs of nodes, in both orders.
    links: BTreeSet<(usize, usize)>,
    severed: BTreeSet<(usize, usize)>,
    pub(super) asked: Vec<(Request, Option<Withdrawal>)>,
    queue: BTreeMap<(Duration, u64), Happening>,
    scheduled: u64,
}

pub(super) struct Node {
    pub(super) voter: Option<Voter>,
    pub(super) store: Memory,
    pub(super) events: Vec<Event>,
    /// Whose key it runs under.
    name: usize,
    pub(super) key: PublicKey,
    starts: u64,
    timer: Option<Duration>,
}

pub(super) struct Cast {
    pub(super) voter: VoterId,
    pub(super) id: Digest,
    pub(super) yes: bool,
}

enum Happening {
    /// From a voter, or from the host.
    Frame {
        from: Option<usize>,
        to: usize,
        bytes: Vec<u8>,
    },
    Cast {
        voter: usize,
        id: Digest,
        yes: bool,
    },
}

impl Node {
    pub(super) fn new(number: usize) -> Self {
        let key = setup::key(&setup::name(number)).public();
        Self {
            voter: None,
            store: Memory::default(),
            events: Vec::new(),
            name: number,
            key,
            starts: 0,
            timer: None,
        }
    }
}

impl World {
    /// With every voter started and the coin's key generated.
    pub(super) fn new(charter: Charter, seed: u64) -> Self {
        let mut world = Self::stopped(charter, seed);
        (0..world.nodes.len()).for_each(|voter| world.start(voter));
        world.run(Duration::from_secs(1));
        world
    }

    pub(super) fn stopped(charter: Charter, seed: u64) -> Self {
        Self {
            seed,
            nodes: (0..charter.voters.len()).map(Node::new).collect(),
            lineage: Lineage::new(charter.clone()),
            links: BTreeSet::new(),
            severed: BTreeSet::new(),
            charter,
            time: Duration::ZERO,
            rng: ChaCha8Rng::seed_from_u64(seed),
            jitter: 8,
            congestion: 0.0,
            said: BTreeMap::new(),
            signed: BTreeMap::new(),
            faulty: VoterSet::default(),
            missed: BTreeSet::new(),
            host_heard: Vec::new(),
            host_is_up: true,
            meddler: Box::new(|_, _, _| Some(Duration::ZERO)),
            asked: Vec::new(),
            casts: Vec::new(),
            queue: BTreeMap::new(),
            scheduled: 0,
        }
    }

    pub(super) fn now(&self) -> Now {
        Now { monotonic: self.time, unix: EPOCH + self.time.as_secs() }
    }

    pub(super) fn voter(&mut self, voter: usize) -> &mut Voter {
        self.nodes[voter].voter.as_mut().expect("the voter is running")
    }

    pub(super) fn meddle(
        &mut self,
        meddler: impl FnMut(usize, usize, &mut Message) -> Option<Duration> + 'static,
    ) {
        self.meddler = Box::new(meddler);
    }

    /// Makes `liars` faulty, and lets `lie` rewrite or drop what they say in elections.
    pub(super) fn corrupt(
        &mut self,
        liars: VoterSet,
        mut lie: impl FnMut(usize, usize, &mut election::Message) -> Option<Duration> + 'static,
    ) {
        self.faulty = liars;
        self.meddle(move |from, to, message| match message {
            Message::Election(_, message) if liars.contains(VoterId::new(from)) => lie(from, to, message),
            _ => Some(Duration::ZERO),
        });
    }

    /// Adds a node with a copy of `voter`'s key and store. Each other node must be cut from one of the two.
    pub(super) fn add_twin(&mut self, voter: usize) -> usize {
        let twin = Node::new(voter);
        twin.store.0.replace(self.nodes[voter].store.0.borrow().clone());
        self.nodes.push(twin);
        self.cut(voter, self.nodes.len() - 1);
        self.nodes.len() - 1
    }

    /// Starts a voter on its store, and links it to all that run.
    pub(super) fn start(&mut self, voter: usize) {
        let now = self.now();
        let node = &mut self.nodes[voter];
        node.starts += 1;
        let rng = ChaCha8Rng::from_seed(Digest::of("voter", &(self.seed, voter, node.starts)).0);
        let key = setup::key(&setup::name(node.name));
        let founding = Lineage::new(self.lineage.founding().clone());
        node.voter =
            Some(Voter::open(key, founding, Box::new(node.store.clone()), Box::new(rng), now).unwrap());
        self.link_host(voter);
    }

    /// Loses the voter's memory, and every message under way to or from it.
    pub(super) fn crash(&mut self, voter: usize) {
        (self.nodes[voter].voter, self.nodes[voter].timer) = (None, None);
        self.relink(voter);
        self.queue.retain(|_, happening| !matches!(*happening, Happening::Frame { to, .. } if to == voter));
    }

    pub(super) fn cut(&mut self, a: usize, b: usize) {
        self.severed.extend([(a, b), (b, a)]);
        self.relink(a);
    }

    pub(super) fn link(&mut self, a: usize, b: usize) {
        self.severed.retain(|&pair| pair != (a, b) && pair != (b, a));
        self.relink(a);
    }

    /// As the mesh does: two running voters are linked while each names the other as a peer.
    fn relink(&mut self, a: usize) {
        for b in (0..self.nodes.len()).filter(|&b| b != a) {
            let knows = |at: usize, peer: usize| {
                self.nodes[at]
                    .voter
                    .as_ref()
                    .is_some_and(|voter| voter.peers().contains_key(&self.nodes[peer].key))
            };
            let is_due = knows(a, b) && knows(b, a) && !self.severed.contains(&(a, b));
            if is_due == self.links.contains(&(a, b)) {
                continue;
            }
            for (at, peer) in [(a, b), (b, a)] {
                let (key, now) = (self.nodes[peer].key, self.now());
                if is_due {
                    self.links.insert((at, peer));
                    self.voter(at).link_up(key, now).unwrap();
                } else {
                    self.links.remove(&(at, peer));
                    self.nodes[at].voter.iter_mut().for_each(|voter| voter.link_down(key));
                    self.queue.retain(|_, happening| !matches!(*happening, Happening::Frame { from, to, .. } if from == Some(peer) && to == at));
                }
                self.nodes[at].timer = self.nodes[at].voter.as_ref().map(|_| self.time);
            }
        }
    }

    pub(super) fn link_host(&mut self, voter: usize) {
        if self.host_is_up {
            let (host, now) = (self.charter.hosts[0].key, self.now());
            self.voter(voter).link_up(host, now).unwrap();
            self.send_as_host(voter, &ToVoter::Holds(self.charter.fingerprint()));
            let open = self.asked.iter().filter(|(request, _)| self.verdict(request.id()).is_none());
            for (request, withdrawal) in open.cloned().collect::<Vec<_>>() {
                self.ask_one(voter, &request, withdrawal);
            }
        }
        self.flush(voter);
    }

    pub(super) fn request(&mut self) -> Request {
        self.scheduled += 1;
        setup::request(&self.charter, self.now().unix, self.scheduled)
    }

    /// The host asks every voter, and asks again on each new link.
    pub(super) fn ask(&mut self, request: Request) -> Digest {
        self.running().into_iter().for_each(|voter| self.ask_one(voter, &request, None));
        let id = request.id();
        self.asked.push((request, None));
        id
    }

    /// The host asks one voter, and only on a new link any other.
    pub(super) fn ask_only(&mut self, voter: usize, request: Request) {
        self.ask_one(voter, &request, None);
        self.asked.push((request, None));
    }

    pub(super) fn ask_plainly(&mut self, emergency: bool) -> Digest {
        let request = Request { emergency, ..self.request() };
        self.ask(request)
    }

    pub(super) fn ask_one(&mut self, voter: usize, request: &Request, withdrawal: Option<Withdrawal>) {
        self.send_as_host(
            voter,
            &ToVoter::Ask { request: Box::new(request.clone().sign(&setup::key("host"))), withdrawal },
        );
    }

    pub(super) fn send_as_host(&mut self, to: usize, message: &ToVoter) {
        self.send(None, to, message.encode(), Duration::ZERO);
    }

    pub(super) fn send_as_voter(&mut self, from: usize, to: usize, message: Message) {
        self.send(Some(from), to, Frame(vec![message]).encode(), Duration::ZERO);
    }

    pub(super) fn withdraw(&mut self, id: Digest) {
        let withdrawal = Some(Withdrawal::new(id, &setup::key("host")));
        let at = self.asked.iter().position(|(request, _)| request.id() == id).unwrap();
        self.asked[at].1 = withdrawal;
        let request = self.asked[at].0.clone();
        self.running().into_iter().for_each(|voter| self.ask_one(voter, &request, withdrawal));
    }

    /// The owner votes `after` from now, if the daemon then runs and takes the ballot.
    pub(super) fn cast_after(&mut self, after: Duration, voter: usize, id: Digest, yes: bool) {
        self.schedule(after, Happening::Cast { voter, id, yes });
    }

    /// All of `voters` vote in about a second.
    pub(super) fn cast_all(&mut self, id: Digest, voters: VoterSet, yes: VoterSet) {
        for voter in voters.iter() {
            let after = Duration::from_millis(1000 + self.rng.random_range(0..=self.jitter));
            self.cast_after(after, voter.index(), id, yes.contains(voter));
        }
    }

    pub(super) fn cast(&mut self, voter: usize, id: Digest, yes: bool, warned: bool) -> Result<(), NotCast> {
        let now = self.now();
        let result = self.voter(voter).cast(id, if yes { Vote::Yes } else { Vote::No }, warned, now).unwrap();
        self.casts.extend(result.map(|()| Cast { voter: VoterId::new(voter), id, yes }));
        self.flush(voter);
        result
    }

    pub(super) fn run(&mut self, duration: Duration) {
        let end = self.time + duration;
        while self.step(end) {}
        self.time = end;
    }

    pub(super) fn verdict(&self, id: Digest) -> Option<(Duration, &Verdict)> {
        self.host_heard.iter().find_map(|(time, heard)| match heard {
            ToHost::Verdict(verdict) if verdict.statement.request == id => Some((*time, verdict)),
            _ => None,
        })
    }

    pub(super) fn blamed_by(&self, voter: usize) -> Vec<(VoterId, Fault)> {
        let fault = |event: &Event| match event {
            Event::Fault(culprit, fault) => {
                Some((VoterId::new(self.nodes.iter().position(|node| node.key == *culprit)?), *fault))
            }
            _ => None,
        };
        self.nodes[voter].events.iter().filter_map(fault).collect()
    }

    pub(super) fn status(&mut self, voter: usize) -> Status {
        let now = self.now();
        self.voter(voter).status(now, |_| "down".into())
    }

    pub(super) fn inbox(&mut self, voter: usize) -> Vec<Digest> {
        let now = self.now();
        self.voter(voter).pending(now).iter().map(|pending| pending.request.id()).collect()
    }

    pub(super) fn has(&self, voter: usize, shelf: Shelf, id: Digest) -> bool {
        self.nodes[voter].store.get(shelf, &id).unwrap().is_some()
    }

    pub(super) fn everyone(&self) -> VoterSet {
        setup::set(
            (0..self.nodes.len()).filter(|&node| self.charter.voter_with(&self.nodes[node].key).is_some()),
        )
    }

    pub(super) fn running(&self) -> Vec<usize> {
        (0..self.nodes.len()).filter(|&voter| self.nodes[voter].voter.is_some()).collect()
    }

    pub(super) fn flush(&mut self, from: usize) {
        let now = self.now();
        let congested = self.congestion > 0.0 && self.rng.random_bool(self.congestion);
        let output = self.voter(from).flush(now, |_| congested).unwrap();
        assert!(!self.nodes[from].store.0.borrow().uncommitted, "nothing is sent before it is durable");
        self.nodes[from].timer = output.timer;
        self.nodes[from].events.extend(output.events);
        for (_, message) in output.to_hosts.into_iter().filter(|_| self.host_is_up).collect::<Vec<_>>() {
            if let ToHost::Signed(statement, _) = &message
                && !self.faulty.contains(VoterId::new(from))
            {
                assert_eq!(self.signed.entry(statement.request).or_insert(statement.clone()), statement);
            }
            let reply = match &message {
                ToHost::Record { verdict, .. } => Some(ToVoter::Recorded(verdict.statement.request)),
                ToHost::Health(health) if health.charter != self.charter.fingerprint() => {
                    Some(ToVoter::Holds(self.charter.fingerprint()))
                }
                ToHost::Amendment(amendment) if self.lineage.extend((**amendment).clone()).is_ok() => {
                    self.charter = amendment.charter.clone();
                    Some(ToVoter::Holds(self.charter.fingerprint()))
                }
                _ => None,
            };
            reply.iter().for_each(|reply| self.send_as_host(from, reply));
            self.host_heard.push((self.time, message));
        }
        if output.peers_changed {
            self.relink(from);
        }
        for (key, messages) in output.to_voters {
            let Some(to) = (0..self.nodes.len())
                .find(|&to| self.nodes[to].key == key && self.links.contains(&(from, to)))
            else {
                continue;
            };
            for mut message in messages {
                if let Some(slot) = slot(&message).filter(|_| !self.faulty.contains(VoterId::new(from))) {
                    // After a crash the same product may come with a new proof.
                    let hash = match &message {
                        Message::Election(_, election::Message::ProductShare(_, _, share)) => {
                            Digest::of("said", &share.value)
                        }
                        _ => Digest::of("said", &message),
                    };
                    assert_eq!(
                        *self.said.entry((from, to, slot)).or_insert(hash),
                        hash,
                        "voter {from} contradicts itself"
                    );
                }
                if let Some(delay) = (self.meddler)(from, to, &mut message) {
                    self.send(Some(from), to, Frame(vec![message]).encode(), delay);
                }
            }
        }
    }

    /// Does all that happens at the next moment, unless that is after `end`.
    pub(super) fn step(&mut self, end: Duration) -> bool {
        let timers = self.nodes.iter().filter_map(|node| node.timer);
        let next = timers.chain(self.queue.first_key_value().map(|((time, _), _)| *time)).min();
        let Some(time) = next.filter(|&time| time <= end) else { return false };
        self.time = self.time.max(time);
        let now = self.now();
        let mut stirred = setup::set(
            (0..self.nodes.len()).filter(|&voter| self.nodes[voter].timer.is_some_and(|timer| timer <= time)),
        );
        while let Some(entry) = self.queue.first_entry().filter(|entry| entry.key().0 <= time) {
            match entry.remove() {
                Happening::Frame { from, to, bytes } => {
                    let sender = from.map_or(self.charter.hosts[0].key, |from| self.nodes[from].key);
                    if let Some(voter) = &mut self.nodes[to].voter {
                        voter.receive(sender, &bytes, now).unwrap();
                        stirred.insert(VoterId::new(to));
                    }
                }
                Happening::Cast { voter, id, yes } if self.nodes[voter].voter.is_some() => {
                    let _ = self.cast(voter, id, yes, true);
                }
                Happening::Cast { .. } => {}
            }
        }
        stirred.iter().for_each(|voter| self.flush(voter.index()));
        true
    }

    fn send(&mut self, from: Option<usize>, to: usize, bytes: Vec<u8>, extra: Duration) {
        let delay = Duration::from_millis(self.rng.random_range(1..=self.jitter));
        self.schedule(delay + extra, Happening::Frame { from, to, bytes });
    }

    fn schedule(&mut self, after: Duration, happening: Happening) {
        self.scheduled += 1;
        self.queue.insert((self.time + after, self.scheduled), happening);
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let rule = &self.charter.rules[0];
            eprintln!(
                "seed {}, weights {:?}, {:?} tally, at {:?}",
                self.seed, rule.weights, rule.tally, self.time
            );
        }
    }
}
