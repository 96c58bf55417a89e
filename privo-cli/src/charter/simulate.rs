//! `privo charter simulate`: what a rule would decide, by the functions that decide elections.

use std::collections::BTreeMap;
use std::path::PathBuf;

use privo_core::charter::{Charter, Rule};
use privo_core::decision::{Early, Terms};
use privo_core::{VoterId, VoterSet, text};
use serde_json::json;

use crate::error::{Result, fail};
use crate::output;
use crate::weighing::{Weights, name, names};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The charter
    file: PathBuf,
    /// Who votes yes
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    yes: Vec<String>,
    /// Who votes no; the others are absent
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    no: Vec<String>,
    /// The rule [default: the first]
    #[arg(long, value_name = "NAME")]
    rule: Option<String>,
    /// The voter who asks, for a rule with `requester_votes = false`
    #[arg(long, value_name = "NAME")]
    requester: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let charter = super::CharterFile::read(&args.file)?.into_charter();
    let rule = rule(&charter, args.rule.as_deref())?;
    let requester = args.requester.map(|name| voter(&charter, &name)).transpose()?;
    let terms = Terms::for_rule(&charter, rule, requester, false);
    let (yes, counted) = ballots(&charter, &terms, &args.yes, &args.no)?;

    let outcome = terms.decide(counted, yes);
    let early = match terms.early(terms.weight_of(yes), terms.weight_of(counted)) {
        Early::NotReached => "not-reached",
        Early::Approved => "approved",
        Early::Rejected => "rejected",
        Early::Undecided => "undecided",
    };
    let (tallied, quorum) = (terms.has_quorum(counted), terms.quorum);
    let weights = Weights::new(&charter, terms, counted, !tallied);
    if args.json {
        let counted =
            counted.iter().filter(|_| tallied).map(|voter| (name(&charter, voter), weights.of(voter)));
        let delegated = weights
            .absent()
            .iter()
            .filter_map(|voter| Some((name(&charter, voter), weights.carrier_of(voter)?)));
        return output::json(&json!({
            "rule": rule.name,
            "outcome": outcome.to_string(),
            "weights": counted.collect::<BTreeMap<_, _>>(),
            "delegated": delegated.collect::<BTreeMap<_, _>>(),
            "early": early,
        }));
    }
    let why = if tallied {
        let (yes, all) = (weights.sum(yes), weights.sum(counted));
        format!("yes weighs {yes} of {all}, and {} would pass", rule.threshold.needed_of(all))
    } else {
        format!("{}, and the quorum is {quorum}", output::count(counted.len(), "ballot"))
    };
    output::line(format_args!("Rule {}: {outcome} ({why})", text::word(rule.name.as_bytes())))?;
    output::text(weights.table(yes))?;
    let moot = if rule.emergency { "" } else { " (but this rule allows no emergencies)" };
    output::line(format_args!("An emergency's early step: {early}{moot}"))
}

fn rule<'a>(charter: &'a Charter, name: Option<&str>) -> Result<&'a Rule> {
    let known: Vec<_> = charter.rules.iter().map(|rule| rule.name.as_bytes()).collect();
    match (charter.rules.iter().find(|rule| name.is_none_or(|name| rule.name == name)), name) {
        (Some(rule), _) => Ok(rule),
        (None, Some(name)) if !known.is_empty() => {
            fail!(
                "no rule is named {}; the rules are: {}",
                text::word(name.as_bytes()),
                text::command(&known)
            )
        }
        (None, _) => fail!("the charter has no rule; add a [[rule]]"),
    }
}

/// Who votes yes, and who votes at all.
fn ballots(charter: &Charter, terms: &Terms, yes: &[String], no: &[String]) -> Result<(VoterSet, VoterSet)> {
    let set = |list: &[String]| -> Result<VoterSet> {
        list.iter()
            .map(|name| name.trim())
            .filter(|name| !name.is_empty())
            .map(|name| voter(charter, name))
            .collect()
    };
    let (yes, no) = (set(yes)?, set(no)?);
    if let Some(both) = yes.iter().find(|&voter| no.contains(voter)) {
        fail!("{} is in both --yes and --no; choose one", name(charter, both));
    }
    if let Some(requester) = yes.union(no).without(terms.eligible).iter().next() {
        fail!("this rule gives {} no ballot on their own request; leave them out", name(charter, requester));
    }
    Ok((yes, yes.union(no)))
}

fn voter(charter: &Charter, name: &str) -> Result<VoterId> {
    let Some(voter) = charter.voter_named(name) else {
        let all = names(charter, charter.sizes().voters().collect());
        fail!("no voter is named {}; the voters are {all}", text::word(name.as_bytes()));
    };
    Ok(voter)
}
