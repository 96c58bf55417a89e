//! `-e`: the caller edits a copy, and the voters vote on the diff.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{OFlag, open, openat};
use nix::sys::stat::Mode;
use nix::sys::statfs::{PROC_SUPER_MAGIC, fstatfs};
use privo_core::local::host::Exit;
use privo_core::request::{Action, Bytes, Edit, EditStep, MAX_REVIEWED};
use privo_gate::{Gate, Permit};
use sha2::{Digest, Sha256};

use crate::action::{bytes, directory};
use crate::editor::Draft;
use crate::error::{Context, Error, Result, fail, say, shown};
use crate::identity::{Caller, Target, undisturbed};
use crate::options::Options;
use crate::safeguard::Safeguard;
use crate::walk::resolve_directory;
use crate::{diff, vote};

/// The file to be edited.
struct Subject {
    /// With no symbolic link in it, or it will not open.
    path: PathBuf,
    /// Device and inode, if the caller could see them: a vote is not for a file moved in later.
    identity: Option<(u64, u64)>,
}

/// One file after the other, up to the first failure.
pub(crate) fn edit_all(gate: &Gate, caller: &Caller, options: &Options) -> Result<Exit> {
    options.words.iter().try_for_each(|file| edit(gate, caller, options, Path::new(file)))?;
    Ok(Exit::Code(0))
}

fn edit(gate: &Gate, caller: &Caller, options: &Options, file: &Path) -> Result<()> {
    let not_asked = vote::not_asked(caller, options);
    let target = Target::find(options).inspect_err(&not_asked)?;
    let directory = caller.act(|| directory(options, &target)).inspect_err(&not_asked)?;
    let subject = caller.act(|| Subject::find(&directory.join(file))).inspect_err(&not_asked)?;
    let (name, path, directory) = (shown(&subject.path), bytes(&subject.path), bytes(&directory));
    let request = |step| {
        let edit =
            Edit { target: target.for_request(), path: path.clone(), directory: directory.clone(), step };
        vote::request(gate, caller, options, Action::Edit(edit))
    };
    let reading = request(EditStep::Read).inspect_err(&not_asked)?;
    let mut pam = vote::admit(gate, caller, options, &reading)?;
    let mut ask = |request| {
        let permit = vote::ask(gate, request)?;
        let checks = vote::check_again(gate, &permit, options, &target, &mut pam);
        checks.inspect_err(vote::not_started(gate, &permit)).map(|()| permit)
    };

    // `None` for a new file.
    let cannot_read = format!("cannot read {name}");
    let old = match caller.act(|| Ok(subject.read()))? {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            carry_out(gate, ask(reading)?, || target.ids.act(|| subject.read().context(cannot_read)))?
        }
        read => read.context(cannot_read).inspect_err(&not_asked)?,
    };
    let old_content = old.as_deref().unwrap_or_default();

    let draft = Draft::create(caller, &subject.path, old_content)?;
    let edited = draft.run_editor();
    let new = draft.read();
    if new.as_deref() == Ok(old_content) {
        draft.remove();
        return edited.map(|()| say(format!("{name} unchanged")));
    }

    let written = edited.and(new).and_then(|new| {
        let hash = |content: &[u8]| Sha256::digest(content).into();
        let (before, diff) = (old.as_deref().map(hash), Bytes(diff::unified(old_content, &new)));
        let permit = ask(request(EditStep::Write { before, after: hash(&new), diff })?)?;
        let id = permit.request().id();
        carry_out(gate, permit, || subject.write(&target, id, old.as_deref(), &new))
    });
    written.map_err(|error| Error(format!("{error}\n  your edit is kept in {}", shown(&draft.path))))?;
    draft.remove();
    Ok(())
}

/// Does an approved step between its two log entries.
fn carry_out<T>(gate: &Gate, permit: Permit, step: impl FnOnce() -> Result<T>) -> Result<T> {
    undisturbed(|| {
        let started = gate.start(permit)?;
        let result = step();
        let exit = Exit::Code(result.is_err().into());
        started.exit(exit).unwrap_or_else(|error| say(format!("the result is not in the log: {error}")));
        result
    })
}

