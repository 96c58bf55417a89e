//! One election, from the request to the fully signed verdict.
//!
//! Each voter shares its ballot, the voters agree on which ballots count, tally them, and sign the
//! outcome. A daemon takes part in every step whether or not its owner has voted.

mod audit;
mod count;
mod inbox;
mod masks;
mod open;
mod plan;
mod sealed;
mod talk;

use std::time::Duration;

pub(super) use audit::{Holding, Roll};
pub(super) use talk::{Entry, Message, Note, Opened, Stage, Step};

use self::audit::Audit;
use self::count::Tally;
use self::masks::Masks;
use self::plan::Plan;
use self::sealed::SealedTally;
use super::message::Closing;
use super::sharing::{self, Kind, Sharing};
use super::shortcut::Shortcut;
use super::signatures::Signatures;
use super::subset::{SetName, Subset};
use super::{Context, Fault, Now};
use crate::charter::{self, Charter, Lineage};
use crate::crypto::dealing::Shape;
use crate::decision::Terms;
use crate::request::{Action, SignedRequest, Withdrawal};
use crate::verdict::{Disclosure, Outcome, Statement, Verdict};
use crate::{Digest, VoterId, VoterSet};

/// How long past its expiry an election without a verdict is kept, and its ballot with it.
const ABANDON_AFTER: Duration = Duration::from_secs(30 * 24 * 3600);
/// The long way is not put off this near the timeout, so that it has time to count every ballot.
const MARGIN: Duration = Duration::from_secs(5);

/// How long a voter's first words wait for its owner's ballot, to share one write and one packet with it.
pub(super) const LINGER: Duration = Duration::from_millis(250);

pub(super) struct Election {
    pub(super) id: Digest,
    pub(super) request: SignedRequest,
    pub(super) terms: Terms,
    /// When this voter joined, in seconds since 1970.
    pub(super) opened: u64,
    pub(super) withdrawal: Option<Withdrawal>,
    pub(super) closing: Option<Closing>,
    pub(super) disclosure: Option<Disclosure>,
    pub(super) me: VoterId,
    /// The election's age at one reading of the monotonic clock.
    age: (Duration, Duration),
    ballots: Vec<Sharing>,
    /// To the first set.
    shortcut: Shortcut,
    first_set: Subset,
    late_set: Subset,
    masks: Option<Masks>,
    /// By [`Stage`].
    tallies: Vec<Tally>,
    signed: Option<(Statement, Option<Roll>)>,
    signatures: Signatures,
    audit: Option<Audit>,
}

impl Election {
    pub(super) fn new(
        id: Digest,
        opened: Opened,
        terms: Terms,
        lineage: &Lineage,
        me: VoterId,
        now: Now,
    ) -> Self {
        let sizes = terms.sizes();
        let stages = if terms.emergency { 2 } else { 1 };
        let plan = Plan::new((terms.total_weight() / terms.unit()) as usize);
        let tally = |stage: usize| match terms.tally {
            charter::Tally::Open => Tally::Open(Default::default()),
            charter::Tally::Sealed => Tally::Sealed(SealedTally::new(plan, stage * plan.steps())),
        };
        let shape = Shape { secrets: 1, degree: sizes.degree() };
        Self {
            id,
            opened: opened.time,
            withdrawal: None,
            closing: None,
            disclosure: None,
            me,
            age: (Duration::from_secs(now.unix.saturating_sub(opened.time)), now.monotonic),
            ballots: sizes.voters().map(|dealer| Sharing::new(Kind::Ballot, shape, dealer, me)).collect(),
            shortcut: Shortcut::default(),
            first_set: Subset::new(SetName::Ballots, me, sizes),
            late_set: Subset::new(SetName::LateBallots, me, sizes),
            masks: (terms.tally == charter::Tally::Sealed).then(|| Masks::new(plan, stages, me, sizes)),
            tallies: (0..stages).map(tally).collect(),
            signed: None,
            signatures: Signatures::default(),
            audit: match &opened.request.request.action {
                Action::Audit(audit) => Some(Audit::new(audit, opened.audited, lineage)),
                _ => None,
            },
            request: opened.request,
            terms,
        }
    }

