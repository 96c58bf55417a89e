//! Files that are held open, so that what is looked at is what is changed.
//!
//! Root may be working in a directory that another account can write. So each name is opened in
//! the directory above it, which is held too, and no link counts that another could have made.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use nix::unistd::geteuid;
use rustix::fs::{AtFlags, Mode, OFlags, StatxAttributes, StatxFlags, XattrFlags};
use rustix::io::Errno;

use super::acl::Acl;
use crate::output;

/// The kernel's limits.
const MAX_LINKS: usize = 40;
const MAX_ATTRIBUTE: usize = 64 << 10;
const STICKY: u32 = 0o1000;

pub(super) struct Node {
    /// Free of symbolic links.
    pub(super) path: PathBuf,
    pub(super) about: Metadata,
    pub(super) parent: Option<Rc<Node>>,
    /// Whether only root or the caller can have put it at this path.
    pub(super) is_fixed: bool,
    handle: File,
}

/// Where a path leads.
pub(super) struct Found {
    pub(super) node: Rc<Node>,
    /// Each directory in which a name was looked up on the way.
    pub(super) crossed: Vec<Rc<Node>>,
}

/// A directory has both: the second is what its new files start with.
#[derive(Clone, Copy)]
pub(super) enum List {
    Access,
    Default,
}

pub(super) fn find(path: &Path) -> io::Result<Found> {
    let root = Node::root()?;
    let (mut here, mut ahead) = (root.clone(), names(&std::path::absolute(path)?));
    let (mut crossed, mut links) = (Vec::<Rc<Node>>::new(), 0);
    while let Some(name) = ahead.pop() {
        if !here.about.is_dir() {
            return Err(Errno::NOTDIR.into());
        }
        if name == ".." {
            here = here.parent.clone().unwrap_or(here);
            continue;
        }
        if crossed.iter().all(|known| known.path != here.path) {
            crossed.push(here.clone());
        }
        let next = here.child(&name)?;
        if !next.about.is_symlink() {
            here = next;
            continue;
        }
        let link = rustix::fs::readlinkat(&next.handle, "", Vec::new())?;
        let link = Path::new(OsStr::from_bytes(link.as_bytes()));
        if !next.is_fixed || !is_trusted(&next.about) {
            return Err(io::Error::other(format!(
                "{} is a symbolic link that another account could have made; it leads to {}, so name the \
                 real path if that is what you mean",
                output::path(&next.path),
                output::path(link)
            )));
        }
        links += 1;
        if links > MAX_LINKS {
            return Err(Errno::LOOP.into());
        }
        ahead.extend(names(link));
        if link.is_absolute() {
            here = root.clone();
        }
    }
    Ok(Found { node: here, crossed })
}

impl Node {
    /// Opening it has no effect, even on a pipe or a device.
    pub(super) fn child(self: &Rc<Self>, name: &OsStr) -> io::Result<Rc<Self>> {
        let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let handle = File::from(rustix::fs::openat(&self.handle, name, flags, Mode::empty())?);
        let about = handle.metadata()?;
        // In a sticky directory, nobody else can move ours. They can still make a hard link.
        let is_stuck = self.about.mode() & STICKY != 0 && about.is_dir() && is_trusted(&about);
        let is_fixed =
            self.is_fixed && is_trusted(&self.about) && (self.about.mode() & 0o022 == 0 || is_stuck);
        Ok(Rc::new(Self { path: self.path.join(name), about, parent: Some(self.clone()), is_fixed, handle }))
    }

    /// The names in a directory, sorted.
    pub(super) fn names(&self) -> io::Result<Vec<OsString>> {
        let names = fs::read_dir(self.held())?.map(|entry| Ok(entry?.file_name()));
        let mut names = names.collect::<io::Result<Vec<_>>>()?;
        names.sort();
        Ok(names)
    }

    pub(super) fn holds(&self, name: &str) -> bool {
        self.about.is_dir() && self.held().join(name).symlink_metadata().is_ok()
    }

