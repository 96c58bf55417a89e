//! What a voter reports of itself and of the mesh.

use super::{Proposal, Voter};
use crate::local::{Passed, Reach, Status, VoterStatus};
use crate::protocol::Now;
use crate::{Digest, PublicKey, VoterId, VoterSet};

impl Voter {
    /// `why_down` gives the cause for a voter that there is no link to. The name is empty if no
    /// charter that this voter works under names it.
    pub fn status(&self, now: Now, why_down: impl Fn(&PublicKey) -> String) -> Status {
        let charter = &self.reign.charter;
        let name = |voter: VoterId| charter.voters[voter.index()].name.clone();
        let describe = |voter: VoterId| {
            let key = self.key_of(voter);
            let hello = self.links.get(&key).map(|link| link.hello);
            let faults = self.faults.iter().filter(|(culprit, _)| *culprit == key);
            VoterStatus {
                name: name(voter),
                reach: match hello {
                    _ if Some(voter) == self.reign.me || self.shares_charter(&key) => Reach::Direct,
                    None => Reach::Unreachable(why_down(&key)),
                    Some(None) => Reach::Unreachable("has not said which charter it runs".into()),
                    Some(Some(_)) => Reach::Unreachable("runs another charter".into()),
                },
                faults: faults.map(|(_, fault)| fault.to_string()).chain(self.own_troubles(voter)).collect(),
                clock_ahead: hello.flatten().map(|hello| hello.clock_ahead),
            }
        };
        Status {
            name: self.peers.get(&self.key.public()).map(|me| me.name.clone()).unwrap_or_default(),
            charter: self.reign.fingerprint,
            voters: charter.sizes().voters().map(describe).collect(),
            needed: charter.sizes().all_correct(),
            keygen_waits_for: self.waits_for().iter().map(name).collect(),
            open_elections: self.reign.elections.len(),
            passed: self.passed(now),
        }
    }

    /// What keeps `voter` from doing its whole part, if it is this one.
    fn own_troubles(&self, voter: VoterId) -> impl Iterator<Item = String> {
        let troubles = [
            (self.has_lost_state(), "has lost its database, and takes part in nothing until `privo restore`"),
            (
                self.restored.is_some() && self.reign.keygen().share_is_lost(),
                "lacks its share of the coin key until it has been linked to all other voters at once",
            ),
            (
                self.sits_out_succession(),
                "was restored while the next charter was being chosen, and sits that out",
            ),
        ];
        troubles
            .into_iter()
            .filter(move |&(holds, _)| holds && Some(voter) == self.reign.me)
            .map(|(_, words)| words.into())
    }

    /// Whom this voter waits for before it can take part: itself, if it has lost its state, or was
    /// restored and has heard from too few.
    pub(super) fn waits_for(&self) -> VoterSet {
        match self.reign.keygen().waits_for() {
            voters if voters.is_empty() && self.seat().is_none() => self.reign.me.into_iter().collect(),
            voters => voters,
        }
    }

    pub(super) fn passed(&self, now: Now) -> Vec<Passed> {
        let describe = |(proposed, proposal): (&Digest, &Proposal)| {
            let roster = proposal.charter();
            let is_member = roster.voter_with(&self.key.public()).is_some();
            let missing =
                self.reign.keygens.get(proposed).map(|keygen| keygen.waits_for()).unwrap_or_default();
            // A voter that only watches can say no more than whom it cannot reach.
            let missing = missing
                .iter()
                .map(|voter| &roster.voters[voter.index()])
                .filter(|voter| is_member || !self.links.contains_key(&voter.key));
            Passed {
                request: proposal.verdict.statement.request,
                waits_for: missing.map(|voter| voter.name.clone()).collect(),
            }
        };
        self.reign.live_proposals(now.unix).map(describe).collect()
    }
}
