//! The proof that a voter published v = Σ aⱼbⱼ + m for its committed shares aⱼ, bⱼ and m.
//!
//! It shows knowledge of each (aⱼ, ρⱼ) and of δ such that Aⱼ = aⱼG + ρⱼH and
//! vG − M = Σ aⱼBⱼ + δH. The challenge covers every one of those commitments: a mask's dealer has
//! a say in M, and could forge a proof whose challenge left it out.

use curve25519_dalek::traits::MultiscalarMul;
use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::group::{
    Encoded, Opening, Point, Scalar, Secrets, announcements, challenge, commit_all, random_scalar, times_h,
};
use super::shared::Shared;
use crate::{Digest, VoterId};

/// One multiplication, or one inner product.
pub(crate) struct Multiplication {
    pub(crate) request: Digest,
    /// Its number within the election, which is also the number of its mask.
    pub(crate) step: u16,
    pub(crate) terms: Vec<(Shared, Shared)>,
    pub(crate) mask: Shared,
}

/// One voter's point of the masked product.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ProductShare {
    pub(crate) value: Scalar,
    challenge: Scalar,
    /// For each (aⱼ, ρⱼ).
    responses: Vec<Opening>,
    /// For δ.
    response: Scalar,
}

/// The commitments to one prover's shares.
#[derive(Serialize)]
struct Statement {
    terms: Vec<(Point, Point)>,
    mask: Point,
}

impl ProductShare {
    pub(crate) fn terms(&self) -> usize {
        self.responses.len()
    }
}

impl Multiplication {
    pub(crate) fn prove(&self, me: VoterId, rng: &mut dyn CryptoRng) -> ProductShare {
        let statement = self.statement(me);
        // What opens Σ aⱼBⱼ + M. Its value is v, and its blind is −δ.
        let sum = Zeroizing::new(
            self.terms.iter().fold(self.mask.share, |sum, (a, b)| sum + b.share * a.share.value),
        );
        let nonces = Secrets(self.terms.iter().map(|_| Opening::random(rng)).collect());
        let nonce = Zeroizing::new(random_scalar(rng));
        let mut announcements = commit_all(&nonces.0);
        let bs = statement.terms.iter().map(|(_, b)| b);
        let last = Point::multiscalar_mul(nonces.0.iter().map(|nonce| nonce.value), bs) + times_h(&nonce);
        announcements.push(last.compress());
        let challenge = self.hash(me, &sum.value, &statement, &announcements);
        ProductShare {
            value: sum.value,
            challenge,
            responses: nonces
                .0
                .iter()
                .zip(&self.terms)
                .map(|(&nonce, (a, _))| nonce + a.share * challenge)
                .collect(),
            response: *nonce - sum.blind * challenge,
        }
    }

    pub(crate) fn verify(&self, prover: VoterId, share: &ProductShare) -> bool {
        if share.responses.len() != self.terms.len() {
            return false;
        }
        let statement = self.statement(prover);
        let c = share.challenge;
        let answered = || share.responses.iter().zip(&statement.terms);
        let factors = answered().map(|(&z, &(a, _))| (z, vec![(-c, a)]));
        let product = (
            Opening { value: -c * share.value, blind: share.response },
            answered().map(|(z, &(_, b))| (z.value, b)).chain([(c, statement.mask)]).collect(),
        );
        c == self.hash(prover, &share.value, &statement, &announcements(factors.chain([product])))
    }

    fn statement(&self, prover: VoterId) -> Statement {
        Statement {
            terms: self
                .terms
                .iter()
                .map(|(a, b)| (a.commitment_of(prover), b.commitment_of(prover)))
                .collect(),
            mask: self.mask.commitment_of(prover),
        }
    }

    fn hash(
        &self,
        prover: VoterId,
        value: &Scalar,
        statement: &Statement,
        announcements: &[Encoded],
    ) -> Scalar {
        challenge("privocracy/1/product", &(self.request, self.step, prover, value, statement, announcements))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::ChaCha20Rng;

    use super::*;
    use crate::crypto::group::H;

    fn multiplication(rng: &mut ChaCha20Rng) -> Multiplication {
        let mut shared = || {
            let share = Opening::random(rng);
            Shared { share, commitments: vec![share.commit()] }
        };
        let terms = vec![(shared(), shared()), (shared(), shared())];
        Multiplication { request: Digest([1; 32]), step: 3, terms, mask: shared() }
    }

    #[test]
    fn a_proof_holds_for_the_true_value_in_its_own_place_only() {
        let rng = &mut ChaCha20Rng::seed_from_u64(1);
        let mut step = multiplication(rng);
        let me = VoterId::new(0);
        let share = step.prove(me, rng);
        let expected: Scalar = step.terms.iter().map(|(a, b)| a.share.value * b.share.value).sum();
        assert_eq!(share.value, expected + step.mask.share.value);
        assert!(step.verify(me, &share));
        assert!(!step.verify(VoterId::new(1), &share));
        assert!(!step.verify(me, &ProductShare { value: share.value + Scalar::ONE, ..share.clone() }));
        assert!(!step.verify(me, &ProductShare { responses: vec![], ..share.clone() }));
        step.step += 1;
        assert!(!step.verify(me, &share));
    }

    #[test]
    fn a_prover_who_multiplies_another_number_is_caught() {
        let rng = &mut ChaCha20Rng::seed_from_u64(2);
        let mut step = multiplication(rng);
        step.terms[1].0.share.value += Scalar::ONE;
        let me = VoterId::new(0);
        assert!(!step.verify(me, &step.prove(me, rng)));
    }

    /// Moving M by xH and the response by −cx leaves every announcement as it was. Only the hash
    /// of M stands between a mask's dealer and such a proof.
    #[test]
    fn a_proof_cannot_be_carried_over_to_another_mask() {
        let rng = &mut ChaCha20Rng::seed_from_u64(3);
        let mut step = multiplication(rng);
        let me = VoterId::new(0);
        let mut share = step.prove(me, rng);
        step.mask.commitments[0] += *H;
        share.response -= share.challenge;
        assert!(!step.verify(me, &share));
    }
}
