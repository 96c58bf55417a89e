//! The messages on links, as a real voter takes them.
//!
//! An input is three bytes and a frame. The bytes choose a recorded [scene](scenes), a round in it,
//! and a [`Forgery`]. The voter hears the scene with that frame put in, and must come through it.

mod scenes;

use std::cell::RefCell;
use std::rc::Rc;

use privo_core::PublicKey;
use privo_core::codec::Format;
use privo_core::protocol::{Event, Output, Voter};
use privo_core::relay::{ToHost, ToVoter};
use privo_core::request::{Bytes, Request, Stdin};

use self::scenes::{LIAR, NOW, PLAY, SUBJECT, Scene, ask, flush};
use crate::allocation;
use crate::cast::{self, HOST};
use crate::memory::{Contents, Memory};
use crate::properties::{BINARY, decode, in_proportion, is_certified};

#[derive(Clone, Copy, PartialEq)]
enum Forgery {
    /// The liar sends the frame in place of its own of that round.
    Instead,
    /// The liar sends the frame, and then its own.
    Before,
    /// The host sends the frame.
    Host,
    /// The frame is a request, which the host signs and sends.
    Signed,
}

const FORGERIES: [Forgery; 4] = [Forgery::Instead, Forgery::Before, Forgery::Host, Forgery::Signed];

thread_local! {
    /// A voter with an election open, kept for as long as it has heard only unreadable frames.
    static UNTOUCHED: RefCell<Option<Subject>> = const { RefCell::new(None) };
}

struct Subject {
    voter: Voter,
    store: Memory,
    /// Who alone may be blamed.
    forger: PublicKey,
    /// A request that the host has signed for this input.
    signed: Option<Request>,
    /// In a replay of the key generation, a frame can show the voter a signature that it has yet to
    /// make. No real liar could, and the voter rightly takes it that its store was lost.
    is_keyless: bool,
}

pub fn check(input: &[u8]) {
    let [scene, round, forgery, frame @ ..] = input else { return };
    let scene = &PLAY.scenes[usize::from(*scene) % PLAY.scenes.len()];
    let round = usize::from(*round) % scene.rounds.len();
    let forgery = FORGERIES[usize::from(*forgery) % FORGERIES.len()];
    let forger = PLAY.keys[if matches!(forgery, Forgery::Host | Forgery::Signed) { HOST } else { LIAR }];

    decode::<ToHost>(frame);
    decode::<ToVoter>(frame);
    let signed = decode::<Request>(frame).filter(|_| forgery == Forgery::Signed);
    let frame = &signed.clone().map_or_else(|| frame.to_vec(), |request| ask(request, false));
    if signed.is_none() && is_unreadable(forger, frame) {
        return;
    }

    let mut subject =
        Subject { signed, is_keyless: scene.request.is_none(), ..Subject::start(&scene.store, forger) };
    for (index, frames) in scene.rounds.iter().enumerate() {
        if index == round {
            subject.voter.receive(forger, frame, NOW).expect("a frame cannot fail the store");
        }
        let is_replaced = |from| index == round && from == LIAR && forgery == Forgery::Instead;
        for (from, frame) in frames.iter().filter(|(from, _)| !is_replaced(*from)) {
            subject.voter.receive(PLAY.keys[*from], frame, NOW).expect("a frame cannot fail the store");
        }
        subject.flush();
    }
    subject.assert_finished(scene);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    let mut add = |scene: usize, round: usize, forgery: Forgery, frame: &[u8]| {
        seeds.push([&[scene as u8, round as u8, forgery as u8], frame].concat());
    };
    for (index, scene) in PLAY.scenes.iter().enumerate() {
        for (round, frames) in scene.rounds.iter().enumerate() {
            let of_liar = frames.iter().filter(|(from, _)| *from == LIAR);
            for (_, frame) in of_liar {
                add(index, round, Forgery::Instead, frame);
                // Signatures and verdicts are looked at only by a voter that has no verdict yet.
                if round + 2 >= scene.rounds.len() {
                    add(index, 0, Forgery::Before, frame);
                }
            }
        }
        let Some(request) = &scene.request else { continue };
        add(1, 0, Forgery::Signed, &request.encode());
        add(index, 0, Forgery::Host, &ask(request.clone(), true));
        add(index, 0, Forgery::Host, &ToVoter::Recorded(request.id()).encode());
        add(index, 0, Forgery::Host, &ToVoter::Holds(request.charter).encode());
        // Correct voters had no need of the messages that are only an id, so try every variant.
        for variant in 0..16 {
            let frame = [&[1, 1, variant][..], &request.id().0].concat();
            if !is_unreadable(PLAY.keys[LIAR], &frame) {
                add(index, usize::from(variant), Forgery::Before, &frame);
            }
        }
    }
    PLAY.to_host.iter().for_each(|frame| add(1, 0, Forgery::Host, frame));
    seeds
}

