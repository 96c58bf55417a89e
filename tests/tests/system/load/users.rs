//! Users who ask a lot.

use std::io::Write;
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use nix::unistd::{Uid, seteuid};
use privo_core::layout::VOTER_SOCKET;
use privo_core::local::{host, voter};
use privo_gate::socket;
use privo_tests::*;

use super::{cheap, expect_next, place_in_inbox, print_peaks, start_capped, start_watching};
use crate::faults::{Requester, cast, status, wait_healed};
use crate::host_daemon::{call, connect};

/// Waits until `count` reaches `goal`, for as long as it keeps growing.
#[track_caller]
fn wait_for_count(what: &str, goal: usize, mut count: impl FnMut() -> usize) {
    let mut last = 0;
    while last < goal {
        last = wait_for(what, || Some(count()).filter(|&count| count > last));
    }
}

#[test]
fn two_hundred_sealed_elections_are_open_at_once_and_all_finish() {
    sandbox(|| {
        let deployment = start_capped(Deployment::new(4, &format!("{ANYTHING}timeout = \"1h\"\n")));
        let users = ["alice", "bob", "carol", "dave"].map(User::add);
        let ask = |number: usize| users[number % 4].start(&["privo-exec", "echo", &number.to_string()]);
        let mut helpers: Vec<_> = (0..200).map(ask).collect();
        for voter in &deployment.voters {
            wait_for_count("a full inbox", 200, || voter.pending().len());
        }
        let _watches = deployment.approve_all();
        // The elections advance side by side, so none may end until nearly all the work is done.
        while helpers.iter_mut().any(Process::is_running) {
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        for (number, helper) in helpers.iter_mut().enumerate() {
            assert_eq!(helper.wait().success(), format!("{number}\n"));
        }
        assert_eq!(deployment.log().iter().filter(|row| row["exit_status"] == 0).count(), 200);
        wait_healed(&deployment);
        User::root().run(&["privo", "log", "verify"]).success();
        print_peaks(&deployment);
    });
}

#[test]
fn a_user_at_the_limit_of_open_requests_neither_stops_nor_buries_another() {
    sandbox(|| {
        let deployment = start_capped(Deployment::new(4, &cheap()));
        let (alice, mallory) = (Requester::new(&deployment), User::add("mallory"));
        let mut watch = start_watching(&deployment.voters[3]);
        let flood: Vec<_> = (0..256).map(|_| mallory.start(&["privo-exec", "true"])).collect();
        wait_for_count("the flood", 256, || deployment.voters[0].pending().len());
        mallory.run(&["privo-exec", "true"]).fails_with("one user may have 256 requests open");

        let mut asked = alice.ask("in spite");
        assert!(deployment.voters.iter().all(|voter| place_in_inbox(voter, &asked.id) <= 1));
        expect_next(&mut watch, "in spite");
        cast(&deployment, &asked.id, "yyy-");
        asked.helper.wait().success();

        flood.iter().for_each(|helper| helper.signal(Signal::SIGKILL));
        wait_healed(&deployment);
        alice.check();
        print_peaks(&deployment);
    });
}

#[test]
fn a_user_at_the_limit_of_open_bytes_leaves_room_for_another() {
    sandbox(|| {
        let deployment = start_capped(Deployment::new(2, &cheap()));
        let (alice, mallory) = (Requester::new(&deployment), User::add("mallory"));
        // Just under 1.5 MiB.
        let word = "x".repeat(130_000);
        let words = [&["privo-exec", "true"], &[&*word; 12][..]].concat();
        let _flood: Vec<_> = (0..8).map(|_| mallory.start(&words)).collect();
        wait_for_count("the flood", 8, || status(None)["open_elections"].as_u64().unwrap() as usize);
        mallory.run(&words).fails_with("of 12 MiB in all");
        alice.run("in spite", "yy");
        print_peaks(&deployment);
    });
}

#[test]
fn a_user_with_many_empty_words_is_held_to_the_memory_that_they_take() {
    sandbox(|| {
        let deployment = start_capped(Deployment::new(2, &cheap()));
        let (alice, mallory) = (Requester::new(&deployment), User::add("mallory"));
        let words = [&["privo-exec", "true"], &[""; 60_000][..]].concat();
        let _flood: Vec<_> = (0..3).map(|_| mallory.start(&words)).collect();
        wait_for_count("the flood", 3, || status(None)["open_elections"].as_u64().unwrap() as usize);
        mallory.run(&words).fails_with("of 12 MiB in all");
        alice.run("in spite", "yy");
        print_peaks(&deployment);
    });
}

#[test]
fn sealed_elections_with_the_heaviest_weights_finish_side_by_side() {
    sandbox(|| {
        let rule =
            format!("{ANYTHING}timeout = \"1h\"\nweights = {{ v1 = 251, v2 = 250, v3 = 250, v4 = 249 }}\n");
        let (deployment, alice) = (start_capped(Deployment::new(4, &rule)), User::add("alice"));
        let mut helpers: Vec<_> = (0..4).map(|_| alice.start(&["privo-exec", "true"])).collect();
        deployment
            .voters
            .iter()
            .for_each(|voter| wait_for_count("a full inbox", 4, || voter.pending().len()));
        let _watches = deployment.approve_all();
        helpers.iter_mut().for_each(|helper| _ = helper.wait().success());
        print_peaks(&deployment);
    });
}

#[test]
fn connections_that_stall_or_announce_too_much_keep_nobody_else_out() {
    sandbox(|| {
        let deployment = start_capped(Deployment::new(2, &cheap()));
        let (alice, mallory, v1) = (Requester::new(&deployment), User::add("mallory"), &deployment.voters[0]);
        let announce = |mut stream: UnixStream, length: u32| {
            stream.write_all(&length.to_be_bytes()).unwrap();
            stream
        };
        let refusal = |stream: &UnixStream| match socket::receive(stream).unwrap() {
            host::Reply::Error(why) => why,
            other => panic!("{other:?}"),
        };
        assert!(refusal(&announce(connect(&alice.user), u32::MAX)).contains("16384"));
        let stalled: Vec<_> = (0..32).map(|_| announce(connect(&mallory), 16 << 10)).collect();
        (0..1000).for_each(|_| assert!(refusal(&connect(&mallory)).starts_with("too many connections")));
        assert!(matches!(call(&connect(&alice.user), &host::Call::Status), host::Reply::Status(_)));
        alice.run("in spite", "yy");
        drop(stalled);

        seteuid(v1.user.uid).unwrap();
        let owners: Vec<_> =
            (0..257).map(|_| UnixStream::connect(v1.directory.join(VOTER_SOCKET)).unwrap()).collect();
        seteuid(Uid::from_raw(0)).unwrap();
        owners[256].set_read_timeout(Some(PATIENCE)).unwrap();
        let reply = socket::receive(&owners[256]).unwrap();
        assert!(matches!(reply, voter::Reply::Error(why) if why.contains("256 connections")));
        drop(owners);
        wait_healed(&deployment);
    });
}
