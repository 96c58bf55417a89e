//! Elections among correct voters, some of them absent.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::setup::{self, EMERGENCY_TIMEOUT, EXPIRY, TALLIES, TIMEOUT, equal, set};
use super::world::World;
use crate::charter::{Delegation, MAX_TOTAL_WEIGHT, Refusal, Tally, Threshold};
use crate::local::voter::{Closed, Exposure, NotCast};
use crate::protocol::message::Message;
use crate::protocol::{Event, agreement, election, subset};
use crate::relay::{ToHost, ToVoter};
use crate::request::{Request, Withdrawal};
use crate::verdict::Outcome;
use crate::{Fraction, VoterId};

const SECOND: Duration = Duration::from_secs(1);

/// Counts the messages between voters that `wanted` picks.
pub(super) fn count(world: &mut World, wanted: fn(&election::Message) -> bool) -> Rc<Cell<usize>> {
    let seen = Rc::new(Cell::new(0));
    let counter = seen.clone();
    world.meddle(move |_, _, message| {
        counter.set(
            counter.get() + usize::from(matches!(message, Message::Election(_, message) if wanted(message))),
        );
        Some(Duration::ZERO)
    });
    seen
}

pub(super) fn is_coin(message: &election::Message) -> bool {
    matches!(
        message,
        election::Message::Agreement(subset::Message { message: agreement::Message::Coin(..), .. })
    )
}

fn is_tally(message: &election::Message) -> bool {
    matches!(message, election::Message::TallyShare(..) | election::Message::ProductShare(..))
}

#[test]
fn every_roster_from_2_to_13_decides_as_the_weighted_sum_does() {
    for (n, tally) in (2..=13).flat_map(|n| TALLIES.map(|tally| (n, tally))) {
        let seed = n as u64;
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let weights: Vec<u32> = (0..n).map(|_| rng.random_range(1..=3)).collect();
        let mut charter = setup::charter(&weights, tally);
        if rng.random() {
            charter.rules[0].threshold =
                Threshold::AtLeast(Fraction::new(rng.random_range(1..=10), 10).unwrap());
        }
        let mut world = World::new(charter, seed);
        let coins = count(&mut world, is_coin);
        let past = world.elect(world.everyone(), set((0..n).filter(|_| rng.random())));
        assert_eq!(past.counted, world.everyone());
        assert!(world.time < TIMEOUT, "nobody waits for the timeout once all have voted");

        let f = world.charter.sizes().f();
        (n - f..n).for_each(|voter| world.crash(voter));
        let past = world.elect(set(0..n - f), set((0..n).filter(|_| rng.random())));
        assert_eq!(past.counted, set(0..n - f));
        assert_eq!(coins.get(), 0, "an ordinary election tosses no coin");
    }
}

#[test]
fn the_sealed_tally_is_right_for_every_vote_vector() {
    for weights in [&[1, 1][..], &[2, 1, 1], &[1, 1, 1, 1], &[5, 3, 2, 1], &[4, 2, 2, 6, 2]] {
        let mut world = World::new(setup::charter(weights, Tally::Sealed), 1);
        for votes in 0..1 << weights.len() {
            let yes = set((0..weights.len()).filter(|voter| votes >> voter & 1 == 1));
            let ayes: u32 = yes.iter().map(|voter| weights[voter.index()]).sum();
            let statement = world.elect(world.everyone(), yes).verdict.statement;
            assert_eq!(statement.outcome == Outcome::Approved, 2 * ayes > weights.iter().sum(), "{yes:?}");
            assert_eq!(statement.count, None);
        }
    }
}

#[test]
fn the_sealed_tally_tells_one_unit_apart_at_the_greatest_total_weight() {
    let half = MAX_TOTAL_WEIGHT as u32 / 2;
    let mut world = World::new(setup::charter(&[half, half - 2, 1, 1], Tally::Sealed), 1);
    assert_eq!(world.elect(world.everyone(), set([0])).verdict.statement.outcome, Outcome::Rejected);
    assert_eq!(world.elect(world.everyone(), set([0, 3])).verdict.statement.outcome, Outcome::Approved);
}

#[test]
fn masks_are_agreed_on_before_anyone_votes() {
    for down in [None, Some(3)] {
        let mut world = World::new(equal(4, Tally::Sealed), 1);
        down.into_iter().for_each(|voter| world.crash(voter));
        let id = world.ask_plainly(false);
        world.run(5 * SECOND);
        let about_masks = count(&mut world, |message| match message {
            election::Message::Sharing(kind, ..) => *kind == crate::protocol::sharing::Kind::Masks,
            election::Message::Agreement(message) => message.set == subset::SetName::Masks,
            _ => false,
        });
        world.cast_all(id, world.everyone(), world.everyone());
        assert_eq!(world.finish(id, world.everyone()).verdict.statement.outcome, Outcome::Approved);
        assert_eq!(about_masks.get(), 0);
    }
}

