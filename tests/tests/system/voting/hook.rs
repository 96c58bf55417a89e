//! The voter's `notify` command, and the settings file that names it.

use std::fs;
use std::path::Path;

use nix::sys::signal::Signal;
use privo_core::request::Request;
use privo_tests::{ANYTHING, Deployment, Run, User, Voter, sandbox, wait_for, wait_until, write};
use serde_json::{Value, json};

use super::stand_in::{DIRECTORY, StandIn, privo};

const RECORD: &str = "#!/bin/sh\ncat >>\"$1\"\n";

fn set(voter: &Voter, script: &str, more: &str) {
    let (program, heard) = (voter.user.write("hook", 0o755, script), voter.user.home.join("heard $(id)"));
    voter.user.write(
        ".local/state/privocracy/voter.toml",
        0o600,
        format!("notify = [{program:?}, {heard:?}]\n{more}"),
    );
}

/// Waits for so many messages, and returns all that there are.
#[track_caller]
fn heard(file: impl AsRef<Path>, count: usize) -> Vec<Value> {
    wait_for(&format!("{count} messages"), || {
        let text = fs::read_to_string(&file).ok()?;
        let messages: Vec<Value> = text.lines().map(serde_json::from_str).collect::<Result<_, _>>().ok()?;
        (messages.len() >= count).then_some(messages)
    })
}

fn events(messages: &[Value]) -> Vec<&str> {
    messages.iter().map(|message| message["event"].as_str().unwrap()).collect()
}

#[test]
fn the_command_hears_of_a_request_and_its_outcome_and_never_of_a_ballot() {
    sandbox(|| {
        let deployment = Deployment::new(3, ANYTHING);
        deployment.voters.iter().for_each(|voter| set(voter, RECORD, ""));
        deployment.start_all();
        let of = |voter: usize, count| heard(deployment.voters[voter].user.home.join("heard $(id)"), count);
        let mut asker =
            User::add("alice").start(&["privo-exec", "--reason", "a\u{202e}b", "echo", "\x1b[2J"]);
        let [request, ..] = [0, 1, 2].map(|voter| of(voter, 1).remove(0));
        let fields =
            ["id", "host", "user", "command", "reason", "outcome"].map(|field| request[field].clone());
        let id = deployment.vote("y--");
        assert_eq!(
            json!(fields),
            json!([id, "web1", "alice", r"/usr/bin/echo $'\x1b[2J'", "a<U+202E>b", null])
        );

        // Two daemons crash. One's owner has voted and one's has not, and neither hears of the request again.
        for voter in &deployment.voters[..2] {
            voter.daemon.kill();
        }
        deployment.start_all();
        deployment.vote("-ny");
        asker.wait().success();
        let outcomes = [0, 1, 2].map(|voter| {
            let mut messages = of(voter, 2);
            assert_eq!(events(&messages), ["request", "outcome"]);
            // Each voter's own timers.
            messages[1].as_object_mut().unwrap().retain(|field, _| !field.ends_with("_at"));
            messages.remove(1)
        });
        assert_eq!(outcomes[0]["outcome"], "approved");
        assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]), "{outcomes:?}");
        wait_until("the record to be dropped", || !deployment.voters[0].directory.join("notified").exists());
    });
}

#[test]
fn a_command_that_hangs_floods_or_fails_delays_nothing() {
    sandbox(|| {
        let deployment = Deployment::new(4, &format!("{ANYTHING}timeout = '12s'\nquorum = 4\n"));
        let [hangs, floods, fails, slow] = &deployment.voters[..] else { unreachable!() };
        set(hangs, "#!/bin/sh\nsleep 777 &\nsleep 777\n", "notify_timeout = '10m'");
        set(floods, "#!/bin/sh\nexec yes\n", "");
        set(fails, "#!/bin/sh\ncat >>\"$1\"\nprintf 'no\\033route' >&2\nexit 3\n", "");
        set(slow, "#!/bin/sh\nsleep 888 &\nsleep 888\n", "notify_timeout = 1\nremind = false");
        deployment.start_all();
        let sleeps =
            |time| User::root().run(&["pgrep", "--full", &format!("^sleep {time}")]).status.success();
        let mut asker = User::add("alice").start(&["privo-exec", "true"]);
        let says = |voter: &Voter, text: &str| wait_until(text, || voter.daemon.output().contains(text));
        says(floods, "printed more than 1 MiB, and was ended");
        says(fails, "failed (exit status: 3): no<U+001B>route");
        says(slow, "took longer than 1s");
        wait_until("the slow command's children to end", || !sleeps(888));
        assert!(floods.daemon.output().len() < 10_000);
        assert_eq!(events(&heard(fails.user.home.join("heard $(id)"), 2)), ["request", "reminder"]);

        deployment.vote("yyyy");
        asker.wait().success();
        assert!(sleeps(777));
        hangs.daemon.stop();
        wait_until("the command to end with the daemon", || !sleeps(777));
    });
}

