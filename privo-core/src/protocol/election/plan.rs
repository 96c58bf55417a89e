//! Which multiplications evaluate a polynomial g of degree W at a shared count T.
//!
//! With s = ⌈√W⌉ and b = ⌈W/s⌉ blocks, the voters compute T², …, Tˢ and T²ˢ, …, T⁽ᵇ⁻¹⁾ˢ, each from
//! two powers of about half its exponent. Then g(T) = Σⱼ Tʲˢ·Lⱼ is one inner product, where Lⱼ is a
//! linear combination of 1, T, …, Tˢ⁻¹. The last block may use Tˢ too, which saves four equal voters
//! a round.

use crate::crypto::group::Scalar;

#[derive(Clone, Copy)]
pub(super) struct Plan {
    /// W.
    pub(super) degree: usize,
    stride: usize,
    blocks: usize,
}

impl Plan {
    pub(super) fn new(degree: usize) -> Self {
        let degree = degree.max(1);
        let stride = (degree - 1).isqrt() + 1;
        Self { degree, stride, blocks: degree.div_ceil(stride) }
    }

    /// The number of multiplications, the inner product included. Each uses up one mask.
    pub(super) fn steps(self) -> usize {
        self.products().count() + 1
    }

    /// The exponents of the two factors of each step but the last.
    pub(super) fn products(self) -> impl Iterator<Item = (usize, usize)> {
        let halves = |unit: usize| move |k: usize| (k.div_ceil(2) * unit, k / 2 * unit);
        (2..=self.stride).map(halves(1)).chain((2..self.blocks).map(halves(self.stride)))
    }

    /// For each term of the inner product, js and the coefficients of Lⱼ.
    pub(super) fn terms(self, g: &[Scalar]) -> impl Iterator<Item = (usize, &[Scalar])> {
        (0..self.blocks).map(move |block| {
            let start = block * self.stride;
            (start, if block + 1 == self.blocks { &g[start..] } else { &g[start..start + self.stride] })
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::charter::MAX_TOTAL_WEIGHT;

    #[test]
    fn every_plan_covers_its_polynomial_with_powers_that_it_has_made() {
        for degree in 1..=MAX_TOTAL_WEIGHT as usize {
            let plan = Plan::new(degree);
            let mut known = BTreeSet::from([0, 1]);
            for (a, b) in plan.products() {
                assert!(known.contains(&a) && known.contains(&b) && known.insert(a + b), "degree {degree}");
            }
            let g = vec![Scalar::ONE; degree + 1];
            let mut covered = Vec::new();
            for (start, block) in plan.terms(&g) {
                assert!(
                    known.contains(&start) && (0..block.len()).all(|k| known.contains(&k)),
                    "degree {degree}"
                );
                covered.extend(start..start + block.len());
            }
            assert_eq!(covered, (0..=degree).collect::<Vec<_>>());
            assert!(plan.steps() <= 2 * degree.isqrt() + 1);
        }
    }
}
