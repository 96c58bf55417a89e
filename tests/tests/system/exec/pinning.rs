//! What runs is what was voted on, and what the caller cannot read does not show.

use privo_core::request::{Influence, Source, Stdin};
use privo_tests::{ANYTHING, Run, User, sandbox, write};

use super::as_root;
use super::stand_in::StandIn;

const VOTED: &str = "#!/bin/sh\necho voted\n";

#[test]
fn a_program_that_the_requester_can_change_runs_as_it_was_hashed() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING), User::add("alice").in_group("ops"));
        alice.write("evil", 0o755, "#!/bin/sh\necho evil\n");
        let overwrite = "cat evil > /srv/p/d/s";
        let replace = "rm -f /srv/p/d/s; cp evil /srv/p/d/s";
        for (weakness, swap) in [
            ("chown alice d/s; chmod 555 d/s", "chmod u+w /srv/p/d/s; cat evil > /srv/p/d/s"),
            ("chgrp ops d/s; chmod g+w d/s", overwrite),
            ("setfacl -m u:alice:rwx d/s", overwrite),
            ("chmod o+w d", replace),
            ("chown alice d; chmod 1755 d", replace),
            ("chmod o+w .", "mv /srv/p/d /srv/p/old; mkdir /srv/p/d; cp evil /srv/p/d/s"),
            ("mv d/s ~alice/s; ln -s ~alice/s d/s", "rm -f s; cp evil s"),
            ("mv d/s s; ln -s /srv/p/s ~alice/link; ln -s ~alice/link d/s", "ln -sf evil link"),
        ] {
            write("/srv/p/d/s", 0o755, VOTED);
            as_root(&format!("cd /srv/p; {weakness}"));
            let mut process = alice.start(&["privo-exec", "/srv/p/d/s"]);
            let asked = host.next();
            assert_eq!(alice.sh(&format!("{swap}; /srv/p/d/s")).success(), "evil\n");
            asked.approve();
            assert_eq!(process.wait().success(), "voted\n", "{weakness}");
            assert_eq!(host.last_run().source, Source::Sealed { script: Some(VOTED.into()) });
            as_root("rm -r /srv/p");
        }
    });
}

#[test]
fn the_request_says_what_is_pinned_and_what_is_not() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING).approve_all(), User::add("alice"));
        let run = |script: &str| (alice.sh(script).success(), host.last_run());

        let (_, id) = run("privo-exec /bin/id");
        let hash: String = id.sha256.unwrap().iter().map(|byte| format!("{byte:02x}")).collect();
        assert!(as_root("sha256sum /usr/bin/id").starts_with(&hash));
        assert_eq!((id.program, id.source, id.stdin), ("/usr/bin/id".into(), Source::InPlace, Stdin::Empty));

        // Nobody else may replace root's file in a sticky directory.
        write("/tmp/roots", 0o755, "#!/bin/sh\necho $0\n");
        assert_eq!(run("privo-exec /tmp/roots").0, "/tmp/roots\n");
        // A link of the requester's is in neither the path nor the name.
        let (name, sh) = run("ln -s /usr/bin l; privo-exec ~/l/sh -c 'echo $0'");
        assert_eq!((name.as_str(), sh.source), ("/usr/bin/sh\n", Source::InPlace));
        assert_eq!(run("cp /bin/true .; privo-exec ./true").1.source, Source::Sealed { script: None });

        alice.write("self", 0o755, "#!/home/alice/l/sh\necho x >> $0 || echo sealed\n");
        let (output, script) = run("privo-exec ./self");
        assert_eq!(
            (output.as_str(), script.influences.contains(&Influence::File("/home/alice/l/sh".into()))),
            ("sealed\n", true)
        );

        let words = "self if=/tmp/new /etc/passwd /dev/null /proc/meminfo restart s/a/b/ /tmp/roots";
        let (_, named) = run(&format!("echo | privo-exec true {words}"));
        let files: Vec<_> =
            named.influences.into_iter().filter(|one| matches!(one, Influence::File(_))).collect();
        assert_eq!(files, ["/tmp/new", "self"].map(|file| Influence::File(file.into())));
        assert_eq!(named.stdin, Stdin::Unreviewed);

        as_root("mkdir /srv/n; mount -t tmpfs -o noexec none /srv/n");
        alice.sh("cp true /srv/n; privo-exec /srv/n/true").fails_with("noexec");
        alice.sh("truncate -s 513M true; privo-exec ./true").fails_with("at most 512 MiB");
    });
}