    /// A withdrawal is new to this voter if [`Self::withdrawal`] was `None` before; it must then be
    /// passed on.
    pub(super) fn receive(
        &mut self,
        from: VoterId,
        message: Message,
        charter: &Charter,
    ) -> Result<(), Fault> {
        if let Some(kind) = long_way_of(&message) {
            self.shortcut(kind)?.urge();
        }
        match message {
            Message::Shortcut(kind, message) => self.shortcut(kind)?.receive(from, message)?,
            Message::Sharing(kind, dealer, message) => self.sharing(kind, dealer)?.receive(from, message)?,
            Message::Agreement(message) => match message.set {
                SetName::Ballots => self.first_set.receive(from, message)?,
                SetName::Successors => return Err(Fault::Malformed),
                SetName::LateBallots => self.late_set.receive(from, message)?,
                SetName::Masks => {
                    self.masks.as_mut().ok_or(Fault::Malformed)?.subset.receive(from, message)?
                }
            },
            Message::Withdrawal(_) if self.withdrawal.is_some() => {}
            Message::Withdrawal(withdrawal) => {
                if withdrawal.id != self.id || !withdrawal.is_from(&self.request.request.asker, charter) {
                    return Err(Fault::BadSignature);
                }
                self.withdrawal = Some(withdrawal);
            }
            Message::TallyShare(stage, share) => match self.tallies.get_mut(stage as usize) {
                Some(Tally::Open(tally)) => tally.receive(from, share),
                _ => return Err(Fault::Malformed),
            },
            Message::ProductShare(stage, step, share) => match self.tallies.get_mut(stage as usize) {
                Some(Tally::Sealed(tally)) => tally.receive(from, step.into(), *share)?,
                _ => return Err(Fault::Malformed),
            },
            Message::SignedVerdict(signature) => self.signatures.receive(from, signature),
            Message::Reveal(holding) => {
                self.audit.as_mut().ok_or(Fault::Malformed)?.receive(from, *holding)?
            }
            Message::SignedDisclosure(signature) => {
                self.audit.as_mut().ok_or(Fault::Malformed)?.signatures.receive(from, signature);
            }
        }
        Ok(())
    }

    /// Takes in a note from the journal.
    pub(super) fn recall(&mut self, note: Note, charter: &Charter) -> Result<(), Fault> {
        match note {
            Note::Opened(_) => Err(Fault::Malformed),
            Note::Sharing(kind, dealer, note) => {
                self.sharing(kind, dealer).map(|sharing| sharing.recall(note))
            }
            Note::Broadcast(message) => self.receive(self.me, message, charter),
        }
    }

    /// What `note` means for each of `peers`.
    pub(super) fn messages(&self, note: &Note, peers: VoterSet) -> Vec<(VoterId, Message)> {
        match note {
            Note::Opened(_) => Vec::new(),
            Note::Broadcast(message) => peers.iter().map(|peer| (peer, message.clone())).collect(),
            Note::Sharing(kind, dealer, note) => {
                let messages = note.messages(self.shape(*kind), peers).into_iter();
                messages.map(|(peer, message)| (peer, Message::Sharing(*kind, *dealer, message))).collect()
            }
        }
    }

    pub(super) fn relink(&mut self, peer: VoterId) {
        let masks = self.masks.iter_mut().flat_map(|masks| &mut masks.sharings);
        self.ballots.iter_mut().chain(masks).for_each(|sharing| sharing.relink(peer));
    }

    pub(super) fn advance(&mut self, now: Now, cx: &mut Context) -> Step {
        let mut step = Step::default();
        if self.closing.is_none() {
            self.advance_to_verdict(self.elapsed(now), cx, &mut step);
        }
        if self.awaits_disclosure()
            && let Some(audit) = &mut self.audit
        {
            self.disclosure = audit.advance(cx, &mut step);
        }
        step
    }

