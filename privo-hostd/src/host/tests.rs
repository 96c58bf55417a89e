//! The host against voters that the tests play, over real links and with a real log.

mod amending;
mod bench;
mod floods;

use privo_core::charter::Refusal;
use privo_core::local::Reach;
use privo_core::relay::{ToHost, ToVoter};
use privo_core::request::Asker;
use privo_core::verdict::Outcome::{Approved, Rejected, Withdrawn};
use privo_core::verdict::{Disclosure, Opened};
use privo_core::{VoterId, VoterSet};

use self::bench::{Bench, next, patience};
use super::*;
use crate::testing::*;

const NONE_YET: Reply = Reply::Progress { voted: 0 };
const SOON: Duration = Duration::from_millis(300);

fn is_error(reply: &Reply, words: &str) -> bool {
    matches!(reply, Reply::Error(text) if text.contains(words))
}

#[tokio::test]
async fn only_a_true_verdict_is_passed_on_and_it_starts_the_command_once() {
    let mut bench = Bench::new("", 4, patience()).await;
    let it = bench.request("alice", 0);
    let mut replies = bench.ask(&it).await;
    assert_eq!(bench.voters[0].asked().await, (it.id(), false));
    assert_eq!(bench.logged(&it), ["request"]);
    assert!(is_error(&bench.answer(Task::Start(it.id())).await, "not an approved command"));
    assert!(is_error(&bench.answer(Task::Ask(it.clone().into())).await, "being asked already"));

    bench.voters[0].say(ToHost::Verdict(false_verdict(&it, Approved)));
    bench.voters[0].say(ToHost::Progress { id: it.id(), voted: 200 });
    bench.voters[0].say(ToHost::Verdict(verdict(&it, Approved)));
    assert_eq!(next(&mut replies).await, Reply::Progress { voted: 4 });
    assert_eq!(next(&mut replies).await, Reply::Verdict(verdict(&it, Approved)));
    assert_eq!(bench.logged(&it), ["request", "verdict"]);

    assert_eq!(bench.answer(Task::Start(it.id())).await, Reply::Logged);
    bench.restart().await;
    assert!(is_error(&bench.answer(Task::Start(it.id())).await, "started already"));
    assert!(is_error(&bench.answer(Task::Ask(it.clone().into())).await, "run already"));
    for _ in 0..2 {
        assert_eq!(bench.answer(Task::Exit(it.id(), Exit::Code(1))).await, Reply::Logged);
    }
    assert!(is_error(&bench.answer(Task::Exit(it.id(), Exit::Code(0))).await, "ended already"));
    assert_eq!(bench.logged(&it), ["request", "verdict", "start", "exit"]);
}

#[tokio::test]
async fn a_verdict_is_made_from_one_true_signature_each_of_n_minus_f_voters_on_one_statement() {
    let mut bench = Bench::new("", 4, patience()).await;
    for (number, last) in ["true", "false", "repeated", "of another outcome"].into_iter().enumerate() {
        let it = bench.request("alice", number as u32);
        let mut replies = bench.ask(&it).await;
        let signed = |signer, outcome| {
            let statement = verdict(&it, outcome).statement;
            ToHost::Signed(statement.clone(), voter_key(signer).sign(&statement.digest()))
        };
        let third = match last {
            "true" => (2, signed(2, Approved)),
            "false" => (2, signed(3, Approved)),
            "repeated" => (1, signed(1, Approved)),
            _ => (2, signed(2, Rejected)),
        };
        for (voted, (voter, part)) in (1..).zip([(0, signed(0, Approved)), (1, signed(1, Approved)), third]) {
            bench.voters[voter].say(part);
            bench.voters[voter].say(ToHost::Progress { id: it.id(), voted });
            let is_whole = (last, voted) == ("true", 3);
            let expected =
                if is_whole { Reply::Verdict(verdict(&it, Approved)) } else { Reply::Progress { voted } };
            assert_eq!(next(&mut replies).await, expected, "{last}");
        }
    }
}

