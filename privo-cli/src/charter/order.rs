//! Mistakes in the order of rules. The first match applies, so a wide rule hides a later narrow
//! one, and a narrow rule can be walked around into a later wide one.

use privo_core::charter::{Charter, Pattern, Rule, Scope, StdinPolicy};
use privo_core::decision::Terms;
use privo_core::text;

use super::survey::Survey;
use super::warnings::Finding;

/// Whether earlier rules take every request that this one matches.
pub(super) fn shadowed(charter: &Charter, index: usize) -> Option<Finding> {
    let rule = &charter.rules[index];
    let wider =
        |earlier: &&Rule| includes(&earlier.users, &rule.users) && includes(&earlier.hosts, &rule.hosts);
    let earlier: Vec<_> = charter.rules[..index].iter().filter(wider).collect();
    let taker = |takes: &dyn Fn(&Scope) -> bool| {
        earlier.iter().find(|earlier| takes(&earlier.scope)).map(|rule| rule.name.as_bytes())
    };
    let takers: Option<Vec<_>> = match &rule.scope {
        Scope::Services(services) => {
            let taker = |service| {
                taker(&|scope| matches!(scope, Scope::Services(listed) if listed.contains(service)))
            };
            services.iter().map(taker).collect()
        }
        Scope::Commands { run_as: targets, commands: patterns } => {
            let takes = |scope: &Scope, pattern| {
                matches!(scope, Scope::Commands { run_as, commands }
                    if targets.iter().all(|target| Scope::lists_target(run_as, target)) && commands.iter().any(|wide| wide.covers(pattern)))
            };
            patterns.iter().map(|pattern| taker(&|scope| takes(scope, pattern))).collect()
        }
    };
    let mut takers = takers?;
    takers.sort_unstable();
    takers.dedup();
    Some((
        "shadowed",
        format!(
            "it never applies, since all its requests match earlier ({}); move it up",
            text::command(&takers)
        ),
    ))
}

/// Whether a later rule would take a copy of this rule's programs on easier terms.
pub(super) fn laxer_later(charter: &Charter, index: usize, surveys: &[Survey]) -> Option<Finding> {
    let strict = &charter.rules[index];
    let Scope::Commands { run_as: targets, commands } = &strict.scope else { return None };
    if commands.contains(&Pattern::Anything) {
        return None;
    }
    charter.rules.iter().zip(surveys).skip(index + 1).find_map(|(lax, survey)| {
        let Scope::Commands { run_as, commands } = &lax.scope else { return None };
        let same_target = targets.iter().any(|target| Scope::lists_target(run_as, target)) || run_as.iter().any(|target| Scope::lists_target(targets, target));
        if !commands.contains(&Pattern::Anything) || !same_target || !meet(&strict.users, &lax.users) || !meet(&strict.hosts, &lax.hosts) {
            return None;
        }
        let fewer = survey.smallest.yes.len() < surveys[index].smallest.yes.len();
        let how = easier(charter, strict, lax).or(fewer.then_some("needs fewer voters"))?;
        let lax = text::word(lax.name.as_bytes());
        Some(("laxer-later", format!(
            "it stands before the laxer rule {lax}, which allows any command and {how}: a copy of a program, or a \
             shell that starts it, falls through to {lax}; make the last rule the strictest"
        )))
    })
}

fn easier(charter: &Charter, strict: &Rule, lax: &Rule) -> Option<&'static str> {
    // A weight so large that the thresholds' order shows, whatever the voters weigh.
    let needed = |rule: &Rule| rule.threshold.needed_of(1 << 40);
    let quorum = |rule| Terms::for_rule(charter, rule, None, false).quorum;
    let ways = [
        (needed(lax) < needed(strict), "has a lower threshold"),
        (quorum(lax) < quorum(strict), "has a lower quorum"),
        (lax.requester_votes && !strict.requester_votes, "lets the requester vote"),
        (lax.emergency && !strict.emergency, "allows emergencies"),
        (!lax.authenticate && strict.authenticate, "asks for no password"),
        (!lax.require_reason && strict.require_reason, "needs no reason"),
        (lax.setenv && !strict.setenv, "allows environment variables"),
        (lax.stdin == StdinPolicy::Any && strict.stdin == StdinPolicy::Reviewed, "allows unreviewed input"),
    ];
    ways.into_iter().find_map(|(easier, how)| easier.then_some(how))
}

fn includes(wide: &[String], narrow: &[String]) -> bool {
    wide.iter().any(|entry| entry == "*") || narrow.iter().all(|entry| wide.contains(entry))
}

/// Whether someone could be in both lists. Anyone may be in a group.
fn meet(one: &[String], other: &[String]) -> bool {
    one.iter().chain(other).any(|entry| entry == "*" || entry.starts_with('%'))
        || one.iter().any(|entry| other.contains(entry))
}
