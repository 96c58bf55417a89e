//! What a rule allows when some voters are absent: how few can pass a request, and whose ballot
//! the outcome then shows.
//!
//! Without delegation, the worst turnout for a voter is that voter and the lightest others who make
//! a quorum. With it, any turnout may be the worst. All are tried where they are few enough;
//! otherwise likely ones are, and a bound covers the rest.

use std::cmp::Reverse;

use privo_core::charter::{Charter, Rule};
use privo_core::decision::Terms;
use privo_core::{VoterId, VoterSet};

/// Roughly how many steps one charter's surveys may take.
const BUDGET: usize = 100_000_000;

pub(super) struct Survey {
    /// Who could pass a request that everyone else who votes is against.
    pub(super) alone: VoterSet,
    /// Whose yes an approval can show, since nothing would have passed without it.
    pub(super) needed: VoterSet,
    /// The fewest yes ballots that were found to pass a request.
    pub(super) smallest: Win,
    /// Fewer than this cannot. Below the size of `smallest` only if not every turnout was tried.
    pub(super) at_least: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Win {
    pub(super) yes: VoterSet,
    pub(super) absent: VoterSet,
    /// The voter who asks and so has no ballot.
    pub(super) requester: Option<VoterId>,
    pub(super) delegated: bool,
}

/// Covers every requester: under `requester_votes = false` each voter's request has its own terms.
pub(super) fn of(charter: &Charter, rule: &Rule) -> Survey {
    within(charter, rule, BUDGET / charter.rules.len().max(1))
}

fn within(charter: &Charter, rule: &Rule, budget: usize) -> Survey {
    let everyone: VoterSet = charter.sizes().voters().collect();
    let barred = everyone
        .iter()
        .filter(|voter| !rule.requester_votes && !charter.voters[voter.index()].logins.is_empty());
    let requesters: Vec<_> = [None].into_iter().chain(barred.map(Some)).collect();
    let mut survey = Survey {
        alone: VoterSet::default(),
        needed: VoterSet::default(),
        smallest: Win { yes: everyone, absent: VoterSet::default(), requester: None, delegated: false },
        at_least: everyone.len(),
    };
    for &requester in &requesters {
        let terms = Terms::for_rule(charter, rule, requester, false);
        let spare = terms.eligible.len() - terms.quorum;
        // Each absent voter's search may pass through every other, and scans all edges at each.
        let cost = 20 * everyone.len() + spare * spare * charter.delegations.len();
        let affordable = budget / requesters.len() / cost;
        let mut turnouts = lightest_turnouts(&terms);
        if charter.delegations.is_empty() {
            // Nothing else can be worse.
        } else if let Some(all) = all_turnouts(&terms, affordable) {
            turnouts = all;
        } else {
            turnouts.extend(terms.eligible.iter().map(|voter| richest_turnout(charter, &terms, voter)));
            turnouts.truncate(affordable.max(1));
            survey.at_least = survey.at_least.min(bound(charter, rule, &terms));
        }
        turnouts.into_iter().for_each(|counted| survey.add(&terms, counted, requester));
    }
    survey
}

impl Survey {
    fn add(&mut self, terms: &Terms, counted: VoterSet, requester: Option<VoterId>) {
        let weighing = terms.delegate(counted);
        let weight = |voter: VoterId| weighing.weights[voter.index()];
        let total = weighing.of(counted);
        let needed = terms.threshold.needed_of(total);
        self.alone = self.alone.union(counted.iter().filter(|&voter| weight(voter) >= needed).collect());
        self.needed =
            self.needed.union(counted.iter().filter(|&voter| total - weight(voter) < needed).collect());

        let mut heaviest: Vec<_> = counted.iter().collect();
        heaviest.sort_by_key(|&voter| Reverse(weight(voter)));
        let mut sum = 0;
        let short = |voter: &VoterId| {
            sum += weight(*voter);
            sum - weight(*voter) < needed
        };
        let yes: VoterSet = heaviest.into_iter().take_while(short).collect();
        let absent = terms.eligible.without(counted);
        if (yes.len(), absent.len()) < (self.smallest.yes.len(), self.smallest.absent.len()) {
            self.smallest =
                Win { yes, absent, requester, delegated: weighing.of(yes) > terms.weight_of(yes) };
        }
        self.at_least = self.at_least.min(yes.len());
    }
}

fn by_weight(terms: &Terms) -> Vec<VoterId> {
    let mut voters: Vec<_> = terms.eligible.iter().collect();
    voters.sort_by_key(|voter| terms.weights[voter.index()]);
    voters
}

/// Everyone; and bare quorums of the lightest voters with the few heaviest, or with any one voter.
fn lightest_turnouts(terms: &Terms) -> Vec<VoterSet> {
    let voters = by_weight(terms);
    let filled = |chosen: &[VoterId]| {
        let others = voters.iter().filter(|voter| !chosen.contains(voter));
        chosen.iter().chain(others).take(terms.quorum).copied().collect()
    };
    let with_heaviest = (1..=terms.quorum).map(|count| filled(&voters[voters.len() - count..]));
    with_heaviest.chain([terms.eligible]).chain(voters.iter().map(|&voter| filled(&[voter]))).collect()
}

/// Every set of voters that makes a quorum, unless there are more than `limit`.
fn all_turnouts(terms: &Terms, limit: usize) -> Option<Vec<VoterSet>> {
    let mut turnouts = vec![terms.eligible];
    for voter in terms.eligible.iter() {
        for index in 0..turnouts.len() {
            if turnouts[index].len() > terms.quorum {
                turnouts.push(turnouts[index].without(VoterSet::from_iter([voter])));
            }
        }
        if turnouts.len() > limit {
            return None;
        }
    }
    Some(turnouts)
}

/// A bare quorum that lacks those who delegate to `voter`, nearest first, and then the heaviest.
fn richest_turnout(charter: &Charter, terms: &Terms, voter: VoterId) -> VoterSet {
    let mut counted = terms.eligible;
    for absent in sources(charter, voter).into_iter().chain(by_weight(terms).into_iter().rev()) {
        if absent != voter && counted.len() > terms.quorum {
            counted.remove(absent);
        }
    }
    counted
}

/// Whose weight could reach `voter`, nearest first.
fn sources(charter: &Charter, voter: VoterId) -> Vec<VoterId> {
    let (mut found, mut seen) = (vec![voter], VoterSet::from_iter([voter]));
    let mut next = 0;
    while let Some(&to) = found.get(next).filter(|_| found.len() < charter.voters.len()) {
        let edges = charter.delegations.iter().filter(|edge| edge.to == to);
        found.extend(edges.map(|edge| edge.from).filter(|&from| seen.insert(from)));
        next += 1;
    }
    found.split_off(1)
}

/// No fewer yes ballots can pass. It grants them the most weight that delegation could bring, and
/// sets only the lightest voters against them.
fn bound(charter: &Charter, rule: &Rule, terms: &Terms) -> usize {
    let spare = terms.eligible.len() - terms.quorum;
    let own = |voter: VoterId| terms.weights[voter.index()];
    let heaviest = |mut weights: Vec<u64>, count: usize| {
        weights.sort_unstable_by_key(|&weight| Reverse(weight));
        weights.iter().take(count).sum::<u64>()
    };
    let cap = rule.max_weight.floor_of(terms.total_weight());
    let richest = |voter| {
        let received = heaviest(sources(charter, voter).into_iter().map(own).collect(), spare);
        (own(voter) + received).min(cap).max(own(voter))
    };
    let richest: Vec<_> = terms.eligible.iter().map(richest).collect();
    let delegators: VoterSet = charter.delegations.iter().map(|edge| edge.from).collect();
    let delegable = heaviest(delegators.iter().map(own).collect(), spare);
    let lightest = by_weight(terms);
    let could_pass = |&count: &usize| {
        let yes = heaviest(richest.clone(), count).min(heaviest(terms.weights.clone(), count) + delegable);
        let no: u64 = lightest.iter().take(terms.quorum.saturating_sub(count)).map(|&voter| own(voter)).sum();
        yes >= terms.threshold.needed_of(yes + no)
    };
    (1..terms.quorum).find(could_pass).unwrap_or(terms.quorum)
}

#[cfg(test)]
mod tests {
    use privo_core::verdict::Outcome;
    use proptest::prelude::*;

