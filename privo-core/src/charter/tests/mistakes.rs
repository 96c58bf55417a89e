//! Every mistake is named, with its line and its mend.

use super::{charter, key, members};
use crate::VoterId;
use crate::charter::{Charter, MAX_TEXT, Pattern, Scope, TextError};
use crate::codec::Format;

#[track_caller]
fn error(text: impl AsRef<[u8]>) -> TextError {
    Charter::from_toml(text.as_ref()).expect_err("a mistake")
}

/// The mistake is on the line that ends in `#!`, or else on the last.
#[track_caller]
fn refused(rest: &str, words: &str) {
    let text = members(4) + rest;
    let line =
        text.lines().position(|line| line.ends_with("#!")).map_or(text.lines().count(), |index| index + 1);
    let error = error(&text);
    assert!(error.message.contains(words) && error.line == Some(line), "{rest}\nline {line} gave: {error}");
}

#[test]
fn a_bad_setting_of_a_rule() {
    for (setting, words) in [
        ("treshold = 0.5", "nearest known key is `threshold`"),
        ("Run-As = []", "nearest known key is `run_as`"),
        ("weight = 5", "`weight` belongs under [[voter]]"),
        ("threshold = 50", "50 is ambiguous"),
        ("threshold = '2'", "2 is ambiguous"),
        ("threshold = 0", "above 0"),
        ("threshold = -0.5", "from 0 to 1"),
        ("threshold = nan", "from 0 to 1"),
        ("threshold = '3/2'", "from 0 to 1"),
        ("threshold = '0/0'", "from 0 to 1"),
        ("threshold = '101%'", "from 0 to 1"),
        ("threshold = '0,5'", "decimal point"),
        ("threshold = 0,5", "with a point"),
        ("threshold = 2/3", "in double quotes"),
        ("threshold = 0.6666666666666666", "too many digits"),
        ("threshold = 'most'", "\"majority\""),
        ("quorum = 5", "from 1 to 4"),
        ("quorum = 0", "from 1 to 4"),
        ("requester_votes = false\nquorum = 4", "at most 3 ballots"),
        ("weights = { v5 = 2 }", "no [[voter]] is named `v5`"),
        ("weights = { v1 = 0 }", "from 1"),
        ("weights = { v1 = 998 }", "add up to 1001"),
        ("timeout = '2h'", "longer than `expiry`"),
        ("emergency_timeout = '2h'", "longer than `expiry`"),
        ("timeout = '500ms'", "whole number of seconds"),
        ("timeout = '5M'", "whole number of seconds"),
        ("timeout = '1h30'", "whole number of seconds"),
        ("timeout = -1", "whole number of seconds"),
        ("expiry = 0", "from 1s"),
        ("expiry = '31d'", "limit of 30d"),
        ("expiry = '99999999999999999999d'", "whole number of seconds"),
        ("emergency = 'no'", "true or false"),
        ("emergency = False", "true or false"),
        ("tally = 'secret'", "\"sealed\" or \"open\""),
        ("hosts = ['web3']", "no [[host]] is named `web3`"),
        ("hosts = 'web1'", "write hosts = [\"web1\"]"),
        ("hosts = []", "matches nothing"),
        ("run_as = ['ALL']", "write \"*\""),
        ("run_as = ['%ops']", "plain name"),
        ("run_as = ['a, b']", "own quotes"),
        ("run_as = ['root ']", "blank"),
        ("run_as = ['ro\u{200b}ot']", "ro<U+200B>ot"),
        ("services = ['*']", "by name"),
        ("services = ['sudo']\ncommands = ['*']", "cannot have `commands`"),
        ("services = ['sudo']\nrun_as = ['root']", "cannot have `run_as`"),
        ("commands = [\n'*',\n'rm *', #!\n]", "absolute path"),
        ("commands = ['/usr/bin/']", "add `*`"),
        ("commands = ['/usr/../bin/rm']", "without"),
        ("commands = ['/bin/rm ** x']", "last word"),
        ("commands = ['/bin/rm \\*']", "backslash"),
        ("commands = ['/bin/rm \"x']", "not closed"),
        ("commands = ['/bin/rm \"\"']", "path alone"),
        ("commands = ['sudoedit']", "sudoedit PATH"),
        ("name = 'governance'", "choose another"),
        ("name = “ops”", "typographic"),
        ("users = ['b']", "keep one"),
    ] {
        refused(&format!("[[rule]]\nusers = ['*']\n{setting}"), words);
    }
}

