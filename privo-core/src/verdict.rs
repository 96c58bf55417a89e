//! What voters sign, and the checks that turn their signatures into permission.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::charter::Charter;
use crate::codec::Format;
use crate::request::Request;
use crate::{Digest, Signature, VoterId, VoterSet};

/// The outcomes that voters sign. Logs also know `expired` and `refused`, which nobody signs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Approved,
    Rejected,
    NoQuorum,
    Withdrawn,
}

/// Every correct daemon signs the same statement, whatever its owner voted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statement {
    pub request: Digest,
    pub outcome: Outcome,
    /// Only under an open tally.
    pub count: Option<Count>,
    /// A digest of which ballots were counted and of their commitments, if any were. An audit is
    /// checked against it. Without the commitments, it does not tell a host who took part.
    pub roll: Option<Digest>,
}

/// Weights, after delegation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    pub yes: u64,
    pub counted: u64,
}

/// The signatures of n−f voter daemons over one digest.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate(pub Vec<(VoterId, Signature)>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verdict {
    pub statement: Statement,
    pub certificate: Certificate,
}

/// Proof that the voters approved this very request. Only [`Verdict::verify`] makes one.
#[must_use]
#[derive(Debug)]
pub struct Approval {
    request: Request,
}

/// A verdict that passed the check.
#[must_use]
#[derive(Debug)]
pub enum Verified {
    Approved(Box<Approval>),
    Denied(Outcome),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum VerdictError {
    #[error("it is for another request")]
    OtherRequest,
    #[error("its request was made under another charter")]
    OtherCharter,
    #[error("it has {found} signatures, and {needed} are needed")]
    TooFewSignatures { found: usize, needed: usize },
    #[error("a signature in it is false, repeated or a stranger's")]
    BadSignature,
}

/// What a passed audit opened. Signed like a verdict, so that no voter can frame another.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Disclosure {
    pub opened: Opened,
    pub certificate: Certificate,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Opened {
    /// The id of the audit.
    pub audit: Digest,
    /// Places in the charter of the audited election.
    pub counted: VoterSet,
    pub yes: VoterSet,
    /// Whether an emergency's early step decided, in which no weight is delegated.
    pub early: bool,
}

impl Format for Verdict {
    const NAME: &'static str = "verdict";
    const VERSION: u8 = 1;
    const LIMIT: usize = 8 << 10;
}

impl Format for Disclosure {
    const NAME: &'static str = "disclosure";
    const VERSION: u8 = 1;
    const LIMIT: usize = 8 << 10;
}

impl Verdict {
    /// Checks that the voters of `charter` gave this verdict on `request`.
    pub fn verify(&self, request: Request, charter: &Charter) -> Result<Verified, VerdictError> {
        if request.charter != charter.fingerprint() {
            return Err(VerdictError::OtherCharter);
        }
        if self.statement.request != request.id() {
            return Err(VerdictError::OtherRequest);
        }
        self.check_signatures(charter)?;
        Ok(match self.statement.outcome {
            Outcome::Approved => Verified::Approved(Box::new(Approval { request })),
            outcome => Verified::Denied(outcome),
        })
    }

    /// For those who relay or record a verdict. Acting on one needs [`Self::verify`].
    pub fn check_signatures(&self, charter: &Charter) -> Result<(), VerdictError> {
        self.certificate.check(&self.statement.digest(), charter)
    }
}

impl Approval {
    pub fn request(&self) -> &Request {
        &self.request
    }
}

impl Statement {
    pub fn digest(&self) -> Digest {
        Digest::of("privocracy/1/verdict", self)
    }
}

impl Certificate {
    pub fn check(&self, digest: &Digest, charter: &Charter) -> Result<(), VerdictError> {
        let (found, needed) = (self.0.len(), charter.sizes().all_correct());
        if found < needed {
            return Err(VerdictError::TooFewSignatures { found, needed });
        }
        let mut signers = VoterSet::default();
        for (signer, signature) in &self.0 {
            let voter = charter.voters.get(signer.index()).ok_or(VerdictError::BadSignature)?;
            if !signers.insert(*signer) || !voter.key.verify(digest, signature) {
                return Err(VerdictError::BadSignature);
            }
        }
        Ok(())
    }
}

impl Disclosure {
    /// What the voters of `charter` opened for the audit with the id `audit`.
    pub fn verify(&self, audit: Digest, charter: &Charter) -> Result<&Opened, VerdictError> {
        if self.opened.audit != audit {
            return Err(VerdictError::OtherRequest);
        }
        self.certificate.check(&self.opened.digest(), charter)?;
        Ok(&self.opened)
    }
}

impl Opened {
    pub fn digest(&self) -> Digest {
        Digest::of("privocracy/1/disclosure", self)
    }
}

impl fmt::Debug for Disclosure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Disclosure(..)")
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Approved => "approved",
            Self::Rejected => "rejected",
            Self::NoQuorum => "no-quorum",
            Self::Withdrawn => "withdrawn",
        })
    }
}