#[tokio::test]
async fn what_the_charter_forbids_or_another_asks_reaches_no_voter() {
    let mut bench = Bench::new("", 4, patience()).await;
    let barred = bench.request("eve", 0);
    assert_eq!(bench.answer(Task::Ask(barred.clone().into())).await, Reply::Refused(Refusal::NoRule));
    assert_eq!(bench.logged(&barred), ["request", "refused"]);
    let foreign = Request { asker: Asker::Host("web2".into()), ..bench.request("alice", 0) };
    assert!(is_error(&bench.answer(Task::Ask(foreign.into())).await, "not from this host"));
    let it = bench.request("alice", 0);
    let _replies = bench.ask(&it).await;
    assert_eq!(bench.voters[0].asked().await, (it.id(), false));
}

#[tokio::test]
async fn a_withdrawal_outlives_restarts_and_no_later_verdict_undoes_it() {
    let mut bench = Bench::new("", 4, patience()).await;
    let it = bench.request("alice", 0);
    let _replies = bench.ask(&it).await;
    assert_eq!(bench.voters[1].asked().await, (it.id(), false));
    bench.leave().await;
    assert_eq!(bench.voters[1].asked().await, (it.id(), true));
    bench.restart().await;
    assert_eq!(bench.voters[1].asked().await, (it.id(), true));

    bench.voters[1].say(ToHost::Verdict(verdict(&it, Approved)));
    bench.until_logged(&it, &["request", "withdrawn", "verdict"]).await;
    assert!(is_error(&bench.answer(Task::Start(it.id())).await, "not an approved command"));
    assert!(is_error(&bench.answer(Task::Ask(it.clone().into())).await, "withdrawn"));
    assert_eq!(bench.unsettled(), 0);
}

#[tokio::test]
async fn after_a_restart_an_asker_who_returns_goes_on_and_one_who_does_not_is_withdrawn() {
    let mut bench = Bench::new("", 4, patience()).await;
    let [back, gone] = [0, 1].map(|number| bench.request("alice", number));
    let _replies = (bench.ask(&back).await, bench.ask(&gone).await);
    bench.restart().await;
    let mut replies = bench.ask(&back).await;
    assert_eq!(bench.voters[0].asked().await, (back.id(), false));
    bench.voters[0].say(ToHost::Verdict(verdict(&back, Rejected)));
    assert_eq!(next(&mut replies).await, Reply::Verdict(verdict(&back, Rejected)));
    assert_eq!(bench.logged(&gone), ["request"]);

    bench.patience.asker = SOON;
    bench.restart().await;
    assert_eq!(bench.answer(Task::Ask(back.clone().into())).await, Reply::Verdict(verdict(&back, Rejected)));
    assert_eq!(bench.voters[0].asked().await, (gone.id(), true));
    bench.voters[0].say(ToHost::Verdict(verdict(&gone, Withdrawn)));
    bench.until_logged(&gone, &["request", "withdrawn", "verdict"]).await;
}

#[tokio::test]
async fn a_request_without_a_verdict_expires_and_is_given_up_long_after() {
    let brief = Patience { grace: SOON, settling: SOON, ..patience() };
    let mut bench = Bench::new("expiry = 1", 4, brief).await;
    let it = bench.request("alice", 0);
    assert_eq!(next(&mut bench.ask(&it).await).await, Reply::Expired);
    assert_eq!(bench.logged(&it), ["request", "expired"]);
    bench::until(|| bench.unsettled() == 0).await;
}

#[tokio::test]
async fn an_asker_who_leaves_at_the_deadline_has_expired_not_withdrawn() {
    let mut bench = Bench::new("expiry = 4", 4, Patience { grace: Duration::ZERO, ..patience() }).await;
    let it = bench.request("alice", 0);
    let _replies = bench.ask(&it).await;
    bench.leave().await;
    bench.until_logged(&it, &["request", "expired"]).await;
}