#[test]
fn what_changes_during_the_vote_is_not_run() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING), User::add("alice"));
        write("/srv/tool", 0o755, VOTED);
        for (script, change, cause) in [
            ("privo-exec /srv/tool", "echo 'echo new' >> /srv/tool", "changed during the vote"),
            ("privo-exec /srv/tool", "chown alice /srv/tool", "changed during the vote"),
            ("mkdir d; privo-exec -D d ls", "cd ~alice; rmdir d; ln -s /etc d", "behind a symbolic link"),
        ] {
            let mut process = alice.script(script).start();
            let asked = host.next();
            as_root(change);
            asked.approve();
            assert_eq!(process.wait().exits(1).fails_with(cause).stdout, "");
        }
    });
}

#[test]
fn nothing_shows_of_files_that_the_caller_cannot_read() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING), User::add("alice"));
        write("/srv/secret/tool", 0o755, VOTED);
        write("/srv/secret/data", 0o666, "x");
        as_root("install -m 711 /usr/bin/whoami /srv/unreadable");
        alice.write("evil", 0o755, "#!/bin/sh\necho evil\n");
        as_root("cd /srv/secret; mkdir dir; ln -s ~alice/evil link; ln -s /usr/bin bin");
        as_root("chown privocracy-user /srv/secret; chmod 700 /srv/secret");

        // Whatever is there, the caller and the voters see the same.
        for form in ["@", "-e @", "-D @ true", "true @", "-e @/x"] {
            let seen = ["tool", "data", "dir", "link", "none"].map(|name| {
                let path = format!("/srv/secret/{name}");
                let mut process = alice.script(&format!("privo-exec {}", form.replace('@', &path))).start();
                let asked = host.next();
                asked.decide(privo_core::verdict::Outcome::Rejected);
                let all = format!("{:?} {}", asked.request.action, process.wait().stderr);
                all.replace(&path, "@").replace(&asked.request.id().short(), "")
            });
            assert!(seen.iter().all(|one| *one == seen[0]), "{seen:#?}");
        }
        for name in ["dir", "none"] {
            alice.sh(&format!("privo-exec /srv/secret/{name}/../tool")).fails_with("Permission denied");
        }
        // A link in the caller's directory does not lend them root's eyes.
        alice.sh("ln -s /srv/unreadable mine; privo-exec ./mine").fails_with("you cannot read it");

        let approved = |path: &str| {
            let mut process = alice.start(&["privo-exec", path]);
            host.next().approve();
            assert_eq!((host.last_run().sha256, host.last_run().source), (None, Source::InPlace));
            process.wait()
        };
        assert_eq!(approved("/srv/secret/tool").success(), "voted\n");
        assert_eq!(approved("/srv/unreadable").success(), "privocracy-user\n");
        approved("/srv/secret/link").exits(1).fails_with("others can change it");
        approved("/srv/secret/bin/id").exits(1).fails_with("behind a symbolic link");
    });
}

#[test]
fn reviewed_input_is_all_that_the_command_gets() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING), User::add("alice"));
        let mut process = alice.script("echo seen > in; privo-exec --review-stdin cat < in").start();
        let asked = host.next();
        alice.sh("echo unseen >> in").success();
        asked.approve();
        assert_eq!(process.wait().success(), "seen\n");
        assert_eq!(host.last_run().stdin, Stdin::Reviewed("seen\n".into()));

        let _host = host.approve_all();
        assert_eq!(alice.sh("head -c 1M /dev/zero | privo-exec --review-stdin wc -c").success(), "1048576\n");
        alice.sh("yes | privo-exec --review-stdin wc -c").exits(1).fails_with("at most 1 MiB");

        alice.write(
            "probe",
            0o644,
            "for way in '<&1' '<&2' '</dev/tty'; do eval \"head -c1 $way\"; done; echo end",
        );
        let mut terminal = alice.pty(&["bash", "-c", "privo-exec --review-stdin sh < probe; echo status $?"]);
        terminal.send("xxx\r");
        let errors = terminal.expect("end\r\nstatus 0");
        assert_eq!(errors.matches("Bad file descriptor").count(), 2, "{errors}");
        assert!(errors.contains("No such device"), "{errors}");
    });
}
