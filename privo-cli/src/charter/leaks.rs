//! Whose ballots a rule's published results give away, when everyone with a ballot takes part.
//!
//! Each question is about which sums the other voters' weights can make. Weights in lowest terms
//! add up to at most a thousand, so counting the ways to each sum is quick for any roster.

use privo_core::decision::{Early, Terms};
use privo_core::{VoterId, VoterSet};

/// What an open tally's count shows.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Count {
    /// Whose ballot every count shows.
    pub(super) always: VoterSet,
    /// Who else's is shown by some count of a vote that is not unanimous.
    pub(super) sometimes: VoterSet,
    /// In how many of the ways to vote the count shows every ballot.
    pub(super) shows_all: u128,
}

/// What a sealed tally's outcome shows.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Outcome {
    pub(super) approval_shows: VoterSet,
    pub(super) rejection_shows: VoterSet,
}

/// What an emergency's early result shows to the voters, while some ballot is still out.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Emergency {
    pub(super) approval_shows: VoterSet,
    pub(super) rejection_shows: VoterSet,
    /// Who can be the last to vote after "undecided", so that the outcome is their ballot.
    pub(super) last: VoterSet,
}

/// For each sum, how many sets of voters weigh that much, in lowest terms.
struct Ways(Vec<u128>);

pub(super) fn of_count(terms: &Terms) -> Count {
    let all = Ways::new(terms);
    let total = all.0.len() - 1;
    let mut leak = Count { shows_all: all.0.iter().filter(|&&ways| ways == 1).sum(), ..Count::default() };
    for voter in terms.eligible.iter() {
        let others = all.without(reduced(terms, voter));
        // Of the ways to a sum, those without the voter are all or none.
        let shown = |&sum: &usize| others.0[sum] == 0 || others.0[sum] == all.0[sum];
        let mut divided = all.sums().filter(|&sum| 0 < sum && sum < total);
        if divided.clone().all(|sum| shown(&sum)) {
            leak.always.insert(voter);
        } else if divided.any(|sum| shown(&sum)) {
            leak.sometimes.insert(voter);
        }
    }
    leak
}

pub(super) fn of_outcome(terms: &Terms) -> Outcome {
    let total = terms.total_weight();
    let needed = terms.threshold.needed_of(total);
    let those = |test: &dyn Fn(u64) -> bool| {
        terms.eligible.iter().filter(|voter| test(terms.weights[voter.index()])).collect()
    };
    Outcome {
        approval_shows: those(&|weight| total - weight < needed),
        rejection_shows: those(&|weight| weight >= needed),
    }
}

/// Whose ballot an outcome can show to a voter on the losing side, who knows their own.
pub(super) fn to_a_loser(terms: &Terms) -> VoterSet {
    let total = terms.total_weight();
    let needed = terms.threshold.needed_of(total);
    let shows = |loser: u64, other: u64| {
        (total - loser - other < needed && needed <= total - loser)
            || (loser < needed && needed <= loser + other)
    };
    let weight = |voter: VoterId| terms.weights[voter.index()];
    let shown = |&voter: &VoterId| {
        terms.eligible.iter().any(|loser| loser != voter && shows(weight(loser), weight(voter)))
    };
    terms.eligible.iter().filter(shown).collect()
}

pub(super) fn of_emergency(terms: &Terms) -> Emergency {
    let (all, unit, total) = (Ways::new(terms), terms.unit(), terms.total_weight());
    let mut leak = Emergency::default();
    for voter in terms.eligible.iter() {
        let own = terms.weights[voter.index()];
        for others in all.without(reduced(terms, voter)).sums().map(|sum| sum as u64 * unit) {
            if terms.early(others, total - own) == Early::Undecided {
                leak.last.insert(voter);
            }
            let counted = others + own;
            let early = |yes| Some(terms.early(yes, counted)).filter(|_| counted < total);
            if early(counted) == Some(Early::Approved) && early(others) != Some(Early::Approved) {
                leak.approval_shows.insert(voter);
            }
            if early(0) == Some(Early::Rejected) && early(own) != Some(Early::Rejected) {
                leak.rejection_shows.insert(voter);
            }
        }
    }
    leak
}

