//! The full-screen inbox, read off a terminal emulator.

use std::num::NonZero;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use privo_core::local::voter::{Call, Closed, Exposure, NotCast, Reply, Vote};
use privo_core::request::{Action, Edit, EditStep, Request, Target};
use privo_tests::{ANYTHING, Deployment, Pty, Run, User, sandbox, wait_for, wait_until};
use vt100::{Color, Parser, Screen};

use super::stand_in::{DIRECTORY, StandIn, privo};

/// On the screen while `y` and `n` count.
const READY: &str = "y approve";
const QUESTION: &str = "Enter confirms";

struct Inbox {
    terminal: Pty,
    emulator: Parser,
    fed: usize,
}

impl Inbox {
    fn open() -> Self {
        Self::of(&mut privo(&["vote", "--watch"]))
    }

    fn of(command: &mut Command) -> Self {
        Self { terminal: command.pty(), emulator: Parser::new(side(24), side(80), 0), fed: 0 }
    }

    fn screen(&mut self) -> &Screen {
        let output = self.terminal.bytes();
        self.emulator.process(&output[self.fed..]);
        self.fed = output.len();
        self.emulator.screen()
    }

    /// Waits until the screen has all of `texts`, and returns it.
    #[track_caller]
    fn shows(&mut self, texts: &[&str]) -> String {
        let has_all = |screen: &String| texts.iter().all(|text| screen.contains(text));
        wait_for(&format!("{texts:?} on the screen"), || Some(self.screen().contents()).filter(has_all))
    }

    /// Waits until `request` is open and takes a vote.
    #[track_caller]
    fn ready(&mut self, request: &Request) -> String {
        self.shows(&[&format!("equest {} ─", request.id().short()), READY])
    }

    fn resize(&mut self, rows: u16, columns: u16) {
        self.screen();
        self.emulator.screen_mut().set_size(side(rows), side(columns));
        self.terminal.resize(rows, columns);
    }

    /// The colour in which `text` starts.
    fn colour_of(&mut self, text: &str) -> Color {
        let screen = self.screen();
        let found = (0..).zip(screen.rows(0, 80)).find_map(|(row, line)| Some((row, line.find(text)?)));
        let (row, column) = found.unwrap();
        screen.cell(row, column as u16).unwrap().fgcolor()
    }
}

fn side(cells: u16) -> NonZero<u16> {
    NonZero::new(cells).unwrap()
}

#[test]
fn a_real_election_goes_from_the_inbox_to_the_recent_outcomes() {
    sandbox(|| {
        let deployment = Deployment::start(3, ANYTHING);
        let (v1, alice) = (&deployment.voters[0], User::add("alice"));
        let mut inbox = Inbox::of(&mut v1.privo(&["vote", "--watch"]));
        inbox.shows(&["No request waits"]);
        let mut asker = alice.start(&["privo-exec", "--reason", "a test", "echo", "a b"]);
        inbox.shows(&["1 waiting", "Command:   /usr/bin/echo 'a b'", "Reason:    a test", READY]);
        inbox.terminal.send("y");
        inbox.shows(&["APPROVE request", QUESTION]);
        inbox.terminal.send("\r");
        inbox.shows(&["Ballot cast", "open      alice on web1"]);
        deployment.vote("-yn");
        assert_eq!(asker.wait().success(), "a b\n");
        let outcome = "approved  alice on web1: /usr/bin/echo 'a b'";
        inbox.shows(&[outcome]);
        Inbox::of(&mut v1.privo(&["vote", "--watch"])).shows(&[outcome]);
    });
}

#[test]
fn requests_that_come_and_go_do_not_move_a_vote() {
    sandbox(|| {
        let daemon = StandIn::new();
        let [first, second, third] = ["/a", "/b", "/c"].map(|program| daemon.request(&[program]));
        let urgent = Request { emergency: true, user: "bob".into(), ..daemon.request(&["/d"]) };
        let mut inbox = Inbox::open();
        let feed = daemon.list(&[&first, &second, &third]);
        inbox.ready(&first);
        inbox.terminal.send("y");
        inbox.shows(&[QUESTION]);
        feed.offer(&urgent);
        assert!(inbox.shows(&["4 waiting", "EMERGENCY"]).lines().nth(1).unwrap().contains("EMERGENCY bob"));
        inbox.terminal.send("\r");
        assert_eq!(daemon.ballot(), (first.id(), true));

        assert!(inbox.ready(&urgent).contains("WARNING:   This is an EMERGENCY"));
        inbox.terminal.send("y");
        inbox.shows(&[QUESTION]);
        feed.reply(&Reply::Gone(urgent.id(), Closed::Withdrawn));
        let gone = inbox.shows(&["has gone", "It was withdrawn", "go on"]);
        assert!(!gone.contains("Command:"), "{gone}");
        // Meant for the request that has gone.
        inbox.terminal.send("\ry\r");
        inbox.ready(&second);
        inbox.terminal.send("\t");
        inbox.ready(&third);
        inbox.terminal.send("n\r");
        assert_eq!(daemon.ballot(), (third.id(), false));
    });
}

