//! All that a voter holds under one charter, and drops when the next comes into force.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::elections::Open;
use super::heard::Heard;
use crate::charter::{Charter, Lineage};
use crate::codec::Format;
use crate::protocol::keygen::Keygen;
use crate::protocol::succession::Succession;
use crate::protocol::{Shelf, Store, StoreError};
use crate::relay::MAX_MESSAGE;
use crate::request::{Action, Request};
use crate::verdict::{Verdict, Verified};
use crate::{Digest, SecretKey, VoterId, VoterSet};

pub(super) struct Reign {
    pub(super) charter: Charter,
    pub(super) fingerprint: Digest,
    /// `None` for a voter that waits to be added, or was removed. It only follows the amendments.
    pub(super) me: Option<VoterId>,
    /// The fingerprint of the charter that brought in this roster.
    pub(super) roster: Digest,
    /// For this roster, and for each proposed one, by the charter that brings it in.
    pub(super) keygens: BTreeMap<Digest, Keygen>,
    /// By the proposed charter's fingerprint.
    pub(super) proposals: BTreeMap<Digest, Proposal>,
    pub(super) succession: Option<Succession>,
    /// Whether the succession, or what it may choose from, has changed since the last flush.
    pub(super) succession_stirred: bool,
    pub(super) elections: BTreeMap<Digest, Open>,
    /// The elections that something has happened to since the last flush.
    pub(super) stirred: BTreeSet<Digest>,
    pub(super) heard: Heard,
    /// After a restore: the voters that have said what they have begun.
    pub(super) reported: VoterSet,
}

/// An amendment that has passed, and is not in force yet.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::protocol) struct Proposal {
    pub(in crate::protocol) request: Request,
    pub(in crate::protocol) verdict: Verdict,
    /// When this voter learned that it passed, in seconds since 1970.
    pub(in crate::protocol) since: u64,
}

impl Format for Proposal {
    const NAME: &'static str = "stored amendment";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_MESSAGE;
}

impl Reign {
    /// Without its elections. What is stored of any other charter's amendments is erased.
    pub(super) fn load(
        lineage: &Lineage,
        key: &SecretKey,
        store: &mut (dyn Store + 'static),
    ) -> Result<Self, StoreError> {
        let charter = lineage.current().clone();
        let (fingerprint, me) = (charter.fingerprint(), charter.voter_with(&key.public()));
        let origin = lineage
            .charters()
            .rev()
            .take_while(|earlier| earlier.has_roster_of(&charter))
            .last()
            .unwrap_or(&charter)
            .clone();
        let said = store.load(Shelf::Successions, &fingerprint)?.unwrap_or_default();
        let succession = me.map(|me| Succession::resume(said, me, charter.sizes())).transpose();
        let mut reign = Self {
            succession: succession.map_err(|_| StoreError::Journal(fingerprint))?,
            succession_stirred: true,
            roster: origin.fingerprint(),
            charter,
            fingerprint,
            me,
            keygens: BTreeMap::new(),
            proposals: BTreeMap::new(),
            elections: BTreeMap::new(),
            stirred: BTreeSet::new(),
            heard: Heard::default(),
            reported: VoterSet::default(),
        };
        reign.start_keygen(origin, key, store)?;
        for id in store.all(Shelf::Proposals)? {
            let proposal = store.load(Shelf::Proposals, &id)?;
            if !proposal.map_or(Ok(false), |proposal| reign.consider(proposal, key, store))? {
                store.erase(Shelf::Proposals, &id)?;
            }
        }
        for id in store.all(Shelf::CoinKeys)?.into_iter().filter(|id| !reign.keygens.contains_key(id)) {
            store.erase(Shelf::CoinKeys, &id)?;
        }
        for id in store.all(Shelf::Successions)?.into_iter().filter(|id| *id != fingerprint) {
            store.erase(Shelf::Successions, &id)?;
        }
        Ok(reign)
    }

    pub(super) fn keygen(&self) -> &Keygen {
        &self.keygens[&self.roster]
    }

    /// Takes up an amendment that this charter's voters approved. Returns whether it is one, and new.
    /// Of two requests for the same charter the later stands, so that asking again renews a lapsed one.
    pub(super) fn consider(
        &mut self,
        proposal: Proposal,
        key: &SecretKey,
        store: &mut (dyn Store + 'static),
    ) -> Result<bool, StoreError> {
        let Action::Amend(charter) = &proposal.request.action else { return Ok(false) };
        let fingerprint = charter.fingerprint();
        if self.proposals.get(&fingerprint).is_some_and(|known| known.request.time >= proposal.request.time)
            || !matches!(
                proposal.verdict.verify(proposal.request.clone(), &self.charter),
                Ok(Verified::Approved(_))
            )
        {
            return Ok(false);
        }
        store.save(Shelf::Proposals, &fingerprint, &proposal, None)?;
        if !charter.has_roster_of(&self.charter) && !self.keygens.contains_key(&fingerprint) {
            self.start_keygen((**charter).clone(), key, store)?;
        }
        self.proposals.insert(fingerprint, proposal);
        self.succession_stirred = true;
        Ok(true)
    }

    /// Whether a proposed charter needs no new coin key, or has it.
    pub(super) fn is_candidate(&self, proposed: &Digest) -> bool {
        self.keygens.get(proposed).is_none_or(|keygen| keygen.coin().is_some())
    }

    /// The proposals that are still worked on. One whose roster has not come together by its deadline
    /// lapses: correct voters then neither deal nor sign for it. Only a liar that already holds all
    /// the other signatures can still complete it, until the next amendment.
    pub(super) fn live_proposals(&self, now: u64) -> impl Iterator<Item = (&Digest, &Proposal)> {
        let is_recent = move |proposal: &Proposal| now < proposal.deadline(&self.charter);
        self.proposals
            .iter()
            .filter(move |(proposed, proposal)| self.is_candidate(proposed) || is_recent(proposal))
    }

    fn start_keygen(
        &mut self,
        charter: Charter,
        key: &SecretKey,
        store: &mut (dyn Store + 'static),
    ) -> Result<(), StoreError> {
        let fingerprint = charter.fingerprint();
        let saved = store.load(Shelf::CoinKeys, &fingerprint)?.unwrap_or_default();
        self.keygens.insert(fingerprint, Keygen::resume(saved, charter, key));
        Ok(())
    }
}

impl Proposal {
    /// Dating a request ahead does not put this off.
    pub(super) fn deadline(&self, charter: &Charter) -> u64 {
        let ahead = self.request.time.saturating_sub(self.since);
        charter.governance.deadline(&self.request) - ahead
    }

    /// The fingerprint of the proposed charter, before it is checked that there is one.
    pub(super) fn proposed(&self) -> Option<Digest> {
        if let Action::Amend(charter) = &self.request.action { Some(charter.fingerprint()) } else { None }
    }

    pub(super) fn charter(&self) -> &Charter {
        match &self.request.action {
            Action::Amend(charter) => charter,
            _ => unreachable!("only amendments are kept"),
        }
    }
}
