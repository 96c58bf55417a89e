//! A broker that fails or lies, and a host that forks.

use nix::sys::signal::Signal::{SIGKILL, SIGTERM};
use privo_core::layout::HOST_STATE;
use privo_tests::{syslog, wait_for, wait_until};
use serde_json::json;

use super::broker::with_broker;
use super::front::State;
use super::hosts::Fleet;

#[test]
fn an_outage_blocks_no_command_and_loses_no_entry() {
    with_broker(|broker| {
        let mut fleet = Fleet::start(&broker);
        fleet.converged(0);
        fleet.front.set(State::Hung);
        fleet.web1.echo("hung");
        fleet.front.set(State::Down);
        fleet.web1.expect_trouble("cannot");
        fleet.web1.stop(SIGKILL);
        fleet.web1.start();
        fleet.web1.wait_ready();
        fleet.web1.echo("down");
        fleet.web1.expect_trouble("cannot connect");
        let status = fleet.web1.run("alice", &["privo", "status"]).success();
        assert!(status.contains("held up; entries to publish: 8\n"), "{status}");
        assert_eq!((fleet.web1.all().len(), fleet.web2.all().len()), (2, 0));
        fleet.web1.verify_all().fails_with("cannot tell whether the shared log is whole");
        fleet.web1.run("root", &["privo", "log", "verify", "--all-hosts", "--offline"]).success();

        fleet.front.set(State::Up);
        fleet.converged(2);
        assert_eq!(fleet.web1.kafka()["trouble"], json!(null));
    });
}

#[test]
fn a_broker_that_loses_its_data_is_refilled_also_with_a_stopped_hosts_entries() {
    with_broker(|mut broker| {
        let mut fleet = Fleet::start(&broker);
        fleet.web1.echo("one");
        fleet.web2.echo("two");
        let list = fleet.converged(2);
        fleet.web2.stop(SIGTERM);
        fleet.front.set(State::Down);
        fleet.web1.expect_trouble("cannot");
        broker.lose_everything();
        // As long as the old topic, so that offsets do not give it away.
        broker.create(1);
        broker.produce(vec![b"{}".to_vec(); 100]);
        fleet.front.set(State::Up);
        wait_until("all ten entries", || {
            broker.records().iter().filter(|it| it["entry"].is_string()).count() >= 10
        });
        assert!(syslog().iter().any(|line| line.contains("refilling")));

        fleet.web2.run("root", &["sh", "-c", &format!("rm {HOST_STATE}/hosts.db*")]).success();
        fleet.web2.start();
        assert_eq!(fleet.converged(2), list);
    });
}

#[test]
fn forged_altered_repeated_and_compressed_records_change_nothing() {
    with_broker(|broker| {
        let fleet = Fleet::start(&broker);
        fleet.web1.echo("genuine");
        let list = fleet.converged(1);
        let genuine = broker.values();
        let request =
            genuine.iter().map(|it| str::from_utf8(it).unwrap()).find(|it| it.contains("genuine")).unwrap();
        let altered = request.replace("genuine", "altered");
        let forged = altered.replace(&hex::encode("genuine"), &hex::encode("altered"));
        let junk = [altered, forged, "[".repeat(500_000), String::new()];
        broker.produce(junk.map(String::into_bytes).into_iter().chain(genuine.clone()));
        broker.compress_next_batch();
        broker.produce([b"squeezed".to_vec()]);
        wait_until("five dropped records", || fleet.web2.kafka()["dropped"] == 5);
        assert_eq!(fleet.converged(1), list);

        fleet.web1.echo("later");
        fleet.converged(2);
        assert_eq!(fleet.web2.kafka()["findings"], json!([]));
        fleet.web2.verify_all().success();
    });
}

#[test]
fn a_gap_is_reported_until_its_host_fills_it() {
    with_broker(|mut broker| {
        let mut fleet = Fleet::start(&broker);
        fleet.converged(0);
        fleet.web2.stop(SIGTERM);
        fleet.web1.echo("one");
        fleet.web1.wait_up_to_date();
        fleet.web1.stop(SIGTERM);
        let mut values = broker.values();
        values.retain(|value| !str::from_utf8(value).unwrap().contains("\"event\":\"verdict\""));
        broker.lose_everything();
        broker.create(1);
        broker.produce(values);

        fleet.web2.start();
        let finding = wait_for("a finding", || fleet.web2.kafka()["findings"].get(0).cloned());
        assert_eq!(
            [&finding["kind"], &finding["host"], &finding["number"]],
            [&json!("gap"), &json!("web1"), &json!(5)]
        );
        fleet.web2.verify_all().fails_with("gap in the log of web1");
        let own = fleet.web2.run("root", &["privo", "log", "verify"]);
        assert!(own.exits(0).stderr.contains("gap in the log of web1"), "{own}");
        wait_until("syslog", || syslog().iter().any(|line| line.contains("gap in the log of web1")));

        fleet.web1.start();
        assert_eq!(fleet.converged(1)[0]["exit_status"], 0);
        assert_eq!(fleet.web2.kafka()["findings"], json!([]));
    });
}

#[test]
fn a_host_that_goes_back_to_a_backup_is_a_fork_and_both_branches_are_kept() {
    with_broker(|broker| {
        let mut fleet = Fleet::start(&broker);
        let restart = |fleet: &mut Fleet, script: String| {
            fleet.web2.stop(SIGTERM);
            fleet.web2.run("root", &["sh", "-ec", &script]).success();
            fleet.web2.start();
            fleet.web2.wait_ready();
        };
        restart(&mut fleet, format!("cp -a {HOST_STATE} /srv/backup"));
        fleet.web2.echo("to be forgotten");
        fleet.converged(1);
        restart(&mut fleet, format!("rm {HOST_STATE}/*; cp -a /srv/backup/* {HOST_STATE}"));
        fleet.web2.echo("after");
        fleet.converged(2);
        for host in [&fleet.web1, &fleet.web2] {
            host.verify_all().fails_with("fork in the log of web2: it signed two entries with the number 2");
            assert!(host.run("alice", &["privo", "status"]).success().contains("fork in the log of web2"));
        }
        wait_until("syslog", || syslog().iter().any(|line| line.contains("fork in the log of web2")));
    });
}

#[test]
fn other_hosts_entries_leave_room_on_the_disk_for_commands() {
    with_broker(|broker| {
        let fleet = Fleet::start(&broker);
        let resize = |size| fleet.web2.run("root", &["mount", "-o", size, "/var/lib/privocracy"]).success();
        resize("remount,size=100M");
        fleet.web2.expect_trouble("256 MiB free");
        fleet.web1.echo("one");
        fleet.web2.echo("two");
        wait_until("web2's request on web1", || fleet.web1.all().len() == 2);
        assert_eq!(fleet.web2.all().len(), 1);
        resize("remount,size=1G");
        fleet.converged(2);
    });
}
