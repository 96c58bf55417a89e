//! From complete ballots to the statement that a voter signs.
//!
//! [`Election::conclude`] reads top to bottom as the election goes. Each `?` in it is a wait: it
//! runs again whenever something arrives, and every part of it remembers what it has done.

use std::time::Duration;

use super::open::OpenTally;
use super::sealed::SealedTally;
use super::{Election, Holding, Message, Stage, Step, dealers};
use crate::VoterSet;
use crate::crypto::group::{Scalar, Secrets};
use crate::crypto::shared::Shared;
use crate::decision::{Early, Terms, Weighing};
use crate::protocol::Context;
use crate::protocol::sharing::Sharing;
use crate::verdict::{Count, Outcome};

pub(super) enum Tally {
    Open(OpenTally),
    Sealed(SealedTally),
}

pub(super) struct Conclusion {
    pub(super) outcome: Outcome,
    pub(super) count: Option<Count>,
    /// The ballots that were tallied, if any, and in which stage.
    pub(super) tallied: Option<(VoterSet, Stage)>,
}

/// What a tally opens. The numbers are the values of g.
#[derive(Clone, Copy)]
enum Finding {
    Rejected = 0,
    Approved = 1,
    Undecided = 2,
}

impl Election {
    pub(super) fn conclude(
        &mut self,
        elapsed: Duration,
        cx: &mut Context,
        step: &mut Step,
    ) -> Option<Conclusion> {
        let untallied = |outcome| Some(Conclusion { outcome, count: None, tallied: None });
        let Some(mut counted) = self.settle_first(elapsed, cx, step)? else {
            return untallied(Outcome::Withdrawn);
        };
        if self.terms.emergency {
            if self.terms.reaches_frontier(self.terms.weight_of(counted))
                && let Some(conclusion) = self.tally(Stage::Early, counted, cx, step)?
            {
                return Some(conclusion);
            }
            let Some(all) = self.settle(Some(counted), elapsed, cx, step)? else {
                return untallied(Outcome::Withdrawn);
            };
            counted = all;
        }
        if !self.terms.has_quorum(counted) {
            return untallied(Outcome::NoQuorum);
        }
        self.tally(Stage::Final, counted, cx, step)?
    }

    /// This voter's shares of `counted`, if it has them all.
    pub(in crate::protocol) fn holding(&self, counted: VoterSet, early: bool) -> Option<Holding> {
        let (mut columns, mut shares) = (Vec::new(), Secrets(Vec::with_capacity(counted.len())));
        for voter in counted.iter() {
            let part = self.ballots.get(voter.index())?.part()?;
            let (column, share) = part.first();
            columns.push(column.to_vec());
            shares.0.push(share);
        }
        Some(Holding::new(counted, early, columns, shares))
    }

    /// The short way and the long one give the same set, if both give any.
    fn settle_first(
        &mut self,
        elapsed: Duration,
        cx: &mut Context,
        step: &mut Step,
    ) -> Option<Option<VoterSet>> {
        let long = if self.rests(elapsed) { None } else { self.settle(None, elapsed, cx, step) };
        long.or(self.shortcut.is_decided(cx.sizes()).then_some(Some(self.terms.eligible)))
    }

