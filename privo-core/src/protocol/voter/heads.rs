//! Remembering the head of each host's log.

use super::Voter;
use crate::log::{Extension, Memory};
use crate::protocol::{Shelf, StoreError};
use crate::relay::ToHost;
use crate::{Digest, PublicKey};

impl Voter {
    /// What this voter remembers of every host that it has known.
    pub fn heads(&self) -> Result<Vec<Memory>, StoreError> {
        let ids = self.store.all(Shelf::Heads)?;
        ids.iter().filter_map(|id| self.store.load(Shelf::Heads, id).transpose()).collect()
    }

    pub(super) fn hear_head(
        &mut self,
        host: PublicKey,
        extension: Option<Box<Extension>>,
    ) -> Result<(), StoreError> {
        let Some(name) = self.reign.charter.host_with(&host).map(|host| &host.name) else { return Ok(()) };
        // By name, since a host's log outlives a change of its key.
        let id = Digest::of("privocracy/1/host", name);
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
