//! The programs, and whether `privo-exec` gets to be root.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::sys::statvfs::{FsFlags, statvfs};
use nix::unistd::geteuid;

use super::{Check, REINSTALL};
use crate::{output, pam};

pub(super) const HELPER: &str = "/usr/bin/privo-exec";
pub(super) const HOST_DAEMON: &str = "/usr/bin/privo-hostd";

pub(super) fn check(check: &mut Check) {
    for program in [HELPER, HOST_DAEMON, "/usr/bin/privo"] {
        match Path::new(program).metadata() {
            Err(error) => _ = check.fail(format!("cannot find {program}: {error}"), REINSTALL),
            Ok(file) if file.uid() != 0 || file.mode() & 0o022 != 0 => {
                check.fail(format!("an account other than root can change {program}"), REINSTALL);
            }
            Ok(file) if program == HELPER => check_setuid(check, &file),
            Ok(_) => {}
        }
    }
    pam::checks::check_helper(check);
    check.or_ok(format!("{HELPER} is setuid root, and has its PAM service"));
}

fn check_setuid(check: &mut Check, helper: &std::fs::Metadata) {
    // A site may keep it to one group.
    if helper.mode() & 0o4000 == 0 || helper.mode() & 0o011 == 0 {
        let message =
            format!("{HELPER} has mode {:o}, so users cannot run it as root", helper.mode() & 0o7777);
        let mode = if helper.mode() & 0o011 == 0 { 0o755 } else { helper.mode() & 0o777 };
        check.fail(message, "set its setuid bit").run(format!("chmod 4{mode:03o} {HELPER}"));
    }
    if statvfs(HELPER).is_ok_and(|mount| mount.flags().contains(FsFlags::ST_NOSUID)) {
        let command = format!("mount -o remount,bind,suid \"$(findmnt -no TARGET -T {HELPER} | tail -n 1)\"");
        let advice = "mount it without `nosuid`, in /etc/fstab too";
        check.fail(format!("the file system of {HELPER} ignores setuid bits"), advice).run(command);
    }
    if !geteuid().is_root() && nix::sys::prctl::get_no_new_privs() == Ok(true) {
        let advice = "ask from another session, or start this one without NoNewPrivileges";
        check.fail("this session has no_new_privs, under which no setuid program works", advice);
    }
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut found = std::env::split_paths(&path).filter_map(|directory| {
        let program = directory.join("privo-exec");
        Some((program.metadata().ok().filter(|file| file.is_file() && file.mode() & 0o111 != 0)?, program))
    });
    if let Some((file, program)) = found.next()
        && (file.dev(), file.ino()) != (helper.dev(), helper.ino())
    {
        let message = format!("{} comes before {HELPER} in PATH", output::path(program));
        check.warn(message, "remove it, or take its directory out of PATH");
    }
}
