//! What f voters and the host can learn, by linear algebra over all that they receive.
//!
//! An election is run, and every field element that reaches the curious voters is recorded. Then,
//! for other ways in which the rest might have voted, the test solves for dealings that would have
//! given the very same record, and runs the election again with them to see that they do.
//!
//! Let Z vanish at the curious voters' places. Adding u·Z(x)Z(y) to a dealing changes its secret and
//! none of their rows. That turns one ballot into another, and it moves a step's published products
//! linearly in the u of each of its mask's dealers. Such shifts map uniform dealings to uniform
//! dealings, so two vote vectors that explain the same record are equally likely to cause it.
//!
//! Commitments, their hashes and the proofs are not in the record. Pedersen commitments hide
//! perfectly, and the proofs are zero-knowledge.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::liars::Ballot;
use super::setup::{self, set};
use super::world::World;
use crate::charter::Tally;
use crate::codec::Format;
use crate::crypto::dealing::{Dealing, Shape};
use crate::crypto::group::{Opening, Scalar};
use crate::crypto::polynomial::interpolate;
use crate::protocol::election::{Election, Entry, Message, Note, Opened, Stage};
use crate::protocol::sharing::{self, Kind, Public};
use crate::protocol::{Store, message};
use crate::relay::ToHost;
use crate::request::Request;
use crate::verdict::Verdict;
use crate::{VoterId, VoterSet};

#[derive(Clone, Copy)]
struct Case {
    weights: &'static [u32],
    tally: Tally,
    /// With the last voter's ballot late.
    emergency: bool,
    flaw: Option<Flaw>,
}

/// A mistake in the masks, made by every dealer.
#[derive(Clone, Copy, Debug)]
enum Flaw {
    LeftOut(usize),
    UsedTwice(usize, usize),
}

/// All that the curious voters and the host received.
#[derive(Default, PartialEq)]
struct View {
    /// By stage, step, sender and recipient.
    products: BTreeMap<(bool, u8, usize, usize), Scalar>,
    /// Every other message, with its field elements, in the order of sending.
    rest: Vec<(usize, usize, Vec<Scalar>)>,
    host: Vec<String>,
}

/// By mask and dealer.
type Shifts = BTreeMap<(usize, usize), Scalar>;

const SEALED: Case = Case { weights: &[5, 3, 2, 1], tally: Tally::Sealed, emergency: false, flaw: None };

impl Case {
    /// The first d voters. That is f, or one of three.
    fn curious(self) -> usize {
        crate::Sizes { n: self.weights.len() }.degree()
    }

    fn count(self, yes: VoterSet) -> u32 {
        yes.iter().map(|voter| self.weights[voter.index()]).sum()
    }

    /// Every way in which the others can vote. The curious all vote no.
    fn vectors(self) -> Vec<VoterSet> {
        let others = self.curious()..self.weights.len();
        (0..1 << others.len())
            .map(|votes| set(others.clone().filter(|voter| votes >> (voter - others.start) & 1 == 1)))
            .collect()
    }

    /// Those of `candidates` that explain what the curious saw of `truth`.
    fn explanations(self, truth: VoterSet, candidates: &[VoterSet]) -> Vec<VoterSet> {
        let seen = self.run(truth, &Shifts::new());
        let dealers = self.curious()..self.weights.len();
        let steps: BTreeSet<_> = seen.products.keys().map(|&(is_final, step, ..)| (is_final, step)).collect();
        let per_stage = steps.iter().map(|&(_, step)| usize::from(step) + 1).max().unwrap_or(0);
        let mask = |(is_final, step): (bool, u8)| usize::from(step) + if is_final { 0 } else { per_stage };
        let gap = |view: &View, step: (bool, u8)| -> Vec<Scalar> {
            let of_step = seen.products.iter().filter(|(key, _)| (key.0, key.1) == step);
            of_step.map(|(key, value)| view.products.get(key).unwrap_or(value) - value).collect()
        };
        let effect =
            |step, dealer| gap(&self.run(truth, &Shifts::from([((mask(step), dealer), Scalar::ONE)])), step);
        let effects: Vec<Vec<_>> =
            steps.iter().map(|&step| dealers.clone().map(|dealer| effect(step, dealer)).collect()).collect();
        let explains = |&yes: &VoterSet| {
            let mut shifts = Shifts::new();
            for (&step, effects) in steps.iter().zip(&effects) {
                let Some(solution) = solve(effects, &gap(&self.run(yes, &shifts), step)) else {
                    return false;
                };
                shifts.extend(dealers.clone().zip(solution).map(|(dealer, u)| ((mask(step), dealer), -u)));
            }
            self.run(yes, &shifts) == seen
        };
        candidates.iter().copied().filter(explains).collect()
    }

