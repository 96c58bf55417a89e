//! Root's files: the charter that this host joined, and its name there.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use privo_core::charter::Lineage;
use privo_core::codec::Format;
use privo_core::layout::{HOST_CHARTER, HOST_NAME, HOST_USED};

use crate::{Error, printable};

/// What root pinned when this host joined, and the host's name.
pub fn joined() -> Result<(Lineage, String), Error> {
    let lineage = Lineage::decode(&read(HOST_CHARTER, Lineage::LIMIT)?);
    Ok((lineage.map_err(|error| unusable(HOST_CHARTER, error))?, name()?))
}

/// Only `privo join` looks for the file, so no request fails for the lack of it.
pub(crate) fn note_use() {
    if check_directories(HOST_USED).is_ok() {
        let _ = File::options().write(true).create_new(true).mode(0o600).open(HOST_USED);
    }
}

pub(crate) fn name() -> Result<String, Error> {
    Ok(printable(read(HOST_NAME, 256)?.trim_ascii_end()))
}

/// Reads a file that only root can have written or put there.
pub(crate) fn read(path: &str, limit: usize) -> Result<Vec<u8>, Error> {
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
pub(crate) fn check_directories(path: &str) -> Result<(), Error> {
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

fn unreadable(path: &str, error: &io::Error) -> Error {
    if error.kind() == ErrorKind::NotFound { Error::NotJoined } else { unusable(path, error) }
}

pub(crate) fn unusable(path: &str, why: impl ToString) -> Error {
    Error::State { path: path.into(), why: why.to_string() }
}
