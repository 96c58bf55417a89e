//! Checking one host's chain, an entry at a time.

use super::{Course, Event, Head, Misstep, SignedEntry};
use crate::charter::Charter;
use crate::verdict::VerdictError;
use crate::{Digest, text};

/// What has been checked of a chain. Its size does not depend on the chain's length.
pub struct Chain<'a> {
    trusted: &'a [Charter],
    /// The charter that the host last joined, and its fingerprint.
    charter: Option<(&'a Charter, Digest)>,
    head: Option<Head>,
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
    #[error("its verdict is false: {0}")]
    FalseVerdict(VerdictError),
    #[error("it cannot have happened: {0}")]
    Misstep(Misstep),
}

impl<'a> Chain<'a> {
    /// A host can write any charter into its chain, so only those in `trusted` count.
    pub fn new(trusted: &'a [Charter]) -> Self {
        Self { trusted, charter: None, head: None }
    }

    pub fn head(&self) -> Option<Head> {
        self.head
    }

    pub fn next_number(&self) -> u64 {
        self.head.map_or(1, |head| head.number + 1)
    }

    /// Checks the next entry. If it is about a request, `before` is what this returned for the last
    /// entry about the same one.
    pub fn extend(&mut self, signed: &SignedEntry, before: Option<Course>) -> Result<Option<Course>, Flaw> {
        let SignedEntry { entry, signature } = signed;
        if entry.number != self.next_number() {
            return Err(Flaw::Misplaced(entry.number));
        }
        let (charter, fingerprint) = match &entry.event {
            Event::Joined(joined) => {
                let trusted = self.trusted.iter().find(|&trusted| trusted == &**joined);
                (trusted.ok_or_else(|| Flaw::OtherCharter(joined.fingerprint()))?, joined.fingerprint())
            }
            _ => self.charter.ok_or(Flaw::NoCharter)?,
        };
        let stranger = || Flaw::Stranger(text::word(entry.host.as_bytes()));
        let head = entry.head();
        if !charter.host_named(&entry.host).ok_or_else(stranger)?.key.verify(&head.digest, signature) {
            return Err(Flaw::Changed);
        }
        if entry.previous != self.head.map(|head| head.digest) {
            return Err(Flaw::Unlinked);
        }
        let course = match entry.event {
            Event::Joined(_) => None,
            _ => Some(Course::follow(before, entry).map_err(Flaw::Misstep)?),
        };
        if let Event::Verdict(verdict) = &entry.event {
            if course.is_none_or(|course| course.charter != fingerprint) {
                return Err(Flaw::FalseVerdict(VerdictError::OtherCharter));
            }
            verdict.check_signatures(charter).map_err(Flaw::FalseVerdict)?;
        }
        (self.charter, self.head) = (Some((charter, fingerprint)), Some(head));
        Ok(course)
    }
}
