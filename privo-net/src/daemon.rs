//! How a daemon starts and stops: its files, its messages and its signals.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::stat::{Mode, umask};
use privo_core::codec::{DecodeError, Format};
use privo_core::{KeyError, SecretKey};
use tokio::signal::unix::{SignalKind, signal};
use zeroize::Zeroizing;

pub use crate::runtime::run;

/// The caller knows which command makes the file, and says so if it [is missing](Self::is_missing).
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Io(PathBuf, io::Error),
    #[error("other accounts have access to the key {}; take it away with `chmod 600`", .0.display())]
    Exposed(PathBuf),
    #[error("{}: {}", .0.display(), .1)]
    Key(PathBuf, KeyError),
    #[error("{}: {}", .0.display(), .1)]
    Charter(PathBuf, DecodeError),
}

impl FileError {
    pub fn is_missing(&self) -> bool {
        matches!(self, Self::Io(_, error) if error.kind() == io::ErrorKind::NotFound)
    }
}

/// Sends messages to stderr, makes new files private, forbids core dumps, which would hold keys
/// and shares, and takes as many descriptors as the hard limit allows. Call it once.
pub fn prepare(verbose: bool) -> io::Result<()> {
    let level = if verbose { tracing::Level::DEBUG } else { tracing::Level::INFO };
    let messages = tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(level).with_target(false);
    // It would report a failed write with `eprintln!`, which panics if stderr is on a full disk.
    let messages = messages.log_internal_errors(false);
    // The journal adds its own time.
    if std::env::var_os("JOURNAL_STREAM").is_some() && !io::stderr().is_terminal() {
        messages.without_time().init();
    } else {
        messages.init();
    }
    umask(Mode::from_bits_truncate(0o077));
    setrlimit(Resource::RLIMIT_CORE, 0, 0)?;
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, most, most)?)
}

/// Catches SIGTERM and SIGINT from now on. The future ends on the first of them.
pub fn termination() -> io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Seconds since 1970.
pub fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs())
}

/// Refuses a key file that other accounts have any access to.
pub fn read_key(path: &Path) -> Result<SecretKey, FileError> {
    const LIMIT: usize = 256;
    let failed = |error| FileError::Io(path.into(), error);
    let file = File::open(path).map_err(failed)?;
    if file.metadata().map_err(failed)?.permissions().mode() & 0o077 != 0 {
        return Err(FileError::Exposed(path.into()));
    }
    // Room to spare, so that no copy is left behind by growing.
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * LIMIT));
    file.take(LIMIT as u64).read_to_end(&mut bytes).map_err(failed)?;
    (str::from_utf8(&bytes).map_err(|_| KeyError::NotSecret).and_then(SecretKey::from_text))
        .map_err(|error| FileError::Key(path.into(), error))
}

/// Reads a charter in its stored form.
pub fn read_charter<T: Format>(path: &Path) -> Result<T, FileError> {
    let mut bytes = Vec::new();
    (File::open(path).and_then(|file| file.take(T::LIMIT as u64 + 1).read_to_end(&mut bytes)))
        .map_err(|error| FileError::Io(path.into(), error))?;
    T::decode(&bytes).map_err(|error| FileError::Charter(path.into(), error))
}
