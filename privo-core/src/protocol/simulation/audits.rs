//! Audits: what they open, and that nothing else opens anything.

use std::time::Duration;

use super::amendments::{propose, with_roster};
use super::elections::count;
use super::liars::lie_first;
use super::setup::{self, TALLIES, WINDOW, equal, set};
use super::world::World;
use crate::charter::{Refusal, Tally};
use crate::codec::Format;
use crate::crypto::group::Scalar;
use crate::local::voter::Past;
use crate::protocol::election::Message::{Reveal, SignedDisclosure};
use crate::protocol::message::{Closing, Message};
use crate::protocol::{Event, Fault, NotAsked, Shelf, Store};
use crate::relay::ToHost;
use crate::request::{Action, Audit, Bytes, Request};
use crate::verdict::{Opened, Outcome};
use crate::{Digest, VoterId, VoterSet};

const SECOND: Duration = Duration::from_secs(1);

pub(super) fn audit_of(world: &mut World, past: &Past) -> Request {
    let action =
        Action::Audit(Audit { subject: Bytes(past.request.encode()), verdict: past.verdict.clone() });
    Request { action, ..world.request() }
}

/// What the host is told, checked as its user would check it.
pub(super) fn opened(world: &World, audit: Digest) -> Option<Opened> {
    world.host_heard.iter().find_map(|(_, heard)| match heard {
        ToHost::Disclosure(disclosure) => Some(disclosure.verify(audit, &world.charter).unwrap().clone()),
        _ => None,
    })
}

pub(super) fn hold_audit(world: &mut World, past: &Past, yes: VoterSet) -> (Outcome, Option<Opened>) {
    let request = audit_of(world, past);
    let id = world.ask(request);
    world.cast_all(id, world.everyone(), yes);
    (world.finish(id, yes).verdict.statement.outcome, opened(world, id))
}

#[test]
fn an_audit_that_passes_opens_every_counted_ballot() {
    for (n, tally) in [2, 3, 4, 7].into_iter().flat_map(|n| TALLIES.map(|tally| (n, tally))) {
        let mut world = World::new(setup::charter(&[9, 1, 2, 1, 1, 3, 1][..n], tally), n as u64);
        let (voters, yes) = (
            set(0..world.charter.sizes().all_correct()),
            set([0, 2, 3].into_iter().filter(|&voter| voter < n - 1)),
        );
        let past = world.elect(voters, yes);
        let (outcome, opened) = hold_audit(&mut world, &past, set(0..=n / 2));
        let opened = opened.unwrap();
        assert_eq!((outcome, opened.counted, opened.yes), (Outcome::Approved, voters, yes));
    }
}

#[test]
fn an_audit_that_fails_moves_no_share_whatever_a_host_or_a_voter_claims() {
    let mut world = World::new(setup::charter(&[9, 1, 1, 1], Tally::Sealed), 1);
    let past = world.elect(world.everyone(), set([0, 1]));
    let reveals = count(&mut world, |message| matches!(message, Reveal(_)));
    let request = audit_of(&mut world, &past);
    let id = world.ask(request);
    world.run(SECOND);
    let mut borrowed = past.verdict.clone();
    (borrowed.statement.request, borrowed.statement.roll) = (id, None);
    world.faulty = set([0]);
    (1..4).for_each(|to| {
        world.send_as_voter(
            0,
            to,
            Message::Closed(Box::new(Closing { verdict: borrowed.clone(), roll: None }), None),
        )
    });
    // Weight does not count in an audit, and a tie fails.
    world.cast_all(id, world.everyone(), set([0, 1]));
    assert_eq!(world.finish(id, set([0, 1])).verdict.statement.outcome, Outcome::Rejected);
    assert_eq!((reveals.get(), opened(&world, id).is_none()), (0, true));
}

#[test]
fn f_voters_that_refuse_or_send_false_shares_neither_stop_an_audit_nor_frame_anyone() {
    for (n, refuses) in [(4, true), (4, false), (7, true), (7, false)] {
        let mut world = World::new(equal(n, Tally::Sealed), 1);
        let f = world.charter.sizes().f();
        // The last f sleep through the election, so that only f+1 correct voters hold shares.
        (n - f..n).for_each(|voter| world.crash(voter));
        let past = world.elect(set(0..n - f), set([0, 2]));
        (n - f..n).for_each(|voter| world.start(voter));
        world.faulty = set(0..f);
        world.meddle(move |from, _, message| match message {
            Message::Election(_, SignedDisclosure(_)) | Message::Closed(..) if from < f => None,
            Message::Election(_, Reveal(holding)) if from < f => {
                holding.shares.0[1].value += Scalar::ONE;
                (!refuses).then_some(Duration::ZERO)
            }
            _ => Some(Duration::from_millis(if from < f { 0 } else { 50 })),
        });
        let everyone = world.everyone();
        assert_eq!(hold_audit(&mut world, &past, everyone).1.unwrap().yes, set([0, 2]));
        assert!(world.nodes[n - 1].events.iter().any(|event| matches!(event, Event::Disclosure(_))));
        assert_eq!(world.blamed_by(n - 1).contains(&(VoterId::new(0), Fault::BadAuditShare)), !refuses);
    }
}

