//! Voters that lie. Each test checks that the election still ends rightly, and who is named.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::elections::is_coin;
use super::setup::{self, TALLIES, TIMEOUT, equal, set};
use super::world::World;
use crate::charter::{Charter, Tally};
use crate::crypto::bit_proof::BitProof;
use crate::crypto::dealing::{Dealing, Shape};
use crate::crypto::group::{G, Scalar};
use crate::protocol::election::Message::{Agreement, ProductShare, Sharing, SignedVerdict, TallyShare};
use crate::protocol::message::{Closing, Message};
use crate::protocol::sharing::Message::{Deal, Echo, Fetched, Ready};
use crate::protocol::sharing::{Kind, Public};
use crate::protocol::{Fault, Shelf, agreement, election, keygen};
use crate::verdict::{Certificate, Outcome, Statement, Verdict};
use crate::{Digest, VoterId};

const NOW: Option<Duration> = Some(Duration::ZERO);
const SECOND: Duration = Duration::from_secs(1);

/// A ballot made outside any daemon, for any value.
pub(super) struct Ballot {
    pub(super) public: Public,
    pub(super) dealing: Dealing,
    shape: Shape,
}

impl Ballot {
    pub(super) fn new(id: Digest, dealer: usize, value: u8, world: &World) -> Self {
        let rng = &mut ChaCha8Rng::from_seed(Digest::of("ballot", &(world.seed, dealer, value)).0);
        Self::of(id, dealer, Dealing::of(value.into(), world.charter.sizes().degree(), rng), world)
    }

    pub(super) fn of(id: Digest, dealer: usize, dealing: Dealing, world: &World) -> Self {
        let proof = BitProof::new(
            &id,
            VoterId::new(dealer),
            dealing.first_secret(),
            &mut ChaCha8Rng::seed_from_u64(dealer as u64),
        );
        let shape = Shape { secrets: 1, degree: world.charter.sizes().degree() };
        Self { public: Public { matrix: dealing.matrix(), proof: Some(Box::new(proof)) }, dealing, shape }
    }

    pub(super) fn deal(&self, dealer: usize, to: usize) -> election::Message {
        let row = self.dealing.row(self.shape, VoterId::new(to));
        Sharing(Kind::Ballot, VoterId::new(dealer), Deal(self.public.clone(), row))
    }

    /// The echo and the ready of a voter that holds this ballot.
    pub(super) fn backing(&self, dealer: usize, from: usize, to: usize) -> [election::Message; 2] {
        let points =
            self.dealing.row(self.shape, VoterId::new(from)).points_for(self.shape, VoterId::new(to));
        [Echo(self.public.hash(), points), Ready(self.public.hash())]
            .map(|message| Sharing(Kind::Ballot, VoterId::new(dealer), message))
    }
}

fn assert_named(world: &World, by: impl IntoIterator<Item = usize>, culprit: usize, fault: Fault) {
    for voter in by {
        let blamed = world.blamed_by(voter);
        assert!(blamed.contains(&(VoterId::new(culprit), fault)), "voter {voter} names {blamed:?}");
    }
}

/// Makes voter 0 a liar whose messages arrive before everyone else's.
pub(super) fn lie_first(world: &mut World, mut lie: impl FnMut(&mut election::Message) + 'static) {
    world.faulty = set([0]);
    world.meddle(move |from, _, message| match message {
        Message::Election(_, message) if from == 0 => {
            lie(message);
            NOW
        }
        _ => Some(Duration::from_millis(50)),
    });
}