#[tokio::test]
async fn too_few_voters_for_the_quorum_turn_a_request_away_but_not_an_emergency() {
    let mut bench = Bench::new("quorum = 4", 3, Patience { voters: SOON, ..patience() }).await;
    let it = bench.request("alice", 0);
    let Reply::Unavailable(status) = bench.answer(Task::Ask(it.clone().into())).await else { panic!() };
    assert_eq!((status.reachable(), status.needed), (3, 4));
    assert_eq!(status.voters[3].reach, Reach::Unreachable("has no address".into()));
    assert_eq!((bench.logged(&it), bench.unsettled()), (vec!["request", "refused"], 0));

    let urgent = Request { emergency: true, reason: "fire".into(), ..it };
    let _replies = bench.ask(&urgent).await;
    assert_eq!(bench.voters[0].asked().await, (urgent.id(), false));
}

#[tokio::test]
async fn a_request_waits_for_keys_and_counts_the_voters_that_a_linked_one_reports() {
    let bench = Bench::new("", 1, patience()).await;
    let set = |voters: &[usize]| voters.iter().map(|&index| VoterId::new(index)).collect::<VoterSet>();
    let mut health = bench.voters[0].health.clone();
    (health.linked, health.keygen_waits_for) = (set(&[1, 2]), set(&[3]));
    bench.voters[0].say(ToHost::Health(health.clone()));
    bench.until_status(|status| status.reachable() == 3 && status.keygen_waits_for == ["v3"]).await;

    let it = bench.request("alice", 0);
    let mut replies = bench.call(Task::Ask(it.clone().into())).await;
    bench.until_status(|status| status.open_elections == 0).await;
    assert!(replies.is_empty());
    health.keygen_waits_for = set(&[]);
    bench.voters[0].say(ToHost::Health(health.clone()));
    assert_eq!(next(&mut replies).await, NONE_YET);

    // Once under way, it waits out an outage.
    health.charter = Digest([1; 32]);
    bench.voters[0].say(ToHost::Health(health));
    let elsewhere = Reach::Unreachable("runs another charter".into());
    bench.until_status(|status| status.reachable() == 0 && status.voters[0].reach == elsewhere).await;
    bench.voters[0].say(ToHost::Verdict(verdict(&it, Approved)));
    assert_eq!(next(&mut replies).await, Reply::Verdict(verdict(&it, Approved)));
}

#[tokio::test]
async fn a_refusal_takes_more_than_f_voters_and_a_busy_voter_is_asked_again() {
    let mut bench = Bench::new("", 4, patience()).await;
    let it = bench.request("alice", 0);
    let mut replies = bench.ask(&it).await;
    let refusal = ToHost::Refused { id: it.id(), why: Refusal::NoRule };
    assert_eq!(bench.voters[0].asked().await, (it.id(), false));
    [refusal.clone(), refusal.clone(), ToHost::Busy(it.id())]
        .into_iter()
        .for_each(|message| bench.voters[0].say(message));
    assert_eq!(bench.voters[0].asked().await, (it.id(), false));
    bench.voters[1].say(refusal);
    assert_eq!(next(&mut replies).await, Reply::Refused(Refusal::NoRule));
    bench::until(|| bench.unsettled() == 0).await;
    assert_eq!(bench.logged(&it), ["request", "refused"]);
}

#[tokio::test]
async fn a_user_at_the_limit_is_refused_and_all_that_were_taken_finish() {
    let mut bench = Bench::new("", 3, patience()).await;
    let mut open = Vec::new();
    for it in (0..256).map(|number| bench.request("alice", number)).collect::<Vec<_>>() {
        open.push((bench.ask(&it).await, it));
    }
    let extra = bench.request("alice", 256);
    assert!(is_error(&bench.answer(Task::Ask(extra.into())).await, "one user may have 256"));
    let _replies = bench.ask(&bench.request("bob", 0)).await;
    for (mut replies, it) in open {
        bench.voters[0].say(ToHost::Verdict(verdict(&it, Approved)));
        assert!(matches!(next(&mut replies).await, Reply::Verdict(_)));
    }
}