#[test]
fn keys_that_were_not_meant_for_the_request_cast_nothing() {
    sandbox(|| {
        let daemon = StandIn::new();
        let (first, second) = (daemon.request(&["/a"]), daemon.request(&["/b"]));
        let mut inbox = Inbox::open();
        inbox.terminal.send("y\ry\r");
        let _feed = daemon.list(&[&first, &second]);
        // A word for another window, a paste, and a question that is taken back.
        for keys in ["tty\r", "\x1b[200~y\r\x1b[201~", "yes\r"] {
            inbox.ready(&first);
            let before = inbox.terminal.bytes().len();
            inbox.terminal.send(keys);
            wait_until("the keys to be read", || {
                String::from_utf8_lossy(&inbox.terminal.bytes()[before..]).contains("approve")
            });
        }
        inbox.ready(&first);
        inbox.terminal.send("n\ry\r");
        assert_eq!(daemon.ballot(), (first.id(), false));
        inbox.ready(&second);
        inbox.terminal.send("n\r");
        assert_eq!(daemon.ballot(), (second.id(), false));
    });
}

#[test]
fn the_screen_is_the_same_after_a_yes_and_after_a_no() {
    sandbox(|| {
        let daemon = StandIn::new();
        let request = daemon.request(&["/a"]);
        let [yes, no] = ["y", "n"].map(|key| {
            let mut inbox = Inbox::open();
            let feed = daemon.list(&[&request]);
            inbox.ready(&request);
            inbox.terminal.send(key);
            inbox.shows(&[QUESTION]);
            inbox.terminal.send("\r");
            assert_eq!(daemon.ballot(), (request.id(), key == "y"));
            inbox.shows(&["Ballot cast", "q quit"]);
            let screen = inbox.screen().contents();
            inbox.terminal.send("q");
            assert!(inbox.terminal.wait().success());
            drop(feed);
            screen
        });
        assert_eq!(yes, no);
    });
}

#[test]
fn no_ballot_is_cast_before_every_warning_has_been_on_the_screen() {
    sandbox(|| {
        let daemon = StandIn::new();
        let request = daemon.request(&["/bin/sh", &"long ".repeat(300)]);
        let mut inbox = Inbox::open();
        let _feed = daemon.list(&[&request]);
        assert!(!inbox.ready(&request).contains("WARNING"));
        inbox.terminal.send("y\r");
        inbox.shows(&["more to read", "WARNING:   sh is a shell", READY]);
        assert!(!daemon.has_a_caller());

        inbox.terminal.send("y\r");
        let (call, caller) = daemon.accept();
        assert_eq!(call, Call::Cast { id: request.id(), vote: Vote::Yes, warned: false });
        caller.reply(&Reply::NotCast(NotCast::Exposed(Exposure { late: 1 })));
        inbox.shows(&["there is a new warning", READY]);
        inbox.terminal.send(" ");
        inbox.shows(&["Your ballot may not stay secret"]);
        inbox.terminal.send("n\r");
        let (call, caller) = daemon.accept();
        assert_eq!(call, Call::Cast { id: request.id(), vote: Vote::No, warned: true });
        caller.reply(&Reply::NotCast(NotCast::Closed(Closed::Over)));
        inbox.shows(&["Its election has closed", "was not cast"]);
    });
}

#[test]
fn a_diff_is_coloured_and_stays_text_at_every_size() {
    sandbox(|| {
        let daemon = StandIn::new();
        let diff = format!("@@ -1 +1 @@\n-old\n+new\tword\x1b]0;title\x07\u{202e}\n{}", " more\n".repeat(50));
        let edit = Edit {
            target: Target { user: "root".into(), group: None },
            path: "/etc/motd".into(),
            directory: "/".into(),
            step: EditStep::Write { before: Some([1; 32]), after: [2; 32], diff: diff.as_str().into() },
        };
        let request =
            Request { action: Action::Edit(edit), reason: "\x1b[2J\n".into(), ..daemon.request(&["/a"]) };
        let mut feeds = Vec::new();
        let [_, mut inbox] =
            [("1", [Color::Default; 2]), ("", [Color::Idx(9), Color::Idx(2)])].map(|(plain, colours)| {
                let mut inbox = Inbox::of(privo(&["vote", "--watch"]).env("NO_COLOR", plain));
                feeds.push(daemon.list(&[&request]));
                inbox.shows(&[
                    "<U+001B>[2J<U+000A>",
                    "| +new    word<U+001B>]0;title<U+0007><U+202E>",
                    "below",
                ]);
                assert_eq!(["-old", "+new"].map(|line| inbox.colour_of(line)), colours);
                assert_eq!(inbox.terminal.output().contains("[38;"), plain.is_empty());
                inbox
            });
        inbox.ready(&request);
        inbox.terminal.send("y");
        inbox.shows(&[QUESTION, "You have not seen"]);
        inbox.resize(5, 30);
        inbox.shows(&["needs 40x10"]);
        inbox.resize(1, 1);
        inbox.shows(&["T"]);
        inbox.resize(10, 40);
        assert!(!inbox.shows(&["Privocracy inbox", READY]).contains(QUESTION));
        inbox.resize(100, 200);
        inbox.shows(&["After:", READY]);
        assert!(!daemon.has_a_caller());
    });
}

