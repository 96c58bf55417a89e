//! The links to the voters, and what each has said of its health.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use privo_core::charter::Charter;
use privo_core::codec::Format;
use privo_core::local::{Passed, Reach, Status, VoterStatus};
use privo_core::log::{Head, Memory};
use privo_core::relay::{Health, ToVoter};
use privo_core::{Digest, MAX_VOTERS, PublicKey, VoterId, VoterSet};
use privo_net::{Cause, Frame, Listen, Mesh, Peer, Remarks, daemon};

use super::Identity;

/// What is kept of a voter's report, which every request and every status goes through: its faults
/// for each voter, its passed amendments, and the bytes of a fault or a name. No correct one has more.
const MAX_FAULTS: usize = 16;
const MAX_PASSED: usize = 64;
const MAX_WORDS: usize = 128;

pub(super) struct Voters {
    identity: Arc<Identity>,
    fingerprint: Digest,
    mesh: Mesh,
    /// For each voter, its last word on the present link.
    reports: Vec<Option<Report>>,
    /// Those that have said, on the present link, what they remember of the log.
    memories: BTreeMap<VoterId, Remembered>,
    /// How many gaps in the log each has shown, on any link.
    gaps: BTreeMap<VoterId, u8>,
    /// Those whose present link has carried something false.
    complained_of: VoterSet,
    /// Those that were sent the open requests on the present link, under this charter.
    briefed: VoterSet,
    remarks: Remarks,
}

#[derive(Clone)]
struct Report {
    health: Health,
    clock_ahead: Option<i64>,
}

struct Remembered {
    memory: Option<Memory>,
    head: Option<Head>,
    /// Whether it has yet to answer a newer head.
    is_told: bool,
    /// Whether it answered one without taking it.
    is_stuck: bool,
}

pub(crate) fn peers(charter: &Charter) -> Vec<Peer> {
    charter.voters.iter().map(|voter| Peer { key: voter.key, address: voter.address.clone() }).collect()
}

impl Voters {
    pub(super) fn new(identity: Arc<Identity>, mesh: Mesh) -> Self {
        let reports = identity.charter.voters.iter().map(|_| None).collect();
        let fingerprint = identity.charter.fingerprint();
        let (memories, gaps, complained_of, briefed, remarks) = Default::default();
        Self { identity, fingerprint, mesh, reports, memories, gaps, complained_of, briefed, remarks }
    }

    /// Links to the voters that stay are kept. `listen` overrides the charter's address.
    pub(super) fn adopt(&mut self, identity: Arc<Identity>, listen: Option<Listen>) {
        let places = identity.charter.places_in(&self.identity.charter);
        let reports = places.iter().map(|place| self.reports[(*place)?.index()].clone()).collect();
        self.mesh.set_peers(peers(&identity.charter));
        if let Err(error) = identity.listen(listen).and_then(|listen| self.mesh.set_listen(listen)) {
            tracing::error!("cannot move to the new charter's address, and keeps the old one: {error}");
        }
        *self = Self { reports, ..Self::new(identity, self.mesh.clone()) };
    }

    /// Of the charter in force.
    pub(super) fn fingerprint(&self) -> Digest {
        self.fingerprint
    }

    /// Those that run our charter. One that is ahead or behind can only refuse our requests.
    pub(super) fn in_step(&self) -> VoterSet {
        let is_ours = |report: &Report| report.health.charter == self.fingerprint;
        self.all().iter().filter(|voter| self.reports[voter.index()].as_ref().is_some_and(is_ours)).collect()
    }

    pub(super) fn remember(&mut self, voter: VoterId, memory: Option<Memory>) {
        let head = memory.as_ref().map(|memory| memory.latest.head());
        let is_full = memory.as_ref().is_some_and(|memory| memory.abandoned.len() >= Memory::MAX_ABANDONED);
        let is_stuck =
            is_full && self.memories.get(&voter).is_some_and(|old| old.is_told && old.head == head);
        self.memories.insert(voter, Remembered { memory, head, is_told: false, is_stuck });
    }

    /// Those that are to be told of `head`, each with the one that it holds.
    pub(super) fn behind(&self, head: Option<Head>) -> impl Iterator<Item = (VoterId, Option<Head>)> {
        let is_due = move |it: &Remembered| head.is_some() && it.head != head && !it.is_told && !it.is_stuck;
        self.memories.iter().filter(move |(_, it)| is_due(it)).map(|(voter, it)| (*voter, it.head))
    }

    pub(super) fn told(&mut self, voters: VoterSet) {
        self.memories.iter_mut().for_each(|(voter, it)| it.is_told |= voters.contains(*voter));
    }

