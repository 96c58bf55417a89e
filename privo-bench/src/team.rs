//! A deployment's processes, started afresh for each case so that none inherits another's heap or
//! round-trip estimates. Their output goes to files, since reading it would take CPU time.

use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use privo_core::layout::{HOST_ACCOUNT, HOST_LOG, VOTER_DATABASE};
use privo_tests::{Deployment, User, Voter};
use serde_json::Value;

use crate::case::{Case, Mode};
use crate::relay::Relay;
use crate::{disk, meter};

/// How long any step may take: long enough for a large roster on a slow machine.
pub(crate) const LIMIT: Duration = Duration::from_secs(1800);
/// Behind the relay, a voter listens this far above its port in the charter.
const PORT_OFFSET: u16 = 1000;
/// Beside the links' delay, how long nothing must happen for the daemons to count as quiet.
const LULL: Duration = Duration::from_millis(25);

pub(crate) struct Team {
    // Dropped in this order.
    pub(crate) watches: Vec<Process>,
    pub(crate) host: Process,
    pub(crate) voters: Vec<Process>,
    pub(crate) relay: Relay,
    delay: Duration,
}

/// It is stopped when dropped.
pub(crate) struct Process {
    child: Child,
    log: String,
}

impl Team {
    /// Returns once every link is up, the keys are made, and those who answer watch their inboxes.
    pub(crate) fn start(deployment: &Deployment, case: Case) -> Self {
        let (up, down) = deployment.voters.split_at(case.running());
        let address = |voter: &Voter| voter.address.parse::<SocketAddr>().unwrap();
        let hidden =
            |voter: &Voter| SocketAddr::new(address(voter).ip(), address(voter).port() + PORT_OFFSET);
        let is_delayed = case.delay_ms > 0;
        let delayed = up.iter().filter(|_| is_delayed).map(|voter| (address(voter), Some(hidden(voter))));
        let relay =
            Relay::start(case.delay(), delayed.chain(down.iter().map(|voter| (address(voter), None))));

        let daemon = |voter: &Voter| {
            let mut command = voter.user.command("privo-voterd");
            command.args(is_delayed.then(|| format!("--listen={}", hidden(voter))));
            Process::start(&mut command, &voter.user.name)
        };
        let voters = up.iter().map(daemon).collect();
        let host = Process::start(&mut User::named(HOST_ACCOUNT).command("privo-hostd"), "host");
        let mut team = Self { watches: Vec::new(), host, voters, relay, delay: case.delay() };
        for (voter, process) in up.iter().zip(&mut team.voters) {
            process.wait_linked(voter.privo(&[]), up.len());
            disk::assert_holds(&voter.directory.join(VOTER_DATABASE));
        }
        team.host.wait_linked(User::root().command("privo"), up.len());
        disk::assert_holds(HOST_LOG.as_ref());

        for (place, voter) in up.iter().enumerate().take(case.answering()) {
            let mut command = voter.user.script("exec privo vote --watch < <(yes)");
            if case.mode == Mode::Last && place == up.len() - 1 {
                command = voter.privo(&["vote", "--watch"]);
                command.stdin(Stdio::piped());
            }
            team.watches.push(Process::start(&mut command, &format!("{}-watch", voter.user.name)));
        }
        team.watches.iter_mut().for_each(|watch| watch.wait_for("Waiting for requests", 1));
        team
    }

    /// Waits for a lull, longer than a link's delay, in which no daemon writes to disk and all
    /// together take under a quarter of a core. Keep-alives take less.
    pub(crate) fn settle(&self) {
        let used = || {
            let daemons = self.voters.iter().chain([&self.host]).map(Process::pid);
            (daemons.clone().map(meter::cpu).sum::<Duration>(), daemons.map(meter::written).sum::<u64>())
        };
        let (lull, start, mut before) = (self.delay + LULL, Instant::now(), used());
        loop {
            std::thread::sleep(lull);
            let after = used();
            if after.1 == before.1 && after.0 - before.0 < lull / 4 {
                return;
            }
            assert!(start.elapsed() < LIMIT, "the daemons do not come to rest");
            before = after;
        }
    }
}

impl Process {
    fn start(command: &mut Command, name: &str) -> Self {
        let log = format!("/tmp/{name}.log");
        let file = File::create(&log).unwrap();
        Self { child: command.stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap(), log }
    }

    pub(crate) fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    pub(crate) fn say(&mut self, line: &str) {
        self.child.stdin.as_mut().expect("a pipe").write_all(line.as_bytes()).unwrap();
    }

    /// Waits until it has printed `text` that many times.
    pub(crate) fn wait_for(&mut self, text: &str, times: usize) {
        let log = self.log.clone();
        self.wait_until(text, || fs::read_to_string(&log).unwrap().matches(text).count() >= times);
    }

    fn wait_linked(&mut self, mut privo: Command, voters: usize) {
        privo.args(["status", "--json"]);
        self.wait_until("its links and keys", || {
            let status: Value = serde_json::from_slice(&privo.output().unwrap().stdout).unwrap_or_default();
            let is_direct = |voter: &&Value| voter["reachable"] == true && voter["relayed"] == false;
            let direct = status["voters"].as_array().into_iter().flatten().filter(is_direct);
            status["ready"] == true && direct.count() == voters
        });
    }

    fn wait_until(&mut self, what: &str, mut holds: impl FnMut() -> bool) {
        let start = Instant::now();
        while !holds() {
            if self.child.try_wait().unwrap().is_some() || start.elapsed() > LIMIT {
                panic!(
                    "gave up waiting for {what}; {}:\n{}",
                    self.log,
                    fs::read_to_string(&self.log).unwrap()
                );
            }
            std::thread::sleep(
                (start.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(250)),
            );
        }
    }
}

/// Asks all at once, since a daemon takes a moment to say farewell.
impl Drop for Team {
    fn drop(&mut self) {
        for process in self.watches.iter().chain(&self.voters) {
            let _ = kill(process.pid(), Signal::SIGTERM);
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = kill(self.pid(), Signal::SIGTERM);
        let _ = self.child.wait();
    }
}
