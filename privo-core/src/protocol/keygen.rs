//! Generates the coin's key without a dealer, once for each new roster.
//!
//! Every voter deals a polynomial of degree d, with Feldman commitments. The key is the sum. A voter
//! that holds a good share from all n signs the hash of all the commitments, and n signatures end
//! it: everyone then has a share of the same key. One silent or lying voter can stall this, but
//! cannot make it end badly. The last dealer can bias the public key, which does not help to predict
//! a coin.
//!
//! A voter derives its polynomial from its secret key and the charter. So it deals the same after a
//! restore, and can deal again to a peer that has lost its share. The coin hides no ballot, so it
//! need not be secret for ever.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use super::Fault;
use crate::charter::Charter;
use crate::codec::Format;
use crate::crypto::coin::CoinKey;
use crate::crypto::group::{Encoded, Point, Scalar, decompress, derive_scalar, place};
use crate::crypto::polynomial::{commitment_at, evaluate};
use crate::verdict::Certificate;
use crate::{Digest, PublicKey, SecretKey, Signature, VoterId, VoterSet};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    Deal(Deal),
    /// With the digest, because a lying dealer can lead correct voters to sign different ones.
    Signature(Digest, Signature),
    Done(Done),
}

#[derive(Clone, Serialize, Deserialize, ZeroizeOnDrop)]
pub(super) struct Deal {
    commitments: Vec<Encoded>,
    pub(super) share: Scalar,
}

/// Anyone can check it, also a voter who is not of the roster or has lost its share.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Done {
    dealings: Digest,
    public: Vec<Encoded>,
    pub(super) certificate: Certificate,
}

/// All that must survive a restart. Others' deals need not: they are sent again.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Saved {
    /// The hash of all the commitments, and their sum.
    result: Option<(Digest, CoinKey)>,
    certificate: Option<Certificate>,
}

pub(super) struct Keygen {
    /// The charter that brings in the roster.
    charter: Charter,
    fingerprint: Digest,
    /// `None` for a voter that only watches.
    me: Option<VoterId>,
    saved: Saved,
    deals: BTreeMap<VoterId, Deal>,
    signatures: BTreeMap<VoterId, (Digest, Signature)>,
}

impl Format for Saved {
    const NAME: &'static str = "coin key";
    const VERSION: u8 = 1;
    const LIMIT: usize = 16 << 10;
}

impl Keygen {
    pub(super) fn resume(saved: Saved, charter: Charter, key: &SecretKey) -> Self {
        let me = charter.voter_with(&key.public());
        Self {
            fingerprint: charter.fingerprint(),
            charter,
            me,
            saved,
            deals: BTreeMap::new(),
            signatures: BTreeMap::new(),
        }
    }

    pub(super) fn saved(&self) -> &Saved {
        &self.saved
    }

    /// `Some` once it has ended.
    pub(super) fn coin(&self) -> Option<&CoinKey> {
        self.saved.certificate.as_ref().and(self.saved.result.as_ref()).map(|(_, coin)| coin)
    }

    pub(super) fn done(&self) -> Option<Done> {
        let ((dealings, coin), certificate) =
            self.saved.result.as_ref().zip(self.saved.certificate.clone())?;
        Some(Done {
            dealings: *dealings,
            public: coin.public.iter().map(Point::compress).collect(),
            certificate,
        })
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
        let heard: VoterSet = match self.own_digest() {
            Some(digest) => self.signatures_of(digest).map(|(signer, _)| signer).collect(),
            None => self.deals.keys().copied().collect(),
        };
        self.charter
            .sizes()
            .voters()
            .filter(|&voter| !heard.contains(voter) && Some(voter) != self.me)
            .collect()
    }

    /// All that this voter has to say to `peer` so far. After the end it deals only to a peer that
    /// says it was restored, so that one which has lost its store unawares finds out.
    pub(super) fn messages_for(&self, peer: &PublicKey, is_restored: bool, key: &SecretKey) -> Vec<Message> {
        let done = self.done().map(Message::Done);
        let peer = self.charter.voter_with(peer).filter(|_| self.me.is_some());
        let deal =
            peer.filter(|_| done.is_none() || is_restored).map(|peer| Message::Deal(self.deal(peer, key)));
        let digest = self.own_digest().filter(|_| done.is_none() && peer.is_some());
        done.into_iter()
            .chain(deal)
            .chain(digest.map(|digest| Message::Signature(digest, key.sign(&digest))))
            .collect()
    }

