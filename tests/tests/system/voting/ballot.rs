//! What a voter is shown.

use privo_core::codec::Format;
use privo_core::local::voter::{Exposure, Pending, Reply};
use privo_core::request::{
    Action, Asker, Audit, Bytes, Edit, EditStep, Influence, Pam, Request, Run, Source, Stdin, Target,
};
use privo_core::verdict::{Certificate, Outcome, Statement, Verdict};
use privo_tests::{Run as _, sandbox};

use super::stand_in::{StandIn, pending, privo};

const HOSTILE: &str = "a\x1b[2K\r\u{202e}\u{200b}\u{a0}\u{9b}\x08\nCommand: /bin/true";

fn shown(daemon: &StandIn, arguments: &[&str], pending: Pending) -> String {
    let mut process = privo(arguments).start();
    let (_, caller) = daemon.accept();
    caller.reply(&Reply::Pending(Box::new(pending)));
    caller.reply(&Reply::End);
    process.wait().stdout
}

/// Returns the ballot.
#[track_caller]
fn shows(daemon: &StandIn, request: &Request, parts: &[&str]) -> String {
    let ballot = shown(daemon, &["vote"], pending(request));
    parts.iter().for_each(|part| assert!(ballot.contains(part), "{part:?} is not in:\n{ballot}"));
    ballot
}

fn changed(mut request: Request, change: impl FnOnce(&mut Run)) -> Request {
    let Action::Run(run) = &mut request.action else { unreachable!() };
    change(run);
    request
}

fn audit_of(subject: &Request) -> Action {
    let statement = Statement { request: subject.id(), outcome: Outcome::Rejected, count: None, roll: None };
    Action::Audit(Audit {
        subject: Bytes(subject.encode()),
        verdict: Verdict { statement, certificate: Certificate::default() },
    })
}

#[test]
fn a_ballot_shows_the_whole_request() {
    sandbox(|| {
        let daemon = StandIn::new();
        let plain = Request { reason: "disk is full".into(), ..daemon.request(&["/usr/bin/du", "a b", ""]) };
        let parts = [
            "Host:      web1\n",
            "Requester: alice\n",
            "Groups:    ops\n",
            "Run as:    privocracy-user\n",
            "Command:   /usr/bin/du 'a b' ''\n",
            "Directory: /srv\n",
            "Reason:    disk is full\n",
            "Rule:      default\n",
            "expires in ",
            &"ab".repeat(32),
            &plain.id().to_string(),
        ];
        assert!(!shows(&daemon, &plain, &parts).contains("WARNING"));

        let long = "x".repeat(200_000);
        shows(
            &daemon,
            &daemon.request(&["/x", &long, "end"]),
            &[&format!("/x {long} end\n"), "The command is long"],
        );

        let edit = |step| {
            let target = Target { user: "root".into(), group: Some("adm".into()) };
            Request {
                action: Action::Edit(Edit { target, path: "/etc/hosts".into(), directory: "/".into(), step }),
                ..plain.clone()
            }
        };
        shows(
            &daemon,
            &edit(EditStep::Read),
            &["root, group adm", "sudoedit /etc/hosts", "will see all of this file"],
        );
        let write = EditStep::Write { before: None, after: [1; 32], diff: "@@ -0,0 +1 @@\n+new\n".into() };
        shows(&daemon, &edit(write), &["    | +new\n", "creates the file"]);

        let audit = Request {
            asker: Asker::Voter("v1".into()),
            reason: "who?".into(),
            action: audit_of(&plain),
            ..plain.clone()
        };
        shows(
            &daemon,
            &audit,
            &[
                "would be opened",
                "|   Command:   /usr/bin/du",
                "Outcome:   rejected",
                "Reason:    who?",
                "how each voter voted",
            ],
        );
    });
}