#[test]
fn voters_whose_rows_are_withheld_or_corrupted_rebuild_them() {
    for (n, tally, corrupts) in [
        (4, Tally::Open, false),
        (4, Tally::Sealed, true),
        (7, Tally::Open, true),
        (7, Tally::Sealed, false),
        (10, Tally::Open, false),
    ] {
        let mut world = World::new(equal(n, tally), n as u64);
        let victims = n - world.charter.sizes().f()..n;
        world.corrupt(set([0]), move |_, to, message| match message {
            Sharing(_, _, Deal(_, row)) if to >= n - (n - 1) / 3 => {
                row.0.0[0].value += Scalar::ONE;
                NOW.filter(|_| corrupts)
            }
            // So that no verdict comes about without the victims' shares.
            TallyShare(..) | ProductShare(..) | SignedVerdict(_) => None,
            _ => NOW,
        });
        let past = world.elect(world.everyone(), set(0..=n / 2));
        assert_eq!((past.counted, past.verdict.statement.outcome), (world.everyone(), Outcome::Approved));
        assert!(victims.clone().all(|victim| world.has(victim, Shelf::Shares, past.request.id())));
        if corrupts {
            assert_named(&world, victims, 0, Fault::BadRow);
        }
    }
}

#[test]
fn a_row_is_not_rebuilt_from_false_points_or_a_false_matrix() {
    for false_matrix in [false, true] {
        let mut world = World::new(equal(4, Tally::Open), 1);
        let id = world.ask_plainly(false);
        let other = Ballot::new(id, 0, 0, &world).public;
        world.faulty = set([0]);
        world.meddle(move |from, to, message| {
            let is_verdict = matches!(message, Message::Closed(..));
            let Message::Election(_, message) = message else {
                return NOW.filter(|_| from != 0 || !is_verdict);
            };
            match (from, to, message) {
                (0, 3, Sharing(_, _, Deal(..))) | (0, _, SignedVerdict(_)) => return None,
                (0, 3, Sharing(_, _, Echo(_, points))) if !false_matrix => points.0[0].value += Scalar::ONE,
                (0, 3, Sharing(_, _, Fetched(public))) if false_matrix => *public = other.clone(),
                (1.., _, _) => return Some(Duration::from_millis(50)),
                _ => {}
            }
            NOW
        });
        world.cast_all(id, world.everyone(), set(0..3));
        assert_eq!(world.finish(id, set(0..3)).counted, world.everyone());
        assert_named(&world, [3], 0, if false_matrix { Fault::Equivocation } else { Fault::BadPoint });
    }
}

#[test]
fn a_dealer_that_reaches_too_few_voters_is_left_out() {
    let mut world = World::new(equal(4, Tally::Sealed), 1);
    world.corrupt(set([0]), |_, to, message| {
        NOW.filter(|_| to < 2 || !matches!(message, Sharing(_, _, Deal(..))))
    });
    assert_eq!(world.elect(world.everyone(), set([0, 1])).counted, set(1..4));
}

#[test]
fn a_ballot_of_2_is_left_out_and_the_election_still_ends() {
    for tally in TALLIES {
        let mut world = World::new(equal(4, tally), 1);
        let id = world.ask_plainly(false);
        let two = Ballot::new(id, 0, 2, &world);
        world.faulty = set([0]);
        (1..4).for_each(|to| world.send_as_voter(0, to, Message::Election(id, two.deal(0, to))));
        world.run(SECOND);
        (1..4).for_each(|to| world.send_as_voter(0, to, Message::Election(id, two.deal(0, to))));
        world.cast_all(id, set(1..4), set([1]));
        let past = world.finish(id, set([1]));
        assert_eq!((past.counted, past.verdict.statement.outcome), (set(1..4), Outcome::Rejected));
        assert_named(&world, 1..4, 0, Fault::BadProof);
    }
}

/// The copier is given the whole dealing, so that only the proof stands in its way.
#[test]
fn a_ballot_copied_from_another_voter_or_another_election_is_left_out() {
    for from_other_election in [false, true] {
        let mut world = World::new(equal(4, Tally::Open), 1);
        let id = world.ask_plainly(false);
        world.run(SECOND);
        let copy = if from_other_election {
            Ballot::new(Digest([7; 32]), 0, 1, &world)
        } else {
            Ballot::new(id, 1, 1, &world)
        };
        world.faulty = set([0]);
        (1..4).for_each(|to| world.send_as_voter(0, to, Message::Election(id, copy.deal(0, to))));
        world.cast_all(id, set(1..4), set([1]));
        assert_eq!(world.finish(id, set([1])).counted, set(1..4));
        assert_named(&world, 1..4, 0, Fault::BadProof);
    }
}