    /// The same schedule and the same dealings every time, but for the votes and the shifts.
    fn run(self, yes: VoterSet, shifts: &Shifts) -> View {
        let n = self.weights.len();
        let mut world = World::new(setup::charter(self.weights, self.tally), 1);
        let request = Request { emergency: self.emergency, ..world.request() };
        (0..n).for_each(|voter| world.crash(voter));
        for voter in 0..n {
            let entry = self.dealt(&world, &request, voter, yes.contains(VoterId::new(voter)), shifts);
            world.nodes[voter].store.append(&request.id(), &entry.encode()).unwrap();
        }
        let view = Rc::new(RefCell::new(View::default()));
        let recorder = view.clone();
        world.meddle(move |from, to, message| {
            if to < self.curious() && from >= self.curious() {
                recorder.borrow_mut().record(from, to, message);
            }
            let is_last_ballot = matches!(message, message::Message::Election(_, Message::Sharing(Kind::Ballot, dealer, _)) if dealer.index() == n - 1);
            Some(Duration::from_secs(if self.emergency && is_last_ballot { 2 } else { 0 }))
        });
        (0..n).for_each(|voter| world.start(voter));
        world.finish(request.id(), yes);
        let mut view = view.take();
        view.host.extend(world.host_heard.iter().map(|(time, heard)| match heard {
            ToHost::Verdict(Verdict { statement, .. }) | ToHost::Signed(statement, _) => {
                format!("{time:?} {:?} {:?}", statement.outcome, statement.count)
            }
            other => format!("{time:?} {other:?}"),
        }));
        view
    }

    /// The journal of a voter that has dealt its masks and its ballot, and sent nothing yet.
    fn dealt(self, world: &World, request: &Request, voter: usize, yes: bool, shifts: &Shifts) -> Entry {
        let (id, me, rng) = (request.id(), VoterId::new(voter), &mut ChaCha8Rng::seed_from_u64(voter as u64));
        let opened = Opened {
            request: request.clone().sign(&setup::key("host")),
            time: world.now().unix,
            audited: None,
        };
        let election = Election::new(
            id,
            opened.clone(),
            world.charter.admit(request).unwrap(),
            &world.lineage,
            me,
            world.now(),
        );
        let shape = election.shape(Kind::Ballot);
        let mut dealing = Dealing::of(Scalar::ZERO, shape.degree, rng);
        shift(&mut dealing, shape, 0, u8::from(yes).into());
        let Ballot { public, dealing, .. } = Ballot::of(id, voter, dealing, world);
        let mut notes = vec![
            Note::Opened(Box::new(opened)),
            Note::Sharing(Kind::Ballot, me, sharing::Note::Dealt(public, dealing)),
        ];
        if self.tally == Tally::Sealed {
            let shape = election.shape(Kind::Masks);
            let mut masks = Dealing::random(shape, rng);
            for (&(mask, _), &u) in shifts.iter().filter(|((_, dealer), _)| *dealer == voter) {
                shift(&mut masks, shape, mask, u);
            }
            let of = |mask: usize| mask * shape.triangle()..(mask + 1) * shape.triangle();
            match self.flaw {
                Some(Flaw::LeftOut(mask)) => masks.0.0[of(mask)].fill(Opening::default()),
                Some(Flaw::UsedTwice(mask, again)) => masks.0.0.copy_within(of(mask), of(again).start),
                None => {}
            }
            notes.push(Note::Sharing(
                Kind::Masks,
                me,
                sharing::Note::Dealt(Public { matrix: masks.matrix(), proof: None }, masks),
            ));
        }
        Entry(notes)
    }
}

impl View {
    /// Names every kind of message, so that a new one cannot slip past the test.
    fn record(&mut self, from: usize, to: usize, message: &message::Message) {
        use message::Message::*;
        use sharing::Message::{Deal, Echo, Fetch, Fetched, Ready};
        let openings = match message {
            Election(_, Message::ProductShare(stage, step, share)) => {
                self.products.insert((*stage == Stage::Final, *step, from, to), share.value);
                vec![]
            }
            Election(_, Message::Sharing(_, _, Deal(_, row))) => row.0.0.clone(),
            Election(_, Message::Sharing(_, _, Echo(_, points))) => points.0.clone(),
            Election(_, Message::TallyShare(_, share)) => vec![*share],
            Election(_, Message::Reveal(holding)) => holding.shares.0.clone(),
            Election(
                _,
                Message::Sharing(_, _, Ready(_) | Fetch | Fetched(_))
                | Message::Agreement(_)
                | Message::Shortcut(..)
                | Message::Withdrawal(_),
            )
            | Election(_, Message::SignedVerdict(_) | Message::SignedDisclosure(_))
            | Hello(_)
            | Report(_)
            | Amendment(_)
            | Proposal(_)
            | Succession { .. }
            | Keygen { .. }
            | Running(_)
            | Want(_)
            | Request(..)
            | Resend(_)
            | Closed(..)
            | Offer(_)
            | Record(..)
            | Recorded(_) => vec![],
        };
        self.rest.push((
            from,
            to,
            openings.iter().flat_map(|opening| [opening.value, opening.blind]).collect(),
        ));
    }
}

