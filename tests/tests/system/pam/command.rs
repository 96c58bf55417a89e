//! `privo pam`.

use std::fs;

use privo_tests::{Deployment, Output, User, sandbox, wait_until, write};

use super::{LINE, RULE, alice, gated};

fn pam(action: &str, service: &str) -> Output {
    User::root().run(&["privo", "pam", action, service])
}

/// Every service file, with its mode.
fn files() -> String {
    User::root().sh("cd /etc/pam.d; stat -c '%N %a' $(ls -A); cat *").success()
}

#[test]
fn enable_and_disable_cover_sudo_i_and_restore_every_byte() {
    sandbox(|| {
        let (alice, deployment, before) = (alice("NOPASSWD:"), Deployment::start(3, RULE), files());
        assert_eq!(pam("status", "sudo").exits(1).stdout, "sudo: not enabled\nsudo-i: not enabled\n");
        for _ in 0..2 {
            let enabled = pam("enable", "sudo");
            assert_eq!((&*enabled.success(), &*enabled.stderr), ("sudo: enabled\nsudo-i: enabled\n", ""));
            assert_eq!(files().matches(&format!("#%PAM-1.0\n{LINE}")).count(), 2);
            assert_eq!(files().matches(LINE).count(), 2);
        }
        let status = alice.run(&["privo", "pam", "status", "sudo", "--json"]).json();
        assert_eq!((&status[1]["service"], &status[1]["enabled"]), (&"sudo-i".into(), &true.into()));
        assert!(status[0]["warnings"][0].as_str().unwrap().contains("/etc/sudoers is not checked"));
        alice.run(&["privo", "pam", "disable", "sudo"]).fails_with("only root");

        // The way out must work when nothing else does.
        deployment.host.kill();
        fs::remove_dir_all("/etc/privocracy").unwrap();
        for _ in 0..2 {
            pam("disable", "sudo").success();
            assert_eq!(files(), before);
        }
        alice.run(&["sudo", "true"]).success();
    });
}

#[test]
fn enable_refuses_to_lock_everyone_out() {
    sandbox(|| {
        let before = files();
        pam("enable", "sudo").fails_with("joined no charter");
        let deployment = Deployment::new(3, RULE);
        pam("enable", "sudo").fails_with("no election could finish");
        deployment.start_all();
        pam("enable", "chsh").fails_with("no rule for this host names chsh");
        pam("enable", "test").fails_with("there is no PAM service test");
        pam("enable", "../passwd").fails_with("name of a file in /etc/pam.d");

        deployment.voters[0].daemon.kill();
        wait_until("the host to notice", || !User::root().run(&["privo", "status"]).status.success());
        pam("enable", "sudo").fails_with("2 of 3 voters are reachable");
        User::root().sh("rm /usr/lib/*/security/pam_privocracy.so").success();
        pam("enable", "sudo").fails_with("is not installed");
        assert_eq!(files(), before);
    });
}

#[test]
fn sudo_i_asks_once_however_its_file_is_laid_out() {
    sandbox(|| {
        let (alice, deployment) = (alice("NOPASSWD:"), Deployment::start(3, RULE));
        deployment.approve_all();
        let layouts = ["rm sudo-i", "ln -s sudo sudo-i", "rm sudo-i; echo '@include sudo' >sudo-i"];
        for (layout, votes) in layouts.into_iter().zip(1..) {
            User::root().sh(&format!("cd /etc/pam.d; {layout}")).success();
            let before = files();
            pam("enable", "sudo").success();
            assert_eq!(alice.run(&["sudo", "-i", "pwd"]).success(), "/root\n");
            assert_eq!(deployment.log().len(), votes, "{layout}");
            pam("disable", "sudo").success();
            assert_eq!(files(), before, "{layout}");
        }
    });
}

