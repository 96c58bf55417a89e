//! A voter's dealings with hosts.

use super::Voter;
use super::admission::Declined;
use crate::protocol::{Now, Shelf, StoreError};
use crate::relay::{Health, ToHost, ToVoter};
use crate::request::{Asker, SignedRequest, Withdrawal};
use crate::{Digest, PublicKey};

impl Voter {
    pub(super) fn hear_host(
        &mut self,
        host: PublicKey,
        message: ToVoter,
        now: Now,
    ) -> Result<(), StoreError> {
        match message {
            ToVoter::Recorded(id) => self.acknowledged(&id, &host),
            ToVoter::Head(extension) => self.hear_head(host, extension),
            ToVoter::Testify(challenge) => self.testify(host, challenge),
            ToVoter::Holds(charter) => {
                let is_behind = self.lineage.successor_of(&charter).is_some();
                self.backlog(&host, |backlog| {
                    (backlog.holds, backlog.start_over) = (Some(charter), !is_behind)
                });
                Ok(())
            }
            ToVoter::Ask { request, withdrawal } => {
                let asker = &request.request.asker;
                let is_own =
                    matches!(asker, Asker::Host(_)) && self.reign.charter.key_of(asker) == Some(host);
                let Some(id) = request.authenticate(&self.reign.charter).filter(|_| is_own) else {
                    return Ok(());
                };
                let replies = self.ask(id, *request, withdrawal, now)?;
                self.output.to_hosts.extend(replies.into_iter().map(|reply| (host, reply)));
                Ok(())
            }
        }
    }

    /// Sends a host an audit or an amendment for its log.
    pub(super) fn hand_over(&mut self, host: PublicKey, id: Digest) -> Result<(), StoreError> {
        if let Some((request, closing)) = self.recorded(&id)? {
            self.output
                .to_hosts
                .push((host, ToHost::Record { request: Box::new(request), verdict: closing.verdict }));
        }
        Ok(())
    }

    pub(super) fn report_health(&mut self, now: Now) {
        let charter = &self.reign.charter;
        let faults = self
            .faults
            .iter()
            .filter_map(|(culprit, fault)| Some((charter.voter_with(culprit)?, fault.to_string())));
        let health = Health {
            charter: self.reign.fingerprint,
            keygen_waits_for: self.waits_for(),
            linked: self.linked().iter().filter(|&voter| self.shares_charter(&self.key_of(voter))).collect(),
            passed: self.passed(now),
            faults: faults.collect(),
            time: 0,
        };
        if self.health.as_ref() != Some(&health) {
            for host in self.links.keys().filter(|key| self.peers[key].is_host) {
                self.output
                    .to_hosts
                    .push((*host, ToHost::Health(Health { time: now.unix, ..health.clone() })));
            }
            self.health = Some(health);
        }
    }

    fn ask(
        &mut self,
        id: Digest,
        request: SignedRequest,
        withdrawal: Option<Withdrawal>,
        now: Now,
    ) -> Result<Vec<ToHost>, StoreError> {
        if let Some(closing) = self.closing(&id)? {
            let disclosure = self.store.load(Shelf::Disclosures, &id)?.map(ToHost::Disclosure);
            return Ok([ToHost::Verdict(closing.verdict)].into_iter().chain(disclosure).collect());
        }
        let withdrawal = withdrawal.filter(|withdrawal| {
            withdrawal.id == id && withdrawal.is_from(&request.request.asker, &self.reign.charter)
        });
        let reply = match self.admit(id, request, now)? {
            Err(Declined::Refused(why)) => ToHost::Refused { id, why },
            Err(Declined::Busy) => ToHost::Busy(id),
            Ok(()) => ToHost::Progress { id, voted: self.reign.elections[&id].election.voted() },
        };
        if let Some(withdrawal) = withdrawal {
            self.take_withdrawal(withdrawal)?;
        }
        Ok(vec![reply])
    }
}
