//! `privo charter propose` reports no success on its daemon's word.

use privo_core::charter::{Amendment, Charter};
use privo_core::local::voter::{Call, Reply};
use privo_core::request::{Action, Asker, Request};
use privo_core::verdict::Outcome;
use privo_tests::{Output, Run, sandbox};

use super::forged_audit::{certificate, verdict};
use super::stand_in::{StandIn, privo};

fn certified(charter: Charter) -> Reply {
    let certificate = certificate(Amendment::digest(charter.fingerprint()));
    Reply::Amended(Amendment { charter, certificate }.into())
}

/// `forge` may change the replies, which are `Asked`, `Verdict` and `Amended`.
fn propose(daemon: &StandIn, forge: fn(&mut Vec<Reply>, Charter)) -> Output {
    privo_tests::write("/srv/new.toml", 0o644, daemon.charter.to_toml().replace("\"90d\"", "\"91d\""));
    let mut process = privo(&["charter", "propose", "/srv/new.toml"]).start();
    let (Call::Amend { charter, .. }, caller) = daemon.accept() else { panic!("another call") };
    let action = Action::Amend(charter.clone());
    let request = Request { asker: Asker::Voter("v0".into()), action, ..daemon.request(&["/x"]) };
    let approval = Reply::Verdict(verdict(request.id(), Outcome::Approved));
    let mut replies = vec![Reply::Asked(request.into()), approval, certified(*charter)];
    forge(&mut replies, daemon.charter.clone().after(&daemon.charter));
    replies.iter().for_each(|reply| caller.reply(reply));
    process.wait()
}

#[test]
fn only_this_charter_with_its_certificate_is_a_success() {
    sandbox(|| {
        let daemon = StandIn::new();
        assert!(propose(&daemon, |_, _| ()).success().contains("Charter 1 is in force"));
        propose(&daemon, |replies, other| replies[2] = certified(other)).fails_with("another amendment won");
        propose(&daemon, |replies, other| {
            let Reply::Asked(request) = &mut replies[0] else { unreachable!() };
            request.action = Action::Amend(other.into());
        })
        .fails_with("something else");
        propose(&daemon, |replies, _| {
            let Reply::Verdict(verdict) = &mut replies[1] else { unreachable!() };
            verdict.certificate.0.truncate(2);
        })
        .fails_with("verdict is false");
        propose(&daemon, |replies, _| {
            let Reply::Amended(amendment) = &mut replies[2] else { unreachable!() };
            amendment.certificate.0.truncate(2);
        })
        .fails_with("amendment that is false");
    });
}
