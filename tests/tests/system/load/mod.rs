//! Many elections, and users, hosts and voters that flood. Every daemon runs under a cap.

mod deadlines;
mod endurance;
mod host;
mod peers;
mod sizes;
mod stand_in;
mod users;

use std::path::Path;

use privo_core::request::{Bytes, Run as Command, Source, Stdin, Target};
use privo_tests::*;

use crate::faults::daemons;

/// A daemon that takes more than 256 MiB of memory, or two minutes of CPU time, is killed.
const CAP: [&str; 3] = ["prlimit", "--data=268435456", "--cpu=120"];

fn start_capped(deployment: Deployment) -> Deployment {
    daemons(&deployment).for_each(|daemon| daemon.start_under(&CAP));
    deployment.wait_ready();
    deployment
}

/// An open tally keeps a flood of elections cheap, and meets the same limits.
fn cheap() -> String {
    format!("{ANYTHING}tally = \"open\"\ntimeout = 0\n")
}

/// A line of a daemon's `/proc/PID/status`, in KiB.
fn memory(daemon: &Daemon, field: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.pid())).unwrap();
    status.split_once(field).unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

/// Prints the most memory that each daemon has held.
fn print_peaks(deployment: &Deployment) {
    let running = daemons(deployment).filter(|daemon| daemon.is_running());
    let peaks: Vec<_> = running.map(|daemon| memory(daemon, "VmHWM:") >> 10).collect();
    println!("peak MiB of each voter, and of the host: {peaks:?}");
}

/// Waits until a request is in the inbox, and returns how many stand before it.
#[track_caller]
fn place_in_inbox(voter: &Voter, id: &str) -> usize {
    wait_for("the request in the inbox", || voter.pending().iter().position(|request| request["id"] == id))
}

/// A `privo vote --watch` that will stay at the first request to come.
fn start_watching(voter: &Voter) -> Process {
    let watch = voter.privo(&["vote", "--watch"]).stdin(std::process::Stdio::piped()).start();
    watch.expect("Waiting for requests.");
    watch
}

/// Skips the request that is shown. The next must hold `text`.
fn expect_next(watch: &mut Process, text: &str) {
    watch.send("s\n");
    watch.expect(text);
}

/// One that the rule allows.
fn command(arguments: Vec<Bytes>) -> Command {
    Command {
        target: Target { user: "privocracy-user".into(), group: None },
        program: "/usr/bin/true".into(),
        sha256: Some([0; 32]),
        source: Source::InPlace,
        name: "true".into(),
        arguments,
        directory: "/".into(),
        login: false,
        environment: Vec::new(),
        stdin: Stdin::Empty,
        influences: Vec::new(),
    }
}

/// Of a database, with its write-ahead log.
fn size(database: &Path) -> u64 {
    let size = |path: &Path| path.metadata().map_or(0, |metadata| metadata.len());
    size(database) + size(&database.with_extension("db-wal"))
}
