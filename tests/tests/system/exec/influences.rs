//! Every hold that the requester has on an approved command is taken away, or is in the request.

use privo_core::request::{Influence, Source, Stdin};
use privo_tests::{ANYTHING, User, sandbox, write};

use super::as_root;
use super::stand_in::StandIn;

#[test]
fn the_directory_is_the_one_that_has_its_name_on_this_host() {
    sandbox(|| {
        let (_host, alice) = (StandIn::start(ANYTHING).approve_all(), User::add("alice"));
        write("/srv/app/conf", 0o644, "root's\n");
        alice.write("mine/conf", 0o644, "alice's\n");
        let script = "mount --bind mine /srv/app; echo ready; exec sleep 300";
        let holder = alice.start(&["unshare", "-Urm", "sh", "-c", script]);
        holder.expect("ready");
        let there = |command| alice.sh(&format!("env -C /proc/{}/root/srv/app {command}", holder.pid()));
        assert_eq!(there("cat conf").success(), "alice's\n");
        there("privo-exec cat conf").exits(1).fails_with("cannot name the current directory");
        assert_eq!(there("privo-exec -D /srv/app cat conf").success(), "root's\n");

        let covered = "cd /srv/app; mount --bind ~alice/mine /srv/app; privo-exec cat conf";
        User::root().sh(covered).exits(1).fails_with("cannot name the current directory");
    });
}

#[test]
fn only_root_and_the_target_are_trusted_with_a_program() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING).approve_all(), User::add("alice"));
        for (change, in_place) in [
            ("true", true),
            ("chown privocracy-user . tool", true),
            ("chown 100000 tool", false),
            ("chown 100000 .", false),
            ("chgrp 100000 tool; chmod g+w tool", false),
            ("setfacl -m u:100000:rwx .", false),
        ] {
            write("/srv/p/tool", 0o755, "#!/bin/sh\n");
            as_root(&format!("cd /srv/p; {change}"));
            for user in [&alice, &User::root()] {
                user.sh("cd /; privo-exec /srv/p/tool /srv/p/tool").success();
                let run = host.last_run();
                assert_eq!((run.source == Source::InPlace, run.influences.is_empty()), (in_place, in_place));
            }
            as_root("rm -r /srv/p");
        }
        as_root("install -o 100000 -m 711 /usr/bin/true /tmp/tool");
        alice.sh("privo-exec /tmp/tool").exits(1).fails_with("you cannot read it");
    });
}

#[test]
fn no_spelling_hides_a_file_that_the_requester_can_write() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING).approve_all(), User::add("alice"));
        alice.sh("ln -s loop loop; touch plain").success();
        let influences = |script: &str| {
            alice.sh(script).success();
            host.last_run().influences
        };
        for (word, file) in [
            ("@", "/home/alice/loop"),
            ("@", "/home/alice/plain/x"),
            ("@", "/tmp/missing/../x"),
            ("@", "tmp/a/b"),
            ("-f@", "tmp/x"),
            ("-xf@", "/home/alice/plain"),
            ("a=b=@", "/home/alice/plain"),
            ("/etc:@,ro", "/home/alice/plain"),
            ("cat <@; true", "/home/alice/plain"),
        ] {
            let found = influences(&format!("cd /; privo-exec true '{}'", word.replace('@', file)));
            assert!(found.contains(&Influence::File(file.into())), "{word} {file}: {found:?}");
        }
        assert_eq!(influences("cd /; privo-exec true @tmp/x"), [Influence::File("tmp/x".into())]);
        assert_eq!(influences("privo-exec true notes"), [Influence::Directory]);
        assert_eq!(influences("cd /; privo-exec -D /tmp true"), [Influence::Directory]);
        assert_eq!(influences("cd /etc; privo-exec true notes passwd/x s/a/b/ $(printf %0999d)"), []);

        // The kernel reads no further.
        alice.write("script", 0o755, format!("#!/usr/bin/true {}/tmp/far\n", " ".repeat(256)));
        assert_eq!(influences("cd /; privo-exec ~/script"), []);
    });
}

