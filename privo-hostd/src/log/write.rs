//! Appending to this host's chain.

use std::path::Path;

use privo_core::charter::Lineage;
use privo_core::codec::Format;
use privo_core::log::{Course, Entry, Event, Head, SignedEntry};
use privo_core::{Digest, SecretKey};
use rusqlite::{OpenFlags, OptionalExtension, Transaction, TransactionBehavior, params};

use super::{Error, Log, SCHEMA, VERSION};

/// The log, for the one daemon that writes it. What a method wrote is on disk when it returns.
pub struct Writer {
    pub(super) log: Log,
    pub(super) host: String,
    pub(super) key: SecretKey,
    /// As this writer left it.
    pub(super) head: Option<Head>,
}

/// What the log holds about one request.
pub(crate) struct History {
    pub(crate) course: Course,
    /// The first is the request.
    pub(crate) entries: Vec<SignedEntry>,
}

impl Writer {
    /// Creates the log if there is none, and brings it up to `lineage` and the amendments it holds.
    pub fn open(path: &Path, lineage: &Lineage, host: &str, key: SecretKey, now: u64) -> Result<Self, Error> {
        let log = Log::connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        let version = log.version()?;
        if version != 0 && version != VERSION {
            return Err(Error::Version(version));
        }
        // In WAL mode, anything less than FULL may lose a commit when the power fails.
        log.0.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 8388608",
        )?;
        // A daemon that was killed may have left a commit that is visible and not yet on disk.
        log.0.execute_batch("PRAGMA wal_checkpoint(PASSIVE)")?;
        if version == 0 {
            log.0.execute_batch(&format!("BEGIN; {SCHEMA} PRAGMA user_version = {VERSION}; COMMIT"))?;
        }
        log.check_schema()?;
        let mut writer = Self { log, host: host.into(), key, head: None };
        writer.head = writer.last("WHERE host = ?1")?.map(|last| last.head());
        writer.adopt(&mut lineage.clone(), now)?;
        Ok(writer)
    }

    /// Appends all of `events` or none, and refuses one that cannot follow what the log holds.
    ///
    /// `unsettled` marks or unmarks a request as one that the voters may still be working on.
    pub fn append(
        &mut self,
        now: u64,
        events: Vec<Event>,
        unsettled: Option<(Digest, bool)>,
    ) -> Result<(), Error> {
        let transaction = Transaction::new_unchecked(&self.log.0, TransactionBehavior::Immediate)?;
        let mut head = self.last("WHERE host = ?1")?.map(|last| last.head());
        for event in events {
            let signed = Entry::after(head, &self.host, now, event).sign(&self.key);
            let (entry, id) = (&signed.entry, signed.entry.event.request());
            if let Some(id) = id {
                Course::follow(self.history(id)?.map(|history| history.course), entry)?;
            }
            let (event, id, bytes) = (entry.event.name(), id.map(|id| id.0), signed.encode());
            // What could not be read back must not be written.
            SignedEntry::decode(&bytes)?;
            let inserted = transaction
                .prepare_cached("INSERT INTO entries VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6)")?
                .execute(params![entry.host, entry.number, event, id, entry.owner(), bytes])?;
            // A trigger can drop the row without an error.
            if inserted != 1 {
                return Err(Error::Schema);
            }
            head = Some(entry.head());
        }
        if let Some((id, unsettled)) = unsettled {
            let change = match unsettled {
                true => "INSERT OR IGNORE INTO unsettled VALUES (?1)",
                false => "DELETE FROM unsettled WHERE request = ?1",
            };
            transaction.prepare_cached(change)?.execute([id.0])?;
        }
        transaction.commit()?;
        self.head = head;
        Ok(())
    }

    pub(crate) fn history(&self, id: Digest) -> Result<Option<History>, Error> {
        let entries = self.log.entries_of(&self.host, id)?;
        let course =
            entries.iter().try_fold(None, |course, next| Course::follow(course, &next.entry).map(Some));
        Ok(course?.map(|course| History { course, entries }))
    }

    pub(crate) fn unsettled(&self) -> Result<Vec<Digest>, Error> {
        let mut query = self.log.0.prepare("SELECT request FROM unsettled")?;
        Ok(query.query_map([], |row| row.get(0).map(Digest))?.collect::<Result<_, _>>()?)
    }

    pub(super) fn last(&self, among: &str) -> Result<Option<Entry>, Error> {
        let query = format!("SELECT entry FROM entries {among} ORDER BY number DESC LIMIT 1");
        let bytes: Option<Vec<u8>> =
            self.log.0.prepare_cached(&query)?.query_row([&self.host], |row| row.get(0)).optional()?;
        Ok(bytes.map(|bytes| SignedEntry::decode(&bytes)).transpose()?.map(|signed| signed.entry))
    }
}

/// Empties the write-ahead log, so that a copy of a stopped daemon's one file is the whole log.
impl Drop for Writer {
    fn drop(&mut self) {
        // A reader can prevent it. SQLite then keeps both files, and loses nothing.
        let _ = self.log.0.execute_batch("PRAGMA busy_timeout = 500; PRAGMA wal_checkpoint(TRUNCATE)");
    }
}