    pub(super) fn is_mount(&self) -> bool {
        let about = rustix::fs::statx(&self.handle, "", AtFlags::EMPTY_PATH, StatxFlags::empty());
        // Kernels before 5.8 do not say.
        let is_elsewhere = |parent: &Rc<Self>| self.about.is_dir() && self.about.dev() != parent.about.dev();
        about.is_ok_and(|about| about.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
            || self.parent.as_ref().is_some_and(is_elsewhere)
    }

    /// Whether another account may have linked here a file from elsewhere. It could take its link
    /// away again before the links are counted, so the name must still be there afterwards.
    pub(super) fn may_be_planted(&self) -> bool {
        let is_in_place = || fs::read_link(self.held()).is_ok_and(|now| now == self.path);
        !self.is_fixed && !self.about.is_dir() && (self.about.nlink() != 1 || !is_in_place())
    }

    /// The list that decides who may use it. Without a stored one, that is its mode.
    pub(super) fn access(&self) -> io::Result<Acl> {
        Ok(self.read(List::Access)?.unwrap_or_else(|| Acl::of_mode(self.about.mode())))
    }

    pub(super) fn read(&self, list: List) -> io::Result<Option<Acl>> {
        let mut bytes = Vec::with_capacity(MAX_ATTRIBUTE);
        match rustix::fs::getxattr(self.held(), list.attribute(), rustix::buffer::spare_capacity(&mut bytes))
        {
            Ok(_) => Acl::decode(&bytes).map(Some).ok_or_else(|| {
                io::Error::other("its ACL has a repeated or unknown entry; look at it with getfacl")
            }),
            Err(Errno::NODATA | Errno::OPNOTSUPP) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// The kernel brings the mode in line, and stores no access list that a mode can express.
    pub(super) fn write(&self, list: List, acl: &Acl) -> io::Result<()> {
        Ok(rustix::fs::setxattr(self.held(), list.attribute(), &acl.encode(), XattrFlags::empty())?)
    }

    fn root() -> io::Result<Rc<Self>> {
        let handle = File::from(rustix::fs::open("/", OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?);
        let root = Self { path: "/".into(), about: handle.metadata()?, parent: None, is_fixed: true, handle };
        if !root.held().exists() {
            return Err(io::Error::other("/proc is not mounted"));
        }
        Ok(Rc::new(root))
    }

    /// A name for the very file that is open.
    fn held(&self) -> PathBuf {
        format!("/proc/self/fd/{}", self.handle.as_raw_fd()).into()
    }
}

impl List {
    fn attribute(self) -> &'static str {
        match self {
            Self::Access => "system.posix_acl_access",
            Self::Default => "system.posix_acl_default",
        }
    }
}

fn is_trusted(about: &Metadata) -> bool {
    [0, geteuid().as_raw()].contains(&about.uid())
}

/// Last name first.
fn names(path: &Path) -> Vec<OsString> {
    let counts = |part: &Component| matches!(part, Component::Normal(_) | Component::ParentDir);
    path.components().rev().filter(counts).map(|part| part.as_os_str().into()).collect()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    /// A directory that anyone can write, with `secret` and `file`, both of mode 600.
    fn open_directory() -> (tempfile::TempDir, [PathBuf; 2]) {
        let directory = tempfile::tempdir().unwrap();
        fs::set_permissions(&directory, PermissionsExt::from_mode(0o777)).unwrap();
        let paths = ["secret", "file"].map(|name| directory.path().canonicalize().unwrap().join(name));
        for path in &paths {
            fs::write(path, "").unwrap();
            fs::set_permissions(path, PermissionsExt::from_mode(0o600)).unwrap();
        }
        (directory, paths)
    }

    #[test]
    fn a_name_that_is_exchanged_after_the_look_does_not_redirect_the_change() {
        let (directory, [secret, file]) = open_directory();
        let (node, moved) = (find(&file).unwrap().node, directory.path().join("moved"));
        fs::rename(&file, &moved).unwrap();
        symlink(&secret, &file).unwrap();
        node.write(List::Access, &Acl::of_mode(0o660)).unwrap();
        assert_eq!([secret, moved].map(|path| path.metadata().unwrap().mode() & 0o777), [0o600, 0o660]);
    }

    #[test]
    fn a_hard_link_that_is_taken_away_before_the_count_is_still_suspect() {
        let (_directory, [secret, file]) = open_directory();
        assert!(!find(&file).unwrap().node.may_be_planted());
        fs::remove_file(&file).unwrap();
        fs::hard_link(&secret, &file).unwrap();
        let mut node = Rc::into_inner(find(&file).unwrap().node).unwrap();
        fs::remove_file(&file).unwrap();
        node.about = node.handle.metadata().unwrap();
        assert!(node.about.nlink() == 1 && node.may_be_planted());
    }
}
