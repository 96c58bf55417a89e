//! Several hosts in one sandbox. Each after the first has a mount namespace with its own state.

use std::process::Command;

use nix::sys::signal::Signal;
use privo_core::layout::{HOST_ACCOUNT, HOST_SETTINGS};
use privo_tests::{ANYTHING, Deployment, HOST, Output, Process, Run, User, wait_for, wait_until};
use serde_json::Value;

use super::broker::Broker;
use super::front::{Front, Guard};

/// Where the hosts find the broker.
pub(super) const PORT: u16 = 9092;

/// Two voters who approve everything, and the hosts web1 and web2, which share a topic.
pub(super) struct Fleet {
    pub(super) deployment: Deployment,
    pub(super) web1: Host,
    pub(super) web2: Host,
    pub(super) front: Front,
    _approvers: Vec<Process>,
}

pub(super) struct Host {
    pub(super) name: &'static str,
    /// The process whose mount namespace this host is.
    namespace: Option<Process>,
    daemon: Option<Process>,
}

impl Fleet {
    pub(super) fn start(broker: &Broker) -> Self {
        let front = Front::start(&broker.upstream, PORT, Guard::default());
        for name in ["alice", "bob"] {
            User::add(name);
        }
        let (mut web1, mut web2) = (Host::first(), Host::new("web2"));
        let deployment = Deployment::with_charter(2, |voters, host| {
            format!(
                "{}{host}{}{ANYTHING}[governance]\nusers = ['root', 'bob']\n",
                voters.concat(),
                web2.init()
            )
        });
        web2.join(deployment.charter.to_str().unwrap());
        deployment.voters.iter().for_each(|voter| voter.daemon.start());
        for host in [&mut web1, &mut web2] {
            host.configure(broker, PORT, "");
            host.start();
        }
        deployment.wait_ready();
        [&web1, &web2].into_iter().for_each(Host::wait_ready);
        Self { _approvers: deployment.approve_all(), deployment, web1, web2, front }
    }

    pub(super) fn converged(&self, requests: usize) -> Vec<Value> {
        converged(&[&self.web1, &self.web2], requests)
    }
}

/// Waits until `hosts` list the same `requests` in the same order, and have nothing left to send.
#[track_caller]
pub(super) fn converged(hosts: &[&Host], requests: usize) -> Vec<Value> {
    wait_for(&format!("the same {requests} requests on every host"), || {
        let list = hosts[0].all();
        let agrees = |host: &&Host| host.kafka()["unpublished"] == 0 && host.all() == list;
        (list.len() == requests && hosts.iter().all(agrees)).then_some(list)
    })
}

impl Host {
    /// The one that a [`Deployment`] sets up.
    pub(super) fn first() -> Self {
        Self { name: HOST, namespace: None, daemon: None }
    }

    /// A machine with the programs installed, and nothing else.
    pub(super) fn new(name: &'static str) -> Self {
        let script = "for d in /etc /var/lib /run; do mount -t tmpfs -o mode=755 tmpfs $d/privocracy; done
            install -d -m 700 -o privocracy-host -g privocracy-host /var/lib/privocracy/host
            install -d -m 700 -o privocracy-user -g privocracy-user /var/lib/privocracy/user
            chown privocracy-host: /run/privocracy; echo mounted; exec sleep infinity";
        let namespace = User::root().start(&["unshare", "--mount", "sh", "-ec", script]);
        namespace.expect("mounted");
        Self { name, namespace: Some(namespace), daemon: None }
    }

    /// Returns its block for the charter.
    pub(super) fn init(&self) -> String {
        self.run("root", &["privo", "init", "host", self.name]).success()
    }

    pub(super) fn join(&self, file: &str) {
        self.run("root", &["privo", "join", "host", file]).success();
    }

    pub(super) fn configure(&self, broker: &Broker, port: u16, more: &str) {
        let settings = format!("[kafka]\nbrokers = ['localhost:{port}']\ntopic = '{}'\n{more}", broker.topic);
        self.command("root", &["tee", HOST_SETTINGS]).feed(settings).success();
    }

    /// Waits until the daemon answers.
    pub(super) fn start(&mut self) {
        self.daemon = Some(self.command(HOST_ACCOUNT, &["privo-hostd", "--verbose"]).start());
        wait_until("the daemon's answer", || !self.run("root", &["privo", "status"]).stdout.is_empty());
    }

    pub(super) fn wait_ready(&self) {
        wait_until("the voters", || self.run("root", &["privo", "status"]).status.success());
    }

    /// Returns what the daemon printed.
    pub(super) fn stop(&mut self, signal: Signal) -> String {
        let mut daemon = self.daemon.take().unwrap();
        daemon.signal(signal);
        daemon.wait().stderr
    }

    pub(super) fn command(&self, user: &str, words: &[&str]) -> Command {
        let mut command = User::root().command("nsenter");
        let target =
            self.namespace.as_ref().map_or(std::process::id().to_string(), |it| it.pid().to_string());
        command.args([
            "--mount",
            "--target",
            &target,
            "setpriv",
            "--init-groups",
            "--reuid",
            user,
            "--regid",
            user,
        ]);
        command.args(words);
        command
    }

    #[track_caller]
    pub(super) fn run(&self, user: &str, words: &[&str]) -> Output {
        self.command(user, words).run()
    }

    /// Has alice run `echo word`.
    #[track_caller]
    pub(super) fn echo(&self, word: &str) {
        assert_eq!(self.run("alice", &["privo-exec", "echo", word]).success(), format!("{word}\n"));
    }

    #[track_caller]
    pub(super) fn all(&self) -> Vec<Value> {
        self.run("root", &["privo", "log", "--all-hosts", "--json"]).json()
    }

    #[track_caller]
    pub(super) fn verify_all(&self) -> Output {
        self.run("root", &["privo", "log", "verify", "--all-hosts"])
    }

    /// The head of each chain, once all have been verified.
    #[track_caller]
    pub(super) fn heads(&self) -> Vec<Value> {
        let lines = self.run("root", &["privo", "log", "verify", "--all-hosts", "--json"]).json();
        lines.into_iter().filter(|line| line["shared"] == true).collect()
    }

    /// What `privo status` says of Kafka.
    #[track_caller]
    pub(super) fn kafka(&self) -> Value {
        let status = self.run("root", &["privo", "status", "--json"]);
        serde_json::from_str::<Value>(&status.stdout).unwrap_or_else(|_| panic!("{status}"))["kafka"].take()
    }

    /// Waits until the daemon's trouble holds `text`.
    #[track_caller]
    pub(super) fn expect_trouble(&self, text: &str) {
        let holds = || self.kafka()["trouble"].as_str().is_some_and(|trouble| trouble.contains(text));
        wait_until(&format!("{text:?} in `privo status`"), holds);
    }

    #[track_caller]
    pub(super) fn wait_up_to_date(&self) {
        let is_up_to_date = |kafka: Value| kafka["unpublished"] == 0 && kafka["unread"] == 0;
        wait_until(&format!("{} to catch up", self.name), || is_up_to_date(self.kafka()));
    }
}
