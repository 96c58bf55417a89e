//! Having the voters remember the log's head. No command waits for it.

use std::collections::HashMap;

use privo_core::codec::Format;
use privo_core::local::host::Reply;
use privo_core::log::{Memory, SignedHead};
use privo_core::relay::ToVoter;
use privo_core::{VoterId, VoterSet};
use privo_net::daemon;
use tokio::time::Instant;

use super::Host;
use super::relay::Lie;
use crate::log;

impl Host {
    pub(super) fn on_memory(&mut self, voter: VoterId, memory: Option<Memory>) -> Result<(), Lie> {
        if let Some(memory) = &memory {
            // Those of all voters together fit in one reply.
            if memory.latest.host != self.identity.name || memory.encode().len() > Memory::LIMIT / 2 {
                return Err("a memory of the log that no voter can have".into());
            }
            if let Err(error) = self.check_head(&memory.latest) {
                tracing::error!("cannot hold the log against a voter's memory: {error}");
            }
        }
        self.voters.remember(voter, memory);
        Ok(())
    }

    pub(super) fn heads(&self) -> Reply {
        Reply::Heads(self.voters.memories())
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

    /// Only a head that this host signed can show a gap.
    fn check_head(&mut self, head: &SignedHead) -> Result<(), log::Error> {
        if self.identity.standing().is_err() || self.log.holds(head.head())? {
            return Ok(());
        }
        let named = self.identity.lineage.charters().filter_map(|charter| charter.host_named(&head.host));
        let mut keys: Vec<_> = named.map(|host| host.key).collect();
        keys.dedup();
        if head.is_signed_by(&keys) && self.log.note_gap(head, daemon::now())? {
            crate::alert(&format!(
                "the command log was cut off or rewritten: it lacks an entry {} that a voter remembers; run \
                 `privo log verify`",
                head.number
            ));
        }
        Ok(())
    }
}
