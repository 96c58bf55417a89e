//! Amendments, changes of roster, and voters restored from a backup.

use std::time::Duration;

use rand::RngExt;

use super::audits::{audit_of, hold_audit};
use super::setup::{self, EXPIRY, TIMEOUT, equal, set};
use super::world::{Node, World};
use crate::charter::{Amendment, Charter, Refusal, Tally, Threshold};
use crate::local::voter::Closed;
use crate::protocol::election::Message::SignedVerdict;
use crate::protocol::message::Message;
use crate::protocol::{Event, Fault, Shelf, restore, succession};
use crate::request::{Action, Request};
use crate::verdict::{Certificate, Outcome};
use crate::{Digest, Fraction, VoterId, VoterSet};

const SECOND: Duration = Duration::from_secs(1);

/// The charter in force, with these nodes as its voters.
pub(super) fn with_roster(world: &mut World, nodes: VoterSet) -> Charter {
    let size = nodes.iter().last().unwrap().index() + 1;
    world.nodes.extend((world.nodes.len()..size).map(Node::new));
    let mut charter = world.charter.clone();
    let all = equal(size, Tally::Open).voters;
    charter.voters = nodes.iter().map(|node| all[node.index()].clone()).collect();
    charter.rules.iter_mut().for_each(|rule| rule.weights = vec![1; nodes.len()]);
    charter
}

pub(super) fn with_timeout(world: &World, seconds: u64) -> Charter {
    let mut charter = world.charter.clone();
    charter.rules[0].timeout = seconds;
    charter
}

/// Returns the request's id and the proposed charter's fingerprint.
pub(super) fn propose(world: &mut World, charter: Charter) -> (Digest, Digest) {
    let charter = Box::new(charter.after(&world.charter));
    let fingerprint = charter.fingerprint();
    let request = Request { action: Action::Amend(charter), ..world.request() };
    (world.ask(request), fingerprint)
}

/// Everyone who runs votes for it.
fn amend(world: &mut World, charter: Charter) -> Digest {
    let (id, fingerprint) = propose(world, charter);
    world.cast_all(id, world.everyone(), world.everyone());
    world.run(TIMEOUT + 20 * SECOND);
    fingerprint
}

fn assert_in_force(world: &mut World, fingerprint: Digest) {
    assert_eq!(world.charter.fingerprint(), fingerprint, "at the host");
    for voter in world.running() {
        assert_eq!(world.status(voter).charter, fingerprint, "at voter {voter}");
        assert!(world.blamed_by(voter).iter().all(|(culprit, _)| world.faulty.contains(*culprit)));
    }
}

fn assert_elects(world: &mut World) {
    let past = world.elect(world.everyone(), world.everyone());
    assert_eq!(
        (past.verdict.statement.outcome, past.counted.len()),
        (Outcome::Approved, world.running().len())
    );
}

#[test]
fn an_amendment_needs_more_than_half_of_all_voters_or_its_threshold() {
    let three_quarters = Threshold::AtLeast(Fraction::new(3, 4).unwrap());
    let tenth = Threshold::AtLeast(Fraction::new(1, 10).unwrap());
    for (threshold, voting, yes, passes) in [
        (tenth, 5, 3, false),
        (Threshold::Majority, 5, 4, true),
        (three_quarters, 5, 5, false),
        (three_quarters, 7, 6, true),
    ] {
        let mut charter = setup::charter(&[9, 1, 1, 1, 1, 1, 1], Tally::Open);
        charter.governance.amend_threshold = threshold;
        let mut world = World::new(charter, 1);
        let next = with_timeout(&world, 7);
        let (id, fingerprint) = propose(&mut world, next);
        world.cast_all(id, set(0..voting), set(0..yes));
        assert_eq!(world.finish(id, set(0..yes)).verdict.statement.outcome == Outcome::Approved, passes);
        world.run(SECOND);
        assert_eq!(world.charter.fingerprint() == fingerprint, passes);
    }
}