    /// Takes a checked verdict, if it is on what this voter has signed: only then does it know the roll.
    pub(super) fn close_with(&mut self, verdict: &Verdict) {
        if let Some((_, roll)) = self.signed.as_ref().filter(|(statement, _)| *statement == verdict.statement)
        {
            self.closing.get_or_insert_with(|| Closing { verdict: verdict.clone(), roll: roll.clone() });
        }
    }

    /// Whether nobody can need anything more from this voter than its [`Self::closing`], or it has
    /// given up.
    pub(super) fn is_finished(&self, now: Now) -> bool {
        self.closing.is_some() && !self.awaits_disclosure() || self.elapsed(now) >= self.last_deadline()
    }

    /// The reading of the monotonic clock at which time alone next changes something.
    pub(super) fn next_timer(&self, now: Now) -> Option<Duration> {
        let patience = self.masks.iter().flat_map(Masks::deadlines);
        let ages = [self.terms.timeout, self.terms.expiry]
            .map(Duration::from_secs)
            .into_iter()
            .chain(patience)
            .chain([LINGER, self.shortcut.deadline(self.latest_rest()), self.last_deadline()]);
        let elapsed = self.elapsed(now);
        ages.filter(|&age| age > elapsed).min().map(|age| now.monotonic + (age - elapsed))
    }

    /// Whether this voter has yet to say that it takes part, unless it has more to say.
    pub(super) fn lingers(&self, now: Now) -> bool {
        self.lingers_at(self.elapsed(now))
    }

    /// Whether it is too early for news of the ballots to be worth a packet.
    pub(super) fn is_young(&self, now: Now) -> bool {
        self.elapsed(now) < LINGER && self.is_plain()
    }

    /// The voter that gathers the signatures for all. The host can tell which it is, so that must not
    /// depend on who voted.
    pub(super) fn collector(&self) -> Option<VoterId> {
        self.is_plain().then(|| VoterId::new(usize::from(self.id.0[0]) % self.terms.sizes().n))
    }

    pub(super) fn shape(&self, kind: Kind) -> Shape {
        match (kind, &self.masks) {
            (Kind::Masks, Some(masks)) => masks.shape,
            _ => self.ballot_shape(),
        }
    }

    fn advance_to_verdict(&mut self, elapsed: Duration, cx: &mut Context, step: &mut Step) {
        let (eligible, is_wanted) = (self.terms.eligible, self.withdrawal.is_none());
        let short =
            self.shortcut.advance((eligible, &mut self.ballots, &self.first_set), is_wanted, elapsed, cx);
        step.cut_short(Kind::Ballot, short);
        if !self.rests(elapsed) {
            step.advance_sharings(Kind::Ballot, &mut self.ballots, cx);
        }
        let lingers = self.lingers_at(elapsed);
        if let Some(masks) = &mut self.masks {
            if !lingers {
                masks.deal(cx, step);
            }
            masks.advance(self.first_set.has_spoken_on_all(eligible), elapsed, cx, step);
        }
        // This goes on after the signature, since slower voters may need this one's part.
        if let Some(conclusion) = self.conclude(elapsed, cx, step)
            && self.signed.is_none()
        {
            step.holding =
                conclusion.tallied.and_then(|(counted, stage)| self.holding(counted, stage == Stage::Early));
            let roll = step.holding.as_ref().map(|holding| holding.roll.clone());
            let statement = Statement {
                request: self.id,
                outcome: conclusion.outcome,
                count: conclusion.count,
                roll: roll.as_ref().map(Roll::digest),
            };
            let signature = cx.key.sign(&statement.digest());
            step.broadcast(Message::SignedVerdict(signature));
            self.signatures.add_own(self.me, signature);
            step.signed = Some((statement.clone(), signature));
            self.signed = Some((statement, roll));
        }
        let Some((statement, roll)) = &self.signed else { return };
        let certificate =
            self.signatures.certificate(&statement.digest(), cx.sizes().all_correct(), cx.charter, cx.faults);
        self.closing = certificate.map(|certificate| Closing {
            verdict: Verdict { statement: statement.clone(), certificate },
            roll: roll.clone(),
        });
    }

