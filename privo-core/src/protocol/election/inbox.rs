//! An election as the daemon's owner meets it: whether it takes their ballot, and casting it.

use rand::CryptoRng;

use super::{Election, Step, dealers};
use crate::crypto::bit_proof::BitProof;
use crate::crypto::dealing::Dealing;
use crate::local::voter::{Closed, Exposure, NotCast, Pending, Vote};
use crate::protocol::Now;
use crate::protocol::sharing::{Kind, Note, Public, Sharing};

impl Election {
    pub(in crate::protocol) fn takes_ballot(&self, now: Now) -> Result<(), Closed> {
        let last_set = if self.terms.emergency { &self.late_set } else { &self.first_set };
        if !self.terms.eligible.contains(self.me) {
            Err(Closed::Own)
        } else if self.ballots[self.me.index()].is_dealt() {
            Err(Closed::Voted)
        } else if self.withdrawal.is_some() {
            Err(Closed::Withdrawn)
        } else if self.signed.is_some()
            || self.closing.is_some()
            || last_set.has_spoken_on(self.me)
            || self.elapsed(now).as_secs() >= self.terms.expiry
        {
            Err(Closed::Over)
        } else {
            Ok(())
        }
    }

    pub(in crate::protocol) fn pending(&self, now: Now) -> Pending {
        let elapsed = self.elapsed(now).as_secs();
        Pending {
            request: self.request.request.clone(),
            rule: self.terms.rule.clone(),
            timeout_in: self.terms.timeout.saturating_sub(elapsed),
            expiry_in: self.terms.expiry.saturating_sub(elapsed),
            exposure: self.exposure(),
        }
    }

    /// How many ballots have reached enough voters to count.
    pub(in crate::protocol) fn voted(&self) -> u8 {
        dealers(&self.ballots, Sharing::is_usable).len() as u8
    }

    pub(in crate::protocol) fn cast(
        &mut self,
        vote: Vote,
        warned: bool,
        now: Now,
        rng: &mut dyn CryptoRng,
    ) -> Result<Step, NotCast> {
        self.takes_ballot(now).map_err(NotCast::Closed)?;
        if let Some(exposure) = self.exposure().filter(|_| !warned) {
            return Err(NotCast::Exposed(exposure));
        }
        let dealing = Dealing::of((vote as u8).into(), self.ballot_shape().degree, rng);
        let proof = BitProof::new(&self.id, self.me, dealing.first_secret(), rng);
        let public = Public { matrix: dealing.matrix(), proof: Some(Box::new(proof)) };
        let mut step = Step::default();
        step.deal(Kind::Ballot, self.me, &mut self.ballots[self.me.index()], Note::Dealt(public, dealing));
        Ok(step)
    }

    fn exposure(&self) -> Option<Exposure> {
        let cast = dealers(&self.ballots, Sharing::is_usable);
        let left_behind =
            self.terms.reaches_frontier(self.terms.weight_of(cast)) || self.first_set.has_spoken_on(self.me);
        (self.terms.emergency && left_behind)
            .then(|| Exposure { late: self.terms.eligible.without(cast).len() })
    }
}
