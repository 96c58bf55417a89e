//! Sharing with symmetric bivariate polynomials, several secrets at a time.
//!
//! A secret is φ(0, 0). Voter i gets the row φ(i, y), and its share is φ(i, 0). Because
//! φ(i, j) = φ(j, i), each voter's row holds one point of every other's, so a voter whom the dealer
//! skipped can rebuild its row from d+1 others.

use rand::CryptoRng;
use serde::{Deserialize, Serialize};

use super::group::{Encoded, Opening, Point, Scalar, Secrets, all_open, commit_all, decompress, place};
use super::polynomial::{commitment_at, interpolate, value_at};
use super::shared::Shared;
use crate::VoterId;

/// How many secrets a dealing has, and their degree.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) secrets: usize,
    pub(crate) degree: usize,
}

/// For each secret, the coefficients of xʲyˡ with l ≤ j, ordered by j and then l.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Dealing(pub(crate) Secrets);

/// The commitments to a [`Dealing`]'s coefficients, in the same order.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Matrix(pub(crate) Vec<Encoded>);

/// For each secret, the d+1 coefficients of one voter's row.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Row(pub(crate) Secrets);

/// All that a tally or an audit needs of a dealing: one voter's share of each secret, and the
/// commitments to the polynomials φ(x, 0) that the shares lie on.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    columns: Vec<Vec<Encoded>>,
    shares: Secrets,
}

/// The commitments to one voter's [`Row`], against which others' points of it are checked.
pub(crate) struct RowCommitments(Vec<Point>);

impl Shape {
    pub(crate) fn width(self) -> usize {
        self.degree + 1
    }

    /// The number of coefficients of one secret.
    pub(crate) fn triangle(self) -> usize {
        self.width() * (self.width() + 1) / 2
    }

    pub(crate) fn index(j: usize, l: usize) -> usize {
        let (j, l) = (j.max(l), j.min(l));
        j * (j + 1) / 2 + l
    }

    /// For each secret and each yˡ, the coefficients along x.
    fn columns<T>(self, coefficients: &[T]) -> impl Iterator<Item = impl Coefficients<'_, T>> {
        coefficients.chunks(self.triangle()).flat_map(move |triangle| {
            (0..self.width()).map(move |l| (0..self.width()).map(move |j| &triangle[Self::index(j, l)]))
        })
    }
}

trait Coefficients<'a, T: 'a>: DoubleEndedIterator<Item = &'a T> + ExactSizeIterator + Clone {}
impl<'a, T: 'a, I: DoubleEndedIterator<Item = &'a T> + ExactSizeIterator + Clone> Coefficients<'a, T> for I {}

fn opening_at<'a>(coefficients: impl Coefficients<'a, Opening>, voter: VoterId) -> Opening {
    Opening {
        value: value_at(coefficients.clone().map(|coefficient| &coefficient.value), voter),
        blind: value_at(coefficients.map(|coefficient| &coefficient.blind), voter),
    }
}

impl Dealing {
    pub(crate) fn random(shape: Shape, rng: &mut dyn CryptoRng) -> Self {
        Self(Secrets((0..shape.secrets * shape.triangle()).map(|_| Opening::random(rng)).collect()))
    }

    /// Of one secret, `value`.
    pub(crate) fn of(value: Scalar, degree: usize, rng: &mut dyn CryptoRng) -> Self {
        let mut dealing = Self::random(Shape { secrets: 1, degree }, rng);
        dealing.0.0[0].value = value;
        dealing
    }

    /// What opens the commitment to the first secret.
    pub(crate) fn first_secret(&self) -> &Opening {
        &self.0.0[0]
    }

    pub(crate) fn matrix(&self) -> Matrix {
        Matrix(commit_all(&self.0.0))
    }

    pub(crate) fn row(&self, shape: Shape, voter: VoterId) -> Row {
        let mut row = Secrets(Vec::with_capacity(shape.secrets * shape.width()));
        row.0.extend(shape.columns(&self.0.0).map(|column| opening_at(column, voter)));
        Row(row)
    }
}

impl Matrix {
    pub(crate) fn fits(&self, shape: Shape) -> bool {
        self.0.len() == shape.secrets * shape.triangle()
    }

    /// Checks every row at once. Their commitments take only multiplications by the voter's small place.
    pub(crate) fn confirms(&self, shape: Shape, voter: VoterId, row: &Row, rng: &mut dyn CryptoRng) -> bool {
        let commitments = self.row_commitments(shape, voter).filter(|it| it.0.len() == row.0.0.len());
        commitments.is_some_and(|RowCommitments(commitments)| all_open(row.0.0.iter().zip(commitments), rng))
    }

