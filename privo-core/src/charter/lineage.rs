//! The founding charter and each one after it, certified under the one before.

use serde::{Deserialize, Serialize};

use super::{Charter, Refusal};
use crate::codec::Format;
use crate::decision::Terms;
use crate::request::Request;
use crate::verdict::{Certificate, VerdictError};
use crate::{Digest, VoterId};

/// A charter, with the signatures of n−f voters of its parent. They give them to one successor only.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amendment {
    pub charter: Charter,
    pub certificate: Certificate,
}

/// Every link in it has been checked, also in one that was decoded.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Lineage {
    founding: Charter,
    amendments: Vec<Amendment>,
}

#[derive(Deserialize)]
struct Unchecked {
    founding: Charter,
    amendments: Vec<Amendment>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AmendmentError {
    #[error("it does not amend the charter in force")]
    NotNext,
    #[error("its certificate does not hold: {0}")]
    Certificate(#[from] VerdictError),
}

impl Format for Amendment {
    const NAME: &'static str = "amendment";
    const VERSION: u8 = 1;
    const LIMIT: usize = Charter::LIMIT + (8 << 10);
}

impl Format for Lineage {
    const NAME: &'static str = "charter with its amendments";
    const VERSION: u8 = 1;
    const LIMIT: usize = 256 << 20;
}

impl Amendment {
    /// What the certificate signs. A fingerprint covers the parent's.
    pub fn digest(successor: Digest) -> Digest {
        Digest::of("privocracy/1/succession", &successor)
    }

    /// Checks that the voters of `parent` made this its successor.
    pub fn verify(&self, parent: &Charter) -> Result<(), AmendmentError> {
        if !self.charter.follows(parent) {
            return Err(AmendmentError::NotNext);
        }
        Ok(self.certificate.check(&Self::digest(self.charter.fingerprint()), parent)?)
    }
}

impl Charter {
    /// This text, as an amendment of `parent`.
    #[must_use]
    pub fn after(self, parent: &Self) -> Self {
        Self { number: parent.number.saturating_add(1), parent: Some(parent.fingerprint()), ..self }
    }

    pub(crate) fn follows(&self, parent: &Self) -> bool {
        parent.number.checked_add(1) == Some(self.number) && self.parent == Some(parent.fingerprint())
    }

    /// Whether the same keys stand in the same places. If not, the coin needs a new key.
    pub fn has_roster_of(&self, other: &Self) -> bool {
        self.voters.iter().map(|voter| voter.key).eq(other.voters.iter().map(|voter| voter.key))
    }

    /// For each voter, its place in `earlier`, if it was there under the same key.
    pub fn places_in(&self, earlier: &Self) -> Vec<Option<VoterId>> {
        self.voters.iter().map(|voter| earlier.voter_with(&voter.key)).collect()
    }

    /// Whether enough of the voters that hold shares from under `earlier` remain to open them.
    pub fn can_audit(&self, earlier: &Self) -> bool {
        self.places_in(earlier).iter().flatten().count() > earlier.sizes().degree()
    }
}

impl Lineage {
    pub fn new(founding: Charter) -> Self {
        Self { founding, amendments: Vec::new() }
    }

    pub fn founding(&self) -> &Charter {
        &self.founding
    }

    pub fn current(&self) -> &Charter {
        self.amendments.last().map_or(&self.founding, |amendment| &amendment.charter)
    }

    /// Oldest first.
    pub fn amendments(&self) -> &[Amendment] {
        &self.amendments
    }

    /// Oldest first.
    pub fn charters(&self) -> impl DoubleEndedIterator<Item = &Charter> {
        [&self.founding].into_iter().chain(self.amendments.iter().map(|amendment| &amendment.charter))
    }

    pub fn find(&self, fingerprint: &Digest) -> Option<&Charter> {
        match self.amendments.iter().rposition(|amendment| amendment.charter.parent == Some(*fingerprint)) {
            Some(child) => self.charters().nth(child),
            None => Some(self.current()).filter(|current| current.fingerprint() == *fingerprint),
        }
    }

    /// The amendment that replaced the charter with this fingerprint.
    pub fn successor_of(&self, fingerprint: &Digest) -> Option<&Amendment> {
        self.amendments.iter().rfind(|amendment| amendment.charter.parent == Some(*fingerprint))
    }

    pub fn extend(&mut self, amendment: Amendment) -> Result<(), AmendmentError> {
        amendment.verify(self.current())?;
        self.amendments.push(amendment);
        Ok(())
    }

    /// As [`Charter::admit`] of the charter in force, but an audit may reach back to any charter.
    pub fn admit(&self, request: &Request) -> Result<Terms, Refusal> {
        self.current().admit_among(request, |fingerprint| self.find(fingerprint))
    }
}

impl TryFrom<Unchecked> for Lineage {
    type Error = AmendmentError;

    fn try_from(Unchecked { founding, amendments }: Unchecked) -> Result<Self, Self::Error> {
        let mut lineage = Self::new(founding);
        amendments.into_iter().try_for_each(|amendment| lineage.extend(amendment))?;
        Ok(lineage)
    }
}
