//! What is said within one election, and how it is kept in the journal.

use serde::{Deserialize, Serialize};

use super::Holding;
use crate::codec::Format;
use crate::crypto::group::Opening;
use crate::crypto::product_proof::ProductShare;
use crate::protocol::sharing::{self, Kind, Sharing};
use crate::protocol::{Context, shortcut, subset};
use crate::relay::MAX_MESSAGE;
use crate::request::{SignedRequest, Withdrawal};
use crate::verdict::Statement;
use crate::{MAX_VOTERS, Signature, VoterId};

/// An emergency may tally twice.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::protocol) enum Stage {
    Final,
    Early,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::protocol) enum Message {
    Sharing(Kind, VoterId, sharing::Message),
    Agreement(subset::Message),
    Withdrawal(Withdrawal),
    TallyShare(Stage, Opening),
    ProductShare(Stage, u8, Box<ProductShare>),
    SignedVerdict(Signature),
    Reveal(Box<Holding>),
    SignedDisclosure(Signature),
    Shortcut(Kind, shortcut::Message),
}

/// Something that this voter did in an election.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::protocol) enum Note {
    /// Always the first.
    Opened(Box<Opened>),
    Sharing(Kind, VoterId, sharing::Note),
    /// The same to every voter.
    Broadcast(Message),
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::protocol) struct Opened {
    pub(in crate::protocol) request: SignedRequest,
    /// By this voter's clock.
    pub(in crate::protocol) time: u64,
    /// For an audit, this voter's shares of the audited ballots.
    pub(in crate::protocol) audited: Option<Holding>,
}

/// What advancing an election gave.
#[derive(Default)]
pub(in crate::protocol) struct Step {
    pub(in crate::protocol) notes: Vec<Note>,
    /// Messages that need no place in the journal.
    pub(in crate::protocol) direct: Vec<(VoterId, Message)>,
    /// To be kept for audits. It comes no later than the signature that promises so.
    pub(in crate::protocol) holding: Option<Holding>,
    /// What this voter has just signed.
    pub(in crate::protocol) signed: Option<(Statement, Signature)>,
}

/// The notes of one step, as the journal holds them.
#[derive(Serialize, Deserialize)]
pub(in crate::protocol) struct Entry(pub(in crate::protocol) Vec<Note>);

impl Format for Entry {
    const NAME: &'static str = "journal entry";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_VOTERS * MAX_MESSAGE;
}

impl Note {
    /// A share of a tally follows from what the agreements have fixed. A voter that forgot having sent
    /// one would send the same value again, so sending it need not wait for the disk.
    pub(in crate::protocol) fn is_binding(&self) -> bool {
        !matches!(self, Self::Broadcast(Message::TallyShare(..) | Message::ProductShare(..)))
    }
}

impl Step {
    pub(super) fn broadcast(&mut self, message: Message) {
        self.notes.push(Note::Broadcast(message));
    }

    pub(super) fn deal(&mut self, kind: Kind, me: VoterId, own: &mut Sharing, note: sharing::Note) {
        own.recall(note.clone());
        self.notes.push(Note::Sharing(kind, me, note));
    }

    pub(super) fn advance_sharings(&mut self, kind: Kind, sharings: &mut [Sharing], cx: &mut Context) {
        for (dealer, sharing) in cx.sizes().voters().zip(sharings) {
            let sharing::Step { notes, direct } = sharing.advance(cx);
            self.notes.extend(notes.into_iter().map(|note| Note::Sharing(kind, dealer, note)));
            self.direct.extend(
                direct.into_iter().map(|(peer, message)| (peer, Message::Sharing(kind, dealer, message))),
            );
        }
    }

    pub(super) fn cut_short(&mut self, kind: Kind, shortcut::Step { notes, said }: shortcut::Step) {
        self.notes.extend(notes.into_iter().map(|(dealer, note)| Note::Sharing(kind, dealer, note)));
        said.into_iter().for_each(|message| self.broadcast(Message::Shortcut(kind, message)));
    }

    /// Broadcasts what `run` says in a subset.
    pub(super) fn agree<T>(&mut self, run: impl FnOnce(&mut Vec<subset::Message>) -> T) -> T {
        let mut said = Vec::new();
        let result = run(&mut said);
        self.notes.extend(said.into_iter().map(|message| Note::Broadcast(Message::Agreement(message))));
        result
    }
}
