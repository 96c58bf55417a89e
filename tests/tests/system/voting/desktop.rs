//! Notifications, shown by dunst under Xvfb on a session bus of the test's own.

use std::fs;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use privo_core::local::voter::{Call, Closed, Exposure, NotCast, Reply, Vote};
use privo_core::request::{Action, Influence, Request, Stdin};
use privo_tests::{ANYTHING, Deployment, Process, Run, User, sandbox, wait_for, wait_until};

use super::stand_in::{DIRECTORY, StandIn, privo};

/// A click sooner than this after a notification came or went does not count.
const SETTLE: Duration = Duration::from_millis(1500);
/// The same under dunst, where one may have taken the place of another.
const MENU_SETTLE: Duration = Duration::from_secs(10);

struct Desktop {
    user: User,
    /// The variable that names the bus.
    bus: String,
    monitor: Process,
    dunst: Process,
}

impl Desktop {
    fn start(user: &User) -> Self {
        let home = user.home.display();
        let bus = format!("DBUS_SESSION_BUS_ADDRESS=unix:path={home}/bus");
        // No program is started on demand, so only the test decides when there is a server.
        let rules = "<allow send_destination='*' eavesdrop='true'/><allow eavesdrop='true'/><allow own='*'/>";
        let config = format!(
            "<busconfig><listen>unix:path={home}/bus</listen><policy context='default'>{rules}</policy></busconfig>"
        );
        user.write("bus.conf", 0o644, config);
        // dunst offers a notification's buttons through a menu program.
        let menu = user.write("menu", 0o755, format!("#!/bin/sh\ngrep -F -f {home}/choice\n"));
        user.write("dunstrc", 0o644, format!("[global]\ndmenu = {}\nmarkup = full\n", menu.display()));
        let screen = user.start(&[
            "Xvfb",
            ":7",
            "-displayfd",
            "1",
            "-noreset",
            "-nolisten",
            "tcp",
            "-extension",
            "GLX",
        ]);
        user.start(&["dbus-daemon", "--config-file=bus.conf", "--print-address"]).expect("guid=");
        let monitor = user.start(&["env", &bus, "dbus-monitor", "interface=org.freedesktop.Notifications"]);
        monitor.expect("NameLost");
        wait_until("the screen", || screen.stdout().contains('7'));
        Self { dunst: Self::dunst(user, &bus), user: user.clone(), bus, monitor }
    }

    fn dunst(user: &User, bus: &str) -> Process {
        let dunst = user.start(&["env", bus, "DISPLAY=:7", "dunst", "-config", "dunstrc"]);
        wait_until("dunst", || user.run(&["env", bus, "dunstctl", "count"]).status.success());
        dunst
    }

    fn run(&self, words: &[&str]) -> String {
        self.user.run(&[&["env", &self.bus], words].concat()).success()
    }

    fn on_bus<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        let (name, value) = self.bus.split_once('=').unwrap();
        command.env(name, value)
    }

    /// Each call of `Notify` so far, as dbus-monitor prints it.
    fn calls(&self) -> Vec<String> {
        let output = self.monitor.stdout();
        let calls = output.split("member=Notify\n").skip(1);
        calls.filter_map(|call| Some(call.split_once("\n   int32 ")?.0.to_owned())).collect()
    }

    /// Waits for the `nth` notification that holds `text`.
    #[track_caller]
    fn notification(&self, text: &str, nth: usize) -> String {
        wait_for(&format!("a notification with {text:?}"), || {
            self.calls().into_iter().filter(|call| call.contains(text)).nth(nth)
        })
    }

    #[track_caller]
    fn wait_for_count(&self, count: usize) {
        let shown = || self.run(&["dunstctl", "count", "displayed"]).trim() == count.to_string();
        wait_until(&format!("{count} notifications on the screen"), shown);
    }

    /// Has dunst invoke a button of a notification.
    #[track_caller]
    fn click(&self, notification: &str, label: &str) {
        let key = key(notification, label).expect("a notification with buttons");
        self.user.write("choice", 0o644, key);
        wait_until("dunst to send the click", || {
            self.run(&["dunstctl", "context"]);
            self.monitor
                .stdout()
                .split("member=ActionInvoked\n")
                .skip(1)
                .any(|rest| rest.lines().take(2).any(|line| line.contains(key)))
        });
    }

    /// Counts from when dunst has answered all earlier calls. The margin is for a loaded machine.
    fn settle(&self) {
        self.run(&["dunstctl", "count"]);
        std::thread::sleep(SETTLE + Duration::from_secs(1));
    }
}

