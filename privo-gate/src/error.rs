//! Why nothing may run. Every message is safe to show on a terminal.

use std::io;
use std::path::PathBuf;

use nix::errno::Errno;
use nix::sys::signal::Signal;
use privo_core::Digest;
use privo_core::charter::{AmendmentError, Refusal};
use privo_core::codec::DecodeError;
use privo_core::layout::{HOST_ACCOUNT, HOST_SOCKET};
use privo_core::local::{Reach, Status};
use privo_core::verdict::{Outcome, VerdictError};

use crate::printable;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("this host has joined no charter; root can run `privo join host CHARTER`")]
    NotJoined,
    #[error("the charter in force has no host `{0}`; only an amendment can add it")]
    NotAHost(String),
    #[error("{} must belong to root, be writable by nobody else, and not be a symbolic link", .0.display())]
    Writable(PathBuf),
    #[error("cannot use {path}: {why}")]
    State { path: String, why: String },
    #[error("unknown user {}", printable(.0))]
    UnknownUser(String),
    #[error("cannot look up accounts and groups: {}", .0.desc())]
    Nss(Errno),
    #[error(
        "cannot look up the group {}, which decides the rule for this request; \
         check the directory service, or create the group on this host",
        printable(.0)
    )]
    RuleGroup(String),
    #[error("cannot name the current directory; change to another")]
    Directory,
    #[error("cannot get random bytes: {0}")]
    Random(getrandom::Error),
    #[error("cannot wait for the host daemon: {}", .0.desc())]
    Wait(Errno),

    #[error("cannot reach the host daemon at {HOST_SOCKET}: {0}; is privo-hostd running?")]
    NoDaemon(io::Error),
    #[error("{HOST_SOCKET} is served by uid {0}; privo-hostd must run as {HOST_ACCOUNT}")]
    Impostor(u32),
    #[error("the host daemon does not answer; see its log")]
    Silent,
    #[error("the host daemon says: {}", printable(.0))]
    Daemon(String),
    #[error("{0}; restart privo-hostd if it has been upgraded")]
    Garbled(DecodeError),
    #[error("the host daemon answered out of turn; see its log")]
    OutOfTurn,
    #[error("the host daemon gave a false amendment: {0}; tell this host's administrators")]
    FalseAmendment(AmendmentError),
    #[error(
        "this host has seen charter {seen}, but its daemon gave no amendment after charter {given}; \
         start privo-hostd, and let it catch up with the voters"
    )]
    Behind { seen: u32, given: u32 },

    #[error("request {} is refused: {refusal}", id.short())]
    Refused { id: Digest, refusal: Refusal },
    #[error("request {} cannot be decided: {}", id.short(), shortfall(status))]
    Unavailable { id: Digest, status: Box<Status> },
    #[error("request {} {}", id.short(), denial(*outcome))]
    Denied { id: Digest, outcome: Outcome },
    #[error("request {} expired: no verdict came in time; see `privo status`, and ask again", id.short())]
    Expired { id: Digest },
    #[error("request {} has ended: the charter was amended before its verdict; ask again", id.short())]
    Amended { id: Digest },
    #[error("request {} is withdrawn: interrupted by {signal}", id.short())]
    Interrupted { id: Digest, signal: Signal },
    #[error(
        "the host daemon gave a false verdict on request {}: {error}; tell this host's administrators",
        id.short()
    )]
    FalseVerdict { id: Digest, error: VerdictError },
}

impl Error {
    /// The words before the fields of a syslog line.
    pub(crate) fn summary(&self) -> &'static str {
        match self {
            Self::Refused { .. } => "request refused",
            Self::Unavailable { .. } => "too few voters reachable",
            Self::Denied { outcome: Outcome::NoQuorum, .. } => "request had no-quorum",
            Self::Denied { outcome: Outcome::Withdrawn, .. } | Self::Interrupted { .. } => {
                "request withdrawn"
            }
            Self::Denied { .. } => "request rejected",
            Self::Expired { .. } => "request expired",
            Self::FalseVerdict { .. } => "false verdict",
            Self::Amended { .. } => "charter amended",
            Self::FalseAmendment(_) => "false amendment",
            _ => "host daemon failed",
        }
    }
}

fn denial(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::NoQuorum => "ended with no-quorum: too few voters cast a ballot in time",
        Outcome::Withdrawn => "was withdrawn",
        Outcome::Rejected | Outcome::Approved => "was rejected by the voters",
    }
}

fn shortfall(status: &Status) -> String {
    let (reachable, all, needed) = (status.reachable(), status.voters.len(), status.needed);
    if reachable >= needed && !status.keygen_waits_for.is_empty() {
        let absent = printable(status.keygen_waits_for.join(", "));
        return format!(
            "the voters have not made their keys yet\n  waiting for: {absent}; see `privo status`"
        );
    }
    let unreachable = status.voters.iter().filter_map(|voter| match &voter.reach {
        Reach::Unreachable(cause) => Some(format!("{} ({cause})", voter.name)),
        Reach::Direct | Reach::Relayed => None,
    });
    format!(
        "{reachable} of {all} voters are reachable, {needed} are needed\n  unreachable: {}; see `privo status`",
        printable(unreachable.collect::<Vec<_>>().join(", "))
    )
}
