//! Everything that the rest of the code takes for granted about a charter.
//!
//! Nothing here depends on Unicode's tables, so a stored charter stays valid under any compiler.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use serde::Deserialize;

use super::{Charter, Delegation, Governance, Host, MAX_TOTAL_WEIGHT, Rule, Scope, Threshold, Voter};
use crate::codec::Format;
use crate::fraction::gcd;
use crate::{Digest, MAX_VOTERS, PublicKey, text};

const MAX_HOSTS: usize = 4096;
const MAX_RULES: usize = 1024;
/// The most entries in one list of users, hosts, commands or the like.
const MAX_LIST: usize = 4096;
const MAX_NAME: usize = 64;
const MAX_ACCOUNT: usize = 256;
const DAY: u64 = 24 * 60 * 60;
const MAX_EXPIRY: u64 = 30 * DAY;
const MAX_AUDIT_WINDOW: u64 = 3660 * DAY;

/// What is wrong with a charter, and how to mend it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Invalid {
    pub(super) part: Part,
    pub(super) key: &'static str,
    pub(super) message: String,
}

/// A table of the charter, by its position in the canonical form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Whole,
    Voter(usize),
    Host(usize),
    Rule(usize),
    Delegation(usize),
    Governance,
}

/// [`Charter`], field for field.
#[derive(Deserialize)]
pub(super) struct Unchecked(
    u32,
    Option<Digest>,
    Vec<Voter>,
    Vec<Host>,
    Vec<Rule>,
    Vec<Delegation>,
    Governance,
);

type Check = Result<(), String>;

macro_rules! ensure {
    ($holds:expr, $($message:tt)*) => {
        if $holds { Ok(()) } else { Err(format!($($message)*)) }
    };
}

impl Charter {
    pub fn validate(&self) -> Result<(), Invalid> {
        let whole = |check| Part::Whole.at("", check);
        let (n, limit) = (self.voters.len(), Self::LIMIT);
        whole(ensure!(
            (self.number == 0) == self.parent.is_none(),
            "only the founding charter has no parent"
        ))?;
        whole(ensure!(
            n >= 2,
            "a charter needs at least 2 voters, and this has {n}; see `privo init voter`"
        ))?;
        Part::Voter(MAX_VOTERS).at("", check_count("voters", n, MAX_VOTERS))?;
        Part::Host(MAX_HOSTS).at("", check_count("hosts", self.hosts.len(), MAX_HOSTS))?;
        Part::Rule(MAX_RULES).at("", check_count("rules", self.rules.len(), MAX_RULES))?;
        whole(ensure!(self.encode().len() <= limit, "the charter is over the limit of {} MiB", limit >> 20))?;
        self.validate_members()?;
        (0..self.rules.len()).try_for_each(|index| self.validate_rule(index))?;
        (0..self.delegations.len()).try_for_each(|index| self.validate_delegation(index))?;
        self.governance.validate()
    }

    fn validate_members(&self) -> Result<(), Invalid> {
        let mut keys = BTreeMap::new();
        let mut member = |part: Part,
                          before: Option<&String>,
                          name: &String,
                          key: PublicKey,
                          address: &Option<String>| {
            part.at("name", check_name(name))?;
            part.at("name", ensure!(before != Some(name), "the name `{name}` is used twice; rename one"))?;
            part.at("name", ensure!(before < Some(name), "`{name}` is out of order"))?;
            part.at(
                "key",
                key.to_string().parse::<PublicKey>().map(drop).map_err(|error| error.to_string()),
            )?;
            if let Some(other) = keys.insert(key, name.clone()) {
                part.at(
                    "key",
                    Err(format!("`{name}` has the same key as `{other}`; each runs `privo init`")),
                )?;
            }
            part.at("address", address.as_deref().map_or(Ok(()), check_address))
        };
        let mut logins = BTreeMap::new();
        for (index, voter) in self.voters.iter().enumerate() {
            let (part, name) = (Part::Voter(index), &voter.name);
            member(
                part,
                self.voters[..index].last().map(|voter| &voter.name),
                name,
                voter.key,
                &voter.address,
            )?;
            part.at("weight", ensure!(voter.weight > 0, "a weight must be at least 1"))?;
            part.at("logins", check_accounts(&voter.logins, Allow::Names))?;
            for login in &voter.logins {
                if let Some(other) = logins.insert(login, name) {
                    let login = text::line(login.as_bytes());
                    let twice = format!("the login `{login}` is given to `{other}` and again to `{name}`");
                    part.at("logins", Err(twice + "; list it once (`logins` defaults to the voter's name)"))?;
                }
            }
        }
        self.hosts.iter().enumerate().try_for_each(|(index, host)| {
            let before = self.hosts[..index].last().map(|host| &host.name);
            member(Part::Host(index), before, &host.name, host.key, &host.address)
        })
    }

