//! What sudo, sudo-rs, su, login and pamtester do with the module in their stack.

use std::fs;
use std::process::Command;

use privo_tests::{Deployment, Output, Run, User, sandbox, syslog, wait_until, write};
use serde_json::Value;

use super::{LINE, WAITING, alice, gated, use_sudo_rs};

/// Runs `script`, which must ask the voters. Returns the request as they saw it, and the result.
#[track_caller]
fn decide(deployment: &Deployment, mut script: Command, ballots: &str) -> (Value, Output) {
    let mut process = script.start();
    let voter = &deployment.voters[0];
    wait_until("a request", || !process.is_running() || !voter.pending().is_empty());
    let Some(request) = voter.pending().pop() else { panic!("nobody was asked: {}", process.wait()) };
    deployment.vote(ballots);
    (request, process.wait())
}

/// `script` must print `prints` if the voters approve, and fail without output if they do not.
#[track_caller]
fn is_gated(deployment: &Deployment, user: &User, script: &str, prints: &str) -> Value {
    let (_, rejected) = decide(deployment, user.script(script), "nny");
    assert_eq!(rejected.fails_with("rejected by the voters").stdout, "");
    let (request, approved) = decide(deployment, user.script(script), "yny");
    assert_eq!(approved.success(), prints);
    assert!(approved.stderr.contains(WAITING), "{approved}");
    request
}

/// A test for each of Debian's sudo and sudo-rs.
macro_rules! under_both {
    ($($name:ident),* $(,)?) => {
        mod sudo {
            $(#[test]
            fn $name() {
                super::sandbox(super::$name);
            })*
        }
        mod sudo_rs {
            $(#[test]
            fn $name() {
                super::sandbox(|| {
                    super::use_sudo_rs();
                    super::$name();
                });
            })*
        }
    };
}

under_both!(
    nopasswd_login_and_root_need_a_vote,
    a_cached_password_needs_a_vote,
    only_listing_and_validating_need_none,
    ctrl_c_withdraws_the_request,
    voters_see_the_command_that_will_run,
    the_sudoers_example_runs_as_privocracy_user,
);

fn nopasswd_login_and_root_need_a_vote() {
    let (alice, deployment) = (alice("NOPASSWD:"), gated("sudo"));
    let request = is_gated(&deployment, &alice, "exec -a harmless sudo id -un", "root\n");
    assert_eq!((&request["user"], &request["command"]), (&"alice".into(), &"/usr/bin/sudo id -un".into()));
    let id = request["id"].as_str().unwrap();
    let allowed =
        format!("alice : TTY=unknown ; PWD=/home/alice ; USER=alice ; TSID={id} ; COMMAND=/usr/bin/sudo id");
    assert!(syslog().iter().any(|line| line.starts_with("<85>") && line.contains(&allowed)));
    let entry = deployment.log().pop().unwrap();
    assert!(entry["outcome"] == "approved" && entry["started"] == true, "{entry}");

    is_gated(&deployment, &alice, "sudo -i pwd", "/root\n");
    assert_eq!(is_gated(&deployment, &User::root(), "sudo id -un", "root\n")["user"], "root");
}

fn a_cached_password_needs_a_vote() {
    let (alice, deployment) = (alice(""), gated("sudo"));
    let mut shell = alice.shell();
    for (ballots, password, status) in [("yyy", true, 0), ("nnn", false, 1), ("yyy", false, 0)] {
        shell.send("sudo true; echo status=$?\r");
        if password {
            shell.expect("assword");
            shell.send("secret\r");
        }
        shell.expect(WAITING);
        deployment.vote(ballots);
        shell.expect(&format!("status={status}"));
    }
}

fn only_listing_and_validating_need_none() {
    let (alice, deployment) = (alice("NOPASSWD:"), gated("sudo"));
    assert!(alice.run(&["sudo", "-l"]).success().contains("NOPASSWD"));
    alice.run(&["sudo", "-v"]).success();
    assert_eq!(deployment.log().len(), 0);

    // sudo itself, but under another name, or where alice could exchange it.
    User::root()
        .sh("install -m 4755 /usr/bin/sudo /usr/bin/other; cp -p /usr/bin/sudo /home/alice/")
        .success();
    deployment.reject_all();
    for script in ["sudo -l id", "sudo -v -n", "sudo id -l", "sudo ls", "exec -a sudo other -l", "./sudo -l"]
    {
        alice.sh(script).fails_with("rejected by the voters");
    }
}

fn ctrl_c_withdraws_the_request() {
    let (alice, deployment) = (alice("NOPASSWD:"), gated("sudo"));
    let mut shell = alice.shell();
    shell.send("sudo touch /tmp/ran\r");
    shell.expect(WAITING);
    deployment.voters.iter().for_each(|voter| drop(voter.next_request()));
    shell.send("\x03");
    shell.expect("ready> ");
    wait_until("empty inboxes", || deployment.voters.iter().all(|voter| voter.pending().is_empty()));
    wait_until("the log entry", || deployment.log()[0]["outcome"] == "withdrawn");
    assert!(!fs::exists("/tmp/ran").unwrap());
}

fn voters_see_the_command_that_will_run() {
    let (alice, deployment) = (alice("NOPASSWD:"), gated("sudo"));
    let shown = |script| decide(&deployment, alice.script(script), "nnn").0["command"].clone();
    assert_eq!(shown("sudo --preserve-env=A,echo id"), "/usr/bin/sudo --preserve-env=A,echo id");
    assert_eq!(shown("EDITOR=true exec -a sudoedit sudo /usr/bin/id"), "/usr/bin/sudo -e /usr/bin/id");
    assert_eq!(shown(r"sudo echo '' $'a\nb' ''"), r"/usr/bin/sudo echo '' $'a\nb' ''");
}

