//! Every host's verified entries, this host's too, in an SQLite database beside the command log.
//!
//! It is a file of its own so that no command ever waits for it, and all of it can be had again.
//!
//! A host's entries form a tree, since a restored or dishonest host signs two with one number, and
//! a host with a new key may begin anew. All branches are kept, so what a store holds does not
//! depend on the order of arrival. A *line* is a run of entries without a branching.

mod read;
mod take;
mod topic;

use std::path::Path;
use std::time::Duration;

use privo_core::PublicKey;
use privo_core::codec::DecodeError;
use privo_core::layout::SHARED_LOG;
use privo_core::log::{Prefix, Trust};
use privo_net::daemon::FileError;
use rusqlite::{Connection, OpenFlags};

pub use read::SharedLog;
pub(super) use take::Taken;
pub(super) use topic::{Anchor, Cursor, Line};

const VERSION: u32 = 1;
/// A line's `key` signed its first entry, and `parent` is the line that it branches from, if any.
/// `in_topic` is how far it has been read from the topic without a break, last at `offset`.
/// An entry's `chain` is the state of verification after it; `asked` is null except for a request,
/// and there says whether it was asked on the entry's host.
const SCHEMA: &str = "
    CREATE TABLE lines (
        id INTEGER PRIMARY KEY,
        host TEXT NOT NULL,
        key TEXT,
        parent INTEGER,
        first INTEGER NOT NULL,
        last INTEGER NOT NULL,
        in_topic INTEGER NOT NULL,
        offset INTEGER NOT NULL
    ) STRICT;
    CREATE INDEX by_host ON lines (host);
    CREATE TABLE entries (
        id INTEGER PRIMARY KEY,
        line INTEGER NOT NULL,
        host TEXT NOT NULL,
        number INTEGER NOT NULL,
        digest BLOB NOT NULL UNIQUE,
        time INTEGER NOT NULL,
        request BLOB,
        asked INTEGER,
        chain BLOB NOT NULL,
        entry BLOB NOT NULL,
        UNIQUE (line, number)
    ) STRICT;
    CREATE INDEX by_request ON entries (request, host, number, digest);
    CREATE INDEX by_time ON entries (time, host, number, digest) WHERE asked IS NOT NULL;
    CREATE TABLE findings (
        host TEXT NOT NULL,
        kind TEXT NOT NULL,
        number INTEGER NOT NULL,
        digest BLOB,
        why TEXT,
        PRIMARY KEY (host, kind)
    ) STRICT;
    CREATE TABLE progress (
        topic TEXT NOT NULL,
        next INTEGER NOT NULL,
        anchor_from INTEGER,
        anchor_offset INTEGER,
        anchor_digest BLOB,
        copied INTEGER NOT NULL,
        copied_digest BLOB
    ) STRICT;
    INSERT INTO progress VALUES ('', 0, NULL, NULL, NULL, 0, NULL);";

/// The store, for writing. Each of the daemon's threads has its own.
pub(super) struct Store {
    db: Connection,
    pub(super) trust: Trust,
    /// If any are given, no other key's entries are kept.
    pub(super) only_keys: Option<Vec<PublicKey>>,
    /// What administrators should hear of, for the caller to pass on.
    pub(super) news: Vec<News>,
}

pub(super) enum News {
    /// A finding.
    Grave(String),
    Plain(String),
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{SHARED_LOG}: {0}")]
    Database(#[from] rusqlite::Error),
    #[error("{SHARED_LOG} has format version {0}, and this release reads version {VERSION}")]
    Version(u32),
    #[error("{SHARED_LOG} was changed: {0}; stop privo-hostd and remove the file, and it is fetched again")]
    Changed(String),
    #[error("an entry of this host's own log does not verify; run `privo log verify` as root")]
    OwnLog,
    #[error("there is no {SHARED_LOG} yet; restart privo-hostd, which reads its settings when it starts")]
    Missing,
    #[error("no request with an id that starts with {0} is in any host's log; see `privo log --all-hosts`")]
    Unknown(Prefix),
    #[error(transparent)]
    Log(#[from] crate::log::Error),
    #[error(transparent)]
    Settings(#[from] crate::SettingsError),
    #[error(transparent)]
    Former(#[from] FileError),
}

impl Store {
    /// Creates the store if there is none.
    pub(super) fn open(path: &Path, trust: Trust) -> Result<Self, StoreError> {
        let db = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        // A power failure may take the last commits. They are then read again, with their offsets.
        db.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608",
        )?;
        let mut store = Self { db, trust, only_keys: None, news: Vec::new() };
        store.atomically(|store| match version(&store.db)? {
            0 => Ok(store.db.execute_batch(&format!("{SCHEMA} PRAGMA user_version = {VERSION}"))?),
            _ => Ok(()),
        })?;
        Ok(store)
    }

    pub(super) fn atomically<T>(
        &mut self,
        change: impl FnOnce(&mut Self) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.db.execute_batch("BEGIN IMMEDIATE")?;
        let news = self.news.len();
        let done = change(self).and_then(|done| Ok(self.db.execute_batch("COMMIT").map(|()| done)?));
        if done.is_err() {
            self.news.truncate(news);
            // After some errors SQLite has rolled back already.
            let _ = self.db.execute_batch("ROLLBACK");
        }
        done
    }
}

impl From<DecodeError> for StoreError {
    fn from(error: DecodeError) -> Self {
        Self::Changed(error.to_string())
    }
}

fn connect(path: &Path, access: OpenFlags) -> Result<Connection, StoreError> {
    let db = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    db.busy_timeout(Duration::from_secs(30))?;
    db.pragma_update(None, "trusted_schema", false)?;
    db.set_prepared_statement_cache_capacity(32);
    match version(&db)? {
        VERSION if !crate::log::has_schema(&db, SCHEMA)? => {
            Err(StoreError::Changed("its tables are not this release's".into()))
        }
        0 | VERSION => Ok(db),
        other => Err(StoreError::Version(other)),
    }
}

fn version(db: &Connection) -> rusqlite::Result<u32> {
    db.pragma_query_value(None, "user_version", |row| row.get(0))
}

/// For numbers that another host chose, which need not fit a column.
fn clamp(number: u64) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}
