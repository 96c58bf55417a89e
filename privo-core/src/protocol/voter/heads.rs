//! Remembering the head of each host's log.

use super::Voter;
use crate::log::{Challenge, Extension, Memory, Testimony, names_of};
use crate::protocol::{Shelf, StoreError};
use crate::relay::ToHost;
use crate::{Digest, PublicKey};

impl Voter {
    /// What this voter remembers of every host that it has known.
    pub fn heads(&self) -> Result<Vec<Memory>, StoreError> {
        let ids = self.store.all(Shelf::Heads)?;
        ids.iter().filter_map(|id| self.store.load(Shelf::Heads, id).transpose()).collect()
    }

    /// A host learns nothing here of another's log.
    pub(super) fn testify(&mut self, host: PublicKey, challenge: Challenge) -> Result<(), StoreError> {
        let asker = self.reign.charter.host_with(&host);
        if asker.is_some_and(|asker| names_of(&asker.name, &self.lineage).contains(&challenge.host)) {
            let memory = self.store.load(Shelf::Heads, &id_of(&challenge.host))?;
            let testimony = Testimony::new(challenge, memory, &self.key);
            self.output.to_hosts.push((host, ToHost::Testimony(Box::new(testimony))));
        }
        Ok(())
    }

    pub(super) fn hear_head(
        &mut self,
        host: PublicKey,
        extension: Option<Box<Extension>>,
    ) -> Result<(), StoreError> {
        let Some(name) = self.reign.charter.host_with(&host).map(|host| &host.name) else { return Ok(()) };
        let id = id_of(name);
        let before = self.store.load::<Memory>(Shelf::Heads, &id)?;
        let mut keys: Vec<_> =
            self.lineage.charters().rev().filter_map(|it| Some(it.host_named(name)?.key)).collect();
        keys.dedup();
        let own = extension.filter(|it| it.head.host == *name && it.head.is_signed_by(&keys));
        let after = own.and_then(|extension| Memory::after(before.as_ref(), *extension));
        if let Some(after) = &after {
            self.store.save(Shelf::Heads, &id, after, None)?;
        }
        self.output.to_hosts.push((host, ToHost::Remembers(after.or(before).map(Box::new))));
        Ok(())
    }
}

/// By name, since a host's log outlives a change of its key.
fn id_of(name: &str) -> Digest {
    Digest::of("privocracy/1/host", name)
}
