//! The voter's settings file. Whoever can change it, or the program that it names, runs code as the
//! voter and so can vote as them. Both are therefore refused if another account could.

use std::fs::{self, File, Metadata};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use nix::unistd::{AccessFlags, Gid, Group, User, access, geteuid};
use privo_core::charter::voter_settings::{MAX_SETTINGS, VoterSettings};
use privo_core::layout::VOTER_SETTINGS;

use crate::error::{Context, Result, fail};
use crate::output;

/// The kernel's limit.
const MAX_LINKS: usize = 40;

pub(super) fn path(directory: &Path) -> PathBuf {
    directory.join(VOTER_SETTINGS)
}

/// Without the file, the defaults.
pub(super) fn load(directory: &Path) -> Result<VoterSettings> {
    let path = path(directory);
    let shown = output::path(&path);
    match path.symlink_metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(VoterSettings::default()),
        Ok(link) if link.is_symlink() => check_way(&path, MAX_LINKS).context(&shown)?,
        _ => {}
    }
    let cannot = format!("cannot read {shown}");
    // A named pipe would make `open` wait.
    let file =
        File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(&path).context(&cannot)?;
    let about = file.metadata().context(&cannot)?;
    if !about.is_file() {
        fail!("{shown} is not a regular file");
    }
    check_owner(&path, &about)?;
    let mut bytes = Vec::new();
    file.take(MAX_SETTINGS as u64 + 1).read_to_end(&mut bytes).context(cannot)?;
    let settings = VoterSettings::from_toml(&bytes).context(&shown)?;
    if let Some(program) = settings.notify.first() {
        check_program(Path::new(program)).context(format!("{shown}: `notify`"))?;
    }
    Ok(settings)
}

pub(super) fn check_program(program: &Path) -> Result<()> {
    check_way(program, MAX_LINKS)?;
    if !program.is_file() || access(program, AccessFlags::X_OK).is_err() {
        fail!("{} is not a program that you can run; see `chmod +x`", output::path(program));
    }
    Ok(())
}

/// Checks a file, and every directory and link on the way to it.
fn check_way(path: &Path, links: usize) -> Result<()> {
    for step in path.ancestors().filter(|step| !step.as_os_str().is_empty()) {
        let cannot = format!("cannot find {}", output::path(step));
        let about = step.symlink_metadata().context(&cannot)?;
        check_owner(step, &about)?;
        if about.is_symlink() {
            let Some(links) = links.checked_sub(1) else { fail!("{cannot}: too many links") };
            check_way(&step.with_file_name(fs::read_link(step).context(cannot)?), links)?;
        }
    }
    Ok(())
}

fn check_owner(path: &Path, about: &Metadata) -> Result<()> {
    let shown = output::path(path);
    if ![0, geteuid().as_raw()].contains(&about.uid()) {
        fail!("{shown} belongs to another account, which could vote as you; make it yours or root's");
    }
    // In a sticky directory, others cannot replace what is ours.
    let is_exempt = about.is_symlink() || about.is_dir() && about.mode() & 0o1000 != 0;
    let is_shared = about.mode() & 0o002 != 0 || about.mode() & 0o020 != 0 && !is_own(about.gid().into());
    if is_shared && !is_exempt {
        fail!("other accounts can change {shown}, and so could vote as you; run `chmod go-w {shown}`");
    }
    Ok(())
}

/// Whether it is the voter's private group, under which many systems make files group-writable.
fn is_own(group: Gid) -> bool {
    let (Ok(Some(user)), Ok(Some(group))) = (User::from_uid(geteuid()), Group::from_gid(group)) else {
        return false;
    };
    user.gid == group.gid && user.name == group.name && group.mem.iter().all(|member| *member == user.name)
}
