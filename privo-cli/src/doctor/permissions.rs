//! Who owns the files of a host or a voter, and who else has access.
//!
//! Under an ACL, the group's bits of a mode are the mask. So a look at the mode covers ACLs, and
//! `chmod` mends them.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::unistd::{Uid, geteuid};
use privo_core::layout::*;
use privo_gate::Account;

use super::Check;
use crate::output;

const COMPARE: &str = "mend it, and then compare `privo charter show` with the voters' fingerprint";

/// What a file should be like.
#[derive(Clone, Copy)]
struct Due<'a> {
    owner: (&'a str, Uid),
    /// Bits of the mode that must be set, and that must not.
    set: u32,
    clear: u32,
    /// What goes before `chmod`. Root must not run it where the owner could plant a link.
    chmod_as: &'a str,
    advice: &'a str,
}

pub(super) fn check_host(check: &mut Check) {
    let root =
        Due { owner: ("root", Uid::from_raw(0)), set: 0o004, clear: 0o022, chmod_as: "", advice: COMPARE };
    let roots_directory = Due { set: 0o001, ..root };
    for path in ["/", "/etc", "/etc/privocracy", "/var", "/var/lib", "/var/lib/privocracy"] {
        roots_directory.check(check, Path::new(path));
    }
    for path in [HOST_NEWEST, HOST_FORMER].map(Path::new) {
        Due { set: 0o005, ..root }.check(check, path);
        files_in(path).iter().for_each(|file| root.check(check, file));
    }
    for path in [HOST_CHARTER, HOST_NAME, HOST_PUBLIC_KEY] {
        root.check(check, Path::new(path));
    }

    if let Ok(daemon) = Account::by_name(HOST_ACCOUNT) {
        let advice = "mend it; if others could read the key, make a new one and amend the charter";
        let private = Due { owner: (HOST_ACCOUNT, daemon.uid), set: 0o700, clear: 0o077, advice, ..root };
        private.require(check, Path::new(HOST_STATE), 0o700);
        let as_daemon = format!("runuser -u {HOST_ACCOUNT} -- ");
        Due { set: 0o600, chmod_as: &as_daemon, ..private }.check_state(check, Path::new(HOST_STATE));
        let advice = "mend it; systemd-tmpfiles makes it at each boot";
        let sockets = Path::new(HOST_SOCKET).parent().expect("the socket is in a directory");
        Due { set: 0o701, clear: 0o022, advice, ..private }.require(check, sockets, 0o755);
    }
    if let Ok(target) = Account::by_name(DEFAULT_TARGET) {
        let advice = "mend it, and look at its start-up files, which approved commands obey";
        let home = Due { owner: (DEFAULT_TARGET, target.uid), set: 0o700, advice, ..root };
        home.require(check, Path::new("/var/lib/privocracy/user"), 0o700);
    }
    if !geteuid().is_root() {
        check.needs_root("the key and the log");
    }
    check.or_ok("only root can change the charter, and only the daemon can enter its directory");
}

/// Returns whether there is a voter to go on with.
pub(super) fn check_voter(check: &mut Check, dir: &Path) -> bool {
    let (uid, shown) = (geteuid(), output::path(dir));
    let dir = match dir.canonicalize().and_then(|dir| Ok((dir.metadata()?.uid(), dir))) {
        Ok((owner, dir)) if owner == uid.as_raw() => dir,
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let advice = "make one with `privo init voter NAME`, or name its directory with --dir";
            check.fail(format!("there is no voter in {shown}"), advice);
            return false;
        }
        _ => {
            let advice = "run this as that voter; if that is you, have root give back the directory alone, with `chown -h`";
            check.fail(format!("{shown} belongs to another account, or is out of this one's reach"), advice);
            return false;
        }
    };
    let name = Account::by_uid(uid).map_or(uid.to_string(), |account| output::path(account.name));
    let advice = "mend it; if others could read the key, make a new one and amend the charter";
    let private = Due { owner: (&name, uid), set: 0o700, clear: 0o077, chmod_as: "", advice };
    private.check(check, &dir);
    Due { set: 0o600, ..private }.check_state(check, &dir);
    for above in dir.ancestors().skip(1) {
        // Many systems give each account a group of its own, and a umask of 002.
        let own_group = privo_gate::Group::by_name(&name).ok().flatten().map(|group| group.gid.as_raw());
        let is_open = |it: fs::Metadata| {
            it.mode() & 0o1000 == 0
                && it.mode() & if Some(it.gid()) == own_group { 0o002 } else { 0o022 } != 0
        };
        if above.metadata().is_ok_and(is_open) {
            let above = output::path(above);
            let message = format!("other accounts can write {above}, and so move this voter away");
            check.warn(message, "close it, or move the voter").run(format!("chmod go-w {above}"));
        }
    }
    check.or_ok("only this account can enter the voter's directory");
    true
}

