//! The short way to a subset that holds every dealer, for when all n voters are there.
//!
//! 1. A voter that has a deal from every dealer checks only its own shares and the proofs, and says
//!    *seen*, with a hash of all the deals. It will echo no others.
//! 2. When all n have seen the same, every correct voter has good shares. A voter that has proposed
//!    0 nowhere then says *sure*, and will propose 1 everywhere.
//! 3. When all n are sure, the agreements can only decide 1, and there is no need to run them.
//!
//! The long way, through [`Sharing`]'s echoes and the [`Subset`]'s agreements, is only put off in the
//! meantime. It stays safe under any delay, and it ends whatever became of the short one.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::hashes::Hashes;
use super::sharing::{Note, Sharing};
use super::subset::Subset;
use super::{Context, Fault};
use crate::crypto::group::all_open;
use crate::{Digest, Sizes, VoterId, VoterSet};

/// How long the long way is put off after the short one last moved.
pub(super) const GRACE: Duration = Duration::from_secs(1);
/// And how long at a stretch, however liars space their words.
pub(super) const LONGEST: Duration = Duration::from_secs(5);

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    Seen(Digest),
    Sure,
}

#[derive(Default)]
pub(super) struct Step {
    pub(super) notes: Vec<(VoterId, Note)>,
    pub(super) said: Vec<Message>,
}

#[derive(Default)]
pub(super) struct Shortcut {
    seen: Hashes,
    sure: VoterSet,
    /// A deal was bad.
    is_blocked: bool,
    /// Deals and words so far.
    moves: usize,
    /// The election's ages at which the long way was put off, and at which it goes on.
    rests_since: Option<Duration>,
    rests_until: Duration,
    /// Whether any voter has spoken on the long way: at all, and since the last advance.
    is_asked: bool,
    is_urged: bool,
}

impl Shortcut {
    pub(super) fn receive(&mut self, from: VoterId, message: Message) -> Result<(), Fault> {
        match message {
            Message::Seen(hash) => _ = self.seen.record(from, hash)?,
            Message::Sure => _ = self.sure.insert(from),
        }
        Ok(())
    }

    /// A voter has spoken on the long way, and may need this one there.
    pub(super) fn urge(&mut self) {
        (self.is_asked, self.is_urged) = (true, true);
    }

    pub(super) fn is_sure(&self, me: VoterId) -> bool {
        self.sure.contains(me)
    }

    pub(super) fn is_decided(&self, sizes: Sizes) -> bool {
        self.sure.len() == sizes.n
    }

    /// `may_promise` is whether this voter has no reason of its own to propose 0.
    pub(super) fn advance(
        &mut self,
        (members, sharings, subset): (VoterSet, &mut [Sharing], &Subset),
        may_promise: bool,
        elapsed: Duration,
        cx: &mut Context,
    ) -> Step {
        let mut step = Step::default();
        let dealt = members.iter().filter(|dealer| sharings[dealer.index()].is_dealt()).count();
        if dealt == members.len() && self.seen.of(cx.me).is_none() && !self.is_blocked {
            match look(members, sharings, cx, &mut step) {
                Some(hash) => self.say(Message::Seen(hash), cx.me, &mut step),
                None => self.is_blocked = true,
            }
        }
        let alike = self.seen.of(cx.me).map_or(0, |hash| self.seen.naming(hash).len());
        // No other deal can complete now, so these shares are the right ones if they count at all.
        if alike >= cx.sizes().all_correct() {
            members.iter().for_each(|dealer| sharings[dealer.index()].vouch());
        }
        if alike == cx.sizes().n && !self.is_sure(cx.me) && may_promise && !subset.has_said_no() {
            self.say(Message::Sure, cx.me, &mut step);
        }
        let moves = dealt + alike + self.sure.len();
        if std::mem::replace(&mut self.moves, moves) < moves {
            self.rests_until = (elapsed + GRACE).min(*self.rests_since.get_or_insert(elapsed) + LONGEST);
        }
        if std::mem::take(&mut self.is_urged) || self.is_blocked || cx.linked.len() + 1 < cx.sizes().n {
            self.rests_until = Duration::ZERO;
        }
        self.rests_since.take_if(|_| elapsed >= self.rests_until);
        step
    }

    /// Whether the long way is put off. Past the age `latest`, it is only if nobody needs it: a voter
    /// that the short way has failed will speak on the long one.
    pub(super) fn puts_off(&self, elapsed: Duration, latest: Duration, sizes: Sizes) -> bool {
        self.is_decided(sizes) && !self.is_asked || elapsed < self.deadline(latest)
    }

    pub(super) fn deadline(&self, latest: Duration) -> Duration {
        self.rests_until.min(latest)
    }

    fn say(&mut self, message: Message, me: VoterId, step: &mut Step) {
        step.said.push(message.clone());
        self.receive(me, message).expect("a voter says each thing once");
    }
}

/// The hash of all deals, if each is good for this voter.
fn look(members: VoterSet, sharings: &mut [Sharing], cx: &mut Context, step: &mut Step) -> Option<Digest> {
    let unbound = members.iter().filter(|dealer| sharings[dealer.index()].bound_to().is_none());
    let glimpses: Vec<_> =
        unbound.map(|dealer| Some((dealer, sharings[dealer.index()].glimpse(cx)?))).collect::<Option<_>>()?;
    let shares = glimpses.iter().flat_map(|(_, glimpse)| &glimpse.sharings);
    if !all_open(shares.map(|shared| (&shared.share, shared.commitment_of(cx.me))), cx.rng) {
        return None;
    }
    step.notes.extend(glimpses.into_iter().map(|(dealer, it)| (dealer, sharings[dealer.index()].bind(it))));
    let hashes: Vec<_> =
        members.iter().map(|dealer| sharings[dealer.index()].bound_to()).collect::<Option<_>>()?;
    Some(Digest::of("privocracy/1/dealings", &hashes))
}
