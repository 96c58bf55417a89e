//! The voter daemon's socket. Only the daemon's own uid is served.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Status;
use crate::charter::{Amendment, Charter, Refusal};
use crate::codec::Format;
use crate::log::Memory;
use crate::relay::MAX_MESSAGE;
use crate::request::Request;
use crate::verdict::{Disclosure, Verdict};
use crate::{Digest, VoterSet};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Call {
    /// Answered by `Status`.
    Status,
    /// Answered by a `Pending` for each request in the inbox, requesters taking turns, and `End`.
    Pending,
    /// Like `Pending`, but after `End` it goes on with `Pending` for each new request and `Gone`
    /// for each that leaves the inbox. The connection takes no further calls.
    Watch,
    /// Answered by `Cast` once the ballot is on disk, or by `NotCast`. `warned` says that the
    /// voter has seen the request's [`Exposure`].
    Cast { id: Digest, vote: Vote, warned: bool },
    /// Answered by a `Past` for each election whose id starts so, oldest first, and `End`.
    History { prefix: String },
    /// Asks for an audit of the request whose id starts so; closing the connection withdraws it.
    /// Answered by `Error` or `Refused`; or by `Asked`, any number of `Progress`, then `Verdict`,
    /// and `Disclosure` if it approves. The caller keeps the deadline.
    Audit { prefix: String, reason: String },
    /// Proposes a charter, made with `Charter::after`. Answered like `Audit`, but a `Verdict` that
    /// approves is followed by `Amended`. Closing the connection after that verdict changes nothing.
    Amend { charter: Box<Charter>, reason: String },
    /// Answered by `Remembers` for each host whose log this voter has heard of, and `End`.
    Heads,
    /// Like `Watch`, but it starts with a `Past` for each of the `recent` latest elections, and after
    /// `End` also tells how each election ends: by `Past`, or `Verdict` if its request is not on
    /// record; by `GaveUp`; or, for all that are open, by `Amended`.
    Follow { recent: u8 },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    /// The call was not carried out, and why, in words.
    Error(String),
    Status(Status),
    Pending(Box<Pending>),
    Gone(Digest, Closed),
    End,
    Cast,
    NotCast(NotCast),
    Past(Box<Past>),
    Refused(Refusal),
    Asked(Box<Request>),
    Progress {
        voted: u8,
    },
    Verdict(Verdict),
    Disclosure(Disclosure),
    /// Ends any wait for an audit or an amendment: this charter, whoever proposed it, is in force.
    Amended(Box<Amendment>),
    Remembers(Box<Memory>),
    /// This voter has stopped waiting for the verdict on a request.
    GaveUp(Digest),
}

/// A ballot in the clear, between its owner and their daemon.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Vote {
    No,
    Yes,
}

/// A request that waits for this voter's ballot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pending {
    pub request: Request,
    /// The name of the rule that applies.
    pub rule: String,
    /// Seconds until the election stops waiting for the last voters; 0 once it has.
    pub timeout_in: u64,
    /// Seconds until it gives up.
    pub expiry_in: u64,
    pub exposure: Option<Exposure>,
}

/// An emergency's early step goes ahead without this ballot. If that step leaves the matter open,
/// the other voters can read the late ballots off the outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exposure {
    /// How many ballots are late, this one included.
    pub late: usize,
}

/// Why a request takes no ballot from this voter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Closed {
    #[error("no such request is open")]
    Unknown,
    #[error("you have voted on it")]
    Voted,
    #[error("it was withdrawn")]
    Withdrawn,
    #[error("its election has closed")]
    Over,
    #[error("it is your own request, and its rule gives you no ballot")]
    Own,
    #[error("the charter was amended, which ended its election")]
    Amended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NotCast {
    Closed(Closed),
    /// Show the warning, ask again, and repeat the call with `warned`.
    Exposed(Exposure),
}

/// An election that is over.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Past {
    pub request: Request,
    pub verdict: Verdict,
    /// Whose ballots were counted. `Terms::delegate` gives the weights from it.
    pub counted: VoterSet,
    /// Whether an emergency's early step decided, in which no weight is delegated.
    pub early: bool,
}

impl Format for Call {
    const NAME: &'static str = "call to the voter daemon";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_MESSAGE;
}

impl Format for Reply {
    const NAME: &'static str = "reply of the voter daemon";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_MESSAGE;
}

impl fmt::Debug for Vote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Vote(..)")
    }
}