    pub(super) fn has_memory(&self, voter: VoterId) -> bool {
        self.memories.contains_key(&voter)
    }

    pub(super) fn awaits_memory(&self) -> bool {
        self.memories.values().any(|it| it.is_told)
    }

    pub(super) fn memories(&self) -> impl Iterator<Item = &Memory> {
        self.memories.values().filter_map(|it| it.memory.as_ref())
    }

    pub(super) fn gaps_shown_by(&mut self, voter: VoterId) -> &mut u8 {
        self.gaps.entry(voter).or_default()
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

    /// Forgets all that was said on the last link.
    pub(super) fn relinked(&mut self, voter: VoterId) {
        self.reports[voter.index()] = None;
        self.memories.remove(&voter);
        self.complained_of.remove(voter);
        self.briefed.remove(voter);
    }

    /// True once for each link. A correct voter comes into step once, and stays until this host has
    /// a new charter, so a liar cannot have all the requests sent again and again.
    pub(super) fn first_briefing(&mut self, voter: VoterId) -> bool {
        self.briefed.insert(voter)
    }

    /// Whether to print a line about this voter, and with what ending.
    pub(super) fn remark(&mut self, key: &PublicKey) -> Option<&'static str> {
        self.remarks.allow(key)
    }

    /// True once for each link, so that a voter cannot flood the daemon's messages.
    pub(super) fn first_complaint(&mut self, voter: VoterId) -> bool {
        self.complained_of.insert(voter)
    }

    pub(super) fn note(&mut self, voter: VoterId, health: Health) {
        let health = trimmed(health, self.reports.len());
        let clock_ahead = (i128::from(health.time) - i128::from(daemon::now())).try_into().ok();
        self.reports[voter.index()] = Some(Report { health, clock_ahead });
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

        let healths: Vec<_> = ours.map(|report| &report.health).collect();
        let one_correct = charter.sizes().one_correct();

        let roster = charter.sizes().voters().zip(&charter.voters);
        let voters = roster.clone().zip(&self.reports).map(|((id, voter), report)| VoterStatus {
            name: voter.name.clone(),
            reach: match (report, self.mesh.link(&voter.key)) {
                (Some(report), Ok(())) if report.health.charter == self.fingerprint => Reach::Direct,
                (Some(_), Ok(())) => Reach::Unreachable("runs another charter".into()),
                _ if relayed.contains(id) => Reach::Relayed,
                (_, link) => Reach::Unreachable(link.err().unwrap_or(Cause::Dialling).to_string()),
            },
            faults: faults(&healths, id, one_correct),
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
            passed: passed(&healths, one_correct),
        }
    }
}

fn trimmed(health: Health, voters: usize) -> Health {
    let is_short = |words: &String| words.len() <= MAX_WORDS;
    let faults = health.faults.iter().take(MAX_FAULTS * voters).filter(|(_, fault)| is_short(fault));
    let is_small = |it: &&Passed| it.waits_for.len() <= MAX_VOTERS && it.waits_for.iter().all(is_short);
    let passed = health.passed.iter().take(MAX_PASSED).filter(is_small);
    Health { faults: faults.cloned().collect(), passed: passed.cloned().collect(), ..health }
}

/// What enough voters accuse `culprit` of that a correct one is among them.
fn faults(healths: &[&Health], culprit: VoterId, one_correct: usize) -> Vec<String> {
    let (mut counts, mut accusers) = (BTreeMap::<&String, usize>::new(), 0);
    for health in healths {
        let said = health.faults.iter().filter(|(voter, _)| *voter == culprit).map(|(_, fault)| fault);
        let said: BTreeSet<_> = said.collect();
        accusers += usize::from(!said.is_empty());
        said.into_iter().for_each(|fault| *counts.entry(fault).or_default() += 1);
    }
    counts.retain(|_, count| *count >= one_correct);
    if counts.is_empty() && accusers >= one_correct {
        return vec!["misbehaved; each voter's `privo status` says how".into()];
    }
    counts.into_keys().cloned().collect()
}

/// The amendments of which a correct voter says that they have passed.
fn passed(healths: &[&Health], one_correct: usize) -> Vec<Passed> {
    let mut reports = BTreeMap::<Digest, Vec<&Passed>>::new();
    for health in healths {
        let once: BTreeMap<_, _> = health.passed.iter().map(|passed| (passed.request, passed)).collect();
        once.into_iter().for_each(|(request, passed)| reports.entry(request).or_default().push(passed));
    }
    let believed = reports.into_values().filter(|reports| reports.len() >= one_correct);
    let shortest =
        |reports: Vec<&Passed>| reports.into_iter().min_by_key(|it| it.waits_for.concat().len()).cloned();
    believed.filter_map(shortest).collect()
}
