//! `--all-hosts`: the entries that hosts share through Kafka. Only root sees other hosts', since an
//! account of the same name there may be another person's.

use std::thread::sleep;
use std::time::{Duration, Instant};

use privo_core::charter::Lineage;
use privo_core::local::host::{Call, Reply};
use privo_core::local::sharing::Sharing;
use privo_core::log::{Head, Prefix, SignedEntry};
use privo_core::text;
use privo_hostd::log::Log;
use privo_hostd::{SharedLog, StoreError};
use serde_json::json;

use super::source::{self, Source};
use crate::error::{Context, Error, Result, fail};
use crate::output;

/// How long the daemon has to copy what it has just logged, in steps of `STEP`.
const STEPS: u32 = 100;
const STEP: Duration = Duration::from_millis(20);
/// How long it has to read the topic to its end.
const FOR_TOPIC: Duration = Duration::from_secs(5);

/// All hosts' entries for a listing, or `None` with a note on why it shows this host's alone.
pub(super) fn open(source: &Source) -> Result<Option<SharedLog>> {
    let Source::File(log) = source else {
        output::note("Only root sees other hosts' requests; these are yours on this host.");
        return Ok(None);
    };
    let shared = caught_up(log)?;
    shared.iter().try_for_each(note_findings)?;
    Ok(shared)
}

/// A request of this host, or else of any.
pub(super) fn find(log: &Log, prefix: &Prefix) -> Result<Vec<SignedEntry>> {
    Ok(SharedLog::find_anywhere(SharedLog::open(), log, prefix)?)
}

/// Tells of what is wrong with other hosts' logs, which does not make this host's fail.
pub(super) fn warn() {
    let noted = SharedLog::open().map_err(Error::from).and_then(|it| it.iter().try_for_each(note_findings));
    noted.unwrap_or_else(output::note);
}

/// Follows the check of this host's own log.
pub(super) fn verify(log: Log, trusted: &[Lineage], offline: bool, json: bool) -> Result<()> {
    let Some(shared) = caught_up(&log)? else { return Ok(()) };
    let read = if offline { Ok(()) } else { wait_for_topic() };
    for (host, Head { number, digest }) in shared.verify(Source::File(log).trust(trusted)?)? {
        if json {
            output::json(
                &json!({ "host": host, "entries": number, "head": digest.to_string(), "shared": true }),
            )?;
        } else {
            output::line(format_args!("The shared log of {host} verifies up to entry {number}: {digest}"))?;
        }
    }
    if !shared.findings()?.is_empty() {
        note_findings(&shared)?;
        fail!("the shared log is not whole");
    }
    read.context("cannot tell whether the shared log is whole (--offline checks what has arrived)")
}

/// Until the daemon has read the topic to its end, any number of entries may be missing.
fn wait_for_topic() -> Result<()> {
    let began = Instant::now();
    loop {
        let sharing = source::ask(&Call::Sharing, |reply| match reply {
            Reply::Sharing(sharing) => Some(sharing),
            _ => None,
        })?;
        let Some(Sharing { unread, trouble, .. }) = sharing else {
            fail!("privo-hostd shares no log yet; restart it, since it reads its settings when it starts");
        };
        match trouble {
            None if unread == Some(0) => return Ok(()),
            _ if began.elapsed() < FOR_TOPIC => sleep(5 * STEP),
            None => fail!("privo-hostd has not read the topic to its end; see `privo status`"),
            Some(trouble) => fail!("{}", text::line(trouble.as_bytes())),
        }
    }
}

fn caught_up(log: &Log) -> Result<Option<SharedLog>> {
    let Some(shared) = SharedLog::open()? else {
        output::note("This host shares no log: /etc/privocracy/host.toml has no [kafka].");
        return Ok(None);
    };
    for _ in 0..STEPS {
        if shared.uncopied(log)? == 0 {
            return Ok(Some(shared));
        }
        sleep(STEP);
    }
    output::note(
        "This host's newest entries are left out until privo-hostd copies them; see `privo status`.",
    );
    Ok(Some(shared))
}

fn note_findings(shared: &SharedLog) -> Result<()> {
    for finding in shared.findings()? {
        output::note(format_args!("Warning: {}", text::line(finding.to_string().as_bytes())));
    }
    Ok(())
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Log(error) => error.into(),
            // SQLite's messages can quote the file.
            error => Self::new(text::line(error.to_string().as_bytes())),
        }
    }
}