#[test]
fn a_ballot_that_races_the_timeout_needs_the_real_coin_and_either_counts_or_does_not() {
    let (mut tossed, mut counted) = (0, [0, 0]);
    for seed in 0..40 {
        let mut world = World::new(equal(4 + seed as usize % 2 * 3, Tally::Open), seed);
        let coins = count(&mut world, is_coin);
        world.jitter = 100;
        let id = world.ask_plainly(false);
        world.cast_all(id, world.everyone().without(set([0])), set([1, 2]));
        world.cast_after(TIMEOUT - Duration::from_millis(60 + 3 * seed), 0, id, true);
        counted[usize::from(world.finish(id, set([0, 1, 2])).counted == world.everyone())] += 1;
        tossed += usize::from(coins.get() > 0);
    }
    assert!(tossed > 0 && !counted.contains(&0), "{tossed} elections tossed a coin; counted: {counted:?}");
}

#[test]
fn without_a_quorum_nothing_is_opened_and_the_verdict_comes_at_expiry() {
    for tally in TALLIES {
        let mut world = World::new(equal(4, tally), 1);
        let shares = count(&mut world, is_tally);
        let statement = world.elect(set([0, 1]), set([0, 1])).verdict.statement;
        assert_eq!((statement.outcome, statement.roll, shares.get()), (Outcome::NoQuorum, None, 0));
        assert!(world.time >= EXPIRY);
    }
}

#[test]
fn the_timeout_waits_for_a_quorum() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let id = world.ask_plainly(false);
    world.cast_all(id, set([0, 1]), set([0, 1]));
    world.run(2 * TIMEOUT);
    assert_eq!(world.inbox(3), [id]);
    world.cast(2, id, false, false).unwrap();
    assert_eq!(world.finish(id, set([0, 1])).counted, set([0, 1, 2]));
    assert!(world.time < EXPIRY);
    assert_eq!(world.cast(3, id, false, false), Err(NotCast::Closed(Closed::Over)));
}

#[test]
fn a_withdrawal_clears_every_inbox_and_never_closes_the_vote_in_the_askers_favour() {
    for (tally, emergency) in TALLIES.into_iter().flat_map(|tally| [(tally, false), (tally, true)]) {
        let mut charter = equal(7, tally);
        charter.rules[0].quorum = Some(2);
        let mut world = World::new(charter, 1);
        let shares = count(&mut world, is_tally);
        let id = world.ask_plainly(emergency);
        world.cast_all(id, set(0..5), set(0..5));
        world.run(2 * SECOND);
        world.withdraw(id);
        assert_eq!(world.finish(id, set(0..5)).verdict.statement.outcome, Outcome::Withdrawn);
        assert_eq!(shares.get(), 0);
        assert!(world.time < EMERGENCY_TIMEOUT);
        assert!(world.nodes[6].events.iter().any(|event| matches!(event, Event::Gone(_, Closed::Withdrawn))));
    }
}

#[test]
fn one_voter_that_hears_of_a_request_or_its_withdrawal_tells_the_rest() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let request = world.request();
    let id = request.id();
    world.ask_one(2, &request, None);
    world.run(SECOND);
    assert!((0..4).all(|voter| world.inbox(voter) == [id]));
    world.ask_one(1, &request, Some(Withdrawal::new(id, &setup::key("v02"))));
    world.send_as_voter(
        1,
        0,
        Message::Election(id, election::Message::Withdrawal(Withdrawal::new(id, &setup::key("v02")))),
    );
    world.faulty = set([1]);
    world.run(SECOND);
    assert!((0..4).all(|voter| world.inbox(voter) == [id]), "only the asker can withdraw");
    world.ask_one(1, &request, Some(Withdrawal::new(id, &setup::key("host"))));
    assert_eq!(world.finish(id, set([])).verdict.statement.outcome, Outcome::Withdrawn);
}