impl Due<'_> {
    /// A directory that is made with `mode` if it is missing.
    fn require(&self, check: &mut Check, path: &Path, mode: u32) {
        if path.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            let (owner, path) = (self.owner.0, output::path(path));
            let command = format!("install -d -m {mode:o} -o {owner} -g {owner} {path}");
            return check.fail(format!("{path} is missing"), "make it").run(command);
        }
        self.check(check, path);
    }

    /// The files in a daemon's directory. That keeps others out, but a key must do so itself.
    fn check_state(&self, check: &mut Check, directory: &Path) {
        let is_state = |name: &str| name == VOTER_CHARTER || name.contains(".db") || name.ends_with(".lock");
        for file in files_in(directory) {
            match file.file_name().and_then(|name| name.to_str()) {
                Some(VOTER_KEY) => Self { set: 0o400, ..*self }.check(check, &file),
                Some(name) if is_state(name) => {
                    Self { clear: 0, advice: "give it back to the daemon", ..*self }.check(check, &file);
                }
                _ => {}
            }
        }
    }

    /// Says nothing of a file that is missing or out of sight.
    fn check(&self, check: &mut Check, path: &Path) {
        let Ok(file) = path.symlink_metadata() else { return };
        let (shown, mode, (owner, uid)) = (output::path(path), file.mode() & 0o777, self.owner);
        if file.is_symlink() {
            // A daemon follows links in its own directory. The gate follows none.
            if uid.is_root() || !self.chmod_as.is_empty() {
                check.fail(format!("{shown} is a symbolic link"), "put the file itself in its place");
            }
            return;
        }
        if file.uid() != uid.as_raw() {
            let found =
                Account::by_uid(file.uid().into()).map_or(format!("uid {}", file.uid()), |it| it.name);
            let finding = format!("{shown} belongs to {found}, not to {owner}");
            // A hard link may be to anyone's file.
            let command = (file.is_dir() || file.nlink() == 1).then(|| format!("chown -h {owner}: {shown}"));
            let is_voter = geteuid() == uid && !uid.is_root() && self.chmod_as.is_empty();
            match command {
                Some(command) if is_voter => _ = check.fail(finding, format!("have root run `{command}`")),
                None => _ = check.fail(finding, "it has another name too, so put a copy in its place"),
                command => check.fail(finding, self.advice).run(command),
            }
        }
        let due = mode & !self.clear | self.set;
        if mode != due {
            let (how, advice) = match mode & self.clear {
                0 => ("keeps out an account that needs it", "open it"),
                _ => ("is open to other accounts", self.advice),
            };
            let command = format!("{}chmod {due:o} {shown}", self.chmod_as);
            check.fail(format!("{shown} has mode {mode:o}, and {how}"), advice).run(command);
        }
    }
}

/// Without those that are still being written.
fn files_in(directory: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(directory).into_iter().flatten().flatten();
    let files = files.filter(|file| !file.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<_> = files.map(|file| file.path()).collect();
    paths.sort();
    paths
}
