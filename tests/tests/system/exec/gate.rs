//! Nothing runs without a true verdict, root's own charter and a log entry.

use std::io::Write;
use std::path::Path;

use nix::sys::signal::Signal;
use privo_core::local::host::{Exit, Reply};
use privo_core::verdict::{Outcome, Verdict};
use privo_core::{Digest, SecretKey};
use privo_tests::{ANYTHING, Process, Run, User, sandbox, syslog, wait_until};

use super::as_root;
use super::stand_in::StandIn;

fn ask(alice: &User) -> Process {
    alice.start(&["privo-exec", "touch", "/tmp/ran"])
}

fn ran() -> bool {
    Path::new("/tmp/ran").exists()
}

#[test]
fn a_false_verdict_runs_nothing() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING), User::add("alice"));
        let mut first = ask(&alice);
        let asked = host.next();
        let earlier = host.verdict(asked.request.id(), Outcome::Approved);
        asked.reply(Reply::Verdict(earlier.clone()));
        first.wait().success();
        std::fs::remove_file("/tmp/ran").unwrap();

        let mut other = alice.start(&["privo-exec", "true"]);
        let others = host.next();
        let stranger = SecretKey::from_seed(&[9; 32]);
        let changed = |id, outcome, change: &dyn Fn(&mut Verdict)| {
            let mut verdict = host.verdict(id, outcome);
            change(&mut verdict);
            verdict
        };
        let approved = |id, change: &dyn Fn(&mut Verdict)| changed(id, Outcome::Approved, change);
        let lies: [(&str, &dyn Fn(Digest) -> Verdict); 7] = [
            ("for another request", &|_| earlier.clone()),
            ("for another request", &|_| host.verdict(others.request.id(), Outcome::Approved)),
            ("is false", &|id| approved(earlier.statement.request, &|it| it.statement.request = id)),
            ("is false", &|id| {
                changed(id, Outcome::Rejected, &|it| it.statement.outcome = Outcome::Approved)
            }),
            ("is false", &|id| {
                approved(id, &|it| it.certificate.0[2].1 = stranger.sign(&it.statement.digest()))
            }),
            ("repeated", &|id| approved(id, &|it| it.certificate.0[2] = it.certificate.0[0])),
            ("2 signatures, and 3", &|id| approved(id, &|it| it.certificate.0.truncate(2))),
        ];
        for (cause, lie) in lies {
            let mut process = ask(&alice);
            let asked = host.next();
            asked.reply(Reply::Verdict(lie(asked.request.id())));
            process.wait().exits(1).fails_with("false verdict").fails_with(cause);
        }
        for (outcome, words) in [(Outcome::Rejected, "rejected"), (Outcome::NoQuorum, "no-quorum")] {
            let mut process = ask(&alice);
            host.next().decide(outcome);
            process.wait().exits(1).fails_with(words);
        }
        others.reply(Reply::Logged);
        other.wait().fails_with("out of turn");
        assert!(!ran());
        assert_eq!(host.starts(), 1);
        wait_until("alerts", || {
            syslog().iter().filter(|line| line.contains(" : false verdict ; ")).count() == 7
        });
    });
}

#[test]
fn a_refused_request_is_logged_and_no_verdict_saves_it() {
    sandbox(|| {
        let host = StandIn::start(ANYTHING).approve_all();
        let output = User::add("alice").run(&["privo-exec", "-u", "root", "touch", "/tmp/ran"]);
        output.exits(1).fails_with("no rule allows it");
        assert_eq!((host.last_run().target.user.as_str(), host.starts(), ran()), ("root", 0, false));
    });
}

#[test]
fn no_log_no_command() {
    sandbox(|| {
        let host = StandIn::start(ANYTHING).approve_all();
        host.break_log();
        ask(&User::add("alice")).wait().exits(1).fails_with("the disk is full");
        assert!(!ran());
    });
}

