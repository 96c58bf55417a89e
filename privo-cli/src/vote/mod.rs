//! `privo vote`: shows a request, and casts the ballot that is read from stdin.
//!
//! A vote is never taken from an argument, and never printed.

mod answers;
mod inbox;
mod screen;
pub(crate) mod turns;
mod watch;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use privo_core::Digest;
use privo_core::local::voter::{Call, NotCast, Pending, Reply, Vote};
use privo_core::log::Prefix;

use self::answers::{Answer, Answers};
use crate::daemon::Daemon;
use crate::error::{Error, Result, fail};
use crate::place::Place;
use crate::{ballot, output, pending};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The request; any start of its id will do
    id: Option<Prefix>,
    /// Stay, and show each request as it arrives: at a terminal, in a full-screen inbox
    #[arg(long, conflicts_with = "id")]
    watch: bool,
    /// Ask line by line at a terminal too, as suits a screen reader
    #[arg(long, requires = "watch")]
    plain: bool,
}

/// A request from the inbox, whose times count from `since`.
#[derive(Clone)]
pub(crate) struct Waiting {
    pub(crate) id: Digest,
    pub(crate) pending: Pending,
    since: Instant,
}

/// The daemon's answer to a ballot.
pub(crate) type Cast = std::result::Result<(), NotCast>;

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let place = Place::voter(dir)?;
    let mut answers = Answers::new();
    if args.watch && !args.plain && screen::is_possible() {
        return screen::run(&place);
    }
    if args.watch {
        return watch::run(&place, answers);
    }
    let mut all_cast = true;
    for waiting in choose(&place, args.id.as_ref(), answers.at_terminal())? {
        waiting.show(&place)?;
        all_cast &= ask(&place, &waiting, &mut answers)?;
    }
    Ok(if all_cast { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// A piped answer was written before anything was shown, so it must be clear which request it is for.
fn choose(place: &Place, id: Option<&Prefix>, at_terminal: bool) -> Result<Vec<Waiting>> {
    let mut inbox: Vec<_> =
        pending::list(&Daemon::connect(place)?, &Call::Pending)?.into_iter().map(Waiting::new).collect();
    inbox.retain(|waiting| id.is_none_or(|id| id.starts(waiting.id)));
    inbox.sort_by_key(|waiting| !waiting.pending.request.emergency);
    let ids = || inbox.iter().map(|waiting| waiting.id.short()).collect::<Vec<_>>().join(", ");
    match (inbox.len(), id) {
        (0, None) => fail!("no request waits for your ballot; `privo vote --watch` waits for one"),
        (0, Some(id)) => {
            fail!("no request {id} waits for your ballot; see `privo pending` and `privo history`")
        }
        (2.., Some(id)) => fail!("{id} is ambiguous; give more of the id: {}", ids()),
        (2.., None) if !at_terminal => fail!("several requests wait for your ballot; name one: {}", ids()),
        _ => Ok(inbox),
    }
}

/// Returns whether a ballot was cast.
fn ask(place: &Place, waiting: &Waiting, answers: &mut Answers) -> Result<bool> {
    let (id, mut warned) = (waiting.id, waiting.pending.exposure.is_some());
    loop {
        answers.prompt(&question(id))?;
        let vote = match answers.read()? {
            Answer::Vote(vote) => vote,
            Answer::Skip => return skipped(id).map(|()| false),
            Answer::Unclear if answers.at_terminal() => continue,
            Answer::Unclear => return Err(unclear(id)),
            Answer::End => fail!("stdin ended without an answer, so no ballot was cast; give y or n"),
        };
        match cast(place, id, vote, &mut warned, answers.at_terminal()) {
            Ok(Some(cast)) => return Ok(cast),
            Ok(None) => continue,
            Err(Error::DaemonDown(why)) => {
                fail!("{why}\n  If `privo pending` then still lists the request, vote again.")
            }
            Err(error) => return Err(error),
        }
    }
}

/// Returns whether the ballot was cast, and says so; or `None` if the voter must be asked again,
/// because a warning came up that was not on the ballot. A pipe cannot think again, and is not asked.
fn cast(place: &Place, id: Digest, vote: Vote, warned: &mut bool, at_terminal: bool) -> Result<Option<bool>> {
    loop {
        match send_ballot(place, id, vote, *warned)? {
            Ok(()) => {
                return output::line(format_args!("Ballot cast on request {}.", id.short()))
                    .map(|()| Some(true));
            }
            Err(NotCast::Closed(why)) => {
                output::note(format_args!("privo: request {} took no ballot now: {why}", id.short()));
                return Ok(Some(false));
            }
            Err(NotCast::Exposed(exposure)) => {
                output::line(format_args!("WARNING: {}", ballot::exposure(exposure)))?;
                *warned = true;
                if at_terminal {
                    return output::line("Nothing is cast yet. Answer again, or skip.").map(|()| None);
                }
            }
        }
    }
}

/// `warned` says that the voter has been shown the request's exposure.
pub(crate) fn send_ballot(place: &Place, id: Digest, vote: Vote, warned: bool) -> Result<Cast> {
    let daemon = Daemon::connect(place)?;
    daemon.send(&Call::Cast { id, vote, warned })?;
    match daemon.receive()? {
        Reply::Cast => Ok(Ok(())),
        Reply::NotCast(NotCast::Exposed(_)) if warned => Err(daemon.unexpected()),
        Reply::NotCast(why) => Ok(Err(why)),
        Reply::Error(why) => Err(daemon.refused(&why)),
        _ => Err(daemon.unexpected()),
    }
}

fn question(id: Digest) -> String {
    format!("Approve request {}? [y/n, or s to skip] ", id.short())
}

fn skipped(id: Digest) -> Result<()> {
    output::line(format_args!("Skipped. `privo vote {}` comes back to it.", id.short()))
}

/// Does not quote the answer, which may be a mistyped vote.
fn unclear(id: Digest) -> Error {
    Error::new(format!(
        "the answer for request {} is not y, yes, n, no or s, so no ballot was cast",
        id.short()
    ))
}

impl Waiting {
    pub(crate) fn new(pending: Pending) -> Self {
        Self { id: pending.request.id(), pending, since: Instant::now() }
    }

    pub(crate) fn timeout_in(&self) -> u64 {
        self.pending.timeout_in.saturating_sub(self.since.elapsed().as_secs())
    }

    pub(crate) fn expiry_in(&self) -> u64 {
        self.pending.expiry_in.saturating_sub(self.since.elapsed().as_secs())
    }

    fn show(&self, place: &Place) -> Result<()> {
        let ballot = ballot::present(&self.pending, self.since.elapsed().as_secs(), &place.lineage()?);
        output::text(format_args!("\n{ballot}"))
    }
}
