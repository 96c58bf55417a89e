//! The short way: what it saves, and liars who lead some voters along it and not the others.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use super::amendments::{propose, with_roster};
use super::liars::Ballot;
use super::setup::{TALLIES, TIMEOUT, equal, set};
use super::world::World;
use crate::charter::Tally;
use crate::codec::Format;
use crate::crypto::group::Scalar;
use crate::protocol::election::Message::{self, Agreement, Sharing, Shortcut, TallyShare};
use crate::protocol::election::{Entry, Note};
use crate::protocol::message::{self, Frame};
use crate::protocol::sharing::Kind;
use crate::protocol::sharing::Message::{Deal, Echo, Fetch};
use crate::protocol::shortcut::Message::{Seen, Sure};
use crate::protocol::shortcut::{GRACE, LONGEST};
use crate::protocol::subset::{self, Question, SetName};
use crate::protocol::{Fault, Shelf, Store, agreement};
use crate::relay::ToHost;
use crate::verdict::Outcome;
use crate::{Digest, VoterId, VoterSet};

const NOW: Option<Duration> = Some(Duration::ZERO);
const TICK: Duration = Duration::from_millis(1);

/// All that was sent in elections, before any meddling, with its sender.
#[derive(Clone, Default)]
struct Said(Rc<RefCell<Vec<(usize, Message)>>>);

impl Said {
    fn by(&self, picks: impl Fn(&Message) -> bool) -> VoterSet {
        set(self.0.borrow().iter().filter(|(_, message)| picks(message)).map(|(from, _)| *from))
    }
}

/// Every message takes one tick, and what `meddle` adds.
fn world(
    n: usize,
    tally: Tally,
    mut meddle: impl FnMut(usize, usize, &mut Message) -> Option<Duration> + 'static,
) -> (World, Said) {
    let (mut world, said) = (World::new(equal(n, tally), 1), Said::default());
    let record = said.clone();
    world.jitter = 1;
    world.meddle(move |from, to, message| {
        let message::Message::Election(_, message) = message else { return NOW };
        record.0.borrow_mut().push((from, message.clone()));
        meddle(from, to, message)
    });
    (world, said)
}

fn is_long(message: &Message) -> bool {
    matches!(message, Sharing(..) | Agreement(_)) && !matches!(message, Sharing(_, _, Deal(..)))
}

/// Voter 0 deals good shares in bad rows, which pass the short way and never the long one. Beyond
/// that it says only the words of the short way that `passes` lets through.
fn lure(passes: fn(usize, &Message) -> bool) -> impl FnMut(usize, usize, &mut Message) -> Option<Duration> {
    move |from, to, message| match message {
        _ if from != 0 => NOW,
        Sharing(_, _, Deal(_, row)) => {
            row.0.0[1].value += Scalar::ONE;
            NOW
        }
        Shortcut(..) => NOW.filter(|_| passes(to, message)),
        _ => None,
    }
}

/// Ticks from now until the host has n−f signatures. The world notes those as they are sent.
fn delays(world: &mut World) -> u128 {
    let start = world.time;
    world.run(GRACE / 2);
    let mut signed = world.host_heard.iter().filter(|(_, heard)| matches!(heard, ToHost::Signed(..)));
    (signed.nth(world.charter.sizes().all_correct() - 1).expect("a verdict").0 + TICK - start).as_millis()
}

#[test]
fn with_all_voters_there_an_election_takes_no_echo_and_no_agreement() {
    for (n, tally, expected) in
        [(2, Tally::Open, 5), (4, Tally::Open, 6), (4, Tally::Sealed, 7), (7, Tally::Open, 6)]
    {
        let (mut world, said) = world(n, tally, |_, _, _| NOW);
        let id = world.ask_plainly(false);
        (0..n).for_each(|voter| world.cast_after(TICK, voter, id, voter > 0));
        assert_eq!(delays(&mut world), expected, "{n} voters, {tally:?}");
        assert_eq!(world.finish(id, set(1..n)).counted, world.everyone());
        assert!(said.by(is_long).is_empty());
    }
}