#[test]
fn only_roots_files_and_the_daemons_account_are_believed() {
    sandbox(|| {
        let (host, alice) = (StandIn::new(ANYTHING).approve_all(), User::add("alice"));
        ask(&alice).wait().fails_with("is privo-hostd running?");
        host.listen_as("alice");
        ask(&alice).wait().fails_with("must run as privocracy-host");
        host.listen_as("privocracy-host");
        as_root("cp -a /etc/privocracy /srv/good");
        for (damage, cause) in [
            ("chown alice charter", "must belong to root"),
            ("chmod o+w name", "must belong to root"),
            ("setfacl -m u:alice:rwx .", "must belong to root"),
            ("ln -sf /srv/good/charter charter", "symbolic link"),
            ("truncate -s -1 charter", "damaged"),
            ("echo db9 > name", "no host `db9`"),
            ("rm charter", "joined no charter"),
        ] {
            as_root(&format!("cd /etc/privocracy; {damage}"));
            ask(&alice).wait().exits(1).fails_with(cause);
            as_root("rm -r /etc/privocracy; cp -a /srv/good /etc/privocracy");
        }
        alice.run(&["setpriv", "--no-new-privs", "privo-exec", "true"]).fails_with("setuid");
        assert!(host.requests().is_empty() && !ran());
        ask(&alice).wait().success();
    });
}

#[test]
fn the_daemon_can_neither_write_to_the_terminal_nor_hold_up_a_signal() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING), User::add("alice"));
        let mut process = ask(&alice);
        host.next().reply(Reply::Error("\x1b[2Jgone\n".into()));
        let output = process.wait();
        assert!(!output.fails_with("gone").stderr.trim_end().contains(['\x1b', '\n']));

        let mut process = ask(&alice);
        host.next().stream.write_all(&[0xff; 4]).unwrap();
        process.wait().fails_with("longer than the limit");

        let mut process = ask(&alice);
        let mut asked = host.next();
        asked.stream.write_all(&[0, 0, 0, 9, 1]).unwrap();
        process.signal(Signal::SIGTERM);
        process.wait().fails_with("withdrawn: interrupted by SIGTERM");
        assert!(asked.is_withdrawn());
    });
}

#[test]
fn an_ignored_hang_up_and_a_lost_connection_do_not_end_the_wait() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING), User::add("alice"));
        let mut process = alice.start(&["nohup", "privo-exec", "echo", "ran"]);
        let first = host.next().request;
        process.signal(Signal::SIGHUP);
        let again = host.next();
        assert_eq!(again.request, first);
        again.approve();
        let output = process.wait();
        assert_eq!((output.success().as_str(), output.stderr.as_str()), ("ran\n", ""));
    });
}

/// Takes the grace of 30 seconds, and no processor time.
#[test]
fn an_approval_cannot_be_kept_for_later() {
    sandbox(|| {
        let host = StandIn::start(&format!("{ANYTHING}timeout = 1\nexpiry = 1\nemergency_timeout = 1"));
        let alice = User::add("alice");
        let mut stopped = ask(&alice);
        let asked = host.next();
        stopped.signal(Signal::SIGSTOP);
        wait_until("the stop", || as_root(&format!("ps -o s= {}", stopped.pid())) == "T\n");
        asked.approve();

        // Asked later and never answered, so its end shows that the first one's time is up.
        ask(&alice).wait().exits(1).fails_with("expired");
        stopped.signal(Signal::SIGCONT);
        stopped.wait().exits(1).fails_with("expired");
        assert!(!ran());
    });
}

#[test]
fn killing_the_helper_does_not_keep_the_exit_from_the_log() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING).approve_all(), User::add("alice"));
        as_root("mkfifo -m 666 /tmp/go");
        let mut process = alice.script("exec privo-exec sh -c 'echo up; read x < /tmp/go; exit 5'").start();
        process.expect("up");
        let front = process.pid();
        let ids = as_root(&format!("ps -o ruser=,euser=,suser= {front}"));
        assert_eq!(ids.split_whitespace().collect::<Vec<_>>(), ["alice"; 3]);
        alice.sh(&format!("cat /proc/{front}/environ")).fails_with("Permission denied");
        alice.sh(&format!("kill -STOP $(pgrep -P {front})")).fails_with("not permitted");
        alice.sh(&format!("kill -KILL {front}")).success();
        process.wait();
        as_root("echo > /tmp/go");
        wait_until("the exit", || host.exits() == [Exit::Code(5)]);
    });
}
