//! A voter's dealings with hosts.

use super::Voter;
use super::elections::Declined;
use crate::protocol::{Now, Shelf, StoreError, election};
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
            ToVoter::Ask { request, withdrawal } => {
                let asker = &request.request.asker;
                let is_own = matches!(asker, Asker::Host(_)) && self.charter.key_of(asker) == Some(host);
                let Some(id) = request.authenticate(&self.charter).filter(|_| is_own) else { return Ok(()) };
                let replies = self.ask(id, *request, withdrawal, now)?;
                self.output.to_hosts.extend(replies.into_iter().map(|reply| (host, reply)));
                Ok(())
            }
        }
    }

    /// Sends a host an audit for its log.
    pub(super) fn hand_over(&mut self, host: PublicKey, id: Digest) -> Result<(), StoreError> {
        if let Some((request, closing)) = self.recorded(&id)? {
            self.output
                .to_hosts
                .push((host, ToHost::Record { request: Box::new(request), verdict: closing.verdict }));
        }
        Ok(())
    }

    pub(super) fn report_health(&mut self, now: Now) {
        let health = Health {
            charter: self.fingerprint,
            keygen_waits_for: self.keygen.waits_for(&self.charter),
            linked: self.linked().iter().filter(|&voter| self.shares_charter(voter)).collect(),
            time: 0,
        };
        if self.health.as_ref() != Some(&health) {
            for host in self.charter.hosts.iter().filter(|host| self.links.contains_key(&host.key)) {
                self.output.to_hosts.push((host.key, ToHost::Health(Health { time: now.unix, ..health })));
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
            withdrawal.id == id && withdrawal.is_from(&request.request.asker, &self.charter)
        });
        let reply = match self.admit(id, request, now)? {
            Err(Declined::Refused(why)) => ToHost::Refused { id, why },
            Err(Declined::Busy) => ToHost::Busy(id),
            Ok(()) => ToHost::Progress { id, voted: self.elections[&id].election.voted() },
        };
        if let Some(withdrawal) = withdrawal {
            self.deliver(id, self.me, election::Message::Withdrawal(withdrawal))?;
        }
        Ok(vec![reply])
    }
}
