//! Whether the daemon runs, is the right one, and could start again.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::geteuid;
use privo_core::layout::{self, HOST_ACCOUNT, HOST_SETTINGS, HOST_SOCKET};
use privo_core::local::Status;
use privo_gate::Account;

use super::Check;
use super::helper::HOST_DAEMON;
use crate::daemon::Daemon;
use crate::error::Error;
use crate::place::Place;
use crate::{output, status};

/// How a daemon is run on this machine.
pub(super) struct Service {
    program: &'static str,
    /// The command that runs it in the foreground.
    by_hand: String,
    /// The unit's name and the command that manages it, if systemd is up and has the unit.
    unit: Option<(String, &'static str)>,
}

pub(super) fn check(check: &mut Check, place: &Place) -> Option<Status> {
    let service = Service::of(place);
    let program = service.program;
    let peer = match Daemon::connect(place) {
        Ok(daemon) => match getsockopt(&daemon, sockopt::PeerCredentials) {
            Ok(peer) => peer,
            Err(error) => {
                check
                    .fail(format!("cannot tell who serves the socket: {error}"), "restart the daemon")
                    .run(service.restart());
                return None;
            }
        },
        Err(Error::DaemonDown(_)) => {
            let advice = format!("start it; if it ends at once, {} says why", service.messages());
            check.fail(format!("{program} is not running"), advice).run(service.start());
            return None;
        }
        Err(error) => {
            check.fail(error, "mend the permissions, and restart it").run(service.restart());
            return None;
        }
    };
    if let Place::Host = place
        && Account::by_name(HOST_ACCOUNT).is_ok_and(|daemon| daemon.uid.as_raw() != peer.uid())
    {
        let message = format!("{HOST_SOCKET} is served by uid {}, not by {HOST_ACCOUNT}", peer.uid());
        check.fail(message, format!("find out what process {} is, end it, and start {program}", peer.pid()));
        return None;
    }
    // Only root and the daemon's account may look.
    let running = std::fs::read_link(format!("/proc/{}/exe", peer.pid())).unwrap_or_default();
    if running.as_os_str().as_encoded_bytes().ends_with(b" (deleted)") {
        check.warn(format!("{program} was replaced since it started"), "restart it").run(service.restart());
    }
    let advice = format!("{} has more", service.messages());
    let status = status::ask(place).map_err(|error| _ = check.fail(error, advice)).ok()?;
    check.or_ok(format!("{program} answers"));
    Some(status)
}

/// Asks the daemon's own program, as its account, since only that shows what the daemon can read.
pub(super) fn check_settings(check: &mut Check) {
    let (Ok(_), Ok(daemon)) = (Path::new(HOST_SETTINGS).symlink_metadata(), Account::by_name(HOST_ACCOUNT))
    else {
        return;
    };
    if !geteuid().is_root() {
        return check.needs_root(HOST_SETTINGS);
    }
    let mut command = Command::new(HOST_DAEMON);
    command.arg("--check").env_clear().current_dir("/").uid(daemon.uid.as_raw()).gid(daemon.gid.as_raw());
    match command.output() {
        Ok(output) if output.status.success() => check.or_ok(format!("{HOST_SETTINGS} is valid")),
        Ok(output) => {
            let why = String::from_utf8_lossy(&output.stderr);
            check.fail(
                why.trim().trim_start_matches("privo-hostd: "),
                "mend that, or the daemon cannot start",
            );
        }
        Err(error) => _ = check.fail(format!("cannot run {HOST_DAEMON}: {error}"), super::REINSTALL),
    }
}

impl Service {
    pub(super) fn of(place: &Place) -> Self {
        let Place::Voter(dir) = place else {
            let unit = has_unit("system/privo-hostd.service").then(|| ("privo-hostd".into(), "systemctl"));
            return Self {
                program: "privo-hostd",
                by_hand: format!("runuser -u {HOST_ACCOUNT} -- privo-hostd"),
                unit,
            };
        };
        let is_default =
            layout::voter_directory(std::env::var_os("XDG_STATE_HOME"), std::env::var_os("HOME"))
                .is_some_and(|default| default == *dir);
        let instance =
            Account::by_uid(geteuid()).ok().map(|account| format!("privo-voterd@{}", account.name));
        let is_enabled = |unit: &String| has_unit(&format!("system/multi-user.target.wants/{unit}.service"));
        let unit = match instance.filter(is_enabled) {
            Some(instance) => Some((output::path(instance), "sudo systemctl")),
            None => {
                has_unit("user/privo-voterd.service").then(|| ("privo-voterd".into(), "systemctl --user"))
            }
        };
        let option = if is_default { String::new() } else { format!(" --dir {}", output::path(dir)) };
        Self {
            program: "privo-voterd",
            by_hand: format!("privo-voterd{option}"),
            unit: unit.filter(|_| is_default),
        }
    }

    pub(super) fn restart(&self) -> Option<String> {
        self.unit.as_ref().map(|(unit, manager)| format!("{manager} restart {unit}"))
    }

    fn start(&self) -> String {
        match &self.unit {
            Some((unit, manager)) => format!("{manager} enable --now {unit}"),
            None => self.by_hand.clone(),
        }
    }

    fn messages(&self) -> String {
        match &self.unit {
            Some((unit, manager)) => format!("`{} -u {unit}`", manager.replace("systemctl", "journalctl")),
            None => "its output".into(),
        }
    }
}

fn has_unit(name: &str) -> bool {
    let is_in = |directory| Path::new(directory).join(name).symlink_metadata().is_ok();
    Path::new("/run/systemd/system").is_dir()
        && ["/etc/systemd", "/usr/lib/systemd", "/lib/systemd"].into_iter().any(is_in)
}
