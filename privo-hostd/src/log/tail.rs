//! Following the log as it grows. A place counts entries in the order of writing, from 1.

use privo_core::Digest;
use privo_core::codec::Format;
use privo_core::log::SignedEntry;
use rusqlite::OptionalExtension;

use super::{Error, Log, PAGE_BYTES};

impl Log {
    /// A page of the entries after `place`, each with its own.
    pub(crate) fn after(&self, place: u64) -> Result<Vec<(u64, SignedEntry)>, Error> {
        let mut query =
            self.0.prepare_cached("SELECT place, entry FROM entries WHERE place > ?1 ORDER BY place")?;
        let (mut rows, mut entries, mut read) = (query.query([place])?, Vec::new(), 0);
        while read < PAGE_BYTES
            && let Some(row) = rows.next()?
        {
            let bytes: Vec<u8> = row.get(1)?;
            read += bytes.len();
            entries.push((row.get(0)?, SignedEntry::decode(&bytes)?));
        }
        Ok(entries)
    }

    pub(crate) fn digest_at(&self, place: u64) -> Result<Option<Digest>, Error> {
        let mut query = self.0.prepare_cached("SELECT entry FROM entries WHERE place = ?1")?;
        let bytes: Option<Vec<u8>> = query.query_row([place], |row| row.get(0)).optional()?;
        Ok(bytes
            .map(|bytes| SignedEntry::decode(&bytes))
            .transpose()?
            .map(|signed| signed.entry.head().digest))
    }

    pub(crate) fn last_place(&self) -> Result<u64, Error> {
        let mut query = self.0.prepare_cached("SELECT coalesce(max(place), 0) FROM entries")?;
        Ok(query.query_row([], |row| row.get(0))?)
    }
}