    /// Runs one set of agreements: the first, or the one on the ballots that are not among
    /// `earlier`. Gives all ballots counted so far, or `Some(None)` if the request is withdrawn.
    fn settle(
        &mut self,
        earlier: Option<VoterSet>,
        elapsed: Duration,
        cx: &mut Context,
        step: &mut Step,
    ) -> Option<Option<VoterSet>> {
        let terms = &self.terms;
        let stops_at_frontier = terms.emergency && earlier.is_none();
        let has_promised = earlier.is_none() && self.shortcut.is_sure(self.me);
        let complete =
            if has_promised { terms.eligible } else { dealers(&self.ballots, Sharing::is_complete) };
        let is_withdrawn = self.withdrawal.is_some() && !has_promised;
        let subset = if earlier.is_none() { &mut self.first_set } else { &mut self.late_set };
        let earlier = earlier.unwrap_or_default();
        let members = terms.eligible.without(earlier);
        let may_close = |agreed: VoterSet| {
            let counted = agreed.union(earlier);
            terms.has_quorum(counted) && elapsed.as_secs() >= terms.timeout
                || elapsed.as_secs() >= terms.expiry
                || stops_at_frontier && terms.reaches_frontier(terms.weight_of(counted))
        };
        let agreed = step.agree(|said| subset.advance(members, complete, may_close, cx, said));
        let wanted = step.agree(|said| subset.still_wanted(members, is_withdrawn, cx, said))?;
        Some(if wanted { Some(agreed?.union(earlier)) } else { None })
    }

    /// Gives `Some(None)` if an early step leaves the matter open.
    fn tally(
        &mut self,
        stage: Stage,
        counted: VoterSet,
        cx: &mut Context,
        step: &mut Step,
    ) -> Option<Option<Conclusion>> {
        let terms = &self.terms;
        let weighing =
            if stage == Stage::Early { terms.undelegated(counted) } else { terms.delegate(counted) };
        let (unit, weight) = (terms.unit(), weighing.of(counted));
        let sum = || weighted_sum(&self.ballots, counted, &weighing, unit);
        let (finding, count) = match self.tallies.get_mut(stage as usize)? {
            Tally::Open(tally) => {
                if !tally.is_started()
                    && let Some(share) = tally.start(sum()?, cx.me)
                {
                    step.broadcast(Message::TallyShare(stage, share));
                }
                let opened = tally.advance(cx)?;
                let yes = (0..=weight / unit).find(|&count| Scalar::from(count) == opened)? * unit;
                (Finding::of(terms, stage, yes, weight), Some(Count { yes, counted: weight }))
            }
            Tally::Sealed(tally) => {
                if !tally.is_started() {
                    tally.start(sum()?, |count| Finding::of(terms, stage, count * unit, weight) as u8);
                }
                let mut said = Vec::new();
                let opened = tally.advance(self.masks.as_mut()?, cx, &mut said);
                for (number, share) in said {
                    step.broadcast(Message::ProductShare(stage, number as u8, Box::new(share)));
                }
                let findings = [Finding::Rejected, Finding::Approved, Finding::Undecided];
                (findings.into_iter().find(|&finding| Some(Scalar::from(finding as u8)) == opened)?, None)
            }
        };
        let outcome = match finding {
            Finding::Rejected => Outcome::Rejected,
            Finding::Approved => Outcome::Approved,
            Finding::Undecided => return Some(None),
        };
        Some(Some(Conclusion { outcome, count, tallied: Some((counted, stage)) }))
    }
}

impl Finding {
    fn of(terms: &Terms, stage: Stage, yes: u64, counted: u64) -> Self {
        match stage {
            Stage::Final if terms.outcome(yes, counted) == Outcome::Approved => Self::Approved,
            Stage::Final => Self::Rejected,
            Stage::Early => match terms.early(yes, counted) {
                Early::Approved => Self::Approved,
                Early::Rejected => Self::Rejected,
                Early::Undecided | Early::NotReached => Self::Undecided,
            },
        }
    }
}

/// T, in multiples of `unit`. A ballot that was agreed on may not be complete here yet.
fn weighted_sum(ballots: &[Sharing], counted: VoterSet, weighing: &Weighing, unit: u64) -> Option<Shared> {
    if !counted.without(dealers(ballots, Sharing::is_usable)).is_empty() {
        return None;
    }
    let mut sum = Shared::default();
    for voter in counted.iter() {
        sum.add(&ballots[voter.index()].shared()?.first()?.scaled(weighing.weights[voter.index()] / unit));
    }
    Some(sum)
}
