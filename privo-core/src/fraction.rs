//! Exact fractions between 0 and 1. No decision uses floating point.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Always in lowest terms, so that equal values have one encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "(u32, u32)", into = "(u32, u32)")]
pub struct Fraction {
    numerator: u32,
    denominator: u32,
}

impl Fraction {
    pub const HALF: Self = Self { numerator: 1, denominator: 2 };
    pub const THIRD: Self = Self { numerator: 1, denominator: 3 };

    /// `None` if the value is above 1, or its lowest terms do not fit in 32 bits.
    pub fn new(numerator: u64, denominator: u64) -> Option<Self> {
        if denominator == 0 || numerator > denominator {
            return None;
        }
        let divisor = gcd(numerator, denominator);
        Some(Self {
            numerator: (numerator / divisor).try_into().ok()?,
            denominator: (denominator / divisor).try_into().ok()?,
        })
    }

    pub fn numerator(self) -> u32 {
        self.numerator
    }

    pub fn denominator(self) -> u32 {
        self.denominator
    }

    /// The least whole number that is at least this fraction of `whole`.
    pub fn ceil_of(self, whole: u64) -> u64 {
        (u128::from(whole) * u128::from(self.numerator)).div_ceil(self.denominator.into()) as u64
    }

    /// The greatest whole number that is at most this fraction of `whole`.
    pub fn floor_of(self, whole: u64) -> u64 {
        (u128::from(whole) * u128::from(self.numerator) / u128::from(self.denominator)) as u64
    }
}

impl TryFrom<(u32, u32)> for Fraction {
    type Error = &'static str;

    fn try_from((numerator, denominator): (u32, u32)) -> Result<Self, Self::Error> {
        Self::new(numerator.into(), denominator.into()).ok_or("not a fraction between 0 and 1")
    }
}

impl From<Fraction> for (u32, u32) {
    fn from(fraction: Fraction) -> Self {
        (fraction.numerator, fraction.denominator)
    }
}

impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.numerator, self.denominator)
    }
}

pub(crate) fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
