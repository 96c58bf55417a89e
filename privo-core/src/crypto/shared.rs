//! A secret as one voter holds it: its own share, and commitments that fix everyone's.

use zeroize::Zeroize;

use super::group::{G, Opening, Point, Scalar, combine, scale};
use super::polynomial::commitment_at;
use crate::VoterId;

#[derive(Clone, Default)]
pub(crate) struct Shared {
    pub(crate) share: Opening,
    /// One for each coefficient of the sharing polynomial.
    pub(crate) commitments: Vec<Point>,
}

impl Shared {
    /// A public number, as a sharing of degree 0.
    pub(crate) fn constant(value: Scalar) -> Self {
        let commitment = if value == Scalar::ONE { G } else { Point::mul_base(&value) };
        Self { share: Opening { value, blind: Scalar::ZERO }, commitments: vec![commitment] }
    }

    pub(crate) fn commitment_of(&self, voter: VoterId) -> Point {
        commitment_at(&self.commitments, voter)
    }

    pub(crate) fn add(&mut self, other: &Self) {
        if self.commitments.len() < other.commitments.len() {
            self.commitments.resize(other.commitments.len(), Point::default());
        }
        self.share = self.share + other.share;
        self.commitments.iter_mut().zip(&other.commitments).for_each(|(sum, term)| *sum += term);
    }

    pub(crate) fn negated(&self) -> Self {
        Self { share: -self.share, commitments: self.commitments.iter().map(|point| -point).collect() }
    }

    /// Times a small public number.
    pub(crate) fn scaled(&self, factor: u64) -> Self {
        Self {
            share: self.share * factor.into(),
            commitments: self.commitments.iter().map(|point| scale(point, factor)).collect(),
        }
    }

    /// The sharing polynomial times X, as the voter at `place` holds it.
    pub(crate) fn times_x(&self, place: u64) -> Self {
        Self {
            share: self.share * place.into(),
            commitments: [Point::default()].iter().chain(&self.commitments).copied().collect(),
        }
    }

    /// Σⱼ jᵏ·termⱼ for each k below `count`, where `terms` holds those at the places 1, 2 and so on.
    ///
    /// Additions alone give P(z) = Σⱼ (1+z)ʲ·termⱼ, by Horner's rule. Each (1+z)·d/dz then multiplies
    /// the j-th summand by j, and the sums are the values at 0.
    pub(crate) fn power_sums(terms: &[Option<&Self>], count: usize) -> Vec<Self> {
        let mut p = vec![Self::default(); count];
        for term in terms.iter().rev() {
            term.iter().for_each(|term| p[0].add(term));
            for m in (1..count).rev() {
                let (lower, higher) = p.split_at_mut(m);
                higher[0].add(&lower[m - 1]);
            }
        }
        let mut sums = Vec::with_capacity(count);
        while let Some(first) = p.first() {
            sums.push(first.clone());
            for m in 0..p.len() - 1 {
                let next = p[m + 1].clone();
                p[m].add(&next);
                p[m] = p[m].scaled(m as u64);
                p[m].add(&next);
            }
            p.truncate(p.len() - 1);
        }
        sums
    }

    /// Σ factor·term, for public factors.
    pub(crate) fn combination(terms: &[(Scalar, &Self)]) -> Self {
        let length = terms.iter().map(|(_, term)| term.commitments.len()).max().unwrap_or(0);
        let coefficient = |k: usize| {
            combine(terms.iter().filter_map(|(factor, term)| Some((*factor, *term.commitments.get(k)?))))
        };
        Self {
            share: terms.iter().fold(Opening::default(), |sum, (factor, term)| sum + term.share * *factor),
            commitments: (0..length).map(coefficient).collect(),
        }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.share.zeroize();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn power_sums_are_what_their_definition_gives() {
        let value = |j: u64| Scalar::from(j + 7).invert();
        let terms: Vec<_> = (1..=10).map(|j| (j % 4 != 1).then(|| Shared::constant(value(j)))).collect();
        let sums = Shared::power_sums(&terms.iter().map(Option::as_ref).collect::<Vec<_>>(), 5);
        assert_eq!(sums.len(), 5);
        for (k, sum) in (0..).zip(sums) {
            let expected: Scalar =
                (1..=10u64).filter(|j| j % 4 != 1).map(|j| Scalar::from(j.pow(k)) * value(j)).sum();
            assert_eq!((sum.share.value, &sum.commitments[..]), (expected, &[G * expected][..]));
        }
    }
}
