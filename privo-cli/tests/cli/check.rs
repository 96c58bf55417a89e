use crate::{fails, json, members, on_charter, stdout};

const RULE: &str = "[[rule]]\nusers = ['*']\n";

#[track_caller]
fn kinds(text: &str) -> Vec<String> {
    json(on_charter("check", text, &["--json"]))
        .iter()
        .map(|warning| warning["kind"].as_str().unwrap().into())
        .collect()
}

#[track_caller]
fn says(text: &str, sentences: &[&str]) {
    let report = stdout(on_charter("check", text, &[]));
    sentences
        .iter()
        .for_each(|sentence| assert!(report.contains(sentence), "{sentence:?} is not in:\n{report}"));
}

#[test]
fn an_error_gives_file_line_and_mend() {
    let output = on_charter("check", &format!("{RULE}treshold = 0.5\n"), &[]);
    fails(output, "charter.toml:3: unknown key `treshold` in [[rule]]; the nearest known key is `threshold`");
    fails(crate::privo("/".as_ref(), &["charter", "check", "/dev/zero"]), "limit of 4 MiB");
}

#[test]
fn a_plain_charter_is_explained_without_a_warning() {
    let text = members(&[1; 4]) + RULE;
    assert!(kinds(&text).is_empty());
    says(
        &text,
        &[
            "1 voter may be down",
            "any user may ask to run any command as privocracy-user",
            "3 of 4 when everyone votes",
        ],
    );
    says(&(members(&[1; 3]) + RULE), &["0 voters may be down"]);
    says(
        &(members(&[1; 7]) + RULE + "quorum = 6"),
        &["2 voters may be down or", "6 of 7 ballots, so 1 voter may be down"],
    );
}

#[test]
fn too_much_power_is_warned_of() {
    says(
        &(members(&[5, 3, 2, 1]) + RULE),
        &["one voter could pass a request alone (v01)", "if v02 is absent"],
    );
    assert_eq!(kinds(&(members(&[1; 4]) + RULE + "quorum = 1")), ["one-voter"]);
    assert_eq!(kinds(&(members(&[2, 2, 1, 1, 1, 1, 1]) + RULE)), ["few-voters"]);
    assert_eq!(kinds(&(members(&[9, 1, 1, 1]) + RULE)), ["one-voter", "emergency"]);
    assert_eq!(kinds(&(members(&[9, 1, 1, 1]) + RULE + "emergency = false")), ["one-voter"]);

    let delegating = |cap| members(&[2, 1, 1, 1]) + RULE + cap + "\n[[delegation]]\nfrom = 'v04'\nto = 'v01'";
    assert!(kinds(&delegating("")).is_empty());
    says(&delegating("max_weight = 0.6"), &["alone (v01)", "if v04 is absent, through delegated weight"]);
}

#[test]
fn the_order_of_rules_is_checked() {
    let two = |first: &str, second: &str| {
        kinds(&format!("{}[[rule]]\n{first}\n[[rule]]\n{second}", members(&[1; 4])))
    };
    let strict = "users = ['alice']\ncommands = ['/usr/bin/rm **']\nthreshold = 1";
    assert_eq!(two(strict, "users = ['%ops']"), ["laxer-later"]);
    assert!(two(strict, "users = ['bob']").is_empty());
    assert!(two(strict, "users = ['*']\nrun_as = ['root']").is_empty());
    assert!(two(strict, "users = ['*']\nthreshold = 1").is_empty());
    assert_eq!(two("users = ['*']", strict), ["shadowed"]);
    assert_eq!(two("users = ['*']\ncommands = ['/usr/bin/* **']", strict), ["shadowed"]);
    assert!(two("users = ['*']\ncommands = ['/usr/bin/rm *']", strict).is_empty());
    assert!(two("users = ['*']\nrun_as = ['*']", "users = ['*']\nrun_as = ['root']").is_empty());
    assert_eq!(
        two("users = ['*']\nservices = ['su', 'sudo']", "users = ['a']\nservices = ['su']"),
        ["shadowed"]
    );
}

#[test]
fn the_roster_and_the_patterns_are_checked() {
    assert_eq!(kinds(&members(&[1; 2])), ["two-voters", "no-rules"]);
    let four = members(&[1; 4]) + RULE;
    let hidden = four.replace("address = 'v1.", "#").replace("address = 'v3.", "#");
    says(&hidden, &["the voters v01, v03 have no `address`", "the hosts (web1) and voters (v01, v03)"]);
    assert_eq!(kinds(&four.replace("v2.test", "v1.test")), ["same-address"]);
    assert_eq!(
        kinds(&format!("{four}commands = ['/usr/bin/cat /var/log/*', '/usr/bin/ls [ab]']")),
        ["wide-argument", "literal"]
    );

    let directory = tempfile::tempdir().unwrap();
    let link = directory.path().join("current");
    std::os::unix::fs::symlink("/usr", &link).unwrap();
    says(&format!("{four}commands = ['{}/x']", link.display()), &["symbolic link", "write `/usr/x`"]);
}

#[test]
fn leaks_are_told() {
    let rule = |weights: &[u64], settings| members(weights) + RULE + settings;
    says(&rule(&[5, 3, 2, 1], "tally = 'open'"), &["every ballot in 8 of the 16 ways"]);
    says(&rule(&[1, 2, 4, 8], "tally = 'open'"), &["always gives away the ballot of every voter"]);
    says(&rule(&[1, 1, 1, 4], "tally = 'open'"), &["always gives away the ballot of v04."]);
    says(&rule(&[1; 4], "threshold = 1"), &["an approval shows the yes of every voter"]);
    says(
        &rule(&[1; 4], ""),
        &[
            "it gives away no ballot to an outsider",
            "outvoted can sometimes tell the ballot of every voter",
            "the outcome is the last ballot, which can be that of every voter",
        ],
    );
}

/// It has 2^64 ways to vote, and about 2^56 turnouts for each requester.
#[test]
fn the_largest_roster_is_analysed() {
    let mut text = members(&(0..64).map(|index| 1 + index % 29).collect::<Vec<_>>());
    text +=
        &format!("{RULE}hosts = ['web1']\ntally = 'open'\n{RULE}requester_votes = false\nmax_weight = 1\n");
    for (from, to) in
        (1..=64).flat_map(|from| (1..=64).map(move |to| (from, to))).filter(|(from, to)| from != to)
    {
        text += &format!("[[delegation]]\nfrom = 'v{from:02}'\nto = 'v{to:02}'\n");
    }
    says(
        &text,
        &[
            "21 voters may be down",
            "of the 18446744073709551616 ways",
            "rule rule-2: one voter could pass a request alone",
        ],
    );
}

#[test]
fn what_pam_cannot_honour_is_warned_of() {
    let rule = members(&[1; 4]) + RULE + "services = ['sudo']\n";
    assert!(kinds(&rule).is_empty());
    assert_eq!(
        kinds(&format!("{rule}require_reason = true\nauthenticate = true")),
        ["refuses-all", "no-effect"]
    );
}

#[test]
fn the_thresholds_of_audits_and_amendments_are_explained() {
    let text = members(&[1; 4]) + RULE + "[governance]\n";
    says(&text, &["An audit needs 3 ballots", "as few as 2 yes", "yes from 3 of all 4 voters"]);
    says(&format!("{text}amend_threshold = 0.1"), &["yes from 3 of all 4 voters"]);
    says(
        &format!("{text}amend_threshold = 1"),
        &["1 voter gone for good", "approval shows the yes of every"],
    );
}