    pub(crate) fn row_commitments(&self, shape: Shape, voter: VoterId) -> Option<RowCommitments> {
        let points = self.fits(shape).then(|| decompress(&self.0))??;
        let at_voter =
            shape.columns(&points).map(|column| commitment_at(&column.copied().collect::<Vec<_>>(), voter));
        Some(RowCommitments(at_voter.collect()))
    }

    /// `None` unless both have the shape.
    pub(crate) fn part(&self, shape: Shape, row: &Row) -> Option<Part> {
        let column =
            |triangle: &[Encoded]| (0..shape.width()).map(|j| triangle[Shape::index(j, 0)]).collect();
        (self.fits(shape) && row.0.0.len() == shape.secrets * shape.width()).then(|| Part {
            columns: self.0.chunks(shape.triangle()).map(column).collect(),
            shares: Secrets(row.0.0.iter().step_by(shape.width()).copied().collect()),
        })
    }
}

impl Row {
    /// For each secret, the point that this row has in common with `voter`'s.
    pub(crate) fn points_for(&self, shape: Shape, voter: VoterId) -> Secrets {
        Secrets(self.0.0.chunks(shape.width()).map(|row| opening_at(row.iter(), voter)).collect())
    }

    /// From the checked points of d+1 voters.
    pub(crate) fn rebuild(shape: Shape, points: &[(VoterId, Secrets)]) -> Self {
        let mut row = Secrets(Vec::with_capacity(shape.secrets * shape.width()));
        for secret in 0..shape.secrets {
            let known: Vec<_> =
                points.iter().map(|(voter, points)| (place(*voter), points.0[secret])).collect();
            row.0.extend(interpolate(&known));
        }
        Self(row)
    }
}

impl Part {
    pub(crate) fn first(&self) -> (&[Encoded], Opening) {
        (&self.columns[0], self.shares.0[0])
    }

    /// One for each secret. `None` if a commitment is no point.
    pub(crate) fn sharings(&self) -> Option<Vec<Shared>> {
        let mut sharings = Vec::with_capacity(self.columns.len());
        for (column, &share) in self.columns.iter().zip(&self.shares.0) {
            sharings.push(Shared { share, commitments: decompress(column)? });
        }
        Some(sharings)
    }
}

impl RowCommitments {
    pub(crate) fn confirm(&self, shape: Shape, sender: VoterId, points: &Secrets) -> bool {
        points.0.len() == shape.secrets
            && self
                .0
                .chunks(shape.width())
                .zip(&points.0)
                .all(|(row, point)| point.commit() == commitment_at(row, sender))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::ChaCha20Rng;

    use super::*;

    const SHAPE: Shape = Shape { secrets: 3, degree: 2 };

    #[test]
    fn a_row_with_any_one_number_changed_is_refused() {
        let rng = &mut ChaCha20Rng::seed_from_u64(1);
        let dealing = Dealing::random(SHAPE, rng);
        let (matrix, voter) = (dealing.matrix(), VoterId::new(4));
        let row = dealing.row(SHAPE, voter);
        assert!(matrix.confirms(SHAPE, voter, &row, rng));
        assert!(!matrix.confirms(SHAPE, VoterId::new(5), &row, rng));
        for at in 0..row.0.0.len() {
            for (value, blind) in [(Scalar::ONE, Scalar::ZERO), (Scalar::ZERO, Scalar::ONE)] {
                let mut changed = row.clone();
                changed.0.0[at] = changed.0.0[at] + Opening { value, blind };
                assert!(!matrix.confirms(SHAPE, voter, &changed, rng), "coefficient {at}");
            }
        }
    }

    #[test]
    fn a_dealing_of_another_degree_is_refused() {
        let rng = &mut ChaCha20Rng::seed_from_u64(2);
        let higher = Shape { degree: 3, ..SHAPE };
        let dealing = Dealing::random(higher, rng);
        let voter = VoterId::new(0);
        assert!(!dealing.matrix().confirms(SHAPE, voter, &dealing.row(higher, voter), rng));
        assert!(dealing.matrix().row_commitments(SHAPE, voter).is_none());
    }

    #[test]
    fn checked_points_rebuild_the_row() {
        let rng = &mut ChaCha20Rng::seed_from_u64(3);
        let dealing = Dealing::random(SHAPE, rng);
        let me = VoterId::new(1);
        let commitments = dealing.matrix().row_commitments(SHAPE, me).unwrap();
        let points =
            [0, 2, 6].map(VoterId::new).map(|other| (other, dealing.row(SHAPE, other).points_for(SHAPE, me)));
        assert!(points.iter().all(|(sender, points)| commitments.confirm(SHAPE, *sender, points)));
        assert!(!commitments.confirm(SHAPE, points[0].0, &points[1].1));
        assert!(!commitments.confirm(SHAPE, points[0].0, &Secrets::default()));
        assert!(dealing.matrix().confirms(SHAPE, me, &Row::rebuild(SHAPE, &points), rng));
    }
}
