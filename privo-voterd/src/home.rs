//! The voter's directory.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::UNIX_EPOCH;

use privo_core::SecretKey;
use privo_core::charter::Lineage;
use privo_core::codec::Format;
use privo_core::layout::{VOTER_CHARTER, VOTER_DATABASE, VOTER_KEY, VOTER_RESTORED, VOTER_SOCKET};
use privo_core::protocol::{StoreError, restore};
use privo_net::daemon::{self, FileError};

use crate::Error;
use crate::database::Database;

/// The longest path that a Unix socket's address holds.
const SOCKET_PATH_LIMIT: usize = 107;

#[derive(Clone)]
pub(crate) struct Home {
    path: PathBuf,
    handle: Rc<File>,
}

impl Home {
    pub(crate) fn open(path: PathBuf) -> Result<Self, Error> {
        let handle = match File::open(&path) {
            Ok(handle) => handle,
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(Error::NoKey(path)),
            Err(error) => return Err(FileError::Io(path, error).into()),
        };
        let metadata = handle.metadata()?;
        if metadata.uid() != nix::unistd::geteuid().as_raw() || metadata.mode() & 0o077 != 0 {
            return Err(Error::Exposed(path));
        }
        Ok(Self { path, handle: Rc::new(handle) })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn key(&self) -> Result<SecretKey, Error> {
        daemon::read_key(&self.path.join(VOTER_KEY)).map_err(|error| self.or_missing(error, Error::NoKey))
    }

    pub(crate) fn lineage(&self) -> Result<Lineage, Error> {
        daemon::read_charter(&self.path.join(VOTER_CHARTER))
            .map_err(|error| self.or_missing(error, Error::NoCharter))
    }

    /// Brings the file up to date, for `privo` to read. The database is what counts.
    pub(crate) fn write_lineage(&self, lineage: &Lineage) -> io::Result<()> {
        let (path, bytes) = (self.path.join(VOTER_CHARTER), lineage.encode());
        if fs::read(&path)? == bytes {
            return Ok(());
        }
        let draft = path.with_extension("new");
        let mut file = File::create(&draft)?;
        file.write_all(&bytes).and_then(|()| file.sync_all())?;
        fs::rename(draft, path).and_then(|()| self.handle.sync_all())
    }

    /// A directory too deep for a socket's address is reached through its descriptor.
    pub(crate) fn socket(&self) -> PathBuf {
        let path = self.path.join(VOTER_SOCKET);
        if path.as_os_str().len() <= SOCKET_PATH_LIMIT {
            return path;
        }
        format!("/proc/self/fd/{}/{VOTER_SOCKET}", self.handle.as_raw_fd()).into()
    }

    /// Carries out a `privo restore`. Without one it refuses a copy of the database, which it knows
    /// by the file's time of birth, where the file system keeps that, and one that has lost commits.
    pub(crate) fn database(&self) -> Result<Database, Error> {
        let (path, marker) = (self.path.join(VOTER_DATABASE), self.path.join(VOTER_RESTORED));
        let failed = |error| self.database_failed(error);
        let mut database = Database::open(&path).map_err(failed)?;
        // A daemon that was killed may have left a commit that is visible and not yet on disk.
        database.scrub().map_err(failed)?;
        let born = fs::metadata(&path)?.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        let born = born.and_then(|time| i64::try_from(time.as_nanos()).ok());
        let is_restored = marker.try_exists()?;
        if is_restored {
            database.accept_loss().and_then(|()| restore(&mut database, daemon::now())).map_err(failed)?;
            tracing::info!("restored: this voter sits out every election begun until now");
        } else if database.birth().map_err(failed)?.zip(born).is_some_and(|(noted, born)| noted != born) {
            return Err(Error::Copy(path));
        } else if database.is_behind().map_err(failed)? {
            return Err(Error::Behind(path));
        }
        database.note_birth(born).map_err(failed)?;
        if is_restored {
            fs::remove_file(marker).and_then(|()| self.handle.sync_all())?;
        }
        Ok(database)
    }

    pub(crate) fn database_failed(&self, error: StoreError) -> Error {
        let path = self.path.join(VOTER_DATABASE);
        match error {
            StoreError::Failed(why) => Error::DatabaseFailed(path, why),
            other => Error::Database(path, other),
        }
    }

    fn or_missing(&self, error: FileError, missing: fn(PathBuf) -> Error) -> Error {
        if error.is_missing() { missing(self.path.clone()) } else { error.into() }
    }
}
