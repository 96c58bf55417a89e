//! What an amendment would change, for its author and on its ballot.

use std::collections::BTreeMap;

use privo_core::PublicKey;
use privo_core::charter::{Charter, duration_text};

use super::blocks::{self, Block};
use super::{explain, survey, warnings};

/// Every line is safe in a terminal.
pub(crate) struct Changes {
    pub(crate) diff: Vec<String>,
    pub(crate) in_words: Vec<String>,
    /// The gravest last, where they stand next to the question.
    pub(crate) warnings: Vec<String>,
}

impl Changes {
    /// `charters` are those that `old` descends from, as far as they are known, and `old` itself.
    pub(crate) fn between(old: &Charter, new: &Charter, charters: &[&Charter]) -> Self {
        let (before, after) = (blocks::of(old), blocks::of(new));
        let diff = blocks::diff(&before, &after);
        let mut in_words = of_blocks(&before, &after);
        in_words.extend(of_rules(old, new).into_iter().chain(of_roster(old, new)));
        if diff.is_empty() {
            in_words.push("Nothing changes but the charter's number.".into());
        }

        let surveys: Vec<_> = new.rules.iter().map(|rule| survey::of(new, rule)).collect();
        let mut warnings: Vec<_> = warnings::of(new, &surveys)
            .iter()
            .map(|warning| format!("In the new charter, {warning}."))
            .collect();
        if diff.iter().any(|line| line.starts_with('+') && !line.is_ascii()) {
            warnings
                .push("The new lines have letters beyond ASCII, which can look like other letters.".into());
        }
        warnings.extend(of_audits(old, new, charters).into_iter().chain(of_keys(old, new)));
        Self { diff, in_words, warnings }
    }
}

fn of_blocks(old: &[Block], new: &[Block]) -> Vec<String> {
    let mut unmatched: BTreeMap<_, _> = old.iter().map(|block| (block.title(), block)).collect();
    let mut lines = Vec::new();
    for block in new {
        let title = block.title();
        match unmatched.remove(&title) {
            None => lines.push(format!("Adds {title}.")),
            Some(before) => {
                lines.extend(before.differences(block).iter().map(|change| format!("In {title}, {change}.")));
            }
        }
    }
    lines.extend(unmatched.keys().map(|title| format!("Removes {title}.")));
    lines
}

fn of_rules(old: &Charter, new: &Charter) -> Vec<String> {
    let order = |charter: &Charter| charter.rules.iter().map(explain::rule_name).collect::<Vec<_>>();
    let is_known = |name: &str| old.rules.iter().any(|rule| rule.name == name);
    let added = new.rules.iter().filter(|rule| !is_known(&rule.name));
    let mut lines: Vec<_> = added
        .map(|rule| format!("New rule {}: {}", explain::rule_name(rule), explain::scope(rule)))
        .collect();
    if new.rules.len() > 1 && order(old) != order(new) {
        lines.push(format!("The first rule that matches applies, in this order: {}.", order(new).join(", ")));
    }
    lines
}

fn of_roster(old: &Charter, new: &Charter) -> Option<String> {
    let sizes = new.sizes();
    (!new.has_roster_of(old)).then(|| {
        format!(
            "There will be {} voters, of whom {} may be down (now {} and {}). It comes into force once all of them have been online together.",
            sizes.n,
            sizes.f(),
            old.sizes().n,
            old.sizes().f()
        )
    })
}

/// A lineage has no dates, so this cannot leave out a charter whose ballots are all past the window.
fn of_audits(old: &Charter, new: &Charter, charters: &[&Charter]) -> Vec<String> {
    let (window, new_window) = (old.governance.audit_window, new.governance.audit_window);
    let is_ended = |earlier: &Charter| {
        window.min(earlier.governance.audit_window) > 0 && old.can_audit(earlier) && !new.can_audit(earlier)
    };
    let ended: Vec<_> = charters
        .iter()
        .filter(|earlier| is_ended(earlier))
        .map(|earlier| earlier.number.to_string())
        .collect();
    let mut warnings = Vec::new();
    if !ended.is_empty() {
        warnings.push(format!(
            "This ENDS THE AUDITING of ballots cast in the last {} under charter {}: too few of the voters that hold their shares would remain.",
            duration_text(window),
            ended.join(", ")
        ));
    }
    if new_window < window {
        warnings.push(format!(
            "This ENDS THE AUDITING of ballots older than {}: `audit_window` is now {}.",
            duration_text(new_window),
            duration_text(window)
        ));
    }
    warnings
}

fn of_keys(old: &Charter, new: &Charter) -> Vec<String> {
    let before = members(old);
    let holders: BTreeMap<_, _> = before.iter().map(|(member, key)| (key, member)).collect();
    let describe = |(member, key): (String, PublicKey)| {
        let what = match before.get(&member) {
            Some(known) if *known == key => return None,
            Some(_) => format!("The KEY of {member} is REPLACED"),
            None => format!("A NEW KEY enters, as {member}"),
        };
        let holder = holders.get(&key).map(|holder| format!(" Until now it is the key of {holder}."));
        Some(format!(
            "{what}. Whoever holds {key} will act as {member}: confirm it with them, by a channel that you trust.{}",
            holder.unwrap_or_default()
        ))
    };
    members(new).into_iter().filter_map(describe).collect()
}

