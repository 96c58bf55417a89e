//! Voters by position, sets of them, and every quorum size that follows from their number.

use std::fmt;

use serde::{Deserialize, Serialize};

pub const MAX_VOTERS: usize = 64;

/// A voter's position in the charter, whose voters are sorted by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8", into = "u8")]
pub struct VoterId(u8);

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct VoterSet(u64);

/// The thresholds for `n` voters. 2f+1 is a quorum only where n = 3f+1, so each has its own name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sizes {
    pub n: usize,
}

impl Sizes {
    /// How many voters may be down or lying.
    pub fn f(self) -> usize {
        self.n.saturating_sub(1) / 3
    }

    /// n−f: as many as one can wait for.
    pub fn all_correct(self) -> usize {
        self.n - self.f()
    }

    /// f+1: so many include a correct voter.
    pub fn one_correct(self) -> usize {
        self.f() + 1
    }

    /// 2f+1: so many include f+1 correct voters.
    pub fn correct_majority(self) -> usize {
        2 * self.f() + 1
    }

    /// ⌈(n+f+1)/2⌉: two sets of this size share a correct voter.
    pub fn overlapping(self) -> usize {
        (self.n + self.f() + 1).div_ceil(2)
    }

    /// The degree of every sharing. Degree 0 hands the secret to everyone, so it is used only
    /// between two voters, who cannot keep ballots from each other anyway.
    pub fn degree(self) -> usize {
        if self.n <= 2 { 0 } else { self.f().max(1) }
    }

    pub fn voters(self) -> impl Iterator<Item = VoterId> + Clone + use<> {
        (0..self.n).map(VoterId::new)
    }
}

impl VoterId {
    /// # Panics
    /// If `index` is not below [`MAX_VOTERS`].
    pub fn new(index: usize) -> Self {
        assert!(index < MAX_VOTERS);
        Self(index as u8)
    }

    pub fn index(self) -> usize {
        self.0.into()
    }
}

impl VoterSet {
    /// Returns whether the voter is new to the set.
    pub fn insert(&mut self, voter: VoterId) -> bool {
        let new = !self.contains(voter);
        self.0 |= 1 << voter.0;
        new
    }

    pub fn remove(&mut self, voter: VoterId) {
        self.0 &= !(1 << voter.0);
    }

    pub fn contains(self, voter: VoterId) -> bool {
        self.0 >> voter.0 & 1 == 1
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn iter(self) -> impl Iterator<Item = VoterId> + Clone {
        let end = (u64::BITS - self.0.leading_zeros()) as u8;
        (0..end).map(VoterId).filter(move |&voter| self.contains(voter))
    }
}

impl TryFrom<u8> for VoterId {
    type Error = &'static str;

    fn try_from(index: u8) -> Result<Self, Self::Error> {
        if usize::from(index) < MAX_VOTERS { Ok(Self(index)) } else { Err("no such voter") }
    }
}

impl From<VoterId> for u8 {
    fn from(voter: VoterId) -> Self {
        voter.0
    }
}

impl FromIterator<VoterId> for VoterSet {
    fn from_iter<I: IntoIterator<Item = VoterId>>(voters: I) -> Self {
        Self(voters.into_iter().fold(0, |bits, voter| bits | 1 << voter.0))
    }
}

impl fmt::Debug for VoterSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter().map(VoterId::index)).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_does_its_job_for_every_roster() {
        for n in 2..=MAX_VOTERS {
            let sizes = Sizes { n };
            let f = sizes.f();
            assert!(3 * f < n && n <= 3 * (f + 1));
            assert!(2 * sizes.overlapping() - n > f, "two echo quorums share a correct voter");
            assert!(sizes.overlapping() <= sizes.all_correct(), "correct voters can fill one");
            assert!(sizes.overlapping() - f > sizes.degree(), "its correct part rebuilds a row");
            assert!(sizes.degree() >= f, "f shares say nothing");
            assert!(2 * sizes.degree() < sizes.all_correct(), "correct voters can open a product");
            assert!(sizes.all_correct() - f > sizes.degree(), "a verdict's signers can serve an audit");
        }
    }
}
