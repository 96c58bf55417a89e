//! The limits of a host as a whole, met through its socket.

use std::io::Write;
use std::os::unix::net::UnixStream;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use privo_core::layout::HOST_LOG;
use privo_core::local::host::{Call, Reply};
use privo_core::request::{Action, Request};
use privo_gate::socket;
use privo_tests::*;

use super::{cheap, command, print_peaks, size, start_capped};
use crate::faults::Requester;
use crate::host_daemon::{call, connect, unwanted};

fn allow_many_descriptors() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
}

#[track_caller]
fn assert_error(reply: Reply, words: &str) {
    assert!(matches!(&reply, Reply::Error(text) if text.contains(words)), "{reply:?}");
}

#[test]
fn helpers_that_are_stopped_in_mid_call_cost_no_other_its_command() {
    sandbox(|| {
        allow_many_descriptors();
        let deployment = start_capped(Deployment::new(2, &cheap()));
        let (alice, root) = (Requester::new(&deployment), User::root());
        // What the daemon sees of a helper that its caller has stopped.
        let stop_after = |bytes: &[u8]| {
            let mut stream = connect(&root);
            stream.write_all(bytes).unwrap();
            stream
        };
        let mut stopped: Vec<_> = (0..2100).map(|_| stop_after(&[0])).collect();
        alice.run("in spite of many", "yy");
        stopped.extend((0..200).map(|_| stop_after(&2_000_000u32.to_be_bytes())));
        alice.run("in spite of long ones", "yy");
        assert_eq!(deployment.log().iter().filter(|row| row["exit_status"] == 0).count(), 2);
        print_peaks(&deployment);
    });
}

#[test]
fn all_users_together_leave_root_its_connections() {
    sandbox(|| {
        allow_many_descriptors();
        let deployment = start_capped(Deployment::new(2, &cheap()));
        let alice = Requester::new(&deployment);
        let users = (0..16).map(|number| User::add(&format!("user{number}")));
        let _held: Vec<_> = users.flat_map(|user| (0..32).map(move |_| connect(&user))).collect();
        assert_error(socket::receive(&connect(&alice.user)).unwrap(), "too many connections");
        alice.run("in spite", "yy");
    });
}

#[test]
fn a_host_holds_only_so_many_requests_of_all_its_users() {
    sandbox(|| {
        allow_many_descriptors();
        let deployment = start_capped(Deployment::new(2, &cheap()));
        let (root, model) = (User::root(), unwanted("", ""));
        let ask = |number: usize| -> (Reply, UnixStream) {
            let action = Action::Run(command(vec![number.to_string().as_str().into()]));
            let request = Request { user: format!("user{}", number % 5), action, ..model.clone() };
            let stream = connect(&root);
            (call(&stream, &Call::Ask(request.into())), stream)
        };
        let open: Vec<_> = (0..1024).map(ask).collect();
        assert!(open.iter().all(|(reply, _)| matches!(reply, Reply::Progress { .. })));
        assert_error(ask(1024).0, "a host may have 1024 requests open");
        print_peaks(&deployment);
    });
}

#[test]
fn a_user_whom_no_rule_allows_anything_adds_little_to_the_log() {
    sandbox(|| {
        let deployment = start_capped(Deployment::new(2, &cheap()));
        let (alice, stream) = (Requester::new(&deployment), connect(&User::root()));
        let ask = |number| {
            let request = Request { time: number, ..unwanted("alice", &"x".repeat(2_000_000)) };
            call(&stream, &Call::Ask(request.into()))
        };
        (0..8).for_each(|number| assert!(matches!(ask(number), Reply::Refused(_))));
        (8..20).for_each(|number| assert_error(ask(number), "refused requests take 16 MiB"));
        assert!(size(HOST_LOG.as_ref()) < 32 << 20);
        alice.run("what a rule allows", "yy");
    });
}
