//! Runs `privo notify --serve` for as long as there is something to tell the owner.
//!
//! It is a process of its own, and a client of the owner's socket like any other. So neither the
//! session bus nor the owner's `notify` command comes near the shares or can hold up an election,
//! and an idle voter pays nothing for them.

use std::convert::Infallible;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, future, io};

use privo_core::layout::{VOTER_NOTIFIED, VOTER_SETTINGS};
use privo_core::protocol::Event;

use crate::engine::Remote;

/// Between two runs. It doubles with each failure in a row.
const PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

pub(crate) async fn attend(directory: &Path, voter: Remote) -> Infallible {
    let has_files = || [VOTER_SETTINGS, VOTER_NOTIFIED].iter().any(|name| directory.join(name).exists());
    // A first run reports mistakes in the settings, and what has ended while the daemon was down.
    let mut is_due = has_files();
    let mut pause = PAUSE;
    loop {
        if !is_due && await_request(&voter, || has_files() || has_session_bus()).await.is_none() {
            return future::pending().await;
        }
        let result = run(directory).await;
        if let Err(error) = &result {
            tracing::warn!("no notifications for now, since `privo notify` failed: {error}");
        }
        // It removes this file once it has told all.
        is_due = directory.join(VOTER_NOTIFIED).exists();
        pause = if result.is_ok() && !is_due { PAUSE } else { LONGEST_PAUSE.min(2 * pause) };
        tokio::time::sleep(pause).await;
    }
}

/// Until a request waits for a ballot and there is a way to say so. `None` if the daemon stops.
async fn await_request(voter: &Remote, has_way: impl Fn() -> bool) -> Option<()> {
    let mut events = voter.events();
    if has_way() && voter.run(|voter, now| Ok(!voter.pending(now).is_empty())).await? {
        return Some(());
    }
    loop {
        // The error is that events were missed, and a request may be among them.
        if events.recv().await.map_or(true, |event| matches!(*event, Event::Pending(_))) && has_way() {
            return Some(());
        }
    }
}

fn has_session_bus() -> bool {
    env::var_os("DBUS_SESSION_BUS_ADDRESS").is_some()
        || env::var_os("XDG_RUNTIME_DIR").is_some_and(|run| Path::new(&run).join("bus").exists())
}

/// The process ends by itself once it has nothing left to tell, or its connection closes.
async fn run(directory: &Path) -> io::Result<()> {
    let program = env::current_exe()?.with_file_name("privo");
    let mut command = Command::new(&program);
    command.args(["notify", "--serve", "--dir"]).arg(directory).stdin(Stdio::null()).stdout(Stdio::null());
    match tokio::task::spawn_blocking(move || command.status()).await? {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(io::Error::other(status.to_string())),
        Err(error) => Err(io::Error::other(format!("cannot start {}: {error}", program.display()))),
    }
}
