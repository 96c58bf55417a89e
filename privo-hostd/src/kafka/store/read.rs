//! Reading the store. Every answer depends on which entries it holds, and never on how they came.

use std::path::Path;

use privo_core::Digest;
use privo_core::codec::Format;
use privo_core::layout::SHARED_LOG;
use privo_core::local::sharing::{Finding, Kind};
use privo_core::log::{Course, Event, Filter, Head, Prefix, SignedEntry, Summary, Trust};
use rusqlite::{Connection, OpenFlags, params};

use super::take::{asked, copied, extend, place_of};
use super::{StoreError, clamp, connect};
use crate::log::{self, Log, Sight};

/// How many requests are looked up at once. No query stays open while the reader takes its time.
const PAGE: &str = "
    SELECT time, host, number, digest, request FROM entries INDEXED BY by_time
    WHERE asked IS NOT NULL AND (time, host, number, digest) > (?1, ?2, ?3, ?4) AND time <= ?5
    ORDER BY time, host, number, digest LIMIT 500";

/// All hosts' entries, for reading. Only root may be shown them.
pub struct SharedLog(Connection);

impl SharedLog {
    /// `None` if this host shares no log.
    pub fn open() -> Result<Option<Self>, StoreError> {
        crate::settings::load()?.kafka.map(|_| Self::open_at(Path::new(SHARED_LOG))).transpose()
    }

    pub(in crate::kafka) fn open_at(path: &Path) -> Result<Self, StoreError> {
        if !path.exists() {
            return Err(StoreError::Missing);
        }
        Ok(Self(connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?))
    }

    /// Hands over each request that `filter` picks, by the time when its host logged it.
    pub fn each<E: From<StoreError>>(
        &self,
        filter: &Filter,
        mut visit: impl FnMut(Summary) -> Result<(), E>,
    ) -> Result<(), E> {
        type Row = (i64, String, i64, [u8; 32], [u8; 32]);
        let page = |(time, host, number, digest, _): &Row| -> Result<Vec<Row>, StoreError> {
            let (mut query, until) = (self.0.prepare_cached(PAGE)?, filter.until.map_or(i64::MAX, clamp));
            let rows = query.query_map(params![time, host, number, digest, until], |row| row.try_into())?;
            Ok(rows.collect::<Result<_, _>>()?)
        };
        let mut rows = page(&(filter.since.map_or(0, clamp), String::new(), 0, [0; 32], [0; 32]))?;
        while let Some(last) = rows.last() {
            for (.., digest, id) in &rows {
                let entries = self.entries_of(Digest(*id))?;
                let is_this_copy =
                    entries.first().is_some_and(|first| first.entry.head().digest.0 == *digest);
                match Summary::of(&entries) {
                    Some(summary) if is_this_copy && filter.picks(&summary) => visit(summary)?,
                    _ => {}
                }
            }
            rows = page(last)?;
        }
        Ok(())
    }

    /// The entries of the one request whose id starts with `prefix`, in `log` or in any other host's.
    /// Trouble with the store, or with opening it, hides none of `log`.
    pub fn find_anywhere(
        opened: Result<Option<Self>, StoreError>,
        log: &Log,
        prefix: &Prefix,
    ) -> Result<Vec<SignedEntry>, StoreError> {
        match opened.transpose().map(|shared| shared?.find(log, prefix)) {
            Some(found @ (Ok(_) | Err(StoreError::Log(_)))) => found,
            Some(Err(error)) => log.find(Sight::All, prefix).or(Err(error)),
            None => Ok(log.find(Sight::All, prefix)?),
        }
    }

    fn find(&self, log: &Log, prefix: &Prefix) -> Result<Vec<SignedEntry>, StoreError> {
        let (lowest, highest) = prefix.bounds();
        let mut query = self.0.prepare_cached(
            "SELECT DISTINCT request FROM entries INDEXED BY by_request WHERE request BETWEEN ?1 AND ?2 LIMIT 2",
        )?;
        let ids = query.query_map([lowest.0, highest.0], |row| row.get(0).map(Digest))?;
        let ids = ids.collect::<Result<Vec<_>, _>>()?;
        match (log.find(Sight::All, prefix), &ids[..]) {
            (Ok(own), _) if ids.iter().all(|&id| own[0].entry.event.request() == Some(id)) => Ok(own),
            (Err(log::Error::Unknown(_)), []) => Err(StoreError::Unknown(prefix.clone())),
            (Err(log::Error::Unknown(_)), &[id]) => Some(self.entries_of(id)?)
                .filter(|entries| !entries.is_empty())
                .ok_or_else(|| StoreError::Unknown(prefix.clone())),
            (Ok(_) | Err(log::Error::Unknown(_)), _) => Err(log::Error::Ambiguous(prefix.clone()).into()),
            (Err(error), _) => Err(error.into()),
        }
    }