    use super::*;
    use crate::charter::samples::{self, subsets};

    /// Every election that passes: who says yes, and who is counted.
    fn approvals(charter: &Charter) -> Vec<(Terms, VoterSet, VoterSet)> {
        let mut approvals = Vec::new();
        for requester in [None].into_iter().chain(charter.sizes().voters().map(Some)) {
            let terms = Terms::for_rule(charter, &charter.rules[0], requester, false);
            for counted in subsets(terms.eligible) {
                let passing = subsets(counted).filter(|&yes| terms.decide(counted, yes) == Outcome::Approved);
                approvals.extend(passing.map(|yes| (terms.clone(), yes, counted)));
            }
        }
        approvals
    }

    proptest! {
        #![proptest_config(samples::config())]

        #[test]
        fn a_survey_agrees_with_trying_every_election(charter in samples::charter()) {
            let (rule, approvals) = (&charter.rules[0], approvals(&charter));
            let fewest = approvals.iter().map(|(_, yes, _)| yes.len()).min().unwrap();
            let alone = approvals.iter().filter(|(_, yes, _)| yes.len() == 1).flat_map(|(_, yes, _)| yes.iter());
            let needed = approvals.iter().filter(|(_, yes, counted)| yes == counted).flat_map(|(terms, _, counted)| {
                let without = |voter| counted.without(VoterSet::from_iter([voter]));
                counted.iter().filter(move |&voter| terms.decide(*counted, without(voter)) == Outcome::Rejected)
            });
            let survey = of(&charter, rule);
            prop_assert_eq!(survey.alone, alone.collect());
            prop_assert_eq!(survey.needed, needed.collect());
            prop_assert_eq!((survey.smallest.yes.len(), survey.at_least), (fewest, fewest));

            // With no budget, the example must still be real and the bound must still hold.
            let hasty = within(&charter, rule, 0);
            let Win { yes, absent, requester, .. } = hasty.smallest;
            let terms = Terms::for_rule(&charter, rule, requester, false);
            prop_assert_eq!(terms.decide(terms.eligible.without(absent), yes), Outcome::Approved);
            prop_assert!(hasty.at_least <= fewest);
        }
    }
}
