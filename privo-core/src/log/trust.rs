//! The charters that a log is held against.

use std::collections::BTreeMap;

use crate::charter::{Amendment, AmendmentError, Charter, Lineage};
use crate::{Digest, PublicKey};

/// A host can write any charter into its chain. Only those count that its reader names, and their
/// certified successors.
#[derive(Clone, Debug, Default)]
pub struct Trust(BTreeMap<Digest, Trusted>);

#[derive(Clone, Debug)]
struct Trusted {
    founding: Digest,
    charter: Charter,
}

impl Trust {
    pub fn of<'a>(lineages: impl IntoIterator<Item = &'a Lineage>) -> Self {
        let mut trust = Self::default();
        lineages.into_iter().for_each(|lineage| trust.add(lineage));
        trust
    }

    pub fn add(&mut self, lineage: &Lineage) {
        let founding = lineage.founding().fingerprint();
        for charter in lineage.charters() {
            self.0
                .entry(charter.fingerprint())
                .or_insert_with(|| Trusted { founding, charter: charter.clone() });
        }
    }

    /// Trusts the successor of a trusted charter.
    pub fn amend(&mut self, amendment: &Amendment) -> Result<(), AmendmentError> {
        let parent = amendment.charter.parent.and_then(|parent| self.0.get(&parent));
        let Trusted { founding, charter: parent } = parent.ok_or(AmendmentError::NotNext)?;
        amendment.verify(parent)?;
        let trusted = Trusted { founding: *founding, charter: amendment.charter.clone() };
        self.0.insert(trusted.charter.fingerprint(), trusted);
        Ok(())
    }

    pub fn find(&self, fingerprint: &Digest) -> Option<&Charter> {
        self.0.get(fingerprint).map(|trusted| &trusted.charter)
    }

    /// The fingerprint of the charter that founded the lineage of this one.
    pub fn founding_of(&self, fingerprint: &Digest) -> Option<Digest> {
        self.0.get(fingerprint).map(|trusted| trusted.founding)
    }

    /// Every key that a trusted charter gives `host`.
    pub fn keys_of(&self, host: &str) -> Vec<PublicKey> {
        let mut keys: Vec<_> =
            self.0.values().filter_map(|it| Some(it.charter.host_named(host)?.key)).collect();
        keys.sort_unstable();
        keys.dedup();
        keys
    }

    /// Whether `later` is `earlier`, or comes after it in one lineage.
    pub(super) fn descends(&self, later: &Digest, earlier: &Digest) -> bool {
        self.0.get(later).zip(self.0.get(earlier)).is_some_and(|(later, earlier)| {
            later.founding == earlier.founding && later.charter.number >= earlier.charter.number
        })
    }
}
