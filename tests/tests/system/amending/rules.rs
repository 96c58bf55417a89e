//! Amendments that leave the voters as they are.

use privo_tests::{ANYTHING, Deployment, Run, User, amendment_id, sandbox, wait_until};
use serde_json::json;

use super::{approve, hasty};

#[test]
fn a_rule_changes_with_no_restart_and_open_elections_end() {
    sandbox(|| {
        let deployment = Deployment::start(4, &hasty());
        let (v1, alice) = (&deployment.voters[0], User::add("alice"));
        alice.run(&["privo-exec", "-u", "root", "id"]).fails_with("no rule allows");
        let shown = alice.run(&["privo", "charter", "show"]).success();
        alice.write("same.toml", 0o644, &shown);
        alice.run(&["privo", "charter", "propose", "same.toml"]).fails_with("changes nothing");
        let file = alice.write("new.toml", 0o644, shown.replace("run_as = [", "run_as = ['root', "));
        let propose = ["privo", "charter", "propose", file.to_str().unwrap(), "--reason", "for upgrades"];
        User::add("bob").run(&propose).fails_with("governance.users");

        let mut rejected = alice.start(&propose);
        deployment.vote("yyn-");
        rejected.wait().fails_with("did not pass (rejected)");
        wait_until("empty inboxes", || deployment.voters.iter().all(|voter| voter.pending().is_empty()));

        let mut open = alice.start(&["privo-exec", "touch", "/tmp/ran"]);
        deployment.vote("yy--");
        let mut proposal = alice.start(&propose);
        let id = amendment_id(&proposal);
        let ballot = v1.vote(&id, true).stdout;
        for words in
            ["for upgrades", "run_as gains \"root\"", "| - run_as = [\"privocracy-user\"]", "3 of the 4"]
        {
            assert!(ballot.contains(words), "{words} is not in {ballot}");
        }
        assert!(proposal.stdout().contains("run_as gains \"root\""));
        deployment.voters[1..3].iter().for_each(|voter| drop(voter.vote(&id, true)));
        let fingerprint = proposal.wait().success().lines().last().unwrap().to_owned();
        open.wait().fails_with("amend");
        assert!(!std::path::Path::new("/tmp/ran").exists());

        deployment.voters.iter().for_each(|voter| voter.wait_for_charter(&fingerprint));
        assert!(deployment.voters.iter().all(|voter| voter.pending().is_empty()));
        let shown = alice.run(&["privo", "charter", "show"]).success();
        assert!(shown.starts_with(&format!("# fingerprint {fingerprint}\n# number 1")), "{shown}");
        assert_eq!(shown, deployment.charter_text());
        assert_eq!(alice.run(&["privo", "status", "--json"]).json()[0]["number"], 1);
        assert!(alice.run(&["privo", "log", "show", &id]).success().contains("run_as gains \"root\""));
        assert!(v1.privo(&["history", &id]).run().success().contains("amendment, for charter 1"));

        deployment.wait_ready();
        let mut asker = alice.start(&["privo-exec", "-u", "root", "id", "-un"]);
        deployment.vote("yyy-");
        assert_eq!(asker.wait().success(), "root\n");
    });
}

#[test]
fn of_two_that_race_one_wins_everywhere_and_the_other_author_is_told() {
    sandbox(|| {
        let deployment = Deployment::start(4, ANYTHING);
        let (voters, text) = (&deployment.voters, deployment.charter_text());
        let mut proposals = [0, 1].map(|n| voters[n].propose(&text.replace("\"5m\"", &format!("'{n}m'"))));
        let ids = proposals.each_ref().map(amendment_id);
        for (voter, id) in voters[..3].iter().flat_map(|voter| ids.iter().map(move |id| (voter, id))) {
            voter.vote(id, true);
        }
        wait_until("both in the last inbox", || voters[3].pending().len() == 2);
        let _last = voters[3].always("y");
        let mut ends = proposals.each_mut().map(|proposal| proposal.wait());
        ends.sort_by_key(|end| end.status.code());
        let fingerprint = ends[0].success().lines().last().unwrap().to_owned();
        ends[1].fails_with(&format!("another amendment won: charter 1 ({})", &fingerprint[..12]));
        voters.iter().for_each(|voter| voter.wait_for_charter(&fingerprint));
        wait_until("the host", || User::root().run(&["privo", "status"]).stdout.contains(&fingerprint));
    });
}

