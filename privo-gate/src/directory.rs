//! The working directory, by a name that means the same to everyone on this host.

use std::ffi::OsString;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::{Error, sys};

/// Fails for a directory that is deleted, covered by a mount, or in another mount namespace. The C
/// library and `/proc/self/cwd` would give it a name that belongs to another directory here.
pub fn current_directory() -> Result<PathBuf, Error> {
    let path = PathBuf::from(OsString::from_vec(sys::getcwd().map_err(|_| Error::Directory)?));
    let identity = |path: &Path| fs::metadata(path).map(|file| (file.dev(), file.ino()));
    let is_same = || io::Result::Ok(identity(&path)? == identity(Path::new("."))?);
    // An absolute name is the kernel's word that the directory hangs in this host's tree. One may
    // be in it and yet have no right to look it up.
    if path.is_absolute() && is_same().unwrap_or_else(|error| error.kind() == ErrorKind::PermissionDenied) {
        return Ok(path);
    }
    Err(Error::Directory)
}
