//! The charter as TOML, with every setting spelled out.

use std::fmt::{self, Display, Formatter};

use crate::charter::{Charter, Rule, Scope, StdinPolicy, Tally, Threshold};
use crate::{Fraction, text};

impl Charter {
    /// Text that [`Charter::from_toml`] reads back as the same charter, and that is safe to print.
    /// An invisible character, which only an encoded charter can hold, is escaped here and refused there.
    pub fn to_toml(&self) -> String {
        Text(self).to_string()
    }
}

/// Seconds as a charter would give them: `90` is `1m30s`.
pub fn duration_text(mut seconds: u64) -> String {
    let mut text = String::new();
    for (unit, length) in [('d', 24 * 60 * 60), ('h', 60 * 60), ('m', 60), ('s', 1)] {
        if seconds >= length {
            text += &format!("{}{unit}", seconds / length);
            seconds %= length;
        }
    }
    if text.is_empty() { "0s".into() } else { text }
}

struct Text<'a>(&'a Charter);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(charter) = self;
        writeln!(f, "# fingerprint {}", charter.fingerprint())?;
        match charter.number {
            0 => writeln!(f, "# number 0 (the founding charter)")?,
            number => writeln!(f, "# number {number} (amended; to join it, use `privo charter export`)")?,
        }
        for voter in &charter.voters {
            writeln!(f, "\n[[voter]]\nname = {}\nkey = \"{}\"", quoted(&voter.name), voter.key)?;
            if let Some(address) = &voter.address {
                writeln!(f, "address = {}", quoted(address))?;
            }
            writeln!(f, "weight = {}\nlogins = {}", voter.weight, list(&voter.logins))?;
        }
        for host in &charter.hosts {
            writeln!(f, "\n[[host]]\nname = {}\nkey = \"{}\"", quoted(&host.name), host.key)?;
            if let Some(address) = &host.address {
                writeln!(f, "address = {}", quoted(address))?;
            }
        }
        for rule in &charter.rules {
            self.rule(f, rule)?;
        }
        for edge in &charter.delegations {
            let [from, to] = [edge.from, edge.to].map(|voter| quoted(&charter.voters[voter.index()].name));
            writeln!(f, "\n[[delegation]]\nfrom = {from}\nto = {to}\nconfidence = {}", edge.confidence)?;
        }
        let governance = &charter.governance;
        writeln!(f, "\n[governance]\nusers = {}", list(&governance.users))?;
        writeln!(f, "amend_threshold = {}", threshold(governance.amend_threshold))?;
        duration(f, "audit_window", governance.audit_window)?;
        duration(f, "timeout", governance.timeout)?;
        duration(f, "expiry", governance.expiry)
    }
}

impl Text<'_> {
    fn rule(&self, f: &mut Formatter<'_>, rule: &Rule) -> fmt::Result {
        writeln!(f, "\n[[rule]]\nname = {}", quoted(&rule.name))?;
        writeln!(f, "users = {}\nhosts = {}", list(&rule.users), list(&rule.hosts))?;
        match &rule.scope {
            Scope::Commands { run_as, commands } => {
                writeln!(f, "run_as = {}\ncommands = {}", list(run_as), list(commands))?;
            }
            Scope::Services(services) => writeln!(f, "services = {}", list(services))?,
        }
        writeln!(f, "threshold = {}", threshold(rule.threshold))?;
        if let Some(quorum) = rule.quorum {
            writeln!(f, "quorum = {quorum}")?;
        }
        let overrides =
            self.0.voters.iter().zip(&rule.weights).filter(|(voter, weight)| voter.weight != **weight);
        let overrides: Vec<_> =
            overrides.map(|(voter, weight)| format!("{} = {weight}", quoted(&voter.name))).collect();
        if !overrides.is_empty() {
            writeln!(f, "weights = {{ {} }}", overrides.join(", "))?;
        }
        writeln!(f, "max_weight = {}", fraction(rule.max_weight))?;
        duration(f, "timeout", rule.timeout)?;
        duration(f, "expiry", rule.expiry)?;
        writeln!(f, "emergency = {}", rule.emergency)?;
        duration(f, "emergency_timeout", rule.emergency_timeout)?;
        writeln!(f, "tally = \"{}\"", if rule.tally == Tally::Open { "open" } else { "sealed" })?;
        writeln!(f, "requester_votes = {}\nrequire_reason = {}", rule.requester_votes, rule.require_reason)?;
        writeln!(f, "authenticate = {}\nsetenv = {}", rule.authenticate, rule.setenv)?;
        writeln!(f, "stdin = \"{}\"", if rule.stdin == StdinPolicy::Any { "any" } else { "reviewed" })
    }
}

fn duration(f: &mut Formatter<'_>, key: &str, seconds: u64) -> fmt::Result {
    writeln!(f, "{key} = \"{}\"", duration_text(seconds))
}

fn threshold(threshold: Threshold) -> String {
    match threshold {
        Threshold::Majority => quoted("majority"),
        Threshold::AtLeast(share) => fraction(share),
    }
}

fn fraction(fraction: Fraction) -> String {
    match fraction.denominator() {
        1 => format!("\"{}%\"", fraction.numerator() * 100),
        _ => format!("\"{fraction}\""),
    }
}

fn list(entries: &[impl ToString]) -> String {
    format!("[{}]", entries.iter().map(|entry| quoted(&entry.to_string())).collect::<Vec<_>>().join(", "))
}

fn quoted(string: &str) -> String {
    let escaped = |c: char| match c.to_string() {
        plain if matches!(c, '"' | '\\') => format!("\\{plain}"),
        plain if text::line(plain.as_bytes()) == plain => plain,
        _ => format!("\\U{:08X}", u32::from(c)),
    };
    format!("\"{}\"", string.chars().map(escaped).collect::<String>())
}