/// The most memory that a voter takes to answer one frame, in which the liar says the same thing
/// `times` times about an open request with `size` bytes of input. `variant` chooses the message.
pub fn cost_of_repeating(variant: u8, times: u8, size: usize) -> usize {
    let action = cast::run(Stdin::Reviewed(Bytes(vec![b'a'; size])));
    let request = cast::request(&PLAY.charter, "open", "large", action);
    let message = [&[variant][..], &request.id().0].concat();
    let frame = [vec![1, times], message.repeat(times.into())].concat();

    let mut voter = Subject::start(&PLAY.scenes[1].store, PLAY.keys[LIAR]).voter;
    voter.receive(PLAY.keys[HOST], &ask(request, false), NOW).expect("the store holds");
    assert!(flush(&mut voter, NOW).events.iter().any(|event| matches!(event, Event::Opened(_))));
    let answer = || {
        voter.receive(PLAY.keys[LIAR], &frame, NOW).expect("the store holds");
        flush(&mut voter, NOW)
    };
    allocation::peak(answer).1
}

/// Also checks what hearing the frame costs, and that an unreadable one has no other effect.
fn is_unreadable(forger: PublicKey, frame: &[u8]) -> bool {
    let mut subject = UNTOUCHED.take().unwrap_or_else(|| Subject::start(&PLAY.scenes[1].store, forger));
    in_proportion(frame, BINARY, || subject.voter.receive(forger, frame, NOW)).expect("the store holds");
    let has_written = subject.store.0.borrow().uncommitted;
    let mut output = flush(&mut subject.voter, NOW);
    if !output.events.iter().any(|event| matches!(event, Event::Unreadable(..))) {
        return false;
    }
    assert!(matches!(output.events[..], [Event::Unreadable(peer, _)] if peer == forger));
    assert!(!has_written && output.take_frames().next().is_none(), "an unreadable frame had an effect");
    UNTOUCHED.set(Some(subject));
    true
}

impl Subject {
    fn start(contents: &Contents, forger: PublicKey) -> Self {
        let store = Memory(Rc::new(RefCell::new(contents.clone())));
        let voter = scenes::start(SUBJECT, &PLAY.charter, &PLAY.keys, store.clone());
        let mut subject = Self { voter, store, forger, signed: None, is_keyless: false };
        subject.flush();
        subject
    }

    fn flush(&mut self) {
        let mut output: Output = flush(&mut self.voter, NOW);
        assert!(!self.store.0.borrow().uncommitted, "the voter spoke before it had committed");
        output.events.iter().for_each(|event| self.assert_allowed(event));
        for (_, frame) in output.take_frames().filter(|(peer, _)| *peer == PLAY.keys[HOST]) {
            assert!(ToHost::decode(&frame).is_ok(), "the host cannot read its voter");
        }
    }

    fn assert_allowed(&self, event: &Event) {
        let scenes = || PLAY.scenes.iter();
        match event {
            Event::Fault(peer, _) | Event::Unreadable(peer, _) => {
                assert_eq!(*peer, self.forger, "a correct voter is blamed: {event:?}");
            }
            Event::Opened(id) => {
                let mut signed = scenes().flat_map(|scene| &scene.request).chain(&self.signed);
                assert!(signed.any(|request| request.id() == *id), "nobody signed this request");
            }
            Event::Verdict(verdict) => {
                let mut given = scenes().flat_map(|scene| &scene.verdict);
                assert!(given.any(|given| given.statement == verdict.statement), "a forged {verdict:?}");
                assert!(is_certified(&verdict.certificate, &verdict.statement.digest(), &PLAY.charter));
            }
            Event::Disclosure(disclosure) => {
                assert!(is_certified(&disclosure.certificate, &disclosure.opened.digest(), &PLAY.charter));
            }
            Event::Amended(amendment) => assert_eq!(amendment.charter, PLAY.successor),
            Event::StateLost => assert!(self.is_keyless, "one member made the voter give up its state"),
            _ => {}
        }
    }

    /// One forger cannot keep the verdict from a voter, nor leave it a store that it cannot open.
    fn assert_finished(self, scene: &Scene) {
        let again = scenes::start(SUBJECT, &PLAY.charter, &PLAY.keys, self.store);
        assert_eq!(again.lineage(), self.voter.lineage());
        if let Some(verdict) = scene.verdict.as_ref().filter(|_| again.lineage().amendments().is_empty()) {
            let past = again.past(&verdict.statement.request).expect("the store holds");
            assert_eq!(past.map(|past| past.verdict.statement).as_ref(), Some(&verdict.statement));
        }
    }
}
