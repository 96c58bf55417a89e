//! What one voter hears while four correct ones make their coin key and hold each kind of election.

use std::sync::LazyLock;
use std::time::Duration;

use privo_core::PublicKey;
use privo_core::charter::{Charter, Lineage};
use privo_core::codec::Format;
use privo_core::local::voter::Vote;
use privo_core::protocol::{Event, Now, Output, Voter};
use privo_core::relay::{ToHost, ToVoter};
use privo_core::request::{Action, Request, Stdin, Withdrawal};
use privo_core::verdict::Verdict;
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use crate::cast::{self, HOST, VOTERS};
use crate::memory::{Contents, Memory};

/// The voter under test.
pub(super) const SUBJECT: usize = 0;
/// The voter whose frames are forged. It is heard first in each round, so what it says matters.
pub(super) const LIAR: usize = VOTERS - 1;
pub(super) const NOW: Now = Now { monotonic: Duration::ZERO, unix: cast::TIME };

const RULES: &str =
    "[[rule]]\nusers = ['open']\ntally = 'open'\n[[rule]]\nusers = ['*']\n[governance]\nusers = ['*']";

pub(super) static PLAY: LazyLock<Play> = LazyLock::new(Play::record);

pub(super) struct Play {
    pub(super) charter: Charter,
    /// The voters', and then the host's.
    pub(super) keys: Vec<PublicKey>,
    /// The key generation, and then one election each.
    pub(super) scenes: Vec<Scene>,
    /// The only charter that the voters ever certify.
    pub(super) successor: Charter,
    /// All that the host heard.
    pub(super) to_host: Vec<Vec<u8>>,
}

pub(super) struct Scene {
    /// The subject's store once it has dealt all that it deals, so that the frames fit any replay.
    pub(super) store: Contents,
    /// Each with its sender, in the rounds between two flushes.
    pub(super) rounds: Vec<Vec<(usize, Vec<u8>)>>,
    pub(super) request: Option<Request>,
    pub(super) verdict: Option<Verdict>,
}

struct Mesh {
    keys: Vec<PublicKey>,
    voters: Vec<Voter>,
    store: Memory,
    /// Sender, recipient and frame.
    in_flight: Vec<(usize, usize, Vec<u8>)>,
    verdict: Option<Verdict>,
    to_host: Vec<Vec<u8>>,
}

/// The voter at `place`, started on `store` and linked to everyone.
pub(super) fn start(place: usize, charter: &Charter, keys: &[PublicKey], store: Memory) -> Voter {
    let rng = Box::new(ChaCha8Rng::seed_from_u64(place as u64));
    let mut voter = Voter::open(cast::key(place), Lineage::new(charter.clone()), Box::new(store), rng, NOW)
        .expect("the voter starts on its own store");
    keys.iter().filter(|&key| *key != keys[place]).for_each(|key| voter.link_up(*key, NOW).unwrap());
    voter
}

pub(super) fn flush(voter: &mut Voter, now: Now) -> Output {
    voter.flush(now, |_| false).expect("the store reads back what the voter wrote")
}

pub(super) fn ask(request: Request, withdrawn: bool) -> Vec<u8> {
    let key = cast::key(HOST);
    let withdrawal = withdrawn.then(|| Withdrawal::new(request.id(), &key));
    ToVoter::Ask { request: Box::new(request.sign(&key)), withdrawal }.encode()
}

impl Play {
    fn record() -> Self {
        let charter = cast::charter(VOTERS, RULES);
        let successor = cast::charter(VOTERS, "").after(&charter);
        let mut mesh = Mesh::new(&charter);
        let mut scenes = vec![mesh.settle(None)];

        let request = |user, reason, action| cast::request(&charter, user, reason, action);
        let run = |user, reason| request(user, reason, cast::run(Stdin::Empty));
        let first = run("open", "open tally");
        scenes.push(mesh.elect(first.clone(), false));
        let audit = cast::audit(&first, scenes[1].verdict.as_ref().expect("a verdict"));
        for (request, withdrawn) in [
            (run("sealed", "sealed tally"), false),
            (Request { emergency: true, ..run("open", "emergency") }, false),
            (run("open", "withdrawn"), true),
            (request("open", "audit", audit), false),
            (request("open", "amendment", Action::Amend(Box::new(successor.clone()))), false),
        ] {
            scenes.push(mesh.elect(request, withdrawn));
        }
        assert_eq!(mesh.voters[SUBJECT].lineage().current(), &successor);
        Self { charter, keys: mesh.keys, scenes, successor, to_host: mesh.to_host }
    }
}

impl Mesh {
    fn new(charter: &Charter) -> Self {
        let keys: Vec<_> = (0..=HOST).map(|place| cast::key(place).public()).collect();
        let store = Memory::default();
        let store_of = |place| if place == SUBJECT { store.clone() } else { Memory::default() };
        let voters = (0..VOTERS).map(|place| start(place, charter, &keys, store_of(place))).collect();
        let mut mesh =
            Self { keys, voters, store, in_flight: Vec::new(), verdict: None, to_host: Vec::new() };
        mesh.flush();
        mesh
    }

    fn elect(&mut self, request: Request, withdrawn: bool) -> Scene {
        let frame = ask(request.clone(), withdrawn);
        for voter in &mut self.voters {
            voter.receive(self.keys[HOST], &frame, NOW).unwrap();
            let cast = voter.cast(request.id(), Vote::Yes, true, NOW).unwrap();
            assert_eq!(cast.is_err(), withdrawn);
        }
        self.flush();
        let scene = self.settle(Some(request));
        assert!(scene.verdict.is_some(), "correct voters reached no verdict");
        scene
    }

    fn settle(&mut self, request: Option<Request>) -> Scene {
        let store = self.store.0.borrow().clone();
        let mut rounds = Vec::new();
        while !self.in_flight.is_empty() {
            let mut round = Vec::new();
            for (from, to, frame) in std::mem::take(&mut self.in_flight) {
                self.voters[to].receive(self.keys[from], &frame, NOW).unwrap();
                round.extend((to == SUBJECT).then_some((from, frame)));
            }
            rounds.push(round);
            self.flush();
        }
        Scene { store, rounds, request, verdict: self.verdict.take() }
    }

    fn flush(&mut self) {
        for (from, voter) in self.voters.iter_mut().enumerate().rev() {
            let mut output = flush(voter, NOW);
            for (key, frame) in output.take_frames() {
                match self.keys.iter().position(|known| *known == key).expect("a member") {
                    HOST if from == SUBJECT => self.to_host.push(frame),
                    HOST => assert!(ToHost::decode(&frame).is_ok()),
                    to => self.in_flight.push((from, to, frame)),
                }
            }
            for event in output.events {
                match event {
                    Event::Verdict(verdict) => self.verdict = Some(verdict),
                    Event::Fault(..) | Event::Unreadable(..) => panic!("among correct voters: {event:?}"),
                    _ => {}
                }
            }
        }
    }
}
