//! `privo doctor`, `privo grant` and `privo revoke`, and the daemons' metrics.

mod access;
mod access_risks;
mod doctor_host;
mod doctor_mesh;
mod doctor_voter;
mod metrics;

use std::process::Command;

use privo_tests::*;
use serde_json::Value;

/// Whoever runs `privo doctor`, and the mends that it gives.
pub(crate) struct Doctor {
    user: User,
    arguments: Vec<String>,
}

/// A script for root that breaks something; how a finding then starts, as `result check: message`;
/// and a script for root that mends it, or [`ITS_COMMAND`].
type Case<'a> = (&'a str, &'a str, &'a str);
const ITS_COMMAND: &str = "";

impl Doctor {
    pub(crate) fn of(user: &User) -> Self {
        Self { user: user.clone(), arguments: Vec::new() }
    }

    fn of_voter(voter: &Voter) -> Self {
        Self { user: voter.user.clone(), arguments: vec![format!("--dir={}", voter.directory.display())] }
    }

    fn command(&self) -> Command {
        let mut command = self.user.command("privo");
        command.arg("doctor").args(&self.arguments);
        command
    }

    /// Also holds the exit status, and the presence of advice, against the findings.
    #[track_caller]
    fn findings(&self) -> Vec<Value> {
        let output = self.command().arg("--json").run();
        let all: Vec<Value> = output.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        output.exits(all.iter().any(|finding| finding["result"] == "failed").into());
        assert!(all.iter().all(|it| it["advice"].is_null() == (it["result"] == "ok")), "{output}");
        all
    }

    #[track_caller]
    fn problems(&self) -> Vec<String> {
        let all = self.findings().iter().map(line).collect::<Vec<_>>();
        all.into_iter().filter(|it| it.starts_with("failed") || it.starts_with("warning")).collect()
    }

    #[track_caller]
    pub(crate) fn finds(&self, start: &str) -> Value {
        let all = self.findings();
        let found = all.iter().find(|finding| line(finding).starts_with(start));
        found
            .unwrap_or_else(|| panic!("no {start:?} in {:#?}", all.iter().map(line).collect::<Vec<_>>()))
            .clone()
    }

    /// For what a daemon takes a moment to notice.
    #[track_caller]
    fn comes_to_find(&self, start: &str) -> Value {
        wait_for(start, || self.findings().into_iter().find(|finding| line(finding).starts_with(start)))
    }

    #[track_caller]
    fn comes_to_be_content(&self) {
        wait_until("a clean bill of health", || self.problems().is_empty());
    }

    /// Afterwards, each mend must have left no problem.
    #[track_caller]
    fn mends(&self, cases: &[Case]) {
        for &(damage, start, mend) in cases {
            as_root(damage);
            let finding = self.finds(start);
            match mend {
                ITS_COMMAND => self.user.sh(finding["command"].as_str().expect(start)).success(),
                script => as_root(script),
            };
            assert_eq!(self.problems(), [""; 0], "after the mend of `{damage}`");
        }
    }
}

fn line(finding: &Value) -> String {
    let [result, check, message] = ["result", "check", "message"].map(|key| finding[key].as_str().unwrap());
    format!("{result} {check}: {message}")
}

#[track_caller]
fn as_root(script: &str) -> String {
    User::root().sh(&format!("set -e; {script}")).success()
}

/// Two voters and a host, all linked.
fn healthy(rules: &str) -> Deployment {
    let deployment = Deployment::start(2, rules);
    Doctor::of(&User::root()).comes_to_be_content();
    deployment
}
