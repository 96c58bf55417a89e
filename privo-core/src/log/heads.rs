//! What voters remember of a host's log, so that not even its key can quietly take entries back.
//!
//! An entry's digest covers the one before and a digest of its body. From the bodies' digests alone
//! a voter can thus tell whether a new head extends the one that it holds. If it does not, the
//! voter keeps both. The host signed each, so no voter can make one up.

use serde::{Deserialize, Serialize};

use super::{Head, SignedEntry};
use crate::codec::Format;
use crate::{Digest, PublicKey, Signature};

/// An entry without what it says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignedHead {
    pub host: String,
    pub number: u64,
    pub previous: Option<Digest>,
    pub body: Digest,
    pub signature: Signature,
}

/// A host's new head, for one voter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Extension {
    /// The digest of the head that the voter last said it holds.
    pub from: Option<Digest>,
    /// The bodies of the entries between the two.
    pub between: Vec<Digest>,
    pub head: SignedHead,
}

/// What one voter remembers of one host.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memory {
    pub latest: SignedHead,
    /// Heads from which the host could not go on, oldest first.
    pub abandoned: Vec<SignedHead>,
}

impl Format for Memory {
    const NAME: &'static str = "memory of a host's log";
    const VERSION: u8 = 1;
    const LIMIT: usize = 64 << 10;
}

pub(super) fn link(host: &str, number: u64, previous: Option<Digest>, body: Digest) -> Head {
    Head { number, digest: Digest::of("privocracy/1/log-entry", &(host, number, previous, body)) }
}

impl SignedHead {
    pub fn of(SignedEntry { entry, signature }: &SignedEntry) -> Self {
        let (number, previous, body) = (entry.number, entry.previous, entry.body());
        Self { host: entry.host.clone(), number, previous, body, signature: *signature }
    }

    pub fn head(&self) -> Head {
        link(&self.host, self.number, self.previous, self.body)
    }

    pub fn is_signed_by(&self, keys: &[PublicKey]) -> bool {
        let digest = self.head().digest;
        keys.iter().any(|key| key.verify(&digest, &self.signature))
    }

    /// Whether no lying voter can have made this up. A key that was replaced may have been stolen,
    /// so unless the host's `present` key signed it, a correct voter must be among those who have it.
    pub fn is_credible<'a>(
        &self,
        present: Option<PublicKey>,
        memories: impl Iterator<Item = &'a Memory>,
        one_correct: usize,
    ) -> bool {
        memories.filter(|memory| memory.heads().any(|head| head == self)).count() >= one_correct
            || self.is_signed_by(present.as_slice())
    }
}

impl Extension {
    pub const MAX_BETWEEN: usize = 4096;

    fn extends(&self, old: &SignedHead) -> bool {
        let next = |head: Head, body: &Digest| {
            link(&old.host, head.number.saturating_add(1), Some(head.digest), *body)
        };
        self.between.iter().chain([&self.head.body]).fold(old.head(), next) == self.head.head()
    }
}

impl Memory {
    /// With this many, a voter takes only true extensions: to drop one would let a host wash it out.
    pub const MAX_ABANDONED: usize = 64;

    /// What a voter remembers after `extension`, whose signature it has checked. `None` for no change.
    pub fn after(before: Option<&Self>, extension: Extension) -> Option<Self> {
        // Otherwise the host wrote it before it heard the voter's last answer, and will write again.
        let is_current = extension.from == before.map(|before| before.latest.head().digest);
        if !is_current || extension.between.len() > Extension::MAX_BETWEEN {
            return None;
        }
        let mut abandoned = before.map_or(Vec::new(), |before| before.abandoned.clone());
        if let Some(Self { latest, .. }) = before.filter(|before| !extension.extends(&before.latest)) {
            if latest.head() == extension.head.head() || abandoned.len() >= Self::MAX_ABANDONED {
                return None;
            }
            abandoned.push(latest.clone());
        }
        Some(Self { latest: extension.head, abandoned })
    }

    /// Every head that the host's log should hold, if they are no more than a voter keeps.
    pub fn heads(&self) -> impl Iterator<Item = &SignedHead> {
        self.abandoned.iter().take(Self::MAX_ABANDONED).chain([&self.latest])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SecretKey;
    use crate::log::{Entry, Event};

    /// An entry at each of these times.
    fn chain(times: &[u64]) -> Vec<SignedHead> {
        let (key, mut head) = (SecretKey::from_seed(&[1; 32]), None);
        let sign = |&time: &u64| {
            let entry = Entry::after(head, "h", time, Event::Start(Digest([0; 32])));
            head = Some(entry.head());
            SignedHead::of(&entry.sign(&key))
        };
        times.iter().map(sign).collect()
    }

    fn offer(memory: &Memory, heads: &[SignedHead]) -> Option<Memory> {
        let (head, between) = heads.split_last().unwrap();
        let (from, between) = (Some(memory.latest.head().digest), between.iter().map(|it| it.body).collect());
        Memory::after(Some(memory), Extension { from, between, head: head.clone() })
    }

    #[test]
    fn a_head_is_forgotten_only_for_one_that_extends_it() {
        let (real, rewritten) = (chain(&[1, 2, 3, 4, 5]), chain(&[1, 9, 3, 4, 5]));
        let memory = Memory { latest: real[1].clone(), abandoned: vec![] };
        assert_eq!(offer(&memory, &real[2..]), Some(Memory { latest: real[4].clone(), abandoned: vec![] }));
        assert_eq!(offer(&memory, &real[1..2]), None);
        for heads in [&rewritten[2..], &real[3..], &real[..1]] {
            assert_eq!(offer(&memory, heads).unwrap().abandoned, [real[1].clone()]);
        }
        let stale = Extension { from: Some(real[0].head().digest), between: vec![], head: real[4].clone() };
        assert_eq!(Memory::after(Some(&memory), stale), None);
    }

    #[test]
    fn no_number_of_rewrites_washes_a_head_out() {
        let first = chain(&[0]).remove(0);
        let mut memory = Memory { latest: first.clone(), abandoned: vec![] };
        for time in 1..100 {
            memory = offer(&memory, &chain(&[time])).unwrap_or(memory);
        }
        assert_eq!((&memory.abandoned[0], memory.abandoned.len()), (&first, Memory::MAX_ABANDONED));
    }

    #[test]
    fn the_memory_of_version_1_decodes() {
        let digits = format!("0101680200{}{}00", "07".repeat(32), "09".repeat(64));
        let memory = Memory::decode(&hex::decode(digits).unwrap()).unwrap();
        assert_eq!(
            (&*memory.latest.host, memory.latest.number, memory.latest.body),
            ("h", 2, Digest([7; 32]))
        );
    }
}
