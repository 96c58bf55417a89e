//! The command log on disk: an SQLite database of signed entries.
//!
//! Only an entry's bytes count. The other columns serve to find entries, and verification holds
//! them against the bytes.

mod charters;
mod heads;
mod schema;
mod tail;
mod verify;
mod write;

use std::path::Path;
use std::time::Duration;

use privo_core::Digest;
use privo_core::charter::{Amendment, Lineage};
use privo_core::codec::{DecodeError, Format};
use privo_core::local::host::Page;
use privo_core::log::{Filter, Misstep, Prefix, SignedEntry, Summary};
use rusqlite::{Connection, OpenFlags, OptionalExtension, params};

pub(crate) use schema::has_schema;
pub use verify::{Broken, Recovery, Report, Verifier};
pub(crate) use write::History;
pub use write::Writer;

const VERSION: u32 = 1;
/// Its text is part of the format: a file is held against it.
const SCHEMA: &str = "
    CREATE TABLE entries (
        place INTEGER PRIMARY KEY,
        host TEXT NOT NULL,
        number INTEGER NOT NULL,
        event TEXT NOT NULL,
        request BLOB,
        owner TEXT,
        entry BLOB NOT NULL,
        UNIQUE (host, number)
    ) STRICT;
    CREATE INDEX by_request ON entries (request, host, number);
    CREATE INDEX by_owner ON entries (owner, place) WHERE owner IS NOT NULL;
    CREATE TABLE amendments (parent BLOB PRIMARY KEY, amendment BLOB NOT NULL) STRICT;
    CREATE TABLE unsettled (request BLOB PRIMARY KEY) STRICT, WITHOUT ROWID;";

const FIND: &str = "
    SELECT request, min(host) FROM entries INDEXED BY by_request
    WHERE request BETWEEN ?3 AND ?4 AND (?1 IS NULL OR host = ?1 AND owner = ?2)
    GROUP BY request LIMIT 2";
const ENTRIES_OF: &str = "
    SELECT entry FROM entries INDEXED BY by_request WHERE request = ?1 AND host = ?2 ORDER BY number";

/// A page ends after this many requests, or once this many bytes have been read for it.
const PAGE_REQUESTS: usize = 500;
const PAGE_BYTES: usize = 256 << 10;

/// The log, for reading. Any number of processes may read while the daemon writes.
pub struct Log(Connection);

