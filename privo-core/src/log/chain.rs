//! Checking one host's chain, an entry at a time.

use serde::{Deserialize, Serialize};

use super::{Course, Event, Head, Misstep, SignedEntry, Trust};
use crate::charter::{AmendmentError, Charter};
use crate::codec::Format;
use crate::verdict::VerdictError;
use crate::{Digest, PublicKey, text};

/// What has been checked of a chain. Its size does not depend on the chain's length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chain(Option<Checked>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Checked {
    head: Head,
    /// The fingerprint of the charter in force on the host.
    charter: Digest,
    /// The key with which the host last joined.
    key: PublicKey,
}

impl Format for Chain {
    const NAME: &'static str = "state of a chain";
    const VERSION: u8 = 1;
    const LIMIT: usize = 256;
}

/// What is wrong with the entry that stands where [`Chain::next_number`] should.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error("it is missing or out of order: entry {0} stands in its place")]
    Misplaced(u64),
    #[error("it was changed: the host's signature does not hold")]
    Changed,
    #[error("it does not follow from the entry before it: one of the two is from another chain")]
    Unlinked,
    #[error("it does not say which charter the host joined, as a first entry must")]
    NoCharter,
    #[error("it joins another charter, {0}; if that one was genuine, add it with --charter")]
    OtherCharter(Digest),
    #[error("the charter has no host {0}")]
    Stranger(String),
    #[error("it goes to a charter that does not follow the one in force, and is no recovery")]
    Stepback,
    #[error("it is a recovery to a lineage that the host has been under, which `privo recover` refuses")]
    Return,
    #[error("its amendment is false: {0}")]
    FalseAmendment(AmendmentError),
    #[error("its verdict is false: {0}")]
    FalseVerdict(VerdictError),
    #[error("it cannot have happened: {0}")]
    Misstep(Misstep),
}

impl Chain {
    /// A chain that was checked up to `head` before.
    pub fn at(head: Head, charter: Digest, key: PublicKey) -> Self {
        Self(Some(Checked { head, charter, key }))
    }

    pub fn head(&self) -> Option<Head> {
        self.0.map(|checked| checked.head)
    }

    /// The fingerprint of the charter in force on the host at the head.
    pub fn charter(&self) -> Option<Digest> {
        self.0.map(|checked| checked.charter)
    }

    pub fn next_number(&self) -> u64 {
        self.head().map_or(1, |head| head.number + 1)
    }

    /// Checks the next entry, and changes nothing if it is flawed. If it is about a request,
    /// `before` is what this returned for the last entry about the same one.
    pub fn extend(
        &mut self,
        signed: &SignedEntry,
        before: Option<Course>,
        trust: &mut Trust,
    ) -> Result<Option<Course>, Flaw> {
        let SignedEntry { entry, signature } = signed;
        if entry.number != self.next_number() {
            return Err(Flaw::Misplaced(entry.number));
        }
        let stranger = || Flaw::Stranger(text::word(entry.host.as_bytes()));
        let key_in = |charter: &Charter| charter.host_named(&entry.host).map(|host| host.key);
        let (mut charter, key) = match &entry.event {
            Event::Joined(joined) | Event::Recovered(joined) => {
                let fingerprint = joined.fingerprint();
                (fingerprint, key_in(trusted(trust, fingerprint)?).ok_or_else(stranger)?)
            }
            _ => self.0.map(|checked| (checked.charter, checked.key)).ok_or(Flaw::NoCharter)?,
        };
        let head = entry.head();
        if !key.verify(&head.digest, signature) {
            return Err(Flaw::Changed);
        }
        if entry.previous != self.head().map(|head| head.digest) {
            return Err(Flaw::Unlinked);
        }
        // A host that was removed still notes how its running commands end.
        if !matches!(entry.event, Event::Exit(..)) && key_in(trusted(trust, charter)?) != Some(key) {
            return Err(stranger());
        }
        let course = entry.event.request().map(|_| Course::follow(before, entry));
        let course = course.transpose().map_err(Flaw::Misstep)?;
        match (&entry.event, course) {
            (Event::Joined(_), _) if self.charter().is_some_and(|was| !trust.descends(&charter, &was)) => {
                return Err(Flaw::Stepback);
            }
            (Event::Recovered(_), _)
                if self
                    .charter()
                    .is_some_and(|was| trust.founding_of(&was) == trust.founding_of(&charter)) =>
            {
                return Err(Flaw::Return);
            }
            (Event::Amended(amendment), _) => {
                if amendment.charter.parent != Some(charter) {
                    return Err(Flaw::FalseAmendment(AmendmentError::NotNext));
                }
                trust.amend(amendment).map_err(Flaw::FalseAmendment)?;
                charter = amendment.charter.fingerprint();
            }
            (Event::Verdict(verdict), Some(course)) => {
                // Records of audits and amendments come late. Former voters approve no command.
                if course.charter != charter
                    && (course.runs_here || !trust.descends(&charter, &course.charter))
                {
                    return Err(Flaw::FalseVerdict(VerdictError::OtherCharter));
                }
                verdict.check_signatures(trusted(trust, course.charter)?).map_err(Flaw::FalseVerdict)?;
            }
            _ => {}
        }
        *self = Self::at(head, charter, key);
        Ok(course)
    }
}

fn trusted(trust: &Trust, fingerprint: Digest) -> Result<&Charter, Flaw> {
    trust.find(&fingerprint).ok_or(Flaw::OtherCharter(fingerprint))
}
