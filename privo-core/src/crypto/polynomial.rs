//! Polynomials as their coefficients, lowest first.

use std::ops::{Add, Mul};

use zeroize::Zeroizing;

use super::group::{Point, Scalar, place, scale};
use crate::VoterId;

pub(crate) fn evaluate<T>(coefficients: &[T], x: impl Into<Scalar>) -> T
where
    T: Copy + Default + Add<Output = T> + Mul<Scalar, Output = T>,
{
    let x = x.into();
    coefficients.iter().rev().fold(T::default(), |sum, &coefficient| sum * x + coefficient)
}

/// The value at a voter's place, for up to 43 coefficients.
///
/// A place is at most 2⁶, so Horner's rule stays below 2²⁵⁴⁺⁶ᵈ in whole numbers, and one reduction at
/// the end does for all. No branch or index depends on a coefficient.
pub(crate) fn value_at<'a>(
    coefficients: impl DoubleEndedIterator<Item = &'a Scalar> + ExactSizeIterator,
    voter: VoterId,
) -> Scalar {
    assert!(coefficients.len() <= 43);
    let mut sum = Zeroizing::new([0u64; 8]);
    for coefficient in coefficients.rev() {
        let mut addend = coefficient.as_bytes().as_chunks().0.iter().copied().map(u64::from_le_bytes);
        let mut carry = 0u128;
        for limb in sum.iter_mut() {
            // Far from overflowing. Saying so keeps the compiler's checks, which branch, away from secrets.
            let product = u128::from(*limb).wrapping_mul(place(voter).into());
            carry = product.wrapping_add(addend.next().unwrap_or(0).into()).wrapping_add(carry >> 64);
            *limb = carry as u64;
        }
    }
    let mut bytes = Zeroizing::new([0; 64]);
    bytes.as_chunks_mut().0.iter_mut().zip(sum.iter()).for_each(|(bytes, limb)| *bytes = limb.to_le_bytes());
    Scalar::from_bytes_mod_order_wide(&bytes)
}

/// The commitment to a voter's share, from the commitments to the coefficients.
pub(crate) fn commitment_at(coefficients: &[Point], voter: VoterId) -> Point {
    coefficients
        .iter()
        .rev()
        .fold(Point::default(), |sum, coefficient| scale(&sum, place(voter)) + coefficient)
}

/// The polynomial of least degree through `points`, whose places must differ.
pub(crate) fn interpolate<T>(points: &[(u64, T)]) -> Vec<T>
where
    T: Copy + Default + Add<Output = T> + Mul<Scalar, Output = T>,
{
    let places: Vec<Scalar> = points.iter().map(|&(x, _)| x.into()).collect();
    // Π (X − xᵢ). Dividing it by one factor gives the numerator of that Lagrange polynomial.
    let mut product = vec![Scalar::ONE];
    for x in &places {
        product.insert(0, Scalar::ZERO);
        for k in 0..product.len() - 1 {
            product[k] = product[k] - x * product[k + 1];
        }
    }
    let mut result = vec![T::default(); points.len()];
    for ((&(_, y), x), inverse) in points.iter().zip(&places).zip(inverse_denominators(&places)) {
        let y = y * inverse;
        let mut quotient = Scalar::ZERO;
        for k in (0..points.len()).rev() {
            quotient = product[k + 1] + quotient * x;
            result[k] = result[k] + y * quotient;
        }
    }
    result
}

/// The polynomial with these values at 0, 1, 2 and so on. Newton's forward differences need a
/// fifth of the multiplications of [`interpolate`], which tells at degree 1000.
pub(crate) fn interpolate_from_zero(mut values: Vec<Scalar>) -> Vec<Scalar> {
    for order in 1..values.len() {
        for at in (order..values.len()).rev() {
            values[at] = values[at] - values[at - 1];
        }
    }
    // Horner's rule on Σ Δᵏ/k! · X(X−1)…(X−k+1), from the top.
    let mut inverse_factorial = (1..values.len() as u64).map(Scalar::from).product::<Scalar>().invert();
    for k in (0..values.len()).rev() {
        let place = Scalar::from(k as u64);
        values[k] *= inverse_factorial;
        inverse_factorial *= place;
        for at in k..values.len() - 1 {
            values[at] = values[at] - place * values[at + 1];
        }
    }
    values
}

/// The factors that take these voters' shares to the value at 0.
pub(crate) fn lagrange_at_zero(voters: impl Iterator<Item = VoterId>) -> Vec<Scalar> {
    let places: Vec<Scalar> = voters.map(|voter| place(voter).into()).collect();
    let numerator =
        |x: &Scalar| places.iter().filter(|other| *other != x).map(|other| -other).product::<Scalar>();
    places.iter().zip(inverse_denominators(&places)).map(|(x, inverse)| numerator(x) * inverse).collect()
}

/// 1 / Π (xᵢ − xⱼ) over j ≠ i, for each i.
fn inverse_denominators(places: &[Scalar]) -> Vec<Scalar> {
    let denominator = |(i, x): (usize, &Scalar)| -> Scalar {
        places.iter().enumerate().filter(|&(j, _)| j != i).map(|(_, other)| x - other).product()
    };
    let mut denominators: Vec<Scalar> = places.iter().enumerate().map(denominator).collect();
    Scalar::invert_batch_alloc(&mut denominators);
    denominators
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::group::G;

    #[test]
    fn the_largest_polynomials_overflow_at_no_place() {
        let mixed: Vec<_> = (0..43).map(|k| Scalar::from(k + 2u64).invert()).collect();
        for (coefficients, voter) in [vec![-Scalar::ONE; 43], mixed, vec![]]
            .iter()
            .flat_map(|it| (0..64).map(move |at| (it, VoterId::new(at))))
        {
            assert_eq!(value_at(coefficients.iter(), voter), evaluate(coefficients, place(voter)));
        }
    }

    #[test]
    fn every_way_of_evaluating_agrees() {
        let coefficients = [7u64, 0, 5, 11].map(Scalar::from);
        let voters = [0, 3, 4, 63].map(VoterId::new);
        let points = voters.map(|voter| (place(voter), evaluate(&coefficients, place(voter))));
        assert_eq!(points[1].1, Scalar::from(7u64 + 5 * 16 + 11 * 64));
        assert_eq!(interpolate(&points), coefficients);
        assert_eq!(
            interpolate_from_zero((0..4u64).map(|x| evaluate(&coefficients, x)).collect()),
            coefficients
        );
        let factors = lagrange_at_zero(voters.into_iter());
        assert_eq!(points.iter().zip(factors).map(|((_, y), l)| y * l).sum::<Scalar>(), coefficients[0]);
        assert_eq!(commitment_at(&coefficients.map(|c| G * c), voters[3]), G * points[3].1);
    }
}
