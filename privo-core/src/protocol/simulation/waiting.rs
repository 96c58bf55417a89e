//! Words that wait to save packets: a voter's first for its owner's ballot, and signatures and
//! verdicts behind the collector. What that saves, and liars and crashes in the meantime.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use super::amendments::{propose, with_roster};
use super::audits::audit_of;
use super::liars::Ballot;
use super::setup::{TALLIES, equal, name, set};
use super::world::World;
use crate::charter::{Charter, Tally};
use crate::protocol::election::LINGER;
use crate::protocol::election::Message::{Sharing, SignedVerdict};
use crate::protocol::message::Message::{self, Closed, Election};
use crate::protocol::sharing::Kind;
use crate::protocol::sharing::Message::{Deal, Echo, Fetch};
use crate::protocol::voter::HOLD;
use crate::protocol::{Shelf, Store};
use crate::relay::ToHost;
use crate::request::Request;
use crate::verdict::Outcome;
use crate::{Digest, VoterId, VoterSet};

const TICK: Duration = Duration::from_millis(1);
/// Enough for a whole election in which nobody waits.
const MOMENT: Duration = Duration::from_millis(20);

/// What voters sent each other, before any was lost.
#[derive(Clone, Default)]
struct Sent(Rc<RefCell<Vec<(usize, usize, Message)>>>);

impl Sent {
    /// Senders and recipients.
    fn pairs(&self, picks: impl Fn(&Message) -> bool) -> BTreeSet<(usize, usize)> {
        self.0
            .borrow()
            .iter()
            .filter(|(.., message)| picks(message))
            .map(|&(from, to, _)| (from, to))
            .collect()
    }

    fn by(&self, picks: impl Fn(&Message) -> bool) -> VoterSet {
        set(self.pairs(picks).into_iter().map(|(from, _)| from))
    }
}

/// Every message takes one tick, unless it `is_lost`.
fn watch(world: &mut World, is_lost: impl Fn(usize, usize, &Message) -> bool + 'static) -> Sent {
    let sent = Sent::default();
    let record = sent.clone();
    world.jitter = 1;
    world.meddle(move |from, to, message| {
        record.0.borrow_mut().push((from, to, message.clone()));
        (!is_lost(from, to, message)).then_some(Duration::ZERO)
    });
    sent
}

fn is_signature(message: &Message) -> bool {
    matches!(message, Election(_, SignedVerdict(_)))
}

fn is_verdict(message: &Message) -> bool {
    matches!(message, Closed(..))
}

/// An election of four on which all vote at once, and its collector.
fn hasty_election(world: &mut World) -> (Digest, usize) {
    world.jitter = 1;
    let id = world.ask_plainly(false);
    (0..4).for_each(|voter| world.cast_after(TICK, voter, id, true));
    (id, usize::from(id.0[0]) % 4)
}

fn informed(world: &World, id: Digest) -> VoterSet {
    set((0..4).filter(|&voter| world.has(voter, Shelf::Verdicts, id)))
}

fn entries(world: &World, voter: usize, id: Digest) -> usize {
    world.nodes[voter].store.journal(&id).unwrap().len()
}

#[test]
fn a_voter_shows_a_request_at_once_and_speaks_with_its_ballot_or_after_a_moment() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    let sent = watch(&mut world, |_, _, _| false);
    let id = world.ask_plainly(false);
    world.run(LINGER / 2);
    assert_eq!((world.inbox(0), sent.by(|_| true), entries(&world, 0, id)), (vec![id], set([]), 0));

    let deals_masks = |message: &Message| matches!(message, Election(_, Sharing(Kind::Masks, _, Deal(..))));
    world.cast(0, id, true, false).unwrap();
    world.run(MOMENT);
    assert_eq!((sent.by(|_| true), sent.by(deals_masks)), (set([0]), set([0])));
    assert!(entries(&world, 0, id) > 0 && entries(&world, 1, id) == 0);

    world.run(LINGER / 2);
    assert_eq!(sent.by(deals_masks), world.everyone());
    assert!((0..4).all(|voter| entries(&world, voter, id) > 0));
}

