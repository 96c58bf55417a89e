//! `privo history`: this voter's past elections, and what became of their weight in each.
//!
//! It never shows how they voted: their daemon has forgotten.

use std::path::PathBuf;
use std::process::ExitCode;

use privo_core::PublicKey;
use privo_core::charter::Lineage;
use privo_core::local::voter::{Call, Past, Reply};
use privo_core::log::Prefix;
use privo_core::verdict::Outcome;
use serde::Serialize;

use crate::ballot::Summary;
use crate::daemon::Daemon;
use crate::error::{Result, fail};
use crate::output;
use crate::place::Place;
use crate::weighing::Weights;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only the request whose id starts so
    id: Option<Prefix>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    request: Summary<'a>,
    outcome: String,
    /// Whether this voter's ballot was counted.
    counted: bool,
    /// What it weighed, with the weight of the absent voters in `carried`.
    weight: Option<u64>,
    carried: Vec<&'a str>,
    delegated_to: Option<&'a str>,
    #[serde(skip)]
    in_words: String,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let place = Place::voter(dir)?;
    let (lineage, key) = (place.lineage()?, place.public_key()?);
    let daemon = Daemon::connect(&place)?;
    daemon.send(&Call::History { prefix: args.id.as_ref().map(Prefix::to_string).unwrap_or_default() })?;
    let mut found = false;
    loop {
        let past = match daemon.receive()? {
            Reply::Past(past) => past,
            Reply::End => break,
            Reply::Error(why) => return Err(daemon.refused(&why)),
            _ => return Err(daemon.unexpected()),
        };
        found = true;
        let row = Row::new(&past, &lineage, &key);
        if args.json {
            output::json(&row)?;
        } else {
            let (id, time) = (row.request.short_id(), output::time(past.request.time));
            output::line(format_args!(
                "{id}  {time}  {:9}  {}\n    {}",
                row.outcome, row.request, row.in_words
            ))?;
        }
    }
    match args.id {
        Some(id) if !found => {
            fail!("this voter knows no past election {id}; `privo pending` lists the open ones")
        }
        None if !found && !args.json => output::note("No election has ended yet."),
        _ => {}
    }
    Ok(ExitCode::SUCCESS)
}

impl<'a> Row<'a> {
    fn new(past: &'a Past, lineage: &'a Lineage, key: &PublicKey) -> Self {
        let outcome = past.verdict.statement.outcome;
        let mut row = Self {
            request: Summary::of(&past.request),
            outcome: outcome.to_string(),
            counted: false,
            weight: None,
            carried: Vec::new(),
            delegated_to: None,
            in_words: "no ballots were tallied".into(),
        };
        if matches!(outcome, Outcome::NoQuorum | Outcome::Withdrawn) {
            return row;
        }
        let charter = lineage.find(&past.request.charter);
        let Some((charter, me)) = charter.and_then(|charter| Some((charter, charter.voter_with(key)?)))
        else {
            row.in_words = "it was held under a charter that does not name you".into();
            return row;
        };
        let Some(weights) = Weights::of_election(charter, &past.request, past.counted, past.early) else {
            row.in_words = "its weights cannot be worked out under its charter".into();
            return row;
        };
        row.counted = past.counted.contains(me);
        row.in_words = if row.counted {
            (row.weight, row.carried) = (Some(weights.of(me)), weights.carried_by(me));
            format!("your ballot was counted, with {}", weights.in_words(me))
        } else {
            row.delegated_to = weights.carrier_of(me);
            format!("your ballot was not counted: {}", weights.in_words(me))
        };
        row
    }
}
