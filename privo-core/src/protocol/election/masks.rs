//! The sealed tally's masks, made while people are still reading the request.
//!
//! Each voter shares one random value for each multiplication, all in one sharing, and the voters
//! agree on at least n−f dealers. From their sharings sⱼ come rₖ = Σⱼ jᵏ·sⱼ for k = 0…d. At least d+1
//! dealers are correct, so these are independent and uniform whatever the others dealt. The mask
//! is M(x) = Σₖ xᵏ·rₖ(x), of degree 2d.

use std::time::Duration;

use super::plan::Plan;
use super::{Step, complete};
use crate::crypto::dealing::{Dealing, Shape};
use crate::crypto::group::place;
use crate::crypto::shared::Shared;
use crate::protocol::Context;
use crate::protocol::sharing::{Kind, Note, Public, Sharing};
use crate::protocol::subset::{SetName, Subset};
use crate::{Sizes, VoterId, VoterSet};

/// How long to wait for the last f dealers while no tally needs the masks. Cutting them off at
/// once would split the proposals in most elections, and cost coin rounds.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Masks {
    plan: Plan,
    pub(super) shape: Shape,
    pub(super) sharings: Vec<Sharing>,
    pub(super) subset: Subset,
    /// Empty until they are made. Each can be taken once.
    made: Vec<Option<Mask>>,
}

pub(super) struct Mask {
    /// M. For an inner product, which is opened, it lacks the term k = 0, so that M(0) = 0.
    pub(super) whole: Shared,
    /// r₀, a sharing of M(0) with degree d.
    pub(super) constant: Shared,
}

impl Masks {
    /// Enough for `tallies` runs of `plan`.
    pub(super) fn new(plan: Plan, tallies: usize, me: VoterId, sizes: Sizes) -> Self {
        let shape = Shape { secrets: tallies * plan.steps(), degree: sizes.degree() };
        Self {
            plan,
            shape,
            sharings: sizes.voters().map(|dealer| Sharing::new(Kind::Masks, shape, dealer, me)).collect(),
            subset: Subset::new(SetName::Masks, me, sizes),
            made: Vec::new(),
        }
    }

    pub(super) fn are_made(&self) -> bool {
        !self.made.is_empty()
    }

    /// After a restart the same mask is made again, but it meets the same operands, because the
    /// agreements that fix them cannot come out differently.
    pub(super) fn take(&mut self, number: usize) -> Option<Mask> {
        self.made.get_mut(number)?.take()
    }

    pub(super) fn advance(&mut self, hurry: bool, cx: &mut Context, step: &mut Step) {
        let sizes = cx.sizes();
        let own = &mut self.sharings[cx.me.index()];
        if !own.is_dealt() {
            let dealing = Dealing::random(self.shape, cx.rng);
            step.deal(
                Kind::Masks,
                cx.me,
                own,
                Note::Dealt(Public { matrix: dealing.matrix(), proof: None }, dealing),
            );
        }
        step.advance_sharings(Kind::Masks, &mut self.sharings, cx);
        let may_close = |agreed: VoterSet| hurry && agreed.len() >= sizes.all_correct();
        let complete = complete(&self.sharings);
        let dealers =
            step.agree(|said| self.subset.advance(sizes.voters().collect(), complete, may_close, cx, said));
        if let Some(dealers) =
            dealers.filter(|dealers| !self.are_made() && dealers.without(complete).is_empty())
        {
            self.made = (0..self.shape.secrets).map(|number| self.make(number, dealers, cx.me)).collect();
        }
    }

    fn make(&self, number: usize, dealers: VoterSet, me: VoterId) -> Option<Mask> {
        let mut r = vec![Shared::default(); self.shape.width()];
        for dealer in dealers.iter() {
            let mut term = self.sharings[dealer.index()].shared(number)?;
            for sum in &mut r {
                sum.add(&term);
                term = term.scaled(place(dealer));
            }
        }
        if (number + 1).is_multiple_of(self.plan.steps()) {
            r[0] = Shared::default();
        }
        let whole = r.iter().rev().fold(Shared::default(), |higher, r| {
            let mut sum = higher.times_x(place(me));
            sum.add(r);
            sum
        });
        Some(Mask { whole, constant: r.swap_remove(0) })
    }
}
