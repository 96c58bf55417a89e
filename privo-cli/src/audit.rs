//! `privo audit`: asks the voters to open the ballots of a past election.
//!
//! The daemon only carries messages. What is printed has been checked here against the charter, so
//! a host daemon cannot frame a voter.

use std::path::PathBuf;
use std::process::ExitCode;

use privo_core::charter::{Amendment, Charter, Refusal, duration_text};
use privo_core::codec::Format;
use privo_core::log::Prefix;
use privo_core::request::{Action, Request};
use privo_core::verdict::{Opened, Outcome, Verified};
use serde_json::json;

use crate::asking::{self, Asking, Question, Step};
use crate::ballot::Summary;
use crate::charter::title;
use crate::error::{Context, Error, Result, fail};
use crate::output;
use crate::weighing::{Weights, name};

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

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let place = asking::route(dir)?;
    let lineage = place.lineage()?;
    let charter = lineage.current();
    let asking = Asking::start(&place, charter, Question::Audit(args.id.to_string()), args.reason)?;
    let next = || match asking.next_but_progress()? {
        Step::Amended(amendment) => Err(ended_by(&amendment)),
        step => Ok(step),
    };

    let Step::Asked(audit) = next()? else { return Err(asking.daemon.unexpected()) };
    let (subject, outcome) = subject(&audit, &args.id)?;
    // Voters who still hold the shares may overrule the window, which rests on the askers' clocks.
    if let Some(why) = lineage.admit(&audit).err().filter(|why| *why != Refusal::PastWindow) {
        return Err(asking.refused(&why));
    }
    let Some(then) = lineage.find(&subject.charter) else { return Err(asking.daemon.unexpected()) };
    let (id, expiry) = (audit.id(), duration_text(charter.governance.expiry));
    output::note(format_args!(
        "Audit {} asks the voters to open the ballots of request {}. Waiting up to {expiry}; Ctrl-C withdraws it.",
        id.short(),
        subject.id().short(),
    ));
    let Step::Verdict(verdict) = next()? else { return Err(asking.daemon.unexpected()) };
    if let Verified::Denied(outcome) =
        verdict.verify(*audit, charter).context("the audit's verdict is false")?
    {
        fail!("audit {} did not pass ({outcome}); no ballot was opened", id.short());
    }
    let Step::Disclosure(disclosure) = next()? else { return Err(asking.daemon.unexpected()) };
    let opened = disclosure.verify(id, charter).context("the list of ballots is false")?;
    print(opened, &subject, outcome, then, args.json)?;
    Ok(ExitCode::SUCCESS)
}

fn ended_by(amendment: &Amendment) -> Error {
    Error::new(format!("the audit has ended, since {} came into force; ask again", title(&amendment.charter)))
}

/// The election that `audit` opens and its outcome, if it is the one that was asked for.
fn subject(audit: &Request, wanted: &Prefix) -> Result<(Request, Outcome)> {
    let other = || Error::new(format!("the daemon asked for something else than an audit of {wanted}"));
    let Action::Audit(action) = &audit.action else { return Err(other()) };
    let subject = Request::decode(&action.subject).ok().filter(|subject| wanted.starts(subject.id()));
    Ok((subject.ok_or_else(other)?, action.verdict.statement.outcome))
}

/// `charter` is that of the audited election.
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