#[test]
fn a_bad_block() {
    let new = key(9).public();
    let voter = |more: &str| format!("[[voter]]\nkey = '{new}'\n{more}");
    let edge = "[[delegation]]\nfrom = 'v1'\nto = 'v2'\n";
    for (block, words) in [
        (voter("name = 'v1'"), "`v1` is used twice"),
        (voter("name = 'a b' #!\n[[delegation]]\nfrom = 'ab'\nto = 'v1'"), "cannot be a name"),
        (voter("name = 'a'\naddress = 'example.org'"), "HOST:PORT"),
        (voter("name = 'a'\naddress = '::1:7440'"), "HOST:PORT"),
        (voter("name = 'a'\naddress = '10.0.0.256:7440'"), "HOST:PORT"),
        (voter("name = 'a'\naddress = '0.0.0.0:7440'"), "--listen"),
        (voter("name = 'x'\nlogins = ['v2']"), "given to `v2` and again to `x`"),
        (voter("name = 'a'\nweight = 1.5"), "whole number"),
        (format!("[[host]]\nname = 'x'\nkey = '{}'", key(1).public()), "same key as `v1`"),
        ("[[host]]\nname = 'x'\nkey = 'ssh-ed25519 AAAA'".into(), "as `privo init` prints it"),
        ("[[host]] #!\nname = 'x'".into(), "has no `key`"),
        ("[[rule]] #!\nname = 'x'".into(), "has no `users`"),
        ("[[rule]]\nusers = ['*']\nname = 'a'\n[[rule]]\nusers = ['*']\nname = 'a'".into(), "two rules"),
        ("[rule] #!\nusers = ['*']".into(), "header [[rule]]"),
        ("```".into(), "Markdown fence"),
        ("[[rules]]".into(), "nearest known key is `rule`"),
        ("[[governance]]".into(), "header [governance]"),
        ("[governance]\ntimeout = '4d'".into(), "longer than `expiry`"),
        ("[[delegation]]\nfrom = 'v1'\nto = 'v22'".into(), "nearest name is `v2`"),
        ("[[delegation]]\nfrom = 'v1'\nto = 'v1'".into(), "themselves"),
        (edge.repeat(2), "twice"),
    ] {
        refused(&block, words);
    }
}

#[test]
fn a_bad_file() {
    assert!(error("").message.contains("at least 2 voters"));
    assert!(error(members(1)).message.contains("at least 2 voters"));
    assert!(Charter::from_toml(members(64).as_bytes()).is_ok());
    assert_eq!(error(members(65)).to_string(), "line 193: there are 65 voters, and the limit is 64");
    assert!(error(vec![b'#'; MAX_TEXT + 1]).message.contains("limit of 4 MiB"));
    assert_eq!(error(format!("a = {}", "[".repeat(100_000))).line, Some(1));
    let latin1 = error(b"\r\n\r\n# caf\xe9\r\n");
    assert!(latin1.line == Some(3) && latin1.message.contains("save the file as UTF-8"), "{latin1}");
    let mixed: Vec<u8> =
        "# a\n".encode_utf16().flat_map(u16::to_le_bytes).chain(*b"\n[[voter]]\n\n").collect();
    assert!(error(mixed).message.contains("save the file as UTF-8"));
}

#[test]
fn a_secret_key_is_never_quoted() {
    let secret = key(1).to_text();
    let error = error(format!("[[voter]]\nname = 'a'\nkey = '{}'", secret.trim()));
    assert!(error.message.contains("secret key") && error.excerpt.is_none(), "{error:?}");
}

#[test]
fn the_limit_of_weights_is_in_lowest_terms() {
    let rule =
        &charter("[[rule]]\nusers = ['*']\nweights = { v1 = 9970, v2 = 10, v3 = 10, v4 = 10 }").rules[0];
    assert_eq!(rule.weights, [9970, 10, 10, 10]);
}

#[test]
fn a_charter_that_breaks_an_invariant_does_not_decode() {
    let good = charter(
        "[[rule]]\nusers = ['*']\n[[delegation]]\nfrom = 'v1'\nto = 'v2'\n[[delegation]]\nfrom = 'v2'\nto = 'v1'",
    );
    assert_eq!(Charter::decode(&good.encode()).as_ref(), Ok(&good));
    let breaks: [fn(&mut Charter); 13] = [
        |charter| charter.number = 1,
        |charter| charter.voters.swap(0, 1),
        |charter| charter.hosts.swap(0, 1),
        |charter| charter.voters[0].key.0 = [0; 32],
        |charter| charter.voters[0].name = "\x1b".into(),
        |charter| charter.voters[0].weight = 0,
        |charter| charter.rules[0].weights.push(1),
        |charter| charter.rules[0].weights = vec![0; 4],
        |charter| charter.rules[0].quorum = Some(0),
        |charter| charter.rules[0].expiry = u64::MAX,
        |charter| charter.delegations[0].to = VoterId::new(4),
        |charter| charter.delegations.swap(0, 1),
        |charter| {
            let commands = vec![Pattern::Command { program: "rm".into(), arguments: Vec::new(), more: true }];
            charter.rules[0].scope = Scope::Commands { run_as: vec!["root".into()], commands };
        },
    ];
    for (index, damage) in breaks.iter().enumerate() {
        let mut bad = good.clone();
        damage(&mut bad);
        assert!(Charter::decode(&bad.encode()).is_err(), "damage {index} was accepted");
    }
}
