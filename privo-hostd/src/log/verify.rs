//! Verifying a log, or an export of one, in constant memory.

use std::collections::BTreeMap;
use std::fmt::Display;

use privo_core::charter::Charter;
use privo_core::codec::Format;
use privo_core::log::{Chain, Course, Head, SignedEntry};
use privo_core::{Digest, text};
use rusqlite::{Connection, OptionalExtension, Row, params};

use super::Log;

/// Takes the entries of any number of chains, each chain in its order.
pub struct Verifier<'a> {
    trusted: &'a [Charter],
    chains: BTreeMap<String, Chain<'a>>,
    /// The course of every request so far, in a temporary file that SQLite unlinks at once.
    courses: Connection,
    /// Digests that are to be those of entries, and have not been yet.
    awaited: Vec<Digest>,
}

#[derive(Debug, thiserror::Error)]
pub enum Broken {
    #[error("entry {number} of {host}: {why}")]
    Entry { host: String, number: u64, why: String },
    #[error("it has no entries")]
    Empty,
    #[error("no entry has the digest {0}: the log was cut off or replaced since that was its head")]
    NoHead(Digest),
    #[error("the database is damaged: {0}")]
    Database(String),
    #[error("it cannot be read to its end: {0}")]
    Unreadable(#[from] rusqlite::Error),
}

impl<'a> Verifier<'a> {
    /// `heads` are digests of entries that the log is known to have held.
    pub fn new(trusted: &'a [Charter], heads: Vec<Digest>) -> Result<Self, Broken> {
        let courses = Connection::open("")?;
        courses.execute_batch(
            "PRAGMA journal_mode = OFF;
             CREATE TABLE courses (request BLOB, host TEXT, course BLOB, PRIMARY KEY (request, host))
                WITHOUT ROWID;
             BEGIN",
        )?;
        Ok(Self { trusted, chains: BTreeMap::new(), courses, awaited: heads })
    }

    pub fn check(&mut self, signed: &SignedEntry) -> Result<(), Broken> {
        let (host, id) = (&signed.entry.host, signed.entry.event.request().map(|id| id.0));
        let before: Option<Vec<u8>> = (self.courses)
            .prepare_cached("SELECT course FROM courses WHERE request = ?1 AND host = ?2")?
            .query_row(params![id, host], |row| row.get(0))
            .optional()?;
        let before = before.map(|bytes| Course::decode(&bytes)).transpose();
        let before = before.map_err(|error| self.flaw(host, error))?;
        let chain = self.chains.entry(host.clone()).or_insert_with(|| Chain::new(self.trusted));
        let (after, head) = (chain.extend(signed, before), chain.head());
        if let Some(after) = after.map_err(|flaw| self.flaw(host, flaw))? {
            (self.courses)
                .prepare_cached("INSERT OR REPLACE INTO courses VALUES (?1, ?2, ?3)")?
                .execute(params![id, host, after.encode()])?;
        }
        self.awaited.retain(|&digest| head.is_none_or(|head| head.digest != digest));
        Ok(())
    }

    /// The head of each host's chain.
    pub fn finish(self) -> Result<Vec<(String, Head)>, Broken> {
        if self.chains.is_empty() {
            return Err(Broken::Empty);
        }
        if let Some(&missing) = self.awaited.first() {
            return Err(Broken::NoHead(missing));
        }
        Ok(self.chains.into_iter().filter_map(|(host, chain)| Some((host, chain.head()?))).collect())
    }

    /// Blames the entry that should come next in the chain of `host`.
    fn flaw(&self, host: &str, why: impl Display) -> Broken {
        let number = self.chains.get(host).map_or(1, Chain::next_number);
        Broken::Entry { host: text::word(host.as_bytes()), number, why: why.to_string() }
    }
}

impl Log {
    /// Checks every entry, in the order in which they are listed, and that each can be found.
    pub fn verify(&self, mut verifier: Verifier) -> Result<Vec<(String, Head)>, Broken> {
        let mut query = self.0.prepare("SELECT * FROM entries NOT INDEXED ORDER BY place")?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            let host: String = row.get("host")?;
            let signed = SignedEntry::decode(&row.get::<_, Vec<u8>>("entry")?);
            let signed = signed.map_err(|error| verifier.flaw(&host, format!("it was changed: {error}")))?;
            let misfiled = verifier.flaw(&host, "it was changed: the columns that find it do not match it");
            if signed.entry.host != host {
                return Err(misfiled);
            }
            verifier.check(&signed)?;
            if !is_filed_rightly(row, &signed).unwrap_or(false) {
                return Err(misfiled);
            }
        }
        match self.0.query_row("PRAGMA integrity_check(1)", [], |row| row.get::<_, String>(0))? {
            report if report == "ok" => verifier.finish(),
            report => Err(Broken::Database(text::line(report.as_bytes()))),
        }
    }
}

fn is_filed_rightly(row: &Row, SignedEntry { entry, .. }: &SignedEntry) -> rusqlite::Result<bool> {
    Ok(row.get::<_, i64>("place")? > 0
        && row.get::<_, u64>("number")? == entry.number
        && row.get::<_, String>("event")? == entry.event.name()
        && row.get::<_, Option<[u8; 32]>>("request")?.map(Digest) == entry.event.request()
        && row.get::<_, Option<String>>("owner")?.as_deref() == entry.owner())
}