fn members(charter: &Charter) -> BTreeMap<String, PublicKey> {
    let voters = charter.voters.iter().map(|voter| (format!("the voter {}", voter.name), voter.key));
    voters.chain(charter.hosts.iter().map(|host| (format!("the host {}", host.name), host.key))).collect()
}

#[cfg(test)]
mod tests {
    use privo_core::SecretKey;

    use super::*;

    /// Voters `v0`, `v1`, … with the keys of these seeds.
    fn charter(seeds: &[u8], rest: &str) -> Charter {
        let voters = seeds.iter().enumerate().map(|(n, &seed)| {
            format!("[[voter]]\nname = 'v{n}'\nkey = '{}'\n", SecretKey::from_seed(&[seed; 32]).public())
        });
        Charter::from_toml((voters.collect::<String>() + rest).as_bytes()).unwrap()
    }

    fn of_text(old: &str, new: &str) -> Changes {
        Changes::between(&charter(&[1, 2, 3, 4], old), &charter(&[1, 2, 3, 4], new), &[])
    }

    #[test]
    fn every_setting_shows_in_the_words_and_in_the_diff() {
        let rule = "[[rule]]\nusers = ['a']\n";
        let settings = "run_as = ['root']; commands = ['/bin/x']; services = ['su']; threshold = 0.1; quorum = 1; \
            weights = { v1 = 2 }; max_weight = 1; timeout = 1; expiry = '2h'; emergency = false; \
            emergency_timeout = 1; tally = 'open'; requester_votes = false; require_reason = true; \
            authenticate = true; setenv = true; stdin = 'reviewed'; [governance]\nusers = ['*']; \
            [governance]\namend_threshold = 1; [governance]\naudit_window = 1";
        for setting in settings.split("; ") {
            let key = setting.lines().last().unwrap().split(' ').next().unwrap();
            let changed = format!("{rule}{setting}");
            for (changes, mark) in [(of_text(rule, &changed), '+'), (of_text(&changed, rule), '-')] {
                assert!(changes.in_words.iter().any(|line| line.contains(&format!(", {key} "))), "{setting}");
                assert!(
                    changes.diff.iter().any(|line| line.starts_with(&format!("{mark} {key} = "))),
                    "{setting}"
                );
            }
        }
    }

    #[test]
    fn a_change_of_order_alone_is_shown() {
        let (a, b) = ("[[rule]]\nname = 'a'\nusers = ['*']\n", "[[rule]]\nname = 'b'\nusers = ['*']\n");
        let changes = of_text(&format!("{a}{b}"), &format!("{b}{a}"));
        assert_eq!(changes.in_words, ["The first rule that matches applies, in this order: b, a."]);
        assert!(["+ [[rule]]", "- [[rule]]"].iter().all(|line| changes.diff.iter().any(|its| its == line)));
    }

    #[test]
    fn an_entry_cannot_hide_in_a_list_or_pose_as_another() {
        let rule = |commands| format!("[[rule]]\nusers = ['*']\ncommands = [{commands}]");
        let changes = of_text(&rule("'/a'"), &rule(r#"'/a', "/b '\", \"/a'", '/аb'"#));
        let [line] = &changes.in_words[..] else { panic!("{:?}", changes.in_words) };
        assert!(line.ends_with(r#"commands gains "/b '\", \"/a'", "/аb"."#), "{line}");
        assert!(changes.warnings.iter().any(|warning| warning.contains("beyond ASCII")));
    }

    #[test]
    fn exchanged_keys_are_warned_of() {
        let changes = Changes::between(&charter(&[1, 2, 3], ""), &charter(&[2, 1, 3], ""), &[]);
        let last = changes.warnings.last().unwrap();
        assert!(
            last.starts_with("The KEY of the voter v1 is REPLACED") && last.ends_with("of the voter v0.")
        );
    }

    #[test]
    fn the_end_of_audits_is_warned_of_once_and_for_earlier_charters_too() {
        let first = charter(&[1, 2, 3, 4], "");
        let second = charter(&[1, 2, 5, 6], "").after(&first);
        let third = charter(&[1, 7, 5, 6], "").after(&second);
        assert!(of_audits(&first, &second, &[&first]).is_empty());
        assert!(of_audits(&second, &third, &[&first, &second])[0].contains("90d under charter 0:"));
        assert!(of_audits(&third, &third, &[&first, &second, &third]).is_empty());
        let shorter = charter(&[1, 2, 3, 4], "[governance]\naudit_window = '1d'");
        assert!(of_audits(&first, &shorter, &[&first])[0].contains("older than 1d"));
    }
}
