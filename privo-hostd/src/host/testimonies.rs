//! Carrying the voters' signed answers to `privo log verify`, which checks them itself.

use std::collections::{BTreeMap, VecDeque};

use privo_core::codec::Format;
use privo_core::local::host::Reply;
use privo_core::log::{Challenge, Memory, Testimony};
use privo_core::relay::ToVoter;
use privo_core::{PublicKey, VoterId};

use super::Host;
use super::relay::Lie;

/// Verifications at once. The oldest makes room, and begins again with its next call.
const MAX_CHALLENGES: usize = 16;

/// The latest challenges, each with the answers so far.
pub(super) type Testimonies = VecDeque<(Challenge, BTreeMap<PublicKey, Testimony>)>;

impl Host {
    /// Replies with the answers so far, and asks the other voters again.
    pub(super) fn gather(&mut self, challenge: Challenge) -> Reply {
        let known = self.testimonies.iter().find(|(known, _)| *known == challenge);
        let answers = known.map(|(_, answers)| answers.clone()).unwrap_or_default();
        if known.is_none() {
            self.testimonies.truncate(MAX_CHALLENGES - 1);
            self.testimonies.push_front((challenge.clone(), BTreeMap::new()));
        }
        let is_silent =
            |voter: &VoterId| !answers.contains_key(&self.identity.charter.voters[voter.index()].key);
        self.voters.send(self.voters.all().iter().filter(is_silent).collect(), &ToVoter::Testify(challenge));
        Reply::Heads(answers.into_iter().collect())
    }

    pub(super) fn on_testimony(&mut self, voter: VoterId, testimony: Testimony) -> Result<(), Lie> {
        // Those of all voters together fit in one reply.
        if testimony.memory.as_ref().is_some_and(|memory| memory.encode().len() > Memory::LIMIT / 2) {
            return Err("a memory of the log that no voter can have".into());
        }
        if let Some((_, answers)) = self.testimonies.iter_mut().find(|(it, _)| *it == testimony.challenge) {
            answers.insert(self.identity.charter.voters[voter.index()].key, testimony);
        }
        Ok(())
    }
}
