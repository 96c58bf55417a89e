//! A host daemon that does what the test says. It holds the voters' keys, so that a test can see the
//! very request, act while the vote is open, and answer with any verdict, true or false.

use std::fs;
use std::io::{ErrorKind, Read};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use nix::unistd::{Uid, seteuid};
use privo_core::charter::Lineage;
use privo_core::codec::Format;
use privo_core::layout::{HOST_ACCOUNT, HOST_CHARTER, HOST_SOCKET, VOTER_KEY};
use privo_core::local::host::{Call, Exit, Reply};
use privo_core::request::{Action, Request, Run};
use privo_core::verdict::{Certificate, Outcome, Statement, Verdict};
use privo_core::{Digest, SecretKey, VoterId};
use privo_gate::socket::{receive, send};
use privo_tests::{Deployment, User, wait_for};

use super::as_root;

#[derive(Clone)]
pub(crate) struct StandIn(Arc<State>);

struct State {
    keys: Vec<SecretKey>,
    approves_all: AtomicBool,
    log_fails: AtomicBool,
    calls: Mutex<Vec<Call>>,
    open: Mutex<Vec<Asked>>,
}

/// A request whose asker waits.
pub(crate) struct Asked {
    pub(crate) request: Request,
    pub(crate) stream: UnixStream,
    host: StandIn,
}

impl StandIn {
    /// Four voters under `rules`.
    pub(crate) fn start(rules: &str) -> Self {
        let host = Self::new(rules);
        host.listen_as(HOST_ACCOUNT);
        host
    }

    pub(crate) fn new(rules: &str) -> Self {
        let voters = Deployment::new(4, rules).voters;
        let files = voters.iter().map(|voter| fs::read_to_string(voter.directory.join(VOTER_KEY)).unwrap());
        Self(Arc::new(State {
            keys: files.map(|text| SecretKey::from_text(&text).unwrap()).collect(),
            approves_all: false.into(),
            log_fails: false.into(),
            calls: Mutex::default(),
            open: Mutex::default(),
        }))
    }

    pub(crate) fn listen_as(&self, account: &str) {
        as_root(&format!("install -d -o {account} /run/privocracy; rm -f {HOST_SOCKET}"));
        seteuid(User::named(account).uid).unwrap();
        let listener = UnixListener::bind(HOST_SOCKET);
        seteuid(Uid::from_raw(0)).unwrap();
        let (host, listener) = (self.clone(), listener.unwrap());
        std::thread::spawn(move || listener.incoming().for_each(|stream| host.serve(stream.unwrap())));
    }

    pub(crate) fn approve_all(self) -> Self {
        self.0.approves_all.store(true, SeqCst);
        self
    }

    pub(crate) fn break_log(&self) {
        self.0.log_fails.store(true, SeqCst);
    }

    #[track_caller]
    pub(crate) fn next(&self) -> Asked {
        wait_for("a request", || self.0.open.lock().unwrap().pop())
    }

    pub(crate) fn requests(&self) -> Vec<Request> {
        self.calls(|call| if let Call::Ask(request) = call { Some((**request).clone()) } else { None })
    }

    /// The last request, which is to run a command.
    #[track_caller]
    pub(crate) fn last_run(&self) -> Run {
        match self.requests().pop().expect("a request").action {
            Action::Run(run) => run,
            other => panic!("{other:?}"),
        }
    }

    pub(crate) fn starts(&self) -> usize {
        self.calls(|call| matches!(call, Call::Start(_)).then_some(())).len()
    }

    pub(crate) fn exits(&self) -> Vec<Exit> {
        self.calls(|call| if let Call::Exit(_, exit) = call { Some(*exit) } else { None })
    }

    /// Signed by three of the four, which is enough.
    pub(crate) fn verdict(&self, request: Digest, outcome: Outcome) -> Verdict {
        let statement = Statement { request, outcome, count: None, roll: None };
        let sign = |index| (VoterId::new(index), SecretKey::sign(&self.0.keys[index], &statement.digest()));
        Verdict { certificate: Certificate((0..3).map(sign).collect()), statement }
    }

    fn calls<T>(&self, pick: impl Fn(&Call) -> Option<T>) -> Vec<T> {
        self.0.calls.lock().unwrap().iter().filter_map(pick).collect()
    }

    fn serve(&self, stream: UnixStream) {
        let Ok(call) = receive::<Call>(&stream) else { return };
        self.0.calls.lock().unwrap().push(call.clone());
        let reply = match call {
            Call::Ask(request) => {
                let charter = fs::read(HOST_CHARTER).unwrap();
                match Lineage::decode(&charter).unwrap().admit(&request) {
                    _ if self.0.approves_all.load(SeqCst) => {
                        Reply::Verdict(self.verdict(request.id(), Outcome::Approved))
                    }
                    Err(refusal) => Reply::Refused(refusal),
                    Ok(_) => {
                        let asked = Asked { request: *request, stream, host: self.clone() };
                        return self.0.open.lock().unwrap().push(asked);
                    }
                }
            }
            Call::Amendments { .. } => Reply::Amendments(Vec::new()),
            _ if self.0.log_fails.load(SeqCst) => Reply::Error("the disk is full".into()),
            _ => Reply::Logged,
        };
        let _ = send(&stream, &reply);
    }
}

impl Asked {
    pub(crate) fn reply(&self, reply: Reply) {
        send(&self.stream, &reply).unwrap();
    }

    pub(crate) fn decide(&self, outcome: Outcome) {
        self.reply(Reply::Verdict(self.host.verdict(self.request.id(), outcome)));
    }

    pub(crate) fn approve(&self) {
        self.decide(Outcome::Approved);
    }

    pub(crate) fn is_withdrawn(&self) -> bool {
        self.stream.set_nonblocking(true).unwrap();
        let closed = !(&self.stream).read(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        self.stream.set_nonblocking(false).unwrap();
        closed
    }
}
