//! `privo audit` prints nothing on its daemon's word.

use privo_core::codec::Format;
use privo_core::local::voter::Reply;
use privo_core::request::{Action, Asker, Audit, Bytes, Request};
use privo_core::verdict::{Certificate, Disclosure, Opened, Outcome, Statement, Verdict};
use privo_core::{Digest, VoterId};
use privo_tests::{Output, Run, sandbox};

use super::stand_in::{StandIn, key, privo};

struct Story {
    wanted: Digest,
    verdict: Verdict,
    disclosure: Disclosure,
}

pub(super) fn certificate(digest: Digest) -> Certificate {
    Certificate((0..3).map(|voter| (VoterId::new(voter), key(voter).sign(&digest))).collect())
}

pub(super) fn verdict(request: Digest, outcome: Outcome) -> Verdict {
    let statement = Statement { request, outcome, count: None, roll: Some(Digest([1; 32])) };
    Verdict { certificate: certificate(statement.digest()), statement }
}

fn disclosure(audit: Digest) -> Disclosure {
    let voters = |count| (0..count).map(VoterId::new).collect();
    let opened = Opened { audit, counted: voters(3), yes: voters(2), early: false };
    Disclosure { certificate: certificate(opened.digest()), opened }
}

fn audit(daemon: &StandIn, forge: fn(&mut Story)) -> Output {
    let subject = daemon.request(&["/x"]);
    let action = Action::Audit(Audit {
        subject: Bytes(subject.encode()),
        verdict: verdict(subject.id(), Outcome::Approved),
    });
    let request = Request { asker: Asker::Voter("v0".into()), action, ..subject.clone() };
    let id = request.id();
    let mut story =
        Story { wanted: subject.id(), verdict: verdict(id, Outcome::Approved), disclosure: disclosure(id) };
    forge(&mut story);

    let mut process = privo(&["audit", "--json", &story.wanted.short()]).start();
    let (_, caller) = daemon.accept();
    let replies = [
        Reply::Asked(request.into()),
        Reply::Progress { voted: 1 },
        Reply::Verdict(story.verdict),
        Reply::Disclosure(story.disclosure),
    ];
    replies.iter().for_each(|reply| caller.reply(reply));
    process.wait()
}

#[test]
fn only_a_signed_list_for_this_audit_is_printed() {
    sandbox(|| {
        let daemon = StandIn::new();
        let votes: Vec<_> = audit(&daemon, |_| ()).json().iter().map(|line| line["vote"].clone()).collect();
        assert_eq!(votes, ["yes", "yes", "no"]);

        let refused = |forge, error| assert_eq!(audit(&daemon, forge).fails_with(error).stdout, "");
        refused(|story| story.wanted = Digest([0; 32]), "something else");
        refused(|story| story.verdict.certificate.0.truncate(2), "verdict is false");
        refused(|story| story.verdict = verdict(story.wanted, Outcome::Approved), "verdict is false");
        refused(
            |story| story.verdict = verdict(story.verdict.statement.request, Outcome::Rejected),
            "did not pass (rejected)",
        );
        refused(|story| story.disclosure.opened.yes.remove(VoterId::new(0)), "ballots is false");
        refused(|story| story.disclosure = disclosure(story.wanted), "ballots is false");
    });
}
