//! What must hold of every election, and of everything that a correct voter says.

use std::time::Duration;

use super::setup::EXPIRY;
use super::world::World;
use crate::charter::{Tally, Threshold};
use crate::codec::canonical;
use crate::decision::Terms;
use crate::local::voter::Past;
use crate::protocol::message::Message;
use crate::protocol::{Shelf, Store, election};
use crate::relay::ToHost;
use crate::request::Action;
use crate::verdict::{Outcome, Verdict};
use crate::{Digest, VoterId, VoterSet};

impl World {
    /// Runs until the election is over, and checks what must hold after every election.
    /// `yes` is who voted so, among those that voted at all.
    pub(super) fn finish(&mut self, id: Digest, yes: VoterSet) -> Past {
        self.settle(id);
        let correct: Vec<_> =
            self.running().into_iter().filter(|&voter| self.takes_part(voter, id)).collect();
        let past = self.voter(correct[0]).past(&id).unwrap().expect("the election ended");
        let statement = &past.verdict.statement;
        for voter in correct {
            let own = self.voter(voter).past(&id).unwrap().expect("every correct voter learns the verdict");
            assert_eq!((&own.verdict.statement, own.counted), (statement, past.counted));
            assert!(self.nodes[voter].store.journal(&id).unwrap().is_empty(), "the journal is erased");
            assert_eq!(
                self.blamed_by(voter).iter().find(|(culprit, _)| !self.faulty.contains(*culprit)),
                None
            );
        }
        for (_, heard) in &self.host_heard {
            match heard {
                ToHost::Verdict(Verdict { statement: told, .. }) if told.request == id => {
                    assert_eq!(told, statement)
                }
                _ => {}
            }
        }
        let _ = past
            .verdict
            .verify(past.request.clone(), self.lineage.find(&past.request.charter).unwrap())
            .unwrap();
        if matches!(statement.outcome, Outcome::Approved | Outcome::Rejected) {
            self.check_against_plain_rule(&past, yes);
        }
        past
    }

    /// Holds one election in which `voters` vote at once.
    pub(super) fn elect(&mut self, voters: VoterSet, yes: VoterSet) -> Past {
        let id = self.ask_plainly(false);
        self.cast_all(id, voters, yes);
        self.finish(id, yes)
    }

    pub(super) fn settle(&mut self, id: Digest) {
        let end = self.time + 3 * EXPIRY.max(Duration::from_secs(self.charter.rules[0].expiry));
        let voters: Vec<_> = self.running().into_iter().filter(|&voter| self.takes_part(voter, id)).collect();
        let is_over = |world: &Self, voter: usize| {
            let contents = world.nodes[voter].store.0.borrow();
            contents.shelves.contains_key(&(Shelf::Verdicts, id))
                && contents.journals.iter().all(|(open, _)| *open != id)
        };
        while !voters.iter().all(|&voter| is_over(self, voter)) && self.step(end) {}
        self.run(Duration::from_millis(4 * self.jitter));
    }

    /// For a node that is about to come back. Only audits and amendments are brought to every voter.
    pub(super) fn note_missed(&mut self, node: usize) {
        let commands = self.asked.iter().filter(|(request, _)| !request.action.is_governance());
        for id in commands.map(|(request, _)| request.id()) {
            let has_joined = self.has(node, Shelf::Verdicts, id)
                || !self.nodes[node].store.journal(&id).unwrap().is_empty();
            if self.verdict(id).is_some() && !has_joined {
                self.missed.insert((node, id));
            }
        }
    }

    /// Whether a node is correct, a voter of the charter that the request was made under, and did not miss it.
    pub(super) fn takes_part(&self, node: usize, id: Digest) -> bool {
        let request = self.asked.iter().map(|(request, _)| request).find(|request| request.id() == id);
        let charter =
            request.and_then(|request| self.lineage.find(&request.charter)).unwrap_or(&self.charter);
        !self.faulty.contains(VoterId::new(node))
            && !self.missed.contains(&(node, id))
            && charter.voter_with(&self.nodes[node].key).is_some()
    }

