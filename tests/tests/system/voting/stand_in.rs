//! A voter daemon's socket with the test behind it, and requests to put on it.

use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::process::Command;

use privo_core::charter::Charter;
use privo_core::codec::Format;
use privo_core::local::voter::{Call, Pending, Reply, Vote};
use privo_core::request::{Action, Asker, Request, Run, Source, Stdin, Target};
use privo_core::{Digest, SecretKey};
use privo_gate::socket;
use privo_tests::{ANYTHING, PATIENCE, User, wait_for};

pub(super) const DIRECTORY: &str = "/srv/voter";

pub(super) struct StandIn {
    pub(super) charter: Charter,
    listener: UnixListener,
}

pub(super) struct Caller(UnixStream);

pub(super) fn key(voter: usize) -> SecretKey {
    SecretKey::from_seed(&[voter as u8; 32])
}

/// `privo` as the voter whose daemon is stood in for.
pub(super) fn privo(arguments: &[&str]) -> Command {
    let mut command = User::root().command("privo");
    command.args(arguments).args(["--dir", DIRECTORY]);
    command
}

pub(super) fn pending(request: &Request) -> Pending {
    Pending {
        request: request.clone(),
        rule: "default".into(),
        timeout_in: 0,
        expiry_in: 3600,
        exposure: None,
    }
}

impl StandIn {
    /// Under a charter of the voters `v0` to `v3`.
    pub(super) fn new() -> Self {
        let voters = (0..4).map(|n| format!("[[voter]]\nname = 'v{n}'\nkey = '{}'\n", key(n).public()));
        let charter = Charter::from_toml((voters.collect::<String>() + ANYTHING).as_bytes()).unwrap();
        privo_tests::write(
            Path::new(DIRECTORY).join("charter"),
            0o600,
            privo_core::charter::Lineage::new(charter.clone()).encode(),
        );
        let path = Path::new(DIRECTORY).join("voter.sock");
        let _ = std::fs::remove_file(&path);
        let listener = UnixListener::bind(path).unwrap();
        listener.set_nonblocking(true).unwrap();
        Self { charter, listener }
    }

    /// alice asks on web1 to run `command`.
    pub(super) fn request(&self, command: &[&str]) -> Request {
        Request {
            charter: self.charter.fingerprint(),
            asker: Asker::Host("web1".into()),
            user: "alice".into(),
            groups: vec!["ops".into()],
            terminal: None,
            time: 86_400,
            nonce: [0; 32],
            emergency: false,
            reason: String::new(),
            action: Action::Run(Run {
                target: Target { user: "privocracy-user".into(), group: None },
                program: command[0].into(),
                sha256: Some([0xab; 32]),
                source: Source::InPlace,
                name: command[0].into(),
                arguments: command[1..].iter().map(|&word| word.into()).collect(),
                directory: "/srv".into(),
                login: false,
                environment: Vec::new(),
                stdin: Stdin::Empty,
                influences: Vec::new(),
            }),
        }
    }

    #[track_caller]
    pub(super) fn accept(&self) -> (Call, Caller) {
        let (stream, _) = wait_for("a call", || self.listener.accept().ok());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        (socket::receive(&stream).unwrap(), Caller(stream))
    }

    /// Answers the next call with this inbox.
    #[track_caller]
    pub(super) fn list(&self, inbox: &[&Request]) -> Caller {
        let (call, caller) = self.accept();
        assert!(matches!(call, Call::Pending | Call::Watch | Call::Follow { .. }), "{call:?}");
        inbox.iter().for_each(|request| caller.offer(request));
        caller.reply(&Reply::End);
        caller
    }

    /// Takes the next call as a ballot: the request's id, and whether it is a yes.
    #[track_caller]
    pub(super) fn ballot(&self) -> (Digest, bool) {
        let (Call::Cast { id, vote, .. }, caller) = self.accept() else { panic!("the call is no ballot") };
        caller.reply(&Reply::Cast);
        (id, vote == Vote::Yes)
    }

    pub(super) fn has_a_caller(&self) -> bool {
        self.listener.accept().is_ok()
    }
}

impl Caller {
    pub(super) fn reply(&self, reply: &Reply) {
        // A caller that has seen enough is gone.
        let _ = socket::send(&self.0, reply);
    }

    pub(super) fn offer(&self, request: &Request) {
        self.reply(&Reply::Pending(Box::new(pending(request))));
    }
}
