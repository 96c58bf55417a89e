//! Crashes, broken links, and voters that were away.

use std::time::Duration;

use rand::RngExt;

use super::setup::{self, TALLIES, TIMEOUT, equal, set};
use super::world::World;
use crate::charter::{Delegation, Tally};
use crate::local::voter::{Closed, NotCast};
use crate::protocol::message::Message;
use crate::protocol::voter::COMMAND_LIMITS;
use crate::protocol::{Event, Shelf};
use crate::relay::ToHost;
use crate::verdict::Outcome;
use crate::{Digest, Fraction, VoterId};

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn voters_that_crash_at_any_moment_never_contradict_themselves_or_lose_a_ballot() {
    for seed in 0..48 {
        let n = [4, 4, 3, 5][seed as usize / 4 % 4];
        let mut world = World::new(equal(n, TALLIES[seed as usize % 2]), seed);
        let emergency = seed % 4 >= 2;
        let id = world.ask_plainly(emergency);
        world.run(Duration::from_millis(world.jitter));
        let yes = set((0..n).filter(|_| world.rng.random()));
        (0..n).for_each(|voter| world.cast(voter, id, yes.contains(VoterId::new(voter)), true).unwrap());
        for _ in 0..12 {
            let pause = world.rng.random_range(0..25);
            world.run(Duration::from_millis(pause));
            let crashed: Vec<_> = (0..n).filter(|_| world.rng.random_bool(0.4)).collect();
            crashed.iter().for_each(|&voter| world.crash(voter));
            crashed.iter().for_each(|&voter| world.start(voter));
        }
        let past = world.finish(id, yes);
        assert!(past.early || past.counted == world.everyone());
    }
}

#[test]
fn a_voter_never_deals_twice() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let id = world.ask_plainly(false);
    world.run(SECOND);
    world.cast(0, id, true, false).unwrap();
    world.crash(0);
    world.start(0);
    assert_eq!(world.cast(0, id, false, false), Err(NotCast::Closed(Closed::Voted)));
    world.cast_all(id, set(1..4), set([1, 2]));
    assert_eq!(world.finish(id, set(0..3)).verdict.statement.outcome, Outcome::Approved);
}

#[test]
fn a_restart_does_not_wind_the_timers_back() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let id = world.ask_plainly(false);
    world.cast_all(id, set(0..3), set(0..3));
    world.run(TIMEOUT - 10 * SECOND);
    (0..4).for_each(|voter| world.crash(voter));
    (0..4).for_each(|voter| world.start(voter));
    world.finish(id, set(0..3));
    assert!(world.time < TIMEOUT + 5 * SECOND);
}

#[test]
fn an_election_waits_out_a_partition() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let across = [(0, 2), (0, 3), (1, 2), (1, 3)];
    let id = world.ask_plainly(false);
    world.run(Duration::from_millis(12));
    across.iter().for_each(|&(a, b)| world.cut(a, b));
    world.cast_all(id, world.everyone(), set(0..3));
    world.run(TIMEOUT / 2);
    assert!(world.verdict(id).is_none());
    across.iter().for_each(|&(a, b)| world.link(a, b));
    assert_eq!(world.finish(id, set(0..3)).counted, world.everyone());
}

#[test]
fn a_voter_that_slept_through_the_end_learns_the_verdict_and_erases_its_ballot() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let id = world.ask_plainly(false);
    world.run(SECOND);
    world.cast(3, id, true, false).unwrap();
    world.run(SECOND);
    world.crash(3);
    world.cast_all(id, set(0..3), set([0, 1]));
    world.finish(id, set([0, 1, 3]));
    world.start(3);
    assert_eq!(world.finish(id, set([0, 1, 3])).counted, world.everyone());
}

#[test]
fn a_voter_that_was_away_learns_who_carried_its_weight() {
    let mut charter = equal(4, Tally::Sealed);
    charter.rules[0].max_weight = Fraction::HALF;
    charter.delegations = vec![Delegation { from: VoterId::new(3), to: VoterId::new(0), confidence: 1 }];
    let mut world = World::new(charter, 1);
    world.crash(3);
    let past = world.elect(set(0..3), set([1, 2]));
    assert_eq!(past.verdict.statement.outcome, Outcome::Rejected, "the delegated weight makes it a tie");
    world.start(3);
    let id = past.request.id();
    assert_eq!(world.finish(id, set([1, 2])).counted, set(0..3));
    assert!((0..3).all(|voter| !world.has(voter, Shelf::Owed, id)));
}

#[test]
fn key_generation_waits_for_every_voter_and_says_for_whom() {
    let mut world = World::stopped(equal(4, Tally::Open), 1);
    (0..3).for_each(|voter| world.start(voter));
    let id = world.ask_plainly(false);
    world.run(SECOND);
    assert_eq!(world.status(0).keygen_waits_for, ["v04"]);
    assert!(world.host_heard.iter().any(|(_, heard)| *heard == ToHost::Busy(id)));
    world.start(3);
    for voter in [0, 3, 1, 2, 0] {
        world.run(Duration::from_millis(5));
        world.crash(voter);
        world.start(voter);
    }
    world.run(SECOND);
    assert_eq!(world.elect(world.everyone(), world.everyone()).verdict.statement.outcome, Outcome::Approved);
}

#[test]
fn a_voter_that_lost_its_store_stays_out_and_says_so() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    world.crash(3);
    world.nodes[3].store = Default::default();
    world.start(3);
    let id = world.ask_plainly(false);
    world.run(SECOND);
    assert_eq!((world.inbox(0), world.inbox(3)), (vec![id], vec![]));
    assert!(world.nodes[3].events.iter().any(|event| matches!(event, Event::StateLost)));
}

#[test]
fn a_voter_at_its_limit_declines_a_host_but_joins_what_f_plus_1_others_run() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    // Voter 0 alone is flooded, with requests that the others never hear of.
    let flood: Vec<_> = (0..COMMAND_LIMITS.open).map(|_| world.request()).collect();
    let flooded: std::collections::BTreeSet<Digest> = flood.iter().map(|request| request.id()).collect();
    world.meddle(move |_, _, message| match message {
        Message::Running(id) if flooded.contains(id) => None,
        _ => Some(Duration::ZERO),
    });
    flood.iter().for_each(|request| world.ask_one(0, request, None));
    world.run(SECOND);
    let one_more = world.request();
    world.ask_one(0, &one_more, None);
    world.run(SECOND);
    assert!(world.host_heard.iter().any(|(_, heard)| *heard == ToHost::Busy(one_more.id())));
    let (rumour, open) = (world.request(), world.status(0).open_elections);
    world.send_as_voter(3, 0, Message::Running(rumour.id()));
    world.run(SECOND);
    world.send_as_voter(3, 0, Message::Request(Box::new(rumour.sign(&setup::key("host"))), None));
    world.run(SECOND);
    assert_eq!(world.status(0).open_elections, open, "f voters are not enough");
    world.crash(3);
    world.ask_one(1, &one_more, None);
    world.cast_all(one_more.id(), set(0..3), set(0..3));
    assert_eq!(world.finish(one_more.id(), set(0..3)).counted, set(0..3));
    assert!(world.time < setup::EXPIRY);
}
