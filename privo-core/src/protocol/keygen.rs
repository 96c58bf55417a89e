//! Generates the coin's key without a dealer, once for each new roster.
//!
//! Every voter deals a random polynomial of degree d, with Feldman commitments. The key is the sum.
//! A voter that holds a good share from all n signs the hash of all the commitments, and n
//! signatures end it: everyone then has a share of the same key. One silent or lying voter can
//! stall this, but cannot make it end badly. The last dealer can bias the public key, which does
//! not help to predict a coin.

use std::collections::BTreeMap;

use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::ZeroizeOnDrop;

use super::Fault;
use super::signatures::Signatures;
use crate::charter::Charter;
use crate::codec::Format;
use crate::crypto::coin::CoinKey;
use crate::crypto::group::{Encoded, Point, Scalar, decompress, place, random_scalar};
use crate::crypto::polynomial::{commitment_at, evaluate};
use crate::verdict::Certificate;
use crate::{Digest, PublicKey, SecretKey, Signature, VoterId, VoterSet};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    Deal(Deal),
    Signature(Signature),
    /// Anyone can check it, also a voter who is not of the roster or has lost its share.
    Done {
        dealings: Digest,
        public: Vec<Encoded>,
        certificate: Certificate,
    },
}

#[derive(Clone, Serialize, Deserialize, ZeroizeOnDrop)]
pub(super) struct Deal {
    commitments: Vec<Encoded>,
    pub(super) share: Scalar,
}

/// All that must survive a restart. Others' deals need not: they are sent again.
#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    /// Erased at the end.
    polynomial: Option<Polynomial>,
    /// The hash of all the commitments, and their sum.
    result: Option<(Digest, CoinKey)>,
    certificate: Option<Certificate>,
}

#[derive(Serialize, Deserialize, ZeroizeOnDrop)]
struct Polynomial(Vec<Scalar>);

pub(super) struct Keygen {
    /// The charter that brings in the roster.
    charter: Charter,
    fingerprint: Digest,
    /// `None` for a voter that only watches.
    me: Option<VoterId>,
    saved: Saved,
    deals: BTreeMap<VoterId, Deal>,
    signatures: Signatures,
}

impl Format for Saved {
    const NAME: &'static str = "coin key";
    const VERSION: u8 = 1;
    const LIMIT: usize = 16 << 10;
}

impl Saved {
    pub(super) fn new(charter: &Charter, me: &PublicKey, rng: &mut dyn CryptoRng) -> Self {
        let random = |_| Polynomial((0..=charter.sizes().degree()).map(|_| random_scalar(rng)).collect());
        Self { polynomial: charter.voter_with(me).map(random), result: None, certificate: None }
    }
}

impl Keygen {
    pub(super) fn resume(saved: Saved, charter: Charter, key: &SecretKey) -> Self {
        let me = charter.voter_with(&key.public());
        let deals = me
            .zip(saved.polynomial.as_ref())
            .map(|(me, polynomial)| (me, polynomial.deal(me)))
            .into_iter()
            .collect();
        let mut keygen = Self {
            fingerprint: charter.fingerprint(),
            charter,
            me,
            saved,
            deals,
            signatures: Signatures::default(),
        };
        keygen.sign(key);
        keygen
    }

    pub(super) fn saved(&self) -> &Saved {
        &self.saved
    }

    /// `Some` once it has ended.
    pub(super) fn coin(&self) -> Option<&CoinKey> {
        self.saved.certificate.as_ref().and(self.saved.result.as_ref()).map(|(_, coin)| coin)
    }

    /// Whether this voter signed a key of which it holds no share, so that its store was lost.
    pub(super) fn share_is_lost(&self) -> bool {
        self.me.is_some() && self.coin().is_some_and(|coin| coin.share.is_none())
    }

    /// Empty only once it has ended. A voter that only watches cannot tell who is missing.
    pub(super) fn waits_for(&self) -> VoterSet {
        if self.coin().is_some() {
            return VoterSet::default();
        }
        let heard = if self.saved.result.is_some() {
            self.signatures.signers()
        } else {
            self.deals.keys().copied().collect()
        };
        let missing = self.charter.sizes().voters().collect::<VoterSet>().without(heard);
        if missing.is_empty() { self.me.into_iter().collect() } else { missing }
    }

