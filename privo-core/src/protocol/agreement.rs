//! Binary agreement, from the Binding Crusader Agreement of Abraham, Ben-David and Yandamuri.
//!
//! In each round a voter
//!
//! 1. echoes its estimate, and any value that f+1 have echoed. A value that n−f have echoed is
//!    *approved*;
//! 2. *supports* the first value that it approves;
//! 3. *confirms* a value that n−f support, or nothing if it has approved both;
//! 4. outputs a value that n−f confirm, or nothing if it has approved both and n−f have confirmed.
//!
//! Once one correct voter has an output, at most one value can still be output by any. Only then
//! does it give its share of the round's coin. An output equal to the coin is decided. The next
//! estimate is the output, or the coin if there is none.
//!
//! The first two coins are fixed at 1 and 0, so voters who all propose alike toss no real one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Context, Fault};
use crate::crypto::coin::{Coin, CoinShare};
use crate::crypto::group::Point;
use crate::{Sizes, VoterId, VoterSet};

/// Bounds what a liar can make a voter hold. Each real coin settles the estimates with probability
/// ½, so an agreement runs out of rounds with probability below 2⁻¹⁰⁰.
const ROUNDS: u8 = 128;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    Echo(u8, bool),
    Support(u8, bool),
    Confirm(u8, Option<bool>),
    Coin(u8, Box<CoinShare>),
    Decided(bool),
}

pub(super) struct Agreement {
    me: VoterId,
    /// The last round that this voter has spoken in.
    round: u8,
    rounds: BTreeMap<u8, Round>,
    decided: Choice<2>,
    /// Whether anything has arrived since the last advance.
    stirred: bool,
}

#[derive(Default)]
struct Round {
    echoes: [VoterSet; 2],
    support: Choice<2>,
    /// For 0, for 1, and for nothing.
    confirmations: Choice<3>,
    coin_senders: VoterSet,
    unchecked_shares: Vec<(VoterId, CoinShare)>,
    shares: Vec<(VoterId, Point)>,
}

/// Who chose which of `N` answers, where each voter has one choice.
struct Choice<const N: usize>([VoterSet; N]);

impl Agreement {
    pub(super) fn new(me: VoterId) -> Self {
        Self { me, round: 0, rounds: BTreeMap::new(), decided: Choice::default(), stirred: false }
    }

    pub(super) fn decision(&self) -> Option<bool> {
        self.decided.of(self.me).map(|choice| choice == 1)
    }

    /// Whether it is too late to propose. Echoing a value that f+1 others proposed counts as
    /// proposing it, since a correct voter did.
    pub(super) fn has_spoken(&self) -> bool {
        let echoed = |round: &Round| round.echoes.iter().any(|senders| senders.contains(self.me));
        self.decision().is_some() || self.rounds.get(&0).is_some_and(echoed)
    }

    /// Whether this voter has proposed 0, or has seen that a correct one did.
    pub(super) fn has_said_no(&self) -> bool {
        self.decision() == Some(false)
            || self.rounds.get(&0).is_some_and(|round| round.echoes[0].contains(self.me))
    }

    pub(super) fn propose(&mut self, value: bool, said: &mut Vec<Message>) {
        if !self.has_spoken() {
            self.say(Message::Echo(0, value), said);
        }
    }

    pub(super) fn receive(&mut self, from: VoterId, message: Message) -> Result<(), Fault> {
        self.stirred = true;
        match message {
            Message::Echo(round, value) => {
                self.round_of(from, round)?.echoes[usize::from(value)].insert(from);
                Ok(())
            }
            Message::Support(round, value) => self.round_of(from, round)?.support.record(from, value.into()),
            Message::Confirm(round, value) => {
                self.round_of(from, round)?.confirmations.record(from, value.map_or(2, usize::from))
            }
            Message::Coin(round, share) => {
                let round = self.round_of(from, round)?;
                if round.coin_senders.insert(from) {
                    round.unchecked_shares.push((from, *share));
                }
                Ok(())
            }
            Message::Decided(value) => self.decided.record(from, value.into()),
        }
    }

    /// `name` sets this agreement's coins apart from all others of the same request.
    pub(super) fn advance(&mut self, name: &impl Serialize, cx: &mut Context, said: &mut Vec<Message>) {
        if self.stirred {
            while let Some(message) = self.next(name, cx) {
                self.say(message, said);
            }
            self.stirred = false;
        }
    }

