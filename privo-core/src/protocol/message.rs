//! What voters send each other.

use serde::{Deserialize, Serialize};

use super::election::{self, Roll};
use super::voter::{Proposal, Report};
use super::{keygen, succession};
use crate::Digest;
use crate::charter::{Amendment, Charter};
use crate::codec::{self, Format};
use crate::relay::MAX_MESSAGE;
use crate::request::{SignedRequest, Withdrawal};
use crate::verdict::{Disclosure, Verdict};

/// Messages are gathered into frames of about this size.
const FRAME: usize = 256 << 10;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    Hello(Hello),
    Report(Box<Report>),
    /// The successor of the charter that the peer said it runs.
    Amendment(Box<Amendment>),
    Proposal(Box<Proposal>),
    /// For the roster that this charter brings in.
    Keygen {
        charter: Digest,
        message: keygen::Message,
    },
    /// In choosing this charter's successor.
    Succession {
        charter: Digest,
        message: succession::Message,
    },
    /// The sender has no verdict on this request, and takes part in its election.
    Running(Digest),
    Election(Digest, election::Message),
    /// Asks for a request that the sender has only heard of. Answered by `Request` or `Record`.
    Want(Digest),
    Request(Box<SignedRequest>, Option<Withdrawal>),
    /// The sender could not keep the messages of this election until now.
    Resend(Digest),
    Closed(Box<Closing>, Option<Disclosure>),
    /// A finished election that the peer must know of. Answered by `Recorded` or `Want`.
    Offer(Digest),
    Record(Box<SignedRequest>, Box<Closing>),
    Recorded(Digest),
}

/// Opens every link, and is sent again under each new charter.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Hello {
    pub(super) charter: Digest,
    pub(super) number: u32,
    pub(super) time: u64,
    /// Asks the peer to send again all that it has to say.
    pub(super) resync: bool,
    /// Asks for a [`Report`], and for the coin key's deals again.
    pub(super) is_restored: bool,
}

/// A verdict as voters know it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Closing {
    pub(super) verdict: Verdict,
    pub(super) roll: Option<Roll>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Frame(pub(super) Vec<Message>);

impl Format for Frame {
    const NAME: &'static str = "message from a voter";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_MESSAGE;
}

impl Format for Closing {
    const NAME: &'static str = "stored verdict";
    const VERSION: u8 = 1;
    const LIMIT: usize = 16 << 10;
}

impl Frame {
    /// Voters that know only the long way drop every frame with a word of the short one, so those
    /// words travel apart.
    pub(super) fn pack(mut messages: Vec<Message>) -> Vec<Self> {
        let is_short =
            |message: &mut _| matches!(message, Message::Election(_, election::Message::Shortcut(..)));
        let short = messages.extract_if(.., is_short).collect();
        [messages, short].into_iter().flat_map(Self::gather).collect()
    }

    fn gather(messages: Vec<Message>) -> Vec<Self> {
        let mut frames: Vec<Self> = Vec::new();
        let mut room = 0;
        for message in messages {
            let size = codec::size(&message);
            match frames.last_mut() {
                Some(frame) if size <= room => frame.0.push(message),
                _ => {
                    frames.push(Self(vec![message]));
                    room = FRAME;
                }
            }
            room = room.saturating_sub(size);
        }
        frames
    }
}

impl Closing {
    pub(super) fn id(&self) -> Digest {
        self.verdict.statement.request
    }

    pub(super) fn is_valid(&self, charter: &Charter) -> bool {
        self.verdict.statement.roll == self.roll.as_ref().map(Roll::digest)
            && self.verdict.check_signatures(charter).is_ok()
    }
}
