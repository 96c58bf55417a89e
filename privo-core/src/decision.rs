//! How ballots become an outcome, in whole numbers: quorum, delegation, threshold, and an
//! emergency's early step.
//!
//! Elections apply these functions to shared ballots, and `privo charter simulate` to plain ones.

use std::cmp::Reverse;

use crate::charter::{Charter, Delegation, Rule, Tally, Threshold};
use crate::fraction::gcd;
use crate::verdict::Outcome;
use crate::{Fraction, Sizes, VoterId, VoterSet};

/// Everything that the charter fixes about one election.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms {
    /// The rule's name, or `governance`.
    pub rule: String,
    /// Who has a ballot.
    pub eligible: VoterSet,
    /// One for each voter; 0 for a voter without a ballot.
    pub weights: Vec<u64>,
    pub threshold: Threshold,
    pub quorum: usize,
    /// In seconds. For an emergency this is the rule's `emergency_timeout`.
    pub timeout: u64,
    pub expiry: u64,
    pub emergency: bool,
    pub tally: Tally,
    /// The least yes-weight that can pass, however few ballots are counted.
    pub least_yes: u64,
    max_weight: Fraction,
    /// Among eligible voters, by falling confidence and then by name.
    delegations: Vec<Delegation>,
}

/// The weights of an election once it is known whose ballots count.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Weighing {
    /// One for each voter; 0 unless counted.
    pub weights: Vec<u64>,
    /// For each voter, who received their weight.
    pub carried_by: Vec<Option<VoterId>>,
}

/// The result of an emergency's early step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Early {
    NotReached,
    Approved,
    Rejected,
    Undecided,
}

impl Terms {
    /// `requester` is the voter who asks, if one does.
    pub fn for_rule(charter: &Charter, rule: &Rule, requester: Option<VoterId>, emergency: bool) -> Self {
        let sizes = charter.sizes();
        let barred = requester.filter(|_| !rule.requester_votes);
        let eligible: VoterSet = sizes.voters().filter(|&voter| Some(voter) != barred).collect();
        let weight =
            |voter: VoterId| if eligible.contains(voter) { rule.weights[voter.index()].into() } else { 0 };
        let mut delegations = charter.delegations.clone();
        delegations.retain(|edge| eligible.contains(edge.from) && eligible.contains(edge.to));
        delegations.sort_by_key(|edge| (Reverse(edge.confidence), edge.to));
        Self {
            rule: rule.name.clone(),
            eligible,
            weights: sizes.voters().map(weight).collect(),
            threshold: rule.threshold,
            quorum: rule.quorum.map_or(eligible.len() - sizes.f(), usize::from),
            timeout: if emergency { rule.emergency_timeout } else { rule.timeout },
            expiry: rule.expiry,
            emergency,
            tally: rule.tally,
            least_yes: 1,
            max_weight: rule.max_weight,
            delegations,
        }
    }

    /// Equal weights, no delegation, a quorum of n−f and a strict majority, so that f voters can
    /// neither force nor prevent one.
    pub fn for_audit(charter: &Charter) -> Self {
        let sizes = charter.sizes();
        Self {
            rule: "governance".into(),
            eligible: sizes.voters().collect(),
            weights: vec![1; sizes.n],
            threshold: Threshold::Majority,
            quorum: sizes.all_correct(),
            timeout: charter.governance.timeout,
            expiry: charter.governance.expiry,
            emergency: false,
            tally: Tally::Sealed,
            least_yes: 1,
            max_weight: Fraction::THIRD,
            delegations: Vec::new(),
        }
    }

    /// As an audit, but more than half of all voters must say yes, or `amend_threshold` of them if
    /// that is more.
    pub fn for_amendment(charter: &Charter) -> Self {
        let all = charter.voters.len() as u64;
        let least_yes =
            Threshold::Majority.needed_of(all).max(charter.governance.amend_threshold.needed_of(all));
        Self { least_yes, ..Self::for_audit(charter) }
    }

    pub fn sizes(&self) -> Sizes {
        Sizes { n: self.weights.len() }
    }

    pub fn total_weight(&self) -> u64 {
        self.weights.iter().sum()
    }

    /// The weights' common divisor.
    pub fn unit(&self) -> u64 {
        self.weights.iter().fold(0, |divisor, &weight| gcd(divisor, weight)).max(1)
    }

