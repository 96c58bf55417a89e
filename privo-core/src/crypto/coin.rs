//! The threshold coin of Cachin, Kursawe and Shoup.
//!
//! The voters share a key x. The coin with a given name is one bit of the hash of x·P, where P is
//! the name hashed to the group. A voter's share xᵢ·P comes with a proof that it has the same
//! logarithm as the public xᵢ·G. Any d+1 shares give the coin; fewer say nothing about it.

use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use super::group::{Encoded, G, Point, Scalar, challenge, combine, hash_to_point, random_scalar};
use super::polynomial::{commitment_at, lagrange_at_zero};
use crate::{Digest, VoterId};

#[derive(Clone, Serialize, Deserialize, ZeroizeOnDrop)]
pub(crate) struct CoinKey {
    /// `None` for a voter that has lost it. That one can still check the others' and toss.
    pub(crate) share: Option<Scalar>,
    /// G times each coefficient of the polynomial that shares x.
    pub(crate) public: Vec<Point>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct CoinShare {
    pub(crate) point: Encoded,
    challenge: Scalar,
    response: Scalar,
}

pub(crate) struct Coin {
    base: Point,
}

impl Coin {
    pub(crate) fn named(name: &impl Serialize) -> Self {
        Self { base: hash_to_point("privocracy/1/coin", name) }
    }

    pub(crate) fn share(&self, secret: &Scalar, rng: &mut dyn CryptoRng) -> CoinShare {
        let point = (self.base * secret).compress();
        let nonce = Zeroizing::new(random_scalar(rng));
        let challenge =
            self.hash(&Point::mul_base(secret), &point, [Point::mul_base(&nonce), self.base * *nonce]);
        CoinShare { point, challenge, response: *nonce + challenge * secret }
    }

    /// The share's point, if its proof holds.
    pub(crate) fn verify(&self, key: &CoinKey, sender: VoterId, share: &CoinShare) -> Option<Point> {
        let (public, point) = (commitment_at(&key.public, sender), share.point.decompress()?);
        let announcements = [(G, public), (self.base, point)]
            .map(|(base, image)| combine([(share.response, base), (-share.challenge, image)]));
        (share.challenge == self.hash(&public, &share.point, announcements)).then_some(point)
    }

    /// From d+1 verified shares.
    pub(crate) fn toss(shares: &[(VoterId, Point)]) -> bool {
        let factors = lagrange_at_zero(shares.iter().map(|&(voter, _)| voter));
        let point = combine(factors.into_iter().zip(shares.iter().map(|&(_, point)| point)));
        Digest::of("privocracy/1/toss", &point).0[0] & 1 == 1
    }

    fn hash(&self, public: &Point, point: &Encoded, announcements: [Point; 2]) -> Scalar {
        challenge("privocracy/1/coin-share", &(self.base, public, point, announcements))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::ChaCha20Rng;

    use super::*;
    use crate::crypto::group::place;
    use crate::crypto::polynomial::evaluate;

    #[test]
    fn any_two_good_shares_give_the_same_coin_and_both_faces_occur() {
        let rng = &mut ChaCha20Rng::seed_from_u64(1);
        let secret = [random_scalar(rng), random_scalar(rng)];
        let voters = [0, 1, 2, 3].map(VoterId::new);
        let keys = voters.map(|v| CoinKey {
            share: Some(evaluate(&secret, place(v))),
            public: secret.map(|c| G * c).into(),
        });
        let mut heads = 0;
        for name in 0..32 {
            let coin = Coin::named(&name);
            let shares = keys.each_ref().map(|key| coin.share(&key.share.unwrap(), rng));
            let points = voters.map(|v| (v, coin.verify(&keys[0], v, &shares[v.index()]).unwrap()));
            assert_eq!(Coin::toss(&points[..2]), Coin::toss(&points[2..]));
            heads += usize::from(Coin::toss(&points[1..3]));
            assert!(coin.verify(&keys[0], voters[1], &shares[2]).is_none());
            assert!(Coin::named(&-1).verify(&keys[0], voters[1], &shares[1]).is_none());
        }
        assert!((8..=24).contains(&heads), "{heads} of 32");
    }
}