#[test]
fn a_stack_that_cannot_be_edited_safely_is_left_alone() {
    sandbox(|| {
        let _deployment = Deployment::start(3, RULE);
        write("/etc/pam.d/inner", 0o644, LINE);
        for (text, cause) in [
            (&*format!("account sufficient pam_permit.so\n{LINE}"), "as the first account line"),
            ("account optional pam_privocracy.so\n", "as the first account line"),
            ("account substack inner\n", "as the first account line"),
            ("auth required pam_permit.so\n", "no account stage of its own"),
            ("account include test\n", "includes itself"),
        ] {
            write("/etc/pam.d/test", 0o644, text);
            pam("status", "test").exits(1);
            pam("enable", "test").fails_with(cause);
            assert_eq!(fs::read_to_string("/etc/pam.d/test").unwrap(), text);
        }
        User::root().sh("ln -sf login /etc/pam.d/test").success();
        pam("enable", "test").fails_with("symbolic link");

        pam("enable", "su").success();
        pam("disable", "su-l").fails_with("from a file that it includes");
    });
}

#[test]
fn a_repair_moves_the_line_or_leaves_it_in_force() {
    sandbox(|| {
        let root = User::root();
        root.sh("echo '@include sudo' >/etc/pam.d/sudo-i").success();
        let (deployment, repair) = (gated("sudo"), || root.sh("privo pam enable --repair sudo"));
        let (sound, twice) = (files(), format!("printf '{LINE}' >>/etc/pam.d/sudo"));
        for damage in [twice.clone(), format!("{twice}-i")] {
            root.sh(&damage).success();
            pam("status", "sudo").exits(1);
            repair().success();
            assert_eq!(files(), sound);
        }
        root.sh(&twice).success();
        let misplaced = files();
        deployment.host.kill();
        repair().fails_with("no election could finish");
        assert_eq!(files(), misplaced);
    });
}

#[test]
fn it_warns_of_settings_that_really_skip_the_vote() {
    sandbox(|| {
        let (alice, _deployment) = (alice("NOPASSWD:"), gated("sudo"));
        User::root().sh("echo '@includedir /etc/sudoers.d' >>/etc/sudoers; rm -f /etc/sudoers.d/*").success();
        write("/etc/sudoers.d/unread.bak", 0o440, "Defaults !pam_acct_mgmt\n");
        assert_eq!(pam("status", "sudo").exits(0).stderr, "");
        for setting in ["!pam_acct_mgmt", "pam_service=other"] {
            write("/etc/sudoers.d/local", 0o440, format!("\nDefaults:alice {setting}\n"));
            alice.run(&["sudo", "true"]).success();
            for action in ["status", "enable"] {
                let output = pam(action, "sudo");
                assert!(output.exits(1).stdout.starts_with("sudo: not enabled\n"));
                let warning = output.stderr;
                assert!(
                    warning.contains("/etc/sudoers.d/local:2: ") && warning.contains("without a vote"),
                    "{warning}"
                );
            }
        }
    });
}

#[test]
fn it_warns_of_a_service_that_gets_the_module_but_has_no_rule() {
    sandbox(|| {
        let _deployment =
            Deployment::start(3, "[[rule]]\nname = \"su\"\nusers = [\"*\"]\nservices = [\"su\"]\n");
        assert!(pam("enable", "su").exits(0).stderr.contains("su-l has the module but no rule"));
    });
}

#[test]
fn su_brings_su_l() {
    sandbox(|| {
        let (deployment, root) = (Deployment::start(3, RULE), User::root());
        deployment.approve_all();
        for (layout, votes) in ["cp su su-l", "rm su-l"].into_iter().zip(1..) {
            root.sh(&format!("cd /etc/pam.d; {layout}")).success();
            let before = files();
            assert_eq!(pam("enable", "su").success(), "su: enabled\nsu-l: enabled\n");
            root.sh("su - root -c true").success();
            assert_eq!(deployment.log().len(), votes, "{layout}");
            pam("disable", "su").success();
            assert_eq!(files(), before, "{layout}");
        }
    });
}