/// The key of the button whose label starts with this word.
fn key<'a>(notification: &'a str, label: &str) -> Option<&'a str> {
    notification.split_once(&format!("\"\n      string \"{label} "))?.0.rsplit('"').next()
}

#[test]
fn a_click_on_the_desktop_votes_in_a_real_election() {
    sandbox(|| {
        let deployment = Deployment::new(3, ANYTHING);
        let (v1, alice) = (&deployment.voters[0], User::add("alice"));
        let desktop = Desktop::start(&v1.user);
        v1.daemon.start_under(&["env", &desktop.bus]);
        deployment.start_all();
        let mut asker = alice.start(&["privo-exec", "--reason", "<b>a</b> & b", "echo", "it ran"]);
        let shown = desktop.notification("alice on web1 as privocracy-user", 0);
        assert!(shown.contains("<b>Command:</b> /usr/bin/echo 'it ran'\n"), "{shown}");
        assert!(shown.contains("<b>WARNING:</b> Its directory is not pinned.\n"), "{shown}");
        assert!(shown.contains("<b>Reason:</b> '&lt;b&gt;a&lt;/b&gt; &amp; b'\""), "{shown}");
        deployment.vote("-yn");
        desktop.settle();
        desktop.click(&shown, "Approve");
        assert_eq!(asker.wait().success(), "it ran\n");
        desktop.wait_for_count(0);

        let asker = alice.start(&["privo-exec", "id"]);
        desktop.wait_for_count(1);
        v1.daemon.kill();
        desktop.wait_for_count(0);
        v1.daemon.start_under(&["env", &desktop.bus]);
        desktop.wait_for_count(1);
        asker.signal(Signal::SIGINT);
        desktop.wait_for_count(0);
        let has_notifier =
            || v1.user.run(&["pgrep", "--parent", &v1.daemon.pid().to_string()]).status.success();
        wait_until("an idle daemon to be alone", || !has_notifier());
    });
}

#[test]
fn only_a_settled_click_from_the_server_itself_casts_a_ballot() {
    sandbox(|| {
        let (daemon, desktop) = (StandIn::new(), Desktop::start(&User::root()));
        let request = Request { emergency: true, ..daemon.request(&["/first"]) };
        let _notifier = desktop.on_bus(&mut privo(&["notify", "--serve"])).start();
        let feed = daemon.list(&[&request]);
        let (shown, id) = (desktop.notification("/first", 0), request.id().short());
        let parts = ["This is an EMERGENCY", &format!("Request:</b> {id}"), &format!("Approve {id}: /first")];
        assert!(parts.iter().all(|part| shown.contains(part)), "{shown}");

        // Another notification goes, and moves this one, while the menu is open.
        feed.offer(&Request { user: "bob".into(), ..daemon.request(&["/other"]) });
        desktop.wait_for_count(2);
        let service = ["--dest=org.freedesktop.Notifications", "/org/freedesktop/Notifications"];
        desktop.run(&[
            "dbus-send",
            "--print-reply",
            service[0],
            service[1],
            "org.freedesktop.Notifications.CloseNotification",
            "uint32:3",
        ]);
        desktop.wait_for_count(1);
        std::thread::sleep(SETTLE);
        desktop.click(&shown, "Approve");
        desktop.notification("had just moved", 0);

        // Another program on the bus has read the key, and sends the signal straight to the notifier.
        let shown = desktop.notification("/first", 1);
        // The notice lasts as long as the menu's pause.
        std::thread::sleep(MENU_SETTLE);
        desktop.wait_for_count(1);
        desktop.settle();
        let monitored = desktop.monitor.stdout();
        let call = monitored.lines().find(|line| line.ends_with("member=Notify")).unwrap();
        let to = format!("--dest={}", call.split_once("sender=").unwrap().1.split(' ').next().unwrap());
        let approve = format!("string:{}", key(&shown, "Approve").unwrap());
        for number in 1..8 {
            let (signal, number) =
                ("org.freedesktop.Notifications.ActionInvoked", format!("uint32:{number}"));
            desktop.run(&["dbus-send", "--type=signal", &to, service[1], signal, &number, &approve]);
        }
        desktop.click(&shown, "Reject");
        let (call, caller) = daemon.accept();
        assert_eq!(call, Call::Cast { id: request.id(), vote: Vote::No, warned: false });

        caller.reply(&Reply::NotCast(NotCast::Exposed(Exposure { late: 1 })));
        let warned = desktop.notification("Your ballot may not stay secret", 0);
        assert_ne!(key(&warned, "Approve"), key(&shown, "Approve"));
        desktop.settle();
        desktop.click(&warned, "Approve");
        assert_eq!(daemon.accept().0, Call::Cast { id: request.id(), vote: Vote::Yes, warned: true });
    });
}

