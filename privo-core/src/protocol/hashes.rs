//! The echoes and readies of a reliable broadcast, after Bracha.

use super::Fault;
use crate::{Digest, Sizes, VoterId, VoterSet};

#[derive(Default)]
pub(super) struct Broadcast {
    pub(super) echoes: Hashes,
    pub(super) readies: Hashes,
}

/// Who named which hash, where each voter names one.
#[derive(Default)]
pub(super) struct Hashes(Vec<(Digest, VoterSet)>);

impl Broadcast {
    /// The hash to send ready for, unless `me` has sent one.
    pub(super) fn ready_due(&self, me: VoterId, sizes: Sizes) -> Option<Digest> {
        let hash = self.echoes.named_by(sizes.overlapping()).or(self.readies.named_by(sizes.one_correct()));
        hash.filter(|_| self.readies.of(me).is_none())
    }

    /// Every correct voter comes to the same hash, if one does.
    pub(super) fn delivered(&self, sizes: Sizes) -> Option<Digest> {
        self.readies.named_by(sizes.correct_majority())
    }
}

impl Hashes {
    /// Returns whether this is the voter's first word.
    pub(super) fn record(&mut self, voter: VoterId, hash: Digest) -> Result<bool, Fault> {
        if let Some(earlier) = self.of(voter) {
            return if earlier == hash { Ok(false) } else { Err(Fault::Equivocation) };
        }
        match self.0.iter_mut().find(|(known, _)| *known == hash) {
            Some((_, voters)) => {
                voters.insert(voter);
            }
            None => self.0.push((hash, VoterSet::from_iter([voter]))),
        }
        Ok(true)
    }

    pub(super) fn of(&self, voter: VoterId) -> Option<Digest> {
        self.0.iter().find(|(_, voters)| voters.contains(voter)).map(|&(hash, _)| hash)
    }

    pub(super) fn naming(&self, hash: Digest) -> VoterSet {
        self.0.iter().find(|(known, _)| *known == hash).map(|&(_, voters)| voters).unwrap_or_default()
    }

    fn named_by(&self, count: usize) -> Option<Digest> {
        self.0.iter().find(|(_, voters)| voters.len() >= count).map(|&(hash, _)| hash)
    }
}
