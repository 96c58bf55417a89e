//! Which commands a pattern matches, and which rule a request falls under.

use proptest::prelude::*;

use super::{charter, key, seeded};
use crate::charter::{Charter, Pattern, Refusal};
use crate::codec::Format;
use crate::request::{
    Action, Asker, Audit, Bytes, MAX_REASON, MAX_REVIEWED, Pam, Request, Run, Source, Stdin, Target,
};
use crate::verdict::{Certificate, Outcome, Statement, Verdict};
use crate::{Digest, VoterId};

fn pattern(text: &str) -> Pattern {
    text.parse().unwrap()
}

/// `_` stands for a space within a word.
fn words(command: &str) -> Vec<Bytes> {
    command.split(' ').map(|word| word.replace('_', " ").as_str().into()).collect()
}

/// alice, of the group ops, asks on web1.
fn request(charter: &Charter, target: &str, command: &str) -> Request {
    let mut arguments = words(command);
    let program = arguments.remove(0);
    Request {
        charter: charter.fingerprint(),
        asker: Asker::Host("web1".into()),
        user: "alice".into(),
        groups: vec!["ops".into()],
        terminal: None,
        time: 1000,
        nonce: [0; 32],
        emergency: false,
        reason: String::new(),
        action: Action::Run(Run {
            target: Target { user: target.into(), group: None },
            name: program.clone(),
            program,
            sha256: None,
            source: Source::InPlace,
            arguments,
            directory: "/".into(),
            login: false,
            environment: Vec::new(),
            stdin: Stdin::Empty,
            influences: Vec::new(),
        }),
    }
}

fn run(request: &mut Request) -> &mut Run {
    let Action::Run(run) = &mut request.action else { unreachable!() };
    run
}

#[test]
fn what_patterns_match() {
    for (text, matching, others) in [
        ("*", &["/x", "sudoedit /etc/a"][..], &[][..]),
        ("/usr/bin/id", &["/usr/bin/id"], &["/usr/bin/id -u", "/usr/bin/idx", "/bin/id", "/usr/bin/id "]),
        (
            "/x restart *",
            &["/x restart a", "/x restart a_b", "/x restart ", "/x restart ../a"],
            &["/x restart", "/x restart a b", "/x restart_a"],
        ),
        ("/x a **", &["/x a", "/x a b c"], &["/x", "/x b a"]),
        ("/opt/*/run", &["/opt/a/run"], &["/opt/a/b/run", "/opt/../run", "/opt/run"]),
        ("/x 'a b'  \"it's\"", &["/x a_b it's"], &["/x a b it's"]),
        ("/x a?[b]", &["/x a?[b]"], &["/x axb"]),
        (
            "sudoedit /etc/*.conf",
            &["sudoedit /etc/a.conf"],
            &["sudoedit /etc/a/b.conf", "/sudoedit /etc/a.conf"],
        ),
        ("/* **", &["/x y"], &["sudoedit /etc/a"]),
        ("/bin/rm **", &["/bin/rm a", "/usr/bin/rm a"], &["/usr/local/bin/rm a", "/usr/sbin/rm a"]),
        ("/sbin/reboot", &["/sbin/reboot", "/usr/sbin/reboot", "/usr/bin/reboot"], &["/bin/reboot"]),
        ("/sbin/*", &["/usr/sbin/reboot"], &["/usr/bin/bash"]),
        ("sudoedit /lib/systemd/*", &["sudoedit /usr/lib/systemd/a"], &["sudoedit /usr/libexec/systemd/a"]),
    ] {
        matching
            .iter()
            .for_each(|command| assert!(pattern(text).matches(&words(command)), "{text} / {command}"));
        others
            .iter()
            .for_each(|command| assert!(!pattern(text).matches(&words(command)), "{text} / {command}"));
    }
}

