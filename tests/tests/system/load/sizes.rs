//! Inputs at their limits and just past them.

use privo_core::SecretKey;
use privo_core::charter::Charter;
use privo_core::codec::Format;
use privo_tests::*;

use super::{CAP, cheap, start_capped};

/// Part of a charter, by a number.
type Text<'a> = &'a dyn Fn(usize) -> String;

#[test]
fn a_charter_is_refused_just_past_each_limit() {
    sandbox(|| {
        let voters = Deployment::new(4, "");
        let (members, alice) = (std::fs::read_to_string(&voters.charter).unwrap(), User::add("alice"));
        let many = |count: usize, each: Text| (0..count).map(each).collect::<String>();
        let host = |number: usize| {
            let key = SecretKey::from_seed(&privo_core::Digest::of("host", &number).0).public();
            format!("[[host]]\nname = 'h{number}'\nkey = '{key}'\n")
        };
        let rule = |keys: String| format!("[[rule]]\n{keys}\n");
        let long = |length: usize| "x".repeat(length);
        let limits: [(usize, &str, Text); 8] = [
            (4096, "4097 hosts", &|count| many(count - 1, &host) + ANYTHING),
            (1024, "1025 rules", &|count| many(count, &|n| rule(format!("name = 'r{n}'\nusers = ['u{n}']")))),
            (4096, "4097 entries", &|count| {
                rule(format!("users = [{}]", many(count, &|n| format!("'u{n}',"))))
            }),
            (64, "1 to 64 bytes", &|length| rule(format!("users = ['*']\nname = '{}'", long(length)))),
            (256, "1 to 256 bytes", &|length| rule(format!("users = ['{}']", long(length)))),
            (4096, "limit of 4096", &|length| format!("{ANYTHING}commands = ['/{}']", long(length - 2))),
            (1000, "limit is 1000", &|sum| format!("{ANYTHING}weights = {{ v1 = {} }}", sum - 3)),
            (3660, "3660d", &|days| format!("{ANYTHING}[governance]\naudit_window = '{days}d'")),
        ];
        for (limit, refusal, rest) in limits {
            let check = |size| {
                alice.write("charter.toml", 0o644, format!("{members}\n{}", rest(size)));
                alice.run(&[&CAP[..], &["privo", "charter", "check", "charter.toml"]].concat())
            };
            check(limit).success();
            check(limit + 1).fails_with(refusal);
        }
    });
}

#[test]
fn a_charter_is_refused_one_byte_past_a_mebibyte_once_encoded() {
    sandbox(|| {
        let voters = Deployment::new(4, "");
        let (members, alice) = (std::fs::read_to_string(&voters.charter).unwrap(), User::add("alice"));
        // Each byte of padding is one more in the encoding: all the lengths take two bytes.
        let text = |padding: usize| {
            let pattern = |n: usize| format!("'/{n:x<3000}{}',", "x".repeat((padding + n) / 300));
            format!("{members}\n{ANYTHING}commands = [{}]", (0..300).map(pattern).collect::<String>())
        };
        let encoded = |padding| Charter::from_toml(text(padding).as_bytes()).unwrap().encode().len();
        let room = (1 << 20) - encoded(0);
        assert_eq!(encoded(room), 1 << 20);
        let join = |padding| {
            let file = alice.write("charter.toml", 0o644, text(padding));
            User::root().command("privo").args(["join", "host"]).arg(file).run()
        };
        join(room + 1).fails_with("the charter is over the limit of 1 MiB");
        join(room).success();
        User::root().run(&["privo", "charter", "show"]).success();
    });
}

#[test]
fn a_script_past_the_limit_runs_but_is_not_shown() {
    sandbox(|| {
        let deployment = start_capped(Deployment::new(2, &cheap()));
        let alice = User::add("alice");
        for (length, is_shown) in [(64 << 10, true), ((64 << 10) + 1, false)] {
            let head = "#!/bin/sh\necho landmark\n";
            alice.write("script", 0o755, head.to_owned() + &"#".repeat(length - head.len()));
            let mut helper = alice.start(&["privo-exec", "./script"]);
            let id = deployment.voters[0].next_request();
            for voter in &deployment.voters {
                assert_eq!(voter.vote(&id, true).stdout.contains("landmark"), is_shown);
            }
            assert_eq!(helper.wait().success(), "landmark\n");
        }
    });
}
