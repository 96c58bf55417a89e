//! What is valid in a charter, and probably not what its author meant.

use std::collections::BTreeMap;
use std::fmt;

use privo_core::charter::{Charter, Pattern, Rule, Scope, StdinPolicy};
use privo_core::decision::Terms;
use privo_core::{VoterSet, text};
use serde::Serialize;

use super::order;
use super::survey::{Survey, Win};
use crate::weighing::{name, names};

#[derive(Serialize)]
pub(super) struct Warning {
    /// A fixed word for scripts.
    pub(super) kind: &'static str,
    pub(super) rule: Option<String>,
    pub(super) message: String,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rule.iter().try_for_each(|rule| write!(f, "rule {}: ", text::word(rule.as_bytes())))?;
        f.write_str(&self.message)
    }
}

/// A warning's kind and message.
pub(super) type Finding = (&'static str, String);

/// `surveys` has one for each rule.
pub(super) fn of(charter: &Charter, surveys: &[Survey]) -> Vec<Warning> {
    let whole = roster(charter).into_iter().chain(links(charter)).chain(governance(charter));
    let mut warnings: Vec<_> = whole.map(|(kind, message)| Warning { kind, rule: None, message }).collect();
    for (index, rule) in charter.rules.iter().enumerate() {
        let findings = power(charter, rule, &surveys[index])
            .into_iter()
            .chain(order::shadowed(charter, index))
            .chain(order::laxer_later(charter, index, surveys))
            .chain(patterns(rule))
            .chain(settings(charter, rule));
        warnings.extend(findings.map(|(kind, message)| Warning {
            kind,
            rule: Some(rule.name.clone()),
            message,
        }));
    }
    warnings
}

fn roster(charter: &Charter) -> Vec<Finding> {
    let findings = [
        (
            charter.voters.len() == 2,
            "two-voters",
            "two voters cannot keep their ballots from each other; add a third",
        ),
        (
            charter.hosts.is_empty(),
            "no-hosts",
            "there is no [[host]], so nothing can ask; see `privo init host`",
        ),
        (charter.rules.is_empty(), "no-rules", "there is no [[rule]], so every request is refused; add one"),
    ];
    findings
        .into_iter()
        .filter(|(found, ..)| *found)
        .map(|(_, kind, message)| (kind, message.into()))
        .collect()
}

fn governance(charter: &Charter) -> Option<Finding> {
    let (needed, sizes) = (Terms::for_amendment(charter).least_yes, charter.sizes());
    (needed > sizes.all_correct() as u64).then(|| {
        let (n, lost) = (sizes.n, crate::output::count(sizes.n + 1 - needed as usize, "voter"));
        let why = format!("an amendment needs yes from {needed} of {n} voters, so {lost} gone for good could never be replaced; lower `amend_threshold`");
        ("hard-to-amend", why)
    })
}

/// Of any two daemons, one must have an address.
fn links(charter: &Charter) -> Vec<Finding> {
    let mut findings = Vec::new();
    let hidden: VoterSet =
        charter.sizes().voters().filter(|voter| charter.voters[voter.index()].address.is_none()).collect();
    let voters = names(charter, hidden);
    if hidden.len() > 1 {
        findings.push(("no-link", format!("the voters {voters} have no `address`, so they cannot dial each other; give all but one an address")));
    }
    let hosts: Vec<_> =
        charter.hosts.iter().filter(|host| host.address.is_none()).map(|host| host.name.as_str()).collect();
    if !hidden.is_empty() && !hosts.is_empty() {
        let effect = if hidden.len() == charter.voters.len() {
            "no request gets through"
        } else {
            "other voters must pass requests on"
        };
        let hosts = hosts.join(", ");
        findings.push(("no-link", format!("the hosts ({hosts}) and voters ({voters}) without an `address` cannot dial each other, so {effect}")));
    }
    let voters = charter.voters.iter().map(|voter| (&voter.name, &voter.address));
    let mut seen = BTreeMap::new();
    for (name, address) in voters.chain(charter.hosts.iter().map(|host| (&host.name, &host.address))) {
        if let Some(address) = address
            && let Some(other) = seen.insert(address.to_ascii_lowercase(), name)
        {
            findings.push((
                "same-address",
                format!("{other} and {name} have the same address, {address}; give each its own"),
            ));
        }
    }
    findings
}

fn power(charter: &Charter, rule: &Rule, survey: &Survey) -> Vec<Finding> {
    const MEND: &str = "raise `threshold` or `quorum`, or even out the weights";
    let (f, win) = (charter.sizes().f(), survey.smallest);
    let (example, few) = (example(charter, win), win.yes.len());
    let mut findings = Vec::new();
    if few == 1 {
        let alone = names(charter, survey.alone);
        findings.push((
            "one-voter",
            format!("one voter could pass a request alone ({alone}): {example}; {MEND}"),
        ));
    } else if few <= f {
        findings.push((
            "few-voters",
            format!(
                "{few} voters could pass a request alone, and up to {f} may be dishonest: {example}; {MEND}"
            ),
        ));
    } else if survey.at_least <= f.max(1) {
        let few = crate::output::count(survey.at_least, "voter");
        findings.push(("unproven", format!("with delegated weight, {few} might pass a request alone; there are too many turnouts to try them all, so lower `max_weight` to be sure")));
    }
    let terms = Terms::for_rule(charter, rule, None, true);
    let mut heaviest: Vec<_> = terms.eligible.iter().collect();
    heaviest.sort_by_key(|voter| std::cmp::Reverse(terms.weights[voter.index()]));
    let mut groups = (1..=f.max(1)).map(|size| heaviest[..size].iter().copied().collect::<VoterSet>());
    let decides = |&group: &VoterSet| {
        let weight = terms.weight_of(group);
        rule.emergency && terms.early(weight, weight) == privo_core::decision::Early::Approved
    };
    if let Some(group) = groups.find(decides) {
        let group = names(charter, group);
        findings.push(("emergency", format!("{group} could pass an emergency alone and at once, with no quorum; set `emergency = false`, or even out the weights")));
    }
    findings
}

fn example(charter: &Charter, Win { yes, absent, requester, delegated }: Win) -> String {
    let mut example = format!("yes from {} wins against all others", names(charter, yes));
    if !absent.is_empty() {
        let verb = if absent.len() == 1 { "is" } else { "are" };
        example += &format!(" if {} {verb} absent", names(charter, absent));
    }
    if delegated {
        example += ", through delegated weight";
    }
    example
        + &requester.map(|voter| format!(", on a request by {}", name(charter, voter))).unwrap_or_default()
}

fn patterns(rule: &Rule) -> Vec<Finding> {
    let Scope::Commands { commands, .. } = &rule.scope else { return Vec::new() };
    let shown = |pattern: &Pattern| text::line(pattern.to_string().as_bytes());
    let mut findings = Vec::new();
    for pattern in commands {
        let Pattern::Command { program, arguments, .. } = pattern else { continue };
        let mut warn = |kind, why: String| findings.push((kind, format!("in `{}`, {why}", shown(pattern))));
        if let Some(real) = pattern.resolved(real_directory) {
            warn(
                "symlink",
                format!(
                    "a directory is a symbolic link on this machine; where it is one, write `{}`",
                    shown(&real)
                ),
            );
        }
        if [program].into_iter().chain(arguments).any(|word| word.contains(['?', '[', '{'])) {
            warn("literal", "`?`, `[` and `{` stand for themselves; only `*` is a wildcard".into());
        }
        if program != "sudoedit" && arguments.iter().any(|word| word.contains('/') && word.contains('*')) {
            warn(
                "wide-argument",
                "an argument's `*` also matches `/` and `..`, so it can name any file".into(),
            );
        }
    }
    findings
}

fn real_directory(directory: &str) -> Option<String> {
    std::fs::canonicalize(directory).ok()?.into_os_string().into_string().ok()
}

fn settings(charter: &Charter, rule: &Rule) -> Vec<Finding> {
    let mut findings = Vec::new();
    if matches!(rule.scope, Scope::Services(_)) {
        let unmet = [
            (
                rule.require_reason,
                "refuses-all",
                "PAM cannot give a reason, so `require_reason` refuses every request; remove it",
            ),
            (
                rule.authenticate,
                "no-effect",
                "`authenticate` asks for no password on PAM requests; have the service's own `auth` lines ask, and remove it",
            ),
            (
                rule.setenv || rule.stdin != StdinPolicy::Any,
                "no-effect",
                "`setenv` and `stdin` have no effect on PAM requests; remove them",
            ),
        ];
        findings.extend(unmet.into_iter().filter(|(set, ..)| *set).map(|(_, kind, why)| (kind, why.into())));
    }
    let unknown: VoterSet =
        charter.sizes().voters().filter(|voter| charter.voters[voter.index()].logins.is_empty()).collect();
    if !rule.requester_votes && !unknown.is_empty() {
        let voters = names(charter, unknown);
        findings.push(("no-logins", format!("`requester_votes = false` cannot know the requests of {voters}; list their accounts in `logins`")));
    }
    if !rule.requester_votes && charter.voters.len() == 3 {
        findings.push(("two-voters", "a voter's own request has two ballots, and each of the two can often tell the other's from the outcome".into()));
    }
    findings
}
