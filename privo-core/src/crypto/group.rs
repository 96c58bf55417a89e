//! The group, its two generators, and Pedersen commitments.

use std::ops::{Add, Mul, Neg};
use std::sync::LazyLock;

pub(crate) use curve25519_dalek::Scalar;
pub(crate) use curve25519_dalek::constants::RISTRETTO_BASEPOINT_POINT as G;
pub(crate) use curve25519_dalek::ristretto::{CompressedRistretto as Encoded, RistrettoPoint as Point};
use curve25519_dalek::ristretto::{RistrettoBasepointTable, VartimeRistrettoPrecomputation};
use curve25519_dalek::traits::{VartimeMultiscalarMul, VartimePrecomputedMultiscalarMul};
use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha512};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use crate::VoterId;
use crate::codec::canonical;

/// The second generator. It comes out of a hash, so nobody knows its logarithm to G.
pub(crate) static H: LazyLock<Point> = LazyLock::new(|| hash_to_point("privocracy/1/generator", &()));
static H_TABLE: LazyLock<RistrettoBasepointTable> = LazyLock::new(|| RistrettoBasepointTable::create(&H));
/// For public factors only.
static GENERATORS: LazyLock<VartimeRistrettoPrecomputation> =
    LazyLock::new(|| VartimeRistrettoPrecomputation::new([G, *H]));

/// What opens the commitment `value·G + blind·H`.
#[derive(Clone, Copy, Default, Serialize, Deserialize, Zeroize)]
pub(crate) struct Opening {
    pub(crate) value: Scalar,
    pub(crate) blind: Scalar,
}

/// Openings that are wiped when dropped.
#[derive(Clone, Default, Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
pub(crate) struct Secrets(pub(crate) Vec<Opening>);

impl Opening {
    pub(crate) fn random(rng: &mut dyn CryptoRng) -> Self {
        Self { value: random_scalar(rng), blind: random_scalar(rng) }
    }

    pub(crate) fn commit(&self) -> Point {
        Point::mul_base(&self.value) + times_h(&self.blind)
    }
}

impl Add for Opening {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { value: self.value + other.value, blind: self.blind + other.blind }
    }
}

impl Neg for Opening {
    type Output = Self;

    fn neg(self) -> Self {
        Self { value: -self.value, blind: -self.blind }
    }
}

impl Mul<Scalar> for Opening {
    type Output = Self;

    fn mul(self, factor: Scalar) -> Self {
        Self { value: self.value * factor, blind: self.blind * factor }
    }
}

pub(crate) fn times_h(scalar: &Scalar) -> Point {
    &*H_TABLE * scalar
}

pub(crate) fn random_scalar(rng: &mut dyn CryptoRng) -> Scalar {
    let mut bytes = Zeroizing::new([0; 64]);
    rng.fill_bytes(&mut *bytes);
    Scalar::from_bytes_mod_order_wide(&bytes)
}

/// A Fiat–Shamir challenge. `transcript` must hold the whole statement.
pub(crate) fn challenge(label: &str, transcript: &impl Serialize) -> Scalar {
    Scalar::hash_from_bytes::<Sha512>(&canonical(&(label, transcript)))
}

/// A secret scalar that the holder of `seed` can make again.
pub(crate) fn derive_scalar(label: &str, seed: &[u8; 32], purpose: &impl Serialize) -> Scalar {
    Scalar::from_hash(Sha512::new().chain_update(canonical(&(label, purpose))).chain_update(seed))
}

pub(crate) fn hash_to_point(label: &str, value: &impl Serialize) -> Point {
    Point::hash_from_bytes::<Sha512>(&canonical(&(label, value)))
}

/// Where a voter's share lies. The secret lies at 0.
pub(crate) fn place(voter: VoterId) -> u64 {
    voter.index() as u64 + 1
}

/// Σ scalar·point, in variable time.
pub(crate) fn combine(terms: impl IntoIterator<Item = (Scalar, Point)>) -> Point {
    let (scalars, points): (Vec<_>, Vec<_>) = terms.into_iter().unzip();
    Point::vartime_multiscalar_mul(scalars, points)
}

