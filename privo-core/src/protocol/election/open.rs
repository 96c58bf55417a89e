//! The open tally: voters exchange their shares of the weighted sum, check each against the summed
//! commitments, and interpolate.

use crate::crypto::group::{Opening, Scalar, place};
use crate::crypto::polynomial::{interpolate, value_at};
use crate::crypto::shared::Shared;
use crate::protocol::{Context, Fault};
use crate::{VoterId, VoterSet};

#[derive(Default)]
pub(super) struct OpenTally {
    count: Option<Shared>,
    senders: VoterSet,
    unchecked: Vec<(VoterId, Opening)>,
    good: Vec<(u64, Scalar)>,
    /// The polynomial that the shares lie on.
    opened: Option<Vec<Scalar>>,
}

impl OpenTally {
    pub(super) fn is_started(&self) -> bool {
        self.count.is_some()
    }

    /// Returns this voter's share, unless it was sent before a restart.
    pub(super) fn start(&mut self, count: Shared, me: VoterId) -> Option<Opening> {
        let share = (!self.senders.contains(me)).then_some(count.share);
        self.receive(me, count.share);
        self.count = Some(count);
        share
    }

    pub(super) fn receive(&mut self, from: VoterId, share: Opening) {
        if self.senders.insert(from) {
            self.unchecked.push((from, share));
        }
    }

    /// Returns the count once it is open.
    pub(super) fn advance(&mut self, cx: &mut Context) -> Option<Scalar> {
        let count = self.count.as_ref()?;
        for (sender, share) in self.unchecked.drain(..) {
            // Once the polynomial is known, it checks a share for less than the commitments would.
            let is_good = match &self.opened {
                Some(polynomial) => value_at(polynomial.iter(), sender) == share.value,
                None => share.commit() == count.commitment_of(sender),
            };
            if !is_good {
                cx.blame(sender, Fault::BadTallyShare);
            } else if self.opened.is_none() {
                self.good.push((place(sender), share.value));
                self.opened = (self.good.len() > cx.sizes().degree()).then(|| interpolate(&self.good));
            }
        }
        Some(self.opened.as_ref()?[0])
    }
}
