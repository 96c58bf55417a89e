//! Asynchronous verifiable secret sharing, after Cachin, Kursawe, Lysyanskaya and Strobl.
//!
//! 1. The dealer sends each voter its row, with the public part: the matrix, and a ballot's proof.
//! 2. A voter that finds both good echoes the hash of the public part, and gives each recipient
//!    the point that their rows have in common.
//! 3. On ⌈(n+f+1)/2⌉ echoes or f+1 readies for one hash, it sends ready.
//! 4. On 2f+1 readies it completes. If it has no row under that hash, it first fetches the public
//!    part from voters that echoed it, and rebuilds its row from d+1 of their points.
//!
//! If one correct voter completes, all do, with shares of one secret. No share is ever published.
//!
//! For the [short way](super::shortcut), a voter can also take a *glimpse* of a deal before step 2.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::hashes::Broadcast;
use super::{Context, Fault};
use crate::crypto::bit_proof::BitProof;
use crate::crypto::dealing::{Dealing, Matrix, Part, Row, RowCommitments, Shape};
use crate::crypto::group::Secrets;
use crate::crypto::shared::Shared;
use crate::{Digest, VoterId, VoterSet};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Kind {
    Ballot,
    Masks,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Public {
    pub(super) matrix: Matrix,
    /// For a ballot, and only for one.
    pub(super) proof: Option<Box<BitProof>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    Deal(Public, Row),
    Echo(Digest, Secrets),
    Ready(Digest),
    Fetch,
    Fetched(Public),
}

/// What this voter did in a sharing, for the journal.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Note {
    Dealt(Public, Dealing),
    Echoed(Public, Row),
    Ready(Digest),
    Rebuilt(Public, Row),
    Glimpsed(Digest, Part),
}

#[derive(Default)]
pub(super) struct Step {
    pub(super) notes: Vec<Note>,
    /// Fetches and their answers, which bind the sender to nothing.
    pub(super) direct: Vec<(VoterId, Message)>,
}

pub(super) struct Sharing {
    kind: Kind,
    shape: Shape,
    dealer: VoterId,
    me: VoterId,
    /// Whether the dealer's one chance to give this voter a row is used.
    offered: bool,
    unchecked: Option<(Public, Row)>,
    echoed: Option<Held>,
    rebuilt: Option<Held>,
    glimpsed: Option<(Digest, Part)>,
    /// Whether n−f voters are bound to the same deal as this one.
    is_vouched_for: bool,
    /// This voter's part with its points decoded, if the glimpse has done that work.
    decoded: Option<Vec<Shared>>,
    broadcast: Broadcast,
    /// The points that came with echoes, while they might be needed.
    points: BTreeMap<VoterId, Secrets>,
    recovery: Recovery,
    fetchers: VoterSet,
    served: VoterSet,
    complete: Option<Digest>,
    stirred: bool,
}

/// What the short way reads of a deal.
pub(super) struct Glimpse {
    hash: Digest,
    part: Part,
    pub(super) sharings: Vec<Shared>,
}

struct Held {
    hash: Digest,
    public: Public,
    row: Row,
}

#[derive(Default)]
struct Recovery {
    asked: VoterSet,
    answers: BTreeMap<VoterId, Public>,
    found: Option<(Public, RowCommitments)>,
    points: Vec<(VoterId, Secrets)>,
}

impl Sharing {
    pub(super) fn new(kind: Kind, shape: Shape, dealer: VoterId, me: VoterId) -> Self {
        Self {
            kind,
            shape,
            dealer,
            me,
            offered: false,
            unchecked: None,
            echoed: None,
            rebuilt: None,
            glimpsed: None,
            is_vouched_for: false,
            decoded: None,
            broadcast: Broadcast::default(),
            points: BTreeMap::new(),
            recovery: Recovery::default(),
            fetchers: VoterSet::default(),
            served: VoterSet::default(),
            complete: None,
            stirred: false,
        }
    }

    /// Whether the dealer has given this voter a row, good or bad.
    pub(super) fn is_dealt(&self) -> bool {
        self.offered || self.glimpsed.is_some()
    }

    /// Then every correct voter will get its part.
    pub(super) fn is_complete(&self) -> bool {
        self.complete.is_some()
    }

    /// Whether this voter has its part of the only deal that can count.
    pub(super) fn is_usable(&self) -> bool {
        self.is_complete() || self.is_vouched_for
    }