#[test]
fn a_request_that_does_not_fit_has_no_buttons_and_a_flood_is_held_back() {
    sandbox(|| {
        let (daemon, mut desktop) = (StandIn::new(), Desktop::start(&User::root()));
        let by = |user: &str, command: &[&str]| Request { user: user.into(), ..daemon.request(command) };
        let long = by("eve", &["/long", &"word ".repeat(120)]);
        let mut fed = by("bob", &["/fed"]);
        if let Action::Run(run) = &mut fed.action {
            run.stdin = Stdin::Reviewed("rm -rf /\n".into());
        }
        let [mut shell, fourth, fifth] = [("alice", "/bin/sh"), ("eve", "/fourth"), ("eve", "/fifth")]
            .map(|(user, program)| by(user, &[program]));
        if let Action::Run(run) = &mut shell.action {
            (run.stdin, run.influences) = (Stdin::Terminal, vec![Influence::File("/srv/x".into())]);
        }
        let _notifier = desktop.on_bus(&mut privo(&["notify", "--serve"])).start();
        let feed = daemon.list(&[&long, &fourth, &fifth, &fed, &shell]);
        for request in [&long, &fed] {
            assert_eq!(
                key(&desktop.notification(&format!("privo vote {}", request.id().short()), 0), "Approve"),
                None
            );
        }
        let whole = desktop.notification("sh is a shell", 0);
        let parts =
            ["Unpinned:</b> /srv/x", "Unpinned files can change.", "input is not reviewed.", "\"Approve "];
        assert!(parts.iter().all(|part| whole.contains(part)), "{whole}");
        desktop.notification("More requests wait", 0);
        assert_eq!(desktop.calls().len(), 4);
        feed.reply(&Reply::Gone(long.id(), Closed::Voted));
        desktop.notification("/fourth", 0);

        desktop.dunst.signal(Signal::SIGKILL);
        desktop.dunst.wait();
        desktop.dunst = Desktop::dunst(&desktop.user, &desktop.bus);
        desktop.wait_for_count(4);

        for (number, settings) in
            ["desktop = 'plain'", "desktop_lines = 3", "desktop = 'plian'"].iter().enumerate()
        {
            fs::write(format!("{DIRECTORY}/voter.toml"), settings).unwrap();
            let urgent = Request { emergency: true, ..by(&format!("user{number}"), &["/urgent"]) };
            feed.offer(&urgent);
            let shown = desktop.notification(&format!("privo vote {}", urgent.id().short()), 0);
            assert_eq!(key(&shown, "Approve"), None);
            assert_eq!(shown.contains("/urgent"), !settings.contains("plian"), "{shown}");
        }
        fs::remove_file(format!("{DIRECTORY}/voter.toml")).unwrap();
        let test = desktop.on_bus(&mut privo(&["notify", "--test"])).run().success();
        assert!(test.contains("dunst, with Approve and Reject"), "{test}");
        desktop.notification("Line 16 of 16", 0);
    });
}