#[test]
fn nobody_can_deal_in_anothers_name() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let id = world.ask_plainly(false);
    world.run(SECOND);
    let forged = Ballot::new(id, 1, 1, &world);
    world.faulty = set([0]);
    (1..4).for_each(|to| world.send_as_voter(0, to, Message::Election(id, forged.deal(1, to))));
    world.cast_all(id, world.everyone(), set([]));
    assert_eq!(world.finish(id, set([])).counted, world.everyone());
    assert_named(&world, 1..4, 0, Fault::Malformed);
}

/// At n = 5 and 6, 2f+1 echoes would let each half complete its own ballot.
#[test]
fn a_dealer_that_shows_yes_to_one_half_and_no_to_the_other_gets_at_most_one_ballot() {
    for n in 4..=7 {
        let mut world = World::new(equal(n, Tally::Open), n as u64);
        let id = world.ask_plainly(false);
        world.run(SECOND);
        world.faulty = set([0]);
        let ballots = [0, 1].map(|value| Ballot::new(id, 0, value, &world));
        for to in 1..n {
            let ballot = &ballots[to % 2];
            for message in [ballot.deal(0, to)].into_iter().chain(ballot.backing(0, 0, to)) {
                world.send_as_voter(0, to, Message::Election(id, message));
            }
        }
        let readies = Rc::new(RefCell::new(std::collections::BTreeSet::new()));
        let seen = readies.clone();
        world.meddle(move |from, _, message| {
            match message {
                Message::Election(_, Sharing(_, dealer, _)) if from == 0 && dealer.index() == 0 => {
                    return None;
                }
                Message::Election(_, Sharing(_, dealer, Ready(hash))) if dealer.index() == 0 => {
                    seen.borrow_mut().insert(*hash);
                }
                _ => {}
            }
            NOW
        });
        world.cast_all(id, set(1..n), set([1]));
        world.finish(id, set([0, 1]));
        assert!(readies.borrow().len() <= 1);
    }
}

#[test]
fn a_wrong_tally_share_is_rejected_and_its_sender_named() {
    for n in [4, 7] {
        let mut world = World::new(equal(n, Tally::Open), 1);
        lie_first(&mut world, |message| {
            if let TallyShare(_, share) = message {
                share.value += Scalar::ONE;
            }
        });
        assert_eq!(world.elect(world.everyone(), set(0..n / 2)).verdict.statement.outcome, Outcome::Rejected);
        assert_named(&world, 1..n, 0, Fault::BadTallyShare);
    }
}

#[test]
fn a_wrong_product_share_is_rejected_and_its_sender_named_in_every_step() {
    for (n, steps) in [(4, 2), (7, 4)] {
        for wrong in 0..steps {
            let mut world = World::new(equal(n, Tally::Sealed), 1);
            lie_first(&mut world, move |message| match message {
                ProductShare(_, step, share) if *step == wrong => share.value += Scalar::ONE,
                _ => {}
            });
            assert_eq!(
                world.elect(world.everyone(), set(0..n / 2)).verdict.statement.outcome,
                Outcome::Rejected
            );
            assert_named(&world, 1..n, 0, Fault::BadProductShare);
        }
    }
}

#[test]
fn a_wrong_product_or_tally_share_that_comes_too_late_to_be_used_is_named_too() {
    for (tally, fault) in [(Tally::Open, Fault::BadTallyShare), (Tally::Sealed, Fault::BadProductShare)] {
        let mut world = World::new(equal(4, tally), 1);
        world.faulty = set([0]);
        world.meddle(|from, _, message| {
            let value = match message {
                Message::Election(_, ProductShare(_, _, share)) if from == 0 => &mut share.value,
                Message::Election(_, TallyShare(_, share)) if from == 0 => &mut share.value,
                Message::Election(_, SignedVerdict(_)) => return Some(5 * SECOND),
                _ => return NOW,
            };
            *value += Scalar::ONE;
            Some(SECOND)
        });
        world.elect(world.everyone(), set([1]));
        assert_named(&world, 1..4, 0, fault);
    }
}

