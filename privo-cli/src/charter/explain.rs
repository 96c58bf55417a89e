//! A charter in words.

use privo_core::charter::{Charter, Pattern, Rule, Scope, StdinPolicy, Tally, Threshold, duration_text};
use privo_core::decision::Terms;
use privo_core::{VoterSet, text};

use super::leaks;
use super::survey::Survey;
use crate::output::count;
use crate::weighing::{name, names};

pub(super) fn roster(charter: &Charter) -> Vec<String> {
    let (n, f) = (charter.voters.len(), charter.sizes().f());
    let voters = names(charter, charter.sizes().voters().collect());
    let mut lines = vec![format!("{n} voters: {voters}.")];
    lines.push(match f {
        0 => "0 voters may be down: every daemon must run. It takes 4 voters to do without one.".into(),
        _ => format!(
            "{} may be down or dishonest: a verdict needs {} of the {n} daemons.",
            count(f, "voter"),
            n - f
        ),
    });
    if !charter.hosts.is_empty() {
        let hosts: Vec<_> = charter.hosts.iter().map(|host| host.name.as_str()).collect();
        lines.push(format!("{}: {}.", count(hosts.len(), "host"), hosts.join(", ")));
    }
    for from in charter.sizes().voters() {
        let mut edges: Vec<_> = charter.delegations.iter().filter(|edge| edge.from == from).collect();
        edges.sort_by_key(|edge| std::cmp::Reverse(edge.confidence));
        let to: Vec<_> = edges.iter().map(|edge| name(charter, edge.to)).collect();
        if !to.is_empty() {
            lines.push(format!("When absent, {} delegates to {}.", name(charter, from), to.join(", then ")));
        }
    }
    lines
}

pub(super) fn governance(charter: &Charter) -> Vec<String> {
    let (governance, terms) = (&charter.governance, Terms::for_audit(charter));
    let askers = match governance.users.as_slice() {
        [] => "Only voters may ask for an audit or an amendment.".into(),
        listed => {
            format!("Voters may ask for an audit or an amendment, and so may {} on a host.", users(listed))
        }
    };
    let (n, quorum, least_yes) =
        (charter.voters.len(), terms.quorum, Terms::for_amendment(charter).least_yes);
    let mut lines = vec![
        askers,
        format!(
            "An audit needs {quorum} ballots, and yes on more than half of those cast: as few as {} yes can pass it.",
            Threshold::Majority.needed_of(quorum as u64)
        ),
        format!("Ballots can be audited up to {} after a request.", duration_text(governance.audit_window)),
        format!("An amendment needs {quorum} ballots, and yes from {least_yes} of all {n} voters."),
        "Neither weights nor delegations count in these.".into(),
        timing(&terms),
    ];
    if least_yes == n as u64 {
        lines.push("Leak: an amendment's approval shows the yes of every voter.".into());
    }
    lines
}

pub(super) fn rule(charter: &Charter, rule: &Rule, survey: &Survey) -> Vec<String> {
    let terms = Terms::for_rule(charter, rule, None, false);
    let (n, total) = (charter.voters.len(), terms.total_weight());
    let share = match rule.threshold {
        Threshold::Majority => "more than half".into(),
        Threshold::AtLeast(all) if all.denominator() == 1 => "all".into(),
        Threshold::AtLeast(fraction) => format!("at least {fraction}"),
    };
    let needed = rule.threshold.needed_of(total);
    let mut lines = vec![
        scope(rule),
        format!(
            "It passes if yes has {share} of the counted weight: {needed} of {total} when everyone votes."
        ),
    ];
    if total != n as u64 {
        let weights = charter
            .voters
            .iter()
            .zip(&rule.weights)
            .map(|(voter, weight)| format!("{} {weight}", voter.name));
        lines.push(format!("Weights: {}.", weights.collect::<Vec<_>>().join(", ")));
    }
    let (quorum, fewest) = (terms.quorum, survey.smallest.yes.len());
    let down = count(n - quorum.max(charter.sizes().all_correct()), "voter");
    lines.push(format!(
        "The quorum is {quorum} of {n} ballots, so {down} may be down. As few as {fewest} yes can pass it."
    ));
    if !rule.requester_votes {
        let quorum = Terms::for_rule(charter, rule, charter.sizes().voters().next(), false).quorum;
        lines.push(format!(
            "A voter has no ballot on their own request; the quorum is then {quorum} of {}.",
            n - 1
        ));
    }
    if !charter.delegations.is_empty() {
        lines.push(format!("Delegation raises nobody's weight above {}.", rule.max_weight.floor_of(total)));
    }
    lines.extend([timing(&terms), emergency(rule, &terms)]);
    let options = [
        (rule.require_reason, "A request needs a reason."),
        (rule.authenticate, "The requester gives their password first."),
        (rule.setenv, "The requester may set environment variables, which voters see."),
        (rule.stdin == StdinPolicy::Reviewed, "A command gets no input but what the voters reviewed."),
    ];
    lines.extend(options.into_iter().filter(|(on, _)| *on).map(|(_, line)| line.to_owned()));
    lines.extend(privacy(charter, rule, &terms, survey));
    lines
}