#[test]
fn a_last_ballot_that_comes_long_after_the_others_takes_the_short_way_too() {
    let (mut world, _) = world(4, Tally::Sealed, |_, _, _| NOW);
    let id = world.ask_plainly(false);
    world.cast_all(id, set(0..3), set(0..2));
    world.run(TIMEOUT / 2);
    world.cast(3, id, true, false).unwrap();
    assert_eq!(delays(&mut world), 6);
    assert_eq!(world.finish(id, set([0, 1, 3])).verdict.statement.outcome, Outcome::Approved);
}

#[test]
fn nobody_rests_in_an_emergency_near_the_timeout_with_a_voter_down_or_when_urged() {
    for case in ["none", "emergency", "timeout", "down", "urged"] {
        let (mut world, said) = world(4, Tally::Open, |_, _, _| NOW);
        let id = world.ask_plainly(case == "emergency");
        world.run(if case == "timeout" { TIMEOUT - GRACE } else { GRACE });
        if case == "down" {
            world.crash(3);
        }
        world.cast(0, id, true, true).unwrap();
        world.run(2 * TICK);
        if case == "urged" {
            world.send_as_voter(
                0,
                1,
                message::Message::Election(id, Sharing(Kind::Ballot, VoterId::new(0), Fetch)),
            );
        }
        world.run(GRACE / 2);
        assert_eq!(said.by(is_long).is_empty(), case == "none", "{case}");
    }
}

#[test]
fn a_voter_that_stalls_the_short_way_costs_a_moment() {
    for tally in TALLIES {
        let (mut world, _) = world(4, tally, |from, to, message| {
            NOW.filter(|_| from * to != 0 || !matches!(message, Shortcut(..)))
        });
        let id = world.ask_plainly(false);
        (0..4).for_each(|voter| world.cast_after(TICK, voter, id, true));
        world.run(GRACE + 20 * TICK);
        assert!(world.verdict(id).is_some());
        assert_eq!(world.finish(id, set(0..4)).counted, world.everyone());
    }
}

#[test]
fn voters_that_forget_their_unwritten_shares_send_the_same_again() {
    for (tally, forgetful) in TALLIES.into_iter().flat_map(|tally| [(tally, 1), (tally, 4)]) {
        let is_share = |message: &Message| matches!(message, TallyShare(..) | Message::ProductShare(..));
        let (mut world, said) =
            world(4, tally, move |_, _, message| Some(GRACE * u32::from(is_share(message))));
        let id = world.ask_plainly(false);
        (0..4).for_each(|voter| world.cast_after(TICK, voter, id, voter > 0));
        world.run(GRACE / 2);
        assert_eq!(said.by(is_share), world.everyone());
        let written = world.nodes[0]
            .store
            .journal(&id)
            .unwrap()
            .into_iter()
            .flat_map(|entry| Entry::decode(&entry).unwrap().0);
        assert!(
            written.into_iter().all(|note| !matches!(note, Note::Broadcast(message) if is_share(&message)))
        );
        (0..forgetful).for_each(|voter| world.crash(voter));
        (0..forgetful).for_each(|voter| world.start(voter));
        // The world fails any voter that sends another value.
        assert_eq!(world.finish(id, set(1..4)).verdict.statement.outcome, Outcome::Approved);
    }
}

#[test]
fn an_unwritten_share_is_sent_again_on_a_new_link() {
    let (mut world, _) = world(3, Tally::Sealed, |_, _, message| {
        Some(GRACE * u32::from(matches!(message, Message::ProductShare(..))))
    });
    let id = world.ask_plainly(false);
    (0..3).for_each(|voter| world.cast_after(TICK, voter, id, true));
    world.run(GRACE / 2);
    world.cut(0, 1);
    world.link(0, 1);
    assert_eq!(world.finish(id, set(0..3)).verdict.statement.outcome, Outcome::Approved);
}

