//! The sealed tally: opens g(T) and nothing else about the count T.
//!
//! To multiply, voter i publishes vᵢ = aᵢbᵢ + M(i) with a proof. The vᵢ lie on a polynomial of degree
//! 2d, so any 2d+1 checked ones give c = ab + M(0), and c − r₀ shares ab with degree d again. The
//! last step is an inner product under a mask with M(0) = 0, so its c is g(T).

use std::collections::BTreeMap;

use super::masks::Masks;
use super::plan::Plan;
use crate::crypto::group::{Scalar, place};
use crate::crypto::polynomial::{interpolate, interpolate_from_zero, value_at};
use crate::crypto::product_proof::{Multiplication, ProductShare};
use crate::crypto::shared::Shared;
use crate::protocol::{Context, Fault};
use crate::{VoterId, VoterSet};

pub(super) struct SealedTally {
    plan: Plan,
    /// The number of its first step and mask. An emergency has two tallies.
    first: usize,
    /// Tᵏ by k. Empty until the count is known.
    powers: BTreeMap<usize, Shared>,
    g: Vec<Scalar>,
    steps: Vec<Product>,
}

#[derive(Default)]
struct Product {
    senders: VoterSet,
    unchecked: Vec<(VoterId, ProductShare)>,
    good: Vec<(u64, Scalar)>,
    /// The multiplication and r₀, from when its operands are known.
    running: Option<(Multiplication, Shared)>,
    /// The polynomial that the published values lie on.
    opened: Option<Vec<Scalar>>,
}

impl SealedTally {
    pub(super) fn new(plan: Plan, first: usize) -> Self {
        let steps = (0..plan.steps()).map(|_| Product::default()).collect();
        Self { plan, first, powers: BTreeMap::new(), g: Vec::new(), steps }
    }

    pub(super) fn is_started(&self) -> bool {
        !self.powers.is_empty()
    }

    /// `result` gives what is to be opened for each count from 0 to W.
    pub(super) fn start(&mut self, count: Shared, result: impl Fn(u64) -> u8) {
        self.g =
            interpolate_from_zero((0..=self.plan.degree as u64).map(|count| result(count).into()).collect());
        self.powers = BTreeMap::from([(0, Shared::constant(Scalar::ONE)), (1, count)]);
    }

    pub(super) fn receive(&mut self, from: VoterId, step: usize, share: ProductShare) -> Result<(), Fault> {
        let product = self
            .steps
            .get_mut(step)
            .filter(|_| share.terms() <= self.plan.steps())
            .ok_or(Fault::Malformed)?;
        if product.senders.insert(from) {
            product.unchecked.push((from, share));
        }
        Ok(())
    }

    /// Returns g(T) once it is open. `said` gets this voter's shares, by step.
    pub(super) fn advance(
        &mut self,
        masks: &mut Masks,
        cx: &mut Context,
        said: &mut Vec<(usize, ProductShare)>,
    ) -> Option<Scalar> {
        for (step, (a, b)) in self.plan.products().enumerate() {
            let operands =
                |tally: &Self| Some(vec![(tally.powers.get(&a)?.clone(), tally.powers.get(&b)?.clone())]);
            if let Some(masked) = self.multiply(step, operands, masks, cx, said)
                && let Some((_, constant)) = self.steps[step].running.take()
            {
                let mut power = Shared::constant(masked);
                power.add(&constant.negated());
                self.powers.insert(a + b, power);
            }
        }
        self.multiply(self.steps.len() - 1, Self::inner_product, masks, cx, said)
    }

    fn inner_product(&self) -> Option<Vec<(Shared, Shared)>> {
        if self.powers.len() < self.steps.len() + 1 {
            return None;
        }
        let term = |(start, block): (usize, &[Scalar])| {
            let parts: Vec<_> =
                block.iter().enumerate().map(|(k, &factor)| (factor, &self.powers[&k])).collect();
            (self.powers[&start].clone(), Shared::combination(&parts))
        };
        Some(self.plan.terms(&self.g).map(term).collect())
    }

    /// Returns c.
    fn multiply(
        &mut self,
        step: usize,
        operands: impl Fn(&Self) -> Option<Vec<(Shared, Shared)>>,
        masks: &mut Masks,
        cx: &mut Context,
        said: &mut Vec<(usize, ProductShare)>,
    ) -> Option<Scalar> {
        if self.steps[step].running.is_none() && self.steps[step].opened.is_none() {
            let terms = operands(self)?;
            let mask = masks.take(self.first + step)?;
            let multiplication = Multiplication {
                request: cx.request,
                step: (self.first + step) as u16,
                terms,
                mask: mask.whole,
            };
            let product = &mut self.steps[step];
            if product.senders.insert(cx.me) {
                let share = multiplication.prove(cx.me, cx.rng);
                product.good.push((place(cx.me), share.value));
                said.push((step, share));
            }
            product.running = Some((multiplication, mask.constant));
        }
        self.steps[step].open(cx)
    }
}

impl Product {
    fn open(&mut self, cx: &mut Context) -> Option<Scalar> {
        loop {
            if self.opened.is_none() && self.good.len() > 2 * cx.sizes().degree() {
                self.opened = Some(interpolate(&self.good));
            }
            let Some((sender, share)) = self.unchecked.pop() else { break };
            // Once the polynomial is known, it checks a late share for less than the proof would.
            let is_good = match (&self.opened, &self.running) {
                (Some(polynomial), _) => value_at(polynomial.iter(), sender) == share.value,
                (None, running) => running.as_ref().is_some_and(|(step, _)| step.verify(sender, &share)),
            };
            if is_good {
                self.good.push((place(sender), share.value));
            } else {
                cx.blame(sender, Fault::BadProductShare);
            }
        }
        Some(self.opened.as_ref()?[0])
    }
}
