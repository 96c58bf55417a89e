//! Having the voters remember the log's head. No command waits for it.

use std::collections::HashMap;

use privo_core::codec::Format;
use privo_core::log::{Memory, SignedHead};
use privo_core::relay::ToVoter;
use privo_core::{VoterId, VoterSet};
use privo_net::daemon;
use tokio::time::Instant;

use super::Host;
use super::relay::Lie;
use crate::log;

/// On the word of one voter, in one run under one charter. A correct voter shows one for each time
/// that the log was cut; a liar could show every entry that was lost.
const MAX_GAPS: u8 = 4;

impl Host {
    pub(super) fn on_memory(&mut self, voter: VoterId, memory: Option<Memory>) -> Result<(), Lie> {
        let is_false = |memory: &Memory| {
            memory.latest.host != self.identity.name || memory.encode().len() > Memory::LIMIT / 2
        };
        if memory.as_ref().is_some_and(is_false) {
            return Err("a memory of the log that no voter can have".into());
        }
        let latest = memory.as_ref().map(|memory| memory.latest.clone());
        self.voters.remember(voter, memory);
        if let Some(Err(error)) = latest.map(|latest| self.check_head(voter, &latest)) {
            tracing::error!("cannot hold the log against a voter's memory: {error}");
        }
        Ok(())
    }

    pub(super) fn owes_heads(&self) -> bool {
        self.voters.behind(self.log.head()).next().is_some()
    }

    pub(super) fn send_heads(&mut self) {
        self.heads_due = Instant::now() + self.patience.heads;
        let mut groups = HashMap::<_, (_, VoterSet)>::new();
        for (voter, from) in self.voters.behind(self.log.head()) {
            groups.entry(from.map(|from| from.digest)).or_insert((from, VoterSet::default())).1.insert(voter);
        }
        for (from, voters) in groups.into_values() {
            match self.log.extension(from) {
                Ok(extension) => self.voters.send(voters, &ToVoter::Head(extension.map(Box::new))),
                Err(error) => tracing::error!("cannot read the log for the voters: {error}"),
            }
            self.voters.told(voters);
        }
    }

    fn check_head(&mut self, voter: VoterId, head: &SignedHead) -> Result<(), log::Error> {
        if self.identity.standing().is_err()
            || *self.voters.gaps_shown_by(voter) >= MAX_GAPS
            || self.log.holds(head.head())?
        {
            return Ok(());
        }
        let (key, one_correct) = (self.identity.key.public(), self.identity.charter.sizes().one_correct());
        if head.is_credible(Some(key), self.voters.memories(), one_correct)
            && self.log.note_gap(head, daemon::now())?
        {
            *self.voters.gaps_shown_by(voter) += 1;
            crate::alert(&format!(
                "the command log was cut off or rewritten: it lacks an entry {} that a voter remembers; run \
                 `privo log verify`",
                head.number
            ));
        }
        Ok(())
    }
}
