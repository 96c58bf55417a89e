//! What hosts and voters say to each other. A host never sees a share.
//!
//! Every message may be repeated. Whenever a link comes up, each side sends again all that the
//! other may have missed: the host its open requests and their withdrawals, the voter its health
//! and the records that the host has not acknowledged.

use serde::{Deserialize, Serialize};

use crate::charter::{Amendment, Refusal};
use crate::codec::Format;
use crate::local::Passed;
use crate::log::{Challenge, Extension, Memory, Testimony};
use crate::request::{Request, SignedRequest, Withdrawal};
use crate::verdict::{Disclosure, Statement, Verdict};
use crate::{Digest, Signature, VoterId, VoterSet};

/// The longest message on any link or local socket.
pub const MAX_MESSAGE: usize = Request::LIMIT + (1 << 20);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ToVoter {
    /// Starts an election, or asks for the verdict of one that is over. A request that is already
    /// withdrawn says so here, so that it never reaches an inbox.
    Ask { request: Box<SignedRequest>, withdrawal: Option<Withdrawal> },
    /// The [`ToHost::Record`] with this id is in the host's log.
    Recorded(Digest),
    /// The fingerprint of the host's charter: sent when the link comes up, when the host adopts an
    /// amendment, and when a [`Health`] names another charter. Answered by the [`ToHost::Amendment`]
    /// that follows it, or by the records that the host is owed.
    Holds(Digest),
    /// A newer head of the host's log, or `None` to only ask. Answered by [`ToHost::Remembers`].
    Head(Option<Box<Extension>>),
    /// Answered by [`ToHost::Testimony`].
    Testify(Challenge),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ToHost {
    /// Sent when the link comes up, and whenever it changes.
    Health(Health),
    /// How many ballots this voter has seen cast. One voter's word: for display only.
    Progress {
        id: Digest,
        voted: u8,
    },
    Verdict(Verdict),
    /// Follows the verdict of an audit that this host asked for and that passed. Never stored.
    Disclosure(Disclosure),
    /// This voter will never run that election. Believe f+1 of them.
    Refused {
        id: Digest,
        why: Refusal,
    },
    /// This voter cannot start that election now. Ask again in a few seconds.
    Busy(Digest),
    /// An audit or an amendment, whoever asked for it, for the host's log. Repeated until it is acknowledged.
    Record {
        request: Box<SignedRequest>,
        verdict: Verdict,
    },
    Amendment(Box<Amendment>),
    /// What this voter has on disk of the host's log.
    Remembers(Option<Box<Memory>>),
    /// The same, signed for whoever verifies the log.
    Testimony(Box<Testimony>),
    /// This voter's part of a [`Verdict`], which follows in any case.
    Signed(Statement, Signature),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Health {
    /// The fingerprint of the charter that this voter runs.
    pub charter: Digest,
    /// Whom its key generation waits for. Empty once it can hold elections; only itself if it has
    /// another reason to stay out, such as a lost database.
    pub keygen_waits_for: VoterSet,
    /// The other voters that it has a link to. It passes requests on to them.
    pub linked: VoterSet,
    pub passed: Vec<Passed>,
    /// The voters that it caught misbehaving, and at what, in words.
    pub faults: Vec<(VoterId, String)>,
    /// Seconds since 1970 by its clock, when this was sent.
    pub time: u64,
}

impl Format for ToVoter {
    const NAME: &'static str = "message from a host";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_MESSAGE;
}

impl Format for ToHost {
    const NAME: &'static str = "message from a voter";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_MESSAGE;
}
