//! Reading small files, and writing them so that a crash leaves the old one or the new one.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::Path;

use nix::fcntl::OFlag;
use nix::unistd::User;
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

use crate::error::{Context, Result};
use crate::output;

pub(crate) fn exists(path: &Path) -> Result<bool> {
    path.try_exists().context(format!("cannot look for {}", output::path(path)))
}

/// Reads at most one byte past `limit`, for the caller's decoder to refuse.
pub(crate) fn read(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Follows no link and waits on no pipe, since root reads a key in the host daemon's directory.
pub(crate) fn read_secret(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    const LIMIT: usize = 1024;
    let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
    let file = File::options().read(true).custom_flags(flags.bits()).open(path)?;
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * LIMIT));
    file.take(LIMIT as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Writes a file for `owner` alone, by default the caller. Fails if the name is taken.
pub(crate) fn create_secret(path: &Path, contents: &[u8], owner: Option<&User>) -> io::Result<()> {
    stage(path, contents, 0o600, owner)?.persist_noclobber(path)?;
    sync_parent(path)
}

/// Copies a file to a new one that only the caller can read.
pub(crate) fn copy_secret(from: &Path, to: &Path) -> io::Result<()> {
    let mut copy = File::options().write(true).create_new(true).mode(0o600).open(to)?;
    io::copy(&mut File::open(from)?, &mut copy)?;
    copy.sync_all()
}

pub(crate) fn replace(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    stage(path, contents, mode, None)?.persist(path)?;
    sync_parent(path)
}

/// Like [`replace`], and makes the file's directory if need be.
pub(crate) fn write(path: &Path, contents: &[u8], mode: u32) -> Result<()> {
    let written = create_directory(parent(path), 0o755).and_then(|()| replace(path, contents, mode));
    written.context(format!("cannot write {}", output::path(path)))
}

/// Makes a directory, and any above it, with `mode` whatever the umask. Leaves those that exist.
pub(crate) fn create_directory(path: &Path, mode: u32) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    create_directory(parent(path), mode)?;
    match DirBuilder::new().mode(mode).create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists && path.is_dir() => return Ok(()),
        other => other?,
    }
    fs::set_permissions(path, Permissions::from_mode(mode))?;
    sync_parent(path)
}

fn stage(path: &Path, contents: &[u8], mode: u32, owner: Option<&User>) -> io::Result<NamedTempFile> {
    let mut staged = NamedTempFile::new_in(parent(path))?;
    let file = staged.as_file_mut();
    file.set_permissions(Permissions::from_mode(mode))?;
    file.write_all(contents)?;
    if let Some(owner) = owner {
        fchown(&*file, Some(owner.uid.as_raw()), Some(owner.gid.as_raw()))?;
    }
    file.sync_all()?;
    Ok(staged)
}

fn sync_parent(path: &Path) -> io::Result<()> {
    File::open(parent(path))?.sync_all()
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
