//! The host daemon through amendments.

use std::fs;

use privo_core::charter::Lineage;
use privo_core::codec::Format;
use privo_core::layout::HOST_CHARTER;
use privo_tests::*;

use super::*;

#[test]
fn a_host_ends_open_requests_catches_up_and_verifies_from_the_founding_charter() {
    sandbox(|| {
        let rules = format!("{ANYTHING}[governance]\nusers = [\"alice\"]\n");
        let (deployment, root, alice) = (Deployment::start(4, &rules), User::root(), User::add("alice"));
        run_one(&deployment);
        let first = deployment.log()[0]["id"].as_str().unwrap().to_owned();
        let mut open = alice.start(&["privo-exec", "true"]);
        deployment.voters[0].next_request();
        let fingerprint = deployment.amend(|text| text + &rule("one"));
        open.wait().fails_with("the charter was amended before its verdict; ask again");
        assert_eq!(deployment.log()[1]["detail"], "the charter was amended before its verdict");
        expect_syslog("", &format!("charter 1 is in force: {fingerprint}"));

        deployment.host.stop().success();
        deployment.amend(|text| text + &rule("two"));
        deployment.amend(|text| text + &rule("three"));
        deployment.start_all();
        run_one(&deployment);
        wait_until("the three amendments' records", || count("verdict") == 5);
        assert_eq!(count("amended"), 3);

        let votes = deployment.approve_all();
        assert!(alice.run(&["privo", "audit", &first, "--json"]).json().len() >= 3);
        let file = alice.write("next.toml", 0o644, deployment.charter_text() + &rule("four"));
        alice.run(&["privo", "charter", "propose", file.to_str().unwrap()]).success();
        stop(votes);
        assert_eq!(deployment.log().last().unwrap()["outcome"], "approved");

        for reader in [&root, &alice] {
            assert!(reader.run(&["privo", "log", "show", &first]).success().contains("certified by"));
        }
        verify(&[]).success();
        let export = root.run(&["privo", "log", "export"]).success();
        let arguments = ["log", "verify", "-", "--charter", deployment.charter.to_str().unwrap()];
        alice.command("privo").args(arguments).feed(export).success();
    });
}

#[test]
fn a_removed_host_says_so_and_a_new_one_waits_until_it_is_added() {
    sandbox(|| {
        let (deployment, root, alice) = (Deployment::start(4, ANYTHING), User::root(), User::add("alice"));
        let other = privo_core::SecretKey::from_seed(&[1; 32]).public();
        let ours = Lineage::decode(&fs::read(HOST_CHARTER).unwrap()).unwrap().founding().hosts[0].key;
        deployment.amend(|text| text.replace(HOST, "web2").replace(&ours.to_string(), &other.to_string()));
        expect_syslog(ALERT, "the host web1 was removed from the charter");
        root.run(&["privo", "status"]).fails_with("was removed from the charter");
        alice.run(&["privo-exec", "true"]).fails_with("has no host `web1`");
        verify(&["--offline"]).success();

        deployment.host.stop().success();
        root.sh("rm -r /etc/privocracy /var/lib/privocracy/host/* /var/lib/privocracy/newest").success();
        let block = root.run(&["privo", "init", "host", "web3"]).success();
        root.run(&["privo", "join", "host", deployment.charter.to_str().unwrap()]).success();
        deployment.host.start();
        wait_until("the host to wait", || {
            root.run(&["privo", "status"]).stderr.contains("waits for an amendment")
        });
        deployment.amend(|text| text + &block);
        deployment.wait_ready();
        run_one(&deployment);
        let export = root.run(&["privo", "log", "export"]).success();
        let arguments = ["log", "verify", "-", "--charter", deployment.charter.to_str().unwrap()];
        assert!(alice.command("privo").args(arguments).feed(export).success().contains("web3 is whole"));
    });
}

#[test]
fn a_charter_edited_on_the_hosts_disk_gets_nothing_from_the_voters_and_is_logged() {
    sandbox(|| {
        let (deployment, eve) = (Deployment::start(4, &rule("alice")), User::add("eve"));
        let _votes = deployment.approve_all();
        let mut edited = Lineage::decode(&fs::read(HOST_CHARTER).unwrap()).unwrap().founding().clone();
        edited.rules[0].users.push("eve".into());
        write(HOST_CHARTER, 0o644, Lineage::new(edited).encode());
        eve.run(&["privo-exec", "true"]).fails_with("another charter");

        deployment.host.stop().success();
        deployment.host.start();
        expect_syslog(ALERT, "root replaced the charter");
        wait_until("the host daemon", || deployment.host.output().contains("serves"));
        eve.run(&["privo-exec", "true"]).fails_with("0 of 4 voters are reachable");
        assert_eq!((count("recovered"), count("verdict")), (1, 0));
        verify(&[]).fails_with("it joins another charter");
    });
}