    pub(super) fn part(&self) -> Option<Part> {
        let hash = self.usable_hash()?;
        match self.held_under(hash) {
            Some(held) => held.public.matrix.part(self.shape, &held.row),
            None => self.glimpsed.clone().map(|(_, part)| part),
        }
    }

    /// One for each secret.
    pub(super) fn shared(&self) -> Option<Vec<Shared>> {
        let hash = self.usable_hash()?;
        self.decoded.clone().filter(|_| self.bound_to() == Some(hash)).or_else(|| self.part()?.sharings())
    }

    /// The only deal that this voter has echoed or will echo.
    pub(super) fn bound_to(&self) -> Option<Digest> {
        self.echoed.as_ref().map(|held| held.hash).or(self.glimpsed.as_ref().map(|(hash, _)| *hash))
    }

    pub(super) fn vouch(&mut self) {
        self.is_vouched_for = true;
    }

    /// Checks the proof of a deal that this voter is not bound to yet, and decodes the d+1 commitments
    /// to each secret's shares. The rest of the row only serves to rebuild other voters' rows.
    pub(super) fn glimpse(&self, cx: &Context) -> Option<Glimpse> {
        let (public, row) = self.unchecked.as_ref()?;
        let part = public.matrix.part(self.shape, row)?;
        let sharings = part.sharings()?;
        (self.dealer == self.me || self.is_proved(public, cx)).then(|| Glimpse {
            hash: public.hash(),
            part,
            sharings,
        })
    }

    /// Only once the glimpse's shares are checked.
    pub(super) fn bind(&mut self, Glimpse { hash, part, sharings }: Glimpse) -> Note {
        let note = Note::Glimpsed(hash, part);
        self.recall(note.clone());
        self.decoded = Some(sharings);
        note
    }

    pub(super) fn receive(&mut self, from: VoterId, message: Message) -> Result<(), Fault> {
        self.stirred = true;
        match message {
            Message::Deal(..) if from != self.dealer => return Err(Fault::Malformed),
            Message::Deal(public, row) => {
                if !std::mem::replace(&mut self.offered, true) {
                    self.unchecked = Some((public, row));
                } else if let Some(first) =
                    self.bound_to().or_else(|| Some(self.unchecked.as_ref()?.0.hash()))
                    && first != public.hash()
                {
                    return Err(Fault::Equivocation);
                }
            }
            Message::Echo(_, points) if points.0.len() != self.shape.secrets => return Err(Fault::Malformed),
            Message::Echo(hash, points) => {
                if self.broadcast.echoes.record(from, hash)? && self.complete.is_none() {
                    self.points.insert(from, points);
                }
            }
            Message::Ready(hash) => {
                self.broadcast.readies.record(from, hash)?;
            }
            Message::Fetch => {
                self.fetchers.insert(from);
            }
            Message::Fetched(public) if !public.matrix.fits(self.shape) => return Err(Fault::Malformed),
            Message::Fetched(public) => {
                if self.recovery.asked.contains(from) && self.recovery.found.is_none() {
                    self.recovery.answers.insert(from, public);
                }
            }
        }
        Ok(())
    }

    /// Takes in this voter's own note, new or from the journal.
    pub(super) fn recall(&mut self, note: Note) {
        self.stirred = true;
        match note {
            Note::Dealt(public, dealing) => {
                self.offered = true;
                self.unchecked = Some((public, dealing.row(self.shape, self.me)));
            }
            Note::Echoed(public, row) => {
                let held = Held { hash: public.hash(), public, row };
                (self.offered, self.unchecked) = (true, None);
                let _ = self.broadcast.echoes.record(self.me, held.hash);
                self.echoed = Some(held);
            }
            Note::Ready(hash) => {
                let _ = self.broadcast.readies.record(self.me, hash);
            }
            Note::Rebuilt(public, row) => self.rebuilt = Some(Held { hash: public.hash(), public, row }),
            Note::Glimpsed(hash, part) => self.glimpsed = Some((hash, part)),
        }
    }

    /// Fetches are not in the journal, so a new link starts them afresh.
    pub(super) fn relink(&mut self, peer: VoterId) {
        self.stirred = true;
        self.recovery.asked.remove(peer);
        self.served.remove(peer);
    }