    /// Returns whether [`Self::saved`] changed.
    pub(super) fn receive(
        &mut self,
        from: &PublicKey,
        message: Message,
        key: &SecretKey,
    ) -> Result<bool, Fault> {
        let has_ended = self.saved.certificate.is_some();
        match (message, self.charter.voter_with(from).zip(self.me)) {
            (Message::Done(done), _) if !has_ended => return self.take_done(done).map(|()| true),
            (Message::Deal(deal), Some((dealer, me))) if self.own_share().is_none() => {
                if !deal.is_good(me, &self.charter) {
                    return Err(Fault::BadRow);
                }
                self.deals.insert(dealer, deal);
            }
            (Message::Signature(digest, signature), Some((signer, _))) if !has_ended => {
                if !from.verify(&digest, &signature) {
                    return Err(Fault::BadSignature);
                }
                self.signatures.insert(signer, (digest, signature));
            }
            _ => return Ok(false),
        }
        let summed = self.sum(key);
        Ok(self.certify(key) || summed)
    }

    fn take_done(&mut self, Done { dealings, public, certificate }: Done) -> Result<(), Fault> {
        if certificate.0.len() != self.charter.voters.len()
            || certificate.check(&self.digest(dealings, &public), &self.charter).is_err()
        {
            return Err(Fault::BadSignature);
        }
        let public = decompress(&public).ok_or(Fault::Malformed)?;
        let own = self.saved.result.take().filter(|(own, _)| *own == dealings);
        self.saved = Saved {
            result: own.or(Some((dealings, CoinKey { share: None, public }))),
            certificate: Some(certificate),
        };
        Ok(())
    }

    /// Adds up the deals, once all are here. After the end they must be the ones that were signed.
    fn sum(&mut self, key: &SecretKey) -> bool {
        let Some(me) = self.me.filter(|_| self.deals.len() + 1 == self.charter.voters.len()) else {
            return false;
        };
        let mut deals = self.deals.clone();
        deals.insert(me, self.deal(me, key));
        let dealings = Digest::of(
            "privocracy/1/coin-dealings",
            &deals.values().map(|deal| &deal.commitments).collect::<Vec<_>>(),
        );
        if self.saved.result.as_ref().is_some_and(|(signed, _)| *signed != dealings) {
            return false;
        }
        let mut public = vec![Point::default(); self.charter.sizes().degree() + 1];
        for deal in deals.values() {
            let commitments = decompress(&deal.commitments).expect("the deal was checked");
            public.iter_mut().zip(commitments).for_each(|(sum, term)| *sum += term);
        }
        self.saved.result =
            Some((dealings, CoinKey { share: Some(deals.values().map(|deal| deal.share).sum()), public }));
        self.deals.clear();
        true
    }

    fn certify(&mut self, key: &SecretKey) -> bool {
        let Some((me, digest)) = self.me.zip(self.own_digest()).filter(|_| self.saved.certificate.is_none())
        else {
            return false;
        };
        self.signatures.entry(me).or_insert_with(|| (digest, key.sign(&digest)));
        let signatures: Vec<_> = self.signatures_of(digest).collect();
        self.saved.certificate =
            (signatures.len() == self.charter.voters.len()).then_some(Certificate(signatures));
        self.saved.certificate.is_some()
    }

    fn signatures_of(&self, digest: Digest) -> impl Iterator<Item = (VoterId, Signature)> {
        self.signatures
            .iter()
            .filter(move |(_, (signed, _))| *signed == digest)
            .map(|(&signer, &(_, signature))| (signer, signature))
    }

    fn deal(&self, to: VoterId, key: &SecretKey) -> Deal {
        let coefficient =
            |k: usize| derive_scalar("privocracy/1/coin-polynomial", key.seed(), &(self.fingerprint, k));
        let polynomial =
            Zeroizing::new((0..=self.charter.sizes().degree()).map(coefficient).collect::<Vec<_>>());
        Deal {
            commitments: polynomial
                .iter()
                .map(|coefficient| Point::mul_base(coefficient).compress())
                .collect(),
            share: evaluate(&polynomial, place(to)),
        }
    }

    fn own_share(&self) -> Option<&Scalar> {
        self.saved.result.as_ref()?.1.share.as_ref()
    }

    fn own_digest(&self) -> Option<Digest> {
        let (dealings, coin) = self.saved.result.as_ref()?;
        Some(self.digest(*dealings, &coin.public.iter().map(Point::compress).collect::<Vec<_>>()))
    }

    fn digest(&self, dealings: Digest, public: &[Encoded]) -> Digest {
        Digest::of("privocracy/1/keygen", &(self.fingerprint, dealings, public))
    }
}

impl Deal {
    fn is_good(&self, me: VoterId, charter: &Charter) -> bool {
        self.commitments.len() == charter.sizes().degree() + 1
            && decompress(&self.commitments)
                .is_some_and(|points| commitment_at(&points, me) == Point::mul_base(&self.share))
    }
}
