//! The sealed tally's masks, made while people are still reading the request.
//!
//! Each voter shares one random value for each multiplication, all in one sharing, and the voters
//! agree on at least n−f dealers. From their sharings sⱼ come rₖ = Σⱼ jᵏ·sⱼ for k = 0…d. At least d+1
//! dealers are correct, so these are independent and uniform whatever the others dealt. The mask
//! is M(x) = Σₖ xᵏ·rₖ(x), of degree 2d.

use std::time::Duration;

use super::plan::Plan;
use super::{Step, dealers};
use crate::crypto::dealing::{Dealing, Shape};
use crate::crypto::group::place;
use crate::crypto::shared::Shared;
use crate::protocol::Context;
use crate::protocol::sharing::{Kind, Note, Public, Sharing};
use crate::protocol::shortcut::Shortcut;
use crate::protocol::subset::{SetName, Subset};
use crate::{Sizes, VoterId, VoterSet};

/// How long to wait for the last f dealers while no tally needs the masks. Cutting them off at
/// once would split the proposals in most elections, and cost coin rounds.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Masks {
    plan: Plan,
    pub(super) shape: Shape,
    pub(super) sharings: Vec<Sharing>,
    pub(super) shortcut: Shortcut,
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
            shortcut: Shortcut::default(),
            subset: Subset::new(SetName::Masks, me, sizes),
            made: Vec::new(),
        }
    }

    /// The election's ages at which time alone changes something here.
    pub(super) fn deadlines(&self) -> [Duration; 2] {
        [if self.made.is_empty() { PATIENCE } else { Duration::ZERO }, self.shortcut.deadline(Duration::MAX)]
    }

    /// After a restart the same mask is made again, but it meets the same operands, because the
    /// agreements that fix them cannot come out differently.
    pub(super) fn take(&mut self, number: usize) -> Option<Mask> {
        self.made.get_mut(number)?.take()
    }

    /// Unless this voter has.
    pub(super) fn deal(&mut self, cx: &mut Context, step: &mut Step) {
        let own = &mut self.sharings[cx.me.index()];
        if !own.is_dealt() {
            let dealing = Dealing::random(self.shape, cx.rng);
            let public = Public { matrix: dealing.matrix(), proof: None };
            step.deal(Kind::Masks, cx.me, own, Note::Dealt(public, dealing));
        }
    }

    /// `is_needed` once the ballots have come the long way.
    pub(super) fn advance(&mut self, is_needed: bool, elapsed: Duration, cx: &mut Context, step: &mut Step) {
        let sizes = cx.sizes();
        let everyone: VoterSet = sizes.voters().collect();
        let short = self.shortcut.advance((everyone, &mut self.sharings, &self.subset), true, elapsed, cx);
        step.cut_short(Kind::Masks, short);
        let mut agreed = self.shortcut.is_decided(sizes).then_some(everyone);
        if !self.shortcut.puts_off(elapsed, if is_needed { Duration::ZERO } else { Duration::MAX }, sizes) {
            step.advance_sharings(Kind::Masks, &mut self.sharings, cx);
            let may_close =
                |agreed: VoterSet| (is_needed || elapsed >= PATIENCE) && agreed.len() >= sizes.all_correct();
            let has_promised = self.shortcut.is_sure(cx.me);
            let complete =
                if has_promised { everyone } else { dealers(&self.sharings, Sharing::is_complete) };
            agreed =
                agreed.or(step.agree(|said| self.subset.advance(everyone, complete, may_close, cx, said)));
        }
        if self.made.is_empty()
            && let Some(agreed) = agreed
            && agreed.without(dealers(&self.sharings, Sharing::is_usable)).is_empty()
        {
            let shared = |dealer: VoterId| {
                agreed
                    .contains(dealer)
                    .then(|| self.sharings[dealer.index()].shared().expect("its points were checked"))
            };
            let dealt: Vec<_> = sizes.voters().map(shared).collect();
            self.made =
                (0..self.shape.secrets).map(|number| Some(self.make(number, &dealt, cx.me))).collect();
        }
    }

    /// `dealt` has the secrets of each dealer that counts, by voter.
    fn make(&self, number: usize, dealt: &[Option<Vec<Shared>>], me: VoterId) -> Mask {
        let terms: Vec<_> = dealt.iter().map(|secrets| Some(&secrets.as_ref()?[number])).collect();
        let mut r = Shared::power_sums(&terms, self.shape.width());
        if (number + 1).is_multiple_of(self.plan.steps()) {
            r[0] = Shared::default();
        }
        let whole = r.iter().rev().fold(Shared::default(), |higher, r| {
            let mut sum = higher.times_x(place(me));
            sum.add(r);
            sum
        });
        Mask { whole, constant: r.swap_remove(0) }
    }
}