#[test]
fn the_first_rule_that_matches_applies() {
    let charter = charter(
        "[[rule]]\nname = 'web2'\nusers = ['*']\nhosts = ['web2']
        [[rule]]\nname = 'rm'\nusers = ['%ops']\ncommands = ['/bin/rm **']
        [[rule]]\nname = 'pam'\nusers = ['alice']\nservices = ['sudo']
        [[rule]]\nname = 'root'\nusers = ['ops', 'bob']\nrun_as = ['root']
        [[rule]]\nname = 'any'\nusers = ['alice']\nrun_as = ['*']",
    );
    let rule = |target, command, change: fn(&mut Request)| {
        let mut request = request(&charter, target, command);
        change(&mut request);
        charter.rule_for(&request).map_or("none", |rule| &rule.name)
    };
    fn pam(service: &str) -> Action {
        let (program, directory) = ("/usr/bin/rm".into(), "/".into());
        Action::Pam(Pam {
            service: service.into(),
            program,
            arguments: Vec::new(),
            directory,
            account: "alice".into(),
            remote: None,
        })
    }
    let user = "privocracy-user";
    assert_eq!(rule(user, "/usr/bin/rm x", |_| ()), "rm");
    assert_eq!(rule(user, "/usr/bin/rm x", |request| request.groups.clear()), "any");
    assert_eq!(rule(user, "/usr/bin/rm x", |request| request.asker = Asker::Host("web2".into())), "web2");
    assert_eq!(rule(user, "/usr/bin/rm x", |request| request.asker = Asker::Voter("web2".into())), "none");
    assert_eq!(rule("postgres", "/usr/bin/rm x", |_| ()), "any");
    assert_eq!(rule("privocracy-host", "/usr/bin/id", |_| ()), "none");
    assert_eq!(rule("root", "/usr/bin/id", |_| ()), "none", "`*` is not root, and a group is no user");
    assert_eq!(rule("root", "/usr/bin/id", |request| request.user = "bob".into()), "root");
    assert_eq!(rule(user, "/x", |request| request.action = pam("sudo")), "pam");
    assert_eq!(rule(user, "/x", |request| request.action = pam("su")), "none");
}

#[test]
fn what_a_rule_forbids_does_not_fall_through() {
    let charter = charter(
        "[[rule]]\nusers = ['*']\nemergency = false\nrequire_reason = true\nstdin = 'reviewed'
        [[rule]]\nusers = ['*']\nsetenv = true",
    );
    let refusal = |change: fn(&mut Request)| {
        let mut request = Request { reason: "why".into(), ..request(&charter, "privocracy-user", "/x") };
        change(&mut request);
        charter.admit(&request).err()
    };
    assert_eq!(refusal(|_| ()), None);
    assert_eq!(refusal(|request| request.charter.0[0] ^= 1), Some(Refusal::OtherCharter));
    assert_eq!(refusal(|request| request.emergency = true), Some(Refusal::NoEmergency));
    assert_eq!(refusal(|request| request.reason = " ".into()), Some(Refusal::NeedsReason));
    assert_eq!(refusal(|request| request.reason = "x".repeat(MAX_REASON + 1)), Some(Refusal::ReasonTooLong));
    assert_eq!(refusal(|request| run(request).environment.push(Default::default())), Some(Refusal::NoSetenv));
    assert_eq!(refusal(|request| run(request).stdin = Stdin::Keys), Some(Refusal::UnreviewedInput));
    assert_eq!(refusal(|request| run(request).stdin = Stdin::Terminal), Some(Refusal::UnreviewedInput));
    assert_eq!(refusal(|request| run(request).stdin = Stdin::Unreviewed), Some(Refusal::UnreviewedInput));
    let too_much =
        |request: &mut Request| run(request).stdin = Stdin::Reviewed(Bytes(vec![0; MAX_REVIEWED + 1]));
    assert_eq!(refusal(too_much), Some(Refusal::InputTooLarge));
}

#[test]
fn a_voter_is_known_by_their_login() {
    let charter = charter("[[rule]]\nusers = ['*']\nrequester_votes = false");
    let terms = |user: &str| {
        charter.admit(&Request { user: user.into(), ..request(&charter, "privocracy-user", "/x") }).unwrap()
    };
    assert_eq!((terms("v2").weights, terms("v2").quorum), (vec![1, 0, 1, 1], 2));
    assert_eq!((terms("alice").weights, terms("alice").quorum), (vec![1; 4], 3));
}