#[tokio::test]
async fn nothing_goes_ahead_while_the_log_cannot_be_written_and_nothing_is_lost() {
    let mut bench = Bench::new("", 4, patience()).await;
    let it = bench.request("alice", 0);
    let mut replies = bench.ask(&it).await;
    bench.sql("CREATE TRIGGER full BEFORE INSERT ON entries BEGIN SELECT raise(ABORT, 'full'); END");
    assert!(is_error(&bench.answer(Task::Ask(bench.request("bob", 0).into())).await, "cannot write"));
    bench.voters[0].say(ToHost::Verdict(verdict(&it, Approved)));
    assert!(is_error(&next(&mut replies).await, "cannot write"));
    assert_eq!(bench.voters[0].asked().await, (it.id(), false));
    assert_eq!(bench.voters[0].asked().await, (it.id(), true));

    bench.sql("DROP TRIGGER full");
    bench.voters[0].say(ToHost::Verdict(verdict(&it, Approved)));
    bench.until_logged(&it, &["request", "refused", "verdict"]).await;
}

#[tokio::test]
async fn an_audit_that_passes_ends_with_a_true_disclosure_which_is_not_stored() {
    let bench = Bench::new("", 4, patience()).await;
    let it = audit(&bench.identity.charter, &bench.request("bob", 0));
    let mut replies = bench.call(Task::Ask(it.clone().into())).await;
    assert_eq!(next(&mut replies).await, Reply::Asked(it.clone().into()));
    assert_eq!(next(&mut replies).await, NONE_YET);

    let counted: VoterSet = (0..4).map(VoterId::new).collect();
    let opened = Opened { audit: it.id(), counted, yes: counted, early: false };
    let disclosure = Disclosure { certificate: certificate(&opened.digest()), opened };
    let mut framing = disclosure.clone();
    framing.opened.yes.remove(VoterId::new(1));
    let record =
        ToHost::Record { request: it.clone().sign(&host_key()).into(), verdict: verdict(&it, Approved) };
    [record, ToHost::Disclosure(framing), ToHost::Disclosure(disclosure.clone())]
        .into_iter()
        .for_each(|message| bench.voters[0].say(message));
    assert_eq!(next(&mut replies).await, Reply::Verdict(verdict(&it, Approved)));
    assert_eq!(next(&mut replies).await, Reply::Disclosure(disclosure));
    assert_eq!(bench.logged(&it), ["request", "verdict"]);
    assert_eq!(*bench.syslog.lock().unwrap(), [(it.id(), None), (it.id(), Some(Outcome::Approved))]);
    assert!(is_error(&bench.answer(Task::Start(it.id())).await, "not an approved command"));
}

#[tokio::test]
async fn a_voters_audit_is_checked_logged_once_and_acknowledged_to_each() {
    let mut bench = Bench::new("", 2, patience()).await;
    let by_voter = |request| Request { asker: Asker::Voter("v2".into()), user: "v2".into(), ..request };
    let [it, unsigned, unapproved] =
        [0, 1, 2].map(|number| by_voter(audit(&bench.identity.charter, &bench.request("bob", number))));
    let command = bench.request("alice", 0);
    let record = |request: &Request, key, verdict| ToHost::Record {
        request: request.clone().sign(&key).into(),
        verdict,
    };
    bench.voters[0].say(record(&unsigned, voter_key(0), verdict(&unsigned, Approved)));
    bench.voters[0].say(record(&unapproved, voter_key(2), false_verdict(&unapproved, Approved)));
    bench.voters[0].say(record(&command, host_key(), verdict(&command, Approved)));
    for voter in &mut bench.voters {
        voter.say(record(&it, voter_key(2), verdict(&it, Rejected)));
        assert_eq!(voter.hear().await, ToVoter::Recorded(it.id()));
    }
    assert_eq!(bench.logged(&it), ["request", "verdict"]);
    assert!([unsigned, unapproved, command].iter().all(|request| bench.logged(request).is_empty()));
    assert_eq!(*bench.syslog.lock().unwrap(), [(it.id(), Some(Outcome::Rejected))]);
}
