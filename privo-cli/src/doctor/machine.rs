//! What the daemons need of their machine.

use std::io::ErrorKind;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::path::Path;

use nix::sys::statvfs::{FsFlags, statvfs};

use super::Check;
use crate::output;

/// In MiB. Below the first, a large request cannot be stored.
const TOO_LITTLE: u64 = 8;
const LITTLE: u64 = 256;
const SYSLOG: &str = "/dev/log";

pub(super) fn check_disk(check: &mut Check, directory: &Path) {
    // The `permissions` check reports a directory that is missing.
    let Ok(disk) = statvfs(directory) else { return };
    #[allow(clippy::useless_conversion, reason = "these have 32 bits on some systems")]
    let free = u64::from(disk.blocks_available()).saturating_mul(disk.fragment_size().into()) >> 20;
    let directory = output::path(directory);
    let room = format!("{free} MiB are free for {directory}");
    if disk.flags().contains(FsFlags::ST_RDONLY) {
        check.fail(format!("{directory} is read-only"), "see `dmesg` for why, and mount it for writing");
    } else if free < TOO_LITTLE {
        check.fail(room, "make room: the daemon does nothing that it cannot write down");
    } else if free < LITTLE {
        check.warn(room, "make room: the daemon's database only grows");
    }
    check.or_ok(format_args!("{free} MiB are free"));
}

pub(super) fn check_syslog(check: &mut Check) {
    let connected = UnixDatagram::unbound().and_then(|socket| socket.connect(SYSLOG));
    let connected = connected.or_else(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => Err(error),
        _ => UnixStream::connect(SYSLOG).map(drop),
    });
    if let Err(error) = connected {
        let message = format!("nothing listens at {SYSLOG}, so no alert reaches anyone: {error}");
        check.warn(message, "start systemd-journald or rsyslog");
    }
    check.or_ok(format!("{SYSLOG} takes messages"));
}
