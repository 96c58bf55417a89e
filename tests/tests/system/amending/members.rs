//! Amendments that add, remove and replace voters and hosts.

use privo_tests::{ANYTHING, Deployment, HOST, Run, User, amendment_id, sandbox, wait_until};

use super::{approve, hasty, wait_for_status, without};

#[test]
fn a_voter_and_a_host_join_from_the_founding_charter() {
    sandbox(|| {
        let mut host = String::new();
        let mut deployment = Deployment::with_charter(3, |voters, block| {
            host = block.into();
            voters.concat() + &hasty()
        });
        deployment.voters.iter().for_each(|voter| voter.daemon.start());
        deployment.wait_ready();
        deployment.amend(|text| text.replace("\"90d\"", "'91d'"));

        let block = deployment.add_voter();
        let (v1, v4) = (&deployment.voters[0], &deployment.voters[3]);
        deployment.host.start();
        let mut proposal = v1.propose(&(deployment.charter_text() + &block + &host));
        deployment.pass(&proposal);
        assert!(
            proposal
                .stdout()
                .contains(&format!("A NEW KEY enters, as the voter v4. Whoever holds {}", v4.key()))
        );
        proposal.expect("key generation waits for v4");
        wait_for_status(v1, "has passed, and is not in force yet: its key generation waits for v4");
        crate::operating::Doctor::of(&v1.user).finds("warning agreement: amendment ");

        v4.daemon.start();
        assert!(proposal.wait().success().contains("Charter 2 is in force"));
        deployment.wait_ready();
        v1.daemon.stop();
        approve(&deployment, &User::add("alice"), "-yyy");
    });
}

#[test]
fn a_removed_voter_and_a_removed_host_are_shut_out() {
    sandbox(|| {
        let deployment = Deployment::start(4, ANYTHING);
        let (v4, alice) = (&deployment.voters[3], User::add("alice"));
        deployment.amend(|text| without(&text, "v4"));
        wait_for_status(v4, "the charter does not name this voter");
        v4.privo(&["status"]).run().exits(1);
        v4.propose(&deployment.charter_text().replace("\"90d\"", "\"1d\""))
            .wait()
            .fails_with("does not name this voter");
        wait_until("the host", || alice.run(&["privo", "status"]).status.success());
        let mut asker = alice.start(&["privo-exec", "id"]);
        deployment.voters[0].next_request();
        assert!(v4.pending().is_empty());
        deployment.vote("yyn");
        asker.wait().success();

        deployment.amend(|text| without(&text, HOST));
        wait_until("the host to learn of it", || {
            !alice.run(&["privo", "charter", "show"]).stdout.contains(HOST)
        });
        alice.run(&["privo-exec", "id"]).fails_with(HOST);
        alice.run(&["privo", "status"]).exits(1);
        assert!(deployment.voters.iter().all(|voter| voter.pending().is_empty()));
    });
}

#[test]
fn a_voter_who_lost_their_key_is_replaced_by_the_others() {
    sandbox(|| {
        let deployment = Deployment::start(4, &hasty());
        let (v1, v4) = (&deployment.voters[0], &deployment.voters[3]);
        let lost = v4.key();
        v4.daemon.kill();
        std::fs::remove_dir_all(&v4.directory).unwrap();
        deployment.amend(|text| text.replace("\"90d\"", "'91d'"));

        v4.init();
        v4.user.write("export", 0o644, v1.privo(&["charter", "export"]).run().success());
        assert!(v4.privo(&["join", "voter", "export"]).run().success().contains("not as a voter yet"));
        v4.daemon.start();
        wait_for_status(v4, "the charter does not name this voter");
        let mut proposal = v1.propose(&deployment.charter_text().replace(&lost, &v4.key()));
        let id = amendment_id(&proposal);
        for voter in &deployment.voters[..3] {
            assert!(voter.vote(&id, true).stdout.contains("WARNING:   The KEY of the voter v4 is REPLACED"));
        }
        let fingerprint = proposal.wait().success().lines().last().unwrap().to_owned();
        wait_until("the host", || User::root().run(&["privo", "status"]).stdout.contains(&fingerprint));
        v1.daemon.stop();
        deployment.wait_ready();
        approve(&deployment, &User::add("alice"), "-yyy");
    });
}

#[test]
fn a_roster_that_never_comes_together_leaves_the_old_charter_at_work() {
    sandbox(|| {
        let mut deployment = Deployment::start(3, ANYTHING);
        let block = deployment.add_voter();
        let author = &deployment.voters[1];
        let mut stuck = author.propose(&(deployment.charter_text() + &block));
        deployment.pass(&stuck);
        stuck.expect("key generation waits for v4");
        author.daemon.stop();
        author.daemon.start();
        deployment.wait_ready();
        approve(&deployment, &User::add("alice"), "yyy");
        deployment.amend(|text| text.replace("\"90d\"", "'91d'"));
        stuck.wait().fails_with("another amendment won");
        assert!(!deployment.charter_text().contains("v4"));
    });
}

#[test]
fn the_author_of_an_amendment_that_lapses_is_told() {
    sandbox(|| {
        let mut deployment = Deployment::start(2, &format!("{ANYTHING}[governance]\nexpiry = 6"));
        let _watches = deployment.approve_all();
        let text = deployment.charter_text() + &deployment.add_voter();
        deployment.voters[0].propose(&text).wait().fails_with("has lapsed");
        let status = deployment.voters[0].privo(&["status", "--json"]).run().json().remove(0);
        assert!(status["number"] == 0 && status["amendments"] == serde_json::json!([]), "{status}");
    });
}

#[test]
fn ballots_stay_auditable_while_enough_holders_remain() {
    sandbox(|| {
        let mut deployment = Deployment::start(4, &format!("{ANYTHING}[governance]\nusers = ['alice']"));
        let alice = User::add("alice");
        let id = approve(&deployment, &alice, "nyyy");
        let block = deployment.add_voter();
        deployment.voters[4].daemon.start();
        let _watches = [0, 1, 2, 4].map(|voter| deployment.voters[voter].always("y"));
        let amend = |removed: [&str; 2], added: &str| {
            let text = removed.into_iter().fold(deployment.charter_text(), |text, name| without(&text, name));
            let mut proposal = deployment.voters[3].propose(&(text + added));
            let ballot = deployment.voters[3].vote(&amendment_id(&proposal), true).stdout;

            let fingerprint = proposal.wait().success().lines().last().unwrap().to_owned();
            wait_until("the host", || {
                let status = alice.run(&["privo", "status"]);
                status.status.success() && status.stdout.contains(&fingerprint)
            });
            ballot
        };
        assert!(!amend(["v1", "v2"], &block).contains("ENDS THE AUDITING"));

        let mut audit = alice.start(&["privo", "audit", &id, "--json"]);
        deployment.voters[3].vote(&deployment.voters[3].next_request(), true);
        let votes: Vec<_> =
            audit.wait().json().iter().map(|row| format!("{} {}", row["voter"], row["vote"])).collect();
        assert_eq!(votes.join(" ").replace('"', ""), "v1 no v2 yes v3 yes v4 yes");
        assert_eq!(deployment.voters[3].privo(&["history", &id, "--json"]).run().json()[0]["counted"], true);

        assert!(
            amend(["v3"; 2], "")
                .contains("ENDS THE AUDITING of ballots cast in the last 90d under charter 0:")
        );
        alice.run(&["privo", "audit", &id]).fails_with("too few of the voters that hold");
    });
}
