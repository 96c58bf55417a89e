//! Voters and a host, set up with the commands that people use.

use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;

use nix::sys::signal::Signal;
use nix::unistd::Pid;
use privo_core::SecretKey;
use privo_core::layout::{HOST_ACCOUNT, VOTER_KEY};
use serde_json::Value;

use crate::{HOST, Output, Process, Run, User, wait_for, wait_until};

/// A rule that lets anyone ask for anything as `privocracy-user`. Further keys may be appended.
pub const ANYTHING: &str = "[[rule]]\nname = \"default\"\nusers = [\"*\"]\n";

/// The voters `v1`, `v2`, …, each an account of that name, and the host [`HOST`].
pub struct Deployment {
    pub voters: Vec<Voter>,
    pub host: Daemon,
    /// The charter's text.
    pub charter: PathBuf,
}

pub struct Voter {
    pub user: User,
    pub daemon: Daemon,
    /// Where the daemon listens.
    pub address: String,
    /// The daemon's state.
    pub directory: PathBuf,
}

pub struct Daemon {
    user: User,
    program: &'static str,
    process: Mutex<Option<Process>>,
}

impl Deployment {
    /// `n` voters under `rules`, which is the rest of the charter, ready to vote.
    #[track_caller]
    pub fn start(n: usize, rules: &str) -> Self {
        let deployment = Self::new(n, rules);
        deployment.start_all();
        deployment
    }

    /// The same, joined but with no daemon started.
    #[track_caller]
    pub fn new(n: usize, rules: &str) -> Self {
        Self::with_voters(&vec![""; n], rules)
    }

    /// Like [`Deployment::new`], with more keys for each `[[voter]]`, such as `weight = 5`.
    #[track_caller]
    pub fn with_voters(keys: &[&str], rules: &str) -> Self {
        Self::with_charter(keys.len(), |voters, host| {
            let voters = voters.iter().zip(keys).map(|(block, keys)| format!("{block}{keys}\n"));
            format!("{}{host}\n{rules}", voters.collect::<String>())
        })
    }

    /// Like [`Deployment::new`]; `compose` makes the charter from what `privo init` printed.
    #[track_caller]
    pub fn with_charter(n: usize, compose: impl FnOnce(&[String], &str) -> String) -> Self {
        let root = User::root();
        let voters: Vec<Voter> = (1..=n).map(Voter::new).collect();
        let blocks: Vec<String> = voters.iter().map(Voter::init).collect();
        let charter = "/srv/charter.toml";
        crate::write(charter, 0o644, compose(&blocks, &root.run(&["privo", "init", "host", HOST]).success()));
        for voter in &voters {
            voter.user.run(&["privo", "join", "voter", charter]).success();
        }
        root.run(&["privo", "join", "host", charter]).success();
        Self { voters, host: Daemon::new(User::named(HOST_ACCOUNT), "privo-hostd"), charter: charter.into() }
    }

    /// Starts the daemons that are not running, and waits until they are ready.
    #[track_caller]
    pub fn start_all(&self) {
        let daemons = self.voters.iter().map(|voter| &voter.daemon).chain([&self.host]);
        daemons.filter(|daemon| !daemon.is_running()).for_each(Daemon::start);
        self.wait_ready();
    }

    /// Waits until `privo status` succeeds for each daemon that was started.
    #[track_caller]
    pub fn wait_ready(&self) {
        for voter in self.voters.iter().filter(|voter| voter.daemon.is_started()) {
            voter.daemon.wait_ready(&["privo", "status", "--dir", voter.directory.to_str().unwrap()]);
        }
        if self.host.is_started() {
            self.host.wait_ready(&["privo", "status"]);
        }
    }

    /// From now on, each voter whose daemon runs says yes to everything.
    pub fn approve_all(&self) -> Vec<Process> {
        self.running().map(|voter| voter.always("y")).collect()
    }

    pub fn reject_all(&self) -> Vec<Process> {
        self.running().map(|voter| voter.always("n")).collect()
    }

    /// Waits for a request and casts one ballot for each letter: `y`, `n`, or `-` for none. Returns
    /// the request's id.
    #[track_caller]
    pub fn vote(&self, ballots: &str) -> String {
        let cast: Vec<_> =
            self.voters.iter().zip(ballots.chars()).filter(|(_, ballot)| *ballot != '-').collect();
        let id = cast[0].0.next_request();
        for (voter, ballot) in cast {
            voter.vote(&id, ballot == 'y');
        }
        id
    }

