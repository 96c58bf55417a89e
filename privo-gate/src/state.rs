//! Root's files: the charter that verdicts are checked against, and this host's name in it.

use std::fs::{self, File, Metadata};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use privo_core::charter::Charter;
use privo_core::codec::Format;
use privo_core::layout::{HOST_CHARTER, HOST_NAME};

use crate::{Error, printable};

pub(crate) fn load() -> Result<(Charter, String), Error> {
    let charter = Charter::decode(&read(HOST_CHARTER)?).map_err(|error| unusable(HOST_CHARTER, error))?;
    let name = printable(read(HOST_NAME)?.trim_ascii_end());
    if charter.host_named(&name).is_none() {
        return Err(unusable(HOST_NAME, format!("the charter has no host `{name}`")));
    }
    Ok((charter, name))
}

/// Reads a file that only root can have written or put there.
fn read(path: &'static str) -> Result<Vec<u8>, Error> {
    let failed = |error: std::io::Error| match error.kind() {
        ErrorKind::NotFound => Error::NotJoined,
        _ => unusable(path, error),
    };
    // From the root down, so that nothing checked can be exchanged afterwards. A symbolic link
    // has every mode bit, and so fails too.
    let directories: Vec<&Path> = Path::new(path).ancestors().skip(1).collect();
    for directory in directories.into_iter().rev() {
        only_root_writes(directory, &fs::symlink_metadata(directory).map_err(failed)?)?;
    }
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK | libc::O_NOCTTY;
    let file = File::options().read(true).custom_flags(flags).open(path).map_err(failed)?;
    only_root_writes(Path::new(path), &file.metadata().map_err(failed)?)?;
    let mut bytes = Vec::new();
    file.take(Charter::LIMIT as u64 + 1).read_to_end(&mut bytes).map_err(failed)?;
    Ok(bytes)
}

/// The group's bits are an ACL's mask, so this covers ACLs.
fn only_root_writes(path: &Path, file: &Metadata) -> Result<(), Error> {
    if file.uid() == 0 && file.mode() & 0o022 == 0 { Ok(()) } else { Err(Error::Writable(path.into())) }
}

fn unusable(path: &'static str, why: impl ToString) -> Error {
    Error::State { path, why: why.to_string() }
}