#[test]
fn shares_of_another_election_are_no_answer_to_an_audit() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let other = world.elect(world.everyone(), world.everyone()).request.id();
    let past = world.elect(world.everyone(), set([0]));
    let stored = world.nodes[0].store.0.borrow().shelves[&(Shelf::Shares, other)].value.clone();
    lie_first(&mut world, move |message| {
        if let Reveal(holding) = message {
            **holding = Format::decode(&stored).unwrap();
        }
    });
    let everyone = world.everyone();
    assert_eq!(hold_audit(&mut world, &past, everyone).1.unwrap().yes, set([0]));
    assert!(world.blamed_by(1).contains(&(VoterId::new(0), Fault::BadAuditShare)));
}

#[test]
fn a_voter_that_missed_the_vote_on_an_audit_still_signs_what_it_opens() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let past = world.elect(world.everyone(), set([1]));
    world.crash(3);
    world.faulty = set([0]);
    world.meddle(|from, _, message| {
        let helps = matches!(message, Message::Election(_, SignedDisclosure(_)) | Message::Closed(..));
        (from != 0 || !helps).then_some(Duration::ZERO)
    });
    let request = audit_of(&mut world, &past);
    let id = world.ask(request);
    world.cast_all(id, set(0..3), set(0..3));
    world.run(setup::TIMEOUT + SECOND);
    world.crash(0);
    assert!(world.verdict(id).is_some());
    world.host_heard.retain(|(_, heard)| !matches!(heard, ToHost::Disclosure(_)));
    world.start(3);
    world.finish(id, set(0..3));
    assert_eq!(opened(&world, id).unwrap().yes, set([1]));
}

#[test]
fn a_voters_audit_reaches_a_host_and_a_voter_that_were_away() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let subject = world.elect(world.everyone(), set([1])).request.id();
    world.host_is_up = false;
    world.crash(3);
    let now = world.now();
    let id = world.voter(0).ask_audit((subject, subject), "why".into(), now).unwrap().unwrap().id();
    world.flush(0);
    world.cast_all(id, set(0..3), set(0..3));
    world.finish(id, set(0..3));
    assert!(
        world.nodes[0]
            .events
            .iter()
            .any(|event| matches!(event, Event::Disclosure(told) if told.opened.yes == set([1])))
    );
    world.run(2 * WINDOW);
    world.host_is_up = true;
    (0..3).for_each(|voter| world.link_host(voter));
    world.start(3);
    world.finish(id, set(0..3));
    assert!(
        world
            .host_heard
            .iter()
            .any(|(_, heard)| matches!(heard, ToHost::Record { request, .. } if request.request.id() == id))
    );
    assert!(opened(&world, id).is_none(), "only the asker is told the ballots");
    assert!(
        (0..3).all(|voter| !world.has(voter, Shelf::Owed, id) && !world.has(voter, Shelf::Disclosures, id))
    );
}

#[test]
fn shares_are_erased_when_the_window_ends_but_not_under_an_open_audit() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let past = world.elect(world.everyone(), set([1]));
    let subject = past.request.id();
    world.run(WINDOW - 60 * SECOND);
    assert!((0..4).all(|voter| world.has(voter, Shelf::Shares, subject)));
    let request = audit_of(&mut world, &past);
    let id = world.ask(request);
    world.run(120 * SECOND);
    assert!((0..4).all(|voter| !world.has(voter, Shelf::Shares, subject)));
    world.cast_all(id, world.everyone(), world.everyone());
    world.finish(id, world.everyone());
    assert_eq!(opened(&world, id).unwrap().yes, set([1]));

    let now = world.now();
    let late = world.voter(0).ask_audit((subject, subject), String::new(), now).unwrap();
    assert!(matches!(late, Err(NotAsked::Refused(Refusal::PastWindow))));
    let unknown = world.voter(0).ask_audit((Digest([0; 32]), Digest([0; 32])), String::new(), now).unwrap();
    assert!(matches!(unknown, Err(NotAsked::Unknown)));
}

#[test]
fn an_audit_that_cannot_be_opened_goes_quiet_and_is_given_up() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let past = world.elect(world.everyone(), set([1]));
    let request = audit_of(&mut world, &past);
    (1..4).for_each(|voter| world.nodes[voter].store.erase(Shelf::Shares, &past.request.id()).unwrap());
    let id = world.ask(request);
    world.cast_all(id, world.everyone(), world.everyone());
    world.run(5 * SECOND);
    world.cut(0, 1);
    world.link(0, 1);
    world.run(SECOND);
    let chatter = count(&mut world, |_| true);
    world.run(SECOND);
    assert_eq!(chatter.get(), 0);
    world.finish(id, world.everyone());
    assert!(world.nodes[0].events.iter().any(|event| matches!(event, Event::GaveUp(of) if *of == id)));
}

#[test]
fn a_voter_that_kept_its_shares_under_a_new_key_is_not_blamed_in_an_audit() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let past = world.elect(world.everyone(), set([1]));
    let next = with_roster(&mut world, set([0, 1, 2, 4]));
    let shares = world.nodes[3].store.get(Shelf::Shares, &past.request.id()).unwrap().unwrap();
    world.nodes[4].store.put(Shelf::Shares, &past.request.id(), &shares, None).unwrap();
    world.start(4);
    let (id, fingerprint) = propose(&mut world, next);
    world.cast_all(id, set(0..4), set(0..4));
    world.run(20 * SECOND);
    assert_eq!(world.charter.fingerprint(), fingerprint);
    world.crash(3);

    let request = audit_of(&mut world, &past);
    let id = world.ask(request);
    world.cast_all(id, world.everyone(), world.everyone());
    world.run(20 * SECOND);
    assert_eq!(opened(&world, id).unwrap().yes, set([1]));
    assert_eq!([0, 1, 2, 4].map(|voter| world.blamed_by(voter).len()), [0; 4]);
}