    fn validate_rule(&self, index: usize) -> Result<(), Invalid> {
        let (part, rule) = (Part::Rule(index), &self.rules[index]);
        let name = &rule.name;
        let plain = name.trim_ascii() == name && !name.contains(char::is_control);
        let fits = (1..=MAX_NAME).contains(&name.len());
        part.at(
            "name",
            ensure!(plain && fits, "a rule's name is 1 to {MAX_NAME} bytes, with no space around it"),
        )?;
        part.at(
            "name",
            ensure!(
                name != "governance",
                "audits and amendments go by the name `governance`; choose another"
            ),
        )?;
        let unique = self.rules[..index].iter().all(|other| other.name != *name);
        part.at(
            "name",
            ensure!(unique, "two rules are named `{}`; rename one", text::line(name.as_bytes())),
        )?;

        part.at("users", check_filled(&rule.users).and(check_accounts(&rule.users, Allow::Groups)))?;
        part.at("hosts", check_filled(&rule.hosts))?;
        for host in rule.hosts.iter().filter(|host| *host != "*") {
            let known = self.hosts.binary_search_by(|known| known.name.cmp(host)).is_ok();
            let host = text::line(host.as_bytes());
            part.at("hosts", ensure!(known, "no [[host]] is named `{host}`; add it, or use \"*\" for all"))?;
        }
        match &rule.scope {
            Scope::Commands { run_as, commands } => {
                part.at("run_as", check_filled(run_as).and(check_accounts(run_as, Allow::Any)))?;
                part.at("commands", check_filled(commands))?;
                part.at("commands", commands.iter().try_for_each(|pattern| pattern.check()))?;
            }
            Scope::Services(services) => {
                part.at("services", check_filled(services).and(check_accounts(services, Allow::Names)))?;
            }
        }

        part.at("threshold", check_threshold(rule.threshold))?;
        part.at("quorum", check_quorum(rule, self.voters.len()))?;
        part.at("weights", check_weights(&rule.weights, self.voters.len()))?;
        part.at("expiry", check_expiry(rule.expiry))?;
        part.at("timeout", check_timeout("timeout", rule.timeout, rule.expiry))?;
        part.at("emergency_timeout", check_timeout("emergency_timeout", rule.emergency_timeout, rule.expiry))
    }

    fn validate_delegation(&self, index: usize) -> Result<(), Invalid> {
        let (part, edge) = (Part::Delegation(index), self.delegations[index]);
        let (Some(from), Some(to)) = (self.voters.get(edge.from.index()), self.voters.get(edge.to.index()))
        else {
            return part.at("to", Err("a delegation names a voter who is not in the charter".into()));
        };
        let (from, to) = (&from.name, &to.name);
        let before = self.delegations[..index].last().map(|edge| (edge.from, edge.to));
        let this = Some((edge.from, edge.to));
        part.at("to", ensure!(from != to, "`{from}` delegates to themselves; name another voter"))?;
        part.at("to", ensure!(before != this, "`{from}` delegates to `{to}` twice; remove one"))?;
        part.at("to", ensure!(before < this, "the delegation from `{from}` to `{to}` is out of order"))
    }
}

impl Governance {
    fn validate(&self) -> Result<(), Invalid> {
        let part = Part::Governance;
        part.at("users", check_accounts(&self.users, Allow::Groups))?;
        part.at("amend_threshold", check_threshold(self.amend_threshold))?;
        let days = MAX_AUDIT_WINDOW / DAY;
        part.at(
            "audit_window",
            ensure!(self.audit_window <= MAX_AUDIT_WINDOW, "the limit of `audit_window` is {days}d"),
        )?;
        part.at("expiry", check_expiry(self.expiry))?;
        part.at("timeout", check_timeout("timeout", self.timeout, self.expiry))
    }
}

impl Part {
    fn at(self, key: &'static str, check: Check) -> Result<(), Invalid> {
        check.map_err(|message| Invalid { part: self, key, message })
    }
}

impl TryFrom<Unchecked> for Charter {
    type Error = Invalid;

    fn try_from(unchecked: Unchecked) -> Result<Self, Invalid> {
        let Unchecked(number, parent, voters, hosts, rules, delegations, governance) = unchecked;
        let charter = Self { number, parent, voters, hosts, rules, delegations, governance };
        charter.validate().map(|()| charter)
    }
}

/// Whether a voter or a host may be called so. Such a name needs no quoting anywhere.
pub fn check_name(name: &str) -> Result<(), String> {
    let fits = name.len() <= MAX_NAME
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    ensure!(
        fits,
        "`{}` cannot be a name: use 1 to {MAX_NAME} of A-Z, a-z, 0-9, `-`, `_` and `.`, starting with a letter or digit",
        text::line(name.as_bytes())
    )
}

