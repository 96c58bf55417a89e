//! What the other tests take for granted about their sandbox.

use std::fs;
use std::os::unix::process::ExitStatusExt;

use privo_tests::{ANYTHING, Deployment, Rsyslog, User, sandbox, syslog, write};

#[test]
fn setuid_and_acls_work_and_the_machine_is_out_of_reach() {
    sandbox(|| {
        let alice = User::add("alice").in_group("ops");
        assert_eq!(alice.sh("id -Gn; pwd; uname -n").success(), "alice ops\n/home/alice\nweb1\n");
        User::root().sh("install -m 4755 /usr/bin/id /usr/bin/setuid-id").success();
        assert_eq!(alice.run(&["setuid-id", "-un"]).success(), "root\n");

        write("/srv/secret", 0o600, "text");
        alice.run(&["cat", "/srv/secret"]).fails_with("Permission denied");
        User::root().sh("setfacl -m u:alice:r /srv/secret").success();
        assert_eq!(alice.run(&["cat", "/srv/secret"]).success(), "text");

        assert_eq!(fs::write("/new", "").unwrap_err().kind(), std::io::ErrorKind::ReadOnlyFilesystem);
        assert_eq!(alice.sh("cut -sd: -f1 /proc/net/dev | xargs").success(), "lo\n");
    });
}

#[test]
fn the_terminal_has_a_size_and_job_control() {
    sandbox(|| {
        let alice = User::add("alice");
        let mut shell = alice.shell();
        shell.resize(30, 100);
        shell.send("stty size; tty\r");
        shell.expect("30 100\r\n/dev/pts/0\r\n");
        shell.hang_up();
        assert!(!shell.wait().success());

        let mut cat = alice.pty(&["cat"]);
        cat.send("\x03");
        assert_eq!(cat.wait().signal(), Some(2));
    });
}

#[test]
fn syslog_stays_in_the_sandbox() {
    sandbox(|| {
        let alice = User::add("alice");
        alice.sh("logger -p authpriv.notice one").success();
        assert!(syslog().iter().any(|line| line.starts_with("<85>") && line.ends_with("one")));
        let rsyslog = Rsyslog::start();
        alice.sh("logger -p authpriv.alert two").success();
        assert!(rsyslog.expect("web1 alice: two").starts_with("authpriv.alert "));
    });
}

#[test]
fn a_deployment_has_the_charter_that_was_asked_for() {
    sandbox(|| {
        Deployment::with_voters(&["weight = 5", "", ""], ANYTHING);
        let charter = User::root().run(&["privo", "charter", "show"]).success();
        assert!(charter.contains("weight = 5") && charter.contains("\"v3\""), "{charter}");
    });
}