#[test]
fn the_inbox_outlasts_the_daemon_and_a_flood_buries_nobody() {
    sandbox(|| {
        let daemon = StandIn::new();
        let first = daemon.request(&["/first"]);
        let mut inbox = Inbox::open();
        let feed = daemon.list(&[&first]);
        inbox.ready(&first);
        inbox.terminal.send("y");
        inbox.shows(&[QUESTION]);
        drop((daemon, feed));
        inbox.shows(&["Trying again: privo-voterd"]);
        wait_until("the question to go", || !inbox.screen().contents().contains(QUESTION));
        inbox.terminal.send("\r");

        let daemon = StandIn::new();
        let urgent = |n: usize| Request {
            emergency: true,
            user: "eve".into(),
            ..daemon.request(&["/x", &n.to_string()])
        };
        let flood: Vec<_> = (0..50).map(urgent).collect();
        let _feed = daemon.list(&flood.iter().chain([&first]).collect::<Vec<_>>());
        let screen = inbox.shows(&["51 waiting", READY]);
        assert!(screen.lines().nth(4).unwrap().starts_with('>'), "{screen}");
        inbox.terminal.send("n\r");
        assert_eq!(daemon.ballot(), (first.id(), false));
    });
}

#[test]
fn a_request_that_comes_after_a_flood_is_listed_and_opened_next() {
    sandbox(|| {
        let daemon = StandIn::new();
        let flood: Vec<_> = (0..9)
            .map(|n| Request {
                emergency: true,
                user: "eve".into(),
                ..daemon.request(&["/x", &n.to_string()])
            })
            .collect();
        let late = daemon.request(&["/late", "\u{d4e};\u{d7b0}#界"]);
        let mut inbox = Inbox::open();
        let feed = daemon.list(&flood.iter().collect::<Vec<_>>());
        feed.offer(&late);
        let command = "/late '<U+0D4E>;<U+D7B0>#界'";
        inbox.shows(&[&format!("alice on web1: {command}")]);
        inbox.ready(&flood[0]);
        inbox.terminal.send("n\r");
        assert_eq!(daemon.ballot(), (flood[0].id(), false));
        assert!(inbox.ready(&late).contains(&format!("Command:   {command}")));
    });
}

#[test]
fn the_inbox_works_with_a_daemon_that_does_not_know_its_call() {
    sandbox(|| {
        let daemon = StandIn::new();
        let (request, mut inbox) = (daemon.request(&["/a"]), Inbox::open());
        daemon.accept().1.reply(&Reply::Error("the call is damaged".into()));
        let (call, feed) = daemon.accept();
        assert_eq!(call, Call::Watch);
        feed.offer(&request);
        feed.reply(&Reply::End);
        inbox.ready(&request);
    });
}

#[test]
fn the_terminal_is_given_back_on_every_way_out() {
    sandbox(|| {
        let daemon = StandIn::new();
        let usual = User::root().pty(&["true"]).termios();
        for (way, status) in [("q", 0), ("\x03", 130), ("signal", 143), ("error", 1)] {
            let mut inbox = Inbox::open();
            let feed = daemon.list(&[]);
            inbox.shows(&["No request waits"]);
            assert!(inbox.screen().alternate_screen() && inbox.terminal.termios() != usual);
            match way {
                "signal" => kill(inbox.terminal.pid(), Signal::SIGTERM).unwrap(),
                "error" => feed.reply(&Reply::Cast),
                keys => inbox.terminal.send(keys),
            }
            assert_eq!(inbox.terminal.wait().code(), Some(status));
            assert_eq!(inbox.terminal.termios(), usual);
            let screen = inbox.screen();
            assert!(!screen.alternate_screen() && !screen.hide_cursor() && !screen.bracketed_paste());
            assert_eq!(screen.contents().contains("does not fit the call"), way == "error");
        }

        let mut shell = User::root().shell();
        shell.send(format!("privo vote --watch --dir {DIRECTORY}\r"));
        let _feed = daemon.list(&[]);
        shell.expect("\x1b[?1049h");
        shell.send("\x1a");
        shell.expect("\x1b[?1049l");
        shell.expect("Stopped");
        shell.send("fg\r");
        shell.expect("\x1b[?1049h");
        shell.expect("waits");

        let mut inbox = Inbox::of(
            &mut User::root().script(&format!("trap '' HUP; exec privo vote --watch --dir {DIRECTORY}")),
        );
        let _feed = daemon.list(&[]);
        inbox.shows(&["No request waits"]);
        inbox.terminal.hang_up();
        assert_eq!(inbox.terminal.wait().code(), Some(1));
    });
}