    /// The charter in force at the first voter whose daemon runs, as `privo charter show` prints it.
    #[track_caller]
    pub fn charter_text(&self) -> String {
        self.running().next().expect("a running voter").privo(&["charter", "show"]).run().success()
    }

    /// Amends the charter to what `edit` makes of its text, and waits until every daemon that was
    /// started and is still named has adopted it. All running voters say yes, so no
    /// [`Deployment::approve_all`] may be at work. Returns the new fingerprint.
    #[track_caller]
    pub fn amend(&self, edit: impl FnOnce(String) -> String) -> String {
        let (new, proposer) = (edit(self.charter_text()), self.running().next().expect("a running voter"));
        let mut proposal = proposer.propose(&new);
        self.pass(&proposal);
        let fingerprint = proposal.wait().success().lines().last().unwrap().to_owned();
        let stays = |voter: &&Voter| new.contains(&voter.key());
        self.running().filter(stays).for_each(|voter| voter.wait_for_charter(&fingerprint));
        if self.host.is_running() && new.contains(&format!("name = \"{HOST}\"")) {
            wait_until("the host to adopt the charter", || {
                User::root().run(&["privo", "status"]).stdout.contains(&fingerprint)
            });
        }
        fingerprint
    }

    /// Has every running voter of the charter say yes to a `privo charter propose`. Returns its id.
    #[track_caller]
    pub fn pass(&self, proposal: &Process) -> String {
        let (id, charter) = (amendment_id(proposal), self.charter_text());
        for voter in self.running().filter(|voter| charter.contains(&voter.key())) {
            // Under a short `timeout`, a quorum does not wait for the last voter.
            wait_until(&format!("the ballot of {}", voter.user.name), || {
                proposal.stderr().contains("has passed")
                    || voter.privo(&["vote", &id]).feed("y\n").status.success()
            });
        }
        id
    }

    /// Makes the next voter, which joins the founding charter although that does not name it. Its
    /// daemon is not started. Returns its `[[voter]]` block.
    #[track_caller]
    pub fn add_voter(&mut self) -> String {
        let voter = Voter::new(self.voters.len() + 1);
        let block = voter.init();
        voter.privo(&["join", "voter"]).arg(&self.charter).run().success();
        self.voters.push(voter);
        block
    }

    /// The host's log, as root sees it.
    #[track_caller]
    pub fn log(&self) -> Vec<Value> {
        User::root().run(&["privo", "log", "--json"]).json()
    }

    fn running(&self) -> impl Iterator<Item = &Voter> {
        self.voters.iter().filter(|voter| voter.daemon.is_running())
    }
}

/// Waits until a `privo charter propose` or `privo delegate` has asked, and returns the id's start.
#[track_caller]
pub fn amendment_id(proposal: &Process) -> String {
    wait_for("the amendment to be put to the vote", || {
        Some(proposal.stderr().split_once(" is put to the vote")?.0.rsplit(' ').next()?.to_owned())
    })
}

impl Voter {
    fn new(number: usize) -> Self {
        let user = User::add(&format!("v{number}"));
        Self {
            daemon: Daemon::new(user.clone(), "privo-voterd"),
            address: format!("127.0.0.1:{}", 7440 + number),
            directory: user.home.join(".local/state/privocracy"),
            user,
        }
    }

    /// Makes a key, and returns its `[[voter]]` block.
    #[track_caller]
    pub fn init(&self) -> String {
        self.privo(&["init", "voter", &self.user.name, "--address", &self.address]).run().success()
    }

    /// The public key, as a charter spells it.
    pub fn key(&self) -> String {
        let secret = std::fs::read_to_string(self.directory.join(VOTER_KEY)).unwrap();
        SecretKey::from_text(&secret).unwrap().public().to_string()
    }

    /// `privo` with this voter's `--dir`, since the machine is a host too.
    pub fn privo(&self, arguments: &[&str]) -> Command {
        let mut command = self.user.command("privo");
        command.arg("--dir").arg(&self.directory).args(arguments);
        command
    }

