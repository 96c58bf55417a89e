//! From tables to the canonical charter. Every default is here.

use ::toml::de::{DeTable, DeValue};

use super::Mistake;
use super::table::{self, Table, nearest};
use super::value::{self, boolean, duration, string};
use crate::charter::validate::Part;
use crate::charter::{
    Charter, Delegation, Governance, Host, Pattern, Rule, Scope, StdinPolicy, Tally, Threshold, Voter,
};
use crate::layout::DEFAULT_TARGET;
use crate::{Fraction, MAX_VOTERS, VoterId, text};

const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

pub(super) fn charter<'a>(document: &'a DeTable<'a>) -> Result<Charter, Mistake> {
    let empty = DeTable::new();
    let top = Table::new(&table::TOP, document, 0)?;
    let voter_tables = top.blocks(&table::VOTER)?;
    if let Some(extra) = voter_tables.get(MAX_VOTERS) {
        let message = format!("there are {} voters, and the limit is {MAX_VOTERS}", voter_tables.len());
        return Err(extra.mistake("", message));
    }
    let (voters, voter_tables) = sorted(voter_tables, voter, |voter| voter.name.clone())?;
    let (hosts, host_tables) = sorted(top.blocks(&table::HOST)?, host, |host| host.name.clone())?;
    let rule_tables = top.blocks(&table::RULE)?;
    let mut rules = rule_tables.iter().map(|table| rule(table, &voters)).collect::<Result<Vec<_>, _>>()?;
    name_rules(&mut rules);
    let (delegations, delegation_tables) = sorted(
        top.blocks(&table::DELEGATION)?,
        |table| delegation(table, &voters),
        |edge| (edge.from, edge.to),
    )?;
    let governance_table = top.block(&table::GOVERNANCE, &empty)?;
    let governance = governance(&governance_table)?;

    let charter = Charter { number: 0, parent: None, voters, hosts, rules, delegations, governance };
    let Err(invalid) = charter.validate() else { return Ok(charter) };
    let table = match invalid.part {
        Part::Whole => return Err(Mistake { at: None, message: invalid.message }),
        Part::Voter(index) => &voter_tables[index],
        Part::Host(index) => &host_tables[index],
        Part::Rule(index) => &rule_tables[index],
        Part::Delegation(index) => &delegation_tables[index],
        Part::Governance => &governance_table,
    };
    Err(table.mistake(invalid.key, invalid.message))
}

/// Reads every table, and puts the results in canonical order with the tables beside them.
fn sorted<'a, T, K: Ord>(
    tables: Vec<Table<'a>>,
    read: impl Fn(&Table) -> Result<T, Mistake>,
    key: impl Fn(&T) -> K,
) -> Result<(Vec<T>, Vec<Table<'a>>), Mistake> {
    let mut pairs =
        tables.into_iter().map(|table| Ok((read(&table)?, table))).collect::<Result<Vec<_>, _>>()?;
    pairs.sort_by_cached_key(|(item, _)| key(item));
    Ok(pairs.into_iter().unzip())
}

fn voter(table: &Table) -> Result<Voter, Mistake> {
    let name = table.required("name", value::name)?;
    Ok(Voter {
        key: table.required("key", value::key)?,
        address: table.optional("address", string)?,
        weight: table.optional("weight", value::weight)?.unwrap_or(1),
        logins: table.list("logins", string)?.unwrap_or_else(|| vec![name.clone()]),
        name,
    })
}

fn host(table: &Table) -> Result<Host, Mistake> {
    Ok(Host {
        name: table.required("name", value::name)?,
        key: table.required("key", value::key)?,
        address: table.optional("address", string)?,
    })
}

