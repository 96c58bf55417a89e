//! What rules allow, passwords and PAM.

use nix::sys::termios::LocalFlags;
use privo_tests::{ANYTHING, Run, User, sandbox, syslog, wait_until, write};

use super::as_root;
use super::stand_in::StandIn;

#[test]
fn each_target_has_its_rule_and_a_rule_allows_only_what_it_says() {
    sandbox(|| {
        let rules = r#"
            [[rule]]
            name = "strict"
            users = ["%ops"]
            run_as = ["bob"]
            commands = ["/usr/bin/id **"]
            require_reason = true
            emergency = false
            stdin = "reviewed"
            [[rule]]
            name = "linked"
            users = ["alice"]
            commands = ["/srv/current/tool"]
            [[rule]]
            name = "others"
            users = ["alice"]
            run_as = ["*"]
        "#;
        let host = StandIn::start(rules).approve_all();
        let (alice, bob) = (User::add("alice").in_group("ops"), User::add("bob"));
        write("/srv/v1/tool", 0o755, "#!/bin/sh\n");
        as_root("ln -s v1 /srv/current; useradd -o -u 0 toor");
        for (script, cause) in [
            ("privo-exec -u bob id", "needs a reason"),
            ("privo-exec -u bob --reason r --emergency id", "no emergencies"),
            ("echo | privo-exec -u bob --reason r id", "--review-stdin"),
            ("privo-exec --emergency id", "needs a reason"),
            ("privo-exec --reason $(printf %02001d) id", "limit of 2000"),
            ("privo-exec A=b id", "environment variables"),
            ("privo-exec -E id", "environment variables"),
            ("privo-exec --preserve-env=UNSET id", "environment variables"),
            ("privo-exec -u root id", "no rule"),
            ("privo-exec -u toor id", "no rule"),
            ("privo-exec -u '#0' id", "no rule"),
            ("privo-exec -g root id", "not in the group root"),
            ("privo-exec /srv/current/tool", "rule linked names this directory by a symbolic link"),
            ("privo-exec -P id", "not supported"),
        ] {
            alice.sh(script).exits(1).fails_with(cause);
        }
        assert_eq!(host.starts(), 0);
        assert_eq!(alice.sh("privo-exec -u bob --reason r id -un").success(), "bob\n");
        alice.sh("privo-exec --emergency --reason 'disk full' true").success();
        let request = host.requests().pop().unwrap();
        assert_eq!((request.emergency, request.reason.as_str()), (true, "disk full"));
        assert_eq!(
            (request.user.as_str(), &request.groups[..]),
            ("alice", &["alice".into(), "ops".into()][..])
        );

        let asked = host.requests().len();
        let listing = alice.sh("privo-exec -l").success();
        assert!(
            listing.contains("rule strict\n    run as    bob\n    command   /usr/bin/id **\n"),
            "{listing}"
        );
        assert!(listing.contains("rule others"));
        bob.sh("privo-exec -l").exits(1).fails_with("no rule applies to bob");
        bob.sh("privo-exec -v").exits(1);
        assert_eq!(host.requests().len(), asked);
    });
}

#[test]
fn the_password_comes_before_the_vote() {
    sandbox(|| {
        let host = StandIn::start(&format!("{ANYTHING}authenticate = true")).approve_all();
        let alice = User::add("alice").with_password("sesame");
        as_root("sed -i 's/pam_unix.so/& nodelay/' /etc/pam.d/common-auth");
        for (script, cause) in [
            ("privo-exec -n id", "a password is required"),
            ("privo-exec id", "use -S or -A"),
            ("privo-exec -S id", "no password was provided"),
            ("privo-exec -A id", "SUDO_ASKPASS"),
            ("printf 'a\\nb\\nc\\nsesame\\n' | privo-exec -S id", "3 incorrect password attempts"),
            ("head -c 600 /dev/zero | privo-exec -S id", "at most 512 bytes"),
        ] {
            alice.sh(script).exits(1).fails_with(cause);
        }
        let mut terminal = alice.pty(&["privo-exec", "id"]);
        terminal.expect("password for alice: ");
        terminal.send("ses\x03");
        assert!(!terminal.wait().success());
        assert!(terminal.termios().local_flags.contains(LocalFlags::ECHO));
        assert!(host.requests().is_empty());
        wait_until("an alert", || {
            syslog().iter().any(|line| line.contains("3 incorrect password attempts ; TTY="))
        });

        let output =
            alice.script("privo-exec -S -p '%u>%U@%h %% ' --review-stdin cat").feed("sesame\nrest\n");
        assert_eq!(
            (output.success().as_str(), output.stderr.as_str()),
            ("rest\n", "alice>privocracy-user@web1 % ")
        );
        alice.write("askpass", 0o755, "#!/bin/sh\ngrep ^Uid /proc/$$/status > ids; echo sesame\n");
        alice.sh("SUDO_ASKPASS=./askpass privo-exec -A true").success();
        assert_eq!(alice.sh("cat ids").success(), format!("Uid:{}\n", format!("\t{}", alice.uid).repeat(4)));

        let mut terminal = alice.pty(&["privo-exec", "id", "-un"]);
        for password in ["wrong\r", "sesame\r"] {
            terminal.expect("password for alice: ");
            terminal.send(password);
        }
        terminal.expect("privocracy-user");
        assert!(terminal.wait().success() && !terminal.output().contains("sesame"));
    });
}

#[test]
fn pam_has_a_say_on_the_account_and_the_session() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING), User::add("alice"));
        write("/srv/note", 0o755, "#!/bin/sh\necho $PAM_TYPE $PAM_USER $PAM_RUSER $FOO >> /srv/notes\n");
        as_root("echo 'session required pam_exec.so /srv/note' >> /etc/pam.d/privo-exec");
        let mut process = alice.script("FOO=1 privo-exec cat /srv/notes").start();
        host.next().approve();
        assert_eq!(process.wait().success(), "open_session privocracy-user alice\n");
        assert!(as_root("cat /srv/notes").ends_with("\nclose_session privocracy-user alice\n"));

        for (during_the_vote, cause, undo) in [
            ("chage -E 1 alice", "PAM refuses your account", "chage -E -1 alice"),
            ("usermod -aG staff privocracy-user", "changed during the vote", "true"),
            ("rm /srv/note", "cannot open a PAM session", "true"),
        ] {
            let mut process = alice.start(&["privo-exec", "id"]);
            let asked = host.next();
            as_root(during_the_vote);
            asked.approve();
            process.wait().exits(1).fails_with(cause);
            as_root(undo);
        }
        as_root("chage -E 1 alice");
        alice.sh("privo-exec id").fails_with("PAM refuses your account");
        assert_eq!((host.requests().len(), host.starts()), (4, 1));
    });
}
