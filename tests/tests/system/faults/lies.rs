//! A voter that contradicts itself, as one on a virtual machine does when that is rolled back.

use std::fs;

use nix::sys::signal::Signal::{SIGCONT, SIGSTOP};
use privo_core::layout::VOTER_DATABASE;
use privo_tests::*;

use super::{Requester, blamed, cast, status};

#[test]
fn a_voter_that_casts_two_ballots_is_named_by_all_and_only_its_first_counts() {
    sandbox(|| {
        let deployment = Deployment::start(4, ANYTHING);
        let (alice, v4) = (Requester::new(&deployment), &deployment.voters[3]);
        let mut asked = alice.ask("twice");
        v4.next_request();
        v4.daemon.stop().success();
        let files = ["", "-commits"].map(|ending| v4.directory.join(format!("{VOTER_DATABASE}{ending}")));
        let snapshot = files.map(|path| (fs::read(&path).unwrap(), path));
        deployment.start_all();
        v4.vote(&asked.id, false);
        cast(&deployment, &asked.id, "yy--");

        v4.daemon.stop().success();
        // In place, so that the daemon cannot tell it from the original.
        snapshot.iter().for_each(|(bytes, path)| fs::write(path, bytes).unwrap());
        // It must not learn of its first ballot before it has cast the second.
        let others = &deployment.voters[..3];
        others.iter().for_each(|voter| voter.daemon.signal(SIGSTOP));
        v4.daemon.start();
        wait_until("the daemon", || !status(Some(v4)).is_null());
        v4.vote(&asked.id, true);
        others.iter().for_each(|voter| voter.daemon.signal(SIGCONT));

        for place in others.iter().map(Some).chain([None]) {
            wait_until("v4 to be named", || blamed(&status(place)) == ["v4"]);
        }
        assert!(User::root().run(&["privo", "status"]).success().contains("fault: contradicted its own"));
        crate::operating::Doctor::of(&User::root()).finds("warning links: v4 contradicted its own");
        cast(&deployment, &asked.id, "--n-");
        asked.helper.wait().fails_with("rejected");
        alice.check();
    });
}
