//! Version 1 of every format that voters store or send. The files in `fixtures/` must never change.
//!
//! The two ignored tests made them. For a new version, give those new file names and keep these.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::amendments::{propose, with_roster, with_timeout};
use super::audits::{audit_of, hold_audit};
use super::setup::{self, TIMEOUT, equal, set};
use super::world::World;
use crate::Digest;
use crate::charter::{Amendment, Lineage, Tally};
use crate::codec::Format;
use crate::local::voter::{Call, Closed, Exposure, NotCast, Reply, Vote};
use crate::protocol::election::{self, Entry, Holding};
use crate::protocol::message::{Closing, Frame, Message};
use crate::protocol::voter::{Owed, Proposal, Restored};
use crate::protocol::{Shelf, Store, keygen, restore, sharing, succession};
use crate::relay::{ToHost, ToVoter};
use crate::request::{Request, SignedRequest, Withdrawal};
use crate::verdict::{Disclosure, Outcome};

const SECOND: Duration = Duration::from_secs(1);
const SHELVES: [Shelf; 10] = {
    use Shelf::*;
    [CoinKeys, Verdicts, Requests, Shares, Disclosures, Owed, Amendments, Proposals, Successions, Restored]
};

/// The names of a value's variants and fields, in their order. Postcard goes by position, so a
/// value that was reordered still decodes, but not to this.
fn shape<T: Format>(bytes: &[u8]) -> String {
    let value = T::decode(bytes).unwrap();
    assert_eq!(value.encode(), bytes);
    let json = serde_json::to_string(&value).unwrap();
    let mut names = Vec::new();
    for name in json
        .split('"')
        .skip(1)
        .step_by(2)
        .filter(|name| name.chars().all(|c| c.is_ascii_alphabetic() || c == '_'))
    {
        if !name.is_empty() && !names.contains(&name) {
            names.push(name);
        }
    }
    names.join(".")
}

fn shape_of(format: &str, bytes: &[u8]) -> String {
    let shape = match format {
        "frame" => shape::<Frame>,
        "to-host" => shape::<ToHost>,
        "to-voter" => shape::<ToVoter>,
        "call" => shape::<Call>,
        "reply" => shape::<Reply>,
        "lineage" => shape::<Lineage>,
        "journal" => shape::<Entry>,
        "shelf-1" => shape::<keygen::Saved>,
        "shelf-2" => shape::<Closing>,
        "shelf-3" => shape::<SignedRequest>,
        "shelf-4" => shape::<Holding>,
        "shelf-5" => shape::<Disclosure>,
        "shelf-6" => shape::<Owed>,
        "shelf-7" => shape::<Amendment>,
        "shelf-8" => shape::<Proposal>,
        "shelf-9" => shape::<succession::Said>,
        "shelf-10" => shape::<Restored>,
        _ => panic!("no format {format}"),
    };
    shape(bytes)
}

fn fields<const N: usize>(text: &str) -> impl Iterator<Item = [&str; N]> {
    text.lines().map(|line| line.split(' ').collect::<Vec<_>>().try_into().unwrap())
}

#[test]
fn every_sample_of_version_1_means_what_it_meant() {
    let files = [include_str!("fixtures/samples-1.txt"), include_str!("fixtures/samples-1-short.txt")];
    let samples: Vec<_> = files.into_iter().flat_map(fields).collect();
    assert!(samples.len() > 50);
    for [format, shape, bytes] in samples {
        assert_eq!(shape_of(format, &hex::decode(bytes).unwrap()), shape);
    }
}

/// Three voters with these stores.
fn stopped_with(stores: &str) -> World {
    let mut world = World::stopped(equal(3, Tally::Sealed), 2);
    world.time = 60 * SECOND;
    for [voter, format, id, bytes] in fields(stores) {
        let store = &mut world.nodes[voter.parse::<usize>().unwrap()].store;
        let (id, bytes) = (Digest::from_hex(id).unwrap(), hex::decode(bytes).unwrap());
        match SHELVES.into_iter().find(|&shelf| format == format!("shelf-{}", shelf as u8)) {
            Some(shelf) => store.put(shelf, &id, &bytes, None).unwrap(),
            None => store.append(&id, &bytes).unwrap(),
        }
    }
    world
}

#[test]
fn voters_stopped_on_the_short_way_finish_their_election() {
    let mut world = stopped_with(include_str!("fixtures/stores-1-short.txt"));
    let open = world.nodes[0].store.journals().unwrap()[0];
    (0..3).for_each(|voter| world.start(voter));
    assert_eq!(world.finish(open, set([0, 2])).verdict.statement.outcome, Outcome::Approved);
}