    /// All that this voter has to say to `peer` so far.
    pub(super) fn messages_for(&self, peer: &PublicKey, key: &SecretKey) -> Vec<Message> {
        if let (Some((dealings, coin)), Some(certificate)) = (&self.saved.result, &self.saved.certificate) {
            let public = coin.public.iter().map(Point::compress).collect();
            return vec![Message::Done { dealings: *dealings, public, certificate: certificate.clone() }];
        }
        let Some(peer) = self.charter.voter_with(peer) else { return Vec::new() };
        let deal = self.saved.polynomial.iter().map(|polynomial| Message::Deal(polynomial.deal(peer)));
        deal.chain(self.own_digest().map(|digest| Message::Signature(key.sign(&digest)))).collect()
    }

    /// Returns whether [`Self::saved`] changed, and with it [`Self::messages_for`].
    pub(super) fn receive(
        &mut self,
        from: &PublicKey,
        message: Message,
        key: &SecretKey,
        faults: &mut Vec<(PublicKey, Fault)>,
    ) -> bool {
        if self.saved.certificate.is_some() {
            return false;
        }
        let n = self.charter.voters.len();
        match (message, self.charter.voter_with(from).zip(self.me)) {
            (Message::Done { dealings, public, certificate }, _) => {
                if certificate.0.len() != n
                    || certificate.check(&self.digest(dealings, &public), &self.charter).is_err()
                {
                    faults.push((*from, Fault::BadSignature));
                    return false;
                }
                let Some(public) = decompress(&public) else { return false };
                let own = self.saved.result.take().filter(|(own, _)| *own == dealings);
                self.saved.result = own.or(Some((dealings, CoinKey { share: None, public })));
                return self.end(Some(certificate));
            }
            (_, None) => return false,
            (Message::Deal(deal), Some((dealer, me))) if deal.is_good(me, &self.charter) => {
                self.deals.entry(dealer).or_insert(deal);
            }
            (Message::Deal(_), _) => faults.push((*from, Fault::BadRow)),
            (Message::Signature(signature), Some((signer, _))) => self.signatures.receive(signer, signature),
        }
        let signs = self.saved.result.is_none() && self.deals.len() == n;
        if signs {
            self.saved.result = Some(self.sum());
            self.sign(key);
        }
        let mut liars = Vec::new();
        let certificate = self
            .own_digest()
            .and_then(|digest| self.signatures.certificate(&digest, n, &self.charter, &mut liars));
        faults.extend(liars.into_iter().map(|(liar, fault)| (self.charter.voters[liar.index()].key, fault)));
        self.end(certificate) || signs
    }

    fn end(&mut self, certificate: Option<Certificate>) -> bool {
        if certificate.is_some() {
            (self.saved.certificate, self.saved.polynomial) = (certificate, None);
            self.deals.clear();
        }
        self.saved.certificate.is_some()
    }

    fn sign(&mut self, key: &SecretKey) {
        if let (Some(me), Some(digest)) = (self.me, self.own_digest()) {
            self.signatures.receive(me, key.sign(&digest));
        }
    }

    fn sum(&self) -> (Digest, CoinKey) {
        let mut public = vec![Point::default(); self.charter.sizes().degree() + 1];
        for deal in self.deals.values() {
            let commitments = decompress(&deal.commitments).expect("the deal was checked");
            public.iter_mut().zip(commitments).for_each(|(sum, term)| *sum += term);
        }
        let all: Vec<_> = self.deals.values().map(|deal| &deal.commitments).collect();
        let share = Some(self.deals.values().map(|deal| deal.share).sum());
        (Digest::of("privocracy/1/coin-dealings", &all), CoinKey { share, public })
    }

    fn own_digest(&self) -> Option<Digest> {
        let (dealings, coin) = self.saved.result.as_ref()?;
        Some(self.digest(*dealings, &coin.public.iter().map(Point::compress).collect::<Vec<_>>()))
    }

    fn digest(&self, dealings: Digest, public: &[Encoded]) -> Digest {
        Digest::of("privocracy/1/keygen", &(self.fingerprint, dealings, public))
    }
}

impl Polynomial {
    fn deal(&self, to: VoterId) -> Deal {
        Deal {
            commitments: self.0.iter().map(|coefficient| Point::mul_base(coefficient).compress()).collect(),
            share: evaluate(&self.0, place(to)),
        }
    }
}

impl Deal {
    fn is_good(&self, me: VoterId, charter: &Charter) -> bool {
        self.commitments.len() == charter.sizes().degree() + 1
            && decompress(&self.commitments)
                .is_some_and(|points| commitment_at(&points, me) == Point::mul_base(&self.share))
    }
}
