//! Audits: making the request for one, and telling syslog, which for commands the gate does.

use privo_core::Digest;
use privo_core::codec::Format;
use privo_core::local::host::Reply;
use privo_core::log::{Event, Outcome, Prefix};
use privo_core::request::{Action, Asker, Audit, Bytes, Request};
use privo_core::verdict::{self, Certificate, Statement, Verdict};
use privo_gate::SyslogEntry;

use crate::TAG;
use crate::host::Identity;
use crate::kafka::{self, Sharer};
use crate::log::Log;

/// The request of `user` for an audit, as yet of nothing: the id in it is all zeros.
pub(crate) fn draft(identity: &Identity, user: String, groups: Vec<String>, reason: String) -> Request {
    let mut nonce = [0; 32];
    getrandom::fill(&mut nonce).expect("the system has randomness");
    let outcome = verdict::Outcome::Withdrawn;
    let statement = Statement { request: Digest([0; 32]), outcome, count: None, roll: None };
    let verdict = Verdict { statement, certificate: Certificate::default() };
    Request {
        charter: identity.charter.fingerprint(),
        asker: Asker::Host(identity.name.clone()),
        user,
        groups,
        terminal: None,
        time: privo_net::daemon::now(),
        nonce,
        emergency: false,
        reason,
        action: Action::Audit(Audit { subject: Bytes::default(), verdict }),
    }
}

/// Makes `draft` an audit of the logged request whose id starts with `prefix`.
pub(crate) fn complete(
    draft: Request,
    prefix: &str,
    log: &Log,
    sharer: Option<&Sharer>,
) -> Result<Request, Box<Reply>> {
    let error = |error: &dyn std::fmt::Display| Box::new(Reply::Error(error.to_string()));
    let prefix: Prefix = prefix.parse().map_err(|why| error(&why))?;
    let (mut subject, mut verdict) = (None, None);
    for signed in kafka::find(sharer, log, &prefix).map_err(|why| error(&why))? {
        match signed.entry.event {
            Event::Request(request) => subject = Some(Bytes(request.encode())),
            Event::Verdict(found) => verdict = Some(found),
            _ => {}
        }
    }
    let (Some(subject), Some(verdict)) = (subject, verdict) else {
        return Err(error(&format!("request {prefix} has no verdict, so there is nothing to open")));
    };
    Ok(Request { action: Action::Audit(Audit { subject, verdict }), ..draft })
}

/// Writes the line for an audit or an amendment that was asked for, or that has an outcome.
pub(crate) fn syslog(request: &Request, outcome: Option<Outcome>) {
    let entry = SyslogEntry::new(TAG, request);
    match outcome {
        None => entry.requested(),
        Some(Outcome::Approved) => entry.approved(),
        Some(Outcome::NoQuorum) => entry.denied("request had no-quorum"),
        Some(outcome) => entry.denied(&format!("request {outcome}")),
    }
}
