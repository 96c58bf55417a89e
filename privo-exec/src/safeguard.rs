//! What makes a write in place safe: a lock that only root can hold, and a copy of the old contents
//! that outlasts a crash.
//!
//! Renaming a new file over the old would be atomic, but it needs rights on the directory that the
//! target may lack, splits hard links, fails on a bind mount, and loses what cannot be copied.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::fcntl::{FcntlArg, fcntl};
use privo_core::Digest;

use crate::error::{Context, Result};

const DIRECTORY: &str = "/var/lib/privocracy/edits";

/// The copy stays on disk unless [`Safeguard::remove`] is called.
pub(crate) struct Safeguard {
    lock: File,
    pub(crate) copy: PathBuf,
}

impl Safeguard {
    /// Call as root.
    pub(crate) fn create(request: Digest, old: &[u8]) -> Result<Self> {
        let directory = Path::new(DIRECTORY);
        let create = || {
            DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
            let lock = File::options().append(true).create(true).mode(0o600).open(directory.join("lock"))?;
            let copy = directory.join(format!("{request}.old"));
            write_durably(&copy, old).inspect_err(|_| drop(fs::remove_file(&copy)))?;
            io::Result::Ok(Self { lock, copy })
        };
        create().context(format!("cannot keep the old contents in {DIRECTORY}"))
    }

    /// Waits for other edits of this file: two that pass together must not both find it unchanged.
    /// Each file has a byte of the lock, since any reader could hold a lock on the file itself.
    pub(crate) fn lock(&self, (device, inode): (u64, u64)) -> io::Result<()> {
        let byte = (device.rotate_left(40) ^ inode) % libc::off_t::MAX as u64;
        let (l_type, l_whence) = (libc::F_WRLCK as _, libc::SEEK_SET as _);
        let range = libc::flock { l_type, l_whence, l_start: byte as _, l_len: 1, l_pid: 0 };
        Ok(fcntl(&self.lock, FcntlArg::F_SETLKW(&range)).map(drop)?)
    }

    pub(crate) fn remove(self) {
        let _ = fs::remove_file(self.copy);
    }
}

/// Makes a private file, and waits until it and its name are on disk.
fn write_durably(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    file.write_all(content)?;
    file.sync_all()?;
    path.ancestors().skip(1).take(2).try_for_each(|directory| File::open(directory)?.sync_all())
}
