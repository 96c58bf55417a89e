//! Follows a path one name at a time, to learn where it leads and who could make it lead to other
//! bytes.
//!
//! Names are looked up with the effective ids, so a walk with the caller's learns nothing that the
//! caller could not. Only root and the target are trusted: any other id may be the caller's too, as
//! a subordinate uid or an accomplice. If they control every step, nobody else can race the walk.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Component, Path, PathBuf};

use nix::errno::Errno;
use nix::sys::statfs::{FUSE_SUPER_MAGIC, PROC_SUPER_MAGIC, fstatfs};
use nix::unistd::{AccessFlags, Uid, access, getuid};

use crate::identity::Ids;

/// The kernel's limit.
const MAX_LINKS: usize = 40;

pub(crate) struct Walk {
    /// Free of links as far as the walk came, and as typed after that.
    pub(crate) path: PathBuf,
    pub(crate) end: End,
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
    /// Whether it belongs to an account that is not trusted.
    foreign: bool,
    /// Whether its rights let in more than its owner.
    shared: bool,
}

/// `path` is absolute.
pub(crate) fn walk(path: &Path) -> io::Result<Walk> {
    follow(path, Ids::ROOT.uid, &mut false)
}

/// Whether an account other than root and `target` could write the file at `path`, or have the path
/// lead to another. If the walk cannot tell, it could.
pub(crate) fn is_changeable(path: &Path, target: Uid) -> bool {
    let mut changeable = false;
    let is_dead_end =
        |error: io::Error| matches!(error.raw_os_error(), Some(libc::ENOTDIR | libc::ENAMETOOLONG));
    !follow(path, target, &mut changeable).map_or_else(is_dead_end, |_| true) || changeable
}

/// `changeable` is about the steps so far, also after a failure.
fn follow(path: &Path, target: Uid, changeable: &mut bool) -> io::Result<Walk> {
    let mut ahead = names(path);
    let mut path = PathBuf::from("/");
    let mut here = Step::at(&path, target)?;
    *changeable = here.foreign;
    let mut links = 0;
    while let Some(name) = ahead.pop() {
        if !here.file.is_dir() {
            return Err(Errno::ENOTDIR.into());
        }
        if name == ".." {
            path.pop();
            here = Step::at(&path, target)?;
            continue;
        }
        path.push(name);
        let next = match Step::at(&path, target) {
            Ok(next) => next,
            Err(error) => {
                *changeable |= here.shared;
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
                return Ok(Walk { path, end });
            }
        };
        // In a sticky directory, only an owner may replace an entry.
        *changeable |= next.foreign || here.shared && here.file.mode() & libc::S_ISVTX == 0;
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
                here = Step::at(&path, target)?;
            }
        } else {
            here = next;
        }
    }
    // What is written to `/dev/null` is not what is read from it.
    let holds_data = !here.file.file_type().is_char_device() && !here.file.file_type().is_socket();
    *changeable |= here.shared && holds_data;
    Ok(Walk { path, end: End::Found(here.file) })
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
    fn at(path: &Path, target: Uid) -> io::Result<Self> {
        let handle = File::options().read(true).custom_flags(libc::O_PATH | libc::O_NOFOLLOW).open(path)?;
        let file = handle.metadata()?;
        let (owner, caller) = (Uid::from_raw(file.uid()), getuid());
        // A FUSE server claims any owner that it likes, and links in /proc lead where a process says.
        let kind = fstatfs(&handle)?.filesystem_type();
        let foreign = !owner.is_root() && (owner != target || owner == caller)
            || kind == FUSE_SUPER_MAGIC
            || kind == PROC_SUPER_MAGIC && file.is_symlink();
        // With an ACL, the group's bits are its mask. A file server may grant more than the mode says.
        let is_granted = || !caller.is_root() && access(&path_of(&handle), AccessFlags::W_OK).is_ok();
        let shared = !file.is_symlink() && (file.mode() & 0o022 != 0 || is_granted());
        Ok(Self { file, foreign, shared })
    }
}

/// Last name first.
fn names(path: &Path) -> Vec<OsString> {
    let counts = |part: &Component| matches!(part, Component::Normal(_) | Component::ParentDir);
    path.components().rev().filter(counts).map(|part| part.as_os_str().into()).collect()
}
