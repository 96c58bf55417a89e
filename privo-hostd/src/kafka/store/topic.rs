//! What the store knows of the topic: how far it has been read, and which entries are in it.

use std::collections::{HashMap, HashSet};

use privo_core::Digest;
use privo_core::codec::Format;
use privo_core::local::sharing::Kind;
use privo_core::log::SignedEntry;
use rusqlite::params;

use super::take::place_of;
use super::{Store, StoreError};
use crate::kafka::record::{Heads, Tip};

pub(in crate::kafka) struct Cursor {
    pub(in crate::kafka) topic: String,
    pub(in crate::kafka) next: i64,
    pub(in crate::kafka) anchor: Option<Anchor>,
}

/// The last record that was read, and the offset of the fetch that brought it.
#[derive(Clone, Copy)]
pub(in crate::kafka) struct Anchor {
    pub(in crate::kafka) from: i64,
    pub(in crate::kafka) offset: i64,
    pub(in crate::kafka) digest: Digest,
}

pub(in crate::kafka) struct Line {
    pub(in crate::kafka) id: i64,
    pub(in crate::kafka) host: String,
    pub(in crate::kafka) in_topic: u64,
}

impl Store {
    pub(in crate::kafka) fn cursor(&self) -> Result<Cursor, StoreError> {
        let query = "SELECT topic, next, anchor_from, anchor_offset, anchor_digest FROM progress";
        Ok(self.db.prepare_cached(query)?.query_row([], |row| {
            let anchor = match row.get::<_, Option<[u8; 32]>>(4)? {
                Some(digest) => {
                    Some(Anchor { from: row.get(2)?, offset: row.get(3)?, digest: Digest(digest) })
                }
                None => None,
            };
            Ok(Cursor { topic: row.get(0)?, next: row.get(1)?, anchor })
        })?)
    }

    pub(in crate::kafka) fn set_cursor(
        &self,
        Cursor { topic, next, anchor }: &Cursor,
    ) -> Result<(), StoreError> {
        let (from, offset) = anchor.map(|anchor| (anchor.from, anchor.offset)).unzip();
        let change =
            "UPDATE progress SET topic = ?, next = ?, anchor_from = ?, anchor_offset = ?, anchor_digest = ?";
        let digest = anchor.map(|anchor| anchor.digest.0);
        self.db.prepare_cached(change)?.execute(params![topic, next, from, offset, digest])?;
        Ok(())
    }

    /// Forgets that anything is in the topic.
    pub(in crate::kafka) fn start_over(&mut self, cursor: &Cursor) -> Result<(), StoreError> {
        self.atomically(|store| {
            store.db.execute("UPDATE lines SET in_topic = first - 1, offset = -1", [])?;
            store.set_cursor(cursor)
        })
    }

    /// The lines that the topic lacks some of. A branch waits for what it branches from.
    pub(in crate::kafka) fn lines_to_send(&self) -> Result<Vec<Line>, StoreError> {
        let mut query = self.db.prepare_cached(
            "SELECT line.id, line.host, line.in_topic FROM lines line LEFT JOIN lines up ON up.id = line.parent
             WHERE line.in_topic < line.last AND coalesce(up.in_topic, 0) >= line.first - 1",
        )?;
        let lines = query
            .query_map([], |row| Ok(Line { id: row.get(0)?, host: row.get(1)?, in_topic: row.get(2)? }))?;
        Ok(lines.collect::<Result<_, _>>()?)
    }

    /// The next entries of a line, up to the one that passes `bytes`.
    pub(in crate::kafka) fn entries_after(
        &self,
        line: i64,
        number: u64,
        bytes: usize,
    ) -> Result<Vec<SignedEntry>, StoreError> {
        let mut query = self
            .db
            .prepare_cached("SELECT entry FROM entries WHERE line = ?1 AND number > ?2 ORDER BY number")?;
        let (mut rows, mut entries, mut read) = (query.query(params![line, number])?, Vec::new(), 0);
        while read < bytes
            && let Some(row) = rows.next()?
        {
            let entry: Vec<u8> = row.get(0)?;
            read += entry.len();
            entries.push(SignedEntry::decode(&entry)?);
        }
        Ok(entries)
    }

    /// The last entry of each line.
    pub(in crate::kafka) fn tips(&self) -> Result<Vec<Tip>, StoreError> {
        let mut query = self.db.prepare_cached(
            "SELECT lines.host, last, digest, in_topic = last
             FROM lines JOIN entries ON line = lines.id AND number = last ORDER BY lines.id",
        )?;
        let tips = query.query_map([], |row| {
            let digest = Digest(row.get(2)?).to_string();
            Ok(Tip { host: row.get(0)?, number: row.get(1)?, digest, published: row.get(3)? })
        })?;
        Ok(tips.collect::<Result<_, _>>()?)
    }

    /// Whether there is a gap that other hosts could fill. One after a flaw they cannot.
    pub(in crate::kafka) fn has_gap(&self) -> Result<bool, StoreError> {
        let query = "SELECT 1 FROM findings GROUP BY host HAVING sum(kind = 'gap') > sum(kind = 'flaw')";
        Ok(self.db.prepare_cached(query)?.exists([])?)
    }

    /// Counts what the sender of `heads` lacks as no longer in the topic. Returns whether the sender
    /// has read something there that this host, `us`, lacks.
    pub(in crate::kafka) fn compare(&mut self, heads: &Heads, us: &str) -> Result<bool, StoreError> {
        let (mut held, mut ahead, mut lacking) = (HashMap::new(), HashSet::new(), false);
        for tip in &heads.heads {
            let Some(digest) = Digest::from_hex(&tip.digest) else { continue };
            let Some(place) = place_of(&self.db, &tip.host, digest)? else {
                ahead.insert(&*tip.host);
                lacking |= tip.published;
                // Only a host's own word shows that its entry exists.
                if tip.published && tip.host == heads.host {
                    self.report(&tip.host, tip.number, Some(digest), Kind::Gap)?;
                }
                continue;
            };
            let mut up = self.db.prepare_cached("SELECT parent, first - 1 FROM lines WHERE id = ?1")?;
            let (mut line, mut number) = (Some(place.line), place.number);
            while let Some(id) = line.filter(|id| held.get(id).is_none_or(|&held| held < number)) {
                held.insert(id, number);
                (line, number) = up.query_row([id], |row| row.try_into())?;
            }
        }
        // A line that grew after the sender looked may be on its way there. That also makes a
        // replayed record do nothing.
        let mut settled =
            self.db.prepare_cached("SELECT id, host, first - 1 FROM lines WHERE offset < ?1")?;
        let settled = settled.query_map([heads.offset], |row| row.try_into())?;
        for (id, host, before) in settled.collect::<Result<Vec<(i64, String, u64)>, _>>()? {
            if host == us || !ahead.contains(&*host) {
                (self.db.prepare_cached("UPDATE lines SET in_topic = ?2 WHERE id = ?1 AND in_topic > ?2")?)
                    .execute(params![id, held.get(&id).unwrap_or(&before)])?;
            }
        }
        Ok(lacking)
    }
}
