//! The voter's [`Store`] in SQLite.
//!
//! Erasing has to reach the files, since an open election's journal shows its owner's vote and old
//! shares must not outlive the audit window. Three things see to that:
//!
//! - `secure_delete` overwrites freed pages with zeros.
//! - Every secret stands behind a page's worth of padding, so it lies wholly in overflow pages.
//!   SQLite moves the rows on a tree's own pages about, and leaves copies that nothing overwrites.
//! - [`Database::scrub`] empties the write-ahead log, which holds earlier versions of pages.

mod counter;

use std::cell::Cell;
use std::io;
use std::path::Path;
use std::rc::Rc;

use privo_core::Digest;
use privo_core::protocol::{Shelf, Store, StoreError};
use rusqlite::{Connection, ErrorCode, Params, Row, ffi, params};
use sha2::{Digest as _, Sha256};
use zeroize::Zeroizing;

use self::counter::Counter;

/// "PVvd", in the file's header.
const APPLICATION: i32 = 0x5056_7664;
const VERSION: i32 = 1;
const PAGE: i32 = 1024;

const SCHEMA: &str = "
    CREATE TABLE journal (
        number INTEGER PRIMARY KEY,
        election BLOB NOT NULL,
        checksum INTEGER NOT NULL,
        padding BLOB NOT NULL,
        entry BLOB NOT NULL
    ) STRICT;
    CREATE INDEX journal_by_election ON journal (election);
    CREATE TABLE shelves (
        number INTEGER PRIMARY KEY,
        shelf INTEGER NOT NULL,
        id BLOB NOT NULL,
        until INTEGER,
        checksum INTEGER NOT NULL,
        padding BLOB NOT NULL,
        value BLOB NOT NULL,
        UNIQUE (shelf, id)
    ) STRICT;
    CREATE INDEX shelves_by_end ON shelves (until) WHERE until IS NOT NULL;
    CREATE TABLE file (born INTEGER) STRICT;
    INSERT INTO file VALUES (NULL);
";

/// For the [`Counter`]. A database of version 1 may lack it, and is whole without it.
const COMMITS: &str = "
    CREATE TABLE IF NOT EXISTS commits (count INTEGER NOT NULL) STRICT;
    INSERT INTO commits SELECT 0 WHERE NOT EXISTS (SELECT * FROM commits);
";

/// Clones share one connection.
#[derive(Clone)]
pub(crate) struct Database(Rc<Shared>);

struct Shared {
    connection: Connection,
    counter: Counter,
    /// Whether the open transaction has changed a row. If not, its commit costs no sync.
    has_changed: Cell<bool>,
    needs_scrub: Cell<bool>,
}

