//! The host daemon's start, and what its socket allows to whom.

use std::fs;
use std::io::Write;
use std::os::unix::net::UnixStream;

use nix::unistd::{Uid, seteuid};
use privo_core::Digest;
use privo_core::charter::{Lineage, Refusal};
use privo_core::codec::Format;
use privo_core::layout::{HOST_ACCOUNT, HOST_CHARTER, HOST_KEY, HOST_LOG, HOST_SOCKET};
use privo_core::local::host::{Call, Exit, Reply};
use privo_core::request::{Action, Asker, Pam, Request};
use privo_gate::socket;
use privo_tests::*;

/// A host whose voters are not running.
pub(crate) fn lone_host(rules: &str) -> Deployment {
    let deployment = Deployment::new(4, rules);
    deployment.host.start();
    wait_until("the host daemon", || UnixStream::connect(HOST_SOCKET).is_ok());
    deployment
}

/// A request that no rule allows, which is logged without a voter.
pub(crate) fn unwanted(user: &str, argument: &str) -> Request {
    let pam = Pam {
        service: "none".into(),
        program: "/usr/bin/su".into(),
        arguments: vec![argument.into()],
        directory: "/".into(),
        account: "root".into(),
        remote: None,
    };
    Request {
        charter: Lineage::decode(&fs::read(HOST_CHARTER).unwrap()).unwrap().current().fingerprint(),
        asker: Asker::Host(HOST.into()),
        user: user.into(),
        groups: Vec::new(),
        terminal: None,
        time: 0,
        nonce: [0; 32],
        emergency: false,
        reason: String::new(),
        action: Action::Pam(pam),
    }
}

/// Puts a refused request of `user` in the log, and returns its id.
pub(crate) fn log_refusal(user: &str, argument: &str) -> String {
    let request = unwanted(user, argument);
    let reply = call(&connect(&User::root()), &Call::Ask(request.clone().into()));
    assert_eq!(reply, Reply::Refused(Refusal::NoRule));
    request.id().to_string()
}

pub(crate) fn connect(user: &User) -> UnixStream {
    seteuid(user.uid).unwrap();
    let stream = UnixStream::connect(HOST_SOCKET);
    seteuid(Uid::from_raw(0)).unwrap();
    let stream = stream.unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

pub(crate) fn call(stream: &UnixStream, call: &Call) -> Reply {
    socket::send(stream, call).unwrap();
    socket::receive(stream).unwrap()
}

#[track_caller]
fn assert_error(reply: Reply, words: &str) {
    assert!(matches!(&reply, Reply::Error(text) if text.contains(words)), "{reply:?}");
}

#[test]
fn it_says_what_keeps_it_from_starting() {
    sandbox(|| {
        let (root, daemon) = (User::root(), User::named(HOST_ACCOUNT));
        let start = || daemon.run(&["privo-hostd"]);
        root.run(&["privo-hostd"]).fails_with("must run as privocracy-host, not as root");
        start().fails_with("privo join host");

        let deployment = Deployment::new(4, ANYTHING);

        for (damage, words) in [
            (format!("rm {HOST_KEY}"), "privo init host"),
            (format!("chmod 644 {HOST_KEY}"), "chmod 600"),
            (format!("seq 999 > {HOST_LOG}; chown {HOST_ACCOUNT} {HOST_LOG}"), "cannot open the log"),
        ] {
            root.sh(&format!("cp -p {HOST_KEY} /tmp/key; {damage}")).success();
            start().fails_with(words);
            root.sh(&format!("cp -p /tmp/key {HOST_KEY}; rm -f {HOST_LOG}")).success();
        }
        fs::rename("/run/privocracy", "/run/away").unwrap();
        start().fails_with("systemd-tmpfiles");
        fs::rename("/run/away", "/run/privocracy").unwrap();

        deployment.host.start();
        wait_until("the host daemon", || deployment.host.output().contains("serves"));
        start().fails_with("another daemon already serves");
        assert!(matches!(call(&connect(&root), &Call::Status), Reply::Status(_)));
        deployment.host.stop().success();
        assert!(!fs::exists(HOST_SOCKET).unwrap());
    });
}

#[test]
fn only_root_speaks_for_a_requester() {
    sandbox(|| {
        let deployment = lone_host(ANYTHING);
        let (alice, id) = (connect(&User::add("alice")), Digest([0; 32]));
        for forbidden in
            [Call::Ask(unwanted("bob", "").into()), Call::Start(id), Call::Exit(id, Exit::Code(0))]
        {
            assert_error(call(&alice, &forbidden), "only root");
        }
        assert!(matches!(call(&alice, &Call::Status), Reply::Status(status) if !status.can_decide()));
        assert_error(call(&connect(&User::root()), &Call::Start(id)), "not in the log");
        assert!(deployment.log().is_empty());
    });
}

#[test]
fn bad_calls_and_too_many_connections_get_an_answer_and_hold_up_nobody_else() {
    sandbox(|| {
        let deployment = lone_host(ANYTHING);
        let (alice, bob) = (User::add("alice"), User::add("bob"));
        for (bytes, words) in [
            (&[0, 1, 0, 0][..], "longer than the limit of 16384 bytes"),
            (&[0, 0, 0, 2, 1, 99], "damaged"),
            (&[0, 0, 0, 2, 9, 3], "format version 9"),
        ] {
            let mut stream = connect(&bob);
            stream.write_all(bytes).unwrap();
            assert_error(socket::receive(&stream).unwrap(), words);
        }
        let large = unwanted("bob", &"x".repeat(Request::LIMIT));
        assert_eq!(
            call(&connect(&User::root()), &Call::Ask(large.into())),
            Reply::Refused(Refusal::TooLarge)
        );
        assert!(deployment.log().is_empty());

        let held: Vec<_> = (0..32).map(|_| connect(&alice)).collect();
        assert_error(socket::receive(&connect(&alice)).unwrap(), "too many connections");
        bob.run(&["privo", "log"]).success();
        drop(held);
        wait_until("room for alice", || alice.run(&["privo", "log"]).status.success());
    });
}

#[test]
fn an_audit_that_cannot_be_held_says_why_but_not_to_a_stranger() {
    sandbox(|| {
        let deployment = lone_host(&format!("{ANYTHING}[governance]\nusers = [\"%audit\"]\n"));
        let (alice, eve) = (User::add("alice").in_group("audit"), User::add("eve"));
        // Seventeen ids cannot all start with different digits.
        let mut ids: Vec<_> = (0..17).map(|number| log_refusal("bob", &number.to_string())).collect();
        ids.sort();
        let shared = &ids.windows(2).find(|pair| pair[0][..1] == pair[1][..1]).unwrap()[0][..1];
        let unknown = "0".repeat(64);
        let audit = |user: &User, id: &str| user.run(&["privo", "audit", id]);

        audit(&alice, &unknown).fails_with("no request with an id that starts with");
        audit(&alice, shared).fails_with("give more digits");
        audit(&alice, &ids[0]).fails_with("has no verdict");
        let answer = audit(&eve, &unknown).fails_with("governance.users").stderr.clone();
        assert_eq!([audit(&eve, shared).stderr, audit(&eve, &ids[0]).stderr], [answer.clone(), answer]);
        wait_until("the attempt in syslog", || {
            syslog()
                .iter()
                .any(|line| line.contains("privo-hostd:") && line.contains("eve : request refused"))
        });
        assert_eq!(deployment.log().len(), ids.len());
    });
}