#[test]
fn the_callers_limits_are_lifted_or_shown() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING).approve_all(), User::add("alice"));
        write("/srv/note", 0o755, "#!/bin/sh\nulimit -n > /srv/session\n");
        // Debian's pam_limits resets limits by itself; others leave them.
        as_root("sed -i /pam_limits/d /etc/pam.d/privo-exec");
        as_root("echo 'session optional pam_exec.so /srv/note' >> /etc/pam.d/privo-exec");
        let script =
            "cd /; ulimit -Sf 0 -Sn 64 -Sq 0; privo-exec sh -c 'cp /etc/passwd /tmp/copy; ulimit -n'";
        assert_eq!(alice.sh(script).success(), "1024\n");
        assert_eq!(as_root("cmp /etc/passwd /tmp/copy; cat /srv/session"), "1024\n");
        assert_eq!(host.last_run().influences, [Influence::File("/tmp/copy".into())]);

        // As in a container, where root cannot raise a hard limit.
        as_root("cd /; ulimit -f 1; umask 77; setpriv --bounding-set -sys_resource privo-exec true");
        assert_eq!(
            host.last_run().influences,
            [Influence::Umask(0o77), Influence::Limit("fsize".into(), 1024)]
        );
    });
}

#[test]
fn kept_variables_that_point_elsewhere_are_shown_or_dropped() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING).approve_all(), User::add("alice"));
        let start = "cd /; DISPLAY=:7 SUDO_PS1='$(id)' COLORS=/c LS_COLORS=di=1 privo-exec";
        let print = "printenv DISPLAY PS1 COLORS LS_COLORS";
        assert_eq!(alice.sh(&format!("{start} {print}")).success(), ":7\n$(id)\n/c\ndi=1\n");
        let shown = [("COLORS", "/c"), ("DISPLAY", ":7"), ("PS1", "$(id)")];
        let shown = shown.map(|(name, value)| Influence::Variable(name.into(), value.into()));
        assert_eq!(host.last_run().influences, shown);
        assert_eq!(alice.sh(&format!("{start} --review-stdin {print}")).stdout, "di=1\n");
        assert_eq!(host.last_run().influences, []);
    });
}

#[test]
fn an_empty_stdin_counts_as_no_input_only_if_no_key_can_come() {
    sandbox(|| {
        let rules = "[[rule]]\nname = 'strict'\nusers = ['alice']\ncommands = ['/usr/bin/sh **']\nstdin = 'reviewed'\n";
        let (host, alice) = (StandIn::start(&format!("{rules}{ANYTHING}")).approve_all(), User::add("alice"));
        for (command, stdin) in [
            ("privo-exec true >/dev/null 2>&1", Stdin::Keys),
            ("setsid -w privo-exec true >$(tty <&2) 2>&1", Stdin::Keys),
            ("setsid -w privo-exec true 1<>file 2>&1", Stdin::Keys),
            ("setsid -w privo-exec true >file 2<>/dev/null", Stdin::Empty),
            ("privo-exec sh -c true", Stdin::Empty),
        ] {
            assert!(alice.pty(&["bash", "-c", &format!("{command} </dev/null; exit")]).wait().success());
            assert_eq!(host.last_run().stdin, stdin, "{command}");
        }

        let probe = "privo-exec sh -c 'test -t 1 || test -t 2 || stat -Lc %F /dev/stdout' </dev/null";
        for output in [">$(tty <&2) 2>&1", ">file; cat file"] {
            alice.pty(&["bash", "-c", &format!("{probe} {output}")]).expect("fifo");
        }
        let session = "cut -d' ' -f6 /proc/self/stat";
        let sessions = alice.sh(&format!("{session}; privo-exec sh -c \"{session}\"")).success();
        assert_ne!(sessions.lines().next(), sessions.lines().last());
    });
}

#[test]
fn the_callers_descriptors_are_used_with_the_callers_rights() {
    sandbox(|| {
        let host = StandIn::start(&format!("{ANYTHING}authenticate = true")).approve_all();
        let alice = User::add("alice").with_password("sesame");
        // The kernel shows a process's addresses only to a reader who may trace it.
        alice.write("askpass", 0o755, "#!/bin/sh\necho sesame\n");
        let field = "cut -d' ' -f26 </proc/1/stat";
        let own = alice.sh(field).success();
        assert_ne!(own, as_root(field));
        assert_eq!(
            alice.sh(&format!("SUDO_ASKPASS=./askpass privo-exec -A --review-stdin {field}")).success(),
            own
        );
        assert_eq!(host.requests().len(), 1);

        // Only a write with root's rights leaves a setuid bit standing.
        for command in ["privo-exec -S -p text true <<<sesame", "privo-exec text", "privo-exec -l"] {
            write("/srv/file", 0o777, "");
            as_root("chmod u+s /srv/file");
            alice.sh(&format!("{command} &>>/srv/file"));
            assert_eq!(as_root("test -s /srv/file; stat -c %a /srv/file"), "777\n", "{command}");
        }
    });
}
