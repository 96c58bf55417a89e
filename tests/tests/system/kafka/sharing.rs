//! A broker that works.

use nix::sys::signal::Signal::SIGTERM;
use privo_core::codec::Format;
use privo_core::log::SignedEntry;
use privo_tests::{ANYTHING, Deployment, Run, User, wait_until};
use serde_json::json;

use super::broker::with_broker;
use super::hosts::{Fleet, Host, PORT, converged};

#[test]
fn hosts_list_the_same_requests_and_a_siem_can_read_them() {
    with_broker(|broker| {
        broker.create(3);
        let fleet = Fleet::start(&broker);
        fleet.web2.echo("two");
        fleet.web1.run("alice", &["privo-exec", "--reason", "a \"test\"", "sh", "-c", "exit 3"]).exits(3);
        let list = fleet.converged(2);
        let of = |host: &str| list.iter().find(|row| row["host"] == host).unwrap();
        assert_eq!(of("web2")["command"], "/usr/bin/echo two");
        assert_eq!(of("web1")["exit_status"], 3);
        assert_eq!(fleet.deployment.log(), [of("web1").clone()]);
        assert_eq!((fleet.web1.heads(), fleet.web1.heads().len()), (fleet.web2.heads(), 2));
        let picked = fleet.web1.run("root", &["privo", "log", "--all-hosts", "--host", "web2", "--json"]);
        assert_eq!(picked.json(), [of("web2").clone()]);
        fleet.web1.wait_up_to_date();
        assert!(fleet.web1.run("alice", &["privo", "status"]).success().contains(": up to date\n"));
        assert!(
            fleet.web1.run("root", &["privo", "doctor"]).stdout.contains("the log is shared in the topic")
        );

        let mut records = broker.records();
        records.retain(|record| record["host"] == "web1" && record["event"] != "heads");
        let exported = fleet.web1.run("root", &["privo", "log", "export"]).json();
        assert_eq!(records.len(), 5, "each entry is published once");
        for (record, line) in records.iter().zip(&exported) {
            assert!(line.as_object().unwrap().iter().all(|(field, value)| record[field] == *value));
        }
        assert_eq!(records[1]["request"]["command"], json!(["/usr/bin/sh", "-c", "exit 3"]));
        assert_eq!(records[1]["request"]["reason"], "a \"test\"");
        assert_eq!((&records[2]["outcome"], &records[4]["exit_status"]), (&json!("approved"), &json!(3)));
    });
}

#[test]
fn only_root_reads_other_hosts_entries_and_no_audit_puts_a_ballot_in_the_topic() {
    with_broker(|broker| {
        let fleet = Fleet::start(&broker);
        fleet.web2.echo("hidden");
        let id = fleet.converged(1)[0]["id"].as_str().unwrap().to_owned();
        // The alice of web1 may be another person.
        let listed = fleet.web1.run("alice", &["privo", "log", "--all-hosts"]);
        assert!(listed.success().is_empty() && listed.stderr.contains("Only root"), "{listed}");
        fleet.web1.run("alice", &["privo", "log", "show", &id]).fails_with("no request");
        fleet.web1.run("alice", &["privo", "log", "verify", "--all-hosts"]).fails_with("only root");
        fleet.web1.run("alice", &["cat", privo_core::layout::SHARED_LOG]).fails_with("Permission denied");
        fleet.web1.run("alice", &["privo", "audit", &id]).fails_with("refused");
        assert!(fleet.web1.run("root", &["privo", "log", "show", &id[..8]]).success().contains("hidden"));

        let ballots = fleet.web1.run("bob", &["privo", "audit", &id[..8], "--json"]).json();
        assert_eq!(ballots.iter().map(|ballot| &ballot["vote"]).collect::<Vec<_>>(), ["yes", "yes"]);
        assert_eq!(fleet.converged(2).iter().filter(|row| row["user"] == "bob").count(), 1);
        // Every byte of a record follows from its entry, and an audit adds only these two.
        for record in broker.records().iter().filter(|record| record["event"] != "heads") {
            let signed =
                SignedEntry::decode(&hex::decode(record["entry"].as_str().unwrap()).unwrap()).unwrap();
            if signed.entry.event.request().is_some_and(|about| about.to_string() != id) {
                assert!(["request", "verdict"].contains(&signed.entry.event.name()), "{record}");
            }
            assert!(!format!("{record} {signed:?}").to_lowercase().contains("yes"), "{record}");
        }
    });
}