/// Whose requests a reader gets to see.
#[derive(Clone, Copy)]
pub enum Sight<'a> {
    All,
    /// Those that this account asked on this host.
    Own {
        host: &'a str,
        user: &'a str,
    },
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Database(#[from] rusqlite::Error),
    #[error("the log has format version {0}, and this release reads version {VERSION}")]
    Version(u32),
    #[error(
        "the log's tables were changed, which can hide entries; keep the file as evidence, and put a backup in \
         its place or move it away"
    )]
    Schema,
    #[error("{0}; run `privo log verify` as root")]
    Damaged(#[from] DecodeError),
    #[error(transparent)]
    Misstep(#[from] Misstep),
    #[error("no request with an id that starts with {0} is in the log; see `privo log`")]
    Unknown(Prefix),
    #[error("more than one request has an id that starts with {0}; give more digits")]
    Ambiguous(Prefix),
}

impl Error {
    pub(crate) fn is_damage(&self) -> bool {
        use rusqlite::ErrorCode::{DatabaseCorrupt, NotADatabase};
        match self {
            Self::Database(error) => {
                matches!(error.sqlite_error_code(), Some(DatabaseCorrupt | NotADatabase))
            }
            other => matches!(other, Self::Damaged(_)),
        }
    }
}

impl Log {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let log = Self::connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        match log.version()? {
            VERSION => log.check_schema().map(|()| log),
            other => Err(Error::Version(other)),
        }
    }

    /// The requests after the place `after` that `filter` picks, as far as one page reaches.
    pub fn page(&self, sight: Sight, filter: &Filter, after: u64) -> Result<Page, Error> {
        let (host, user) = sight.host_and_user();
        let mut query = self.0.prepare_cached(match sight {
            Sight::All => {
                "SELECT place, host, request, length(entry) FROM entries
                 WHERE ?1 IS NULL AND ?2 IS NULL AND event = 'request' AND place > ?3 ORDER BY place"
            }
            Sight::Own { .. } => {
                "SELECT place, host, request, length(entry) FROM entries INDEXED BY by_owner
                 WHERE host = ?1 AND owner = ?2 AND place > ?3 ORDER BY place"
            }
        })?;
        let mut rows = query.query(params![host, user, after])?;
        let (mut summaries, mut requests, mut bytes) = (Vec::new(), 0, 0);
        while let Some(row) = rows.next()? {
            let entries = self.entries_of(&row.get::<_, String>(1)?, Digest(row.get(2)?))?;
            let summary = Summary::of(&entries).ok_or(DecodeError::Malformed { name: "log" })?;
            summaries.extend(Some(summary).filter(|summary| filter.picks(summary)));
            (requests, bytes) = (requests + 1, bytes + row.get::<_, usize>(3)?);
            if requests >= PAGE_REQUESTS || bytes >= PAGE_BYTES {
                return Ok(Page { summaries, next: Some(row.get(0)?) });
            }
        }
        Ok(Page { summaries, next: None })
    }

    /// The entries of the one request in sight whose id starts with `prefix`. Requests that are out
    /// of sight make no difference to the answer.
    pub fn find(&self, sight: Sight, prefix: &Prefix) -> Result<Vec<SignedEntry>, Error> {
        let ((host, user), (lowest, highest)) = (sight.host_and_user(), prefix.bounds());
        let mut query = self.0.prepare_cached(FIND)?;
        let found = query.query_map(params![host, user, lowest.0, highest.0], |row| row.try_into())?;
        match &found.collect::<Result<Vec<([u8; 32], String)>, _>>()?[..] {
            [] => Err(Error::Unknown(prefix.clone())),
            [(id, host)] => self.entries_of(host, Digest(*id)),
            _ => Err(Error::Ambiguous(prefix.clone())),
        }
    }

    /// Hands over every entry, one chain after another, as they all stood at one moment.
    pub fn each<E: From<Error>>(&self, mut visit: impl FnMut(SignedEntry) -> Result<(), E>) -> Result<(), E> {
        let mut query =
            self.0.prepare("SELECT entry FROM entries ORDER BY host, number").map_err(Error::from)?;
        for bytes in query.query_map([], |row| row.get::<_, Vec<u8>>(0)).map_err(Error::from)? {
            visit(SignedEntry::decode(&bytes.map_err(Error::from)?).map_err(Error::from)?)?;
        }
        Ok(())
    }

    /// Adds to `lineage` the amendments that the daemon has adopted, checking each.
    pub fn follow(&self, lineage: &mut Lineage) -> Result<(), Error> {
        let mut query = self.0.prepare_cached("SELECT amendment FROM amendments WHERE parent = ?1")?;
        while let Some(bytes) =
            query.query_row([lineage.current().fingerprint().0], |row| row.get::<_, Vec<u8>>(0)).optional()?
        {
            let added = lineage.extend(Amendment::decode(&bytes)?);
            added.map_err(|_| DecodeError::Malformed { name: Amendment::NAME })?;
        }
        Ok(())
    }

    /// Every amendment that the daemon has known, each after its parent. They are not checked.
    pub fn amendments(&self) -> Result<Vec<Amendment>, Error> {
        let mut query = self.0.prepare("SELECT amendment FROM amendments")?;
        let rows = query.query_map([], |row| row.get::<_, Vec<u8>>(0))?;
        let mut all = rows.map(|bytes| Ok(Amendment::decode(&bytes?)?)).collect::<Result<Vec<_>, Error>>()?;
        all.sort_by_key(|amendment| amendment.charter.number);
        Ok(all)
    }

    fn entries_of(&self, host: &str, id: Digest) -> Result<Vec<SignedEntry>, Error> {
        let mut query = self.0.prepare_cached(ENTRIES_OF)?;
        let rows = query.query_map(params![id.0, host], |row| row.get::<_, Vec<u8>>(0))?;
        rows.map(|bytes| Ok(SignedEntry::decode(&bytes?)?)).collect()
    }

    fn connect(path: &Path, access: OpenFlags) -> Result<Self, Error> {
        let connection = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        connection.busy_timeout(Duration::from_secs(5))?;
        connection.pragma_update(None, "trusted_schema", false)?;
        Ok(Self(connection))
    }

    fn check_schema(&self) -> Result<(), Error> {
        if has_schema(&self.0, SCHEMA)? { Ok(()) } else { Err(Error::Schema) }
    }

    fn version(&self) -> Result<u32, Error> {
        Ok(self.0.pragma_query_value(None, "user_version", |row| row.get(0))?)
    }
}

impl Sight<'_> {
    fn host_and_user(&self) -> (Option<&str>, Option<&str>) {
        match *self {
            Self::All => (None, None),
            Self::Own { host, user } => (Some(host), Some(user)),
        }
    }
}

#[cfg(test)]
mod tests;
