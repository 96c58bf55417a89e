//! The proof that a commitment C holds 0 or 1: knowledge of ρ with C = ρH or C − G = ρH.
//!
//! The branches always stand in the order 0, 1, and the prover does the same work for both votes.
//! The challenge covers the request and the dealer, so nobody can pass off a copy of another's
//! ballot as their own.

use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use subtle::{ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

use super::group::{Encoded, G, Opening, Point, Scalar, announcements, challenge, random_scalar, times_h};
use crate::{Digest, VoterId};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct BitProof {
    challenges: [Scalar; 2],
    responses: [Scalar; 2],
}

impl BitProof {
    /// The proof holds only if `ballot.value` is 0 or 1.
    pub(crate) fn new(request: &Digest, dealer: VoterId, ballot: &Opening, rng: &mut dyn CryptoRng) -> Self {
        let commitment = ballot.commit();
        let is_real = [Scalar::ZERO, Scalar::ONE].map(|bit| ballot.value.ct_eq(&bit));
        // Both branches start as simulations; the real one's challenge starts at 0, and takes
        // whatever the hash leaves over.
        let mut challenges =
            [0, 1].map(|b| Scalar::conditional_select(&random_scalar(rng), &Scalar::ZERO, is_real[b]));
        let mut responses = Zeroizing::new([random_scalar(rng), random_scalar(rng)]);
        let statements = statements(&commitment);
        let announcements =
            [0, 1].map(|b| (times_h(&responses[b]) - statements[b] * challenges[b]).compress());
        let rest = hash(request, dealer, &commitment, &announcements) - challenges[0] - challenges[1];
        for b in [0, 1] {
            let extra = Scalar::conditional_select(&Scalar::ZERO, &rest, is_real[b]);
            challenges[b] += extra;
            responses[b] += extra * ballot.blind;
        }
        Self { challenges, responses: *responses }
    }

    pub(crate) fn verify(&self, request: &Digest, dealer: VoterId, commitment: &Point) -> bool {
        let statements = statements(commitment);
        let announcements = announcements([0, 1].map(|b| {
            let response = Opening { value: Scalar::ZERO, blind: self.responses[b] };
            (response, vec![(-self.challenges[b], statements[b])])
        }));
        self.challenges[0] + self.challenges[1] == hash(request, dealer, commitment, &announcements)
    }
}

fn statements(commitment: &Point) -> [Point; 2] {
    [*commitment, commitment - G]
}

fn hash(request: &Digest, dealer: VoterId, commitment: &Point, announcements: &[Encoded]) -> Scalar {
    challenge("privocracy/1/ballot", &(request, dealer, commitment, announcements[0], announcements[1]))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::ChaCha20Rng;

    use super::*;

    #[test]
    fn only_0_and_1_can_be_proved_and_only_for_one_request_and_dealer() {
        let rng = &mut ChaCha20Rng::seed_from_u64(1);
        let (request, dealer) = (Digest([1; 32]), VoterId::new(2));
        for (value, is_bit) in
            [(Scalar::ZERO, true), (Scalar::ONE, true), (2u8.into(), false), (-Scalar::ONE, false)]
        {
            let ballot = Opening { value, blind: random_scalar(rng) };
            let proof = BitProof::new(&request, dealer, &ballot, rng);
            assert_eq!(proof.verify(&request, dealer, &ballot.commit()), is_bit);
            assert!(!proof.verify(&Digest([2; 32]), dealer, &ballot.commit()));
            assert!(!proof.verify(&request, VoterId::new(3), &ballot.commit()));
            assert!(!proof.verify(&request, dealer, &(ballot.commit() + G)));
        }
    }
}
