//! Reading the log: a request's entries in one line, and ways to pick requests.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Closure, Course, Event, Outcome, SignedEntry};
use crate::Digest;
use crate::local::host::Exit;
use crate::request::{Action, Asker, Bytes, Target};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    pub id: Digest,
    /// When the request was logged.
    pub time: u64,
    pub asker: Asker,
    pub user: String,
    pub target: Option<Target>,
    /// The service, for a request through PAM.
    pub service: Option<String>,
    pub command: Vec<Bytes>,
    pub emergency: bool,
    pub reason: String,
    /// `None` while the request is open.
    pub outcome: Option<Outcome>,
    /// Why it was refused.
    pub detail: Option<String>,
    pub started: bool,
    pub exit: Option<Exit>,
}

/// Picks the requests that meet all of its conditions.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Filter {
    pub user: Option<String>,
    pub host: Option<String>,
    /// Empty for any.
    pub outcomes: Vec<Outcome>,
    /// At or after this time.
    pub since: Option<u64>,
    /// Before this time.
    pub until: Option<u64>,
}

/// The start of a request's id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prefix(String);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an id is hex digits, such as 3fa9c1d27b04")]
pub struct PrefixError;

impl Summary {
    /// Where it was asked. `None` for a voter's own request.
    pub fn host(&self) -> Option<&str> {
        if let Asker::Host(host) = &self.asker { Some(host) } else { None }
    }

    /// From one request's entries in one chain. `None` if they are in no possible order.
    pub fn of(entries: &[SignedEntry]) -> Option<Self> {
        let first = &entries.first()?.entry;
        let Event::Request(request) = &first.event else { return None };
        let course =
            entries.iter().try_fold(None, |course, next| Course::follow(course, &next.entry).map(Some));
        let Course { outcome, started, exit, .. } = course.ok()??;
        Some(Self {
            id: request.id(),
            time: first.time,
            asker: request.asker.clone(),
            user: request.user.clone(),
            target: request.target().cloned(),
            service: if let Action::Pam(pam) = &request.action { Some(pam.service.clone()) } else { None },
            command: request.command(),
            emergency: request.emergency,
            reason: request.reason.clone(),
            outcome,
            detail: entries.iter().find_map(|signed| match &signed.entry.event {
                Event::Closed(_, Closure::Refused(why)) => Some(why.clone()),
                _ => None,
            }),
            started,
            exit,
        })
    }
}

impl Filter {
    pub fn picks(&self, summary: &Summary) -> bool {
        self.user.as_ref().is_none_or(|user| *user == summary.user)
            && self.host.as_deref().is_none_or(|host| Some(host) == summary.host())
            && (self.outcomes.is_empty() || summary.outcome.is_some_and(|it| self.outcomes.contains(&it)))
            && self.since.is_none_or(|since| summary.time >= since)
            && self.until.is_none_or(|until| summary.time < until)
    }
}

impl Prefix {
    pub fn starts(&self, id: Digest) -> bool {
        id.to_string().starts_with(&self.0)
    }

    /// The lowest and the highest id that start so.
    pub fn bounds(&self) -> (Digest, Digest) {
        Digest::range(&self.0).expect("a prefix is hex digits")
    }
}

impl FromStr for Prefix {
    type Err = PrefixError;

    fn from_str(text: &str) -> Result<Self, PrefixError> {
        let fits = (1..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        fits.then(|| Self(text.to_ascii_lowercase())).ok_or(PrefixError)
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