impl Subject {
    /// Call with the caller's rights.
    fn find(typed: &Path) -> Result<Self> {
        let cannot = format!("cannot edit {}", shown(typed));
        let path = resolve_directory(typed).context(&cannot)?;
        match path.symlink_metadata() {
            Ok(file) if file.is_symlink() => fail!("{cannot}: it is a symbolic link; name the file itself"),
            Ok(file) if !file.is_file() => fail!("{cannot}: not a regular file"),
            Err(error) if error.kind() == ErrorKind::NotFound && !path.parent().is_some_and(Path::exists) => {
                fail!("{cannot}: its directory does not exist")
            }
            file => Ok(Self { identity: file.ok().as_ref().map(identity), path }),
        }
    }

    fn read(&self) -> io::Result<Option<Vec<u8>>> {
        match self.open(OFlag::O_RDONLY) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            file => read_limited(&file?).map(Some),
        }
    }

    /// Call as root. The old contents are on disk elsewhere for as long as the file may not be whole.
    fn write(
        &self,
        target: &Target,
        request: privo_core::Digest,
        old: Option<&[u8]>,
        new: &[u8],
    ) -> Result<()> {
        let cannot = format!("cannot write {}", shown(&self.path));
        let (guard, mut torn) = (Safeguard::create(request, old.unwrap_or_default())?, false);
        let result = target.ids.act(|| self.overwrite(&guard, old, new, &mut torn).context(cannot));
        if let (Err(error), true) = (&result, torn) {
            fail!("{error}\n  it may be half written; root has its old contents in {}", shown(&guard.copy));
        }
        guard.remove();
        result
    }

    /// Writes in place, which keeps owner, mode, ACL and links, and needs no right on the directory.
    fn overwrite(
        &self,
        guard: &Safeguard,
        old: Option<&[u8]>,
        new: &[u8],
        torn: &mut bool,
    ) -> io::Result<()> {
        let flags =
            if old.is_some() { OFlag::O_RDWR } else { OFlag::O_RDWR | OFlag::O_CREAT | OFlag::O_EXCL };
        let file = self.open(flags).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => changed(),
            _ => error,
        })?;
        guard.lock(identity(&file.metadata()?))?;
        let old = old.unwrap_or_default();
        if read_limited(&file)? != old {
            return Err(changed());
        }
        let replace = |content: &[u8]| {
            file.write_all_at(content, 0)?;
            file.set_len(content.len() as u64)?;
            file.sync_all()
        };
        replace(new).inspect_err(|_| *torn = replace(old).is_err())
    }

    /// Follows no symbolic link, so the file is the one that the voters saw named.
    fn open(&self, flags: OFlag) -> io::Result<File> {
        let careful = OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK | OFlag::O_NOCTTY;
        let through = careful | OFlag::O_PATH | OFlag::O_DIRECTORY;
        let mut names = self.path.strip_prefix("/").map_err(io::Error::other)?.iter();
        let last = names.next_back().unwrap_or_default();
        let file = open("/", through, Mode::empty())
            .and_then(|root| names.try_fold(root, |at, name| openat(at, name, through, Mode::empty())))
            .and_then(|at| openat(at, last, flags | careful, Mode::from_bits_truncate(0o644)));
        let file = match file {
            Err(Errno::ELOOP | Errno::ENOTDIR) => {
                return Err(io::Error::other("its path has a symbolic link, or a file for a directory"));
            }
            file => File::from(file?),
        };
        let found = file.metadata()?;
        // The kernel lets a process at its own files in /proc whatever its ids.
        if !found.is_file() || fstatfs(&file)?.filesystem_type() == PROC_SUPER_MAGIC {
            return Err(io::Error::other("not a regular file"));
        }
        // Voters see a diff, not a mode: they must not be made to approve a privileged program.
        if found.mode() & (libc::S_ISUID | libc::S_ISGID) != 0 {
            return Err(io::Error::other("a setuid or setgid file cannot be edited"));
        }
        if self.identity.is_some_and(|seen| seen != identity(&found)) {
            return Err(changed());
        }
        Ok(file)
    }
}

pub(crate) fn read_limited(file: &File) -> io::Result<Vec<u8>> {
    let mut content = Vec::new();
    if file.take(MAX_REVIEWED as u64 + 1).read_to_end(&mut content)? > MAX_REVIEWED {
        return Err(io::Error::other(format!("it is larger than the limit of {} MiB", MAX_REVIEWED >> 20)));
    }
    Ok(content)
}

fn identity(file: &Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}

fn changed() -> io::Error {
    io::Error::other("it changed meanwhile")
}
