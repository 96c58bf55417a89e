//! `privo demo`. It makes its own sandbox, inside the test's.

use std::fs;

use privo_tests::{Pty, Run, User, sandbox, syslog, write};

/// What the demo would change if its sandbox leaked.
fn machine() -> String {
    let script = "cat /etc/{passwd,group,shadow,hosts,pam.d/privo-exec} /proc/self/mounts; \
        ls -A /etc/privocracy /home /run /run/privocracy /tmp /var /var/lib/privocracy/host; \
        stat -c '%i %y' /usr/bin/privo*; pgrep -l privo; true";
    User::root().sh(script).success() + &syslog().concat()
}

fn cast(terminal: &mut Pty, ballots: &str) {
    for (ballot, number) in ballots.chars().zip(1..) {
        terminal.expect(&format!("Vote as v{number} ["));
        terminal.send(format!("{ballot}\r"));
    }
}

/// Returns what was shown before the pause.
fn go_on(terminal: &mut Pty) -> String {
    let shown = terminal.expect("Press Enter");
    terminal.send("\r");
    shown
}

fn at_terminal() -> Pty {
    User::root().command("privo").arg("demo").env("NO_COLOR", "1").pty()
}

#[test]
fn without_a_terminal_it_plays_the_story_and_leaves_no_trace() {
    sandbox(|| {
        let before = machine();
        let story = User::root().run(&["privo", "demo"]).success();
        let mut rest = story.as_str();
        for part in [
            "Permission denied",
            "operations,412000",
            "rejected by the voters",
            "authpriv.notice",
            "USER=privocracy-user",
            "authpriv.alert",
            "EMERGENCY",
            "operations,412000",
            "An audit",
            "Every step came out right",
        ] {
            rest =
                rest.split_once(part).unwrap_or_else(|| panic!("{part:?} is not in its place:\n{story}")).1;
        }
        assert_eq!(machine(), before);
    });
}

#[test]
fn at_a_terminal_the_ballots_are_the_watchers() {
    sandbox(|| {
        let mut terminal = at_terminal();
        go_on(&mut terminal);
        cast(&mut terminal, "yynn");
        assert!(go_on(&mut terminal).contains("rejected by the voters"));
        cast(&mut terminal, "yyyn");
        assert!(go_on(&mut terminal).contains("the file is empty"));
        go_on(&mut terminal);
        // Undecided after three, so the fourth is asked.
        cast(&mut terminal, "ynyy");
        assert!(go_on(&mut terminal).contains("operations,412000"));
        cast(&mut terminal, "nnyy");
        assert!(go_on(&mut terminal).contains("no ballot was opened"));
        terminal.expect("Every step came out right");
        assert!(terminal.wait().success());
    });
}

#[test]
fn ctrl_c_leaves_nothing_behind() {
    sandbox(|| {
        let before = machine();
        let mut terminal = at_terminal();
        go_on(&mut terminal);
        terminal.expect("Vote as v1");
        assert!(machine().contains("privo-voterd\n"));
        terminal.send("\x03");
        assert_eq!(terminal.wait().code(), Some(130));
        assert_eq!(machine(), before);
    });
}

#[test]
fn a_step_that_goes_wrong_fails_the_demo() {
    sandbox(|| {
        // A cat that never fails, earlier in the PATH.
        fs::copy("/usr/bin/true", "/usr/sbin/cat").unwrap();
        User::root().run(&["privo", "demo"]).fails_with("expected that alice cannot read the file");
    });
}

#[test]
fn it_says_what_it_lacks_and_takes_root_through_sudo() {
    sandbox(|| {
        let bob = User::add("bob");
        bob.run(&["privo", "demo"]).fails_with("run `/usr/bin/privo demo` as root");
        bob.sh("cp /usr/bin/privo{,-exec} . && ./privo demo")
            .fails_with("needs privo-hostd, privo-voterd beside");

        write("/etc/sudoers", 0o440, "bob ALL = NOPASSWD: ALL\n");
        let story = bob.sh("cp /usr/bin/privo-{hostd,voterd} . && ./privo demo").success();
        assert!(story.contains("Every step came out right"));
    });
}
