//! A request in one line, or as the fields that every JSON listing has.

use std::fmt;

use privo_core::request::{Action, Asker, Request};
use privo_core::text;
use serde::Serialize;

use crate::charter::title;

#[derive(Serialize)]
pub(crate) struct Summary<'a> {
    id: String,
    /// `None` for a voter's own request.
    host: Option<&'a str>,
    user: &'a str,
    /// `None` for PAM, audits and amendments.
    run_as: Option<&'a str>,
    /// Quoted for bash, since arguments need not be text.
    command: String,
    reason: &'a str,
    emergency: bool,
    time: u64,
    /// The charter that an amendment proposes.
    #[serde(skip)]
    proposed: Option<String>,
}

impl<'a> Summary<'a> {
    pub(crate) fn of(request: &'a Request) -> Self {
        Self {
            id: request.id().to_string(),
            host: if let Asker::Host(host) = &request.asker { Some(host) } else { None },
            user: &request.user,
            run_as: request.target().map(|target| target.user.as_str()),
            command: text::command(&request.command()),
            reason: &request.reason,
            emergency: request.emergency,
            time: request.time,
            proposed: if let Action::Amend(next) = &request.action { Some(title(next)) } else { None },
        }
    }

    pub(crate) fn short_id(&self) -> &str {
        &self.id[..12]
    }

    /// Who asks, and where.
    pub(crate) fn requester(&self) -> String {
        super::word(self.user)
            + &self.host.map(|host| format!(" on {}", super::word(host))).unwrap_or_default()
    }

    /// The same, and as whom.
    pub(crate) fn who(&self) -> String {
        self.requester()
            + &self.run_as.map(|target| format!(" as {}", super::word(target))).unwrap_or_default()
    }

    pub(crate) fn what(&self) -> String {
        self.proposed
            .as_ref()
            .map_or_else(|| self.command.clone(), |charter| format!("amendment, for {charter}"))
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}: {}", if self.emergency { "EMERGENCY " } else { "" }, self.who(), self.what())
    }
}

/// At most `most` characters, the last of them `…` if any are left out.
pub(crate) fn cut(text: &str, most: usize) -> String {
    match text.chars().nth(most) {
        Some(_) => text.chars().take(most.saturating_sub(1)).chain(['…']).collect(),
        None => text.into(),
    }
}