#[test]
fn an_amendment_ends_the_elections_that_are_open() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let open = world.ask_plainly(false);
    world.cast_all(open, set([0, 1]), set([0, 1]));
    let next = with_timeout(&world, 7);
    let fingerprint = amend(&mut world, next);
    assert_in_force(&mut world, fingerprint);
    assert!(
        world.nodes[3]
            .events
            .iter()
            .any(|event| matches!(event, Event::Gone(id, Closed::Amended) if *id == open))
    );
    assert!(world.nodes.iter().all(|node| node.store.0.borrow().journals.is_empty()));
    (0..4).for_each(|voter| world.link_host(voter));
    world.run(2 * EXPIRY);
    assert!(world.verdict(open).is_none() && world.inbox(3).is_empty());
    assert_elects(&mut world);
}

#[test]
fn of_amendments_that_race_exactly_one_wins_everywhere_through_crashes() {
    let mut contests = 0;
    for seed in 0..24 {
        let n = [4, 3, 5, 2][seed as usize % 4];
        let mut world = World::new(equal(n, Tally::Open), seed);
        let choices = std::rc::Rc::new(std::cell::RefCell::new(std::collections::BTreeSet::new()));
        let seen = choices.clone();
        world.meddle(move |_, _, message| {
            if let Message::Succession { message: succession::Message::Choose(choice), .. } = message {
                seen.borrow_mut().insert(*choice);
            }
            Some(Duration::ZERO)
        });
        let rivals = [7, 8, 9]
            .map(|seconds| with_timeout(&world, seconds))
            .map(|charter| propose(&mut world, charter));
        rivals.iter().for_each(|&(id, _)| world.cast_all(id, world.everyone(), world.everyone()));
        world.run(SECOND + Duration::from_millis(50));
        for _ in 0..seed / 4 * 2 {
            let (pause, voter) = (world.rng.random_range(0..30), world.rng.random_range(0..n));
            world.run(Duration::from_millis(pause));
            world.crash(voter);
            world.start(voter);
        }
        world.run(10 * SECOND);
        let winner = world.charter.fingerprint();
        assert!(rivals.iter().any(|&(_, fingerprint)| fingerprint == winner));
        assert_in_force(&mut world, winner);
        contests += usize::from(choices.borrow().len() > 1);
    }
    assert!(contests > 3, "in only {contests} runs did voters choose differently");
}

#[test]
fn an_amendment_whose_verdict_a_liar_shows_only_in_the_proposal_is_on_everyones_record() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    world.faulty = set([0]);
    // Only the liar has enough signatures before the new charter is in force.
    world.meddle(|from, to, message| match message {
        Message::Election(_, SignedVerdict(_)) if to != 0 => (from != 0).then_some(TIMEOUT),
        Message::Closed(..) | Message::Offer(_) | Message::Record(..) if from == 0 => None,
        _ => Some(Duration::ZERO),
    });
    let next = with_timeout(&world, 7);
    let (id, fingerprint) = propose(&mut world, next);
    world.cast_all(id, set(0..4), set(0..4));
    world.run(2 * TIMEOUT);
    assert_eq!(world.charter.fingerprint(), fingerprint);
    assert!((1..4).all(|voter| world.has(voter, Shelf::Verdicts, id)));
}

#[test]
fn a_liar_cannot_bring_in_a_charter_that_was_not_approved() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let rejected = with_timeout(&world, 1);
    let (id, _) = propose(&mut world, rejected.clone());
    world.cast_all(id, world.everyone(), set([0]));
    let past = world.finish(id, set([0]));
    let charter = rejected.after(&world.charter);
    let signature = setup::key("v01").sign(&Amendment::digest(charter.fingerprint()));
    let certificate = Certificate((0..3).map(|signer| (VoterId::new(signer), signature)).collect());
    world.faulty = set([0]);
    for to in 1..4 {
        let proposal = crate::protocol::voter::Proposal {
            request: past.request.clone(),
            verdict: past.verdict.clone(),
            since: 0,
        };
        world.send_as_voter(0, to, Message::Proposal(Box::new(proposal)));
        world.send_as_voter(
            0,
            to,
            Message::Amendment(Box::new(Amendment {
                charter: charter.clone(),
                certificate: certificate.clone(),
            })),
        );
        // The lowest fingerprint there is, so it would win.
        let message = succession::Message::Choose(Digest([0; 32]));
        world.send_as_voter(0, to, Message::Succession { charter: world.charter.fingerprint(), message });
    }
    world.run(10 * SECOND);
    let founding = world.lineage.founding().fingerprint();
    assert_in_force(&mut world, founding);
    assert!(world.blamed_by(1).contains(&(VoterId::new(0), Fault::BadSignature)));
    let next = with_timeout(&world, 7);
    let fingerprint = amend(&mut world, next);
    assert_in_force(&mut world, fingerprint);
}