#[test]
fn words_of_the_short_way_share_no_frame_with_others() {
    let id = Digest([1; 32]);
    let (short, other) =
        (message::Message::Election(id, Shortcut(Kind::Ballot, Sure)), message::Message::Running(id));
    let frames = Frame::pack(vec![other.clone(), short.clone(), other, short]);
    let is_short = |message: &_| matches!(message, message::Message::Election(..));
    let kinds: Vec<Vec<_>> = frames.iter().map(|frame| frame.0.iter().map(is_short).collect()).collect();
    assert_eq!(kinds, [[false, false], [true, true]]);
}

#[test]
fn each_step_of_the_short_way_takes_all_n() {
    for (n, withheld) in [(4, Seen(Digest([0; 32]))), (4, Sure), (7, Seen(Digest([0; 32]))), (7, Sure)] {
        let is_sure = matches!(withheld, Sure);
        let (mut world, said) = world(n, Tally::Open, move |from, to, message| match message {
            Shortcut(_, word) if (from, to) == (0, 1) && matches!(word, Sure) == is_sure => None,
            _ => NOW.filter(|_| !is_long(message)),
        });
        let id = world.ask_plainly(false);
        (0..n).for_each(|voter| world.cast_after(TICK, voter, id, true));
        world.run(10 * GRACE);
        let went_on = said.by(|message| {
            if is_sure { matches!(message, TallyShare(..)) } else { matches!(message, Shortcut(_, Sure)) }
        });
        assert_eq!(went_on, world.everyone().without(set([1])));
    }
}

#[test]
fn a_false_share_or_proof_is_not_called_seen() {
    for value in [1, 2] {
        let (mut world, said) = world(4, Tally::Open, |_, _, _| NOW);
        let id = world.ask_plainly(false);
        world.run(GRACE);
        world.faulty = set([0]);
        let mut ballot = Ballot::new(id, 0, value, &world);
        ballot.dealing.0.0[0].value += Scalar::from(2 - value);
        (1..4).for_each(|to| world.send_as_voter(0, to, message::Message::Election(id, ballot.deal(0, to))));
        (1..4).for_each(|voter| world.cast_after(TICK, voter, id, true));
        assert_eq!(world.finish(id, set(0..4)).counted, set(1..4));
        assert!(said.by(|message| matches!(message, Shortcut(..))).is_empty());
    }
}

#[test]
fn a_false_share_of_the_last_mask_is_not_called_seen() {
    let (mut world, said) = world(4, Tally::Sealed, |from, to, message| {
        if let (0, 1, Sharing(Kind::Masks, _, Deal(_, row))) = (from, to, message) {
            row.0.0[2].value += Scalar::ONE;
        }
        NOW
    });
    world.faulty = set([0]);
    world.elect(set(0..4), set([1]));
    assert_eq!(said.by(|message| matches!(message, Shortcut(Kind::Masks, _))), set([0, 2, 3]));
}

#[test]
fn two_dealers_whose_false_shares_cancel_are_not_called_seen_and_are_both_named() {
    let (mut world, said) = world(7, Tally::Open, |from, to, message| {
        if let (0 | 1, 2, Sharing(Kind::Ballot, _, Deal(_, row))) = (from, to, message) {
            row.0.0[0].value += if from == 0 { Scalar::ONE } else { -Scalar::ONE };
        }
        NOW
    });
    world.faulty = set([0, 1]);
    assert_eq!(world.elect(set(0..7), set(0..4)).counted, world.everyone());
    assert_eq!(said.by(|message| matches!(message, Shortcut(..))), world.everyone().without(set([2])));
    assert_eq!(world.blamed_by(2), [0, 1].map(|liar| (VoterId::new(liar), Fault::BadRow)));
}

