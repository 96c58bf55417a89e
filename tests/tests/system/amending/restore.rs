//! A voter's backup and restore.

use privo_tests::{Deployment, Run, User, Voter, sandbox, wait_until};

use super::{approve, hasty};

/// A request of the very second of a restore counts as older than it.
fn wait_for_the_next_second() {
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let start = now();
    wait_until("the next second", || now() > start);
}

fn faults(voter: &Voter) -> usize {
    voter.privo(&["status"]).run().stdout.matches("fault:").count()
}

#[test]
fn a_restored_voter_does_not_vote_twice_and_votes_again_later() {
    sandbox(|| {
        let deployment = Deployment::start(4, &hasty());
        let (voters, v4, alice) = (&deployment.voters, &deployment.voters[3], User::add("alice"));
        let mut asker = alice.start(&["privo-exec", "id"]);
        let id = v4.next_request();
        v4.daemon.stop();
        v4.user.sh("cp -a .local/state/privocracy backup").success();
        v4.daemon.start();
        deployment.wait_ready();
        v4.vote(&id, true);
        v4.privo(&["restore", "backup"]).run().fails_with("stop it first");
        v4.privo(&["join", "voter", "--recover"])
            .arg(v4.user.write("new.toml", 0o644, deployment.charter_text().replace("\"90d\"", "\"1d\"")))
            .run()
            .fails_with("stop it first");
        v4.daemon.stop();

        v4.user.sh("rm -r .local/state/privocracy; cp -a backup .local/state/privocracy").success();
        v4.user.run(&["privo-voterd"]).fails_with("run `privo restore` first");
        assert!(v4.privo(&["restore"]).run().success().contains("Restored voter v4"));
        deployment.start_all();
        v4.privo(&["vote", &id]).feed("n\n").fails_with("no request");
        let _watches = [0, 1, 2].map(|voter| voters[voter].always("y"));
        asker.wait().success();

        wait_for_the_next_second();
        voters[0].daemon.stop();
        let mut asker = alice.start(&["privo-exec", "id"]);
        v4.vote(&v4.next_request(), true);
        asker.wait().success();
        assert_eq!(voters[1..].iter().map(faults).sum::<usize>(), 0);
    });
}

#[test]
fn a_key_and_an_old_charter_are_enough() {
    sandbox(|| {
        let deployment = Deployment::start(4, &hasty());
        let v4 = &deployment.voters[3];
        v4.user.sh("mkdir backup; cp .local/state/privocracy/{key,charter} backup").success();
        let fingerprint = deployment.amend(|text| text.replace("\"90d\"", "'91d'"));
        v4.daemon.kill();
        v4.user.sh("rm -r .local").success();
        v4.privo(&["restore", "backup"]).run().success();
        deployment.start_all();
        v4.wait_for_charter(&fingerprint);

        wait_for_the_next_second();
        deployment.voters[0].daemon.stop();
        approve(&deployment, &User::add("alice"), "-yyy");
        deployment.amend(|text| text.replace("\"91d\"", "'92d'"));
        assert_eq!(deployment.voters[1..].iter().map(faults).sum::<usize>(), 0);
    });
}

#[test]
fn the_way_back_from_a_recovery_closes_when_the_daemon_runs() {
    sandbox(|| {
        let deployment = Deployment::start(2, &hasty());
        let (v1, old) = (&deployment.voters[0], &deployment.charter);
        let new = v1.user.write("new.toml", 0o644, deployment.charter_text().replace("90d", "1d"));
        let recover = |file: &std::path::Path| v1.privo(&["join", "voter", "--recover"]).arg(file).run();
        v1.daemon.stop();
        recover(&new).success();
        recover(old).success();
        deployment.start_all();

        v1.daemon.stop();
        recover(&new).success();
        v1.daemon.start();
        wait_until("the daemon", || v1.privo(&["pending"]).run().status.success());
        v1.daemon.stop();
        recover(old).fails_with("cannot go back");
    });
}