#[test]
fn a_ballot_warns_about_what_is_not_pinned() {
    sandbox(|| {
        let daemon = StandIn::new();
        let with = |change: fn(&mut Run)| changed(daemon.request(&["/x"]), change);
        shows(&daemon, &daemon.request(&["/usr/bin/bash"]), &["bash is a shell"]);
        shows(&daemon, &daemon.request(&["/usr/bin/python3.12"]), &["is an interpreter"]);
        shows(&daemon, &daemon.request(&["/usr/bin/env", "sh"]), &["can start other programs"]);
        shows(&daemon, &daemon.request(&["/x", "/etc/p\u{430}sswd"]), &["beyond ASCII"]);
        shows(&daemon, &with(|run| run.stdin = Stdin::Unreviewed), &["input is not reviewed"]);
        shows(&daemon, &with(|run| run.stdin = Stdin::Terminal), &["input is not reviewed"]);
        shows(
            &daemon,
            &with(|run| run.stdin = Stdin::Reviewed("a\nb".into())),
            &["no newline at the end", "| a\n    | b\n"],
        );
        shows(&daemon, &with(|run| run.stdin = Stdin::Keys), &["keys can reach it", "input is not reviewed"]);
        shows(&daemon, &with(|run| run.sha256 = None), &["has no SHA-256"]);
        shows(
            &daemon,
            &with(|run| run.stdin = Stdin::Reviewed("echo \u{2bc}; evil; \u{2bc}\np\u{430}sswd\n".into())),
            &["echo <U+02BC>; evil", "input has letters beyond ASCII", "from line 2"],
        );
        let files = with(|run| run.influences = vec![Influence::File("my file".into()); 500]);
        let ballot = shows(&daemon, &files, &["| 'my file'\n", "can write 500 files"]);
        assert!(ballot.split_once("Command:").unwrap().1.len() < 300, "{ballot}");
        let others = with(|run| {
            run.influences = vec![
                Influence::Directory,
                Influence::Variable("DISPLAY".into(), ":7".into()),
                Influence::Umask(0o77),
                Influence::Limit("fsize".into(), 0),
            ];
        });
        shows(&daemon, &others, &["write the directory", "DISPLAY=:7", "0077", "fsize 0", "a low limit"]);
        shows(
            &daemon,
            &with(|run| run.environment = vec![("A".into(), "b c".into())]),
            &["A='b c'", "sets environment"],
        );
        shows(&daemon, &with(|run| run.name = "other".into()), &["Called as: other"]);
        shows(&daemon, &with(|run| run.source = Source::Sealed { script: None }), &["it is not shown"]);
        shows(
            &daemon,
            &with(|run| run.source = Source::Sealed { script: Some("#!/bin/sh\n".into()) }),
            &["| #!/bin/sh\n"],
        );

        let urgent = Request { emergency: true, ..daemon.request(&["/x"]) };
        let ballot =
            shown(&daemon, &["vote"], Pending { exposure: Some(Exposure { late: 2 }), ..pending(&urgent) });
        assert!(ballot.contains("EMERGENCY request") && ballot.contains("the 2 late ballots"), "{ballot}");
    });
}

#[test]
fn no_field_can_disguise_the_command() {
    sandbox(|| {
        let daemon = StandIn::new();
        let (text, bytes) = (|| HOSTILE.to_owned(), || Bytes([HOSTILE.as_bytes(), b"\xff"].concat()));
        let target = || Target { user: text(), group: Some(text()) };
        let request = |action| Request {
            asker: Asker::Host(text()),
            user: text(),
            groups: vec![text()],
            terminal: Some(text()),
            reason: text(),
            time: u64::MAX,
            action,
            ..daemon.request(&["/x"])
        };
        let run = request(Action::Run(Run {
            target: target(),
            program: bytes(),
            sha256: None,
            source: Source::Sealed { script: Some(bytes()) },
            name: HOSTILE.into(),
            arguments: vec![bytes()],
            directory: bytes(),
            login: true,
            environment: vec![(bytes(), bytes())],
            stdin: Stdin::Reviewed(bytes()),
            influences: vec![
                Influence::File(bytes()),
                Influence::Variable(bytes(), bytes()),
                Influence::Limit(text(), 0),
            ],
        }));
        let step = EditStep::Write { before: Some([0; 32]), after: [1; 32], diff: bytes() };
        let edit = request(Action::Edit(Edit { target: target(), path: bytes(), directory: bytes(), step }));
        let pam = Pam {
            service: text(),
            program: bytes(),
            arguments: vec![bytes()],
            directory: bytes(),
            account: text(),
            remote: Some(text()),
        };
        let pam = request(Action::Pam(pam));
        shows(&daemon, &pam, &["through PAM", "as typed, and not pinned"]);

        for request in [request(audit_of(&run)), run, edit, pam] {
            for (arguments, commands) in [(&["vote"][..], 1), (&["pending"], 0), (&["pending", "--json"], 0)]
            {
                let output = shown(&daemon, arguments, Pending { rule: text(), ..pending(&request) });
                assert!(output.contains(&request.id().short()), "{output}");
                assert!(output.bytes().all(|byte| matches!(byte, b' '..=b'~' | b'\n')), "{output:?}");
                assert_eq!(
                    output.lines().filter(|line| line.trim_start().starts_with("Command:")).count(),
                    commands,
                    "{output}"
                );
            }
        }
    });
}

#[test]
fn at_a_terminal_no_line_is_left_to_wrap() {
    sandbox(|| {
        let daemon = StandIn::new();
        let reason = format!("x{}Command:   /bin/true", " ".repeat(68));
        let mut terminal = privo(&["vote"]).pty();
        daemon.list(&[&Request { reason, ..daemon.request(&["/x", &"y".repeat(500)]) }]);
        let ballot = terminal.expect("Approve request");
        assert!(ballot.lines().all(|line| line.len() <= 80), "{ballot}");
        assert_eq!(ballot.matches("\n  Command:").count(), 1, "{ballot}");
        assert!(ballot.replace("\\\r\n", "").replace(' ', "").contains(&"y".repeat(500)), "{ballot}");
    });
}