#[test]
fn a_voter_changes_their_own_delegations() {
    sandbox(|| {
        let rest = format!("{ANYTHING}timeout = 0\nmax_weight = 0.5\n[[delegation]]\nfrom = 'v1'\nto = 'v2'");
        let deployment = Deployment::start(4, &rest);
        let (v1, v4) = (&deployment.voters[0], &deployment.voters[3]);
        let change = |arguments: &[&str]| {
            let mut proposal = v4.privo(&["delegate"]).args(arguments).start();
            deployment.pass(&proposal);
            let fingerprint = proposal.wait().success().lines().last().unwrap().to_owned();
            deployment.voters.iter().for_each(|voter| voter.wait_for_charter(&fingerprint));
            wait_until("the host", || User::root().run(&["privo", "status"]).stdout.contains(&fingerprint));
        };
        change(&["set", "v2"]);
        change(&["set", "v3", "--confidence", "9"]);
        assert_eq!(v4.privo(&["delegate"]).run().success(), "v3  confidence 9\nv2  confidence 5\n");
        v4.privo(&["delegate", "set", "v3"]).run().fails_with("changes nothing");

        deployment.wait_ready();
        let id = approve(&deployment, &User::add("alice"), "yyy-");
        change(&["remove", "v2", "v3"]);
        assert_eq!(v4.privo(&["history", &id, "--json"]).run().json()[0]["delegated_to"], "v3");
        assert!(v4.privo(&["delegate", "--json"]).run().json().is_empty());
        let others = v1.privo(&["delegate", "list", "--json"]).run().json();
        assert_eq!(others, [json!({"from": "v1", "to": "v2", "confidence": 5})]);
    });
}

#[test]
fn those_who_were_offline_through_several_amendments_catch_up() {
    sandbox(|| {
        let deployment = Deployment::start(4, &hasty());
        deployment.voters[3].daemon.stop();
        deployment.host.stop();
        let amend =
            |days| deployment.amend(|text| text.replace(&format!("\"{days}d"), &format!("\"{}d", days + 1)));
        let [.., fingerprint] = [90, 91, 92].map(amend);
        deployment.voters[0].daemon.stop();
        for daemon in [&deployment.voters[3].daemon, &deployment.host] {
            daemon.start();
        }
        deployment.voters[3].wait_for_charter(&fingerprint);
        wait_until("the host", || User::root().run(&["privo", "status"]).stdout.contains(&fingerprint));
        deployment.wait_ready();
        approve(&deployment, &User::add("alice"), "-yyy");
        let export = User::root().run(&["privo", "charter", "export"]).success();
        assert_eq!(export, deployment.voters[3].privo(&["charter", "export"]).run().success());
    });
}

#[test]
fn a_voter_moves_to_another_address() {
    sandbox(|| {
        let deployment = Deployment::start(3, ANYTHING);
        deployment.amend(|text| text.replace(&deployment.voters[1].address, "127.0.0.1:7500"));
        // The host has no address, so only its own dialling can link it again.
        deployment.host.stop();
        deployment.start_all();
        wait_until("a direct link", || {
            let status = User::root().run(&["privo", "status"]).stdout;
            status.contains("v2  reachable\n")
        });
        assert!(std::net::UdpSocket::bind("127.0.0.1:7500").is_err());
        approve(&deployment, &User::add("alice"), "yyy");
    });
}