fn the_sudoers_example_runs_as_privocracy_user() {
    let (alice, deployment) = (alice("").in_group("ops"), gated("sudo"));
    write("/etc/sudoers", 0o440, fs::read("/usr/share/doc/privocracy/sudoers.example").unwrap());
    let script = |words| format!("echo secret | sudo -kS {words} id -un");
    is_gated(&deployment, &alice, &script("-u privocracy-user"), "privocracy-user\n");
    deployment.approve_all();
    for words in ["-u root", "-u privocracy-user LD_PRELOAD=/tmp/x.so"] {
        assert_eq!(alice.sh(&script(words)).exits(1).stdout, "");
    }
}

#[test]
fn under_sudo_the_requester_is_the_caller_whoever_gives_the_password() {
    sandbox(|| {
        let (alice, deployment) = (alice(""), gated("sudo"));
        User::add("bob").with_password("other");
        write("/etc/sudoers", 0o440, "Defaults targetpw\nalice ALL = (ALL) ALL\n");
        assert_eq!(
            is_gated(&deployment, &alice, "echo other | sudo -kS -u bob id -un", "bob\n")["user"],
            "alice"
        );
    });
}

#[test]
fn sudo_does_not_excuse_its_exempt_group() {
    sandbox(|| {
        let (alice, deployment) = (alice(""), gated("sudo"));
        write("/etc/sudoers", 0o440, "Defaults exempt_group=alice\nalice ALL = (ALL) ALL\n");
        is_gated(&deployment, &alice, "sudo id -un", "root\n");
    });
}

#[test]
fn su_needs_a_vote_even_when_it_poses_as_sudo() {
    sandbox(|| {
        let (alice, deployment) = (alice(""), gated("su"));
        let root = User::root().with_password("other");
        assert_eq!(is_gated(&deployment, &alice, "echo other | su -c 'id -un'", "root\n")["user"], "alice");
        assert_eq!(is_gated(&deployment, &root, "su alice -c 'id -un'", "alice\n")["user"], "alice");

        root.sh("install -m 4755 /usr/bin/su /usr/sbin/sudo").success();
        for program in ["/usr/bin/su", "/usr/sbin/sudo"] {
            let script = format!("exec -a sudo {program} -l <<< $'other\\nid -un'");
            assert_eq!(is_gated(&deployment, &alice, &script, "root\n")["command"], format!("{program} -l"));
        }
    });
}

#[test]
fn login_is_not_excused_for_calling_as_root() {
    sandbox(|| {
        let (_, deployment) = (alice(""), gated("login"));
        for ballots in ["nnn", "yyy"] {
            let mut terminal = User::root().pty(&["login", "-f", "alice"]);
            terminal.expect(WAITING);
            deployment.vote(ballots);
            if ballots == "yyy" {
                terminal.expect("alice@web1");
            } else {
                terminal.expect("rejected by the voters");
                assert!(!terminal.wait().success());
            }
        }
        assert_eq!(deployment.log()[0]["user"], "alice");
    });
}

#[test]
fn the_program_keeps_its_signals_descriptors_and_single_thread() {
    sandbox(|| {
        let (_, deployment) = (alice(""), Deployment::start(3, super::RULE));
        // It looks at its parent, the PAM client, before and after the module.
        let look = "cd /proc/$PPID; { grep -E '^(Sig[BIC]|Threads|Umask|[UG]id)' status; ls fd; } >\"$1\"";
        write("/usr/bin/look", 0o755, format!("#!/bin/sh\n{look}\n"));
        let stack = "account required pam_exec.so /usr/bin/look /tmp/before\n\
            account required pam_privocracy.so\naccount required pam_exec.so /usr/bin/look /tmp/after\n";
        write("/etc/pam.d/test", 0o644, stack);
        for ballots in ["yyy", "nnn"] {
            let script = "rm -f /tmp/after; exec env --ignore-signal=HUP --block-signal=TERM,USR1 \
                pamtester -I rhost=far.example test alice acct_mgmt";
            let mut client = User::root().script(script).start();
            client.expect(WAITING);
            let status = fs::read_to_string(format!("/proc/{}/status", client.pid())).unwrap();
            assert!(status.contains("Threads:\t1\n"));
            let id = deployment.voters[0].next_request();
            assert!(deployment.voters[0].vote(&id, ballots == "yyy").stdout.contains("far.example"));
            deployment.vote(&ballots.replacen(['y', 'n'], "-", 1));
            assert_eq!(client.wait().status.success(), ballots == "yyy");
            let before = fs::read_to_string("/tmp/before").unwrap();
            assert!(before.contains("SigBlk:\t0000000000004200"), "{before}");
            assert_eq!(fs::read_to_string("/tmp/after").unwrap(), before);
        }
    });
}

#[test]
fn approval_does_not_overrule_the_rest_of_the_stack() {
    sandbox(|| {
        let (_, deployment) = (alice(""), Deployment::start(3, super::RULE));
        write("/etc/pam.d/test", 0o644, format!("{LINE}account required pam_deny.so\n"));
        let (_, output) = decide(&deployment, User::root().script("pamtester test alice acct_mgmt"), "yyy");
        output.fails_with("Authentication failure");
    });
}