#[test]
fn an_outcome_is_told_also_if_it_came_while_nobody_listened() {
    sandbox(|| {
        let deployment = Deployment::new(4, ANYTHING);
        let v1 = &deployment.voters[0];
        set(v1, RECORD, "");
        deployment.start_all();
        let mut asker = User::add("alice").start(&["privo-exec", "true"]);
        let file = v1.user.home.join("heard $(id)");
        heard(&file, 1);
        let id = deployment.vote("n");
        let notifier = v1.user.run(&["pgrep", "--parent", &v1.daemon.pid().to_string()]).success();
        let notifier = nix::unistd::Pid::from_raw(notifier.trim().parse().unwrap());
        wait_until("the record", || {
            fs::read_to_string(v1.directory.join("notified"))
                .is_ok_and(|it| it.contains("\"announced\":true"))
        });
        nix::sys::signal::kill(notifier, Signal::SIGSTOP).unwrap();
        deployment.vote("-nnn");
        asker.wait().fails_with("rejected");
        wait_until("the verdict", || v1.privo(&["history", &id]).run().status.success());
        nix::sys::signal::kill(notifier, Signal::SIGKILL).unwrap();
        assert_eq!(heard(&file, 2)[1]["outcome"], "rejected");
    });
}

#[test]
fn a_message_outlasts_a_stop_of_the_whole_service_and_a_mistake_in_the_settings() {
    sandbox(|| {
        let daemon = StandIn::new();
        let [first, second, third] = ["/a", "/b", "/c"].map(|program| daemon.request(&[program]));
        let (settings, good) = (format!("{DIRECTORY}/voter.toml"), "notify = ['/srv/hook', '/srv/heard']");
        write(&settings, 0o600, good);
        // As a service manager does it: the notifier and its command get the signal together.
        write("/srv/hook", 0o755, "#!/bin/sh\nkill $PPID $$\n");
        let mut notifier = privo(&["notify", "--serve"]).start();
        let _feed = daemon.list(&[&first]);
        notifier.wait();

        write("/srv/hook", 0o755, RECORD);
        write(&settings, 0o600, "notfy = []");
        let notifier = privo(&["notify", "--serve"]).start();
        let feed = daemon.list(&[&first, &second]);
        wait_until("the mistake", || notifier.stderr().contains("until that is mended"));
        write(&settings, 0o600, good);
        feed.offer(&third);
        let mut commands: Vec<_> =
            heard("/srv/heard", 3).iter().map(|it| it["command"].to_string()).collect();
        commands.sort();
        assert_eq!(commands, [r#""/a""#, r#""/b""#, r#""/c""#]);
    });
}

#[test]
fn a_message_is_bounded_whatever_the_request() {
    sandbox(|| {
        let daemon = StandIn::new();
        write("/srv/hook", 0o755, RECORD);
        write(format!("{DIRECTORY}/voter.toml"), 0o600, "notify = ['/srv/hook', '/srv/heard']");
        let huge =
            Request { user: "\n".repeat(5000), ..daemon.request(&["/bin/sh", &"界".repeat(200_000)]) };
        let _notifier = privo(&["notify", "--serve"]).start();
        let _feed = daemon.list(&[&huge]);
        let message = heard("/srv/heard", 1).remove(0);
        assert!(message.to_string().len() < 10_000 && message["command"].as_str().unwrap().ends_with('…'));
        assert!(message["text"].as_str().unwrap().contains("WARNING: sh is a shell"));
    });
}

#[test]
fn settings_and_commands_that_others_could_change_are_refused() {
    sandbox(|| {
        let (dana, _) = (User::add("dana"), User::add("eve"));
        let start = "rm -rf v bin; mkdir -m 700 v; mkdir -m 755 bin; printf '#!/bin/sh\\ntouch ~/ran' >bin/x; chmod 755 bin/x
                     echo \"notify = ['$HOME/bin/x']\" >v/voter.toml; chmod 644 v/voter.toml";
        let test = |change: &str| {
            dana.sh(start).success();
            User::root().sh(&format!("cd ~dana && {change}")).success();
            dana.run(&["privo", "notify", "--test", "--dir", "v"])
        };
        for (change, error) in [
            ("chmod 666 v/voter.toml", "other accounts can change v/voter.toml"),
            ("chown eve v/voter.toml", "belongs to another account"),
            ("chgrp eve v/voter.toml; chmod 664 v/voter.toml", "chmod go-w"),
            ("rm v/voter.toml; mkfifo v/voter.toml", "not a regular file"),
            ("truncate -s 1G v/voter.toml", "limit of 64 KiB"),
            ("echo 'remnid = 5' >>v/voter.toml", "line 2: unknown key `remnid`"),
            ("chown eve bin/x", "bin/x belongs to another account"),
            ("chmod 777 bin", "other accounts can change /home/dana/bin,"),
            ("mv bin/x ~eve; ln -s ~eve/x bin", "/home/eve belongs to another account"),
            ("chmod 644 bin/x", "chmod +x"),
            ("rm bin/x", "cannot find /home/dana/bin/x"),
            ("rm v/voter.toml", "no test message was sent"),
        ] {
            test(change).fails_with(error);
            assert!(!dana.home.join("ran").exists(), "{change}");
        }
        test("chmod g+w v/voter.toml bin bin/x").success();
        assert!(dana.home.join("ran").exists());
    });
}
