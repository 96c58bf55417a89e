//! Checking an entry and keeping it. Nothing is written for one that its host did not sign.

use privo_core::codec::Format;
use privo_core::local::sharing::{Finding, Kind};
use privo_core::log::{Chain, Course, Entry, Event, SignedEntry, Trust};
use privo_core::{Digest, PublicKey, text};
use rusqlite::{Connection, OptionalExtension, params};

use super::{News, Store, StoreError, clamp};
use crate::log::Log;

/// Of one key of a host, so that the thief of a former key cannot use up those of the present one.
/// Each restore from a backup adds one.
const MAX_LINES: u32 = 256;

/// The entries about a request on the way to an entry, given that entry's line and number.
const ABOUT: &str = "
    WITH RECURSIVE path (line, last) AS (
        VALUES (?1, ?2)
        UNION ALL SELECT parent, first - 1 FROM lines JOIN path ON id = line WHERE parent < id
    )
    SELECT entry FROM entries INDEXED BY by_request JOIN path USING (line)
    WHERE request = ?3 AND host = ?4 AND number <= last ORDER BY number";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::kafka) enum Taken {
    Kept,
    Repeated,
    /// No key that this host knows for the entry's host signed it.
    Forged,
    /// It is its host's, but cannot be kept; that is a finding.
    Reported,
}

/// Where a kept entry is.
pub(super) struct Place {
    pub(super) line: i64,
    pub(super) number: u64,
    pub(super) chain: Vec<u8>,
}

impl Store {
    /// `offset` is where in the topic it was read, if it was.
    pub(in crate::kafka) fn take(
        &mut self,
        signed: &SignedEntry,
        offset: Option<i64>,
    ) -> Result<Taken, StoreError> {
        let (entry, digest) = (&signed.entry, signed.entry.head().digest);
        let Some(key) =
            self.trust.keys_of(&entry.host).into_iter().find(|key| key.verify(&digest, &signed.signature))
        else {
            return Ok(Taken::Forged);
        };
        let taken = match place_of(&self.db, &entry.host, digest)? {
            Some(_) => Taken::Repeated,
            None => self.keep(signed, digest, key)?,
        };
        if let (Some(offset), Some(place)) = (offset, place_of(&self.db, &entry.host, digest)?) {
            self.db
                .prepare_cached(
                    "UPDATE lines SET in_topic = ?2, offset = ?3 WHERE id = ?1 AND in_topic = ?2 - 1",
                )?
                .execute(params![place.line, place.number, offset])?;
        }
        Ok(taken)
    }

    /// Copies the next of this host's own entries from its log. Returns whether there were any.
    pub(in crate::kafka) fn copy(&mut self, log: &Log) -> Result<bool, StoreError> {
        let entries = log.after(copied(&self.db, log)?)?;
        for (place, signed) in &entries {
            self.atomically(|store| {
                if !matches!(store.take(signed, None)?, Taken::Kept | Taken::Repeated) {
                    return Err(StoreError::OwnLog);
                }
                (store.db.prepare_cached("UPDATE progress SET copied = ?1, copied_digest = ?2")?)
                    .execute(params![place, signed.entry.head().digest.0])?;
                Ok(())
            })?;
        }
        Ok(!entries.is_empty())
    }

    fn keep(&mut self, signed: &SignedEntry, digest: Digest, key: PublicKey) -> Result<Taken, StoreError> {
        let entry = &signed.entry;
        let parent = match entry.previous.map(|previous| place_of(&self.db, &entry.host, previous)) {
            None => None,
            Some(found) => match found? {
                None => return self.report(&entry.host, entry.number, Some(digest), Kind::Gap),
                parent => parent,
            },
        };
        let flaw =
            |store: &mut Self, why| store.report(&entry.host, entry.number, Some(digest), Kind::Flaw(why));
        if self.only_keys.as_ref().is_some_and(|keys| !keys.contains(&key)) {
            return flaw(
                self,
                "its key is no longer in the charter, and the disk is too full to keep it".into(),
            );
        }
        let chain = match extend(&self.db, parent.as_ref(), signed, &mut self.trust)? {
            Ok(chain) => chain,
            Err(why) => return flaw(self, why),
        };
        let Some(line) = self.line_for(entry, parent.as_ref(), key)? else {
            return flaw(
                self,
                format!("its log has forked {MAX_LINES} times, and no further branch is kept"),
            );
        };
        self.db.prepare_cached("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?.execute(
            params![
                line,
                entry.host,
                entry.number,
                digest.0,
                clamp(entry.time),
                entry.event.request().map(|id| id.0),
                asked(entry),
                chain.encode(),
                signed.encode(),
            ],
        )?;
        let mut mend = self.db.prepare_cached("DELETE FROM findings WHERE host = ?1 AND digest = ?2")?;
        if mend.execute(params![entry.host, digest.0])? > 0 {
            let mended = format!("the log of {} has arrived up to entry {}", entry.host, entry.number);
            self.news.push(News::Plain(mended));
        }
        Ok(Taken::Kept)
    }

