//! A host, and a voter, whose key has fallen into the hands of someone who floods.

use std::path::Path;

use privo_core::codec::Format;
use privo_core::layout::{HOST_KEY, VOTER_DATABASE};
use privo_core::relay::{MAX_MESSAGE, ToHost, ToVoter};
use privo_core::request::{Action, Asker, Request, Run as Command, Source, Stdin, Target};
use privo_core::{Digest, SecretKey};
use privo_tests::*;

use super::stand_in::{StandIn, secret};
use super::{cheap, expect_next, place_in_inbox, print_peaks, start_capped, start_watching};
use crate::faults::{Requester, cast, daemons};
use crate::host_daemon::unwanted;

/// `n` voters, and a stand-in for a second host that is linked to the first of them.
fn with_second_host(n: usize) -> (Deployment, StandIn, SecretKey) {
    let key = SecretKey::from_seed(&[2; 32]);
    let web2 = format!("[[host]]\nname = \"web2\"\nkey = \"{}\"\n{}", key.public(), cheap());
    let deployment = start_capped(Deployment::new(n, &web2));
    let stand_in = StandIn::dial(&key, &deployment.voters[0]);
    (deployment, stand_in, key)
}

/// Asks for `count` commands, each under another user's name. Returns how many the voter took.
fn flood(host: &mut StandIn, key: &SecretKey, count: usize, argument: &str) -> usize {
    let command = Command {
        target: Target { user: "privocracy-user".into(), group: None },
        program: "/usr/bin/true".into(),
        sha256: Some([0; 32]),
        source: Source::InPlace,
        name: "true".into(),
        arguments: vec![argument.into()],
        directory: "/".into(),
        login: false,
        environment: Vec::new(),
        stdin: Stdin::Empty,
        influences: Vec::new(),
    };
    let model =
        Request { asker: Asker::Host("web2".into()), action: Action::Run(command), ..unwanted("", "") };
    let mut is_taken = |number: usize| {
        let request = Request { user: format!("user{number}"), ..model.clone() };
        let id = request.id();
        host.send(ToVoter::Ask { request: request.sign(key).into(), withdrawal: None }.encode());
        host.expect(|frame| match ToHost::decode(frame).unwrap() {
            ToHost::Progress { id: its, .. } if its == id => Some(true),
            ToHost::Busy(its) if its == id => Some(false),
            ToHost::Refused { why, .. } => panic!("{why}"),
            _ => None,
        })
    };
    (0..count).filter(|&number| is_taken(number)).count()
}

#[test]
fn a_host_that_floods_with_requests_neither_stops_nor_buries_another() {
    sandbox(|| {
        let (deployment, mut web2, key) = with_second_host(4);
        let mut watch = start_watching(&deployment.voters[3]);
        assert_eq!(flood(&mut web2, &key, 1500, ""), 1024);
        let alice = Requester::new(&deployment);
        let mut asked = alice.ask("in spite");
        assert!(deployment.voters.iter().all(|voter| place_in_inbox(voter, &asked.id) <= 1));
        expect_next(&mut watch, "in spite");
        cast(&deployment, &asked.id, "yyy-");
        asked.helper.wait().success();
        print_peaks(&deployment);
    });
}

#[test]
fn a_host_that_floods_with_bytes_fills_neither_memory_nor_disk() {
    sandbox(|| {
        let (deployment, mut web2, key) = with_second_host(2);
        assert_eq!(flood(&mut web2, &key, 26, &"x".repeat(2_800_000)), (64 << 20) / 2_800_000);
        let alice = Requester::new(&deployment);
        let mut asked = alice.ask("in spite");
        for voter in &deployment.voters {
            let vote = || voter.privo(&["vote", &asked.id]).feed("y\n").status.success();
            wait_until("a ballot", vote);
            assert!(size(&voter.directory.join(VOTER_DATABASE)) < 80 << 20);
        }
        asked.helper.wait().success();
        print_peaks(&deployment);
    });
}

#[test]
fn a_voter_that_floods_stops_no_election_and_fills_no_disk_or_log() {
    sandbox(|| {
        let deployment = start_capped(Deployment::new(4, &cheap()));
        let (alice, [v1, .., v4]) = (Requester::new(&deployment), &deployment.voters[..]) else { panic!() };
        v4.daemon.stop().success();
        let host = privo_net::daemon::read_key(Path::new(HOST_KEY)).unwrap().public();
        let (mut to_voter, to_host) = (StandIn::dial(&secret(v4), v1), StandIn::answer(v4, host));
        let database = v1.directory.join(VOTER_DATABASE);
        let before = size(&database);

        // The voter asks for the request, which shows that it reads these frames as meant.
        to_voter.send(made_up_elections(0));
        to_voter.expect(|frame| frame.windows(32).any(|bytes| bytes == made_up(0).0).then_some(()));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for batch in 1..2000 {
                    let garbage = vec![0xff; if batch % 400 == 0 { MAX_MESSAGE } else { 100 }];
                    to_voter.send(made_up_elections(batch));
                    to_voter.send(garbage.clone());
                    to_host.send(garbage);
                }
            });
            alice.run("during", "yyy-");
        });
        alice.run("after", "yyy-");
        wait_until("the end of the flood", || to_voter.is_drained() && to_host.is_drained());

        assert!(size(&database) < before + (1 << 20));
        daemons(&deployment)
            .filter(|it| it.is_running())
            .for_each(|it| assert!(it.output().lines().count() < 100));
        alice.check();
    });
}

/// A frame of version 1 with 100 messages, each of which says that its sender runs an election.
fn made_up_elections(batch: usize) -> Vec<u8> {
    const RUNNING: u8 = 6;
    let messages = (0..100).flat_map(|number| [RUNNING].into_iter().chain(made_up(100 * batch + number).0));
    [1, 100].into_iter().chain(messages).collect()
}

fn made_up(number: usize) -> Digest {
    Digest::of("made up", &number)
}

/// With its write-ahead log.
fn size(database: &Path) -> u64 {
    let size = |path: &Path| path.metadata().map_or(0, |metadata| metadata.len());
    size(database) + size(&database.with_extension("db-wal"))
}
