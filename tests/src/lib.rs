//! The harness of the system tests. Each test runs as root in a sandbox of its own, in which the
//! programs are installed as `make install` would; see docs/testing.md.
//!
//! Everything here panics on failure, and nothing waits for longer than [`PATIENCE`].

mod capture;
mod deployment;
mod process;
mod pty;
mod sandbox;
mod syslog;
mod user;

use std::time::{Duration, Instant};

pub use deployment::{ANYTHING, Daemon, Deployment, Voter, amendment_id};
pub use privo_sandbox::HOST;
pub use process::{Output, Process, Run};
pub use pty::Pty;
pub use sandbox::{build_directory, outside, prepare, sandbox, sandbox_for, source_directory};
pub use syslog::{Rsyslog, syslog};
pub use user::User;

/// Far above what any step takes, since the machine may be loaded.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `probe` finds something. `what` completes "gave up waiting for".
#[track_caller]
pub fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    match poll(probe) {
        Some(found) => found,
        None => panic!("gave up waiting for {what}"),
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Writes a file as root, and makes its directory if need be.
#[track_caller]
pub fn write(path: impl AsRef<std::path::Path>, mode: u32, contents: impl AsRef<[u8]>) {
    use std::os::unix::fs::PermissionsExt;
    let path = path.as_ref();
    std::fs::create_dir_all(path.parent().expect("a file's path")).unwrap();
    std::fs::write(path, contents).unwrap();
    std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
}

fn poll<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let found = probe();
        if found.is_some() || start.elapsed() > PATIENCE {
            return found;
        }
        std::thread::sleep((start.elapsed() / 4).clamp(Duration::from_millis(1), Duration::from_millis(100)));
    }
}
