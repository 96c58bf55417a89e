//! The order in which things may happen to one request. The daemon writes nothing else, and
//! verification accepts nothing else.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Closure, Entry, Event};
use crate::codec::Format;
use crate::local::host::Exit;
use crate::request::{Asker, Request};
use crate::{Digest, verdict};

/// How far one request has come in one host's chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Course {
    /// The first of a verdict and the host's own closure. `None` while the request is open.
    pub outcome: Option<Outcome>,
    pub has_verdict: bool,
    pub started: bool,
    pub exit: Option<Exit>,
    /// The fingerprint of the charter that it was asked under.
    pub(super) charter: Digest,
    /// Whether it is a command, and this host's.
    pub(super) runs_here: bool,
}

/// The outcomes that voters sign, and the two that only a host knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Approved,
    Rejected,
    NoQuorum,
    Withdrawn,
    Expired,
    Refused,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Misstep {
    #[error("the request is not in the log")]
    NoRequest,
    #[error("the request is in the log already")]
    AskedTwice,
    #[error("the request has ended already")]
    EndedTwice,
    #[error("the request is not an approved command of this host")]
    NotApproved,
    #[error("the command has been started already")]
    StartedTwice,
    #[error("the command has not been started")]
    NotStarted,
}

impl Course {
    /// The course after `entry`, given the one before.
    pub fn follow(before: Option<Self>, entry: &Entry) -> Result<Self, Misstep> {
        let mut course = match (before, &entry.event) {
            (None, Event::Request(request)) => return Ok(Self::new(request, &entry.host)),
            (None, _) => return Err(Misstep::NoRequest),
            (Some(course), _) => course,
        };
        let require = |holds: bool, misstep| if holds { Ok(()) } else { Err(misstep) };
        match &entry.event {
            Event::Joined(_) | Event::Amended(_) | Event::Recovered(_) | Event::Gap(_) => {
                return Err(Misstep::NoRequest);
            }
            Event::Request(_) => return Err(Misstep::AskedTwice),
            Event::Verdict(verdict) => {
                require(!course.has_verdict, Misstep::EndedTwice)?;
                course.has_verdict = true;
                course.outcome.get_or_insert(verdict.statement.outcome.into());
            }
            Event::Closed(_, closure) => {
                require(course.outcome.is_none(), Misstep::EndedTwice)?;
                course.outcome = Some(closure.into());
            }
            Event::Start(_) => {
                require(course.runs_here && course.outcome == Some(Outcome::Approved), Misstep::NotApproved)?;
                require(!course.started, Misstep::StartedTwice)?;
                course.started = true;
            }
            Event::Exit(_, exit) => {
                require(course.started, Misstep::NotStarted)?;
                require(course.exit.is_none(), Misstep::EndedTwice)?;
                course.exit = Some(*exit);
            }
        }
        Ok(course)
    }

    fn new(request: &Request, host: &str) -> Self {
        let runs_here = is_asked_on(request, host) && !request.action.is_governance();
        let charter = request.charter;
        Self { outcome: None, has_verdict: false, started: false, exit: None, charter, runs_here }
    }
}

/// Verification keeps courses in a scratch file, which does not outlive it.
impl Format for Course {
    const NAME: &'static str = "course of a request";
    const VERSION: u8 = 1;
    const LIMIT: usize = 64;
}

pub(super) fn is_asked_on(request: &Request, host: &str) -> bool {
    matches!(&request.asker, Asker::Host(name) if name == host)
}

impl Outcome {
    const ALL: [Self; 6] =
        [Self::Approved, Self::Rejected, Self::NoQuorum, Self::Withdrawn, Self::Expired, Self::Refused];

    pub fn name(self) -> &'static str {
        match self {
            Self::Approved => "approved",
            Self::Rejected => "rejected",
            Self::NoQuorum => "no-quorum",
            Self::Withdrawn => "withdrawn",
            Self::Expired => "expired",
            Self::Refused => "refused",
        }
    }
}

impl From<verdict::Outcome> for Outcome {
    fn from(outcome: verdict::Outcome) -> Self {
        match outcome {
            verdict::Outcome::Approved => Self::Approved,
            verdict::Outcome::Rejected => Self::Rejected,
            verdict::Outcome::NoQuorum => Self::NoQuorum,
            verdict::Outcome::Withdrawn => Self::Withdrawn,
        }
    }
}

impl From<&Closure> for Outcome {
    fn from(closure: &Closure) -> Self {
        match closure {
            Closure::Refused(_) => Self::Refused,
            Closure::Withdrawn => Self::Withdrawn,
            Closure::Expired => Self::Expired,
        }
    }
}

impl FromStr for Outcome {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = Self::ALL.into_iter().find(|outcome| outcome.name() == text);
        known.ok_or_else(|| format!("the outcomes are {}", Self::ALL.map(Self::name).join(", ")))
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