#[test]
fn voters_are_added_from_the_founding_charter_replaced_and_shut_out() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    for roster in [set(0..5), set([0, 1, 2, 4, 5]), set([1, 2]), set([1, 6, 7, 8])] {
        let next = with_roster(&mut world, roster);
        let newcomers = roster.without(set(world.running()));
        newcomers.iter().for_each(|node| world.start(node.index()));
        let fingerprint = amend(&mut world, next);
        assert_in_force(&mut world, fingerprint);
        for removed in set(world.running()).without(roster).iter() {
            let key = setup::key(&setup::name(removed.index())).public();
            assert!(roster.iter().all(|node| !world.voter(node.index()).peers().contains_key(&key)));
            world.crash(removed.index());
        }
        assert_elects(&mut world);
    }
}

#[test]
fn a_voter_and_a_host_that_were_away_catch_up_through_several_amendments() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    world.crash(3);
    let mut last = None;
    for seconds in [7, 8, 9] {
        let next = with_timeout(&world, seconds);
        last = Some(amend(&mut world, next));
    }
    world.charter = world.lineage.founding().clone();
    world.lineage = crate::charter::Lineage::new(world.charter.clone());
    world.start(3);
    world.run(10 * SECOND);
    assert_in_force(&mut world, last.unwrap());
    assert_eq!(world.voter(3).history(Digest::range("").unwrap()).unwrap().len(), 3);
    assert_elects(&mut world);
}

#[test]
fn a_roster_that_never_comes_together_blocks_nothing_and_lapses() {
    for lapses in [false, true] {
        let mut world = World::new(equal(4, Tally::Open), 1);
        let founding = world.charter.fingerprint();
        let next = with_roster(&mut world, set(0..5));
        amend(&mut world, next);
        assert_in_force(&mut world, founding);
        assert_eq!(world.status(0).passed[0].waits_for, ["v05"]);
        assert_elects(&mut world);
        let expected = if lapses {
            world.run(2 * EXPIRY);
            founding
        } else {
            let next = with_timeout(&world, 7);
            let other = amend(&mut world, next);
            world.run(10 * SECOND);
            other
        };
        world.start(4);
        world.run(10 * SECOND);
        world.crash(4);
        assert_in_force(&mut world, expected);
        assert_eq!(world.status(0).passed, []);
    }
}

#[test]
fn ballots_can_be_audited_across_a_change_of_roster_while_enough_holders_remain() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let past = world.elect(world.everyone(), set([0, 3]));
    for roster in [set(2..7), set(3..7)] {
        let next = with_roster(&mut world, roster);
        roster.without(set(world.running())).iter().for_each(|node| world.start(node.index()));
        amend(&mut world, next);
        set(world.running()).without(roster).iter().for_each(|node| world.crash(node.index()));
        if roster.contains(VoterId::new(2)) {
            assert_eq!(hold_audit(&mut world, &past, roster).1.unwrap().yes, set([0, 3]));
        }
    }
    let request = audit_of(&mut world, &past);
    assert_eq!(world.lineage.admit(&request), Err(Refusal::HoldersGone));
}

#[test]
fn a_shorter_audit_window_erases_the_shares_already_kept() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let subject = world.elect(world.everyone(), set([0])).request.id();
    let mut next = world.charter.clone();
    next.governance.audit_window = 1000;
    amend(&mut world, next);
    assert!(world.has(0, Shelf::Shares, subject));
    world.run(1000 * SECOND);
    assert!(!world.has(0, Shelf::Shares, subject));
}

