//! Every failure denies, and with the one code that sudo cannot take for anything else.

use std::fs;

use nix::sys::signal::Signal;
use privo_tests::{ANYTHING, Deployment, User, sandbox, syslog, wait_until, write};

use super::{LINE, RULE, WAITING, alice};

/// Gives sudo and the service `test` this stack, which `privo pam` would refuse to do.
fn stack(line: &str) {
    for service in ["sudo", "test"] {
        let rest =
            "account required pam_permit.so\nsession required pam_permit.so\nauth required pam_permit.so\n";
        write(format!("/etc/pam.d/{service}"), 0o644, format!("{line}{rest}"));
    }
}

#[track_caller]
fn denies(user: &User, cause: &str) {
    assert_eq!(user.run(&["sudo", "id"]).fails_with(cause).stdout, "");
    let tester = User::root().run(&["pamtester", "test", &user.name, "acct_mgmt"]);
    tester.fails_with(cause).fails_with("pamtester: Permission denied");
}

#[test]
fn a_host_that_is_not_in_order_denies() {
    sandbox(|| {
        let alice = alice("NOPASSWD:");
        stack("");
        alice.run(&["sudo", "id"]).success();
        stack(LINE);
        denies(&alice, "joined no charter");
        assert!(syslog().iter().any(|line| line.starts_with("<83>") && line.contains("joined no charter")));
        alice.run(&["sudo", "-l"]).success();

        let deployment = Deployment::new(3, RULE);
        denies(&alice, "is privo-hostd running?");
        deployment.host.start();
        wait_until("the host daemon", || alice.run(&["privo", "status"]).stdout.contains("Not ready"));
        denies(&alice, "0 of 3 voters are reachable");

        deployment.start_all();
        deployment.approve_all();
        alice.run(&["sudo", "id"]).success();
        User::root().sh("chmod g+w /etc/privocracy/charter").success();
        denies(&alice, "must belong to root");
        write("/etc/privocracy/charter", 0o644, "damaged");
        denies(&alice, "cannot use /etc/privocracy/charter");
    });
}

#[test]
fn a_mistake_in_the_stack_denies_although_the_voters_would_approve() {
    sandbox(|| {
        let (alice, deployment, root) = (alice("NOPASSWD:"), Deployment::start(3, RULE), User::root());
        deployment.approve_all();
        stack("account requisite pam_privocracy.so debug\n");
        denies(&alice, "takes no arguments");
        alice.run(&["sudo", "-l"]).fails_with("takes no arguments");
        for (stage, call) in
            [("auth", "authenticate"), ("session", "open_session"), ("password", "chauthtok")]
        {
            stack(&format!("{stage} requisite pam_privocracy.so\n"));
            root.run(&["pamtester", "test", "alice", call]).fails_with("`account` stage only");
        }

        stack(LINE);
        root.run(&["pamtester", "test", "alice", "acct_mgmt"]).success();
        root.run(&["pamtester", "test", "stranger", "acct_mgmt"]).fails_with("unknown user stranger");
        alice.run(&["pamtester", "test", "alice", "acct_mgmt"]).fails_with("runs as root");
        alice.sh("exec -a myedit sudo id").fails_with("edit or run");
        alice.sh("sudo --preserve-env=A --preserve-env=B,echo id").fails_with("--preserve-env only once");
    });
}

#[test]
fn only_a_rule_that_names_the_service_and_the_user_applies() {
    sandbox(|| {
        let alice = alice("NOPASSWD:");
        let others = "[[rule]]\nname = \"bob\"\nusers = [\"bob\"]\nservices = [\"sudo\", \"test\"]\n\
            [[rule]]\nname = \"su\"\nusers = [\"*\"]\nservices = [\"su\"]\n";
        Deployment::start(3, &format!("{others}{ANYTHING}")).approve_all();
        stack(LINE);
        denies(&alice, "no rule allows it");
    });
}

#[test]
fn no_quorum_denies() {
    sandbox(|| {
        let alice = alice("NOPASSWD:");
        let _deployment = Deployment::start(3, &format!("{RULE}expiry = 1\n"));
        stack(LINE);
        denies(&alice, "no-quorum");
    });
}

#[test]
fn a_client_that_is_killed_withdraws_its_request() {
    sandbox(|| {
        let (alice, deployment) = (alice("NOPASSWD:"), Deployment::start(3, RULE));
        stack(LINE);
        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            let mut sudo = alice.start(&["sudo", "touch", "/tmp/ran"]);
            sudo.expect(WAITING);
            deployment.voters[0].next_request();
            sudo.signal(signal);
            assert!(!sudo.wait().status.success());
            wait_until("an empty inbox", || deployment.voters[0].pending().is_empty());
        }
        assert!(!fs::exists("/tmp/ran").unwrap());
    });
}

#[test]
fn a_directory_of_another_mount_namespace_denies() {
    sandbox(|| {
        let (alice, deployment) = (alice("NOPASSWD:"), Deployment::start(3, RULE));
        deployment.approve_all();
        stack(LINE);
        let script = "mount --bind . /srv; echo ready; exec sleep 300";
        let holder = alice.start(&["unshare", "-Urm", "sh", "-c", script]);
        holder.expect("ready");
        let sudo = alice.sh(&format!("env -C /proc/{}/root/srv sudo ls", holder.pid()));
        sudo.fails_with("cannot name the current directory");
    });
}