/// Three voters with one election behind them, one amendment, and an election in mid-tally.
#[test]
fn voters_of_version_1_finish_their_election_and_audit_their_last() {
    let mut world = stopped_with(include_str!("fixtures/stores-1.txt"));
    let open = world.nodes[0].store.journals().unwrap()[0];
    (0..3).for_each(|voter| world.start(voter));
    assert_eq!(world.finish(open, set([0, 2])).verdict.statement.outcome, Outcome::Approved);
    assert_eq!(world.charter.number, 1);
    let history = world.voter(0).history(Digest::range("").unwrap()).unwrap();
    let first = history
        .iter()
        .filter_map(|id| world.voter(0).past(id).unwrap())
        .min_by_key(|past| past.request.time)
        .unwrap();
    assert_eq!(hold_audit(&mut world, &first, set(0..3)).1.unwrap().yes, set([1]));
}

fn stored(world: &World, voter: usize) -> Vec<(String, Digest, Vec<u8>)> {
    let contents = world.nodes[voter].store.0.borrow();
    let journals = contents
        .journals
        .iter()
        .flat_map(|(id, entries)| entries.iter().map(|entry| ("journal".into(), *id, entry.clone())));
    let shelves = contents.shelves.iter().filter(|((shelf, _), _)| SHELVES.contains(shelf));
    journals
        .chain(
            shelves.map(|((shelf, id), item)| (format!("shelf-{}", *shelf as u8), *id, item.value.clone())),
        )
        .collect()
}

#[test]
#[ignore = "writes the fixtures of a new version"]
fn write_fixtures() {
    let mut world = World::new(equal(3, Tally::Sealed), 1);
    world.elect(set(0..3), set([1]));
    let next = with_timeout(&world, 200);
    let (id, _) = propose(&mut world, next);
    world.cast_all(id, set(0..3), set(0..3));
    world.run(10 * SECOND);
    world.meddle(|_, _, message| {
        (!matches!(message, Message::Election(_, election::Message::ProductShare(..))))
            .then_some(Duration::ZERO)
    });
    let id = world.ask_plainly(false);
    world.cast_all(id, set(0..3), set([0, 2]));
    world.run(10 * SECOND);
    write("1", stores(&world), samples());
}

#[test]
#[ignore = "writes the fixtures of a new version"]
fn write_fixtures_of_the_short_way() {
    let mut world = World::new(equal(3, Tally::Sealed), 1);
    let seen = Rc::new(RefCell::new(Vec::new()));
    let recorder = seen.clone();
    world.meddle(move |_, _, message| {
        recorder.borrow_mut().push(("frame".to_owned(), Frame(vec![message.clone()]).encode()));
        Some(SECOND * matches!(message, Message::Election(_, election::Message::ProductShare(..))).into())
    });
    let id = world.ask_plainly(false);
    world.cast_all(id, set(0..3), set([0, 2]));
    world.run(3 * SECOND / 2);
    let stores = stores(&world);
    seen.borrow_mut().extend(stored(&world, 0).into_iter().map(|(format, _, bytes)| (format, bytes)));
    world.finish(id, set([0, 2]));
    let to_host = world.host_heard.iter().map(|(_, heard)| ("to-host".into(), heard.encode()));
    let samples = seen
        .take()
        .into_iter()
        .chain(to_host)
        .map(|(format, bytes)| ((format.clone(), shape_of(&format, &bytes)), bytes));
    let is_new = |shape: &str| shape.contains("Shortcut") || shape.starts_with("Signed.");
    write("1-short", stores, samples.filter(|((_, shape), _)| is_new(shape)).collect());
}

fn stores(world: &World) -> String {
    let lines = |voter| {
        stored(world, voter).into_iter().map(move |(format, id, bytes)| {
            format!(
                "{voter} {format} {id} {}
",
                hex::encode(bytes)
            )
        })
    };
    (0..3).flat_map(lines).collect()
}

fn write(name: &str, stores: String, samples: BTreeMap<(String, String), Vec<u8>>) {
    let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/src/protocol/simulation/fixtures");
    std::fs::write(format!("{directory}/stores-{name}.txt"), stores).unwrap();
    let lines = samples.into_iter().map(|((format, shape), bytes)| {
        format!(
            "{format} {shape} {}
",
            hex::encode(bytes)
        )
    });
    std::fs::write(format!("{directory}/samples-{name}.txt"), lines.collect::<String>()).unwrap();
}

