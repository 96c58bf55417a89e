//! Root's files: the charter that verdicts are checked against, and this host's name in it.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use nix::fcntl::{Flock, FlockArg};
use nix::unistd::geteuid;
use privo_core::Digest;
use privo_core::charter::{Charter, Lineage};
use privo_core::codec::Format;
use privo_core::layout::{HOST_CHARTER, HOST_NAME, HOST_NEWEST};
use serde::{Deserialize, Serialize};

use crate::{Error, printable};

/// The newest charter that the gate has verified. It spares each request the check of every
/// amendment before it, and keeps the daemon from offering an older one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Newest {
    /// The fingerprint of the founding charter that it descends from.
    founding: Digest,
    /// The digest of the bytes of [`HOST_CHARTER`], when that was last checked.
    joined: Digest,
    pub(crate) charter: Charter,
}

impl Format for Newest {
    const NAME: &'static str = "newest charter";
    const VERSION: u8 = 1;
    const LIMIT: usize = Charter::LIMIT + 64;
}

impl Newest {
    pub(crate) fn load() -> Result<Self, Error> {
        let bytes = read(HOST_CHARTER, Lineage::LIMIT)?;
        let joined = digest(&bytes);
        let stored = match Self::stored()? {
            Some(stored) if stored.joined == joined => return Ok(stored),
            other => other,
        };
        let lineage = Lineage::decode(&bytes).map_err(|error| unusable(HOST_CHARTER, error))?;
        let founding = lineage.founding().fingerprint();
        let newest = Self { founding, joined, charter: lineage.current().clone() }.or_newer(stored);
        if newest.charter.number > 0 {
            newest.save()?;
        }
        Ok(newest)
    }

    /// Does nothing for a caller other than root, who can only look at charters.
    pub(crate) fn save(&self) -> Result<(), Error> {
        if !geteuid().is_root() {
            return Ok(());
        }
        let failed = |error| unusable(HOST_NEWEST, error);
        check_directories(HOST_NEWEST)?;
        let _lock = lock().map_err(failed)?;
        // Root may have recovered the host while this process waited.
        if digest(&read(HOST_CHARTER, Lineage::LIMIT)?) != self.joined {
            return Ok(());
        }
        replace(&self.clone().or_newer(Self::stored()?).encode()).map_err(failed)
    }

    fn stored() -> Result<Option<Self>, Error> {
        match read(HOST_NEWEST, Self::LIMIT) {
            Err(Error::NotJoined) => Ok(None),
            bytes => Self::decode(&bytes?).map(Some).map_err(|error| unusable(HOST_NEWEST, error)),
        }
    }

    fn or_newer(self, other: Option<Self>) -> Self {
        match other {
            Some(other) if other.founding == self.founding && other.charter.number > self.charter.number => {
                Self { charter: other.charter, ..self }
            }
            _ => self,
        }
    }
}

/// What root pinned when this host joined, and the host's name.
pub fn joined() -> Result<(Lineage, String), Error> {
    let lineage = Lineage::decode(&read(HOST_CHARTER, Lineage::LIMIT)?);
    Ok((lineage.map_err(|error| unusable(HOST_CHARTER, error))?, name()?))
}

pub(crate) fn name() -> Result<String, Error> {
    Ok(printable(read(HOST_NAME, 256)?.trim_ascii_end()))
}

fn digest(joined: &[u8]) -> Digest {
    Digest::of("privocracy/1/joined", joined)
}

/// Only root can open the lock's file. A caller can stop a helper that holds it, so the wait is short.
fn lock() -> io::Result<Flock<File>> {
    let mut file = create(&format!("{HOST_NEWEST}.lock"))?;
    for _ in 0..500 {
        match Flock::lock(file, FlockArg::LockExclusiveNonblock) {
            Ok(lock) => return Ok(lock),
            Err((unlocked, _)) => file = unlocked,
        }
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    Err(io::Error::other(format!("another process holds {HOST_NEWEST}.lock; root can end it")))
}

/// A crash leaves the old file or the new one.
fn replace(bytes: &[u8]) -> io::Result<()> {
    let staged = format!("{HOST_NEWEST}.new");
    let mut file = create(&staged)?;
    file.write_all(bytes)?;
    file.set_permissions(Permissions::from_mode(0o644))?;
    file.sync_all()?;
    fs::rename(staged, HOST_NEWEST)?;
    Path::new(HOST_NEWEST).parent().map_or(Ok(()), |directory| File::open(directory)?.sync_all())
}

fn create(path: &str) -> io::Result<File> {
    File::options()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .custom_flags(libc::O_NOFOLLOW)
        .open(path)
}

/// Reads a file that only root can have written or put there.
fn read(path: &'static str, limit: usize) -> Result<Vec<u8>, Error> {
    let failed = |error| unreadable(path, &error);
    check_directories(path)?;
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK | libc::O_NOCTTY;
    let file = File::options().read(true).custom_flags(flags).open(path).map_err(failed)?;
    only_root_writes(Path::new(path), &file.metadata().map_err(failed)?)?;
    let mut bytes = Vec::new();
    file.take(limit as u64 + 1).read_to_end(&mut bytes).map_err(failed)?;
    Ok(bytes)
}

/// From the root down, so that nothing checked can be exchanged afterwards. A symbolic link has
/// every mode bit, and so fails too.
fn check_directories(path: &'static str) -> Result<(), Error> {
    let directories: Vec<&Path> = Path::new(path).ancestors().skip(1).collect();
    directories.into_iter().rev().try_for_each(|directory| {
        only_root_writes(
            directory,
            &fs::symlink_metadata(directory).map_err(|error| unreadable(path, &error))?,
        )
    })
}

/// The group's bits are an ACL's mask, so this covers ACLs.
fn only_root_writes(path: &Path, file: &Metadata) -> Result<(), Error> {
    if file.uid() == 0 && file.mode() & 0o022 == 0 { Ok(()) } else { Err(Error::Writable(path.into())) }
}

fn unreadable(path: &'static str, error: &io::Error) -> Error {
    if error.kind() == ErrorKind::NotFound { Error::NotJoined } else { unusable(path, error) }
}

fn unusable(path: &'static str, why: impl ToString) -> Error {
    Error::State { path, why: why.to_string() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_charter_of_version_1_decodes_and_gives_way_only_to_a_later_one_of_its_lineage() {
        let charter = &include_bytes!("../../privo-core/src/charter/tests/charter-1.bin")[1..];
        let old = Newest::decode(&[&[1][..], &[7; 32], &[8; 32], charter].concat()).unwrap();
        assert_eq!((old.founding, old.joined), (Digest([7; 32]), Digest([8; 32])));
        let new = Newest { charter: old.charter.clone().after(&old.charter), ..old.clone() };
        assert_eq!(old.clone().or_newer(Some(new.clone())), new);
        assert_eq!(new.clone().or_newer(Some(old.clone())), new);
        assert_eq!(old.clone().or_newer(Some(Newest { founding: Digest([9; 32]), ..new })), old);
    }
}
