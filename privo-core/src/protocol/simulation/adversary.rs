//! One adversary for a whole run: it speaks for the faulty voters and schedules every message.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::world::World;
use crate::codec::{Format, canonical};
use crate::crypto::coin::{Coin, CoinKey};
use crate::crypto::group::{Point, Scalar};
use crate::protocol::agreement::Message::{Confirm, Decided, Echo, Support};
use crate::protocol::keygen::Keygen;
use crate::protocol::message::{Frame, Message};
use crate::protocol::{Shelf, Store, agreement, election, keygen, sharing, shortcut, subset, succession};
use crate::{Digest, Sizes, VoterId, VoterSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Conduct {
    Silent,
    /// Stops for good at some moment, or comes back.
    Crashing,
    /// Says each thing to some voters only.
    Selective,
    /// Changes one bit in some messages, of any kind, differently for each recipient. That makes
    /// bad rows, proofs, masks and shares as well as contradictions.
    Equivocating,
    /// Tells half of the voters 0 and half 1 in every agreement.
    Splitting,
    /// Passes off what it has seen, in this or another election, as its own.
    Replaying,
    /// Deals good shares in bad rows, leads some voters along the short way, and helps little on the
    /// long one.
    Luring,
    /// Is correct until it holds signatures or a verdict, and then passes them to few or none.
    Hoarding,
    /// Runs as two correct daemons under one key, each linked to some of the voters.
    Twins,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Schedule {
    Timely,
    /// Some messages take seconds, and a few outlast the timeout.
    Erratic,
    /// One correct voter hears and is heard late.
    Starving,
    /// Links are cut and mended, and correct voters restart.
    Partitions,
    /// Works each coin out as early as it can, and holds back the votes that agree with it.
    CoinReading,
}

pub(super) struct Adversary {
    rng: ChaCha8Rng,
    conduct: BTreeMap<usize, Conduct>,
    schedule: Schedule,
    victim: usize,
    sizes: Sizes,
    /// The faulty voters' coin keys.
    keys: Vec<(VoterId, CoinKey)>,
    /// By agreement and round.
    rounds: BTreeMap<(Vec<u8>, u8), Round>,
    seen: Vec<election::Message>,
    /// What came about, to show that the runs are not idle.
    pub(super) tally: Rc<RefCell<BTreeSet<String>>>,
}

#[derive(Default)]
struct Round {
    confirmed: VoterSet,
    shares: BTreeMap<VoterId, Point>,
    face: Option<bool>,
}

impl Adversary {
    pub(super) fn new(
        world: &mut World,
        conduct: BTreeMap<usize, Conduct>,
        schedule: Schedule,
        victim: usize,
    ) -> Self {
        let key_of = |node: usize| {
            let store: &dyn Store = &world.nodes[node].store;
            let saved = store.load(Shelf::CoinKeys, &world.charter.fingerprint()).unwrap()?;
            let key = super::setup::key(&super::setup::name(node));
            Some((VoterId::new(node), Keygen::resume(saved, world.charter.clone(), &key).coin()?.clone()))
        };
        Self {
            keys: conduct.keys().filter_map(|&node| key_of(node)).collect(),
            rng: ChaCha8Rng::seed_from_u64(world.rng.random()),
            sizes: world.charter.sizes(),
            conduct,
            schedule,
            victim,
            rounds: BTreeMap::new(),
            seen: Vec::new(),
            tally: Rc::default(),
        }
    }

    pub(super) fn handle(&mut self, from: usize, to: usize, message: &mut Message) -> Option<Duration> {
        if let (Some(Conduct::Replaying), Message::Election(_, heard)) =
            (self.conduct.get(&to).or(self.conduct.get(&from)), &*message)
        {
            self.seen.push(heard.clone());
        }
        let face = self.watch(from, message);
        if matches!(message, Message::Election(_, election::Message::Shortcut(_, shortcut::Message::Sure))) {
            self.tally.borrow_mut().insert("a voter sure of every deal".into());
        }
        match self.conduct.get(&from) {
            Some(Conduct::Silent) => return None,
            Some(Conduct::Selective)
                if self.rng.random_bool(if to.is_multiple_of(2) { 0.7 } else { 0.05 }) =>
            {
                return None;
            }
            Some(Conduct::Equivocating) if self.rng.random_bool(0.3) => self.garble(message),
            Some(Conduct::Hoarding)
                if matches!(kind(message), "signature" | "verdict") && self.rng.random_bool(0.8) =>
            {
                return None;
            }
            Some(Conduct::Luring) => self.lure(message)?,
            Some(Conduct::Splitting) => {
                if let Some(value) = vote_in(message) {
                    *value = to.is_multiple_of(2);
                }
            }
            Some(Conduct::Replaying) if self.rng.random_bool(0.3) => {
                if let Message::Election(_, own) = message {
                    *own = self.seen.choose(&mut self.rng)?.clone();
                }
            }
            _ => {}
        }
        let longest = match self.schedule {
            Schedule::Erratic if self.rng.random_bool(0.002) => 600_000,
            Schedule::Erratic if self.rng.random_bool(0.2) => 3000,
            Schedule::Starving if from == self.victim || to == self.victim => 200_000,
            Schedule::CoinReading if face.is_some() && vote_in(message).copied() == face => 5000,
            _ => 0,
        };
        Some(Duration::from_millis(self.rng.random_range(0..=longest)))
    }

    fn lure(&mut self, message: &mut Message) -> Option<()> {
        let chance = match message {
            Message::Election(_, election::Message::Sharing(_, _, sharing::Message::Deal(_, row))) => {
                row.0.0[1].value += Scalar::from(u8::from(self.rng.random_bool(0.8)));
                1.0
            }
            Message::Election(_, election::Message::Shortcut(..)) => 0.7,
            Message::Election(_, election::Message::Agreement(_)) => 0.5,
            _ => 0.1,
        };
        self.rng.random_bool(chance).then_some(())
    }

    fn garble(&mut self, message: &mut Message) {
        let mut bytes = Frame(vec![message.clone()]).encode();
        // Mostly leave alone the id in front, without which a message is only ignored.
        let first = if bytes.len() > 35 && self.rng.random_bool(0.9) { 35 } else { 2 };
        let at = self.rng.random_range(first..bytes.len());
        bytes[at] ^= 1 << self.rng.random_range(0..2);
        if let Some(garbled) = Frame::decode(&bytes).ok().and_then(|mut frame| frame.0.pop()) {
            self.tally.borrow_mut().insert(format!("false {}", kind(message)));
            *message = garbled;
        }
    }

    /// Follows the agreements, and returns the coin of this message's round if it can be known.
    fn watch(&mut self, from: usize, message: &mut Message) -> Option<bool> {
        let (id, said) = agreement_in(message)?;
        let (Echo(number, _) | Support(number, _) | Confirm(number, _) | agreement::Message::Coin(number, _)) =
            said.message
        else {
            return None;
        };
        let name = (id, (said.set, said.question), number);
        let round = self.rounds.entry((canonical(&(id, said.set, said.question)), number)).or_default();
        let is_correct = !self.conduct.contains_key(&from) && from < self.sizes.n;
        match &said.message {
            Confirm(..) if is_correct => _ = round.confirmed.insert(VoterId::new(from)),
            agreement::Message::Coin(_, share) if is_correct && round.face.is_none() => {
                // The faulty voters may have confirmed anything, so only the correct are counted.
                assert!(
                    round.confirmed.len() + self.conduct.len() >= self.sizes.all_correct(),
                    "a coin share came before the output was bound"
                );
                let coin = Coin::named(&name);
                let sender = VoterId::new(from);
                for (faulty, key) in &self.keys {
                    round.shares.extend(coin.verify(key, sender, share).map(|point| (sender, point)));
                    let own = coin.share(&key.share?, &mut self.rng);
                    round.shares.insert(*faulty, own.point.decompress()?);
                }
                if round.shares.len() > self.sizes.degree() {
                    round.face = Some(Coin::toss(&round.shares.clone().into_iter().collect::<Vec<_>>()));
                    self.tally.borrow_mut().insert("a coin read early".into());
                }
            }
            _ => {}
        }
        if number < 2 { Some(number == 0) } else { round.face }
    }
}

fn agreement_in(message: &mut Message) -> Option<(Digest, &mut subset::Message)> {
    match message {
        Message::Election(id, election::Message::Agreement(said))
        | Message::Succession { charter: id, message: succession::Message::Agreement(said) } => {
            Some((*id, said))
        }
        _ => None,
    }
}

fn vote_in(message: &mut Message) -> Option<&mut bool> {
    match &mut agreement_in(message)?.1.message {
        Echo(_, value) | Support(_, value) | Confirm(_, Some(value)) | Decided(value) => Some(value),
        _ => None,
    }
}

/// The kinds that the runs must have falsified at least once.
pub(super) const KINDS: [&str; 22] = [
    "ballot",
    "masks",
    "echo",
    "ready",
    "fetch",
    "word of the short way",
    "vote",
    "coin share",
    "tally share",
    "product share",
    "signature",
    "audit share",
    "withdrawal",
    "key share",
    "key certificate",
    "choice",
    "proposal",
    "amendment",
    "request",
    "verdict",
    "greeting",
    "notice",
];

fn kind(message: &Message) -> &'static str {
    use election::Message as E;
    use sharing::Message as S;
    match message {
        Message::Election(_, E::Sharing(sharing::Kind::Ballot, _, S::Deal(..))) => "ballot",
        Message::Election(_, E::Sharing(sharing::Kind::Masks, _, S::Deal(..))) => "masks",
        Message::Election(_, E::Sharing(_, _, S::Echo(..))) => "echo",
        Message::Election(_, E::Sharing(_, _, S::Ready(_))) => "ready",
        Message::Election(_, E::Sharing(_, _, S::Fetch | S::Fetched(_))) => "fetch",
        Message::Election(_, E::Agreement(subset::Message { message: agreement::Message::Coin(..), .. })) => {
            "coin share"
        }
        Message::Election(_, E::Agreement(_)) => "vote",
        Message::Election(_, E::Shortcut(..)) => "word of the short way",
        Message::Election(_, E::TallyShare(..)) => "tally share",
        Message::Election(_, E::ProductShare(..)) => "product share",
        Message::Election(_, E::SignedVerdict(_) | E::SignedDisclosure(_)) => "signature",
        Message::Election(_, E::Reveal(_)) => "audit share",
        Message::Election(_, E::Withdrawal(_)) => "withdrawal",
        Message::Keygen { message: keygen::Message::Deal(_), .. } => "key share",
        Message::Keygen { .. } => "key certificate",
        Message::Succession { .. } => "choice",
        Message::Proposal(_) => "proposal",
        Message::Amendment(_) => "amendment",
        Message::Request(..) => "request",
        Message::Closed(..) | Message::Record(..) => "verdict",
        Message::Hello(_) | Message::Report(_) => "greeting",
        Message::Running(_)
        | Message::Want(_)
        | Message::Resend(_)
        | Message::Offer(_)
        | Message::Recorded(_) => "notice",
    }
}
