//! Whether a voter joins an election.
//!
//! Its own limits can keep it from being the first to join, but never out of an election that f+1
//! others run: a correct voter is among those, and may need this one to finish.

use super::{Event, Voter};
use crate::charter::Refusal;
use crate::codec::Format;
use crate::decision::Terms;
use crate::protocol::election::{Election, Holding, Opened};
use crate::protocol::message::Message;
use crate::protocol::{Now, Shelf, StoreError};
use crate::request::{Action, Request, SignedRequest};
use crate::{Allowance, Digest};

/// What one asker can have of a voter.
pub(in crate::protocol) struct Limits {
    pub(in crate::protocol) open: usize,
    /// Of the open requests, encoded.
    pub(in crate::protocol) open_bytes: usize,
    /// The same, with their [overhead](Request::overhead).
    pub(in crate::protocol) memory: usize,
    pub(in crate::protocol) allowance: Allowance,
}

/// These are above what a host's own daemon lets through for a few users.
pub(in crate::protocol) const COMMAND_LIMITS: Limits = Limits {
    open: 1024,
    open_bytes: 64 << 20,
    memory: 64 << 20,
    allowance: Allowance { burst: 1 << 30, rate: 16 << 10 },
};
/// These are tight, because every host must log an audit or an amendment, whoever asks.
pub(in crate::protocol) const GOVERNANCE_LIMITS: Limits = Limits {
    open: 16,
    open_bytes: 8 << 20,
    memory: 32 << 20,
    allowance: Allowance { burst: 16 << 20, rate: 64 },
};

pub(super) enum Declined {
    Refused(Refusal),
    /// For now.
    Busy,
}

impl Voter {
    /// Joins the election on an authenticated request, unless this voter has.
    pub(super) fn admit(
        &mut self,
        id: Digest,
        request: SignedRequest,
        now: Now,
    ) -> Result<Result<(), Declined>, StoreError> {
        if self.reign.elections.contains_key(&id) {
            return Ok(Ok(()));
        }
        let asker = request.request.asker.clone();
        let is_needed = self.reign.heard.runners(&id).len() >= self.reign.charter.sizes().one_correct()
            || self.store.get(Shelf::Unopened, &id)?.is_some();
        let audited: Option<Holding> = match &request.request.action {
            Action::Audit(audit) => self.store.load(Shelf::Shares, &audit.verdict.statement.request)?,
            _ => None,
        };
        let terms = match self.terms(&request.request, is_needed || audited.is_some()) {
            Ok(terms) => terms,
            Err(refusal) => {
                self.reign.heard.decline(&id, asker, is_needed);
                return Ok(Err(Declined::Refused(refusal)));
            }
        };
        let sits_out =
            self.sits_out(&id, &request.request) || self.store.get(Shelf::Abandoned, &id)?.is_some();
        let Some(me) = self.seat().filter(|_| !sits_out) else { return Ok(Err(Declined::Busy)) };
        if !self.has_room(&request, now) && !is_needed {
            self.reign.heard.decline(&id, asker, false);
            return Ok(Err(Declined::Busy));
        }
        let opened = Opened { request, time: now.unix, audited };
        self.insert(Election::new(id, opened.clone(), terms, &self.lineage, me, now), Some(opened));
        self.output.events.push(Event::Opened(id));
        self.reign.heard.take(&id).iter().for_each(|runner| self.send(runner, Message::Resend(id)));
        Ok(Ok(()))
    }

    /// An audit's dates are its askers' word. Shares that are still held show that the window is
    /// open, so nobody escapes an audit by backdating a request.
    pub(super) fn terms(&self, request: &Request, window_is_open: bool) -> Result<Terms, Refusal> {
        match self.lineage.admit(request) {
            Err(Refusal::PastWindow) if window_is_open => Ok(Terms::for_audit(&self.reign.charter)),
            other => other,
        }
    }

    fn has_room(&mut self, signed: &SignedRequest, now: Now) -> bool {
        let (asker, size) = (&signed.request.asker, signed.encoded_len());
        let is_governance = signed.request.action.is_governance();
        let limits = if is_governance { GOVERNANCE_LIMITS } else { COMMAND_LIMITS };
        let is_alike =
            |other: &Request| other.asker == *asker && other.action.is_governance() == is_governance;
        let open = self.reign.elections.values().filter(|open| is_alike(&open.election.request.request));
        let bytes = size + open.clone().map(|open| open.size).sum::<usize>();
        let requests = open.clone().map(|open| &open.election.request).chain([signed]);
        open.count() < limits.open
            && bytes <= limits.open_bytes
            && bytes + requests.map(|it| it.request.overhead()).sum::<usize>() <= limits.memory
            && self
                .allowances
                .spend((asker.clone(), is_governance), limits.allowance, size, now.monotonic)
                .is_ok()
    }
}