#[test]
fn an_entry_larger_than_a_broker_takes_goes_in_parts() {
    with_broker(|broker| {
        let fleet = Fleet::start(&broker);
        let input = "0123456789abcde\n".repeat(1 << 16);
        let counted = fleet.web1.command("alice", &["privo-exec", "--review-stdin", "wc", "-c"]).feed(input);
        assert_eq!(counted.success(), "1048576\n");
        fleet.converged(1);
        assert_eq!((fleet.web1.heads(), fleet.web1.heads().len()), (fleet.web2.heads(), 2));
        let records = broker.records();
        let parts: Vec<_> = records.iter().filter(|record| record["part"]["of"] == 9).collect();
        assert!(parts.len() >= 9 && parts.iter().all(|part| part["request"]["command"][0] == "/usr/bin/wc"));
    });
}

#[test]
fn hosts_converge_across_amendments_that_add_remove_and_rekey_hosts() {
    with_broker(|broker| {
        let mut fleet = Fleet::start(&broker);
        fleet.web2.echo("before");
        fleet.converged(1);
        let amend = |fleet: &Fleet, charter: &str| {
            privo_tests::write("/srv/amended.toml", 0o644, charter);
            fleet.web1.run("root", &["privo", "charter", "propose", "/srv/amended.toml"]).success();
            fleet.web1.run("root", &["sh", "-c", "privo charter export >/srv/lineage"]).success();
        };
        let arrive = |host: &mut Host| {
            host.join("/srv/lineage");
            host.configure(&broker, PORT, "");
            host.start();
            host.wait_ready();
        };
        // web2 loses its disk, and comes back under its name with a new key.
        let founding = std::fs::read_to_string(&fleet.deployment.charter).unwrap();
        let old = founding.split_inclusive('\n').skip_while(|line| !line.contains("web2")).take(2);
        let old = format!("[[host]]\n{}", old.collect::<String>());
        fleet.web2.stop(SIGTERM);
        let (mut web2, mut web3) = (Host::new("web2"), Host::new("web3"));
        assert!(founding.contains(&old));
        amend(&fleet, &founding.replace(&old, &web2.init()));
        arrive(&mut web2);
        web2.echo("rekeyed");
        converged(&[&fleet.web1, &web2], 3);

        // web3 takes its place, and reads both chains of a host that is gone.
        web2.stop(SIGTERM);
        amend(&fleet, &founding.replace(&old, &web3.init()));
        arrive(&mut web3);
        web3.echo("new");
        let list = converged(&[&fleet.web1, &web3], 5);
        assert_eq!(list.iter().filter(|row| row["host"] == "web2").count(), 2);
        wait_until("the same heads", || web3.heads() == fleet.web1.heads());
        let before = list.iter().find(|row| row["command"] == "/usr/bin/echo before").unwrap();
        assert_eq!(
            web3.run("root", &["privo", "audit", before["id"].as_str().unwrap(), "--json"]).json().len(),
            2
        );
    });
}

#[test]
fn one_host_needs_no_broker() {
    privo_tests::sandbox(|| {
        let deployment = Deployment::start(2, ANYTHING);
        let (_approvers, host) = (deployment.approve_all(), Host::first());
        User::add("alice");
        host.echo("alone");
        assert_eq!((host.all(), host.kafka()), (deployment.log(), json!(null)));
        assert!(host.verify_all().success().contains("web1"));
    });
}