/// Adds u·Z(x)Z(y) to one secret's polynomial, where Z(0) = 1 and Z is 0 at the first d voters.
fn shift(dealing: &mut Dealing, shape: Shape, secret: usize, u: Scalar) {
    let z = interpolate(
        &(0..=shape.degree as u64).map(|x| (x, Scalar::from(u8::from(x == 0)))).collect::<Vec<_>>(),
    );
    for (j, l) in (0..shape.width()).flat_map(|j| (0..=j).map(move |l| (j, l))) {
        dealing.0.0[secret * shape.triangle() + Shape::index(j, l)].value += u * z[j] * z[l];
    }
}

/// Factors that combine `columns` into `target`, by Gaussian elimination.
fn solve(columns: &[Vec<Scalar>], target: &[Scalar]) -> Option<Vec<Scalar>> {
    let row = |at: usize| columns.iter().map(|column| column[at]).chain([target[at]]).collect();
    let mut rows: Vec<Vec<Scalar>> = (0..target.len()).map(row).collect();
    let mut pivots = Vec::new();
    for column in 0..columns.len() {
        let Some(found) = (pivots.len()..rows.len()).find(|&at| rows[at][column] != Scalar::ZERO) else {
            continue;
        };
        rows.swap(found, pivots.len());
        let inverse = rows[pivots.len()][column].invert();
        let pivot: Vec<_> = rows[pivots.len()].iter().map(|entry| entry * inverse).collect();
        for row in &mut rows {
            let factor = row[column];
            row.iter_mut().zip(&pivot).for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
        rows[pivots.len()] = pivot;
        pivots.push(column);
    }
    let factor = |column| {
        pivots.iter().position(|&pivot| pivot == column).map_or(Scalar::ZERO, |at| rows[at][columns.len()])
    };
    rows[pivots.len()..]
        .iter()
        .all(|row| row[columns.len()] == Scalar::ZERO)
        .then(|| (0..columns.len()).map(factor).collect())
}

/// The vote vectors among `candidates` with the same outcome as `truth`.
fn same_outcome(case: Case, truth: VoterSet, candidates: &[VoterSet]) -> Vec<VoterSet> {
    let passes = |yes| 2 * case.count(yes) > case.weights.iter().sum();
    candidates.iter().copied().filter(|&yes| passes(yes) == passes(truth)).collect()
}

#[test]
fn under_the_sealed_tally_every_vote_vector_with_the_same_outcome_explains_the_view() {
    for weights in [&[1, 2, 1][..], &[5, 3, 2, 1], &[1, 1, 1, 1], &[1, 1, 2, 1, 1]] {
        let case = Case { weights, ..SEALED };
        let all = case.vectors();
        for truth in [all[1], all[all.len() - 1]] {
            assert_eq!(
                case.explanations(truth, &all),
                same_outcome(case, truth, &all),
                "{weights:?}, {truth:?}"
            );
        }
    }
}

#[test]
fn two_of_seven_voters_learn_no_more() {
    let case = Case { weights: &[1; 7], ..SEALED };
    let candidates = [set([]), set([6]), set([2, 4, 5]), set(2..6)];
    assert_eq!(case.explanations(set([2, 3]), &candidates), candidates[..3]);
}

#[test]
fn under_the_open_tally_the_same_test_finds_the_count() {
    let case = Case { tally: Tally::Open, ..SEALED };
    assert_eq!(case.explanations(set([2]), &case.vectors()), [set([2])]);
    assert_eq!(case.explanations(set([1]), &case.vectors()), [set([1]), set([2, 3])]);
}

#[test]
fn the_same_test_finds_a_leak_when_any_mask_is_left_out_or_used_twice() {
    // Four equal voters need two masks, and these weights five.
    for (weights, masks) in [(&[1, 1, 1, 1][..], 2), (SEALED.weights, 5)] {
        let flaws =
            (0..masks).map(Flaw::LeftOut).chain((1..masks).map(|mask| Flaw::UsedTwice(mask - 1, mask)));
        for flaw in flaws {
            let case = Case { weights, flaw: Some(flaw), ..SEALED };
            let (truth, other) = (set([3]), set([2, 3]));
            assert_eq!(same_outcome(case, truth, &[other]), [other]);
            assert_eq!(case.explanations(truth, &[truth, other]), [truth], "{weights:?}, {flaw:?}");
        }
    }
}

#[test]
fn an_emergency_shows_its_early_result_and_its_outcome_and_no_more() {
    // The first three weigh 7 of 9. They reject at once with 2 or less, and leave it open with 3 or 4.
    let case = Case { weights: &[3, 1, 3, 2], emergency: true, ..SEALED };
    assert_eq!(case.explanations(set([1]), &case.vectors()), [set([]), set([1]), set([3]), set([1, 3])]);
    assert_eq!(case.explanations(set([2]), &case.vectors()), [set([2]), set([1, 2])]);
    // Each of its two tallies has four masks of its own.
    let reused = Case { flaw: Some(Flaw::UsedTwice(0, 4)), ..case };
    assert_eq!(reused.explanations(set([2, 3]), &case.vectors()), [set([2, 3])]);
}
