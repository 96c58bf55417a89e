//! Partitions, packet loss, and a voter that sleeps and moves.

use nix::sys::signal::Signal::{SIGCONT, SIGSTOP};
use privo_tests::*;

use super::machines::{self, HOST_MACHINE};
use super::{Requester, cast, hasty, past, runs, status, wait_healed};

#[test]
fn no_half_decides_alone_and_ballots_cast_apart_count_once_they_meet() {
    sandbox(|| {
        let deployment = machines::start(ANYTHING);
        wait_healed(&deployment);
        let (alice, voters) = (Requester::new(&deployment), &deployment.voters);
        let mut asked = alice.ask("split");
        voters.iter().for_each(|voter| drop(voter.next_request()));

        machines::partition(&[&[1, 2, HOST_MACHINE], &[3, 4]]);
        cast(&deployment, &asked.id, "yyny");
        wait_until("the split to show", || status(None)["reachable"] == 2);
        alice.start("refused").wait().fails_with("2 of 4 voters are reachable");
        assert!(runs().is_empty() && voters.iter().all(|voter| status(Some(voter))["open_elections"] == 1));

        // The voters decide without the host, which learns of it later.
        machines::partition(&[&[1, 2, 3, 4], &[HOST_MACHINE]]);
        assert!(voters.iter().all(|voter| past(voter, &asked.id)["counted"] == true));
        assert!(runs().is_empty());
        machines::heal();
        asked.helper.wait().success();
        wait_healed(&deployment);
        alice.check();
    });
}

#[test]
fn keys_are_made_and_every_ballot_counts_while_a_fifth_of_all_packets_are_lost() {
    sandbox(|| {
        let deployment = machines::start_behind(ANYTHING, || machines::lose(20));
        wait_healed(&deployment);
        let alice = Requester::new(&deployment);
        for name in ["first", "second", "third"] {
            let id = alice.run(name, "yyny");
            assert!(deployment.voters.iter().all(|voter| past(voter, &id)["counted"] == true));
        }
        assert!((1..=HOST_MACHINE).all(|machine| machines::lost(machine) > 0));
        wait_healed(&deployment);
        alice.check();
    });
}

#[test]
fn a_voter_sleeps_through_elections_and_wakes_at_another_address() {
    sandbox(|| {
        let deployment = machines::start(&hasty());
        wait_healed(&deployment);
        let (alice, v4) = (Requester::new(&deployment), &deployment.voters[3]);
        let mut seen = alice.ask("seen");
        v4.next_request();
        v4.daemon.signal(SIGSTOP);
        machines::move_to(4, 44);
        cast(&deployment, &seen.id, "yyy-");
        seen.helper.wait().success();
        wait_until("the others to miss it", || status(None)["reachable"] == 3);
        alice.run("missed", "yyy-");
        let mut waiting = alice.ask("waiting");
        cast(&deployment, &waiting.id, "yy--");

        // Nobody can dial it, but it dials the other voters, and they speak for it to the host.
        v4.daemon.signal(SIGCONT);
        assert_eq!(past(v4, &seen.id)["outcome"], "approved");
        v4.vote(&waiting.id, true);
        waiting.helper.wait().success();
        wait_until("a relay", || status(None)["voters"][3]["relayed"] == true);
        alice.run("relayed", "-yyy");

        machines::publish(4, 44);
        wait_until("the host to follow the name", || status(None)["voters"][3]["relayed"] == false);
        wait_healed(&deployment);
        alice.check();
    });
}
