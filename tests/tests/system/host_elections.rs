//! The host daemon in real elections: outages, restarts and audits, and what they leave in the log.

use nix::sys::signal::Signal;
use privo_tests::*;
use serde_json::json;

fn entries(id: &str) -> Vec<String> {
    let shown = User::root().run(&["privo", "log", "show", id, "--json"]).json();
    let entries = shown[0]["entries"].as_array().unwrap();
    entries.iter().map(|entry| entry["event"].as_str().unwrap().to_owned()).collect()
}

fn verify() {
    User::root().run(&["privo", "log", "verify"]).success();
}

#[test]
fn a_daemon_killed_in_mid_election_and_in_mid_command_loses_nothing() {
    sandbox(|| {
        let deployment = Deployment::start(4, ANYTHING);
        let script = "echo ran; until [ -e /tmp/end ]; do sleep 0.05; done; exit 3";
        let mut asker = User::add("alice").start(&["privo-exec", "sh", "-c", script]);
        let id = deployment.vote("yy--");
        deployment.host.kill();
        deployment.voters[2..].iter().for_each(|voter| drop(voter.vote(&id, true)));
        deployment.host.start();
        asker.expect("ran");
        assert_eq!(entries(&id), ["request", "verdict", "start"]);

        deployment.host.kill();
        write("/tmp/end", 0o644, "");
        deployment.host.start();
        assert_eq!(asker.wait().exits(3).stdout, "ran\n");
        assert_eq!(entries(&id), ["request", "verdict", "start", "exit"]);
        let row = &deployment.log()[0];
        assert_eq!([&row["outcome"], &row["run_as"]], ["approved", "privocracy-user"]);
        assert_eq!(row["exit_status"], 3);
        verify();
    });
}

#[test]
fn a_request_whose_asker_dies_with_the_daemon_leaves_every_inbox() {
    sandbox(|| {
        let deployment = Deployment::start(4, ANYTHING);
        let mut asker = User::add("alice").start(&["privo-exec", "true"]);
        let id = deployment.voters.iter().map(Voter::next_request).next_back().unwrap();
        deployment.host.kill();
        asker.signal(Signal::SIGKILL);
        asker.wait();
        deployment.host.start();
        wait_until("the voters' verdict", || entries(&id).len() == 3);
        assert_eq!(entries(&id), ["request", "withdrawn", "verdict"]);
        wait_until("empty inboxes", || deployment.voters.iter().all(|voter| voter.pending().is_empty()));
        verify();
    });
}

#[test]
fn too_few_voters_are_named_at_once_but_an_election_waits_out_their_absence() {
    sandbox(|| {
        let deployment = Deployment::start(4, ANYTHING);
        let (alice, away) = (User::add("alice"), &deployment.voters[2..]);
        let mut patient = alice.start(&["privo-exec", "true"]);
        let id = deployment.vote("yy--");
        away.iter().for_each(|voter| drop(voter.daemon.stop()));
        wait_until("the outage", || !alice.run(&["privo", "status"]).status.success());

        alice.run(&["privo-exec", "false"]).fails_with("2 of 4 voters are reachable, 3 are needed");
        let row = &deployment.log()[1];
        assert_eq!(row["outcome"], "refused");
        assert!(row["detail"].as_str().unwrap().contains("unreachable: v3 ("));

        deployment.start_all();
        away.iter().for_each(|voter| drop(voter.vote(&id, true)));
        patient.wait().success();
    });
}

#[test]
fn an_emergency_is_marked_and_audits_from_host_and_voter_reach_log_and_syslog() {
    sandbox(|| {
        let deployment = Deployment::start(4, &format!("{ANYTHING}[governance]\nusers = [\"alice\"]\n"));
        let alice = User::add("alice");
        let mut asker = alice.start(&["privo-exec", "--emergency", "--reason", "fire", "true"]);
        let id = deployment.vote("yyy-");
        asker.wait().success();
        assert!(alice.run(&["privo", "log"]).success().contains("EMERGENCY alice"));

        let mut audit = alice.start(&["privo", "audit", &id, "--json"]);
        let passed = deployment.vote("yyyy");
        let ballots = audit.wait().json();
        assert!(ballots.len() == 3 && ballots.iter().all(|ballot| ballot["vote"] == "yes"));

        // The host hears of a voter's audit even if it was down at the time.
        deployment.host.stop().success();
        let voter = &deployment.voters[0];
        let mut audit =
            voter.user.start(&["privo", "audit", &id, "--dir", voter.directory.to_str().unwrap()]);
        let failed = deployment.vote("ynnn");
        audit.wait().fails_with("did not pass");
        deployment.host.start();
        wait_until("the voter's audit in the log", || deployment.log().len() == 3);

        let fields =
            |row: &serde_json::Value| json!([row["host"], row["user"], row["outcome"], row["emergency"]]);
        let expected = [
            json!([HOST, "alice", "approved", true]),
            json!([HOST, "alice", "approved", false]),
            json!([null, "v1", "rejected", false]),
        ];
        assert_eq!(deployment.log().iter().map(fields).collect::<Vec<_>>(), expected);
        for (start, audit) in [
            ("<85>privo-hostd:    alice : vote requested ; ", &passed),
            ("<85>privo-hostd:    alice : TTY=", &passed),
            ("<81>privo-hostd:       v1 : request rejected ; ", &failed),
        ] {
            let end = format!("TSID={audit} ; COMMAND=audit {id}");
            wait_until(start, || syslog().iter().any(|line| line.starts_with(start) && line.ends_with(&end)));
        }
        verify();
    });
}

#[test]
fn two_hundred_requests_of_one_user_are_open_at_once_and_all_are_logged() {
    sandbox(|| {
        let deployment = Deployment::start(2, &format!("{ANYTHING}tally = \"open\"\n"));
        let alice = User::add("alice");
        let mut askers: Vec<_> = (0..200).map(|_| alice.start(&["privo-exec", "true"])).collect();
        wait_until("all of them in the log", || deployment.log().len() == askers.len());
        assert!(deployment.log().iter().all(|row| row["outcome"].is_null()));
        let _voters = deployment.approve_all();
        askers.iter_mut().for_each(|asker| drop(asker.wait().success()));
        assert!(deployment.log().iter().all(|row| row["exit_status"] == 0));
        verify();
    });
}