/// Whether others could dial this `host:port`.
pub fn check_address(address: &str) -> Result<(), String> {
    let shown = text::line(address.as_bytes());
    let literal = address.parse::<SocketAddr>().ok();
    let label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    let named = address.rsplit_once(':').and_then(|(host, port)| {
        let host = host.strip_suffix('.').unwrap_or(host);
        let numeric = host.chars().all(|c| c.is_ascii_digit() || c == '.');
        port.parse::<u16>().ok().filter(|_| host.len() <= 253 && !numeric && host.split('.').all(label))
    });
    ensure!(
        literal.map(|address| address.port()).or(named).is_some_and(|port| port > 0),
        "`{shown}` is not an address: write HOST:PORT, as in vote1.example.org:7440 or [2001:db8::1]:7440"
    )?;
    ensure!(
        !literal.map(|address| address.ip()).as_ref().is_some_and(IpAddr::is_unspecified),
        "nobody can dial `{shown}`: give the address that others use, and this one to the daemon's --listen"
    )
}

/// What a list of accounts may hold beside names.
#[derive(Clone, Copy, PartialEq)]
enum Allow {
    Names,
    /// `*`.
    Any,
    /// `*` and `%group`.
    Groups,
}

/// Refuses the forms that sudoers knows and a charter does not: they would silently match nobody.
fn check_accounts(entries: &[String], allow: Allow) -> Check {
    check_count("entries", entries.len(), MAX_LIST)?;
    for entry in entries.iter().filter(|entry| *entry != "*" || allow == Allow::Names) {
        let name = entry.strip_prefix('%').filter(|_| allow == Allow::Groups).unwrap_or(entry);
        let mend = match allow {
            _ if name.is_empty() || name.len() > MAX_ACCOUNT => {
                &format!("a name is 1 to {MAX_ACCOUNT} bytes long")
            }
            _ if name.contains(char::is_control) || name.trim_ascii() != name => {
                "remove the blank characters"
            }
            _ if name.contains(',') => "give each name its own quotes",
            _ if name.starts_with(['%', '#', '!', '+']) || name.contains(':') => "give a plain name",
            Allow::Names if name.contains('*') || name == "ALL" => "list each one by name",
            _ if name.contains('*') || name == "ALL" => "write \"*\" alone for all, or list each by name",
            _ => continue,
        };
        return Err(format!("`{}` would match nothing; {mend}", text::line(entry.as_bytes())));
    }
    Ok(())
}

fn check_count(what: &str, count: usize, limit: usize) -> Check {
    ensure!(count <= limit, "there are {count} {what}, and the limit is {limit}")
}

fn check_filled<T>(list: &[T]) -> Check {
    ensure!(!list.is_empty(), "with an empty list the rule matches nothing; fill it, or remove the rule")?;
    check_count("entries", list.len(), MAX_LIST)
}

fn check_threshold(threshold: Threshold) -> Check {
    ensure!(
        !matches!(threshold, Threshold::AtLeast(fraction) if fraction.numerator() == 0),
        "a threshold of 0 would approve what nobody voted for; write a fraction above 0, or \"majority\""
    )
}

fn check_quorum(rule: &Rule, n: usize) -> Check {
    let Some(quorum) = rule.quorum.map(usize::from) else { return Ok(()) };
    ensure!((1..=n).contains(&quorum), "with {n} voters, `quorum` must be from 1 to {n}, not {quorum}")?;
    ensure!(
        rule.requester_votes || quorum < n,
        "under `requester_votes = false` a voter's request gets at most {} ballots; lower `quorum`",
        n - 1
    )
}

fn check_weights(weights: &[u32], n: usize) -> Check {
    ensure!(weights.len() == n, "the rule has {} weights for {n} voters", weights.len())?;
    ensure!(!weights.contains(&0), "a weight must be at least 1")?;
    let weights = || weights.iter().map(|&weight| u64::from(weight));
    let total = weights().sum::<u64>() / weights().fold(0, gcd);
    ensure!(
        total <= MAX_TOTAL_WEIGHT,
        "this rule's weights add up to {total} in lowest terms, and the limit is {MAX_TOTAL_WEIGHT}; use rounder weights"
    )
}

fn check_expiry(expiry: u64) -> Check {
    ensure!(
        (1..=MAX_EXPIRY).contains(&expiry),
        "`expiry` must be from 1s to the limit of {}d",
        MAX_EXPIRY / DAY
    )
}

fn check_timeout(key: &str, timeout: u64, expiry: u64) -> Check {
    ensure!(
        timeout <= expiry,
        "`{key}` ({timeout}s) is longer than `expiry` ({expiry}s); shorten it, or raise `expiry`"
    )
}
