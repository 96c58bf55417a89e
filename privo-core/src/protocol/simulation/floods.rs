//! What one host or voter can make the others hold, send and keep.

use std::time::Duration;

use super::amendments::{propose, with_timeout};
use super::audits::{audit_of, hold_audit};
use super::setup::{self, WINDOW, equal, set};
use super::world::World;
use crate::charter::{Charter, MAX_REQUEST, Refusal, Rule, Tally};
use crate::codec::Format;
use crate::protocol::message::{Closing, Frame, Hello, Message};
use crate::protocol::voter::{COMMAND_LIMITS, GOVERNANCE_LIMITS, MAX_BUNDLE};
use crate::protocol::{Event, Shelf};
use crate::relay::ToHost;
use crate::request::{Action, Asker, Request, Withdrawal};
use crate::verdict::{Certificate, Outcome, Statement, Verdict};
use crate::{Allowance, Digest, VoterId};

const SECOND: Duration = Duration::from_secs(1);

fn padded(request: Request, size: usize) -> Request {
    Request { groups: vec!["x".repeat(size)], ..request }
}

#[test]
fn asking_for_the_same_thing_many_times_gets_one_answer() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let over = world.elect(world.everyone(), set([])).request.id();
    let request = padded(world.request(), 100_000);
    let open = world.ask(request);
    world.run(SECOND);
    let hello =
        Hello { charter: world.charter.fingerprint(), number: 0, time: 0, resync: true, is_restored: true };
    let asks = [
        Message::Want(open),
        Message::Want(over),
        Message::Running(over),
        Message::Resend(open),
        Message::Hello(hello),
    ];
    let frame = Frame(asks.iter().cycle().take(5000).cloned().collect()).encode();
    let (liar, now) = (world.charter.voters[0].key, world.now());
    let mut sent = 0;
    for _ in 0..3 {
        world.voter(1).receive(liar, &frame, now).unwrap();
        world.voter(1).receive(liar, b"junk", now).unwrap();
        let mut output = world.voter(1).flush(now, |_| false).unwrap();
        sent += output.take_frames().map(|(_, frame)| frame.len()).sum::<usize>();
        world.nodes[1].events.extend(output.events);
    }
    assert!((100_000..110_000).contains(&sent), "{sent} bytes");
    assert_eq!(
        world.nodes[1].events.iter().filter(|event| matches!(event, Event::Unreadable(..))).count(),
        1
    );
}

#[test]
fn a_host_can_hold_only_so_many_bytes_open() {
    let mut world = World::new(equal(2, Tally::Open), 1);
    world.crash(1);
    let fitting = COMMAND_LIMITS.open_bytes >> 21;
    for _ in 0..fitting + 3 {
        let request = padded(world.request(), (2 << 20) - 1000);
        world.ask(request);
    }
    world.run(SECOND);
    assert_eq!(world.status(0).open_elections, fitting);
    assert_eq!(world.host_heard.iter().filter(|(_, heard)| matches!(heard, ToHost::Busy(_))).count(), 3);
}

#[test]
fn fewer_bytes_of_amendments_can_be_open() {
    let mut world = World::new(equal(2, Tally::Open), 1);
    world.crash(1);
    for _ in 0..6 {
        let action = Action::Amend(world.charter.clone().after(&world.charter).into());
        let request = Request { action, ..padded(world.request(), 2_000_000) };
        world.ask(request);
    }
    world.run(SECOND);
    assert_eq!(world.status(0).open_elections, GOVERNANCE_LIMITS.open_bytes / 2_000_000);
}

#[test]
fn empty_words_count_for_the_memory_that_they_take() {
    let mut world = World::new(equal(2, Tally::Open), 1);
    world.crash(1);
    let mut next = world.charter.clone().after(&world.charter);
    next.rules[0].users = (0..4096).map(|number| number.to_string()).collect();
    let rule = |number: usize| Rule { name: format!("r{number}"), ..next.rules[0].clone() };
    next.rules = (0..40).map(rule).collect();
    for _ in 0..5 {
        let mut command = world.request();
        let Action::Pam(pam) = &mut command.action else { unreachable!() };
        pam.arguments = vec!["".into(); 250_000];
        let amendment = Request { action: Action::Amend(next.clone().into()), ..world.request() };
        _ = (world.ask(command), world.ask(amendment));
    }
    world.run(SECOND);
    // 16 MB for each command, and 11 MB for each amendment.
    assert_eq!(world.status(0).open_elections, 4 + 2);
}

#[test]
fn a_frame_of_more_messages_than_any_voter_packs_is_not_heard() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let (peer, now) = (world.charter.voters[0].key, world.now());
    let offers: Vec<_> = (0..MAX_BUNDLE / 32).map(|it| Message::Offer(Digest::of("id", &it))).collect();
    let mut answers = |frames: Vec<Frame>| {
        frames.iter().for_each(|frame| world.voter(1).receive(peer, &frame.encode(), now).unwrap());
        world.voter(1).flush(now, |_| false).unwrap().to_voters.get(&peer).map_or(0, Vec::len)
    };
    assert_eq!(answers(vec![Frame(offers.clone())]), 0);
    assert_eq!(answers(Frame::pack(offers.clone())), offers.len());
}

