//! A host over time: amendments, a log that was cut, a restore, and a recovery.

mod amendments;
mod gate;
mod heads;
mod recovery;
mod witnesses;

use privo_tests::*;

const ALERT: &str = "<81>";

/// Has alice run a command, with every running voter's yes.
#[track_caller]
fn run_one(deployment: &Deployment) {
    let votes = deployment.approve_all();
    assert_eq!(User::named("alice").run(&["privo-exec", "echo", "ran"]).success(), "ran\n");
    stop(votes);
}

fn stop(processes: Vec<Process>) {
    for mut process in processes {
        process.signal(nix::sys::signal::Signal::SIGKILL);
        process.wait();
    }
}

#[track_caller]
fn verify(arguments: &[&str]) -> Output {
    User::root().run(&[&["privo", "log", "verify"], arguments].concat())
}

/// The names of the log's entries.
#[track_caller]
fn events() -> Vec<String> {
    let lines = User::root().run(&["privo", "log", "export"]).json();
    lines.iter().filter_map(|line| Some(line["event"].as_str()?.to_owned())).collect()
}

fn count(event: &str) -> usize {
    events().iter().filter(|name| *name == event).count()
}

#[track_caller]
fn expect_syslog(priority: &str, words: &str) {
    wait_until(&format!("{words:?} in syslog"), || {
        syslog().iter().any(|line| line.starts_with(priority) && line.contains(words))
    });
}

/// A rule that changes nothing for alice.
fn rule(name: &str) -> String {
    format!("\n[[rule]]\nname = \"{name}\"\nusers = [\"{name}\"]\n")
}
