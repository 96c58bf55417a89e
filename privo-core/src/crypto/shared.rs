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
