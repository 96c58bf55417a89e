//! Follows a path one name at a time, to learn where it leads and whether the caller could make it
//! lead to other bytes.
//!
//! Names are looked up with the effective ids, so a walk with the caller's learns nothing that the
//! caller could not. What the caller may write is judged by the real ids. If the caller controls no
//! step from the root down, they cannot race the walk either.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Component, Path, PathBuf};

use nix::errno::Errno;
use nix::sys::statfs::{FUSE_SUPER_MAGIC, PROC_SUPER_MAGIC, fstatfs};
use nix::unistd::{AccessFlags, access, getuid};

/// The kernel's limit.
const MAX_LINKS: usize = 40;

pub(crate) struct Walk {
    /// Free of links as far as the walk came, and as typed after that.
    pub(crate) path: PathBuf,
    pub(crate) end: End,
    /// Whether the caller could write the file, or have the path lead to another.
    pub(crate) changeable: bool,
}

pub(crate) enum End {
    Found(Metadata),
    Missing,
    /// Behind a directory that may not be searched.
    Hidden,
}

/// One file on the way.
struct Step {
    file: Metadata,
    owned: bool,
    writable: bool,
}

/// `path` is absolute.
pub(crate) fn walk(path: &Path) -> io::Result<Walk> {
    let mut ahead = names(path);
    let mut path = PathBuf::from("/");
    let mut here = Step::at(&path)?;
    let (mut changeable, mut links) = (false, 0);
    while let Some(name) = ahead.pop() {
        if !here.file.is_dir() {
            return Err(Errno::ENOTDIR.into());
        }
        if name == ".." {
            path.pop();
            here = Step::at(&path)?;
            continue;
        }
        path.push(name);
        let next = match Step::at(&path) {
            Ok(next) => next,
            Err(error) => {
                let end = match error.kind() {
                    ErrorKind::NotFound => End::Missing,
                    ErrorKind::PermissionDenied => End::Hidden,
                    _ => return Err(error),
                };
                // Where `..` leads from there cannot be known, and rules match on the path.
                if ahead.iter().any(|name| name == "..") {
                    return Err(error);
                }
                path.extend(ahead.iter().rev());
                return Ok(Walk { path, end, changeable: changeable || here.writable });
            }
        };
        // In a sticky directory, only an owner may replace an entry.
        let sticky = here.file.mode() & libc::S_ISVTX != 0 && !here.owned;
        changeable |= next.owned || here.writable && !sticky;
        if next.file.is_symlink() {
            links += 1;
            if links > MAX_LINKS {
                return Err(Errno::ELOOP.into());
            }
            let link = fs::read_link(&path)?;
            ahead.extend(names(&link));
            path.pop();
            if link.is_absolute() {
                path = "/".into();
                here = Step::at(&path)?;
            }
        } else {
            here = next;
        }
    }
    // What is written to `/dev/null` is not what is read from it.
    let holds_data = !here.file.file_type().is_char_device() && !here.file.file_type().is_socket();
    Ok(Walk { path, changeable: changeable || here.writable && holds_data, end: End::Found(here.file) })
}

/// `path` with its directory resolved and its last name kept, which is how rules see it.
pub(crate) fn resolve_directory(path: &Path) -> io::Result<PathBuf> {
    match (path.parent(), path.file_name()) {
        (Some(directory), Some(name)) => Ok(walk(directory)?.path.join(name)),
        _ => Err(Errno::EISDIR.into()),
    }
}

/// A name for the very file that is open.
pub(crate) fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

impl Step {
    fn at(path: &Path) -> io::Result<Self> {
        let handle = File::options().read(true).custom_flags(libc::O_PATH | libc::O_NOFOLLOW).open(path)?;
        let file = handle.metadata()?;
        // Root can change everything, the gate included, so nothing is held against it.
        if getuid().is_root() {
            return Ok(Self { file, owned: false, writable: false });
        }
        // A FUSE server claims any owner that it likes, and links in /proc lead where a process says.
        let kind = fstatfs(&handle)?.filesystem_type();
        let owned = file.uid() == getuid().as_raw()
            || kind == FUSE_SUPER_MAGIC
            || kind == PROC_SUPER_MAGIC && file.is_symlink();
        let writable = match access(&path_of(&handle), AccessFlags::W_OK) {
            _ if owned || file.is_symlink() => owned,
            Ok(()) => true,
            Err(Errno::EACCES | Errno::EPERM) => false,
            // It may be writable through another mount.
            Err(Errno::EROFS) => file.mode() & 0o022 != 0,
            Err(errno) => return Err(errno.into()),
        };
        Ok(Self { file, owned, writable })
    }
}

/// Last name first.
fn names(path: &Path) -> Vec<OsString> {
    let counts = |part: &Component| matches!(part, Component::Normal(_) | Component::ParentDir);
    path.components().rev().filter(counts).map(|part| part.as_os_str().into()).collect()
}
