//! Generates the coin's key without a dealer.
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
use crate::{Digest, SecretKey, Signature, VoterId, VoterSet};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    Deal(Deal),
    Signature(Signature),
    Done(Certificate),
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
    signed: Option<(Digest, CoinKey)>,
    certificate: Option<Certificate>,
}

#[derive(Serialize, Deserialize, ZeroizeOnDrop)]
struct Polynomial(Vec<Scalar>);

pub(super) struct Keygen {
    me: VoterId,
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
    pub(super) fn new(charter: &Charter, rng: &mut dyn CryptoRng) -> Self {
        let coefficients = (0..=charter.sizes().degree()).map(|_| random_scalar(rng)).collect();
        Self { polynomial: Some(Polynomial(coefficients)), signed: None, certificate: None }
    }
}

impl Keygen {
    pub(super) fn resume(saved: Saved, me: VoterId, key: &SecretKey) -> Self {
        let deals = saved.polynomial.iter().map(|polynomial| (me, polynomial.deal(me))).collect();
        let mut signatures = Signatures::default();
        if let Some((digest, _)) = &saved.signed {
            signatures.receive(me, key.sign(digest));
        }
        Self { me, saved, deals, signatures }
    }

    pub(super) fn saved(&self) -> &Saved {
        &self.saved
    }

    pub(super) fn coin(&self) -> Option<&CoinKey> {
        self.saved.certificate.as_ref().and(self.saved.signed.as_ref()).map(|(_, coin)| coin)
    }

    /// Empty only once it has ended.
    pub(super) fn waits_for(&self, charter: &Charter) -> VoterSet {
        if self.coin().is_some() {
            return VoterSet::default();
        }
        let heard = if self.saved.signed.is_some() {
            self.signatures.signers()
        } else {
            self.deals.keys().copied().collect()
        };
        let missing = charter.sizes().voters().collect::<VoterSet>().without(heard);
        if missing.is_empty() { VoterSet::from_iter([self.me]) } else { missing }
    }

    /// All that this voter has to say to `peer` so far.
    pub(super) fn messages_for(&self, peer: VoterId, key: &SecretKey) -> Vec<Message> {
        if let Some(certificate) = &self.saved.certificate {
            return vec![Message::Done(certificate.clone())];
        }
        let deal = self.saved.polynomial.iter().map(|polynomial| Message::Deal(polynomial.deal(peer)));
        deal.chain(self.saved.signed.iter().map(|(digest, _)| Message::Signature(key.sign(digest)))).collect()
    }

    /// Returns whether [`Self::saved`] changed, and with it [`Self::messages_for`].
    pub(super) fn receive(
        &mut self,
        from: VoterId,
        message: Message,
        charter: &Charter,
        key: &SecretKey,
        faults: &mut Vec<(VoterId, Fault)>,
    ) -> bool {
        if self.saved.certificate.is_some() {
            return false;
        }
        let n = charter.voters.len();
        let mut passed_on = None;
        match message {
            Message::Deal(deal) if deal.is_good(self.me, charter) => {
                self.deals.entry(from).or_insert(deal);
            }
            Message::Deal(_) => faults.push((from, Fault::BadRow)),
            Message::Signature(signature) => self.signatures.receive(from, signature),
            Message::Done(certificate) => passed_on = Some(certificate),
        }
        let signs = self.saved.signed.is_none() && self.deals.len() == n;
        if signs {
            let (digest, coin) = self.sum(charter);
            self.signatures.receive(self.me, key.sign(&digest));
            self.saved.signed = Some((digest, coin));
        }
        let Some((digest, _)) = &self.saved.signed else { return false };
        self.saved.certificate = passed_on
            .filter(|certificate| certificate.0.len() == n && certificate.check(digest, charter).is_ok())
            .or_else(|| self.signatures.certificate(digest, n, charter, faults));
        if self.saved.certificate.is_some() {
            self.saved.polynomial = None;
            self.deals.clear();
        }
        signs || self.saved.certificate.is_some()
    }

    fn sum(&self, charter: &Charter) -> (Digest, CoinKey) {
        let mut coin =
            CoinKey { share: Scalar::ZERO, public: vec![Point::default(); charter.sizes().degree() + 1] };
        for deal in self.deals.values() {
            coin.share += deal.share;
            let commitments = decompress(&deal.commitments).expect("the deal was checked");
            coin.public.iter_mut().zip(commitments).for_each(|(sum, term)| *sum += term);
        }
        let all: Vec<_> = self.deals.values().map(|deal| &deal.commitments).collect();
        (Digest::of("privocracy/1/keygen", &(charter.fingerprint(), all)), coin)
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