#[test]
fn liars_that_space_their_words_hold_up_a_ballot_only_so_long() {
    let (mut world, said) =
        world(13, Tally::Open, |from, _, message| NOW.filter(|_| from >= 4 || !is_long(message)));
    let (id, pause) = (world.ask_plainly(false), GRACE * 9 / 10);
    world.cast_after(TICK, 4, id, true);
    for liar in 0..4 {
        world.run(pause);
        world.cast(liar, id, true, false).unwrap();
        world.run(pause);
        (4..13).for_each(|to| {
            world.send_as_voter(liar, to, message::Message::Election(id, Shortcut(Kind::Ballot, Sure)))
        });
        assert_eq!(said.by(is_long).without(set(0..4)).is_empty(), 2 * pause * (liar as u32 + 1) < LONGEST);
    }
}

#[test]
fn the_host_gets_no_single_signatures_while_a_new_charter_could_end_the_election() {
    let (mut world, _) = world(4, Tally::Open, |_, _, _| NOW);
    // The fifth voter never comes.
    let next = with_roster(&mut world, set(0..5));
    let (id, _) = propose(&mut world, next);
    world.cast_all(id, set(0..4), set(0..4));
    world.run(10 * GRACE);
    let past = world.elect(set(0..4), set(0..4));
    assert!(world.verdict(past.request.id()).is_some());
    assert!(world.host_heard.iter().all(|(_, heard)| !matches!(heard, ToHost::Signed(..))));
}

#[test]
fn voters_whom_the_short_way_fails_at_its_end_reach_the_same_set() {
    for (tally, withdraws) in TALLIES.into_iter().flat_map(|tally| [(tally, false), (tally, true)]) {
        let (mut world, said) =
            world(4, tally, lure(|to, word| to == 1 || !matches!(word, Shortcut(_, Sure))));
        world.faulty = set([0]);
        let id = world.ask_plainly(false);
        (0..4).for_each(|voter| world.cast_after(TICK, voter, id, true));
        world.run(GRACE / 2);
        assert_eq!(said.by(|message| matches!(message, Shortcut(Kind::Ballot, Sure))), world.everyone());
        if withdraws {
            world.withdraw(id);
        }
        // A promise outlives a crash, after which the liar repeats nothing.
        world.cut(0, 2);
        world.crash(2);
        world.start(2);
        let past = world.finish(id, set(0..4));
        assert_eq!((past.counted, past.verdict.statement.outcome), (set(0..4), Outcome::Approved));
        assert!(world.verdict(id).unwrap().0 < TIMEOUT / 2);
        let is_no = |said: &Message| matches!(said, Agreement(said) if matches!(said.message, agreement::Message::Echo(_, false)));
        assert!(said.by(is_no).without(world.faulty).is_empty());
    }
}

#[test]
fn a_ballot_that_only_one_correct_voter_is_sure_of_can_be_tallied_by_all() {
    let (mut world, said) = world(4, Tally::Open, lure(|to, _| to == 1));
    world.faulty = set([0]);
    let id = world.ask_plainly(false);
    (0..4).for_each(|voter| world.cast_after(TICK, voter, id, true));
    world.run(2 * GRACE);
    assert_eq!(said.by(|message| matches!(message, Shortcut(_, Sure))), set([0, 1]));
    let question = Question::Counts(VoterId::new(0));
    let yes = Agreement(subset::Message {
        set: SetName::Ballots,
        question,
        message: agreement::Message::Echo(0, true),
    });
    (1..4).for_each(|to| world.send_as_voter(0, to, message::Message::Election(id, yes.clone())));
    assert_eq!(world.finish(id, set(0..4)).counted, set(0..4));
    assert!((1..4).all(|voter| world.has(voter, Shelf::Shares, id)));
}

