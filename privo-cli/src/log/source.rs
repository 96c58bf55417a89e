//! Getting at the log. Root reads the file, so that it needs no daemon when the daemon is what has
//! failed. Everyone else asks the daemon, which shows them their own requests.

use std::path::{Path, PathBuf};

use nix::unistd::{geteuid, setgid, setgroups, setuid};
use privo_core::charter::Lineage;
use privo_core::layout::{HOST_ACCOUNT, HOST_LOG};
use privo_core::local::host::{Call, Page, Reply};
use privo_core::log::{Filter, Prefix, SignedEntry, Trust};
use privo_gate::Account;
use privo_hostd::log::{self, Log, Sight};

use crate::daemon::Daemon;
use crate::error::{Context, Error, Result, fail};
use crate::place::Place;

pub(super) enum Source {
    File(Log),
    Daemon,
}

impl Source {
    /// For root, this gives up root: see [`open_as_root`].
    pub(super) fn open() -> Result<Self> {
        if geteuid().is_root() { open_as_root().map(Self::File) } else { Ok(Self::Daemon) }
    }

    pub(super) fn page(&self, filter: &Filter, after: u64) -> Result<Page> {
        match self {
            Self::File(log) => Ok(log.page(Sight::All, filter, after)?),
            Self::Daemon => ask(&Call::Log { filter: filter.clone(), after }, |reply| match reply {
                Reply::Page(page) => Some(page),
                _ => None,
            }),
        }
    }

    /// The charters that this host has known, given what it joined.
    pub(super) fn trust(&self, lineages: &[Lineage]) -> Result<Trust> {
        let mut trust = Trust::of(lineages);
        match self {
            Self::File(log) => log.amendments()?.iter().for_each(|amendment| _ = trust.amend(amendment)),
            Self::Daemon => trust.add(&privo_gate::lineage().map_err(Error::new)?),
        }
        Ok(trust)
    }

    pub(super) fn find(&self, prefix: &Prefix) -> Result<Vec<SignedEntry>> {
        match self {
            Self::File(log) => super::shared::find(log, prefix),
            Self::Daemon => ask(&Call::Show { prefix: prefix.to_string() }, |reply| match reply {
                Reply::Entries(entries) => Some(entries),
                _ => None,
            }),
        }
    }
}

/// What this host joined, and then what it had before each recovery. Fails on a machine that is no host.
pub(crate) fn host_lineages(dir: Option<PathBuf>) -> Result<Vec<Lineage>> {
    if dir.is_some() {
        fail!("only hosts keep a command log; leave out --dir, or see `privo history` for a voter's past");
    }
    let mut lineages = vec![privo_gate::joined().map_err(Error::new)?.0];
    lineages.extend(privo_hostd::former_lineages().map_err(Error::new)?);
    Ok(lineages)
}

/// Becomes the daemon's account for good, and opens the log. That account can write the file, so
/// SQLite must not parse it with root's rights, nor leave files of root's beside it.
pub(super) fn open_as_root() -> Result<Log> {
    if !geteuid().is_root() {
        fail!("only root can read the whole log; run this as root");
    }
    become_daemon()?;
    if !Path::new(HOST_LOG).try_exists().context(format!("cannot look for {HOST_LOG}"))? {
        fail!("there is no log at {HOST_LOG}; privo-hostd creates it when it first starts");
    }
    Ok(Log::open(Path::new(HOST_LOG))?)
}

pub(crate) fn become_daemon() -> Result<()> {
    let cannot = format!("cannot act as {HOST_ACCOUNT}");
    let Account { uid, gid, .. } = Account::by_name(HOST_ACCOUNT).context(&cannot)?;
    setgroups(&[]).and_then(|()| setgid(gid)).and_then(|()| setuid(uid)).context(cannot)
}

/// A connection for each call, since the daemon does not wait for a reader who sits in a pager.
pub(crate) fn ask<T>(call: &Call, expected: impl FnOnce(Reply) -> Option<T>) -> Result<T> {
    let daemon = Daemon::connect(&Place::Host)?;
    daemon.send(call)?;
    match daemon.receive()? {
        Reply::Error(why) => Err(daemon.refused(&why)),
        reply => expected(reply).ok_or_else(|| daemon.unexpected()),
    }
}

impl From<log::Error> for Error {
    fn from(error: log::Error) -> Self {
        // SQLite's messages can quote the file.
        let why = privo_core::text::line(error.to_string().as_bytes());
        match error {
            log::Error::Unknown(_) | log::Error::Ambiguous(_) => Self::new(why),
            _ => Self::new(format!("cannot read {HOST_LOG}: {why}")),
        }
    }
}