#[test]
fn a_rule_that_names_a_linked_directory_is_found_out() {
    let charter = charter(
        "[[rule]]\nname = 'first'\nusers = ['*']\ncommands = ['/opt/v2/bin/status']
        [[rule]]\nname = 'strict'\nusers = ['*']\ncommands = ['/opt/current/*/* **']
        [[rule]]\nname = 'lax'\nusers = ['*']",
    );
    let resolve = |directory: &str| Some(directory.replace("/opt/current", "/opt/v2"));
    let missed = |command| {
        charter.rule_missed(&request(&charter, "privocracy-user", command), resolve).map(|rule| &*rule.name)
    };
    assert_eq!(missed("/opt/v2/bin/wipe all"), Some("strict"));
    assert_eq!(missed("/opt/v2/bin/status"), None);
    assert_eq!(missed("/usr/bin/id"), None);
    assert_eq!(pattern("/bin/rm").resolved(|_| Some("/usr/bin".into())), None);
}

#[test]
fn an_audit_needs_standing_a_true_verdict_and_ballots() {
    let charter = charter("[[rule]]\nusers = ['*']\n[governance]\nusers = ['%ops']\naudit_window = 100");
    let subject = request(&charter, "privocracy-user", "/x");
    let refusal = |signers: usize, roll, change: fn(&mut Request)| {
        let statement = Statement { request: subject.id(), outcome: Outcome::Approved, count: None, roll };
        let signatures =
            (0..signers).map(|index| (VoterId::new(index), key(index + 1).sign(&statement.digest())));
        let verdict = Verdict { certificate: Certificate(signatures.collect()), statement };
        let mut audit = Request {
            action: Action::Audit(Audit { subject: Bytes(subject.encode()), verdict }),
            ..subject.clone()
        };
        change(&mut audit);
        charter.admit(&audit).err()
    };
    let roll = Some(Digest([1; 32]));
    assert_eq!(refusal(3, roll, |audit| audit.time += 99), None);
    assert_eq!(refusal(3, roll, |audit| audit.time += 100), Some(Refusal::PastWindow));
    assert_eq!(refusal(3, roll, |audit| audit.groups.clear()), Some(Refusal::NotGovernor));
    assert_eq!(
        refusal(3, roll, |audit| (audit.groups, audit.asker) = (vec![], Asker::Voter("v1".into()))),
        None
    );
    assert_eq!(refusal(3, roll, |audit| audit.emergency = true), Some(Refusal::NoEmergency));
    assert_eq!(refusal(2, roll, |_| ()), Some(Refusal::BadSubject));
    assert_eq!(refusal(3, None, |_| ()), Some(Refusal::NothingToOpen));
}

fn plainly_matches(pattern: &[u8], word: &[u8]) -> bool {
    match pattern {
        [] => word.is_empty(),
        [b'*', rest @ ..] => (0..=word.len()).any(|skipped| plainly_matches(rest, &word[skipped..])),
        [first, rest @ ..] => word.first() == Some(first) && plainly_matches(rest, &word[1..]),
    }
}

fn with_argument(argument: &str) -> Pattern {
    Pattern::Command { program: "/x".into(), arguments: vec![argument.into()], more: false }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, ..seeded() })]

    #[test]
    fn a_wildcard_matches_as_backtracking_would(pattern in "[ab*]{0,6}", word in "[ab]{0,7}") {
        let matches = with_argument(&pattern).matches(&["/x".into(), word.as_str().into()]);
        prop_assert_eq!(matches, plainly_matches(pattern.as_bytes(), word.as_bytes()));
    }

    #[test]
    fn a_pattern_that_covers_another_matches_all_that_it_does(wide in "[ab*]{0,4}", narrow in "[ab*]{0,4}", filling in "[ab]{0,2}") {
        let command = ["/x".into(), narrow.replace('*', &filling).as_str().into()];
        prop_assert!(with_argument(&narrow).covers(&with_argument(&narrow)));
        prop_assert!(!with_argument(&wide).covers(&with_argument(&narrow)) || with_argument(&wide).matches(&command));
    }
}
