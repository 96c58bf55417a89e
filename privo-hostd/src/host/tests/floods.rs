//! What one user or one voter can make the host hold, send and log.

use privo_core::codec::Format;
use privo_core::local::Passed;
use privo_core::relay::Health;
use privo_core::request::Action;

use super::*;

fn padded(request: Request, size: usize) -> Request {
    Request { terminal: Some("x".repeat(size)), ..request }
}

#[tokio::test]
async fn a_voter_that_steps_in_and_out_is_sent_the_open_requests_once() {
    let mut bench = Bench::new("", 4, patience()).await;
    let [first, second] = [0, 1].map(|number| bench.request("alice", number));
    let _replies = bench.ask(&first).await;
    assert_eq!(bench.voters[0].asked().await, (first.id(), false));
    let ours = bench.voters[0].health.clone();
    bench.voters[0].say(ToHost::Health(Health { charter: Digest([1; 32]), ..ours.clone() }));
    bench.voters[0].say(ToHost::Health(Health { time: u64::MAX / 4, ..ours }));
    bench.until_status(|status| status.voters[0].clock_ahead > Some(1 << 50)).await;
    let _replies = bench.ask(&second).await;
    assert_eq!(bench.voters[0].asked().await, (second.id(), false));
}

#[tokio::test]
async fn only_so_much_of_a_voters_report_is_kept() {
    let bench = Bench::new("", 4, patience()).await;
    let faults = ["x".repeat(1000)].into_iter().chain((0..1000).map(|number| number.to_string()));
    let passed = |number: usize| Passed { request: Digest::of("id", &number), waits_for: vec![] };
    let health = Health {
        faults: faults.map(|fault| (VoterId::new(3), fault)).collect(),
        passed: (0..1000).map(passed).collect(),
        ..bench.voters[0].health.clone()
    };
    bench.voters[..2].iter().for_each(|voter| voter.say(ToHost::Health(health.clone())));
    bench.until_status(|status| !status.passed.is_empty()).await;
    let Reply::Status(status) = bench.answer(Task::Status).await else { panic!() };
    assert_eq!((status.voters[3].faults.len(), status.passed.len()), (63, 64));
}

#[tokio::test]
async fn one_governor_leaves_half_of_what_the_voters_allow_to_the_others() {
    let mut bench = Bench::new("", 4, patience()).await;
    let next = Action::Amend(charter("timeout = 7").after(&bench.identity.charter).into());
    let ask = async |bench: &Bench, user, number: u8, size| {
        let request = Request { action: next.clone(), nonce: [number; 32], ..bench.request(user, 0) };
        let request = padded(request, size);
        (bench.answer(Task::Ask(request.clone().into())).await, request)
    };
    for number in 0..8 {
        assert!(matches!(ask(&bench, "alice", number, 0).await.0, Reply::Asked(_)));
    }
    assert!(is_error(&ask(&bench, "alice", 8, 0).await.0, "8 audits and amendments"));
    let _replies = bench.ask(&bench.request("alice", 0)).await;

    for number in 0..3 {
        let (reply, request) = ask(&bench, "bob", number, 2_500_000).await;
        assert!(matches!(reply, Reply::Asked(_)));
        assert!(is_error(&ask(&bench, "bob", 10 + number, 2_500_000).await.0, "of 4 MiB in all"));
        bench.voters[0].say(ToHost::Verdict(verdict(&request, Rejected)));
        bench.until_status(|status| status.open_elections == 9).await;
    }
    assert!(is_error(&ask(&bench, "bob", 3, 2_500_000).await.0, "amendments take 8 MiB"));
}

#[tokio::test]
async fn the_keys_of_a_replaced_charter_can_add_only_so_much_to_the_log() {
    let mut bench = Bench::new("", 2, patience()).await;
    let old = bench.identity.charter.clone();
    let mut lineage = founded(&old);
    lineage.extend(amendment(&old, charter("timeout = 7"))).unwrap();
    assert_eq!(bench.answer(Task::Reload(lineage.into())).await, Reply::Logged);
    let forged = |number: u8, size| {
        let action = Action::Amend(old.clone().after(&old).into());
        padded(Request { action, nonce: [number; 32], ..request(&old, "alice", 0) }, size)
    };
    let record = |it: &Request| ToHost::Record {
        request: it.clone().sign(&host_key()).into(),
        verdict: verdict(it, Rejected),
    };
    let (oversize, small) = (forged(0, Request::LIMIT), forged(0, 0));
    let large: Vec<_> = (1..8).map(|number| forged(number, 2_500_000)).collect();
    [&oversize].into_iter().chain(&large).chain([&small]).for_each(|it| bench.voters[0].say(record(it)));
    for taken in large[..6].iter().chain([&small]) {
        assert_eq!(bench.voters[0].hear().await, ToVoter::Recorded(taken.id()));
    }
    bench.voters[1].say(record(&large[6]));
    assert_eq!(bench.voters[1].hear().await, ToVoter::Recorded(large[6].id()));
}
