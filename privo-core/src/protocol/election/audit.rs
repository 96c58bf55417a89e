//! What an election leaves behind for an audit, and the opening of it.
//!
//! A verdict signs a digest of the [`Roll`], which in turn fixes the commitments. So even a voter
//! that slept through the election can check the shares that others reveal. A voter reveals its own
//! only when it holds the audit's fully signed approval.

use serde::{Deserialize, Serialize};

use super::{Message, Step};
use crate::charter::Lineage;
use crate::codec::Format;
use crate::crypto::group::{Encoded, Opening, Scalar, Secrets, decompress};
use crate::crypto::polynomial::{commitment_at, lagrange_at_zero};
use crate::protocol::signatures::Signatures;
use crate::protocol::{Context, Fault};
use crate::request::{self, Request};
use crate::verdict::{Disclosure, Opened};
use crate::{Digest, VoterId, VoterSet};

/// Which ballots an election counted. Voters know it; hosts see only its digest.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::protocol) struct Roll {
    pub(in crate::protocol) counted: VoterSet,
    /// Whether an emergency's early step decided.
    pub(in crate::protocol) early: bool,
    commitments: Digest,
}

/// One voter's shares of the counted ballots.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::protocol) struct Holding {
    pub(in crate::protocol) roll: Roll,
    /// For each ballot, the commitments to the polynomial that its shares lie on.
    columns: Vec<Vec<Encoded>>,
    pub(in crate::protocol) shares: Secrets,
}

pub(super) struct Audit {
    /// The digest of the audited election's roll.
    roll: Option<Digest>,
    /// For each voter, its place in the audited election, and the degree of that one's sharings.
    places: Vec<Option<VoterId>>,
    degree: usize,
    /// Taken when the audit opened, so that the window cannot end under it.
    held: Option<Holding>,
    senders: VoterSet,
    unchecked: Vec<(VoterId, Holding)>,
    /// By place in the audited election.
    good: Vec<(VoterId, Holding)>,
    opened: Option<Opened>,
    pub(super) signatures: Signatures,
}

impl Format for Holding {
    const NAME: &'static str = "stored shares";
    const VERSION: u8 = 1;
    const LIMIT: usize = 64 << 10;
}

impl Roll {
    pub(in crate::protocol) fn digest(&self) -> Digest {
        Digest::of("privocracy/1/roll", self)
    }
}

impl Holding {
    pub(super) fn new(counted: VoterSet, early: bool, columns: Vec<Vec<Encoded>>, shares: Secrets) -> Self {
        Self { roll: Roll { counted, early, commitments: Self::digest(&columns) }, columns, shares }
    }

    fn digest(columns: &[Vec<Encoded>]) -> Digest {
        Digest::of("privocracy/1/commitments", columns)
    }

    fn is_of(&self, roll: Option<Digest>) -> bool {
        Some(self.roll.digest()) == roll
            && self.roll.commitments == Self::digest(&self.columns)
            && self.shares.0.len() == self.columns.len()
    }

    fn is_held_by(&self, voter: VoterId) -> bool {
        let opens = |(column, share): (&Vec<Encoded>, &Opening)| {
            decompress(column).is_some_and(|column| commitment_at(&column, voter) == share.commit())
        };
        self.columns.iter().zip(&self.shares.0).all(opens)
    }
}

impl Audit {
    pub(super) fn new(audit: &request::Audit, held: Option<Holding>, lineage: &Lineage) -> Self {
        let then = Request::decode(&audit.subject).ok().and_then(|subject| lineage.find(&subject.charter));
        let then = then.expect("an audit is admitted only with its subject's charter");
        Self {
            roll: audit.verdict.statement.roll,
            places: lineage.current().places_in(then),
            degree: then.sizes().degree(),
            held,
            senders: VoterSet::default(),
            unchecked: Vec::new(),
            good: Vec::new(),
            opened: None,
            signatures: Signatures::default(),
        }
    }

    pub(super) fn receive(&mut self, from: VoterId, holding: Holding) -> Result<(), Fault> {
        if !holding.is_of(self.roll) {
            return Err(Fault::BadAuditShare);
        }
        if self.senders.insert(from) {
            self.unchecked.push((from, holding));
        }
        Ok(())
    }

    /// Only for an audit that has passed.
    pub(super) fn advance(&mut self, cx: &mut Context, step: &mut Step) -> Option<Disclosure> {
        // A database may have been kept under a new key, which has no place in the audited election.
        let is_due = self.places[cx.me.index()].is_some() && !self.senders.contains(cx.me);
        if let Some(holding) = self.held.take().filter(|_| is_due) {
            step.broadcast(Message::Reveal(Box::new(holding.clone())));
            let _ = self.receive(cx.me, holding);
        }
        for (sender, holding) in std::mem::take(&mut self.unchecked) {
            if let Some(place) = self.places[sender.index()].filter(|&place| holding.is_held_by(place)) {
                self.good.push((place, holding));
            } else {
                cx.blame(sender, Fault::BadAuditShare);
            }
        }
        if self.opened.is_none() {
            let opened = rebuild(cx.request, self.good.get(..=self.degree)?);
            let signature = cx.key.sign(&opened.digest());
            step.broadcast(Message::SignedDisclosure(signature));
            self.signatures.receive(cx.me, signature);
            self.opened = Some(opened);
        }
        let opened = self.opened.clone()?;
        let certificate =
            self.signatures.certificate(&opened.digest(), cx.sizes().all_correct(), cx.charter, cx.faults)?;
        Some(Disclosure { opened, certificate })
    }
}

fn rebuild(audit: Digest, holdings: &[(VoterId, Holding)]) -> Opened {
    let factors = lagrange_at_zero(holdings.iter().map(|&(holder, _)| holder));
    let ballot = |at: usize| -> Scalar {
        holdings.iter().zip(&factors).map(|((_, holding), factor)| holding.shares.0[at].value * factor).sum()
    };
    let Roll { counted, early, .. } = holdings[0].1.roll;
    let yes = counted
        .iter()
        .enumerate()
        .filter(|&(at, _)| ballot(at) == Scalar::ONE)
        .map(|(_, voter)| voter)
        .collect();
    Opened { audit, counted, yes, early }
}
