//! Amendments, and what the host makes of voters that are ahead, behind or accused.

use privo_core::local::Passed;
use privo_core::log::{Entry, Event, Memory, SignedHead};
use privo_core::request::Action;

use super::*;

#[tokio::test]
async fn a_true_amendment_ends_open_requests_and_voters_behind_are_neither_asked_nor_believed() {
    let mut bench = Bench::new("", 4, patience()).await;
    let real = amendment(&bench.identity.charter, charter("timeout = 7"));
    let mut forged = amendment(&bench.identity.charter, charter("timeout = 8"));
    forged.certificate.0.pop();
    let (old, late) = (bench.request("alice", 0), bench.request("alice", 1));
    let mut replies = bench.ask(&old).await;
    assert_eq!(bench.voters[3].asked().await, (old.id(), false));
    bench.voters[0].say(ToHost::Amendment(forged.into()));
    bench.voters[0].say(ToHost::Amendment(real.clone().into()));
    assert_eq!(next(&mut replies).await, Reply::Amended(real.clone().into()));
    assert_eq!((bench.logged(&old), bench.unsettled()), (vec!["request", "refused"], 0));
    assert_eq!(bench.answer(Task::Ask(late.into())).await, Reply::Amended(real.clone().into()));

    bench.voters.iter_mut().for_each(|voter| voter.health.charter = real.charter.fingerprint());
    bench.voters[..3].iter().for_each(|voter| voter.say(ToHost::Health(voter.health.clone())));
    let it = request(&real.charter, "alice", 0);
    let mut replies = bench.ask(&it).await;
    for (voted, index, why) in
        [(1, 3, Refusal::NoRule), (2, 0, Refusal::OtherCharter), (3, 1, Refusal::NoRule)]
    {
        bench.voters[index].say(ToHost::Refused { id: it.id(), why });
        bench.voters[index].say(ToHost::Progress { id: it.id(), voted });
        assert_eq!(next(&mut replies).await, Reply::Progress { voted });
    }
    bench.voters[3].say(ToHost::Health(bench.voters[3].health.clone()));
    assert_eq!(bench.voters[3].asked().await, (it.id(), false));
}

#[tokio::test]
async fn an_amendment_that_wins_before_its_verdict_comes_is_logged_as_approved() {
    let bench = Bench::new("", 4, patience()).await;
    let won = amendment(&bench.identity.charter, charter("timeout = 7"));
    let it = Request { action: Action::Amend(won.charter.clone().into()), ..bench.request("alice", 0) };
    let mut replies = bench.call(Task::Ask(it.clone().into())).await;
    assert_eq!(
        [next(&mut replies).await, next(&mut replies).await],
        [Reply::Asked(it.clone().into()), NONE_YET]
    );
    bench.voters[0].say(ToHost::Amendment(won.clone().into()));
    assert_eq!(next(&mut replies).await, Reply::Amended(won.into()));
    let request = it.clone().sign(&host_key()).into();
    bench.voters[0].say(ToHost::Record { request, verdict: verdict(&it, Approved) });
    bench.until_logged(&it, &["request", "verdict"]).await;
    assert!(is_error(&bench.answer(Task::Start(it.id())).await, "not an approved command"));
}

#[tokio::test]
async fn a_fault_or_a_passed_amendment_shows_once_more_than_f_voters_report_it() {
    let bench = Bench::new("", 4, patience()).await;
    let mut health = bench.voters[0].health.clone();
    health.faults = vec![(VoterId::new(3), "lied".into()); 2];
    health.passed = vec![Passed { request: Digest([1; 32]), waits_for: vec![] }; 2];
    health.time = u64::MAX / 4;
    bench.voters[0].say(ToHost::Health(health.clone()));
    bench.until_status(|status| status.voters[0].clock_ahead > Some(1 << 50)).await;
    let Reply::Status(status) = bench.answer(Task::Status).await else { panic!() };
    assert!(status.voters[3].faults.is_empty() && status.passed.is_empty());
    bench.voters[1].say(ToHost::Health(health));
    bench.until_status(|status| status.voters[3].faults == ["lied"] && status.passed.len() == 1).await;
}

#[tokio::test]
async fn a_voter_gets_true_extensions_and_cannot_make_up_a_gap() {
    let mut bench = Bench::new("", 4, patience()).await;
    let mut memory: Option<Memory> = None;
    for number in [1, 3] {
        bench.voters[0].say(ToHost::Remembers(memory.clone().map(Box::new)));
        memory = Memory::after(memory.as_ref(), bench.voters[0].extension().await);
        assert!(memory.as_ref().is_some_and(|it| it.latest.number == number && it.abandoned.is_empty()));
        bench.answer(Task::Ask(bench.request("eve", number as u32).into())).await;
    }
    let latest = SignedHead { number: 99, ..memory.unwrap().latest };
    bench.voters[0].say(ToHost::Remembers(Some(Memory { latest, abandoned: vec![] }.into())));
    assert_eq!(bench.voters[0].extension().await.head.number, 5);
}

/// Has a voter remember an entry 50 that `key` signed, and returns how long the log is then.
async fn show_lost(bench: &mut Bench, voter: usize, key: &SecretKey, time: u64) -> u64 {
    let entry = Entry { number: 50, ..Entry::after(None, HOST, time, Event::Start(Digest([0; 32]))) };
    let memory = Memory { latest: SignedHead::of(&entry.sign(key)), abandoned: vec![] };
    bench.voters[voter].say(ToHost::Remembers(Some(memory.into())));
    bench.voters[voter].extension().await.head.number
}

#[tokio::test]
async fn a_replaced_key_shows_a_gap_only_on_the_word_of_more_than_f_voters() {
    let mut bench = Bench::new("", 4, patience()).await;
    let (mut first, stolen) = (charter(""), SecretKey::from_seed(&[101; 32]));
    first.hosts[0].key = stolen.public();
    let mut lineage = founded(&first);
    lineage.extend(amendment(&first, charter(""))).unwrap();
    assert_eq!(bench.answer(Task::Reload(lineage.into())).await, Reply::Logged);
    for time in 0..3 {
        assert_eq!(show_lost(&mut bench, 0, &stolen, time).await, 2);
    }
    assert_eq!(show_lost(&mut bench, 1, &stolen, 2).await, 3);
}

#[tokio::test]
async fn one_voter_adds_only_so_many_gaps() {
    let mut bench = Bench::new("", 4, patience()).await;
    for (time, length) in (0..).zip([2, 3, 4, 5, 5, 5]) {
        assert_eq!(show_lost(&mut bench, 0, &host_key(), time).await, length);
    }
    assert_eq!(show_lost(&mut bench, 1, &host_key(), 9).await, 6);
}

#[tokio::test]
async fn a_start_whose_answer_was_lost_is_logged_once() {
    let mut bench = Bench::new("", 4, patience()).await;
    let it = bench.request("alice", 0);
    let mut replies = bench.ask(&it).await;
    assert!(is_error(&bench.answer(Task::StartAgain(it.id())).await, "not an approved command"));
    bench.voters[0].say(ToHost::Verdict(verdict(&it, Approved)));
    next(&mut replies).await;
    for _ in 0..2 {
        assert_eq!(bench.answer(Task::StartAgain(it.id())).await, Reply::Logged);
    }
    bench.answer(Task::Exit(it.id(), Exit::Code(0))).await;
    assert!(is_error(&bench.answer(Task::StartAgain(it.id())).await, "started already"));
    assert_eq!(bench.logged(&it), ["request", "verdict", "start", "exit"]);
}