#[test]
fn a_restored_voter_sits_out_what_began_before_and_then_votes_again() {
    // In turn: the peers' lists alone give the election away, and its age alone does.
    for (has_backup, clock_is_ahead) in [(true, true), (false, true), (true, false)] {
        let mut world = World::new(equal(4, Tally::Sealed), 1);
        let backup = world.nodes[3].store.0.borrow().clone();
        let request =
            Request { time: world.now().unix + if clock_is_ahead { 3600 } else { 0 }, ..world.request() };
        let id = world.ask(request);
        world.cast_after(SECOND, 3, id, true);
        world.run(2 * SECOND);
        world.crash(3);
        *world.nodes[3].store.0.borrow_mut() = if has_backup { backup } else { Default::default() };
        restore(&mut world.nodes[3].store.clone(), world.now().unix).unwrap();
        world.meddle(move |from, _, message| {
            assert!(!matches!(message, Message::Election(of, _) if from == 3 && *of == id));
            if let (Message::Report(report), false) = (&mut *message, clock_is_ahead) {
                report.elections.clear();
            }
            Some(if matches!(message, Message::Report(_)) { SECOND } else { Duration::ZERO })
        });
        world.start(3);
        world.run(5 * SECOND);
        assert_eq!(world.inbox(3), []);
        world.cast_all(id, set(0..3), set([0, 1]));
        assert_eq!(world.finish(id, set([0, 1, 3])).counted, world.everyone());
        assert_elects(&mut world);
        assert_eq!(world.status(3).voters[3].faults, [""; 0], "it has its share of the coin key again");
    }
}

fn lose_and_restore(world: &mut World, voter: usize) {
    world.crash(voter);
    world.nodes[voter].store = Default::default();
    restore(&mut world.nodes[voter].store.clone(), world.now().unix).unwrap();
    world.start(voter);
    world.run(5 * SECOND);
}

#[test]
fn a_restored_voter_sits_out_a_succession_that_has_begun_but_not_on_a_liars_word() {
    for has_begun in [true, false] {
        let mut world = World::new(equal(4, Tally::Open), 1);
        let (founding, next) = (world.charter.fingerprint(), with_timeout(&world, 7));
        world.faulty = set([0]);
        world.meddle(move |from, _, message| match message {
            Message::Report(report) if from == 0 => {
                report.elections.push(founding);
                Some(Duration::ZERO)
            }
            Message::Succession { .. } if from == 0 => None,
            Message::Succession { .. } if has_begun => Some(100 * SECOND),
            _ => Some(Duration::from_millis(20)),
        });
        if has_begun {
            let (id, _) = propose(&mut world, next);
            world.cast_all(id, world.everyone(), world.everyone());
            world.run(5 * SECOND);
            lose_and_restore(&mut world, 3);
            assert!(world.status(3).voters[3].faults[0].contains("sits that out"));
            world.run(EXPIRY);
            assert!(!world.has(3, Shelf::Successions, founding));
            assert_in_force(&mut world, founding);
        } else {
            lose_and_restore(&mut world, 3);
            let fingerprint = amend(&mut world, next);
            assert_in_force(&mut world, fingerprint);
        }
    }
}

#[test]
fn a_voter_restored_during_a_key_generation_deals_the_same_again() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let next = with_roster(&mut world, set(0..5));
    let fingerprint = amend(&mut world, next);
    lose_and_restore(&mut world, 3);
    world.start(4);
    world.run(10 * SECOND);
    assert_in_force(&mut world, fingerprint);
}

#[test]
fn an_election_that_can_never_end_is_given_up_and_never_joined_again() {
    let mut world = World::new(equal(3, Tally::Open), 1);
    let id = world.ask_plainly(false);
    world.cast_all(id, set([0]), set([0]));
    world.run(2 * SECOND);
    lose_and_restore(&mut world, 2);
    world.run(31 * 24 * 3600 * SECOND);
    world.link_host(0);
    world.run(SECOND);
    assert!(world.nodes.iter().all(|node| node.store.0.borrow().journals.is_empty()));
    assert!(world.nodes[0].events.iter().any(|event| matches!(event, Event::GaveUp(of) if *of == id)));
}
