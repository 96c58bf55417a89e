//! The kernel's counts of what processes and the sandbox's network have used.

use std::fs;
use std::time::Duration;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::time::ClockId;
use nix::unistd::Pid;

/// Of IPv4 and UDP.
const HEADERS: u64 = 28;

pub(crate) struct Traffic {
    pub(crate) bytes: u64,
    pub(crate) sends: u64,
    pub(crate) dropped: u64,
}

/// Over all its threads.
pub(crate) fn cpu(process: Pid) -> Duration {
    ClockId::pid_cpu_clock_id(process).and_then(ClockId::now).expect("a process that has not ended").into()
}

pub(crate) fn cpu_of(who: UsageWho) -> Duration {
    let usage = getrusage(who).unwrap();
    Duration::from_micros((usage.user_time() + usage.system_time()).num_microseconds().unsigned_abs())
}

/// `VmHWM` or `VmRSS`, in millions of bytes. Both include the program's own pages.
pub(crate) fn memory_mb(process: Pid, name: &str) -> f64 {
    field(&format!("/proc/{process}/status"), name) as f64 * 1024.0 / 1e6
}

/// The bytes that it has sent toward a disk.
pub(crate) fn written(process: Pid) -> u64 {
    field(&format!("/proc/{process}/io"), "write_bytes")
}

/// All UDP in the sandbox. One send may be several datagrams, which the kernel splits later.
pub(crate) fn traffic() -> Traffic {
    let sends = column("/proc/net/snmp", "Udp:", "OutDatagrams");
    let bytes = column("/proc/net/netstat", "IpExt:", "OutOctets").saturating_sub(HEADERS * sends);
    Traffic { bytes, sends, dropped: column("/proc/net/snmp", "Udp:", "RcvbufErrors") }
}

fn field(path: &str, name: &str) -> u64 {
    let text = fs::read_to_string(path).unwrap();
    let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    value
        .and_then(|it| it.split_whitespace().next()?.parse().ok())
        .unwrap_or_else(|| panic!("{path}: no {name}"))
}

/// From a line of names, and the line of values after it.
fn column(path: &str, table: &str, name: &str) -> u64 {
    let text = fs::read_to_string(path).unwrap();
    let mut rows = text.lines().filter(|line| line.starts_with(table)).map(str::split_whitespace);
    let found =
        rows.next().zip(rows.next()).and_then(|(names, values)| names.zip(values).find(|it| it.0 == name));
    found.and_then(|(_, value)| value.parse().ok()).unwrap_or_else(|| panic!("{path}: no {name}"))
}
