//! What a grant would break, what it hands over, and who needs no vote all the same.

use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use nix::unistd::{Gid, Uid};
use privo_core::layout::{HOST_NEWEST, HOST_SOCKET, HOST_STATE, VOTER_CHARTER, VOTER_DATABASE, VOTER_KEY};
use privo_gate::{Account, Group};

use super::Target;
use super::acl::{Acl, Rights, Who};
use super::node::Node;
use crate::pam;

/// The gate and the daemon refuse to work if another account can write these, or a directory above.
const OURS: [&str; 4] = ["/etc/privocracy", HOST_NEWEST, HOST_STATE, "/var/lib/privocracy/edits"];
/// Whoever can write these, or a directory above, can take the gate away.
const GATE: &str = "/etc/pam.d /usr/lib/pam.d /usr/bin/privo /usr/bin/privo-exec /usr/bin/privo-hostd \
    /etc/systemd/system/privo-hostd.service /etc/systemd/system/privo-hostd.service.d \
    /usr/lib/systemd/system/privo-hostd.service";
static MODULES: LazyLock<Vec<PathBuf>> = LazyLock::new(|| pam::modules().into_iter().collect());
/// Root runs or obeys what is in these. A last `*` stands for any ending. No such list is complete.
const ROOT_OBEYS: &str = "/bin /boot /etc/anacrontab /etc/apt /etc/bash* /etc/cron* /etc/default /etc/dnf \
    /etc/doas.conf /etc/dpkg /etc/environment /etc/fstab /etc/group /etc/gshadow /etc/init.d /etc/ld.so.* \
    /etc/logrotate.* /etc/modprobe.d /etc/nsswitch.conf /etc/pam.* /etc/passwd /etc/polkit-1 /etc/profile* \
    /etc/rc* /etc/security /etc/shadow /etc/ssh /etc/sudo* /etc/sysconfig /etc/sysctl.* /etc/systemd \
    /etc/tmpfiles.d /etc/udev /etc/yum* /lib /lib64 /root /run/containerd /run/docker.sock /run/podman \
    /run/systemd /sbin /usr/bin /usr/lib* /usr/local/bin /usr/local/lib* /usr/local/sbin /usr/sbin \
    /var/lib/dpkg /var/spool/cron";
const ROOT_SECRETS: &str = "/etc/gshadow* /etc/krb5.keytab /etc/shadow* /root/.ssh";

/// Why this must not be granted at all.
pub(super) fn refusal(node: &Node, rights: Rights) -> Option<&'static str> {
    let is_voters = |it: &Node| it.holds(VOTER_KEY) && (it.holds(VOTER_CHARTER) || it.holds(VOTER_DATABASE));
    let is_near = |ours: &Path| node.path.starts_with(ours) || ours.starts_with(&node.path);
    let mut ours = OURS.map(Path::new).into_iter().chain(Path::new(HOST_SOCKET).parent());
    let modules = MODULES.iter().map(PathBuf::as_path);
    let mut gate = GATE.split(' ').chain([pam::notes::DIRECTORY]).map(Path::new).chain(modules);
    if node.path.starts_with(HOST_STATE) {
        Some("the host's key and log are for its daemon alone")
    } else if is_voters(node) || node.parent.as_deref().is_some_and(is_voters) {
        Some("a voter's key and shares are for that voter alone")
    } else if rights.meets(Rights::WRITE) && ours.any(is_near) {
        Some(
            "whoever can write it can replace this host's charter or daemon; grant only the files that are needed",
        )
    } else if rights.meets(Rights::WRITE) && gate.any(is_near) {
        Some(
            "whoever can write it can switch the vote off; have each change voted on, with `privo-exec -u root`",
        )
    } else {
        None
    }
}

/// How one approved command could become root for good.
pub(super) fn hands_over(node: &Node, rights: Rights) -> Option<&'static str> {
    let (about, writes) = (&node.about, rights.meets(Rights::WRITE));
    let is_above = || ROOT_OBEYS.split(' ').any(|place| Path::new(place).starts_with(&node.path));
    if about.file_type().is_block_device() {
        Some("a disk holds every file on it")
    } else if writes && (is_in(ROOT_OBEYS, &node.path) || is_above()) {
        Some("root runs or obeys what is written there")
    } else if writes && about.is_file() && about.uid() == 0 && about.mode() & 0o111 != 0 {
        Some("it is a program of root's, and root may run it")
    } else if rights.meets(Rights::READ) && !about.is_dir() && is_in(ROOT_SECRETS, &node.path) {
        Some("it holds passwords or keys that may lead to root")
    } else {
        None
    }
}

/// Who, but for root and the accounts of approved commands, has the right `guarded` without a vote.
pub(super) fn outsiders(node: &Node, acl: &Acl, guarded: Rights, target: &Target) -> Vec<String> {
    if acl.other.meets(guarded) {
        return vec!["everyone".into()];
    }
    // The owner can take any right.
    let entries = [(Who::User(node.about.uid()), guarded)].into_iter().chain(acl.effective());
    let entries = entries.filter(|(_, rights)| rights.meets(guarded)).map(|(who, _)| spelt_out(who, node));
    let is_outsider = |who: &Who| match *who {
        Who::User(uid) => uid != 0 && target.gated.iter().all(|gated| gated.uid.as_raw() != uid),
        Who::Group(gid) => gid != 0 && target.gated.iter().all(|gated| !is_own_group(gated, gid)),
        Who::OwningGroup => true,
    };
    entries.filter(is_outsider).map(|who| name(who, node)).collect()
}

/// Who could put another file in its place, if that is anyone.
pub(super) fn replacers(node: &Node, target: &Target) -> Option<String> {
    let directory = node.parent.as_deref()?;
    let is_sticky = directory.about.mode() & 0o1000 != 0;
    let acl = if is_sticky { Acl::of_mode(0) } else { directory.access().ok()? };
    Some(outsiders(directory, &acl, Rights::WRITE, target).join(", ")).filter(|names| !names.is_empty())
}

pub(super) fn name(who: Who, node: &Node) -> String {
    match who {
        Who::User(uid) => Account::by_uid(Uid::from_raw(uid)).map_or(format!("uid {uid}"), |user| user.name),
        Who::OwningGroup => name(spelt_out(who, node), node),
        Who::Group(gid) => match Group::by_gid(Gid::from_raw(gid)) {
            Ok(Some(group)) => format!("the group {}", group.name),
            _ => format!("the group {gid}"),
        },
    }
}

/// An account's first group may be one that people share, such as `users`.
fn is_own_group(account: &Account, gid: u32) -> bool {
    account.gid.as_raw() == gid
        && Group::by_gid(account.gid).is_ok_and(|it| it.is_some_and(|it| it.name == account.name))
}

fn spelt_out(who: Who, node: &Node) -> Who {
    if who == Who::OwningGroup { Who::Group(node.about.gid()) } else { who }
}

fn is_in(places: &str, path: &Path) -> bool {
    places.split(' ').any(|place| match place.strip_suffix('*') {
        Some(start) => path.as_os_str().as_encoded_bytes().starts_with(start.as_bytes()),
        None => path.starts_with(place),
    })
}