#[test]
fn a_voter_lingers_only_in_a_plain_election_that_waits_for_its_ballot() {
    for case in ["none", "emergency", "no timeout", "withdrawn", "amendment", "no ballot"] {
        let mut charter = equal(4, Tally::Open);
        charter.rules[0].requester_votes = false;
        if case == "no timeout" {
            (charter.rules[0].timeout, charter.rules[0].emergency_timeout) = (0, 0);
        }
        let mut world = World::new(charter, 1);
        let sent = watch(&mut world, |_, _, _| false);
        let next = Charter { delegations: Vec::new(), ..with_roster(&mut world, set(0..3)) };
        let user = if case == "no ballot" { name(0) } else { "alice".into() };
        let request = Request { emergency: case == "emergency", user, ..world.request() };
        let id = if case == "amendment" { propose(&mut world, next).0 } else { world.ask(request) };
        if case == "withdrawn" {
            world.withdraw(id);
        }
        world.run(MOMENT);
        let expected = match case {
            "none" => set([]),
            "no ballot" => set([0]),
            _ => set(0..4),
        };
        assert_eq!(sent.by(|message| matches!(message, Message::Running(_))), expected, "{case}");
    }
}

#[test]
fn a_request_outlives_its_host_and_the_crashes_of_all_but_one_lingering_voter() {
    for tally in TALLIES {
        let mut world = World::new(equal(4, tally), 1);
        let id = world.ask_plainly(false);
        world.run(LINGER / 2);
        world.host_is_up = false;
        (1..4).for_each(|voter| world.crash(voter));
        (1..4).for_each(|voter| world.start(voter));
        world.cast_all(id, set(0..4), set(0..3));
        let past = world.finish(id, set(0..3));
        assert_eq!((past.counted, past.verdict.statement.outcome), (set(0..4), Outcome::Approved));
    }
}

#[test]
fn a_liar_that_draws_a_word_from_a_lingering_voter_gets_no_other_after_a_crash() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let sent = watch(&mut world, |from, _, _| from == 0);
    world.faulty = set([0]);
    let id = world.ask_plainly(false);
    for value in [0, 1] {
        world.run(MOMENT);
        let deal = Ballot::new(id, 0, value, &world).deal(0, 1);
        for message in [deal, Sharing(Kind::Ballot, VoterId::new(0), Fetch)] {
            world.send_as_voter(0, 1, Election(id, message));
        }
        world.run(MOMENT);
        assert_eq!(sent.by(|message| matches!(message, Election(_, Sharing(_, _, Echo(..))))), set([1]));
        world.crash(1);
        world.start(1);
    }
    // The world fails a voter that echoes both.
    world.cast_all(id, set(1..4), set(1..4));
    assert_eq!(world.finish(id, set(1..4)).counted, set(1..4));
}

#[test]
fn when_all_is_well_signatures_go_to_the_collector_and_the_verdict_comes_from_it() {
    for tally in TALLIES {
        let mut world = World::new(equal(4, tally), 1);
        let sent = watch(&mut world, |_, _, _| false);
        let (id, collector) = hasty_election(&mut world);
        world.run(MOMENT);
        let others = (0..4).filter(|&voter| voter != collector);
        assert_eq!(informed(&world, id), set(0..4));
        assert_eq!(sent.pairs(is_signature), others.clone().map(|voter| (voter, collector)).collect());
        assert_eq!(sent.pairs(is_verdict), others.map(|voter| (collector, voter)).collect());
        world.run(HOLD);
        assert_eq!((sent.pairs(is_signature).len(), sent.pairs(is_verdict).len()), (3, 12));
    }
}

#[test]
fn a_collector_that_hoards_or_forges_the_verdict_delays_the_voters_a_little_and_the_host_not_at_all() {
    for (tally, favoured) in TALLIES.into_iter().flat_map(|tally| [(tally, 0), (tally, 1), (tally, 2)]) {
        let mut world = World::new(equal(4, tally), 1);
        let (id, liar) = hasty_election(&mut world);
        world.faulty = set([liar]);
        world.meddle(move |from, to, message| match message {
            Election(_, SignedVerdict(_)) if from == liar => None,
            Closed(closing, _) if from == liar && (to + 4 - liar) % 4 > favoured => {
                closing.verdict.statement.outcome = Outcome::Rejected;
                (favoured > 0).then_some(Duration::ZERO)
            }
            _ => Some(Duration::ZERO),
        });
        world.run(MOMENT);
        assert_eq!(
            world.host_heard.iter().filter(|(_, heard)| matches!(heard, ToHost::Signed(..))).count(),
            4
        );
        assert_eq!(informed(&world, id).len(), 1 + favoured);
        world.run(HOLD);
        assert_eq!(informed(&world, id), set(0..4));
        assert_eq!(world.finish(id, set(0..4)).verdict.statement.outcome, Outcome::Approved);
    }
}