    /// Words wait in no other election.
    fn is_plain(&self) -> bool {
        !self.terms.emergency && !self.request.request.action.is_governance()
    }

    /// Only while this voter would not close the election without its own ballot.
    fn lingers_at(&self, elapsed: Duration) -> bool {
        elapsed < LINGER.min(self.latest_rest())
            && self.is_plain()
            && self.terms.eligible.contains(self.me)
            && !self.ballots[self.me.index()].is_dealt()
    }

    /// Whether the long way to the first set is put off.
    fn rests(&self, elapsed: Duration) -> bool {
        self.shortcut.puts_off(elapsed, self.latest_rest(), self.terms.sizes())
    }

    /// Zero if the election can end without a ballot that is yet to come.
    fn latest_rest(&self) -> Duration {
        let terms = &self.terms;
        if terms.emergency || self.withdrawal.is_some() || self.first_set.has_spoken_on_all(terms.eligible) {
            return Duration::ZERO;
        }
        Duration::from_secs(terms.timeout.min(terms.expiry)).saturating_sub(MARGIN)
    }

    pub(super) fn has_signed(&self) -> bool {
        self.signed.is_some()
    }

    pub(super) fn awaits_disclosure(&self) -> bool {
        let approved = |closing: &Closing| closing.verdict.statement.outcome == Outcome::Approved;
        self.audit.is_some() && self.disclosure.is_none() && self.closing.as_ref().is_some_and(approved)
    }

    /// If too few voters still hold shares, an audit that passed opens nothing. And if more than f
    /// voters are gone or were restored, no verdict ever comes. This ends both waits.
    fn last_deadline(&self) -> Duration {
        let expiry = Duration::from_secs(self.terms.expiry);
        expiry + if self.closing.is_some() { expiry } else { ABANDON_AFTER }
    }

    fn elapsed(&self, now: Now) -> Duration {
        let (age, at) = self.age;
        age + now.monotonic.saturating_sub(at)
    }

    fn ballot_shape(&self) -> Shape {
        Shape { secrets: 1, degree: self.terms.sizes().degree() }
    }

    fn shortcut(&mut self, kind: Kind) -> Result<&mut Shortcut, Fault> {
        match kind {
            Kind::Ballot => Ok(&mut self.shortcut),
            Kind::Masks => Ok(&mut self.masks.as_mut().ok_or(Fault::Malformed)?.shortcut),
        }
    }

    fn sharing(&mut self, kind: Kind, dealer: VoterId) -> Result<&mut Sharing, Fault> {
        let sharings = match (kind, &mut self.masks) {
            (Kind::Ballot, _) if self.terms.eligible.contains(dealer) => &mut self.ballots,
            (Kind::Masks, Some(masks)) => &mut masks.sharings,
            _ => return Err(Fault::Malformed),
        };
        sharings.get_mut(dealer.index()).ok_or(Fault::Malformed)
    }
}

/// The dealers whose sharings are so.
fn dealers(sharings: &[Sharing], are: fn(&Sharing) -> bool) -> VoterSet {
    let picked = sharings.iter().enumerate().filter(|(_, sharing)| are(sharing));
    picked.map(|(dealer, _)| VoterId::new(dealer)).collect()
}

/// On whose long way a message is, if on any.
fn long_way_of(message: &Message) -> Option<Kind> {
    match message {
        Message::Sharing(_, _, sharing::Message::Deal(..)) => None,
        Message::Sharing(kind, ..) => Some(*kind),
        Message::Agreement(said) => Some(if said.set == SetName::Masks { Kind::Masks } else { Kind::Ballot }),
        _ => None,
    }
}
