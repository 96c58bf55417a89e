//! The daemons' Prometheus metrics.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use privo_tests::*;

use super::{Doctor, as_root};

const AT_HOST: &str = "127.0.0.1:9100";
const AT_VOTER: &str = "127.0.0.1:9101";

/// Empty if nothing listens.
fn scrape(address: &str) -> String {
    let Ok(mut stream) = TcpStream::connect(address) else { return String::new() };
    let mut response = String::new();
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    response.split_once("\r\n\r\n").unwrap().1.into()
}

/// Waits for a page with all these samples.
#[track_caller]
fn shows(address: &str, samples: &[&str]) -> String {
    let has_all = |page: &String| samples.iter().all(|it| page.contains(&format!("\nprivocracy_{it}\n")));
    wait_for(&format!("{samples:?} at {address}"), || Some(scrape(address)).filter(has_all))
}

#[test]
fn both_daemons_show_who_is_reachable_and_only_when_asked() {
    sandbox(|| {
        let deployment = Deployment::start(2, ANYTHING);
        let ([v1, v2], host) = ([0, 1].map(|index| &deployment.voters[index]), &deployment.host);
        assert_eq!(as_root("ss -Htln"), "");

        for (daemon, account, program) in
            [(host, "privocracy-host", "privo-hostd"), (&v1.daemon, "v1", "privo-voterd")]
        {
            daemon.stop().success();
            User::named(account).run(&[program, "--metrics", ":9100"]).fails_with("write IP:PORT");
        }

        // A port that is taken keeps neither daemon down, and is used once it is free.
        let taken = [AT_HOST, AT_VOTER].map(|address| TcpListener::bind(address).unwrap());
        write("/etc/privocracy/host.toml", 0o644, "[kafka]\nbrokers = ['127.0.0.1:9092']\n");
        host.start_with(&["--metrics", AT_HOST]);
        v1.daemon.start_with(&["--metrics", AT_VOTER]);
        deployment.wait_ready();
        for daemon in [host, &v1.daemon] {
            wait_until("the warning", || daemon.output().contains("cannot serve metrics on TCP"));
        }
        drop(taken);
        for address in [AT_HOST, AT_VOTER] {
            shows(
                address,
                &["ready 1", "voters_reachable 2", "voter_reachable{voter=\"v2\"} 1", "charter_number 0"],
            );
        }
        shows(AT_HOST, &["kafka_up 0", "kafka_unpublished_entries 1"]);
        Doctor::of(&User::root()).comes_to_find("warning kafka");
        v2.daemon.stop().success();
        for address in [AT_HOST, AT_VOTER] {
            shows(
                address,
                &["ready 0", "voters_reachable 1", "voter_reachable{voter=\"v2\"} 0", "voters_needed 2"],
            );
        }
        [host, &v1.daemon].into_iter().for_each(|daemon| drop(daemon.stop().success()));
    });
}

#[test]
fn no_open_election_changes_a_page_and_no_verdict_changes_a_voters() {
    sandbox(|| {
        let (deployment, alice) =
            (Deployment::new(4, &format!("{ANYTHING}tally = 'open'")), User::add("alice"));
        let voters = &deployment.voters;
        deployment.host.start_with(&["--metrics", AT_HOST]);
        voters[0].daemon.start_with(&["--metrics", AT_VOTER]);
        deployment.start_all();
        // A page with v4 gone is newer than the last one with it, and so shows all that came before.
        let fresh = || {
            let both = |samples: &[&str]| [AT_HOST, AT_VOTER].map(|address| shows(address, samples));
            both(&["voters_reachable 4"]);
            voters[3].daemon.stop().success();
            let pages = both(&["voters_reachable 3", "ready 1"]);
            deployment.start_all();
            pages.map(|page| page.lines().filter(|line| !line.contains("clock_ahead")).collect::<String>())
        };
        let idle = fresh();

        let mut helper = alice.start(&["privo-exec", "true"]);
        voters[0].next_request();
        assert_eq!(fresh(), idle);
        let id = deployment.vote("yn--");
        assert_eq!(fresh(), idle);
        voters[2..].iter().for_each(|voter| drop(voter.vote(&id, true)));
        helper.wait().success();
        assert_eq!(fresh()[1], idle[1]);

        alice.sh("privo-exec -u root true").exits(1);
        let counted = |outcome, count| format!("requests_total{{outcome=\"{outcome}\"}} {count}");
        let page =
            shows(AT_HOST, &[&counted("approved", 1), &counted("refused", 1), &counted("rejected", 0)]);
        assert!(!page.contains("alice") && !page.contains(&id[..12]));
    });
}