    /// Works the outcome out again from plain ballots. Delegation is the product's own here, and
    /// `decisions` holds that against a separate model.
    fn check_against_plain_rule(&self, past: &Past, yes: VoterSet) {
        let charter = self.lineage.find(&past.request.charter).unwrap();
        let terms = match past.request.action {
            Action::Audit(_) => Terms::for_audit(charter),
            _ => charter.admit(&past.request).unwrap(),
        };
        let yes: VoterSet =
            yes.iter().filter_map(|node| charter.voter_with(&self.nodes[node.index()].key)).collect();
        let weights = if past.early { terms.weights.clone() } else { terms.delegate(past.counted).weights };
        let sum = |voters: &mut dyn Iterator<Item = VoterId>| {
            voters.map(|voter| weights[voter.index()]).sum::<u64>()
        };
        let ayes = sum(&mut past.counted.iter().filter(|&voter| yes.contains(voter)));
        let counted = sum(&mut past.counted.iter());
        let passes = |ayes: u64, whole: u64| match terms.threshold {
            Threshold::Majority => 2 * ayes > whole,
            Threshold::AtLeast(t) => ayes * u64::from(t.denominator()) >= whole * u64::from(t.numerator()),
        };
        let approved = past.verdict.statement.outcome == Outcome::Approved;
        if past.early {
            let total: u64 = weights.iter().sum();
            assert!(terms.emergency);
            assert_eq!((passes(ayes, total), passes(ayes + total - counted, total)), (approved, approved));
        } else {
            assert!(past.counted.len() >= terms.quorum);
            assert_eq!(passes(ayes, counted) && ayes >= terms.least_yes, approved);
        }
        let count = past.verdict.statement.count.map(|count| (count.yes, count.counted));
        assert_eq!(count, (terms.tally == Tally::Open).then_some((ayes, counted)));
    }
}

/// Names the place in the protocol that a message fills, if a voter may fill it only once.
pub(super) fn slot(message: &Message) -> Option<Vec<u8>> {
    use crate::protocol::agreement::Message::{Coin, Confirm, Decided, Echo, Support};
    use crate::protocol::{keygen, sharing, subset, succession};
    use election::Message as E;
    let in_agreement = |said: &subset::Message| match said.message {
        Echo(..) => None,
        Support(round, _) | Confirm(round, _) | Coin(round, _) => {
            Some(canonical(&(said.set, said.question, canonical(&said.message)[0], round)))
        }
        Decided(_) => Some(canonical(&(said.set, said.question))),
    };
    let (topic, place) = match message {
        Message::Election(id, message) => (
            id,
            (
                canonical(message)[0],
                match message {
                    E::Sharing(_, _, sharing::Message::Fetch | sharing::Message::Fetched(_))
                    | E::Withdrawal(_) => return None,
                    E::Sharing(kind, dealer, message) => canonical(&(kind, dealer, canonical(message)[0])),
                    E::Agreement(said) => in_agreement(said)?,
                    E::Shortcut(kind, said) => canonical(&(kind, canonical(said)[0])),
                    E::TallyShare(stage, _) => canonical(stage),
                    E::ProductShare(stage, step, _) => canonical(&(stage, step)),
                    E::SignedVerdict(_) | E::Reveal(_) | E::SignedDisclosure(_) => Vec::new(),
                },
            ),
        ),
        Message::Succession { charter, message } => (
            charter,
            (
                canonical(message)[0],
                match message {
                    succession::Message::Echo(chooser, _) | succession::Message::Ready(chooser, _) => {
                        canonical(chooser)
                    }
                    succession::Message::Agreement(said) => in_agreement(said)?,
                    succession::Message::Choose(_) | succession::Message::Signed(_) => Vec::new(),
                },
            ),
        ),
        Message::Keygen { charter, message: keygen::Message::Deal(_) } => (charter, (u8::MAX, Vec::new())),
        _ => return None,
    };
    Some(canonical(&(topic, place)))
}
