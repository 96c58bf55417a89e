//! Who asks: accounts and groups from NSS, and the terminal from the kernel.

use std::ffi::CString;
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::PathBuf;

use nix::errno::Errno;
use nix::unistd::{Gid, Uid, User, geteuid, getgrouplist, getuid, seteuid};

use crate::Error;
use crate::sys::{self, GroupKey};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Account {
    /// As the database spells it, which need not be how it was asked for.
    pub name: String,
    pub uid: Uid,
    pub gid: Gid,
    pub home: PathBuf,
    pub shell: PathBuf,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub name: String,
    pub gid: Gid,
}

impl Account {
    pub fn by_uid(uid: Uid) -> Result<Self, Error> {
        Self::from_lookup(User::from_uid(uid), &format!("#{uid}"))
    }

    pub fn by_name(name: &str) -> Result<Self, Error> {
        Self::from_lookup(User::from_name(name), name)
    }

    /// Every group that the database gives the account, its own included.
    pub fn groups(&self) -> Result<Vec<Gid>, Error> {
        let name = CString::new(&*self.name).map_err(|_| Error::Nss(Errno::EINVAL))?;
        getgrouplist(&name, self.gid).map_err(Error::Nss)
    }

    /// Sorted. A group without a name is left out, since no rule can list it.
    pub fn group_names(&self) -> Result<Vec<String>, Error> {
        let mut names = Vec::new();
        for gid in self.groups()? {
            names.extend(Group::by_gid(gid)?.map(|group| group.name));
        }
        names.sort();
        names.dedup();
        Ok(names)
    }

    fn from_lookup(found: nix::Result<Option<User>>, asked: &str) -> Result<Self, Error> {
        let user = match found {
            Ok(user) => user,
            Err(Errno::ENOENT) => None,
            Err(errno) => return Err(Error::Nss(errno)),
        };
        // To the kernel, an id of -1 means "leave unchanged". Names that are not UTF-8 arrive with
        // replacement characters, and two of them could read the same.
        let user = user
            .filter(|user| user.uid.as_raw() != u32::MAX && user.gid.as_raw() != u32::MAX)
            .filter(|user| !user.name.contains(char::REPLACEMENT_CHARACTER))
            .ok_or_else(|| Error::UnknownUser(asked.into()))?;
        let shell = if user.shell.as_os_str().is_empty() { "/bin/sh".into() } else { user.shell };
        Ok(Self { name: user.name, uid: user.uid, gid: user.gid, home: user.dir, shell })
    }
}

impl Group {
    pub fn by_gid(gid: Gid) -> Result<Option<Self>, Error> {
        Self::find(&GroupKey::Id(gid))
    }

    pub fn by_name(name: &str) -> Result<Option<Self>, Error> {
        CString::new(name).map_or(Ok(None), |name| Self::find(&GroupKey::Name(&name)))
    }

    fn find(key: &GroupKey) -> Result<Option<Self>, Error> {
        let found = sys::group(key).map_err(Error::Nss)?.filter(|(_, gid)| gid.as_raw() != u32::MAX);
        Ok(found.and_then(|(name, gid)| Some(Self { name: String::from_utf8(name).ok()?, gid })))
    }
}

/// Does `work`, which reads or writes a descriptor that the caller chose, without root's
/// capabilities. The kernel heeds those at each call, not only at the opening.
pub fn unprivileged<T>(work: impl FnOnce() -> T) -> std::io::Result<T> {
    let effective = geteuid();
    seteuid(if effective.is_root() { getuid() } else { effective })?;
    let result = work();
    seteuid(effective)?;
    Ok(result)
}

/// The controlling terminal, without `/dev/`. The standard descriptors would not do: a caller can
/// point them at any terminal that they may open.
pub fn terminal() -> Option<String> {
    let stat = fs::read("/proc/self/stat").ok()?;
    // The process's name comes before the last parenthesis, and the caller chooses it.
    let fields = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
    let device = fields.split_whitespace().nth(4)?.parse::<i32>().ok()?.cast_unsigned();
    if device == 0 {
        return None;
    }
    let is_it = |entry: &fs::DirEntry| {
        entry.metadata().is_ok_and(|file| file.file_type().is_char_device() && file.rdev() == device.into())
    };
    let entry = ["/dev/pts", "/dev"].into_iter().flat_map(fs::read_dir).flatten().flatten().find(is_it)?;
    Some(entry.path().strip_prefix("/dev").ok()?.to_str()?.into())
}
