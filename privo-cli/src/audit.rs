//! `privo audit`: asks the voters to open the ballots of a past election.
//!
//! The daemon only carries messages. What is printed has been checked here against the charter, so
//! a host daemon cannot frame a voter.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use nix::unistd::geteuid;
use privo_core::charter::{Charter, Refusal, duration_text};
use privo_core::codec::Format;
use privo_core::local::{host, voter};
use privo_core::log::Prefix;
use privo_core::request::{Action, MAX_REASON, Request};
use privo_core::verdict::{Disclosure, Opened, Outcome, Verdict, Verified};
use privo_gate::Account;
use serde_json::json;

use crate::ballot::Summary;
use crate::daemon::Daemon;
use crate::error::{Context, Error, Result, fail};
use crate::place::Place;
use crate::weighing::{Weights, name};
use crate::{output, status};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The request whose ballots are to be opened
    id: Prefix,
    /// Why; the voters see it
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    reason: String,
    /// Print one JSON object for each counted ballot
    #[arg(long)]
    json: bool,
}

/// What either daemon says in the course of an audit.
enum Step {
    Asked(Box<Request>),
    Progress(u8),
    Verdict(Verdict),
    Disclosure(Disclosure),
}

struct Asker<'a> {
    place: &'a Place,
    daemon: Daemon,
    deadline: Instant,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    if args.reason.len() > MAX_REASON {
        return Err(refused(&Refusal::ReasonTooLong));
    }
    let place = route(dir)?;
    let charter = place.charter()?;
    let asker = Asker::start(&place, &charter, &args)?;

    let Step::Asked(audit) = asker.next()? else { return Err(asker.daemon.unexpected()) };
    let (subject, outcome) = subject(&audit, &args.id, &charter)?;
    let (id, expiry) = (audit.id(), duration_text(charter.governance.expiry));
    output::note(format_args!(
        "Audit {} asks the voters to open the ballots of request {}. Waiting up to {expiry}; Ctrl-C withdraws it.",
        id.short(),
        subject.id().short(),
    ));
    let Step::Verdict(verdict) = asker.next_but_progress(&charter)? else {
        return Err(asker.daemon.unexpected());
    };
    if let Verified::Denied(outcome) =
        verdict.verify(*audit, &charter).context("the audit's verdict is false")?
    {
        fail!("audit {} did not pass ({outcome}); no ballot was opened", id.short());
    }
    let Step::Disclosure(disclosure) = asker.next_but_progress(&charter)? else {
        return Err(asker.daemon.unexpected());
    };
    let opened = disclosure.verify(id, &charter).context("the list of ballots is false")?;
    print(opened, &subject, outcome, &charter, args.json)?;
    Ok(ExitCode::SUCCESS)
}

/// Voters may always ask. On a host whose `governance.users` leaves them out, their own daemon does.
fn route(dir: Option<PathBuf>) -> Result<Place> {
    let place = Place::nearest(dir)?;
    let Place::Host = place else { return Ok(place) };
    let charter = place.charter()?;
    let governs = Account::by_uid(geteuid()).is_ok_and(|account| {
        account.group_names().is_ok_and(|groups| charter.may_govern(&account.name, &groups))
    });
    let voter =
        Place::voter(None).ok().filter(|voter| !governs && voter.charter().is_ok_and(|own| own == charter));
    Ok(voter.unwrap_or(place))
}

/// The election that `audit` opens and its outcome, if it is the one that was asked for.
fn subject(audit: &Request, wanted: &Prefix, charter: &Charter) -> Result<(Request, Outcome)> {
    let other = || Error::new(format!("the daemon asked for something else than an audit of {wanted}"));
    let Action::Audit(action) = &audit.action else { return Err(other()) };
    let subject = Request::decode(&action.subject).ok().filter(|subject| wanted.starts(subject.id()));
    charter.admit(audit).map_err(|why| refused(&why))?;
    Ok((subject.ok_or_else(other)?, action.verdict.statement.outcome))
}

fn print(opened: &Opened, subject: &Request, outcome: Outcome, charter: &Charter, json: bool) -> Result<()> {
    let Some(weights) = Weights::of_election(charter, subject, opened.counted, opened.early) else {
        fail!("the list of ballots does not fit that election");
    };
    if json {
        let absent: Vec<_> = weights.absent().iter().map(|voter| name(charter, voter)).collect();
        return opened.counted.iter().try_for_each(|voter| {
            output::json(&json!({
                "voter": name(charter, voter),
                "vote": if opened.yes.contains(voter) { "yes" } else { "no" },
                "weight": weights.of(voter),
                "carried": weights.carried_by(voter),
                "absent": absent,
            }))
        });
    }
    let summary = Summary::of(subject);
    let early = if opened.early { " at the emergency's early step, which delegates no weight" } else { "" };
    output::line(format_args!("Request {}: {summary}\nIt was {outcome}{early}.", summary.short_id()))?;
    output::text(weights.table(opened.yes))
}

impl<'a> Asker<'a> {
    fn start(place: &'a Place, charter: &Charter, args: &Args) -> Result<Self> {
        let daemon = Daemon::connect(place)?;
        let (prefix, reason) = (args.id.to_string(), args.reason.clone());
        match place {
            Place::Host => daemon.send(&host::Call::Audit { prefix, reason })?,
            Place::Voter(_) => daemon.send(&voter::Call::Audit { prefix, reason })?,
        }
        // The second grace lets the host daemon report the expiry first.
        let deadline = Instant::now() + Duration::from_secs(charter.governance.expiry + 2 * host::GRACE);
        Ok(Self { place, daemon, deadline })
    }

    fn next_but_progress(&self, charter: &Charter) -> Result<Step> {
        let mut shown = 0;
        loop {
            match self.next()? {
                Step::Progress(voted) if voted > shown && std::io::stderr().is_terminal() => {
                    output::note(format_args!("{voted} of {} have voted", charter.voters.len()));
                    shown = voted;
                }
                Step::Progress(_) => {}
                step => return Ok(step),
            }
        }
    }

    fn next(&self) -> Result<Step> {
        let step = if matches!(self.place, Place::Host) { self.next_of_host() } else { self.next_of_voter() };
        if step.is_err() && Instant::now() >= self.deadline { Err(expired()) } else { step }
    }

    fn next_of_host(&self) -> Result<Step> {
        match self.receive()? {
            host::Reply::Asked(request) => Ok(Step::Asked(request)),
            host::Reply::Progress { voted } => Ok(Step::Progress(voted)),
            host::Reply::Verdict(verdict) => Ok(Step::Verdict(verdict)),
            host::Reply::Disclosure(disclosure) => Ok(Step::Disclosure(disclosure)),
            host::Reply::Error(why) => Err(self.daemon.refused(&why)),
            host::Reply::Refused(why) => Err(refused(&why)),
            host::Reply::Expired => Err(expired()),
            host::Reply::Unavailable(status) => {
                fail!("the audit cannot be decided: {}", status::obstacle(&status).unwrap_or_default())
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
            voter::Reply::Error(why) => Err(self.daemon.refused(&why)),
            voter::Reply::Refused(why) => Err(refused(&why)),
            _ => Err(self.daemon.unexpected()),
        }
    }

    fn receive<T: Format>(&self) -> Result<T> {
        self.daemon.receive_within(self.deadline.saturating_duration_since(Instant::now()))
    }
}

fn refused(why: &Refusal) -> Error {
    Error::new(format!("the audit is refused: {why}"))
}

fn expired() -> Error {
    Error::new("the audit expired: no answer came in time; see `privo status`, and ask again")
}
