//! Wall clocks that are wrong, or jump. libfaketime gives each daemon a clock of its own.

use std::fs;

use privo_tests::*;

use super::{Requester, cast, daemons, everywhere, past, status, wait_healed};

const HOUR: i64 = 3600;

/// Starts the four voters and the host with their clocks this many seconds ahead.
fn start(aheads: [i64; 5]) -> Deployment {
    let deployment = Deployment::new(4, ANYTHING);
    for (number, daemon) in daemons(&deployment).enumerate() {
        set(number, aheads[number]);
        start_daemon(number, daemon);
    }
    deployment.wait_ready();
    deployment
}

fn start_daemon(number: usize, daemon: &Daemon) {
    daemon.start_under(&[
        "env",
        "LD_PRELOAD=/usr/$LIB/faketime/libfaketimeMT.so.1",
        &format!("FAKETIME_TIMESTAMP_FILE=/tmp/clock-{number}"),
        "FAKETIME_NO_CACHE=1",
        "FAKETIME_DONT_FAKE_MONOTONIC=1",
        "NO_FAKE_STAT=1",
    ]);
}

fn set(number: usize, ahead: i64) {
    write("/tmp/clock", 0o644, format!("{ahead:+}\n"));
    fs::rename("/tmp/clock", format!("/tmp/clock-{number}")).unwrap();
}

/// Waits until each daemon reports how the others' clocks differ from its own.
#[track_caller]
fn wait_reported(deployment: &Deployment, aheads: [i64; 5]) {
    for (own, place) in everywhere(deployment).enumerate() {
        wait_until(&format!("daemon {own} to report the clocks {aheads:?}"), || {
            let status = status(place);
            (0..4).filter(|&other| other != own).all(|other| {
                let reported = status["voters"][other]["clock_ahead"].as_i64();
                reported.is_some_and(|it| (it - (aheads[other] - aheads[own])).abs() < 30)
            })
        });
    }
}

#[test]
fn clocks_an_hour_off_are_named_and_cost_no_ballot() {
    sandbox(|| {
        let aheads = [HOUR, 0, 0, -HOUR, 0];
        let deployment = start(aheads);
        let (alice, v1) = (Requester::new(&deployment), &deployment.voters[0]);
        wait_reported(&deployment, aheads);
        let shown = User::root().run(&["privo", "status"]).success();
        let says = |name, end| shown.lines().any(|line| line.contains(name) && line.ends_with(end));
        assert!(says(" v1 ", "ahead") && says(" v2 ", "reachable") && says(" v4 ", "behind"), "{shown}");
        assert!(v1.privo(&["status"]).run().success().contains("This machine's clock differs"));

        let id = alice.run("skewed", "yyny");
        assert!(deployment.voters.iter().all(|voter| past(voter, &id)["counted"] == true));
        alice.check();
    });
}

#[test]
fn clocks_that_jump_in_mid_election_are_named_until_they_are_set_and_cost_no_ballot() {
    sandbox(|| {
        let deployment = start([0; 5]);
        let alice = Requester::new(&deployment);
        let mut asked = alice.ask("jumping");
        cast(&deployment, &asked.id, "y--y");
        // Past the election's `timeout` and `expiry`, and then to before its start.
        for aheads in [[2 * HOUR, 2 * HOUR, 0, -HOUR, 0], [0, -HOUR, 2 * HOUR, 0, 2 * HOUR], [0; 5]] {
            aheads.iter().enumerate().for_each(|(number, &ahead)| set(number, ahead));
            wait_reported(&deployment, aheads);
        }
        cast(&deployment, &asked.id, "-yn-");
        asked.helper.wait().success();
        assert!(deployment.voters.iter().all(|voter| past(voter, &asked.id)["counted"] == true));
        wait_healed(&deployment);
        alice.check();
    });
}

/// Only the wall clock can tell a new daemon how old an election is.
#[test]
fn a_voter_that_restarts_past_expiry_by_its_clock_ends_no_election() {
    sandbox(|| {
        let deployment = start([0; 5]);
        let (alice, v4) = (Requester::new(&deployment), &deployment.voters[3]);
        let mut asked = alice.ask("restarted");
        v4.vote(&asked.id, true);
        v4.daemon.kill();
        set(3, 2 * HOUR);
        start_daemon(3, &v4.daemon);
        wait_reported(&deployment, [0, 0, 0, 2 * HOUR, 0]);
        cast(&deployment, &asked.id, "yyn-");
        asked.helper.wait().success();
        assert!(deployment.voters.iter().all(|voter| past(voter, &asked.id)["counted"] == true));
        alice.check();
    });
}
