//! Whose weight went where in one election, by name. The arithmetic is the daemons' own.

use privo_core::charter::Charter;
use privo_core::decision::{Terms, Weighing};
use privo_core::request::Request;
use privo_core::{VoterId, VoterSet};

pub(crate) struct Weights<'a> {
    charter: &'a Charter,
    terms: Terms,
    counted: VoterSet,
    weighing: Weighing,
}

impl<'a> Weights<'a> {
    /// `early` says that an emergency's early step decided, which delegates nothing.
    pub(crate) fn new(charter: &'a Charter, terms: Terms, counted: VoterSet, early: bool) -> Self {
        let weighing = if early { terms.undelegated(counted) } else { terms.delegate(counted) };
        Self { charter, terms, counted, weighing }
    }

    /// `None` if `charter` held no such election.
    pub(crate) fn of_election(
        charter: &'a Charter,
        request: &Request,
        counted: VoterSet,
        early: bool,
    ) -> Option<Self> {
        let terms = charter.admit(request).ok().filter(|terms| counted.without(terms.eligible).is_empty())?;
        Some(Self::new(charter, terms, counted, early))
    }

    pub(crate) fn of(&self, voter: VoterId) -> u64 {
        self.weighing.weights[voter.index()]
    }

    pub(crate) fn sum(&self, voters: VoterSet) -> u64 {
        self.weighing.of(voters)
    }

    /// Who had a ballot and was not counted.
    pub(crate) fn absent(&self) -> VoterSet {
        self.terms.eligible.without(self.counted)
    }

    /// Who received an absent voter's weight.
    pub(crate) fn carrier_of(&self, voter: VoterId) -> Option<&'a str> {
        self.weighing.carried_by[voter.index()].map(|carrier| name(self.charter, carrier))
    }

    /// Whose weight a counted voter received.
    pub(crate) fn carried_by(&self, voter: VoterId) -> Vec<&'a str> {
        let carried =
            self.absent().iter().filter(|absent| self.weighing.carried_by[absent.index()] == Some(voter));
        carried.map(|absent| name(self.charter, absent)).collect()
    }

    pub(crate) fn in_words(&self, voter: VoterId) -> String {
        let own = self.terms.weights[voter.index()];
        match (self.carried_by(voter).as_slice(), self.carrier_of(voter)) {
            _ if !self.terms.eligible.contains(voter) => "no ballot on one's own request".into(),
            ([], _) if self.counted.contains(voter) => format!("weight {own}"),
            ([], Some(carrier)) => format!("weight {own} delegated to {carrier}"),
            ([], None) => format!("weight {own} unused"),
            (carried, _) => format!("weight {}, carrying {}", self.of(voter), carried.join(", ")),
        }
    }

    /// A line for each voter: how they voted, and what became of their weight.
    pub(crate) fn table(&self, yes: VoterSet) -> String {
        let width = self.charter.voters.iter().map(|voter| voter.name.len()).max().unwrap_or(0);
        let line = |voter| {
            let vote = match self.counted.contains(voter) {
                true if yes.contains(voter) => "yes",
                true => "no",
                false if self.absent().contains(voter) => "absent",
                false => "-",
            };
            format!("  {:width$}  {vote:6}  {}\n", name(self.charter, voter), self.in_words(voter))
        };
        self.charter.sizes().voters().map(line).collect()
    }
}

pub(crate) fn name(charter: &Charter, voter: VoterId) -> &str {
    &charter.voters[voter.index()].name
}

/// `v1, v2, v3`.
pub(crate) fn names(charter: &Charter, voters: VoterSet) -> String {
    voters.iter().map(|voter| name(charter, voter)).collect::<Vec<_>>().join(", ")
}
