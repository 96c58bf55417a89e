//! Changing the charter, by amendment or by recovery, without a restart.

use std::sync::Arc;

use privo_core::charter::{Amendment, Lineage};
use privo_core::local::host::Reply;
use privo_core::log::Closure;
use privo_core::relay::ToVoter;
use privo_core::request::Action;
use privo_net::daemon;
use tokio::time::Instant;

use super::open::Stage;
use super::relay::Lie;
use super::{Host, Identity};
use crate::log;

/// Why a request ended, for the log.
pub(super) const AMENDED: &str = "the charter was amended before its verdict";
const RECOVERED: &str = "root replaced the charter before its verdict";

impl Host {
    /// Every voter sends the same amendment, so most come too late to be the next.
    pub(super) fn on_amendment(&mut self, amendment: Amendment) -> Result<(), Lie> {
        if amendment.charter.parent != Some(self.voters.fingerprint()) {
            return Ok(());
        }
        amendment.verify(&self.identity.charter).map_err(|error| format!("a false amendment: {error}"))?;
        let mut lineage = self.identity.lineage.clone();
        lineage.extend(amendment).map_err(|error| error.to_string())?;
        // It was reported, and is tried again.
        let _ = self.adopt(lineage);
        Ok(())
    }

    pub(super) fn reload(&mut self, lineage: Lineage) -> Reply {
        if self.identity.lineage.find(&lineage.current().fingerprint()).is_some() {
            return Reply::Logged;
        }
        match self.adopt(lineage) {
            Ok(()) => Reply::Logged,
            Err(error) => Reply::Error(format!("cannot write the command log: {error}")),
        }
    }

    pub(super) fn adopt_again(&mut self) {
        if let Some((lineage, _)) = self.unadopted.take_if(|(_, again)| Instant::now() >= *again) {
            let _ = self.adopt(lineage);
        }
    }

    /// No charter is in force here before it is in the log.
    fn adopt(&mut self, mut lineage: Lineage) -> Result<(), log::Error> {
        let logged = self.end_requests(&lineage).and_then(|()| self.log.adopt(&mut lineage, daemon::now()));
        if let Err(error) = logged {
            tracing::error!("cannot log the new charter, and will try again: {error}");
            self.unadopted = Some((lineage, Instant::now() + self.patience.busy));
            return Err(error);
        }
        let identity =
            Arc::new(Identity::new(lineage, self.identity.name.clone(), self.identity.key.clone()));
        let stood = self.identity.standing().is_ok();
        (self.identity, self.unadopted) = (identity.clone(), None);
        self.identities.send_replace(identity.clone());
        self.voters.adopt(identity.clone(), self.listen);

        let (number, fingerprint) = (identity.charter.number, self.voters.fingerprint());
        crate::notice(&format!("charter {number} is in force: {fingerprint}"));
        match identity.standing() {
            Ok(()) => self.voters.send(self.voters.all(), &ToVoter::Head(None)),
            Err(why) if stood => crate::alert(&why),
            Err(_) => {}
        }
        self.voters.send(self.voters.all(), &ToVoter::Holds(fingerprint));
        // Only now, so that an asker who asks again finds the new charter.
        let reply = self.ending(&identity.lineage);
        for (_, open) in self.open.drain() {
            open.caller.into_iter().for_each(|caller| caller.finish(reply.clone()));
        }
        Ok(())
    }

    /// Logs the end of every open request. The voters have dropped their elections.
    fn end_requests(&mut self, next: &Lineage) -> Result<(), log::Error> {
        let successor = next.successor_of(&self.voters.fingerprint()).map(|amendment| &amendment.charter);
        let why = if successor.is_some() { AMENDED } else { RECOVERED };
        let mut ids: Vec<_> = self.open.keys().copied().collect();
        ids.sort_unstable();
        for id in ids {
            let open = self.open.get_mut(&id).expect("none is removed here");
            // The winner's verdict is on its way, as a record.
            let won = matches!(&open.signed.request.action, Action::Amend(it) if Some(&**it) == successor);
            let is_undecided = open.awaits_verdict() || matches!(open.stage, Stage::Waiting(_));
            open.stage = Stage::Superseded;
            if is_undecided && !won {
                open.unlogged = Some(Closure::Refused(why.into()));
                self.report(&self.open[&id].signed.request, Some(privo_core::log::Outcome::Refused));
            }
            self.flush(id)?;
        }
        Ok(())
    }

    fn ending(&self, lineage: &Lineage) -> Reply {
        let asked_under = self.open.values().next().map(|open| open.signed.request.charter);
        match asked_under.and_then(|charter| lineage.successor_of(&charter)) {
            Some(amendment) => Reply::Amended(Box::new(amendment.clone())),
            None => Reply::Error(format!("the request has ended: {RECOVERED}; ask again")),
        }
    }
}
