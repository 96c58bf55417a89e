//! Verifying a log, or an export of one, in constant memory.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use privo_core::charter::Amendment;
use privo_core::codec::Format;
use privo_core::log::{Chain, Course, Event, Flaw, Head, SignedEntry, SignedHead, Trust};
use privo_core::{Digest, text};
use rusqlite::{Connection, OptionalExtension, Row, params};

use super::Log;

/// Takes the entries of any number of chains, each chain in its order.
pub struct Verifier {
    trust: Trust,
    chains: BTreeMap<String, (Chain, Vec<Recovery>)>,
    /// The course of every request so far, in a temporary file that SQLite unlinks at once.
    courses: Connection,
    /// Digests that are to be those of entries, and have not been yet.
    awaited: Vec<Digest>,
    /// By host and number: the heads that voters remember, each with the name of one who does.
    remembered: BTreeMap<(String, u64), Vec<(String, SignedHead)>>,
    /// Heads whose loss the reader knows of.
    lost: Vec<Digest>,
    /// Hosts whose chains must be there, each with whether that is so even if no voter remembers it.
    required: BTreeMap<String, bool>,
    /// The lineages that each host has left by a recovery, by their founding charters.
    left: BTreeSet<(String, Digest)>,
}

/// A chain that is whole.
#[derive(Debug)]
pub struct Report {
    pub host: String,
    pub head: Head,
    pub recoveries: Vec<Recovery>,
}

/// An entry at which root replaced the charter without a vote.
#[derive(Debug)]
pub struct Recovery {
    pub number: u64,
    pub time: u64,
    pub charter: Digest,
}

#[derive(Debug, thiserror::Error)]
pub enum Broken {
    #[error("entry {number} of {host}: {why}")]
    Entry { host: String, number: u64, why: String },
    #[error("it has no entries")]
    Empty,
    #[error("it has no entries of {0}, which is this host")]
    Absent(String),
    #[error("no entry has the digest {0}: the log was cut off or replaced since that was its head")]
    NoHead(Digest),
    #[error("{finding}; if that loss is known, as after a restore, accept it with --lost {head}")]
    Lost { finding: String, head: Digest },
    #[error("the database is damaged: {0}")]
    Database(String),
    #[error("it cannot be read to its end: {0}")]
    Unreadable(#[from] rusqlite::Error),
}

impl Verifier {
    /// `heads` are digests of entries that the log is known to have held.
    pub fn new(trust: Trust, heads: Vec<Digest>) -> Result<Self, Broken> {
        let courses = Connection::open("")?;
        courses.execute_batch(
            "PRAGMA journal_mode = OFF;
             CREATE TABLE courses (request BLOB, host TEXT, course BLOB, PRIMARY KEY (request, host))
                WITHOUT ROWID;
             BEGIN",
        )?;
        let (chains, remembered, required, left) = Default::default();
        Ok(Self { trust, chains, courses, awaited: heads, remembered, lost: Vec::new(), required, left })
    }

    /// Trusts the amendment if it is the certified successor of a trusted charter. One that is not
    /// shows when an entry relies on it.
    pub fn learn(&mut self, amendment: &Amendment) {
        let _ = self.trust.amend(amendment);
    }

    /// Requires `head` of its host's chain, if that host signed it.
    pub fn remember(&mut self, voter: &str, head: &SignedHead) {
        let heads = self.remembered.entry((head.host.clone(), head.number)).or_default();
        if heads.iter().all(|(_, known)| known != head) {
            heads.push((voter.into(), head.clone()));
        }
    }

    /// Fails unless `host` has a chain.
    pub fn require(&mut self, host: &str) {
        self.required.insert(host.into(), true);
    }

    /// Holds the heads of `host` against the log even if that has no chain of it.
    pub fn require_if_remembered(&mut self, host: &str) {
        self.required.entry(host.into()).or_insert(false);
    }

    /// Does not hold it against the log that these heads are not in it.
    pub fn accept_lost(&mut self, heads: &[Digest]) {
        self.lost.extend(heads);
    }

