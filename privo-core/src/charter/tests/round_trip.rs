//! However a charter is spelled or stored, it means the same.

use proptest::prelude::*;
use proptest::{collection, sample};

use super::{charter, members, seeded};
use crate::Fraction;
use crate::charter::{Charter, Pattern, Rule, Scope, Threshold, duration_text};
use crate::codec::Format;

/// Sets every key to something else than its default.
const TEXT: &str = include_str!("charter-1.toml");
const ENCODED: &[u8] = include_bytes!("charter-1.bin");
const FINGERPRINT: &str = "5a92b9293af04e307ed99784b9573431464a48ab6b04fe59b59a92d94a2fa911";

#[track_caller]
fn rule(settings: &str) -> Rule {
    charter(&format!("[[rule]]\nusers = ['*']\n{settings}")).rules.remove(0)
}

#[test]
fn the_charter_of_version_1_opens() {
    let stored = Charter::decode(ENCODED).unwrap();
    assert_eq!(stored.fingerprint().to_string(), FINGERPRINT);
    assert_eq!(stored.encode(), ENCODED);
    assert_eq!(Charter::from_toml(TEXT.as_bytes()).as_ref(), Ok(&stored));
    assert_eq!(Charter::from_toml(stored.to_toml().as_bytes()), Ok(stored));
}

#[test]
fn the_encoding_does_not_matter() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let marked = format!("\u{feff}{}", TEXT.replace('\n', "\r\n"));
    for (index, bytes) in [
        marked.clone().into_bytes(),
        TEXT.replace('\n', "\r").into_bytes(),
        TEXT.replace("\n[[", "\n\u{feff}[[").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(TEXT, u16::to_le_bytes),
        utf16(TEXT, u16::to_be_bytes),
    ]
    .iter()
    .enumerate()
    {
        assert_eq!(
            Charter::from_toml(bytes).map(|charter| charter.encode()),
            Ok(ENCODED.into()),
            "form {index}"
        );
    }
}

#[test]
fn the_defaults_are_the_documented_ones() {
    let spelled_out = "[[rule]]\nname = 'default'\nusers = ['*']\nhosts = ['*']\nrun_as = ['privocracy-user']
        commands = ['*']\nthreshold = 'majority'\nmax_weight = '1/3'\ntimeout = '5m'\nexpiry = '1h'\nemergency = true
        emergency_timeout = '30s'\ntally = 'sealed'\nrequester_votes = true\nrequire_reason = false
        authenticate = false\nsetenv = false\nstdin = 'any'\nweights = { v1 = 1, v2 = '1' }
        [[delegation]]\nfrom = 'v1'\nto = 'v2'\nconfidence = 5
        [governance]\nusers = []\namend_threshold = 'majority'\naudit_window = '90d'\ntimeout = '1h'\nexpiry = '3d'";
    let short = charter("[[rule]]\nusers = ['*']\n[[delegation]]\nfrom = 'v1'\nto = 'v2'");
    assert_eq!(short, charter(spelled_out));
    assert_eq!(short.voters[0].logins, ["v1"]);
    let brief = rule("expiry = 10");
    assert_eq!((brief.timeout, brief.emergency_timeout), (10, 10));
    let rules = charter(&"[[rule]]\nusers = ['*']\n".repeat(2)).rules;
    assert_eq!([&rules[0].name, &rules[1].name], ["default", "rule-2"]);
}

#[test]
fn fractions_are_exact() {
    for half in [
        "0.5",
        "0.500000000000000000000000",
        "+0.5",
        "5e-1",
        "0.0_5e1",
        "'0.5'",
        "'.5'",
        "'1/2'",
        "'2 / 4'",
        "'50%'",
        "'50.0 %'",
    ] {
        assert_eq!(
            rule(&format!("threshold = {half}")).threshold,
            Threshold::AtLeast(Fraction::HALF),
            "{half}"
        );
    }
    // As floats, 0.07 × 100 is above 7.
    for (threshold, of, needed) in
        [("0.7", 10, 7), ("0.07", 100, 7), ("'2/3'", 3, 2), ("0.67", 3, 3), ("1", 4, 4), ("1.0", 4, 4)]
    {
        assert_eq!(rule(&format!("threshold = {threshold}")).threshold.needed_of(of), needed, "{threshold}");
    }
}

