//! The links to the voters, and what each has said of its health.

use std::sync::Arc;

use privo_core::codec::Format;
use privo_core::local::{Reach, Status, VoterStatus};
use privo_core::relay::{Health, ToVoter};
use privo_core::{Digest, VoterId, VoterSet};
use privo_net::{Cause, Frame, Mesh, daemon};

use super::Identity;

pub(super) struct Voters {
    identity: Arc<Identity>,
    fingerprint: Digest,
    mesh: Mesh,
    /// For each voter, its last word on the present link.
    reports: Vec<Option<Report>>,
    /// Those whose present link has carried something false.
    complained_of: VoterSet,
}

struct Report {
    health: Health,
    clock_ahead: Option<i64>,
}

impl Voters {
    pub(super) fn new(identity: Arc<Identity>, mesh: Mesh) -> Self {
        let reports = identity.charter.voters.iter().map(|_| None).collect();
        let fingerprint = identity.charter.fingerprint();
        Self { identity, fingerprint, mesh, reports, complained_of: VoterSet::default() }
    }

    pub(super) fn all(&self) -> VoterSet {
        self.identity.charter.sizes().voters().collect()
    }

    pub(super) fn send(&self, to: VoterSet, message: &ToVoter) {
        let frame = Frame::from(message.encode());
        for voter in to.iter() {
            self.mesh.send(&self.identity.charter.voters[voter.index()].key, frame.clone());
        }
    }

    pub(super) fn linked(&mut self, voter: VoterId) {
        self.complained_of.remove(voter);
    }

    /// True once for each link, so that a voter cannot flood the daemon's messages.
    pub(super) fn first_complaint(&mut self, voter: VoterId) -> bool {
        self.complained_of.insert(voter)
    }

    pub(super) fn note(&mut self, voter: VoterId, health: Option<Health>) {
        self.reports[voter.index()] = health.map(|health| {
            let clock_ahead = (i128::from(health.time) - i128::from(daemon::now())).try_into().ok();
            Report { health, clock_ahead }
        });
    }

    /// A voter's word can only make the host try an election, never keep it from one: one voter is
    /// enough to vouch for another, or to say that the keys are made.
    pub(super) fn status(&self, needed: usize, open_elections: usize) -> Status {
        let charter = &self.identity.charter;
        let ours = self.reports.iter().flatten().filter(|report| report.health.charter == self.fingerprint);
        let union = |sets: fn(&Health) -> VoterSet| {
            ours.clone().fold(VoterSet::default(), |all, report| all.union(sets(&report.health)))
        };
        let relayed = union(|health| health.linked);
        let keys_made = ours.clone().any(|report| report.health.keygen_waits_for.is_empty());
        let awaited = if keys_made { VoterSet::default() } else { union(|health| health.keygen_waits_for) };

        let roster = charter.sizes().voters().zip(&charter.voters);
        let voters = roster.clone().zip(&self.reports).map(|((id, voter), report)| VoterStatus {
            name: voter.name.clone(),
            reach: match (report, self.mesh.link(&voter.key)) {
                (Some(report), Ok(())) if report.health.charter == self.fingerprint => Reach::Direct,
                (Some(_), Ok(())) => Reach::Unreachable("runs another charter".into()),
                _ if relayed.contains(id) => Reach::Relayed,
                (_, link) => Reach::Unreachable(link.err().unwrap_or(Cause::Dialling).to_string()),
            },
            faults: Vec::new(),
            clock_ahead: report.as_ref().and_then(|report| report.clock_ahead),
        });
        let awaited = roster.filter(|(id, _)| awaited.contains(*id)).map(|(_, voter)| voter.name.clone());
        Status {
            name: self.identity.name.clone(),
            charter: self.fingerprint,
            voters: voters.collect(),
            needed,
            keygen_waits_for: awaited.collect(),
            open_elections,
            passed: ours.map(|report| report.health.passed.clone()).next().unwrap_or_default(),
        }
    }
}
