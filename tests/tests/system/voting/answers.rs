//! An answer counts only for the request that it was meant for.

use std::process::Stdio;

use privo_core::local::voter::{Call, Closed, Exposure, NotCast, Reply, Vote};
use privo_core::request::Request;
use privo_tests::{Process, Run, User, sandbox};

use super::stand_in::{StandIn, privo};

const PROMPT: &str = "to skip] ";

fn piped(arguments: &[&str], input: &str) -> Process {
    let mut process = privo(arguments).stdin(Stdio::piped()).start();
    process.send(input);
    process
}

#[test]
fn keys_typed_before_a_request_appears_do_not_answer_it() {
    sandbox(|| {
        let daemon = StandIn::new();
        let request = daemon.request(&["/usr/bin/id"]);
        for arguments in [&["vote"][..], &["vote", "--watch", "--plain"]] {
            let mut terminal = privo(arguments).pty();
            terminal.send("y\ry\rye");
            terminal.expect("ye");
            let _inbox = daemon.list(&[&request]);
            terminal.expect(PROMPT);
            terminal.send("n\r");
            assert_eq!(daemon.ballot(), (request.id(), false));
            terminal.expect("Ballot cast");
        }
    });
}

#[test]
fn at_a_terminal_an_answer_for_a_request_that_has_gone_is_not_passed_on() {
    sandbox(|| {
        let daemon = StandIn::new();
        let (harmless, harmful) =
            (daemon.request(&["/usr/bin/id"]), daemon.request(&["/usr/bin/shred", "x"]));
        let mut terminal = privo(&["vote", "--watch", "--plain"]).pty();
        let inbox = daemon.list(&[&harmless, &harmful]);
        terminal.expect(PROMPT);
        inbox.reply(&Reply::Gone(harmless.id(), Closed::Withdrawn));
        terminal.expect("it was withdrawn");
        terminal.expect("/usr/bin/shred x");
        terminal.expect("Press Enter to go on. ");
        terminal.send("y\r");
        terminal.expect(PROMPT);
        terminal.send("maybe\r");
        terminal.expect(PROMPT);
        terminal.send("n\r");
        assert_eq!(daemon.ballot(), (harmful.id(), false));
        terminal.expect("Waiting for requests");
        terminal.send("\x04");
        assert!(terminal.wait().success());
    });
}

#[test]
fn each_request_shown_takes_one_line_of_a_pipe() {
    sandbox(|| {
        let daemon = StandIn::new();
        let [gone, skipped, last] = ["/a", "/b", "/c"].map(|program| daemon.request(&[program]));
        let urgent = Request { emergency: true, ..daemon.request(&["/d"]) };
        let mut watch = piped(&["vote", "--watch"], "");
        let inbox = daemon.list(&[&gone, &skipped, &last]);
        watch.expect(PROMPT.trim_end());
        inbox.offer(&urgent);
        inbox.reply(&Reply::Gone(gone.id(), Closed::Over));
        watch.expect("has gone");
        watch.send("y\n No \r\ns\nYES");
        watch.close_stdin();
        assert_eq!([daemon.ballot(), daemon.ballot()], [(urgent.id(), false), (last.id(), true)]);
        watch.wait().success();
    });
}

#[test]
fn a_watch_outlasts_the_daemon_and_keeps_the_ballot() {
    sandbox(|| {
        let daemon = StandIn::new();
        let (first, second) = (daemon.request(&["/a"]), daemon.request(&["/b"]));
        let mut watch = piped(&["vote", "--watch"], "");
        let inbox = daemon.list(&[&first]);
        watch.expect(PROMPT.trim_end());
        drop((daemon, inbox));
        watch.expect("Waiting for it");
        watch.send("y\nn\n");
        watch.expect("not cast yet");
        let daemon = StandIn::new();
        assert_eq!(daemon.ballot(), (first.id(), true));
        let _inbox = daemon.list(&[&second]);
        assert_eq!(daemon.ballot(), (second.id(), false));
    });
}

#[test]
fn an_answer_in_doubt_casts_nothing() {
    sandbox(|| {
        let daemon = StandIn::new();
        // Of 17 ids, two start alike.
        let requests: Vec<_> = (0..17).map(|n| daemon.request(&["/x", &n.to_string()])).collect();
        let ids: Vec<_> = requests.iter().map(|request| request.id().to_string()).collect();
        let shared = ids
            .iter()
            .map(|id| &id[..1])
            .find(|start| ids.iter().filter(|id| id.starts_with(start)).count() > 1);
        let long = format!("y{}n\n", " ".repeat(300));
        for (arguments, input, error) in [
            (&["vote"][..], "y\n", "several requests"),
            (&["vote", shared.unwrap()], "y\n", "ambiguous"),
            (&["vote", &"0".repeat(64)], "y\n", "no request"),
            (&["vote", &ids[0]], "", "without an answer"),
            (&["vote", &ids[0]], "\ny\n", "is not y"),
            (&["vote", &ids[0]], &long, "is not y"),
            (&["vote", "--watch"], "yess\ny\n", "is not y"),
        ] {
            let mut process = piped(arguments, input);
            process.close_stdin();
            let _inbox = daemon.list(&requests.iter().collect::<Vec<_>>());
            assert!(!process.wait().fails_with(error).stderr.contains("yess"));
            assert!(!daemon.has_a_caller());
        }
        privo(&["vote", &ids[0], "yes"]).run().exits(2);
    });
}

#[test]
fn a_late_warning_is_shown_before_the_ballot_is_cast() {
    sandbox(|| {
        let daemon = StandIn::new();
        let request = daemon.request(&["/x"]);
        let mut terminal = privo(&["vote"]).pty();
        daemon.list(&[&request]);
        terminal.expect(PROMPT);
        terminal.send("y\r");
        let (call, caller) = daemon.accept();
        assert_eq!(call, Call::Cast { id: request.id(), vote: Vote::Yes, warned: false });
        caller.reply(&Reply::NotCast(NotCast::Exposed(Exposure { late: 1 })));
        terminal.expect("the outcome shows your ballot");
        terminal.expect(PROMPT);
        terminal.send("n\r");
        let (call, caller) = daemon.accept();
        assert_eq!(call, Call::Cast { id: request.id(), vote: Vote::No, warned: true });
        caller.reply(&Reply::NotCast(NotCast::Closed(Closed::Over)));
        terminal.expect("its election has closed");
        assert_eq!(terminal.wait().code(), Some(1));
    });
}

#[test]
fn another_accounts_socket_gets_no_ballot() {
    sandbox(|| {
        let _daemon = StandIn::new();
        let voter = User::add("dana");
        User::root().sh("chmod 777 /srv/voter/voter.sock").success();
        voter.run(&["privo", "vote", "--dir", "/srv/voter"]).fails_with("belongs to another account");
        voter.sh("ln -s /srv/voter/voter.sock . && privo vote --dir .").fails_with("another account listens");
    });
}
