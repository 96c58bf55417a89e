//! The group, its two generators, and Pedersen commitments.

use std::ops::{Add, Mul, Neg};
use std::sync::LazyLock;

pub(crate) use curve25519_dalek::Scalar;
pub(crate) use curve25519_dalek::constants::RISTRETTO_BASEPOINT_POINT as G;
use curve25519_dalek::ristretto::RistrettoBasepointTable;
pub(crate) use curve25519_dalek::ristretto::{CompressedRistretto as Encoded, RistrettoPoint as Point};
use curve25519_dalek::traits::VartimeMultiscalarMul;
use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha512};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use crate::VoterId;
use crate::codec::canonical;

/// The second generator. It comes out of a hash, so nobody knows its logarithm to G.
pub(crate) static H: LazyLock<Point> = LazyLock::new(|| hash_to_point("privocracy/1/generator", &()));
static H_TABLE: LazyLock<RistrettoBasepointTable> = LazyLock::new(|| RistrettoBasepointTable::create(&H));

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

/// Multiplies by a small public number, in a few additions instead of 252 doublings.
pub(crate) fn scale(point: &Point, factor: u64) -> Point {
    let Some(top) = factor.checked_ilog2() else { return Point::default() };
    (0..top).rev().fold(*point, |sum, bit| if factor >> bit & 1 == 1 { sum + sum + point } else { sum + sum })
}

pub(crate) fn decompress(points: &[Encoded]) -> Option<Vec<Point>> {
    points.iter().map(Encoded::decompress).collect()
}