    /// Starts `privo charter propose` on a file with this text.
    pub fn propose(&self, charter: &str) -> Process {
        self.privo(&["charter", "propose"]).arg(self.user.write("proposal.toml", 0o644, charter)).start()
    }

    /// Waits until the daemon runs the charter with this fingerprint.
    #[track_caller]
    pub fn wait_for_charter(&self, fingerprint: &str) {
        let what = format!("{} to adopt the charter", self.user.name);
        wait_until(&what, || self.privo(&["status"]).run().stdout.contains(fingerprint));
    }

    #[track_caller]
    pub fn pending(&self) -> Vec<Value> {
        self.user.run(&["privo", "pending", "--json"]).json()
    }

    /// Waits for a request in the inbox, and returns the id of the first.
    #[track_caller]
    pub fn next_request(&self) -> String {
        let what = format!("a request in the inbox of {}", self.user.name);
        wait_for(&what, || Some(self.pending().first()?["id"].as_str()?.to_owned()))
    }

    /// Waits until the request is in the inbox, and votes on it. Returns what `privo vote` printed.
    #[track_caller]
    pub fn vote(&self, id: &str, yes: bool) -> Output {
        let is_it = |request: &Value| request["id"].as_str().is_some_and(|its| its.starts_with(id));
        wait_until(&format!("{id} in the inbox of {}", self.user.name), || self.pending().iter().any(is_it));
        let output = self.user.command("privo").args(["vote", id]).feed(if yes { "y\n" } else { "n\n" });
        output.success();
        output
    }

    /// Runs `yes ANSWER | privo vote --watch`. A signal to the process reaches `privo`.
    pub fn always(&self, answer: &str) -> Process {
        self.user.script(&format!("exec privo vote --watch < <(yes {answer})")).start()
    }
}

impl Daemon {
    fn new(user: User, program: &'static str) -> Self {
        Self { user, program, process: Mutex::new(None) }
    }

    /// Does not wait: see [`Deployment::wait_ready`].
    pub fn start(&self) {
        self.start_with(&[]);
    }

    pub fn start_with(&self, arguments: &[&str]) {
        self.launch(self.user.command(self.program).args(arguments));
    }

    /// Starts it through a program that becomes its last argument, such as `env` or `prlimit`.
    pub fn start_under(&self, wrapper: &[&str]) {
        self.launch(self.user.command(wrapper[0]).args(&wrapper[1..]).arg(self.program));
    }

    /// Sends SIGTERM and waits for its end.
    #[track_caller]
    pub fn stop(&self) -> Output {
        self.end(Signal::SIGTERM)
    }

    /// Sends SIGKILL and waits for its end.
    #[track_caller]
    pub fn kill(&self) -> Output {
        self.end(Signal::SIGKILL)
    }

    pub fn signal(&self, signal: Signal) {
        self.with_process(|process| process.signal(signal));
    }

    pub fn pid(&self) -> Pid {
        self.with_process(|process| process.pid())
    }

    /// What it has printed since it was last started.
    pub fn output(&self) -> String {
        self.with_process(|process| process.stdout() + &process.stderr())
    }

    pub fn is_running(&self) -> bool {
        self.process.lock().unwrap().as_mut().is_some_and(Process::is_running)
    }

    fn launch(&self, command: &mut Command) {
        assert!(!self.is_running(), "{} is running already", self.program);
        *self.process.lock().unwrap() = Some(command.start());
    }

    fn is_started(&self) -> bool {
        self.process.lock().unwrap().is_some()
    }

    #[track_caller]
    fn wait_ready(&self, status: &[&str]) {
        let ready = crate::poll(|| {
            assert!(self.is_running(), "{} of {} has ended", self.program, self.user.name);
            self.user.run(status).status.success().then_some(())
        });
        if ready.is_none() {
            self.user.run(status).success();
        }
    }

    #[track_caller]
    fn end(&self, signal: Signal) -> Output {
        let mut process = self.process.lock().unwrap().take().expect("a daemon that was started");
        assert!(process.is_running(), "{} of {} had ended by itself", self.program, self.user.name);
        process.signal(signal);
        process.wait()
    }

    fn with_process<T>(&self, action: impl FnOnce(&mut Process) -> T) -> T {
        action(self.process.lock().unwrap().as_mut().expect("a daemon that was started"))
    }
}