pub(super) fn rule_name(rule: &Rule) -> String {
    text::word(rule.name.as_bytes())
}

pub(super) fn scope(rule: &Rule) -> String {
    let hosts = listing(&rule.hosts, "any host");
    let what = match &rule.scope {
        Scope::Services(services) => format!("use the PAM service {}", listing(services, "")),
        Scope::Commands { run_as, commands } => {
            let command = |pattern: &Pattern| match pattern {
                Pattern::Anything => "any command".into(),
                _ => format!("`{}`", text::line(pattern.to_string().as_bytes())),
            };
            let commands = commands.iter().map(command).collect::<Vec<_>>().join(" or ");
            format!("run {commands} as {}", listing(run_as, "any account but root"))
        }
    };
    format!("On {hosts}, {} may ask to {what}.", users(&rule.users))
}

fn users(entries: &[String]) -> String {
    let user = |entry: &String| match entry.strip_prefix('%') {
        Some(group) => format!("anyone in the group {}", text::word(group.as_bytes())),
        None => listing(std::slice::from_ref(entry), "any user"),
    };
    entries.iter().map(user).collect::<Vec<_>>().join(" or ")
}

fn listing(entries: &[String], any: &str) -> String {
    let entry = |entry: &String| if entry == "*" { any.into() } else { text::word(entry.as_bytes()) };
    entries.iter().map(entry).collect::<Vec<_>>().join(" or ")
}

fn timing(terms: &Terms) -> String {
    let (timeout, expiry) = (duration_text(terms.timeout), duration_text(terms.expiry));
    format!(
        "With a quorum, it stops waiting for the last voters after {timeout}. It gives up after {expiry}."
    )
}

fn emergency(rule: &Rule, terms: &Terms) -> String {
    if !rule.emergency {
        return "It allows no emergencies.".into();
    }
    let (total, unit) = (terms.total_weight(), terms.unit());
    let frontier =
        (1..=total / unit).map(|units| units * unit).find(|&weight| terms.reaches_frontier(weight));
    format!(
        "An emergency can be decided once ballots weighing {} of {total} are in, quorum or not, and otherwise waits {}.",
        frontier.unwrap_or(total),
        duration_text(rule.emergency_timeout),
    )
}

fn privacy(charter: &Charter, rule: &Rule, terms: &Terms, survey: &Survey) -> Vec<String> {
    let mut lines = Vec::new();
    let tell = |lines: &mut Vec<String>, voters: VoterSet, start: &str| {
        let who = if voters == terms.eligible { "every voter".into() } else { names(charter, voters) };
        lines.extend((!voters.is_empty()).then(|| format!("Leak: {start} {who}.")));
    };
    if rule.tally == Tally::Open {
        let (leak, ways) = (leaks::of_count(terms), 1u128 << terms.eligible.len());
        lines.push("The tally is open: voters and the host see the count.".into());
        lines.push(format!(
            "Leak: when everyone votes, the count shows every ballot in {} of the {ways} ways to vote, the 2 unanimous ones included.",
            leak.shows_all
        ));
        tell(&mut lines, leak.always, "the count always gives away the ballot of");
        tell(&mut lines, leak.sometimes, "the count of a divided vote can give away the ballot of");
        lines.push(
            "Leak: it can show more when voters are absent, and to a voter, who knows their own ballot."
                .into(),
        );
        if rule.emergency {
            lines.push(
                "Leak: voters also see an emergency's early count, and so what the late ballots add to it."
                    .into(),
            );
        }
        return lines;
    }
    let leak = leaks::of_outcome(terms);
    let hidden = leak.approval_shows.union(leak.rejection_shows).is_empty();
    let shown = if hidden { " When everyone votes, it gives away no ballot to an outsider." } else { "" };
    lines.push(format!("The tally is sealed: only the outcome is opened.{shown}"));
    tell(&mut lines, leak.approval_shows, "an approval shows the yes of");
    tell(&mut lines, leak.rejection_shows, "a rejection shows the no of");
    let insider = leaks::to_a_loser(terms).without(leak.approval_shows);
    tell(&mut lines, insider, "a voter who was outvoted can sometimes tell the ballot of");
    tell(
        &mut lines,
        survey.needed.without(leak.approval_shows),
        "when not all are counted, an approval can show the yes of",
    );
    tell(
        &mut lines,
        survey.alone.without(leak.rejection_shows),
        "when not all are counted, a rejection can show the no of",
    );
    if rule.emergency {
        let early = leaks::of_emergency(terms);
        tell(&mut lines, early.approval_shows, "an emergency's early approval can show voters the yes of");
        tell(&mut lines, early.rejection_shows, "an emergency's early rejection can show voters the no of");
        tell(
            &mut lines,
            early.last,
            "after an undecided early step, the outcome is the last ballot, which can be that of",
        );
    }
    lines
}
