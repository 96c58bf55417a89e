//! `privo delegate`: a voter's own delegations. A change is an amendment like any other.

use std::cmp::Reverse;
use std::path::PathBuf;
use std::process::ExitCode;

use privo_core::charter::{Charter, Delegation, Rule};
use privo_core::{VoterId, text};
use serde_json::json;

use crate::charter::propose;
use crate::error::{Result, fail};
use crate::output;
use crate::place::Place;
use crate::weighing::{name, names};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// When listing, print one JSON object a line
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List whom your weight goes to when you are absent, in the order tried [the default]
    List,
    /// Propose a delegation to a voter, or another confidence in them, and wait
    Set {
        voter: String,
        /// A higher one is tried first [default: 5, or what it is now]
        #[arg(long, value_name = "N")]
        confidence: Option<u32>,
        #[command(flatten)]
        why: Why,
    },
    /// Propose to remove your delegations to these voters, and wait
    Remove {
        #[arg(required = true, value_name = "VOTER")]
        voters: Vec<String>,
        #[command(flatten)]
        why: Why,
    },
}

#[derive(clap::Args)]
struct Why {
    /// Why; the voters see it
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    reason: String,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let place = Place::voter(dir)?;
    let lineage = place.lineage()?;
    let Some(me) = lineage.current().voter_with(&place.public_key()?) else {
        fail!("the charter in force does not name this voter, so it has no weight to delegate");
    };
    let mut next = lineage.current().clone().after(lineage.current());
    let why = match args.command.unwrap_or(Command::List) {
        Command::List => return list(&next, me, args.json).map(|()| ExitCode::SUCCESS),
        _ if args.json => fail!("--json is only for listing; leave it out"),
        Command::Set { voter, confidence, why } => set(&mut next, me, &voter, confidence).map(|()| why),
        Command::Remove { voters, why } => remove(&mut next, me, &voters).map(|()| why),
    }?;
    propose::amend(&place, &lineage, next, why.reason).map(|()| ExitCode::SUCCESS)
}

fn list(charter: &Charter, me: VoterId, json: bool) -> Result<()> {
    let mut edges: Vec<_> = charter.delegations.iter().filter(|edge| edge.from == me).collect();
    edges.sort_by_key(|edge| Reverse(edge.confidence));
    if edges.is_empty() && !json {
        output::note("You delegate to nobody; `privo delegate set VOTER` proposes to.");
    }
    edges.iter().try_for_each(|&&Delegation { to, confidence, .. }| {
        let to = name(charter, to);
        if json {
            output::json(&json!({ "from": name(charter, me), "to": to, "confidence": confidence }))
        } else {
            output::line(format_args!("{to}  confidence {confidence}"))
        }
    })
}

fn set(charter: &mut Charter, from: VoterId, voter: &str, confidence: Option<u32>) -> Result<()> {
    let to = other_voter(charter, from, voter)?;
    match position(charter, from, to) {
        Err(at) => {
            let confidence = confidence.unwrap_or(Delegation::DEFAULT_CONFIDENCE);
            charter.delegations.insert(at, Delegation { from, to, confidence });
        }
        Ok(at) => match (&mut charter.delegations[at].confidence, confidence) {
            (old, Some(new)) if *old != new => *old = new,
            (old, _) => fail!("that changes nothing: you delegate to {voter} with confidence {old} already"),
        },
    }
    let fits = |rule: &Rule| {
        let weight = |voter: VoterId| u64::from(rule.weights[voter.index()]);
        weight(from) + weight(to) <= rule.max_weight.floor_of(charter.sizes().voters().map(weight).sum())
    };
    if !charter.rules.iter().any(fits) {
        output::note(format_args!(
            "warning: no rule's `max_weight` lets {voter} carry your weight with their own"
        ));
    }
    Ok(())
}

fn remove(charter: &mut Charter, from: VoterId, voters: &[String]) -> Result<()> {
    for voter in voters {
        let Ok(at) = position(charter, from, other_voter(charter, from, voter)?) else {
            fail!("you do not delegate to {voter}; `privo delegate` lists to whom you do");
        };
        charter.delegations.remove(at);
    }
    Ok(())
}

/// Where the delegation is, or would be.
fn position(charter: &Charter, from: VoterId, to: VoterId) -> std::result::Result<usize, usize> {
    charter.delegations.binary_search_by_key(&(from, to), |edge| (edge.from, edge.to))
}

fn other_voter(charter: &Charter, me: VoterId, name: &str) -> Result<VoterId> {
    let Some(voter) = charter.voter_named(name).filter(|&voter| voter != me) else {
        let others = names(charter, charter.sizes().voters().filter(|&voter| voter != me).collect());
        fail!("{} is not one of the other voters, who are {others}", text::word(name.as_bytes()));
    };
    Ok(voter)
}
