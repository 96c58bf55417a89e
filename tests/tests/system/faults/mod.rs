//! The installed programs under crashes, bad disks, bad clocks and a bad network.

mod clocks;
mod crashes;
mod disks;
mod lies;
mod machines;
mod network;
mod syslog;

use std::fs;

use privo_tests::*;
use serde_json::Value;

/// Each command of these tests adds its name to this file.
const RUNS: &str = "/tmp/runs";

/// A requester whose commands leave a trace, to be held against the log.
pub(crate) struct Requester<'a> {
    deployment: &'a Deployment,
    pub(crate) user: User,
}

/// A request that is in the host's log.
pub(crate) struct Asked {
    pub(crate) id: String,
    pub(crate) helper: Process,
}

impl<'a> Requester<'a> {
    pub(crate) fn new(deployment: &'a Deployment) -> Self {
        write(RUNS, 0o666, "");
        Self { deployment, user: User::add("alice") }
    }

    /// Starts a command that notes its run, and then lasts for as long as the file `/tmp/hold` does.
    fn start(&self, name: &str) -> Process {
        let script = format!("echo $0 >>{RUNS}; while [ -e /tmp/hold ]; do sleep 0.02; done");
        self.user.start(&["privo-exec", "--reason", name, "sh", "-c", &script, name])
    }

    #[track_caller]
    pub(crate) fn ask(&self, name: &str) -> Asked {
        let helper = self.start(name);
        let row = wait_for("the request in the log", || self.row(name));
        Asked { id: row["id"].as_str().unwrap().into(), helper }
    }

    /// Has a command approved on these ballots, and waits for its end. Returns the request's id.
    #[track_caller]
    pub(crate) fn run(&self, name: &str, ballots: &str) -> String {
        let mut asked = self.ask(name);
        cast(self.deployment, &asked.id, ballots);
        asked.helper.wait().success();
        asked.id
    }

    fn row(&self, name: &str) -> Option<Value> {
        self.deployment.log().into_iter().find(|row| row["reason"] == name)
    }

    /// The log is whole, and the commands that ran are those that it shows approved and started,
    /// each once.
    #[track_caller]
    pub(crate) fn check(&self) {
        User::root().run(&["privo", "log", "verify"]).success();
        let log = self.deployment.log();
        let started = log.iter().filter(|row| row["user"] == *self.user.name && row["started"] == true);
        assert!(started.clone().all(|row| row["outcome"] == "approved"));
        let mut logged: Vec<_> = started.map(|row| row["reason"].as_str().unwrap()).collect();
        let mut ran = runs();
        logged.sort_unstable();
        ran.sort_unstable();
        assert_eq!(ran, logged);
    }
}

fn runs() -> Vec<String> {
    fs::read_to_string(RUNS).unwrap().lines().map(String::from).collect()
}

/// One ballot for each letter: `y`, `n`, or `-` for none.
#[track_caller]
pub(crate) fn cast(deployment: &Deployment, id: &str, ballots: &str) {
    for (voter, ballot) in deployment.voters.iter().zip(ballots.chars()).filter(|(_, it)| *it != '-') {
        voter.vote(id, ballot == 'y');
    }
}

/// Waits until `voter` knows the verdict, and returns what `privo history` says of it.
#[track_caller]
fn past(voter: &Voter, id: &str) -> Value {
    wait_for(&format!("{id} in the history of {}", voter.user.name), || {
        serde_json::from_str(&voter.privo(&["history", id, "--json"]).run().stdout).ok()
    })
}

/// What `privo status --json` says at a voter, or else at the host. `Null` if no daemon answers.
pub(crate) fn status(voter: Option<&Voter>) -> Value {
    let mut command = voter.map_or_else(|| User::root().command("privo"), |voter| voter.privo(&[]));
    serde_json::from_str(&command.args(["status", "--json"]).run().stdout).unwrap_or_default()
}

/// Every voter, and then the host, as [`status`] takes them.
fn everywhere(deployment: &Deployment) -> impl Iterator<Item = Option<&Voter>> {
    deployment.voters.iter().map(Some).chain([None])
}

pub(crate) fn daemons(deployment: &Deployment) -> impl Iterator<Item = &Daemon> {
    deployment.voters.iter().map(|voter| &voter.daemon).chain([&deployment.host])
}

/// Waits until all daemons reach all voters and no election is open. Nobody may have been blamed.
#[track_caller]
pub(crate) fn wait_healed(deployment: &Deployment) {
    for place in everywhere(deployment) {
        let healed = wait_for("the mesh to heal", || {
            let status = status(place);
            let is_whole = status["ready"] == true && status["reachable"] == deployment.voters.len();
            (is_whole && status["open_elections"] == 0).then_some(status)
        });
        assert_eq!(blamed(&healed), [""; 0], "{healed}");
    }
}

pub(crate) fn blamed(status: &Value) -> Vec<&str> {
    let voters = status["voters"].as_array().into_iter().flatten();
    voters.filter(|voter| voter["faults"][0].is_string()).filter_map(|voter| voter["name"].as_str()).collect()
}

/// Elections close as soon as a quorum has voted.
pub(crate) fn hasty() -> String {
    format!("{ANYTHING}timeout = 0\n")
}