    /// What `voters` weigh without delegation.
    pub fn weight_of(&self, voters: VoterSet) -> u64 {
        voters.iter().map(|voter| self.weights[voter.index()]).sum()
    }

    /// Delegated weight never counts toward the quorum.
    pub fn has_quorum(&self, counted: VoterSet) -> bool {
        counted.len() >= self.quorum
    }

    /// Every counted voter's own weight, as in an emergency's early step.
    pub fn undelegated(&self, counted: VoterSet) -> Weighing {
        let own = |voter: VoterId| if counted.contains(voter) { self.weights[voter.index()] } else { 0 };
        Weighing {
            weights: self.sizes().voters().map(own).collect(),
            carried_by: vec![None; self.weights.len()],
        }
    }

    /// Hands each absent voter's weight, heaviest first, to the first counted voter along their
    /// edges who stays within `max_weight`.
    pub fn delegate(&self, counted: VoterSet) -> Weighing {
        let mut weighing = self.undelegated(counted);
        let cap = self.max_weight.floor_of(self.total_weight());
        let mut absent: Vec<VoterId> = self.eligible.without(counted).iter().collect();
        absent.sort_by_key(|voter| Reverse(self.weights[voter.index()]));
        for voter in absent {
            let weight = self.weights[voter.index()];
            let has_room = |to: VoterId| weighing.weights[to.index()] + weight <= cap;
            if let Some(to) = self.search(voter, counted, &mut VoterSet::from_iter([voter]), &has_room) {
                weighing.weights[to.index()] += weight;
                weighing.carried_by[voter.index()] = Some(to);
            }
        }
        weighing
    }

    /// The outcome for `yes` out of a `counted` weight, given a quorum.
    pub fn outcome(&self, yes: u64, counted: u64) -> Outcome {
        if yes >= self.threshold.needed_of(counted).max(self.least_yes) {
            Outcome::Approved
        } else {
            Outcome::Rejected
        }
    }

    /// Whether ballots of this weight reach (1+t)/2 of the total.
    pub fn reaches_frontier(&self, counted: u64) -> bool {
        let t = match self.threshold {
            Threshold::Majority => Fraction::HALF,
            Threshold::AtLeast(fraction) => fraction,
        };
        let total = self.total_weight();
        2 * counted >= total + t.ceil_of(total)
    }

    /// The early result for `yes` out of a `counted` weight, both without delegation.
    pub fn early(&self, yes: u64, counted: u64) -> Early {
        let total = self.total_weight();
        let needed = self.threshold.needed_of(total);
        if !self.reaches_frontier(counted) {
            Early::NotReached
        } else if yes >= needed {
            Early::Approved
        } else if yes + (total - counted) < needed {
            Early::Rejected
        } else {
            Early::Undecided
        }
    }

    /// What an ordinary election decides on plain ballots. `yes` is part of `counted`.
    pub fn decide(&self, counted: VoterSet, yes: VoterSet) -> Outcome {
        if !self.has_quorum(counted) {
            return Outcome::NoQuorum;
        }
        let weighing = self.delegate(counted);
        self.outcome(weighing.of(yes), weighing.of(counted))
    }

    /// Depth first, through absent voters only and through none twice.
    fn search(
        &self,
        from: VoterId,
        counted: VoterSet,
        seen: &mut VoterSet,
        has_room: &impl Fn(VoterId) -> bool,
    ) -> Option<VoterId> {
        self.delegations.iter().filter(|edge| edge.from == from).find_map(|edge| {
            if counted.contains(edge.to) {
                has_room(edge.to).then_some(edge.to)
            } else if seen.insert(edge.to) {
                self.search(edge.to, counted, seen, has_room)
            } else {
                None
            }
        })
    }
}

impl Weighing {
    pub fn of(&self, voters: VoterSet) -> u64 {
        voters.iter().map(|voter| self.weights[voter.index()]).sum()
    }
}

impl Threshold {
    /// The least yes-weight that passes out of `weight`. Never 0: nothing passes without a yes.
    pub fn needed_of(self, weight: u64) -> u64 {
        match self {
            Self::Majority => weight / 2 + 1,
            Self::AtLeast(fraction) => fraction.ceil_of(weight).max(1),
        }
    }
}
