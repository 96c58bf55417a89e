//! The lines of an export: amendments, and then signed entries.

use privo_core::charter::Amendment;
use privo_core::codec::Format;
use privo_core::log::SignedEntry;
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;
/// The longest line, in bytes.
pub(super) const MAX_LINE: usize = 2 * SignedEntry::LIMIT + (4 << 10);

/// The fields before `entry` repeat parts of it, for those who read an export without `privo`.
#[derive(PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Record {
    version: u32,
    host: String,
    number: u64,
    time: u64,
    event: String,
    id: Option<String>,
    /// The stored bytes, in hex.
    entry: String,
}

impl Record {
    pub(super) fn of(signed: &SignedEntry) -> Self {
        let entry = &signed.entry;
        Self {
            version: VERSION,
            host: entry.host.clone(),
            number: entry.number,
            time: entry.time,
            event: entry.event.name().into(),
            id: entry.event.request().map(|id| id.to_string()),
            entry: hex::encode(signed.encode()),
        }
    }

    /// The entry in one line of an export, or what is wrong with the line.
    pub(super) fn parse(line: &[u8]) -> std::result::Result<SignedEntry, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let no_record = |_| "it is not a line that `privo log export` prints";
        let Versioned { version } = serde_json::from_slice(line).map_err(no_record)?;
        if version != VERSION {
            return Err(format!("it has format version {version}, and this release reads version {VERSION}"));
        }
        let record: Self = serde_json::from_slice(line).map_err(no_record)?;
        let changed = |why: &dyn std::fmt::Display| format!("entry {} was changed: {why}", record.number);
        let bytes = hex::decode(&record.entry).map_err(|_| changed(&"it is not hex digits"))?;
        let signed = SignedEntry::decode(&bytes).map_err(|error| changed(&error))?;
        if Self::of(&signed) != record {
            return Err(changed(&"the line's other fields do not match it"));
        }
        Ok(signed)
    }
}

/// A host that was added later begins its chain under a charter that only these lines lead to.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AmendmentRecord {
    version: u32,
    /// The stored bytes, in hex.
    amendment: String,
}

impl AmendmentRecord {
    pub(super) fn of(amendment: &Amendment) -> Self {
        Self { version: VERSION, amendment: hex::encode(amendment.encode()) }
    }

    pub(super) fn parse(line: &[u8]) -> Option<Amendment> {
        let record = serde_json::from_slice::<Self>(line).ok().filter(|record| record.version == VERSION)?;
        Amendment::decode(&hex::decode(record.amendment).ok()?).ok()
    }
}