/// What a proof's verifier recomputes: for each sum, the encoding of value·G + blind·H + Σ scalar·point.
/// In variable time.
pub(crate) fn announcements(sums: impl IntoIterator<Item = (Opening, Vec<(Scalar, Point)>)>) -> Vec<Encoded> {
    let half = |(Opening { value, blind }, terms): (Opening, Vec<(Scalar, Point)>)| {
        GENERATORS.vartime_mixed_multiscalar_mul(
            [value.div_by_2(), blind.div_by_2()],
            terms.iter().map(|(scalar, _)| scalar.div_by_2()),
            terms.iter().map(|(_, point)| point),
        )
    };
    encode_doubles(sums.into_iter().map(half))
}

/// The encoded commitments, in constant time.
pub(crate) fn commit_all(openings: &[Opening]) -> Vec<Encoded> {
    let half =
        |it: &Opening| Zeroizing::new(Opening { value: it.value.div_by_2(), blind: it.blind.div_by_2() });
    encode_doubles(openings.iter().map(|opening| half(opening).commit()))
}

/// Encoding a point takes a square root. Encoding the doubles of many takes one inversion in all.
fn encode_doubles(halves: impl Iterator<Item = Point>) -> Vec<Encoded> {
    Point::double_and_compress_batch(&halves.collect::<Vec<_>>())
}

/// Whether each opening opens its commitment. A random combination of them all takes one commitment.
pub(crate) fn all_open<'a>(
    claims: impl IntoIterator<Item = (&'a Opening, Point)>,
    rng: &mut dyn CryptoRng,
) -> bool {
    let (challenge, mut weight) = (random_scalar(rng), Scalar::ONE);
    let (mut claimed, mut terms) = (Zeroizing::new(Opening::default()), Vec::new());
    for (&opening, commitment) in claims {
        *claimed = *claimed + opening * weight;
        terms.push((weight, commitment));
        weight *= challenge;
    }
    claimed.commit() == combine(terms)
}

/// Multiplies by a small public number, in a few additions instead of 252 doublings.
pub(crate) fn scale(point: &Point, factor: u64) -> Point {
    let Some(top) = factor.checked_ilog2() else { return Point::default() };
    (0..top).rev().fold(*point, |sum, bit| if factor >> bit & 1 == 1 { sum + sum + point } else { sum + sum })
}

pub(crate) fn decompress(points: &[Encoded]) -> Option<Vec<Point>> {
    points.iter().map(Encoded::decompress).collect()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::ChaCha20Rng;

    use super::*;

    #[test]
    fn a_batch_is_encoded_like_its_points_one_by_one_with_zero_among_them() {
        let rng = &mut ChaCha20Rng::seed_from_u64(1);
        let openings = [Opening::random(rng), Opening::default(), Opening::random(rng)];
        assert_eq!(commit_all(&openings), openings.map(|it| it.commit().compress()));
        // The first sum is zero, as a liar can make one.
        let sums = openings.map(|it| (it, vec![(-Scalar::ONE, openings[0].commit())]));
        assert_eq!(announcements(sums), openings.map(|it| (it.commit() - openings[0].commit()).compress()));
    }

    #[test]
    fn errors_that_cancel_in_a_plain_sum_do_not_pass_the_batched_check() {
        let rng = &mut ChaCha20Rng::seed_from_u64(2);
        let openings = [(); 4].map(|()| Opening::random(rng));
        let commitments = openings.map(|it| it.commit());
        assert!(all_open(openings.iter().zip(commitments), rng));
        for (first, second) in (0..4).flat_map(|second| (0..second).map(move |first| (first, second))) {
            let (mut changed, error) = (openings, Opening::random(rng));
            (changed[first], changed[second]) = (changed[first] + error, changed[second] + -error);
            assert!(!all_open(changed.iter().zip(commitments), rng), "{first} and {second}");
        }
    }
}
