//! Putting an audit or an amendment to the vote, through the voter's daemon or the host's.
//!
//! The daemon only carries messages: whatever counts is checked against the charter.

use std::cell::Cell;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use nix::unistd::geteuid;
use privo_core::charter::{Amendment, Charter, Refusal};
use privo_core::codec::Format;
use privo_core::local::{host, voter};
use privo_core::request::{MAX_REASON, Request};
use privo_core::verdict::{Disclosure, Verdict};
use privo_gate::Account;

use crate::daemon::Daemon;
use crate::error::{Error, Result, fail};
use crate::place::Place;
use crate::{output, status};

pub(crate) enum Question {
    /// With the start of a request's id.
    Audit(String),
    Amend(Box<Charter>),
}

/// What either daemon says in the course of it.
pub(crate) enum Step {
    Asked(Box<Request>),
    Progress(u8),
    Verdict(Verdict),
    Disclosure(Disclosure),
    /// It has been checked to succeed the charter that was asked under.
    Amended(Box<Amendment>),
}

/// Dropping it before the verdict withdraws the request.
pub(crate) struct Asking<'a> {
    place: &'a Place,
    charter: &'a Charter,
    pub(crate) daemon: Daemon,
    noun: &'static str,
    deadline: Cell<Instant>,
}

/// Voters may always ask. On a host whose `governance.users` leaves them out, their own daemon does.
pub(crate) fn route(dir: Option<PathBuf>) -> Result<Place> {
    let place = Place::nearest(dir)?;
    let Place::Host = place else { return Ok(place) };
    let lineage = place.partial_lineage()?;
    let governs = Account::by_uid(geteuid()).is_ok_and(|account| {
        account.group_names().is_ok_and(|groups| lineage.current().may_govern(&account.name, &groups))
    });
    let is_akin = |voter: &Place| voter.lineage().is_ok_and(|own| own.founding() == lineage.founding());
    Ok(Place::voter(None).ok().filter(|voter| !governs && is_akin(voter)).unwrap_or(place))
}

impl<'a> Asking<'a> {
    pub(crate) fn start(
        place: &'a Place,
        charter: &'a Charter,
        question: Question,
        reason: String,
    ) -> Result<Self> {
        let noun = if matches!(question, Question::Audit(_)) { "audit" } else { "amendment" };
        if reason.len() > MAX_REASON {
            fail!("the {noun} is refused: {}", Refusal::ReasonTooLong);
        }
        let daemon = Daemon::connect(place)?;
        match (place, question) {
            (Place::Host, Question::Audit(prefix)) => daemon.send(&host::Call::Audit { prefix, reason }),
            (Place::Host, Question::Amend(charter)) => daemon.send(&host::Call::Amend { charter, reason }),
            (Place::Voter(_), Question::Audit(prefix)) => daemon.send(&voter::Call::Audit { prefix, reason }),
            (Place::Voter(_), Question::Amend(charter)) => {
                daemon.send(&voter::Call::Amend { charter, reason })
            }
        }?;
        // The second grace lets the host daemon report the expiry first.
        let deadline = Instant::now() + Duration::from_secs(charter.governance.expiry + 2 * host::GRACE);
        Ok(Self { place, charter, daemon, noun, deadline: deadline.into() })
    }

    /// Shows progress at a terminal, and returns the next step of any other kind.
    pub(crate) fn next_but_progress(&self) -> Result<Step> {
        let mut shown = 0;
        loop {
            match self.next()? {
                Step::Progress(voted) if voted > shown && std::io::stderr().is_terminal() => {
                    output::note(format_args!("{voted} of {} have voted", self.charter.voters.len()));
                    shown = voted;
                }
                Step::Progress(_) => {}
                step => return Ok(step),
            }
        }
    }

    /// Starts the wait anew, to last for `time`.
    pub(crate) fn extend(&self, time: Duration) {
        self.deadline.set(Instant::now() + time);
    }

    /// Whether the wait has expired, by this clock or by the daemon's word.
    pub(crate) fn is_over(&self) -> bool {
        Instant::now() >= self.deadline.get()
    }

    pub(crate) fn refused(&self, why: &Refusal) -> Error {
        Error::new(format!("the {} is refused: {why}", self.noun))
    }

    fn next(&self) -> Result<Step> {
        let step = if matches!(self.place, Place::Host) { self.next_of_host() } else { self.next_of_voter() };
        if let Ok(Step::Amended(amendment)) = &step
            && let Err(why) = amendment.verify(self.charter)
        {
            fail!("the daemon reports an amendment that is false: {why}");
        }
        if step.is_err() && self.is_over() { Err(self.expired()) } else { step }
    }

    fn next_of_host(&self) -> Result<Step> {
        match self.receive()? {
            host::Reply::Asked(request) => Ok(Step::Asked(request)),
            host::Reply::Progress { voted } => Ok(Step::Progress(voted)),
            host::Reply::Verdict(verdict) => Ok(Step::Verdict(verdict)),
            host::Reply::Disclosure(disclosure) => Ok(Step::Disclosure(disclosure)),
            host::Reply::Amended(amendment) => Ok(Step::Amended(amendment)),
            host::Reply::Error(why) => Err(self.daemon.refused(&why)),
            host::Reply::Refused(why) => Err(self.refused(&why)),
            host::Reply::Expired => {
                self.deadline.set(Instant::now());
                Err(self.expired())
            }
            host::Reply::Unavailable(status) => {
                fail!(
                    "the {} cannot be decided: {}",
                    self.noun,
                    status::obstacle(&status).unwrap_or_default()
                )
            }
            _ => Err(self.daemon.unexpected()),
        }
    }

    fn next_of_voter(&self) -> Result<Step> {
        match self.receive()? {
            voter::Reply::Asked(request) => Ok(Step::Asked(request)),
            voter::Reply::Progress { voted } => Ok(Step::Progress(voted)),
            voter::Reply::Verdict(verdict) => Ok(Step::Verdict(verdict)),
            voter::Reply::Disclosure(disclosure) => Ok(Step::Disclosure(disclosure)),
            voter::Reply::Amended(amendment) => Ok(Step::Amended(amendment)),
            voter::Reply::Error(why) => Err(self.daemon.refused(&why)),
            voter::Reply::Refused(why) => Err(self.refused(&why)),
            _ => Err(self.daemon.unexpected()),
        }
    }

    fn receive<T: Format>(&self) -> Result<T> {
        self.daemon.receive_within(self.deadline.get().saturating_duration_since(Instant::now()))
    }

    fn expired(&self) -> Error {
        Error::new(format!(
            "the {} expired: no answer came in time; see `privo status`, and ask again",
            self.noun
        ))
    }
}