/// Of seven, the two liars and two correct voters see one deal, and three another. That one
/// completes, so four voters alike must not be enough to use the first.
#[test]
fn shares_that_fewer_than_n_minus_f_have_seen_are_not_used() {
    let (mut world, said) = world(7, Tally::Open, |from, to, message| match message {
        Sharing(_, dealer, _) if dealer.index() == 0 && from < 2 => None,
        Sharing(_, dealer, _) if dealer.index() == 0 && to == 2 => Some(5 * GRACE),
        _ => NOW.filter(|_| from >= 2 || !matches!(message, Shortcut(..))),
    });
    world.faulty = set([0, 1]);
    let id = world.ask_plainly(false);
    world.run(GRACE);
    let ballots = [0, 1].map(|value| Ballot::new(id, 0, value, &world));
    let say = |world: &mut World, from, to, message| {
        world.send_as_voter(from, to, message::Message::Election(id, message))
    };
    (2..7).for_each(|to| say(&mut world, 0, to, ballots[usize::from(to > 3)].deal(0, to)));
    (1..7).for_each(|voter| world.cast_after(TICK, voter, id, false));
    world.run(GRACE / 2);
    let seen = said
        .0
        .borrow()
        .iter()
        .find(|(from, said)| *from == 2 && matches!(said, Shortcut(..)))
        .unwrap()
        .1
        .clone();
    for liar in [0, 1] {
        say(&mut world, liar, 2, seen.clone());
        (2..7)
            .flat_map(|to| ballots[1].backing(0, liar, to).map(|word| (to, word)))
            .for_each(|(to, word)| say(&mut world, liar, to, word));
    }
    assert_eq!(world.finish(id, set([0])).counted, world.everyone());
}

#[test]
fn a_voter_that_has_proposed_0_or_holds_a_withdrawal_is_not_sure() {
    for withdraws in [false, true] {
        // The withdrawal comes at the same moment as the liar's word, before the voter can propose 0.
        let late = if withdraws { GRACE / 4 - 2 * TICK } else { TIMEOUT + GRACE };
        let mut lie = lure(|_, _| true);
        let (mut world, said) = world(4, Tally::Open, move |from, to, message| match message {
            Shortcut(..) if from == 0 => Some(late),
            // Keeps the election open until those words have come.
            Message::SignedVerdict(_) => Some(2 * GRACE),
            _ => lie(from, to, message),
        });
        world.faulty = set([0]);
        let id = world.ask_plainly(false);
        (0..4).for_each(|voter| world.cast_after(TICK, voter, id, true));
        world.run(GRACE / 4);
        if withdraws {
            world.withdraw(id);
        }
        assert_eq!(world.finish(id, set(0..4)).counted, if withdraws { set([]) } else { set(1..4) });
        assert_eq!(said.by(|message| matches!(message, Shortcut(_, Sure))), set([0]));
    }
}

#[test]
fn a_dealer_is_named_for_a_second_deal() {
    let (mut world, _) = world(4, Tally::Open, |_, _, _| NOW);
    let id = world.ask_plainly(false);
    world.run(GRACE);
    for value in [0, 1] {
        world.send_as_voter(
            0,
            1,
            message::Message::Election(id, Ballot::new(id, 0, value, &world).deal(0, 1)),
        );
    }
    world.run(2 * TICK);
    assert_eq!(world.blamed_by(1), [(VoterId::new(0), Fault::Equivocation)]);
}

#[test]
fn a_voter_that_has_seen_one_deal_echoes_no_other_after_a_crash() {
    let (mut world, said) = world(4, Tally::Open, |from, _, _| NOW.filter(|_| from != 0));
    world.faulty = set([0]);
    let id = world.ask_plainly(false);
    world.run(GRACE);
    let deals =
        [0, 1].map(|value| message::Message::Election(id, Ballot::new(id, 0, value, &world).deal(0, 1)));
    (1..4).for_each(|voter| world.cast_after(TICK, voter, id, true));
    for deal in deals {
        world.crash(1);
        world.start(1);
        world.send_as_voter(0, 1, deal);
        world.run(GRACE / 2);
    }
    assert_eq!(world.finish(id, set(1..4)).counted, set(1..4));
    assert_eq!(said.by(|message| matches!(message, Shortcut(_, Seen(_)))), set([1]));
    assert!(
        said.by(|message| matches!(message, Sharing(_, dealer, Echo(..)) if dealer.index() == 0)).is_empty()
    );
    assert_eq!(world.blamed_by(1), [(VoterId::new(0), Fault::Equivocation)]);
}