    fn next(&mut self, name: &impl Serialize, cx: &mut Context) -> Option<Message> {
        let sizes = cx.sizes();
        match self.decision() {
            None => {
                if let Some(choice) = self.decided.chosen_by(sizes.one_correct()) {
                    return Some(Message::Decided(choice == 1));
                }
            }
            // f+1 correct voters have said so, and that alone brings in all the others.
            Some(_) if self.decided.chosen_by(sizes.correct_majority()).is_some() => return None,
            Some(value) => {
                let first = self.rounds.entry(0).or_default();
                if !first.echoes.iter().any(|senders| senders.contains(self.me)) {
                    return Some(Message::Echo(0, value));
                }
            }
        }
        // Slower voters may still need echoes in earlier rounds.
        let owed =
            self.rounds.range(..=self.round).find_map(|(&number, round)| round.next(number, self.me, sizes));
        if owed.is_some() {
            return owed;
        }

        let number = self.round;
        let round = self.rounds.get_mut(&number)?;
        let output = round.output(self.me, sizes)?;
        let face = if number < 2 {
            number == 0
        } else {
            let coin = Coin::named(&(cx.request, name, number));
            if let Some(secret) = cx.coin.share.as_ref().filter(|_| !round.coin_senders.contains(self.me)) {
                return Some(Message::Coin(number, Box::new(coin.share(secret, cx.rng))));
            }
            round.toss(&coin, cx)?
        };
        if self.decision().is_none() && output == Some(face) {
            return Some(Message::Decided(face));
        }
        // A voter that has decided goes on only for the sake of one that has not.
        let needed = self.decision().is_none() || self.rounds.range(number + 1..).next().is_some();
        (needed && number + 1 < ROUNDS).then(|| Message::Echo(number + 1, output.unwrap_or(face)))
    }

    fn say(&mut self, message: Message, said: &mut Vec<Message>) {
        said.push(message.clone());
        self.receive(self.me, message).expect("a voter says each thing once");
    }

    fn round_of(&mut self, from: VoterId, number: u8) -> Result<&mut Round, Fault> {
        if number >= ROUNDS {
            return Err(Fault::Malformed);
        }
        if from == self.me {
            self.round = self.round.max(number);
        }
        Ok(self.rounds.entry(number).or_default())
    }
}

impl Round {
    fn next(&self, number: u8, me: VoterId, sizes: Sizes) -> Option<Message> {
        let echoes = |value: bool| self.echoes[usize::from(value)];
        let find = |wanted: &dyn Fn(VoterSet) -> bool| {
            [true, false].into_iter().find(|&value| wanted(echoes(value)))
        };
        if let Some(value) = find(&|senders| senders.len() >= sizes.one_correct() && !senders.contains(me)) {
            return Some(Message::Echo(number, value));
        }
        if self.support.of(me).is_none() {
            return find(&|senders| senders.len() >= sizes.all_correct())
                .map(|value| Message::Support(number, value));
        }
        if self.confirmations.of(me).is_some() {
            return None;
        }
        match self.support.chosen_by(sizes.all_correct()) {
            Some(choice) => Some(Message::Confirm(number, Some(choice == 1))),
            None => self.approves_both(sizes).then_some(Message::Confirm(number, None)),
        }
    }

    /// `Some(None)` is the output "nothing".
    fn output(&self, me: VoterId, sizes: Sizes) -> Option<Option<bool>> {
        self.confirmations.of(me)?;
        match self.confirmations.chosen_by(sizes.all_correct()) {
            Some(choice @ (0 | 1)) => Some(Some(choice == 1)),
            _ => (self.approves_both(sizes) && self.confirmations.choosers() >= sizes.all_correct())
                .then_some(None),
        }
    }

    fn approves_both(&self, sizes: Sizes) -> bool {
        self.echoes.iter().all(|senders| senders.len() >= sizes.all_correct())
    }

    fn toss(&mut self, coin: &Coin, cx: &mut Context) -> Option<bool> {
        while self.shares.len() <= cx.sizes().degree() {
            let (sender, share) = self.unchecked_shares.pop()?;
            match coin.verify(cx.coin, sender, &share) {
                Some(point) => self.shares.push((sender, point)),
                None => cx.blame(sender, Fault::BadCoinShare),
            }
        }
        Some(Coin::toss(&self.shares))
    }
}

impl<const N: usize> Choice<N> {
    fn record(&mut self, voter: VoterId, choice: usize) -> Result<(), Fault> {
        if self.of(voter).is_some_and(|earlier| earlier != choice) {
            return Err(Fault::Equivocation);
        }
        self.0[choice].insert(voter);
        Ok(())
    }

    fn of(&self, voter: VoterId) -> Option<usize> {
        self.0.iter().position(|voters| voters.contains(voter))
    }

    fn chosen_by(&self, count: usize) -> Option<usize> {
        self.0.iter().position(|voters| voters.len() >= count)
    }

    fn choosers(&self) -> usize {
        self.0.iter().map(|voters| voters.len()).sum()
    }
}

impl<const N: usize> Default for Choice<N> {
    fn default() -> Self {
        Self([VoterSet::default(); N])
    }
}
