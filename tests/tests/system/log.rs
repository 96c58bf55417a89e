//! `privo log`: who sees what, and what verification finds.

use std::fs;

use privo_core::layout::{HOST_LOG, HOST_STATE};
use privo_tests::*;
use serde_json::Value;

use crate::host_daemon::{log_refusal, lone_host};

fn ids(user: &User, filter: &[&str]) -> Vec<String> {
    let rows = user.run(&[&["privo", "log", "--json"], filter].concat()).json();
    rows.iter().map(|row| row["id"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn root_sees_every_request_and_others_their_own() {
    sandbox(|| {
        let deployment = lone_host(ANYTHING);
        let (root, alice) = (User::root(), User::add("alice"));
        alice.run(&["privo", "log"]).success();
        // The first fills a page by itself.
        let hers = [log_refusal("alice", &"x".repeat(300_000)), log_refusal("alice", "\x1b[2J\n' OR 1 --")];
        let his = log_refusal("bob", "secret");

        assert_eq!(ids(&root, &[]), [&*hers[0], &hers[1], &his]);
        assert_eq!(ids(&alice, &[]), hers);
        assert!(ids(&alice, &["--user", "bob"]).is_empty());
        assert_eq!(
            ids(&root, &["--user=bob", "--host=web1", "--outcome=expired,refused", "--since=1h"]),
            [&*his]
        );
        for filter in ["--host=web2", "--outcome=approved", "--until=1h", "--since=2999-01-01"] {
            assert!(ids(&root, &[filter]).is_empty());
        }
        root.run(&["privo", "log", "--outcome=fine"]).fails_with("the outcomes are approved,");

        let row = &deployment.log()[2];
        assert_eq!([&row["host"], &row["user"], &row["command"]], [HOST, "bob", "/usr/bin/su secret"]);
        assert_eq!((&row["outcome"], &row["exit_status"]), (&"refused".into(), &Value::Null));
        assert!(row["detail"].as_str().unwrap().starts_with("no rule allows it"));

        for words in [&["privo", "log"][..], &["privo", "log", "show", &hers[1][..12]]] {
            let text = alice.run(words).success();
            assert!(text.contains(r"$'\x1b[2J\n\x27 OR 1 --'") && !text.contains('\x1b'));
        }
        alice.run(&["privo", "log", "show", &his]).fails_with("no request with an id");
        assert_eq!(
            root.run(&["privo", "log", "show", &his, "--json"]).json()[0]["entries"][1]["event"],
            "refused"
        );
        alice.run(&["privo", "log", "export"]).fails_with("only root");
        alice.run(&["privo", "log", "verify"]).fails_with("only root");
        alice.run(&["cat", HOST_LOG]).fails_with("Permission denied");
        User::named("privocracy-user").run(&["cat", HOST_LOG]).fails_with("Permission denied");
    });
}

#[test]
fn root_verifies_the_file_without_the_daemon_and_anyone_an_export() {
    sandbox(|| {
        let deployment = lone_host(ANYTHING);
        let (root, auditor) = (User::root(), User::add("auditor"));
        for argument in ["first", "second", "third"] {
            log_refusal("bob", argument);
        }
        let verified = root.run(&["privo", "log", "verify", "--json", "--offline"]).json();
        assert_eq!(verified[0]["entries"], 7);
        deployment.host.kill();
        assert_eq!(root.run(&["privo", "log", "verify", "--json", "--offline"]).json(), verified);
        let export = root.run(&["privo", "log", "export"]).success();
        assert_eq!(root.run(&["find", HOST_STATE, "-user", "root"]).success(), "");

        // A daemon that stops in order leaves all entries in the one file.
        deployment.host.start();
        wait_until("the host daemon", || deployment.host.output().contains("serves"));
        deployment.host.stop().success();
        root.run(&["sed", "-i", "s/second/Second/g", HOST_LOG]).success();
        root.run(&["privo", "log", "verify", "--offline"]).fails_with("entry 4 of web1: it was changed");

        fs::remove_dir_all("/etc/privocracy").unwrap();
        let (charter, head) = (deployment.charter.to_str().unwrap(), verified[0]["head"].as_str().unwrap());
        let verify = |export: &str| {
            let arguments = ["log", "verify", "-", "--json", "--charter", charter, "--head", head];
            auditor.command("privo").args(arguments).feed(export)
        };
        assert_eq!(verify(&export).json(), verified);
        verify(export.trim_end().rsplit_once('\n').unwrap().0).fails_with("cut off");
        auditor.run(&["privo", "log", "verify", "/dev/null"]).fails_with("no --charter was given");
    });
}