impl Database {
    pub(crate) fn open(path: &Path) -> Result<Self, StoreError> {
        // SQLite would take a name that starts with `file:` for a URI.
        let connection = Connection::open(Path::new(".").join(path)).map_err(failed)?;
        let number =
            |name| connection.pragma_query_value(None, name, |row| row.get::<_, i32>(0)).map_err(failed);
        let is_new = match (number("application_id")?, number("user_version")?) {
            (APPLICATION, VERSION) => false,
            (0, 0)
                if connection
                    .query_one("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get(0))
                    .map_err(failed)? =>
            {
                true
            }
            (APPLICATION, version) => {
                return Err(StoreError::Unusable(format!(
                    "it has format version {version}, and this release reads version {VERSION}"
                )));
            }
            _ => return Err(StoreError::Unusable("it is not a voter's database".into())),
        };
        let settings = format!(
            "PRAGMA page_size = {PAGE}; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY; PRAGMA busy_timeout = 0;"
        );
        connection.execute_batch(&settings).map_err(failed)?;
        let soundness: String =
            connection.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0)).map_err(failed)?;
        if soundness != "ok" {
            return Err(StoreError::Unusable("it is damaged".into()));
        }
        let counter = Counter::beside(path).map_err(counter_failed)?;
        if is_new {
            // The other voters tell one that has lost all.
            counter.reset(0).map_err(counter_failed)?;
            let create = format!(
                "BEGIN; {SCHEMA} PRAGMA application_id = {APPLICATION}; PRAGMA user_version = {VERSION}; COMMIT;"
            );
            connection.execute_batch(&create).map_err(failed)?;
        }
        connection.execute_batch(COMMITS).map_err(failed)?;
        let (has_changed, needs_scrub) = (Cell::new(false), Cell::new(true));
        Ok(Self(Rc::new(Shared { connection, counter, has_changed, needs_scrub })))
    }

    /// Whether it has lost commits. Ask before making another.
    pub(crate) fn is_behind(&self) -> Result<bool, StoreError> {
        Ok(self.0.counter.read().map_err(counter_failed)? > Some(self.commits()?))
    }

    /// For a restore: what it has lost no longer counts against it.
    pub(crate) fn accept_loss(&self) -> Result<(), StoreError> {
        self.0.counter.reset(self.commits()?).map_err(counter_failed)
    }

    /// When the file was made, in nanoseconds since 1970, as last noted.
    pub(crate) fn birth(&self) -> Result<Option<i64>, StoreError> {
        Ok(self.query("SELECT born FROM file", [], |row| row.get(0))?.pop().flatten())
    }

    pub(crate) fn note_birth(&mut self, born: Option<i64>) -> Result<(), StoreError> {
        self.write("UPDATE file SET born = ?1 WHERE born IS NOT ?1", [born]).and_then(|_| self.commit())
    }

    pub(crate) fn needs_scrub(&self) -> bool {
        self.0.needs_scrub.get()
    }

    /// Only between transactions. If another program is reading, a scrub is still needed after it.
    pub(crate) fn scrub(&self) -> Result<(), StoreError> {
        let busy = self.query("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0))?;
        self.0.needs_scrub.set(busy != [false]);
        Ok(())
    }

    fn commits(&self) -> Result<i64, StoreError> {
        Ok(self.query("SELECT count FROM commits", [], |row| row.get(0))?.pop().unwrap_or(0))
    }

    /// Returns the number of rows changed.
    fn write(&self, sql: &str, parameters: impl Params) -> Result<usize, StoreError> {
        let connection = &self.0.connection;
        if connection.is_autocommit() {
            connection.execute_batch("BEGIN IMMEDIATE").map_err(failed)?;
        }
        let changed = connection.prepare_cached(sql).and_then(|mut statement| statement.execute(parameters));
        changed.inspect(|&rows| self.0.has_changed.set(self.0.has_changed.get() || rows > 0)).map_err(failed)
    }

    fn delete(&self, sql: &str, parameters: impl Params) -> Result<(), StoreError> {
        if self.write(sql, parameters)? > 0 {
            self.0.needs_scrub.set(true);
        }
        Ok(())
    }

    fn query<T>(
        &self,
        sql: &str,
        parameters: impl Params,
        read: fn(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>, StoreError> {
        let mut statement = self.0.connection.prepare_cached(sql).map_err(failed)?;
        statement.query_map(parameters, read).and_then(Iterator::collect).map_err(failed)
    }
}

impl Store for Database {
    fn append(&mut self, election: &Digest, entry: &[u8]) -> Result<(), StoreError> {
        let sql = "INSERT INTO journal (election, checksum, padding, entry) VALUES (?, ?, zeroblob(?), ?)";
        self.write(sql, params![election.0, checksum(election, entry), PAGE, entry]).map(drop)
    }

    fn journal(&self, election: &Digest) -> Result<Vec<Zeroizing<Vec<u8>>>, StoreError> {
        self.query(
            "SELECT election, checksum, entry FROM journal WHERE election = ? ORDER BY number",
            [election.0],
            checked,
        )
    }

    fn journals(&self) -> Result<Vec<Digest>, StoreError> {
        self.query("SELECT election FROM journal GROUP BY election ORDER BY min(number)", [], digest)
    }

    fn erase_journal(&mut self, election: &Digest) -> Result<(), StoreError> {
        self.delete("DELETE FROM journal WHERE election = ?", [election.0])
    }

    fn put(&mut self, shelf: Shelf, id: &Digest, value: &[u8], until: Option<u64>) -> Result<(), StoreError> {
        let padding = if shelf.is_secret() { PAGE } else { 0 };
        // It may replace an earlier secret.
        self.0.needs_scrub.set(self.needs_scrub() || shelf == Shelf::CoinKeys);
        let sql = "INSERT INTO shelves (shelf, id, until, checksum, padding, value) VALUES (?, ?, ?, ?, zeroblob(?), ?)
                   ON CONFLICT DO UPDATE SET until = excluded.until, checksum = excluded.checksum, value = excluded.value";
        self.write(sql, params![shelf as u8, id.0, until.map(seconds), checksum(id, value), padding, value])
            .map(drop)
    }

    fn get(&self, shelf: Shelf, id: &Digest) -> Result<Option<Zeroizing<Vec<u8>>>, StoreError> {
        Ok(self
            .query(
                "SELECT id, checksum, value FROM shelves WHERE shelf = ? AND id = ?",
                params![shelf as u8, id.0],
                checked,
            )?
            .pop())
    }

    fn ids(&self, shelf: Shelf, first: &Digest, last: &Digest) -> Result<Vec<Digest>, StoreError> {
        let sql = "SELECT id FROM shelves WHERE shelf = ? AND id BETWEEN ? AND ? ORDER BY number";
        self.query(sql, params![shelf as u8, first.0, last.0], digest)
    }

    fn hasten(&mut self, shelf: Shelf, id: &Digest, until: u64) -> Result<(), StoreError> {
        let sql = "UPDATE shelves SET until = min(until, ?) WHERE shelf = ? AND id = ?";
        self.write(sql, params![seconds(until), shelf as u8, id.0]).map(drop)
    }

    fn erase(&mut self, shelf: Shelf, id: &Digest) -> Result<(), StoreError> {
        self.delete("DELETE FROM shelves WHERE shelf = ? AND id = ?", params![shelf as u8, id.0])
    }

    fn erase_expired(&mut self, now: u64) -> Result<Option<u64>, StoreError> {
        self.delete("DELETE FROM shelves WHERE until <= ?", [seconds(now)])?;
        let next = self.query("SELECT min(until) FROM shelves WHERE until IS NOT NULL", [], |row| {
            row.get::<_, Option<i64>>(0)
        })?;
        Ok(next.into_iter().flatten().next().map(i64::unsigned_abs))
    }

    fn commit(&mut self) -> Result<(), StoreError> {
        let connection = &self.0.connection;
        if connection.is_autocommit() {
            return Ok(());
        }
        if !self.0.has_changed.get() {
            return connection.execute_batch("COMMIT").map_err(failed);
        }
        self.write("UPDATE commits SET count = count + 1", [])?;
        let count = self.commits()?;
        connection.execute_batch("COMMIT").map_err(failed)?;
        self.0.has_changed.set(false);
        self.0.counter.write(count).map_err(counter_failed)
    }
}

/// SQLite does not notice a changed byte within a value, and a voter that acted on one could
/// contradict itself.
fn checksum(id: &Digest, value: &[u8]) -> i64 {
    let hash = Sha256::new().chain_update(id.0).chain_update(value).finalize();
    i64::from_le_bytes(std::array::from_fn(|at| hash[at]))
}

/// Reads an id, a checksum and a value.
fn checked(row: &Row) -> rusqlite::Result<Zeroizing<Vec<u8>>> {
    let value = Zeroizing::new(row.get::<_, Vec<u8>>(2)?);
    if row.get::<_, i64>(1)? != checksum(&digest(row)?, &value) {
        return Err(rusqlite::Error::SqliteFailure(
            ffi::Error::new(ffi::SQLITE_CORRUPT),
            Some("a record in it is damaged".into()),
        ));
    }
    Ok(value)
}

fn digest(row: &Row) -> rusqlite::Result<Digest> {
    row.get(0).map(Digest)
}

fn seconds(time: u64) -> i64 {
    time.try_into().unwrap_or(i64::MAX)
}

fn counter_failed(error: io::Error) -> StoreError {
    StoreError::Failed(format!("its count of commits: {error}"))
}

/// SQLite's messages name statements and columns, never bound values.
fn failed(error: rusqlite::Error) -> StoreError {
    match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) | None => {
            StoreError::Unusable(error.to_string())
        }
        Some(_) => StoreError::Failed(error.to_string()),
    }
}

#[cfg(test)]
mod tests;