    pub(super) fn advance(&mut self, cx: &mut Context) -> Step {
        let mut step = Step::default();
        if !self.stirred {
            return step;
        }
        let sizes = cx.sizes();
        if let Some((public, row)) = self.unchecked.take() {
            let is_own = self.dealer == self.me;
            if self.bound_to().is_some_and(|hash| hash != public.hash()) {
                cx.blame(self.dealer, Fault::Equivocation);
            } else if !is_own && !public.matrix.confirms(self.shape, self.me, &row, cx.rng) {
                cx.blame(self.dealer, Fault::BadRow);
            } else if !is_own && !self.is_proved(&public, cx) {
                cx.blame(self.dealer, Fault::BadProof);
            } else {
                self.say(Note::Echoed(public, row), &mut step);
            }
        }
        if let Some(hash) = self.broadcast.ready_due(self.me, sizes) {
            self.say(Note::Ready(hash), &mut step);
        }
        if self.complete.is_none()
            && let Some(hash) = self.broadcast.delivered(sizes)
        {
            if self.held_under(hash).is_none()
                && let Some(note) = self.recover(hash, cx, &mut step)
            {
                self.say(note, &mut step);
            }
            if self.held_under(hash).is_some() {
                self.complete = Some(hash);
                (self.points, self.recovery) = Default::default();
            }
        }
        if let Some(held) = &self.echoed {
            // A peer that asks again may have lost the answer with its link. It stays in line until
            // this voter has seen that too.
            for peer in self.fetchers.without(self.served).iter() {
                self.fetchers.remove(peer);
                self.served.insert(peer);
                step.direct.push((peer, Message::Fetched(held.public.clone())));
            }
        }
        self.stirred = false;
        step
    }

    fn recover(&mut self, hash: Digest, cx: &mut Context, step: &mut Step) -> Option<Note> {
        let witnesses = self.broadcast.echoes.naming(hash);
        while self.recovery.found.is_none() {
            let Some((sender, public)) = self.recovery.answers.pop_first() else {
                // One of any f+1 is correct, and has what it echoed.
                let wanted = cx.sizes().one_correct().saturating_sub(self.recovery.asked.len());
                for peer in witnesses.without(self.recovery.asked).iter().take(wanted) {
                    self.recovery.asked.insert(peer);
                    step.direct.push((peer, Message::Fetch));
                }
                return None;
            };
            if public.hash() == hash && self.is_proved(&public, cx) {
                self.recovery.found =
                    public.matrix.row_commitments(self.shape, self.me).map(|row| (public, row));
            } else {
                cx.blame(sender, Fault::Equivocation);
            }
        }
        let (public, commitments) = self.recovery.found.as_ref()?;
        for sender in witnesses.iter() {
            let Some(points) = self.points.remove(&sender) else { continue };
            if commitments.confirm(self.shape, sender, &points) {
                self.recovery.points.push((sender, points));
            } else {
                cx.blame(sender, Fault::BadPoint);
            }
        }
        let points = self.recovery.points.get(..self.shape.width())?;
        Some(Note::Rebuilt(public.clone(), Row::rebuild(self.shape, points)))
    }

    /// The matrix must fit the shape.
    fn is_proved(&self, public: &Public, cx: &Context) -> bool {
        match (self.kind, &public.proof) {
            (Kind::Ballot, Some(proof)) => public.matrix.0[0]
                .decompress()
                .is_some_and(|ballot| proof.verify(&cx.request, self.dealer, &ballot)),
            (Kind::Masks, None) => true,
            _ => false,
        }
    }

    fn usable_hash(&self) -> Option<Digest> {
        self.complete.or(self.bound_to().filter(|_| self.is_vouched_for))
    }

    fn held_under(&self, hash: Digest) -> Option<&Held> {
        self.echoed.iter().chain(&self.rebuilt).find(|held| held.hash == hash)
    }

    fn say(&mut self, note: Note, step: &mut Step) {
        step.notes.push(note.clone());
        self.recall(note);
    }
}

impl Note {
    /// What the note means for each of `peers`.
    pub(super) fn messages(&self, shape: Shape, peers: VoterSet) -> Vec<(VoterId, Message)> {
        let each =
            |message: &dyn Fn(VoterId) -> Message| peers.iter().map(|peer| (peer, message(peer))).collect();
        match self {
            Self::Dealt(public, dealing) => {
                each(&|peer| Message::Deal(public.clone(), dealing.row(shape, peer)))
            }
            Self::Echoed(public, row) => {
                let hash = public.hash();
                each(&|peer| Message::Echo(hash, row.points_for(shape, peer)))
            }
            Self::Ready(hash) => each(&|_| Message::Ready(*hash)),
            Self::Rebuilt(..) | Self::Glimpsed(..) => Vec::new(),
        }
    }
}

impl Public {
    pub(super) fn hash(&self) -> Digest {
        Digest::of("privocracy/1/dealing", self)
    }
}
