//! What the `notify` command reads: one JSON object. It is made from the request and the outcome
//! alone, so it cannot say how anyone voted, and every string in it has been through
//! [`privo_core::text`].

use privo_core::charter::{Lineage, duration_text};
use privo_core::local::voter::Pending;
use privo_core::request::Asker;
use privo_core::text;
use serde::{Deserialize, Serialize};

use crate::ballot::{Ballot, Summary, cut};
use crate::vote::Waiting;

const VERSION: u8 = 1;
/// In characters.
const MAX_NAME: usize = 100;
const MAX_TEXT: usize = 1000;
const MAX_WARNINGS: usize = 20;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Event {
    Request,
    Reminder,
    Outcome,
    Test,
}

/// What every message on one request says.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct About {
    pub(super) id: String,
    pub(super) host: Option<String>,
    pub(super) user: String,
    run_as: Option<String>,
    command: String,
    reason: String,
    pub(super) emergency: bool,
    time: u64,
    rule: String,
    warnings: Vec<String>,
    /// Who asks, where, and as whom.
    who: String,
    /// In seconds since 1970.
    pub(super) timeout_at: u64,
    pub(super) expiry_at: u64,
}

#[derive(Serialize)]
struct Message<'a> {
    version: u8,
    event: Event,
    #[serde(flatten)]
    about: &'a About,
    outcome: Option<&'a str>,
    title: String,
    text: String,
}

impl About {
    pub(super) fn of(waiting: &Waiting, lineage: &Lineage, now: u64) -> Self {
        // The exposure would show that others have voted, and matters only where a ballot is cast.
        let pending = Pending { exposure: None, ..waiting.pending.clone() };
        let (request, name) = (&pending.request, |name: &str| cut(&text::line(name.as_bytes()), MAX_NAME));
        let ballot = Ballot::of(&pending, lineage);
        Self {
            id: waiting.id.to_string(),
            host: if let Asker::Host(host) = &request.asker { Some(name(host)) } else { None },
            user: name(&request.user),
            run_as: request.target().map(|target| name(&target.user)),
            command: cut(&text::command(&request.command()), MAX_TEXT),
            reason: cut(&text::prose(request.reason.as_bytes()), MAX_TEXT),
            emergency: request.emergency,
            time: request.time,
            rule: name(&pending.rule),
            warnings: ballot
                .warnings()
                .iter()
                .take(MAX_WARNINGS)
                .map(|warning| cut(&warning.replace(", listed above.", "."), MAX_TEXT))
                .collect(),
            who: cut(&Summary::of(request).who(), MAX_NAME),
            timeout_at: now.saturating_add(waiting.timeout_in()),
            expiry_at: now.saturating_add(waiting.expiry_in()),
        }
    }

    pub(super) fn short_id(&self) -> &str {
        self.id.get(..12).unwrap_or_default()
    }

    pub(super) fn message(&self, event: Event, outcome: Option<&str>, now: u64) -> String {
        let (id, who) = (self.short_id(), &self.who);
        let kind = if self.emergency { "EMERGENCY request" } else { "Request" };
        let next = match self.timeout_at.saturating_sub(now) {
            0 => format!("It closes as soon as a quorum has voted. To vote: privo vote {id}"),
            left => format!("It may close without you in {}. To vote: privo vote {id}", duration_text(left)),
        };
        let outcome = outcome.filter(|_| event == Event::Outcome);
        let (title, lead) = match event {
            Event::Request => (format!("{kind} {id}: {who}"), next),
            Event::Reminder => (format!("{kind} {id} still waits: {who}"), next),
            Event::Outcome => {
                let outcome = outcome.unwrap_or_default();
                (format!("{kind} {id} ended {outcome}: {who}"), format!("Outcome: {outcome}"))
            }
            Event::Test => {
                ("Privocracy test message".into(), "This is a test; nobody has asked for anything.".into())
            }
        };
        // Ours first, since whatever carries it may cut off the end.
        let mut lines = vec![lead];
        lines.extend(
            self.warnings.iter().filter(|_| outcome.is_none()).map(|warning| format!("WARNING: {warning}")),
        );
        lines.push(format!("Command: {}", self.command));
        lines.extend((!self.reason.is_empty()).then(|| format!("Reason: {}", self.reason)));
        let message =
            Message { version: VERSION, event, about: self, outcome, title, text: lines.join("\n") };
        serde_json::to_string(&message).expect("strings and numbers always make JSON")
    }
}

/// With every field that a real one has.
pub(super) fn test() -> String {
    let now = privo_net::daemon::now();
    let about = About {
        id: "0".repeat(64),
        host: Some("test".into()),
        user: "test".into(),
        run_as: Some("test".into()),
        command: "/usr/bin/true".into(),
        rule: "test".into(),
        who: "test on test as test".into(),
        time: now,
        timeout_at: now,
        expiry_at: now,
        ..About::default()
    };
    about.message(Event::Test, None, now)
}