/// What one who has the keys of `old` can make up: an amendment of `size` bytes that was rejected.
fn forged_record(world: &mut World, old: &Charter, size: usize) -> (Digest, Message) {
    let action = Action::Amend(Box::new(old.clone().after(old)));
    let request = Request { charter: old.fingerprint(), action, ..padded(world.request(), size) };
    let id = request.id();
    let statement = Statement { request: id, outcome: Outcome::Rejected, count: None, roll: None };
    let sign = |voter| (VoterId::new(voter), setup::key(&setup::name(voter)).sign(&statement.digest()));
    let verdict = Verdict { certificate: Certificate((0..3).map(sign).collect()), statement };
    (id, Message::Record(request.sign(&setup::key("host")).into(), Closing { verdict, roll: None }.into()))
}

#[test]
fn the_keys_of_a_replaced_charter_can_add_only_so_much_and_nothing_that_cannot_be_loaded() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let (old, next) = (world.charter.clone(), with_timeout(&world, 7));
    let (id, fingerprint) = propose(&mut world, next);
    world.cast_all(id, world.everyone(), world.everyone());
    world.run(20 * SECOND);
    assert_eq!(world.charter.fingerprint(), fingerprint);
    world.meddle(|_, _, _| None);
    let mut is_kept = |from, size| {
        let (id, record) = forged_record(&mut world, &old, size);
        world.send_as_voter(from, 1, record);
        world.run(SECOND);
        world.has(1, Shelf::Verdicts, id)
    };
    assert!(!is_kept(0, Request::LIMIT + 1000));
    let (size, fitting) = ((2 << 20) - 10_000, Allowance::PAST_RECORDS.burst as usize >> 21);
    assert_eq!((0..fitting + 2).filter(|_| is_kept(0, size)).count(), fitting);
    assert!(is_kept(2, size));
}

#[test]
fn a_voter_that_asks_and_withdraws_without_end_runs_out_of_allowance_and_starves_nobody() {
    const SIZE: usize = 1 << 20;
    let mut world = World::new(equal(4, Tally::Open), 1);
    world.faulty = set([0]);
    let next = Box::new(world.charter.clone().after(&world.charter));
    // Its own daemon does not run them.
    world.meddle(|_, to, _| (to != 0).then_some(Duration::ZERO));
    for _ in 0..GOVERNANCE_LIMITS.allowance.burst as usize / SIZE + 8 {
        let request = Request {
            asker: Asker::Voter("v01".into()),
            action: Action::Amend(next.clone()),
            ..padded(world.request(), SIZE)
        };
        let withdrawal = Withdrawal::new(request.id(), &setup::key("v01"));
        let signed = Box::new(request.sign(&setup::key("v01")));
        (1..4).for_each(|to| world.send_as_voter(0, to, Message::Request(signed.clone(), Some(withdrawal))));
        world.run(SECOND);
    }
    let kept = |world: &World| {
        world.nodes[1].store.0.borrow().shelves.values().map(|item| item.value.len()).sum::<usize>()
    };
    assert!(
        (SIZE..=GOVERNANCE_LIMITS.allowance.burst as usize).contains(&kept(&world)),
        "{} bytes",
        kept(&world)
    );
    assert_eq!(world.elect(set(1..4), set(1..4)).verdict.statement.outcome, Outcome::Approved);
    world.run(WINDOW);
    assert!(kept(&world) < SIZE);
}

#[test]
fn a_request_on_which_no_ballot_was_counted_is_kept_for_a_day_only() {
    let mut charter = equal(4, Tally::Open);
    charter.governance.audit_window = 90 * 24 * 3600;
    let mut world = World::new(charter, 1);
    let (idle, tallied) = (world.ask_plainly(false), world.elect(set(0..4), set([])).request.id());
    world.withdraw(idle);
    world.run(25 * 3600 * SECOND);
    assert_eq!(
        [idle, tallied].map(|id| (world.has(0, Shelf::Requests, id), world.has(0, Shelf::Verdicts, id))),
        [(false, true), (true, true)]
    );
}

#[test]
fn one_requester_cannot_bury_anothers_request() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    (0..50).for_each(|_| _ = world.ask_plainly(false));
    world.run(2 * SECOND);
    let request = Request { user: "bob".into(), ..world.request() };
    let id = world.ask(request);
    world.run(SECOND);
    assert_eq!(world.inbox(0)[1], id);
}

#[test]
fn neither_backdating_nor_padding_escapes_an_audit() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let request = Request { time: world.now().unix - 2 * WINDOW.as_secs(), ..world.request() };
    let room = MAX_REQUEST + 1 - padded(request.clone(), 1 << 21).encoded_len() + (1 << 21);
    assert_eq!(world.charter.admit(&padded(request.clone(), room)), Err(Refusal::TooLarge));
    // One voter holds no shares, and joins the audit for the sake of the others.
    world.crash(3);
    let id = world.ask(padded(request, room - 1));
    world.cast_all(id, set(0..3), set([1]));
    let past = world.finish(id, set([1]));
    world.start(3);
    world.crash(0);
    assert_eq!(hold_audit(&mut world, &past, set(1..4)).1.unwrap().yes, set([1]));

    world.run(WINDOW);
    let late = audit_of(&mut world, &past);
    let id = world.ask(late);
    world.run(SECOND);
    assert!(
        world.inbox(1).is_empty()
            && world
                .host_heard
                .iter()
                .any(|(_, heard)| *heard == ToHost::Refused { id, why: Refusal::PastWindow })
    );
}
