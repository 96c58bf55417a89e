//! The host daemon's socket. Anyone may connect; what is allowed depends on the peer's uid.

use serde::{Deserialize, Serialize};

use super::Status;
use crate::Digest;
use crate::charter::Refusal;
use crate::codec::Format;
use crate::log::{Filter, SignedEntry, Summary};
use crate::relay::MAX_MESSAGE;
use crate::request::Request;
use crate::verdict::{Disclosure, Verdict};

/// How long past `expiry` an asker waits, so that `no-quorum` can arrive. In seconds.
pub const GRACE: u64 = 30;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Call {
    /// Root only. Logs the request and puts it to the voters; closing the connection before the
    /// verdict withdraws it. After a restart of the daemon, asking again resumes the wait.
    ///
    /// Answered by `Refused` or `Unavailable`; or by any number of `Progress`, and then `Verdict`,
    /// `Refused` or `Expired`.
    Ask(Box<Request>),
    /// Root only, on any connection, and once for each approved request. The command is about to
    /// start, and will not without `Logged`.
    Start(Digest),
    /// Root only, on any connection. Answered by `Logged`, also when it is repeated.
    Exit(Digest, Exit),
    /// Answered by `Status`.
    Status,
    /// Asks for an audit of the request whose id starts so, as the peer. Answered like `Ask`,
    /// with `Asked` first, and `Disclosure` after a verdict that approves.
    Audit { prefix: String, reason: String },
    /// Answered by a `Page` of the requests that the peer may see: all for root, else their own.
    /// `after` is 0, or the `next` of the page before.
    Log { filter: Filter, after: u64 },
    /// Answered by the `Entries` of the request whose id starts so, among those the peer may see.
    Show { prefix: String },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    /// The call was not carried out, and why, in words.
    Error(String),
    Refused(Refusal),
    /// Too few voters are reachable, so none was asked.
    Unavailable(Status),
    Progress {
        voted: u8,
    },
    /// It is in the log already. The asker checks it: the daemon is not trusted.
    Verdict(Verdict),
    Expired,
    Logged,
    Status(Status),
    /// The request that the daemon made for the peer.
    Asked(Box<Request>),
    Disclosure(Disclosure),
    Page(Page),
    Entries(Vec<SignedEntry>),
}

/// A stretch of the log, oldest first. It can be empty without being the last.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Page {
    pub summaries: Vec<Summary>,
    pub next: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    Code(u8),
    Signal(u8),
}

impl Format for Call {
    const NAME: &'static str = "call to the host daemon";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_MESSAGE;
}

impl Format for Reply {
    const NAME: &'static str = "reply of the host daemon";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_MESSAGE;
}