    pub fn findings(&self) -> Result<Vec<Finding>, StoreError> {
        let mut query =
            self.0.prepare_cached("SELECT host, number, kind, why FROM findings ORDER BY host, kind")?;
        let findings = query.query_map([], |row| {
            let kind = match row.get_ref(2)?.as_str()? {
                "gap" => Kind::Gap,
                "fork" => Kind::Fork,
                _ => Kind::Flaw(row.get(3)?),
            };
            Ok(Finding { host: row.get(0)?, number: row.get(1)?, kind })
        })?;
        Ok(findings.collect::<Result<_, _>>()?)
    }

    /// How many entries of `log` the daemon has yet to copy here.
    pub fn uncopied(&self, log: &Log) -> Result<u64, StoreError> {
        let copied = copied(&self.0, log)?;
        Ok(log.last_place()?.saturating_sub(copied))
    }

    /// How many entries of `host`, whose log is `log`, are not known to be in the topic.
    pub(in crate::kafka) fn unpublished(&self, log: &Log, host: &str) -> Result<u64, StoreError> {
        // One view, or an entry that is being copied would count twice or not at all.
        let _view = self.0.unchecked_transaction()?;
        let query = "SELECT coalesce(sum(last - in_topic), 0) FROM lines WHERE host = ?1";
        Ok(self.uncopied(log)? + self.0.query_row(query, [host], |row| row.get::<_, u64>(0))?)
    }

    /// Checks every entry again, in constant memory. Returns the head of each branch of each chain.
    pub fn verify(&self, mut trust: Trust) -> Result<Vec<(String, Head)>, StoreError> {
        let _view = self.0.unchecked_transaction()?;
        let mut query = self.0.prepare("SELECT * FROM entries ORDER BY id")?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            let (host, number): (String, u64) = (row.get("host")?, row.get("number")?);
            let changed = |why: &str| StoreError::Changed(format!("entry {number} of {host}: {why}"));
            let signed = SignedEntry::decode(&row.get::<_, Vec<u8>>("entry")?);
            let signed = signed.map_err(|error| changed(&error.to_string()))?;
            let entry = &signed.entry;
            let parent = entry.previous.map(|previous| place_of(&self.0, &host, previous)).transpose()?;
            if matches!(parent, Some(None)) {
                return Err(changed("the entry before it is missing"));
            }
            let chain = extend(&self.0, parent.flatten().as_ref(), &signed, &mut trust)?
                .map_err(|why| changed(&why))?;
            let is_filed_rightly = (&host, number) == (&entry.host, entry.number)
                && row.get::<_, Vec<u8>>("chain")? == chain.encode()
                && Digest(row.get("digest")?) == entry.head().digest
                && row.get::<_, i64>("time")? == clamp(entry.time)
                && row.get::<_, Option<[u8; 32]>>("request")?.map(Digest) == entry.event.request()
                && row.get::<_, Option<bool>>("asked")? == asked(entry);
            if !is_filed_rightly {
                return Err(changed("the columns that find it do not match it"));
            }
        }
        let mut query = self.0.prepare(
            "SELECT lines.host, last, digest FROM lines LEFT JOIN entries ON line = lines.id AND number = last
             ORDER BY 1, 2, 3",
        )?;
        let heads = query.query_map([], |row| <(String, u64, Option<[u8; 32]>)>::try_from(row))?;
        let head = |row: rusqlite::Result<_>| match row? {
            (host, number, Some(digest)) => Ok((host, Head { number, digest: Digest(digest) })),
            (host, number, None) => Err(StoreError::Changed(format!("entry {number} of {host} is missing"))),
        };
        heads.map(head).collect()
    }

    /// One request's entries, from the host that it was asked on. Every host logs audits and
    /// amendments; from another host's copy only a verdict counts, which that host cannot invent.
    fn entries_of(&self, id: Digest) -> Result<Vec<SignedEntry>, StoreError> {
        let mut hosts = self.0.prepare_cached(
            "SELECT DISTINCT host, asked FROM entries INDEXED BY by_request
             WHERE request = ?1 AND asked IS NOT NULL ORDER BY asked DESC, host",
        )?;
        for host in hosts.query_map([id.0], |row| <(String, bool)>::try_from(row))? {
            let (host, is_asker) = host?;
            let mut query = self.0.prepare_cached(
                "SELECT entry FROM entries INDEXED BY by_request
                 WHERE request = ?1 AND host = ?2 ORDER BY number, digest",
            )?;
            let (mut entries, mut course) = (Vec::new(), None);
            for bytes in query.query_map(params![id.0, host], |row| row.get::<_, Vec<u8>>(0))? {
                let signed = SignedEntry::decode(&bytes?)?;
                // Branches of a fork can tell the same step twice.
                if (is_asker || !matches!(signed.entry.event, Event::Closed(..)))
                    && let Ok(next) = Course::follow(course, &signed.entry)
                {
                    course = Some(next);
                    entries.push(signed);
                }
            }
            if is_asker || course.is_some_and(|course| course.has_verdict) {
                return Ok(entries);
            }
        }
        Ok(Vec::new())
    }
}