    pub fn check(&mut self, signed: &SignedEntry) -> Result<(), Broken> {
        let (host, id) = (&signed.entry.host, signed.entry.event.request().map(|id| id.0));
        let before: Option<Vec<u8>> = (self.courses)
            .prepare_cached("SELECT course FROM courses WHERE request = ?1 AND host = ?2")?
            .query_row(params![id, host], |row| row.get(0))
            .optional()?;
        let before = before.map(|bytes| Course::decode(&bytes)).transpose();
        let before = before.map_err(|error| self.flaw(host, error))?;
        if let Event::Recovered(charter) = &signed.entry.event {
            self.leave_for(host, charter.fingerprint())?;
        }
        let (chain, _) = self.chains.entry(host.clone()).or_default();
        let (after, head) = (chain.extend(signed, before, &mut self.trust), chain.head());
        if let Some(after) = after.map_err(|flaw| self.flaw(host, flaw))? {
            (self.courses)
                .prepare_cached("INSERT OR REPLACE INTO courses VALUES (?1, ?2, ?3)")?
                .execute(params![id, host, after.encode()])?;
        }
        self.awaited.retain(|&digest| head.is_none_or(|head| head.digest != digest));
        let (number, time) = (signed.entry.number, signed.entry.time);
        match &signed.entry.event {
            Event::Recovered(charter) => {
                let (_, recoveries) = self.chains.entry(host.clone()).or_default();
                recoveries.push(Recovery { number, time, charter: charter.fingerprint() });
            }
            Event::Gap(lost) if !self.lost.contains(&lost.head().digest) => {
                let finding = format!(
                    "entry {number} of {host}: it was cut off or rewritten before this entry, and lacks an \
                     entry {} that voters remember",
                    lost.number
                );
                return Err(Broken::Lost { finding, head: lost.head().digest });
            }
            _ => {}
        }
        let remembered = self.remembered.remove(&(host.clone(), number)).unwrap_or_default();
        match remembered.iter().find(|(_, it)| Some(it.head()) != head && self.counts(it)) {
            Some((voter, other)) => Err(Broken::Lost {
                finding: format!(
                    "entry {number} of {host}: it is not the one that {voter} remembers, so the log was cut \
                     off or rewritten here or before"
                ),
                head: other.head().digest,
            }),
            None => Ok(()),
        }
    }

    pub fn finish(self) -> Result<Vec<Report>, Broken> {
        if self.chains.is_empty() {
            return Err(Broken::Empty);
        }
        if let Some(&missing) = self.awaited.first() {
            return Err(Broken::NoHead(missing));
        }
        let is_absent = |host: &String| !self.chains.contains_key(host);
        if let Some((host, _)) = self.required.iter().find(|(host, always)| **always && is_absent(host)) {
            return Err(Broken::Absent(host.clone()));
        }
        for (voter, later) in self.remembered.values().rev().flatten() {
            let (host, last) = (&later.host, later.number);
            if is_absent(host) && !self.required.contains_key(host) || !self.counts(later) {
                continue;
            }
            let next = self.chains.get(host).map_or(1, |(chain, _)| chain.next_number());
            let finding = format!(
                "entry {next} of {host}: it is cut off here, and {voter} remembers entries up to {last}"
            );
            return Err(Broken::Lost { finding, head: later.head().digest });
        }
        let report = |(host, (chain, recoveries)): (_, (Chain, _))| {
            Some(Report { host, head: chain.head()?, recoveries })
        };
        Ok(self.chains.into_iter().filter_map(report).collect())
    }

    /// A [`Chain`] knows only the lineage in force, and not those before it.
    fn leave_for(&mut self, host: &str, charter: Digest) -> Result<(), Broken> {
        let lineage = |charter| Some((host.to_owned(), self.trust.founding_of(&charter)?));
        if lineage(charter).is_some_and(|lineage| self.left.contains(&lineage)) {
            return Err(self.flaw(host, Flaw::Return));
        }
        let was = self.chains.get(host).and_then(|(chain, _)| lineage(chain.charter()?));
        self.left.extend(was);
        Ok(())
    }

    /// A voter's word counts only with the host's signature.
    fn counts(&self, head: &SignedHead) -> bool {
        !self.lost.contains(&head.head().digest) && head.is_signed_by(&self.trust.keys_of(&head.host))
    }

    /// Blames the entry that should come next in the chain of `host`.
    fn flaw(&self, host: &str, why: impl Display) -> Broken {
        let number = self.chains.get(host).map_or(1, |(chain, _)| chain.next_number());
        Broken::Entry { host: text::word(host.as_bytes()), number, why: why.to_string() }
    }
}

impl Log {
    /// Checks every entry, in the order in which they are listed, and that each can be found.
    pub fn verify(&self, mut verifier: Verifier) -> Result<Vec<Report>, Broken> {
        // All of it as it stood at one moment. The schema and the integrity check make places rise.
        let _view = self.0.unchecked_transaction()?;
        self.check_schema().map_err(|error| Broken::Database(error.to_string()))?;
        let amendments = self.amendments().map_err(|error| Broken::Database(error.to_string()))?;
        amendments.iter().for_each(|amendment| verifier.learn(amendment));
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
