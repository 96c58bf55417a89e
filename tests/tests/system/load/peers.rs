//! A host, and a voter, whose key has fallen into the hands of someone who floods.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use privo_core::codec::Format;
use privo_core::layout::{HOST_KEY, VOTER_DATABASE};
use privo_core::relay::{MAX_MESSAGE, ToHost, ToVoter};
use privo_core::request::{Action, Asker, Bytes, Request};
use privo_core::{Digest, SecretKey};
use privo_tests::*;

use super::stand_in::{StandIn, secret};
use super::{cheap, command, expect_next, place_in_inbox, print_peaks, size, start_capped, start_watching};
use crate::faults::{Requester, blamed, cast, daemons, status};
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
fn flood(host: &mut StandIn, key: &SecretKey, count: usize, arguments: Vec<Bytes>) -> usize {
    let command = command(arguments);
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
        assert_eq!(flood(&mut web2, &key, 1500, vec![]), 1024);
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
        assert_eq!(flood(&mut web2, &key, 26, vec![Bytes(vec![b'x'; 2_800_000])]), (64 << 20) / 2_800_000);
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
fn a_host_that_floods_with_empty_words_does_not_fill_memory() {
    sandbox(|| {
        let (deployment, mut web2, key) = with_second_host(2);
        assert_eq!(flood(&mut web2, &key, 60, vec![Bytes::default(); 200_000]), 5);
        Requester::new(&deployment).run("in spite", "yy");
        print_peaks(&deployment);
    });
}

#[test]
fn a_voter_that_floods_all_others_with_costly_frames_stops_no_election() {
    const ELECTION: u8 = 7;
    const WITHDRAWAL: u8 = 2;
    const OFFER: u8 = 12;
    sandbox(|| {
        let deployment = start_capped(Deployment::new(4, &cheap()));
        let (alice, [others @ .., v4]) = (Requester::new(&deployment), &deployment.voters[..]) else {
            panic!()
        };
        v4.daemon.stop().success();
        let mut asked = alice.ask("during");
        others.iter().for_each(|voter| _ = voter.next_request());
        let (id, key) = (Digest::from_hex(&asked.id).unwrap(), secret(v4));
        let signature = key.sign(&made_up(0)).to_bytes();
        let forged = [&[ELECTION][..], &id.0, &[WITHDRAWAL], &id.0, &signature].concat();
        let offer = [&[OFFER][..], &made_up(0).0].concat();
        // Each kind as often as a voter's frames hold it, and as often as a link's do.
        let fill = |message: &[u8], room: usize| {
            let count = room / message.len();
            // The version, and the count in three groups of seven bits.
            let head = vec![1, count as u8 | 0x80, (count >> 7) as u8 | 0x80, (count >> 14) as u8];
            [head, message.repeat(count)].concat()
        };
        let frames = [256 << 10, MAX_MESSAGE - 8].map(|room| [fill(&forged, room), fill(&offer, room)]);
        let [full, oversize] = frames.map(|kinds| kinds.map(privo_net::Frame::from));

        let is_over = AtomicBool::new(false);
        std::thread::scope(|scope| {
            for voter in others {
                let (mut liar, is_over) = (StandIn::dial(&key, voter), &is_over);
                let frames = oversize.iter().chain(full.iter().cycle().take(200)).cycle();
                scope.spawn(move || {
                    frames
                        .take_while(|_| !is_over.load(Ordering::Relaxed))
                        .for_each(|it| liar.pour(it, is_over))
                });
            }
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                // This shows that the frames are read as meant.
                others.iter().for_each(|it| wait_until("the blame", || blamed(&status(Some(it))) == ["v4"]));
                cast(&deployment, &asked.id, "yyy-");
                asked.helper.wait().success();
            }));
            is_over.store(true, Ordering::Relaxed);
            outcome.unwrap();
        });
        print_peaks(&deployment);
    });
}

#[test]
fn a_voter_that_links_without_end_does_not_fill_the_daemons_output() {
    sandbox(|| {
        let deployment = start_capped(Deployment::new(2, &cheap()));
        let [v1, v2] = &deployment.voters[..] else { panic!() };
        v2.daemon.stop().success();
        let host = privo_net::daemon::read_key(Path::new(HOST_KEY)).unwrap().public();
        for mut liar in [StandIn::dial(&secret(v2), v1), StandIn::answer(v2, host)] {
            (0..20).for_each(|_| liar.relink());
        }
        for daemon in [&v1.daemon, &deployment.host] {
            wait_until("the last line", || daemon.output().contains("only one line a minute"));
            assert!(daemon.output().lines().filter(|line| line.contains("v2")).count() < 38);
        }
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
        print_peaks(&deployment);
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
