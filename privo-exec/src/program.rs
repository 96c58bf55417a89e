//! Finds the program and pins it, so that what runs is what was voted on.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::statfs::{PROC_SUPER_MAGIC, fstatfs};
use nix::sys::statvfs::{FsFlags, fstatvfs};
use nix::unistd::Uid;
use privo_core::request::{Bytes, Source};
use sha2::{Digest, Sha256};

use crate::environment::SECURE_PATH;
use crate::error::{Context, Result, fail, shown};
use crate::identity::Caller;
use crate::walk::{End, is_changeable, path_of, resolve_directory, walk};

/// The longest script that voters are shown.
const MAX_SCRIPT: usize = 64 << 10;
/// How much of a `#!` line the kernel reads.
const MAX_INTERPRETER: usize = 256;
/// The largest program that is copied into memory.
const MAX_SEALED: u64 = 512 << 20;

pub(crate) struct Program {
    /// Absolute, with its directory resolved.
    pub(crate) path: PathBuf,
    /// `None` if the caller may not read it.
    pub(crate) sha256: Option<[u8; 32]>,
    /// Its first bytes: one more than the longest script.
    head: Vec<u8>,
    /// What runs in its place, if others than root and the target could change it.
    sealed: Option<File>,
}

impl Program {
    /// Call with the caller's rights.
    pub(crate) fn open(typed: &OsStr, directory: &Path, target: Uid) -> Result<Self> {
        let candidates: Vec<PathBuf> = if typed.as_bytes().contains(&b'/') {
            vec![directory.join(typed)]
        } else {
            // A directory of the search path that the caller cannot see into is passed over.
            let visible = |path: &PathBuf| path.metadata().is_ok();
            SECURE_PATH.split(':').map(|directory| Path::new(directory).join(typed)).filter(visible).collect()
        };
        for candidate in candidates {
            let cannot = format!("cannot run {}", shown(&candidate));
            let path = resolve_directory(&candidate).context(&cannot)?;
            match walk(&path).context(&cannot)?.end {
                End::Found(file) if file.is_file() && file.mode() & 0o111 != 0 => {}
                End::Hidden => {}
                End::Found(_) | End::Missing => continue,
            }
            let program = if is_changeable(&path, target) { Self::seal(path) } else { Self::in_place(path) };
            return program.context(cannot);
        }
        fail!("{}: command not found", shown(typed))
    }

    pub(crate) fn source(&self) -> Source {
        let is_script = self.head.len() <= MAX_SCRIPT && !self.is_binary();
        match self.sealed {
            Some(_) => Source::Sealed { script: is_script.then(|| Bytes(self.head.clone())) },
            None => Source::InPlace,
        }
    }

    /// The words of a script's `#!` line.
    pub(crate) fn interpreter(&self) -> impl Iterator<Item = &[u8]> {
        let head = &self.head[..self.head.len().min(MAX_INTERPRETER)];
        let line = head.strip_prefix(b"#!").and_then(|rest| rest.split(|&byte| byte == b'\n').next());
        line.unwrap_or_default().split(|byte| b" \t\0".contains(byte)).filter(|word| !word.is_empty())
    }

    /// After the vote: fails unless a program that runs from its path is still the one voted on.
    pub(crate) fn check_again(&self, caller: &Caller, target: Uid) -> Result<()> {
        let path = &self.path;
        let is_pinned = || io::Result::Ok(resolve_directory(path)? == *path && !is_changeable(path, target));
        let cannot = format!("cannot run {}", shown(path));
        if self.sealed.is_some() {
            return Ok(());
        }
        if self.sha256.is_some() {
            let same = || io::Result::Ok(is_pinned()? && Self::in_place(path.clone())?.sha256 == self.sha256);
            if !caller.act(|| same().context(cannot))? {
                fail!("{} changed during the vote, and was not run; ask again", shown(path));
            }
        } else if !is_pinned().context(&cannot)? {
            // Root has now looked where the caller could not.
            fail!("{cannot}: it lies behind a symbolic link or others can change it; ask for its real path");
        }
        Ok(())
    }

    /// The path to execute. An interpreter opens it again, so a sealed script stays open.
    pub(crate) fn executable(&self) -> io::Result<PathBuf> {
        let Some(sealed) = &self.sealed else { return Ok(self.path.clone()) };
        if !self.is_binary() {
            fcntl(sealed, FcntlArg::F_SETFD(FdFlag::empty()))?;
        }
        Ok(path_of(sealed))
    }

    fn is_binary(&self) -> bool {
        self.head.starts_with(b"\x7fELF")
    }

    fn in_place(path: PathBuf) -> io::Result<Self> {
        match open_regular(&path) {
            Ok(file) => Self::hash(path, &file),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                Ok(Self { path, sha256: None, head: Vec::new(), sealed: None })
            }
            Err(error) => Err(error),
        }
    }

    /// Hashes the copy, after sealing it: the original may change at any time.
    fn seal(path: PathBuf) -> io::Result<Self> {
        let file = open_regular(&path).map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => io::Error::other(
                "others than root and the target can change it, and you cannot read it to pin it",
            ),
            _ => error,
        })?;
        if fstatvfs(&file)?.flags().contains(FsFlags::ST_NOEXEC) {
            return Err(io::Error::other("its file system is mounted noexec"));
        }
        let too_large = |size| {
            let message =
                format!("a program that runs from a copy may have at most {} MiB", MAX_SEALED >> 20);
            if size > MAX_SEALED { Err(io::Error::other(message)) } else { Ok(()) }
        };
        too_large(file.metadata()?.len())?;
        let copy = sealed_copy(file.take(MAX_SEALED + 1), true)?;
        too_large(copy.metadata()?.len())?;
        let program = Self::hash(path, &copy)?;
        Ok(Self { sealed: Some(copy), ..program })
    }

    fn hash(path: PathBuf, mut file: &File) -> io::Result<Self> {
        let mut head = Vec::new();
        file.take(MAX_SCRIPT as u64 + 1).read_to_end(&mut head)?;
        let mut hasher = Sha256::new_with_prefix(&head);
        let mut buffer = vec![0; 64 << 10];
        while let count @ 1.. = file.read(&mut buffer)? {
            hasher.update(&buffer[..count]);
        }
        Ok(Self { path, sha256: Some(hasher.finalize().into()), head, sealed: None })
    }
}

/// A file in memory that nobody, root included, can change.
pub(crate) fn sealed_copy(mut content: impl Read, executable: bool) -> io::Result<File> {
    let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
    let kind = MFdFlags::from_bits_retain(if executable { libc::MFD_EXEC } else { libc::MFD_NOEXEC_SEAL });
    let mut copy = File::from(match memfd_create(crate::NAME, flags | kind) {
        // Before Linux 6.3 there are no kinds.
        Err(Errno::EINVAL) => memfd_create(crate::NAME, flags),
        created => created,
    }?);
    io::copy(&mut content, &mut copy)?;
    let seals =
        SealFlag::F_SEAL_WRITE | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_SEAL;
    fcntl(&copy, FcntlArg::F_ADD_SEALS(seals))?;
    copy.rewind()?;
    Ok(copy)
}

/// Opens for reading, and neither waits on a FIFO nor reads a device.
pub(crate) fn open_regular(path: &Path) -> io::Result<File> {
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
    // The kernel lets a process read its own files in /proc whatever its ids.
    let in_proc = fstatfs(&file)?.filesystem_type() == PROC_SUPER_MAGIC;
    if in_proc || !file.metadata()?.is_file() {
        return Err(io::Error::other("not a regular file"));
    }
    Ok(file)
}
