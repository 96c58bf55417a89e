//! The open tally: voters exchange their shares of the weighted sum, check each against the summed
//! commitments, and interpolate.

use crate::crypto::group::{Opening, Scalar, place};
use crate::crypto::polynomial::interpolate;
use crate::crypto::shared::Shared;
use crate::protocol::{Context, Fault};
use crate::{VoterId, VoterSet};

#[derive(Default)]
pub(super) struct OpenTally {
    count: Option<Shared>,
    senders: VoterSet,
    unchecked: Vec<(VoterId, Opening)>,
    good: Vec<(u64, Scalar)>,
    opened: Option<Scalar>,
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
            if share.commit() == count.commitment_of(sender) {
                self.good.push((place(sender), share.value));
            } else {
                cx.blame(sender, Fault::BadTallyShare);
            }
        }
        if self.opened.is_none() {
            self.opened = Some(interpolate(self.good.get(..=cx.sizes().degree())?)[0]);
        }
        self.opened
    }
}