#[test]
fn f_signatures_make_no_verdict() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let request = world.request();
    let id = request.id();
    let statement = Statement { request: id, outcome: Outcome::Approved, count: None, roll: None };
    let signature = setup::key("v01").sign(&statement.digest());
    let certificates = [vec![0], vec![0, 0, 0], vec![0, 1, 2]]
        .map(|signers| signers.into_iter().map(|signer| (VoterId::new(signer), signature)).collect());
    let closings = certificates.map(|signatures| {
        Box::new(Closing {
            verdict: Verdict { statement: statement.clone(), certificate: Certificate(signatures) },
            roll: None,
        })
    });
    lie_first(&mut world, move |message| {
        if let SignedVerdict(own) = message {
            *own = signature;
        }
    });
    let signed = Box::new(request.clone().sign(&setup::key("host")));
    closings
        .iter()
        .for_each(|closing| world.send_as_voter(0, 1, Message::Record(signed.clone(), closing.clone())));
    world.run(SECOND);
    world.ask(request);
    world.run(SECOND);
    closings.iter().for_each(|closing| world.send_as_voter(0, 2, Message::Closed(closing.clone(), None)));
    world.cast_all(id, world.everyone(), set([0]));
    assert_eq!(world.finish(id, set([0])).verdict.statement.outcome, Outcome::Rejected);
    assert_named(&world, [2], 0, Fault::BadSignature);
}

#[test]
fn agreement_holds_on_split_inputs_against_equivocators_with_false_coin_shares() {
    let coins = Rc::new(Cell::new(0));
    let mut false_shares_caught = 0;
    for seed in 0..60 {
        let n = 4 + seed as usize % 4;
        let mut world = World::new(equal(n, Tally::Open), seed);
        let (liars, last) = (set(0..world.charter.sizes().f()), n - 1);
        let (mut rng, tossed) = (ChaCha8Rng::seed_from_u64(seed), coins.clone());
        world.faulty = liars;
        world.jitter = 100;
        world.meddle(move |from, _, message| {
            let Message::Election(_, message) = message else { return NOW };
            tossed.set(tossed.get() + usize::from(is_coin(message)));
            if let Agreement(said) = message
                && liars.contains(VoterId::new(from))
            {
                match &mut said.message {
                    agreement::Message::Echo(_, value)
                    | agreement::Message::Support(_, value)
                    | agreement::Message::Decided(value) => *value = rng.random(),
                    agreement::Message::Confirm(_, value) => {
                        *value = [None, Some(false), Some(true)][rng.random_range(0..3)]
                    }
                    agreement::Message::Coin(_, share) => share.point = G.compress(),
                }
            }
            NOW
        });
        let id = world.ask_plainly(false);
        world.cast_all(id, set(0..last), set([1, 2]));
        world.cast_after(TIMEOUT - Duration::from_millis(100 + seed), last, id, true);
        assert!(set(0..last).without(world.finish(id, set([1, 2, last])).counted).is_empty());
        false_shares_caught +=
            usize::from(world.blamed_by(last).iter().any(|(_, fault)| *fault == Fault::BadCoinShare));
    }
    assert!(coins.get() > 0 && false_shares_caught > 0);
}