#[test]
fn voters_that_crash_with_signatures_or_the_verdict_held_back_say_them_on_their_new_links() {
    for tells_one in [false, true] {
        let mut world = World::new(equal(4, Tally::Open), 1);
        let (id, liar) = hasty_election(&mut world);
        let others = [1, 2, 3].map(|step| (liar + step) % 4);
        watch(&mut world, move |from, to, message| {
            from == liar && (is_signature(message) || is_verdict(message) && !(tells_one && to == others[0]))
        });
        world.faulty = set([liar]);
        world.run(MOMENT);
        assert_eq!(informed(&world, id).len(), 1 + usize::from(tells_one));
        world.host_is_up = false;
        others.into_iter().for_each(|voter| world.crash(voter));
        others.into_iter().for_each(|voter| world.start(voter));
        assert_eq!(world.finish(id, set(0..4)).verdict.statement.outcome, Outcome::Approved);
    }
}

#[test]
fn nobody_waits_for_a_collector_that_it_has_no_link_to() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let (id, collector) = hasty_election(&mut world);
    // Its ballot and its last word of the short way have arrived.
    world.run(4 * TICK);
    world.crash(collector);
    world.run(MOMENT);
    assert_eq!(informed(&world, id), world.everyone().without(set([collector])));
}

#[test]
fn nothing_is_held_once_an_amendment_has_passed() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    // The fifth voter never comes.
    let next = with_roster(&mut world, set(0..5));
    let (amendment, _) = propose(&mut world, next);
    world.cast_all(amendment, set(0..4), set(0..4));
    world.run(10 * HOLD);
    let (id, liar) = hasty_election(&mut world);
    watch(&mut world, move |from, _, message| from == liar && is_verdict(message));
    world.run(MOMENT);
    assert_eq!(informed(&world, id), set(0..4));
}

#[test]
fn nothing_is_held_in_an_emergency_or_an_audit() {
    for is_audit in [false, true] {
        // Under the open tally, the agreements' last words would take along whatever waited.
        let mut world = World::new(equal(4, Tally::Sealed), 1);
        let subject = world.elect(set(0..4), set(0..4));
        world.run(HOLD);
        let sent = watch(&mut world, |_, _, _| false);
        let request = if is_audit {
            audit_of(&mut world, &subject)
        } else {
            Request { emergency: true, ..world.request() }
        };
        let id = world.ask(request);
        (0..4).for_each(|voter| world.cast_after(TICK, voter, id, false));
        world.run(MOMENT);
        assert_eq!((sent.pairs(is_signature).len(), sent.pairs(is_verdict).len()), (12, 12));
    }
}

#[test]
fn a_verdict_that_comes_just_before_a_signature_is_due_waits_no_longer_than_that() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let (id, liar) = hasty_election(&mut world);
    world.faulty = set([liar]);
    world.meddle(move |from, to, message| match message {
        Closed(..) if from == liar => (to == (liar + 1) % 4).then_some(HOLD - MOMENT),
        Election(_, SignedVerdict(_)) if from == liar => None,
        _ => Some(Duration::ZERO),
    });
    world.run(HOLD);
    assert_eq!(informed(&world, id).len(), 2);
    world.run(MOMENT);
    assert_eq!(informed(&world, id), set(0..4));
}

#[test]
fn a_host_that_reaches_one_voter_waits_out_its_lingering_and_a_silent_collector() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let request = world.request();
    let (id, liar) = (request.id(), usize::from(request.id().0[0]) % 4);
    let contact = (liar + 1) % 4;
    watch(&mut world, move |from, _, message| from == liar && (is_signature(message) || is_verdict(message)));
    world.ask_only(contact, request);
    world.run(LINGER + MOMENT);
    (0..4).for_each(|voter| world.cast(voter, id, true, false).unwrap());
    world.run(HOLD + MOMENT);
    assert!(informed(&world, id).contains(VoterId::new(contact)));
}

/// The collector is also the first to send the host the verdict.
#[test]
fn who_collects_does_not_tell_who_voted() {
    for absent in 0..4 {
        let mut charter = equal(4, Tally::Sealed);
        (charter.rules[0].timeout, charter.rules[0].emergency_timeout) = (0, 0);
        let mut world = World::new(charter, 1);
        let sent = watch(&mut world, |_, _, _| false);
        let id = world.ask_plainly(false);
        (0..4).filter(|&voter| voter != absent).for_each(|voter| world.cast_after(TICK, voter, id, true));
        world.run(HOLD / 2);
        assert_eq!(informed(&world, id), set(0..4));
        assert_eq!(sent.by(is_verdict), set([usize::from(id.0[0]) % 4]), "without voter {absent}");
    }
}
