//! Holding the log against the heads that voters remember.

use privo_core::codec::Format;
use privo_core::log::{Event, Extension, Head, SignedEntry, SignedHead};
use rusqlite::params;

use super::{Error, Writer};

/// How much of the log is read for one extension, during which no command is served.
const BATCH_BYTES: usize = 4 << 20;

impl Writer {
    pub(crate) fn head(&self) -> Option<Head> {
        self.head
    }

    pub(crate) fn holds(&self, head: Head) -> Result<bool, Error> {
        if self.head.is_none_or(|own| own.number < head.number) {
            return Ok(false);
        }
        Ok(self.heads_from(head.number, 1)?.first().is_some_and(|own| own.head() == head))
    }

    /// The next step for a voter that holds `from`. If the log lacks that, it is the bare head.
    pub(crate) fn extension(&self, from: Option<Head>) -> Result<Option<Extension>, Error> {
        let Some(own) = self.head else { return Ok(None) };
        let first = match from {
            Some(from) if self.holds(from)? => from.number + 1,
            _ => own.number,
        };
        let mut heads = self.heads_from(first, Extension::MAX_BETWEEN + 1)?;
        let Some(head) = heads.pop() else { return Ok(None) };
        let between = heads.iter().map(|head| head.body).collect();
        Ok(Some(Extension { from: from.map(|from| from.digest), between, head }))
    }

    /// Logs that `lost` is not in the log, unless that is logged already. Returns whether it did.
    pub(crate) fn note_gap(&mut self, lost: &SignedHead, now: u64) -> Result<bool, Error> {
        let gaps = "SELECT entry FROM entries INDEXED BY by_request
                    WHERE request IS NULL AND host = ?1 AND event = 'gap'";
        for bytes in
            self.log.0.prepare_cached(gaps)?.query_map([&self.host], |row| row.get::<_, Vec<u8>>(0))?
        {
            if matches!(SignedEntry::decode(&bytes?)?.entry.event, Event::Gap(known) if known.head() == lost.head())
            {
                return Ok(false);
            }
        }
        self.append(now, vec![Event::Gap(Box::new(lost.clone()))], None).map(|()| true)
    }

    fn heads_from(&self, first: u64, most: usize) -> Result<Vec<SignedHead>, Error> {
        let query = "SELECT entry FROM entries WHERE host = ?1 AND number >= ?2 ORDER BY number";
        let mut query = self.log.0.prepare_cached(query)?;
        let (mut heads, mut read) = (Vec::new(), 0);
        for bytes in query.query_map(params![self.host, first], |row| row.get::<_, Vec<u8>>(0))? {
            let bytes = bytes?;
            let head = SignedHead::of(&SignedEntry::decode(&bytes)?);
            read += bytes.len();
            heads.push(head);
            if heads.len() >= most || read >= BATCH_BYTES {
                break;
            }
        }
        Ok(heads)
    }
}