#[test]
fn key_generation_does_not_end_on_a_false_share_or_on_two_different_dealings() {
    for equivocates in [false, true] {
        let charter = equal(4, Tally::Open);
        let other = Charter { number: 1, ..charter.clone() };
        let second = keygen::Keygen::resume(Default::default(), other, &setup::key("v01")).messages_for(
            &charter.voters[3].key,
            false,
            &setup::key("v01"),
        );
        let mut world = World::stopped(charter, 1);
        world.meddle(move |from, to, message| {
            if let (0, 3, Message::Keygen { message, .. }) = (from, to, message)
                && let keygen::Message::Deal(deal) = message
            {
                deal.share += Scalar::ONE;
                if equivocates {
                    *message = second[0].clone();
                }
            }
            NOW
        });
        (0..4).for_each(|voter| world.start(voter));
        world.run(SECOND);
        assert!((0..4).all(|voter| !world.status(voter).can_decide()));
        assert!((1..4).all(|voter| world.blamed_by(voter).iter().all(|(culprit, _)| culprit.index() == 0)));
        if !equivocates {
            assert_named(&world, [3], 0, Fault::BadRow);
        }
    }
}

#[test]
fn key_generation_takes_no_false_signature_and_no_certificate_short_of_n() {
    let genuine = Rc::new(RefCell::new(None));
    let seen = genuine.clone();
    let mut world = World::stopped(equal(4, Tally::Open), 1);
    world.meddle(move |_, _, message| {
        if let Message::Keygen { message: keygen::Message::Done(done), .. } = message {
            seen.replace(Some(done.clone()));
        }
        NOW
    });
    (0..4).for_each(|voter| world.start(voter));
    world.run(SECOND);
    let mut short = genuine.take().unwrap();
    let mut forged = short.clone();
    let (_, signature) = short.certificate.0.pop().unwrap();
    forged.certificate.0[0].1 = signature;
    for message in [
        keygen::Message::Done(short),
        keygen::Message::Done(forged),
        keygen::Message::Signature(Digest([0; 32]), signature),
    ] {
        let mut world = World::stopped(equal(4, Tally::Open), 1);
        (0..2).for_each(|voter| world.start(voter));
        world.send_as_voter(0, 1, Message::Keygen { charter: world.charter.fingerprint(), message });
        world.run(SECOND);
        assert_named(&world, [1], 0, Fault::BadSignature);
    }
}

#[test]
fn malformed_messages_and_another_requests_withdrawal_are_refused() {
    let mut world = World::new(equal(4, Tally::Open), 1);
    let id = world.ask_plainly(false);
    world.run(SECOND);
    let about = |message| Sharing(Kind::Ballot, VoterId::new(0), message);
    let empty = Public { matrix: crate::crypto::dealing::Matrix(Vec::new()), proof: None };
    let withdrawal = crate::request::Withdrawal::new(Digest([0; 32]), &setup::key("host"));
    let lies = [
        about(Echo(id, Default::default())),
        about(Fetched(empty)),
        election::Message::Withdrawal(withdrawal),
    ];
    (1..).zip(lies).for_each(|(to, lie)| world.send_as_voter(0, to, Message::Election(id, lie)));
    world.run(SECOND);
    assert_named(&world, [1, 2], 0, Fault::Malformed);
    assert_named(&world, [3], 0, Fault::BadSignature);
    assert_eq!(world.inbox(3), [id]);
}

#[test]
fn a_true_verdict_with_a_false_roll_or_a_false_disclosure_is_refused() {
    for false_roll in [true, false] {
        let mut world = World::new(equal(4, Tally::Open), 1);
        world.faulty = set([0]);
        // Voter 3 gets no signatures, so it depends on being told.
        world.meddle(move |from, to, message| match message {
            Message::Closed(closing, _) if from == 0 && false_roll => {
                closing.roll.as_mut()?.counted = set([0]);
                NOW
            }
            Message::Closed(closing, disclosure) if from == 0 => {
                let opened = crate::verdict::Opened {
                    audit: closing.id(),
                    counted: set([1]),
                    yes: set([]),
                    early: false,
                };
                *disclosure = Some(crate::verdict::Disclosure {
                    opened,
                    certificate: closing.verdict.certificate.clone(),
                });
                NOW
            }
            Message::Closed(..) => Some(SECOND),
            Message::Election(_, SignedVerdict(_)) if to == 3 => None,
            _ => NOW,
        });
        assert_eq!(world.elect(world.everyone(), set([])).counted, world.everyone());
        assert_named(&world, [3], 0, Fault::BadSignature);
    }
}