fn rule(table: &Table, voters: &[Voter]) -> Result<Rule, Mistake> {
    let flag = |key, default| Ok(table.optional(key, boolean)?.unwrap_or(default));
    let expiry = table.optional("expiry", duration)?.unwrap_or(HOUR);
    let quorum = table.optional("quorum", |value| value::whole(value, 1, voters.len().max(2) as u32))?;
    let tallies = [("sealed", Tally::Sealed), ("open", Tally::Open)];
    let policies = [("any", StdinPolicy::Any), ("reviewed", StdinPolicy::Reviewed)];
    Ok(Rule {
        name: table.optional("name", string)?.unwrap_or_default(),
        users: table.list("users", string)?.ok_or_else(|| table.missing("users", "[\"alice\", \"%ops\"]"))?,
        hosts: table.list("hosts", string)?.unwrap_or_else(|| vec!["*".into()]),
        scope: scope(table)?,
        threshold: table.optional("threshold", value::threshold)?.unwrap_or(Threshold::Majority),
        quorum: quorum.map(|quorum| quorum as u8),
        weights: table
            .optional("weights", |value| weights(value, voters))?
            .unwrap_or_else(|| voters.iter().map(|voter| voter.weight).collect()),
        max_weight: table.optional("max_weight", value::fraction)?.unwrap_or(Fraction::THIRD),
        timeout: table.optional("timeout", duration)?.unwrap_or(expiry.min(5 * MINUTE)),
        expiry,
        emergency: flag("emergency", true)?,
        emergency_timeout: table.optional("emergency_timeout", duration)?.unwrap_or(expiry.min(30)),
        tally: table.optional("tally", |value| value::choice(value, tallies))?.unwrap_or(Tally::Sealed),
        requester_votes: flag("requester_votes", true)?,
        require_reason: flag("require_reason", false)?,
        authenticate: flag("authenticate", false)?,
        setenv: flag("setenv", false)?,
        stdin: table.optional("stdin", |value| value::choice(value, policies))?.unwrap_or(StdinPolicy::Any),
    })
}

/// The first rule without a name is `default`, and the others go by their position.
fn name_rules(rules: &mut [Rule]) {
    let mut default_is_free = rules.iter().all(|rule| rule.name != "default");
    for (index, rule) in rules.iter_mut().enumerate().filter(|(_, rule)| rule.name.is_empty()) {
        rule.name = if default_is_free { "default".into() } else { format!("rule-{}", index + 1) };
        default_is_free = false;
    }
}

fn scope(table: &Table) -> Result<Scope, Mistake> {
    let (run_as, commands) = (table.list("run_as", string)?, table.list("commands", value::pattern)?);
    let Some(services) = table.list("services", string)? else {
        return Ok(Scope::Commands {
            run_as: run_as.unwrap_or_else(|| vec![DEFAULT_TARGET.into()]),
            commands: commands.unwrap_or_else(|| vec![Pattern::Anything]),
        });
    };
    let Some(key) = commands.map(|_| "commands").or(run_as.map(|_| "run_as")) else {
        return Ok(Scope::Services(services));
    };
    let why = "PAM knows neither the command nor the account it runs as; write two rules";
    Err(table.mistake(key, format!("a rule with `services` cannot have `{key}`: {why}")))
}

fn weights(value: &DeValue, voters: &[Voter]) -> Result<Vec<u32>, String> {
    let mut weights: Vec<u32> = voters.iter().map(|voter| voter.weight).collect();
    for (name, weight) in value.as_table().ok_or("write voters and their weights, as in { v1 = 2 }")? {
        if weight.get_ref().is_table() {
            return Err("put a name that has a dot in double quotes".into());
        }
        weights[voter_named(name.get_ref(), voters)?.index()] = value::weight(weight.get_ref())?;
    }
    Ok(weights)
}

fn delegation(table: &Table, voters: &[Voter]) -> Result<Delegation, Mistake> {
    let voter = |key| table.required(key, |value| voter_named(&string(value)?, voters));
    Ok(Delegation {
        from: voter("from")?,
        to: voter("to")?,
        confidence: table
            .optional("confidence", |value| value::whole(value, 0, u32::MAX))?
            .unwrap_or(Delegation::DEFAULT_CONFIDENCE),
    })
}

fn governance(table: &Table) -> Result<Governance, Mistake> {
    let expiry = table.optional("expiry", duration)?.unwrap_or(3 * DAY);
    Ok(Governance {
        users: table.list("users", string)?.unwrap_or_default(),
        amend_threshold: table.optional("amend_threshold", value::threshold)?.unwrap_or(Threshold::Majority),
        audit_window: table.optional("audit_window", duration)?.unwrap_or(90 * DAY),
        timeout: table.optional("timeout", duration)?.unwrap_or(expiry.min(HOUR)),
        expiry,
    })
}

fn voter_named(name: &str, voters: &[Voter]) -> Result<VoterId, String> {
    let names = || voters.iter().map(|voter| voter.name.as_str());
    names().position(|known| known == name).map(VoterId::new).ok_or_else(|| {
        let mend = match nearest(name, names()) {
            "" => "add the voters first".into(),
            nearest => format!("the nearest name is `{nearest}`"),
        };
        format!("no [[voter]] is named `{}`; {mend}", text::line(name.as_bytes()))
    })
}