fn reduced(terms: &Terms, voter: VoterId) -> usize {
    (terms.weights[voter.index()] / terms.unit()) as usize
}

impl Ways {
    fn new(terms: &Terms) -> Self {
        let mut ways = vec![0; (terms.total_weight() / terms.unit()) as usize + 1];
        ways[0] = 1;
        for weight in terms.eligible.iter().map(|voter| reduced(terms, voter)) {
            (weight..ways.len()).rev().for_each(|sum| ways[sum] += ways[sum - weight]);
        }
        Self(ways)
    }

    /// Undoes the step of [`Self::new`] for one voter.
    fn without(&self, weight: usize) -> Self {
        let mut ways = self.0.clone();
        (weight..ways.len()).for_each(|sum| ways[sum] -= ways[sum - weight]);
        Self(ways)
    }

    fn sums(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.0.len()).filter(|&sum| self.0[sum] > 0)
    }
}

#[cfg(test)]
mod tests {
    use privo_core::verdict::Outcome::{Approved, Rejected};
    use proptest::prelude::*;

    use super::*;
    use crate::charter::samples::{self, subsets};

    /// Whose ballot is the same in every way for `counted` to vote that gives an observed result.
    fn shown(counted: VoterSet, observed: impl Fn(VoterSet) -> bool) -> VoterSet {
        let ways: Vec<_> = subsets(counted).filter(|&yes| observed(yes)).collect();
        let fixed = |&voter: &VoterId| ways.iter().all(|yes| yes.contains(voter) == ways[0].contains(voter));
        counted.iter().filter(|_| !ways.is_empty()).filter(fixed).collect()
    }

    proptest! {
        #![proptest_config(samples::config())]

        #[test]
        fn the_leaks_agree_with_trying_every_way_to_vote(charter in samples::charter()) {
            let terms = Terms::for_rule(&charter, &charter.rules[0], None, false);
            let all = terms.eligible;

            let mut count = Count { always: all, ..Count::default() };
            for yes in subsets(all) {
                let shown = shown(all, |other| terms.weight_of(other) == terms.weight_of(yes));
                count.shows_all += u128::from(shown == all);
                count.always = count.always.without(all.without(shown));
                if !yes.is_empty() && yes != all {
                    count.sometimes = count.sometimes.union(shown);
                }
            }
            count.sometimes = count.sometimes.without(count.always);
            prop_assert_eq!(of_count(&terms), count);

            let [approval_shows, rejection_shows] =
                [Approved, Rejected].map(|outcome| shown(all, |yes| terms.decide(all, yes) == outcome));
            prop_assert_eq!(of_outcome(&terms), Outcome { approval_shows, rejection_shows });

            let to_losers = all.iter().flat_map(|loser| [(loser, Approved), (loser, Rejected)]).flat_map(|(loser, outcome)| {
                let lost = |yes: VoterSet| terms.decide(all, yes) == outcome && yes.contains(loser) == (outcome == Rejected);
                shown(all, lost).iter().filter(move |&voter| voter != loser)
            });
            prop_assert_eq!(to_a_loser(&terms), to_losers.collect());

            let mut emergency = Emergency::default();
            for counted in subsets(all).filter(|&counted| counted != all) {
                let early = |yes| terms.early(terms.weight_of(yes), terms.weight_of(counted));
                let by = |result| shown(counted, |yes| early(yes) == result);
                emergency.approval_shows = emergency.approval_shows.union(by(Early::Approved));
                emergency.rejection_shows = emergency.rejection_shows.union(by(Early::Rejected));
                let late = all.without(counted);
                for yes in subsets(counted).filter(|&yes| late.len() == 1 && early(yes) == Early::Undecided) {
                    prop_assert_eq!([terms.decide(all, yes), terms.decide(all, yes.union(late))], [Rejected, Approved]);
                    emergency.last = emergency.last.union(late);
                }
            }
            prop_assert_eq!(of_emergency(&terms), emergency);
        }
    }
}