/// The shortest value of each shape, from a history in which everything happens.
fn samples() -> BTreeMap<(String, String), Vec<u8>> {
    let seen = Rc::new(RefCell::new(Vec::<(String, Vec<u8>)>::new()));
    let keep = |format: &str, bytes| seen.borrow_mut().push((format.into(), bytes));
    let mut charter = equal(4, Tally::Open);
    charter.rules.truncate(1);
    let mut world = World::stopped(charter, 1);
    let recorder = seen.clone();
    world.jitter = 100;
    world.meddle(move |from, to, message| {
        recorder.borrow_mut().push(("frame".into(), Frame(vec![message.clone()]).encode()));
        let is_row = matches!(
            message,
            Message::Election(_, election::Message::Sharing(_, _, sharing::Message::Deal(..)))
        );
        (!is_row || (from, to) != (0, 3)).then_some(Duration::ZERO)
    });
    let watch = |world: &mut World, seconds: u32| {
        for _ in 0..10 * seconds {
            world.run(SECOND / 10);
            stored(world, 3)
                .into_iter()
                .filter(|(format, _, bytes)| format != "journal" || bytes.len() < 900)
                .for_each(|(format, _, bytes)| keep(&format, bytes));
        }
    };
    (0..4).for_each(|voter| world.start(voter));
    watch(&mut world, 2);
    for late in 0..12 {
        let id = world.ask_plainly(false);
        world.cast_all(id, set(0..3), set([0]));
        world.cast_after(TIMEOUT - Duration::from_millis(100 + 10 * late), 3, id, true);
        world.finish(id, set([0, 3]));
    }
    let past = world.elect(set(0..4), set([0]));
    let audit = audit_of(&mut world, &past);
    let id = world.ask(audit);
    world.cast_all(id, set(0..4), set(0..4));
    watch(&mut world, 6);
    let request = Request { emergency: true, ..world.request() };
    world.ask_only(0, request.clone());
    watch(&mut world, 1);
    let now = world.now();
    let pending = world.voter(0).pending(now).remove(0);
    world.withdraw(request.id());
    watch(&mut world, 3);
    world.crash(3);
    restore(&mut world.nodes[3].store.clone(), world.now().unix).unwrap();
    world.start(3);
    watch(&mut world, 2);
    let next = with_roster(&mut world, set([0, 1, 3]));
    let (amendment, _) = propose(&mut world, next.clone());
    world.cast_all(amendment, set(0..4), set(0..4));
    watch(&mut world, 8);

    world.host_heard.iter().for_each(|(_, heard)| keep("to-host", heard.encode()));
    [ToHost::Busy(id), ToHost::Refused { id, why: crate::charter::Refusal::NotNext }]
        .iter()
        .for_each(|message| keep("to-host", message.encode()));
    keep("lineage", world.lineage.encode());
    let ask = ToVoter::Ask {
        request: Box::new(request.clone().sign(&setup::key("host"))),
        withdrawal: Some(Withdrawal::new(id, &setup::key("host"))),
    };
    [ask, ToVoter::Recorded(id), ToVoter::Holds(id)]
        .iter()
        .for_each(|message| keep("to-voter", message.encode()));
    let (prefix, reason) = (String::from("3f"), String::from("a test"));
    let calls = [
        Call::Status,
        Call::Pending,
        Call::Watch,
        Call::Cast { id, vote: Vote::Yes, warned: true },
        Call::History { prefix: prefix.clone() },
        Call::Audit { prefix, reason: reason.clone() },
        Call::Amend { charter: Box::new(next), reason: reason.clone() },
    ];
    calls.iter().for_each(|call| keep("call", call.encode()));
    let disclosure =
        Disclosure::decode(&world.nodes[0].store.get(Shelf::Disclosures, &id).unwrap().unwrap()).unwrap();
    let replies = [
        Reply::Error(reason),
        Reply::Status(world.status(0)),
        Reply::Pending(Box::new(pending)),
        Reply::Gone(id, Closed::Amended),
        Reply::End,
        Reply::Cast,
        Reply::NotCast(NotCast::Exposed(Exposure { late: 1 })),
        Reply::Verdict(past.verdict.clone()),
        Reply::Past(Box::new(past)),
        Reply::Asked(Box::new(request)),
        Reply::Progress { voted: 1 },
        Reply::Disclosure(disclosure),
        Reply::Amended(Box::new(world.lineage.amendments()[0].clone())),
    ];
    replies.iter().for_each(|reply| keep("reply", reply.encode()));

    let mut seen = seen.take();
    seen.sort_by_key(|(_, bytes)| std::cmp::Reverse(bytes.len()));
    seen.dedup();
    // A journal entry gathers any notes of one step, so those come in countless shapes.
    let is_plain = |format: &str, shape: &str| {
        !matches!(format, "journal" | "shelf-9")
            || shape.matches('.').count() < 9
            || shape.starts_with("Opened")
    };
    seen.into_iter()
        .map(|(format, bytes)| ((format.clone(), shape_of(&format, &bytes)), bytes))
        .filter(|((format, shape), _)| is_plain(format, shape))
        .collect()
}