#[test]
fn durations_have_many_spellings() {
    for text in ["5400", "5_400", "'5400'", "'5400s'", "'90m'", "'1h30m'", "'1 hour 30 min'", "'1.5h'"] {
        assert_eq!(rule(&format!("expiry = {text}")).expiry, 5400, "{text}");
    }
    assert_eq!([0, 59, 5400, 86_401].map(duration_text), ["0s", "59s", "1h30m", "1d1s"]);
}

#[test]
fn text_that_looks_like_a_mark_is_not_taken_for_an_invisible_character() {
    let charter = charter("[[rule]]\nname = '<U+0041>'\nusers = ['*']\ncommands = ['/bin/awk $1<0x10']");
    assert_eq!(charter.rules[0].name, "<U+0041>");
    assert_eq!(Charter::from_toml(charter.to_toml().as_bytes()), Ok(charter));
}

fn pattern() -> impl Strategy<Value = Pattern> {
    let word = "[a*'\"\\\\ é#=-]{0,5}";
    (word, collection::vec(word, 0..3), any::<bool>())
        .prop_map(|(name, arguments, more)| Pattern::Command {
            program: format!("/bin/x{name}"),
            arguments,
            more,
        })
        .prop_filter("a valid pattern", |pattern| pattern.check().is_ok())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn what_is_printed_reads_back(
        commands in collection::vec(pattern(), 1..4),
        user in "%?[a\\\\\"'é][a \\\\\"'é]{0,4}a",
        weights in collection::vec(1..250u32, 4),
        (above, below) in (1..2000u64, 0..2000u64),
        (timeout, slack) in (0..1_000_000u64, 1..1_000_000u64),
    ) {
        let mut charter = Charter::from_toml(TEXT.as_bytes()).unwrap();
        let rule = &mut charter.rules[0];
        rule.scope = Scope::Commands { run_as: vec!["*".into()], commands };
        rule.threshold = Threshold::AtLeast(Fraction::new(above, above + below).unwrap());
        rule.max_weight = Fraction::new(below, above + below).unwrap();
        (rule.users, rule.weights) = (vec![user], weights);
        (rule.timeout, rule.emergency_timeout, rule.expiry) = (timeout, timeout / 2, timeout + slack);
        prop_assert_eq!(Charter::from_toml(charter.to_toml().as_bytes()), Ok(charter));
    }

    #[test]
    fn the_order_of_members_does_not_matter(order in Just((0..6).collect::<Vec<usize>>()).prop_shuffle()) {
        let rest = "[[rule]]\nusers = ['*']\nweights = { v2 = 3 }\n[[delegation]]\nfrom = 'v3'\nto = 'v1'\n";
        let members = members(4);
        let lines: Vec<_> = members.split_inclusive('\n').collect();
        let shuffled: String = order.iter().map(|block| lines[3 * block..][..3].concat()).collect();
        prop_assert_eq!(Charter::from_toml((shuffled + rest).as_bytes()), Ok(charter(rest)));
    }

    #[test]
    fn damage_gives_a_safe_error_or_a_valid_charter(edits in collection::vec((any::<sample::Index>(), any::<u8>()), 1..4)) {
        let (mut text, mut encoded) = (TEXT.as_bytes().to_vec(), ENCODED.to_vec());
        for (at, byte) in edits {
            *at.get_mut(&mut text) = byte;
            *at.get_mut(&mut encoded) = byte;
        }
        match Charter::from_toml(&text) {
            Ok(charter) => prop_assert_eq!(Charter::from_toml(charter.to_toml().as_bytes()), Ok(charter)),
            Err(error) => prop_assert!(!(error.message + &error.excerpt.unwrap_or_default()).contains(char::is_control)),
        }
        if let Ok(charter) = Charter::decode(&encoded) {
            prop_assert!(!charter.to_toml().contains(|c: char| c.is_control() && c != '\n'));
        }
    }
}
