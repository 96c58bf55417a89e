//! What `privo log verify` needs before it calls a log whole.

use std::fs;
use std::os::unix::net::UnixListener;
use std::sync::{Arc, Mutex};

use privo_core::SecretKey;
use privo_core::layout::{HOST_LOG, HOST_SOCKET, VOTER_KEY};
use privo_core::local::host::{Call, Reply};
use privo_core::log::{Challenge, Testimony};
use privo_gate::socket::{receive, send};
use privo_tests::*;

use super::*;

#[derive(Clone, Copy)]
enum Answer {
    /// That the voter has heard of no entry.
    Genuine,
    SignedByAnother,
    ToAnotherNonce,
    AboutAnotherHost,
}

#[test]
fn the_daemon_cannot_speak_for_the_voters_and_more_than_f_must_answer() {
    sandbox(|| {
        let deployment = crate::host_daemon::lone_host(ANYTHING);
        wait_until("the host daemon", || deployment.host.output().contains("serves"));
        deployment.host.stop().success();
        let read = |voter: &Voter| fs::read_to_string(voter.directory.join(VOTER_KEY)).unwrap();
        let keys: Vec<_> =
            deployment.voters.iter().map(|it| SecretKey::from_text(&read(it)).unwrap()).collect();
        let _ = fs::remove_file(HOST_SOCKET);
        let listener = UnixListener::bind(HOST_SOCKET).unwrap();
        User::root().run(&["chmod", "666", HOST_SOCKET]).success();
        let script = Arc::new(Mutex::new([Answer::Genuine; 4]));
        let shared = script.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().map(Result::unwrap) {
                let reply = match receive(&stream) {
                    Ok(Call::Heads(challenge)) => {
                        let answers = keys.iter().zip(*shared.lock().unwrap());
                        Reply::Heads(
                            answers.map(|(key, how)| (key.public(), testify(&challenge, key, how))).collect(),
                        )
                    }
                    _ => Reply::Amendments(Vec::new()),
                };
                let _ = send(&stream, &reply);
            }
        });

        for lie in [Answer::SignedByAnother, Answer::ToAnotherNonce, Answer::AboutAnotherHost] {
            *script.lock().unwrap() = [Answer::Genuine, lie, lie, lie];
            assert_eq!(verify(&[]).fails_with("1 of 4 voters gave a signed answer, 2 are needed").stdout, "");
            *script.lock().unwrap() = [Answer::Genuine, lie, lie, Answer::Genuine];
            assert_eq!(verify(&["--json"]).json()[0]["voters"], 2);
        }
    });
}

fn testify(challenge: &Challenge, key: &SecretKey, how: Answer) -> Testimony {
    let (mut signed, mut key) = (challenge.clone(), key.clone());
    match how {
        Answer::Genuine => {}
        Answer::SignedByAnother => key = SecretKey::from_seed(&[1; 32]),
        Answer::ToAnotherNonce => signed.nonce = [0; 32],
        Answer::AboutAnotherHost => signed.host = "web2".into(),
    }
    Testimony { challenge: challenge.clone(), ..Testimony::new(signed, None, &key) }
}

#[test]
fn the_voters_that_count_are_not_those_of_a_charter_that_the_log_steps_back_to() {
    sandbox(|| {
        let (deployment, root, _) = (Deployment::start(4, ANYTHING), User::root(), User::add("alice"));
        deployment.host.stop().success();
        root.sh(&format!("cp -a {HOST_LOG} /srv/log.db")).success();
        deployment.start_all();
        deployment.amend(|text| text + &rule("one"));
        wait_until("the amendment", || count("amended") == 1);
        run_one(&deployment);
        deployment.host.stop().success();
        root.sh(&format!("rm {HOST_LOG}*; cp -a /srv/log.db {HOST_LOG}")).success();
        verify(&[]).fails_with("it lacks the amendments up to charter 1");
    });
}

#[test]
fn a_renamed_host_still_answers_for_the_chain_of_its_old_name() {
    sandbox(|| {
        let (deployment, root, _) = (Deployment::start(4, ANYTHING), User::root(), User::add("alice"));
        run_one(&deployment);
        deployment.host.stop().success();
        deployment.amend(|text| text.replace(HOST, "web2"));
        write("/srv/export", 0o644, deployment.voters[0].privo(&["charter", "export"]).run().success());
        root.run(&["privo", "join", "host", "/srv/export"]).success();
        verify(&["--offline"]).fails_with("it has no entries of web2");
        deployment.start_all();
        run_one(&deployment);
        let both = verify(&[]).success();
        assert!(both.contains("web1 is whole") && both.contains("web2 is whole"), "{both}");

        deployment.host.stop().success();
        let export = root.run(&["privo", "log", "export"]).success();
        let lines = export.lines().filter(|line| !line.contains(r#""host":"web1""#));
        let without: String = lines.map(|line| format!("{line}\n")).collect();
        let arguments = ["log", "verify", "-", "--as-voter", "--charter", "/srv/export"];
        let partial = deployment.voters[0].privo(&arguments).feed(without);
        assert!(partial.exits(0).stderr.contains("remembers a log of web1, which"), "{partial}");

        root.sh(&format!("rm {HOST_LOG}*")).success();
        deployment.start_all();
        expect_syslog(ALERT, "the command log was cut off or rewritten");
        let found = verify(&[]).fails_with("of web2").stderr.clone();
        verify(&["--lost", found.split_whitespace().last().unwrap()])
            .fails_with("entry 1 of web1: it is cut off");
    });
}