    /// Lengthens the line of `parent`, or begins another. `None` if `key` has begun too many.
    fn line_for(
        &mut self,
        entry: &Entry,
        parent: Option<&Place>,
        key: PublicKey,
    ) -> Result<Option<i64>, StoreError> {
        let (key, parent) = (key.to_string(), parent.map(|parent| parent.line));
        let lengthen = "UPDATE lines SET last = ?2 WHERE id = ?1 AND last = ?2 - 1";
        if self.db.prepare_cached(lengthen)?.execute(params![parent, entry.number])? == 1 {
            return Ok(parent);
        }
        let (lines, roots): (u32, u32) = self.db.query_row(
            "SELECT count(*), count(*) FILTER (WHERE parent IS NULL) FROM lines WHERE host = ?1 AND key = ?2",
            params![entry.host, key],
            |row| row.try_into(),
        )?;
        if lines >= MAX_LINES {
            return Ok(None);
        }
        if parent.is_some() || roots > 0 {
            self.report(&entry.host, entry.number, None, Kind::Fork)?;
        }
        self.db.execute(
            "INSERT INTO lines VALUES (NULL, ?1, ?2, ?3, ?4, ?4, ?4 - 1, -1)",
            params![entry.host, key, parent, entry.number],
        )?;
        Ok(Some(self.db.last_insert_rowid()))
    }

    /// Keeps a host's last finding of each kind. It ends when the entry with `digest` is kept.
    pub(super) fn report(
        &mut self,
        host: &str,
        number: u64,
        digest: Option<Digest>,
        kind: Kind,
    ) -> Result<Taken, StoreError> {
        let known: Option<i64> =
            (self.db.prepare_cached("SELECT number FROM findings WHERE host = ?1 AND kind = ?2")?)
                .query_row([host, kind.name()], |row| row.get(0))
                .optional()?;
        if known.is_none_or(|known| known < clamp(number)) {
            let why = if let Kind::Flaw(why) = &kind { Some(why) } else { None };
            (self.db.prepare_cached("INSERT OR REPLACE INTO findings VALUES (?, ?, ?, ?, ?)")?)
                .execute(params![host, kind.name(), clamp(number), digest.map(|digest| digest.0), why])?;
        }
        // A gap grows with each entry after it, and forks are few.
        if known.is_none() || kind == Kind::Fork {
            self.news.push(News::Grave(Finding { host: host.into(), number, kind }.to_string()));
        }
        Ok(Taken::Reported)
    }
}

/// The state of verification after `signed`, or what is wrong with it.
pub(super) fn extend(
    db: &Connection,
    parent: Option<&Place>,
    signed: &SignedEntry,
    trust: &mut Trust,
) -> Result<Result<Chain, String>, StoreError> {
    let mut chain = parent.map(|parent| Chain::decode(&parent.chain)).transpose()?.unwrap_or_default();
    let mut course = None;
    if let (Some(parent), Some(id)) = (parent, signed.entry.event.request()) {
        let mut query = db.prepare_cached(ABOUT)?;
        let about = params![parent.line, parent.number, id.0, signed.entry.host];
        for bytes in query.query_map(about, |row| row.get::<_, Vec<u8>>(0))? {
            let next = Course::follow(course, &SignedEntry::decode(&bytes?)?.entry);
            course = Some(next.map_err(|misstep| StoreError::Changed(misstep.to_string()))?);
        }
    }
    let extended = chain.extend(signed, course, trust);
    Ok(extended.map(|_| chain).map_err(|flaw| text::line(flaw.to_string().as_bytes())))
}

pub(super) fn place_of(db: &Connection, host: &str, digest: Digest) -> rusqlite::Result<Option<Place>> {
    db.prepare_cached("SELECT line, number, chain FROM entries WHERE digest = ?1 AND +host = ?2")?
        .query_row(params![digest.0, host], |row| {
            Ok(Place { line: row.get(0)?, number: row.get(1)?, chain: row.get(2)? })
        })
        .optional()
}

/// The place in `log` up to which it has been copied: 0 if it has been replaced since.
pub(super) fn copied(db: &Connection, log: &Log) -> Result<u64, StoreError> {
    let (place, digest): (u64, Option<[u8; 32]>) = db
        .prepare_cached("SELECT copied, copied_digest FROM progress")?
        .query_row([], |row| row.try_into())?;
    Ok(if log.digest_at(place)? == digest.map(Digest) { place } else { 0 })
}

pub(super) fn asked(entry: &Entry) -> Option<bool> {
    matches!(entry.event, Event::Request(_)).then(|| entry.owner().is_some())
}