#[test]
fn voters_run_only_what_the_host_signed_and_their_own_charter_allows() {
    let mut charter = equal(4, Tally::Open);
    charter.rules[0].users = vec!["alice".into()];
    let mut world = World::new(charter, 1);
    let forged = world.request().sign(&setup::key("v01"));
    world.send_as_host(1, &ToVoter::Ask { request: Box::new(forged.clone()), withdrawal: None });
    world.send_as_voter(0, 1, Message::Request(Box::new(forged), None));
    let stranger = Request { user: "mallory".into(), ..world.request() };
    let heavier =
        Request { charter: setup::charter(&[1, 2, 4, 8], Tally::Open).fingerprint(), ..world.request() };
    let refusals = [(world.ask(stranger), Refusal::NoRule), (world.ask(heavier), Refusal::OtherCharter)];
    world.run(SECOND);
    assert!((0..4).all(|voter| world.inbox(voter).is_empty()));
    for (id, why) in refusals {
        let refusal = ToHost::Refused { id, why };
        assert_eq!(world.host_heard.iter().filter(|(_, heard)| *heard == refusal).count(), 4);
    }
}

#[test]
fn a_finished_request_is_answered_with_its_verdict_and_never_voted_on_again() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let past = world.elect(world.everyone(), set([0]));
    world.run(2 * setup::WINDOW);
    world.host_heard.clear();
    let id = world.ask(past.request);
    world.run(SECOND);
    assert_eq!(world.verdict(id).unwrap().1.statement, past.verdict.statement);
    assert_eq!(world.nodes[0].events.iter().filter(|event| matches!(event, Event::Opened(_))).count(), 1);
}

#[test]
fn many_elections_run_at_once() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let elections: Vec<_> =
        (0..24).map(|number| (world.ask_plainly(number % 3 == 0), set(0..number % 5))).collect();
    elections.iter().for_each(|&(id, yes)| world.cast_all(id, world.everyone(), yes));
    for (id, yes) in elections {
        assert_eq!(world.finish(id, yes).verdict.statement.outcome == Outcome::Approved, yes.len() > 2);
    }
}

#[test]
fn a_requester_without_a_ballot_takes_part_but_is_not_counted_whatever_it_sends() {
    for tally in TALLIES {
        let mut charter = setup::charter(&[9, 1, 1, 1], tally);
        charter.rules[0].requester_votes = false;
        charter.rules[0].max_weight = Fraction::new(1, 1).unwrap();
        charter.delegations = vec![Delegation { from: VoterId::new(0), to: VoterId::new(1), confidence: 1 }];
        let mut world = World::new(charter, 1);
        let request = Request { user: "v01".into(), ..world.request() };
        let id = world.ask(request);
        world.run(SECOND);
        assert_eq!(world.cast(0, id, true, true), Err(NotCast::Closed(Closed::Own)));
        world.faulty = set([0]);
        let ballot = super::liars::Ballot::new(id, 0, 1, &world);
        (1..4).for_each(|to| world.send_as_voter(0, to, Message::Election(id, ballot.deal(0, to))));
        world.crash(3);
        world.cast_all(id, set([1, 2]), set([1]));
        let past = world.finish(id, set([0, 1]));
        assert_eq!((past.counted, past.verdict.statement.outcome), (set([1, 2]), Outcome::Rejected));
        assert_eq!(world.blamed_by(1), [(VoterId::new(0), crate::protocol::Fault::Malformed)]);
    }
}

#[test]
fn an_emergency_decides_at_the_frontier_without_waiting() {
    for (tally, yes) in TALLIES.into_iter().flat_map(|tally| [(tally, set(0..3)), (tally, set([0]))]) {
        let mut world = World::new(equal(4, tally), 1);
        let id = world.ask_plainly(true);
        world.cast_all(id, set(0..3), yes);
        assert!(world.finish(id, yes).early);
        assert!(world.time < 3 * SECOND);
        assert_eq!(world.inbox(3), []);
    }
}

#[test]
fn an_undecided_emergency_warns_the_last_voter_and_then_counts_the_ballot() {
    for (tally, last) in
        TALLIES.into_iter().flat_map(|tally| [(tally, Some(true)), (tally, Some(false)), (tally, None)])
    {
        let mut world = World::new(equal(4, tally), 1);
        let id = world.ask_plainly(true);
        world.cast_all(id, set(0..3), set([0, 1]));
        world.run(5 * SECOND);
        assert_eq!(world.cast(3, id, true, false), Err(NotCast::Exposed(Exposure { late: 1 })));
        last.into_iter().for_each(|yes| world.cast(3, id, yes, true).unwrap());
        let past = world.finish(id, if last == Some(true) { set([0, 1, 3]) } else { set([0, 1]) });
        assert_eq!((past.early, past.counted.len()), (false, 3 + usize::from(last.is_some())));
        assert_eq!(past.verdict.statement.outcome == Outcome::Approved, last != Some(false));
        assert_eq!(world.time > EMERGENCY_TIMEOUT, last.is_none());
        assert!(world.time < TIMEOUT);
    }
}
