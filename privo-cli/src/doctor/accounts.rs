//! A host's two accounts, and the ways to their rights that need no vote.

use std::fs;
use std::path::Path;

use nix::unistd::{self, geteuid};
use privo_core::layout::{DEFAULT_TARGET, HOST_ACCOUNT};
use privo_gate::{Account, Group};

use super::{Check, REINSTALL};
use crate::output;

/// A member of one of these can become root, or read what leads to it.
const POWERFUL: [&str; 9] =
    ["admin", "disk", "docker", "incus-admin", "lxd", "root", "shadow", "sudo", "wheel"];
/// A file here with an account's name is its crontab, or keeps its own systemd running.
const UNATTENDED: [&str; 3] = ["/var/spool/cron", "/var/spool/cron/crontabs", "/var/lib/systemd/linger"];

pub(super) fn check(check: &mut Check) {
    for (name, other) in [(DEFAULT_TARGET, HOST_ACCOUNT), (HOST_ACCOUNT, DEFAULT_TARGET)] {
        match Account::by_name(name) {
            Ok(account) if account.uid.is_root() => {
                check.fail(format!("{name} has root's uid"), "give it a uid of its own, in /etc/passwd");
            }
            Ok(account) => {
                check_sharers(check, &account);
                check_groups(check, &account, other);
                check_logins(check, &account);
            }
            Err(privo_gate::Error::UnknownUser(_)) => {
                _ = check.fail(format!("there is no account {name}"), REINSTALL)
            }
            Err(error) => _ = check.fail(error, "check the sources in /etc/nsswitch.conf"),
        }
    }
    if !geteuid().is_root() {
        check.needs_root("that they have no password and no SSH key");
    }
    check.or_ok(format!("{DEFAULT_TARGET} and {HOST_ACCOUNT} exist, and share their rights with nobody"));
}

/// A directory server's accounts cannot be listed, so only its groups' members are seen.
fn check_sharers(check: &mut Check, account: &Account) {
    let Account { name, uid, gid, .. } = account;
    let group = unistd::Group::from_gid(*gid).ok().flatten();
    let Some(group) = group.filter(|group| group.name == *name) else {
        let advice = "give it a group of its own, with that name";
        let command = format!("groupadd --system --force {name} && usermod --gid {name} {name}");
        return check.warn(format!("the group of {name} is not its own"), advice).run(command);
    };
    for fields in records("/etc/passwd").filter(|fields| fields.len() > 3 && fields[0] != *name) {
        let other = output::path(&fields[0]);
        if fields[2] == uid.to_string() {
            check
                .fail(format!("{other} has the uid of {name}"), "give each a uid of its own, in /etc/passwd");
        } else if fields[3] == gid.to_string() {
            let message = format!("{other} has the group {name}, and so its files without a vote");
            check.warn(message, "give that account another group, with `usermod --gid`");
        }
    }
    for member in group.mem.iter().filter(|member| *member != name).map(output::path) {
        let message = format!("{member} is in the group {name}, and has its files without a vote");
        check.warn(message, "take that account out").run(format!("gpasswd --delete {member} {name}"));
    }
}

fn check_groups(check: &mut Check, account: &Account, other: &str) {
    let name = &account.name;
    let groups = account.groups().unwrap_or_default().into_iter().filter(|gid| *gid != account.gid);
    for group in groups.filter_map(|gid| Group::by_gid(gid).ok()?) {
        // The other account's group has reported it as a member.
        if group.name != other && POWERFUL.contains(&&*group.name) {
            let message = format!("{name} is in the group {}, which can lead to root", group.name);
            check.warn(message, "take it out").run(format!("gpasswd --delete {name} {}", group.name));
        }
    }
}

fn check_logins(check: &mut Check, account: &Account) {
    let name = &account.name;
    let is_open = |fields: Vec<String>| {
        fields.len() > 1 && fields[0] == *name && fields[1] != "x" && !fields[1].starts_with(['!', '*'])
    };
    if records("/etc/passwd").chain(records("/etc/shadow")).any(is_open) {
        let message =
            format!("{name} has a password, or an empty one, so one can log in as it without a vote");
        check.fail(message, "lock it").run(format!("usermod --password '!' {name}"));
    }
    for directory in UNATTENDED {
        let path = Path::new(directory).join(name);
        if path.exists() {
            let message = format!("{} lets programs run as {name} without a vote", output::path(path));
            check.warn(message, "look in `privo log` for the command that made it, and remove it");
        }
    }
    let files = [".ssh/authorized_keys", ".ssh/authorized_keys2"].map(|file| account.home.join(file));
    for keys in files.into_iter().filter(|keys| keys.metadata().is_ok_and(|keys| keys.len() > 0)) {
        let keys = output::path(keys);
        let advice = "look in `privo log` for the command that wrote it, and remove it";
        // Not as root, since the account could put a link in the path.
        let command = format!("runuser -u {name} -- rm -f {keys}");
        check.fail(format!("{keys} lets someone log in as {name} without a vote"), advice).run(command);
    }
}

/// None if the file cannot be read.
fn records(path: &str) -> impl Iterator<Item = Vec<String>> {
    let text = String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned();
    text.lines().map(|line| line.split(':').map(String::from).collect()).collect::<Vec<_>>().into_iter()
}
