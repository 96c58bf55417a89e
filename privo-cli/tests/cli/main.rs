//! The commands that need neither root nor a daemon, run as a user would run them.

mod check;
mod lineage;
mod quoting;
mod set_up;
mod simulate;

use std::path::Path;
use std::process::{Command, Output};

use privo_core::SecretKey;
use serde_json::Value;

/// Runs `privo` in `home`, which is also its home.
fn privo(home: &Path, arguments: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_privo"));
    command.args(arguments).current_dir(home).env_clear().env("HOME", home).output().unwrap()
}

/// Runs `privo charter COMMAND` on a file with `text`.
fn on_charter(command: &str, text: &str, arguments: &[&str]) -> Output {
    let home = tempfile::tempdir().unwrap();
    std::fs::write(home.path().join("charter.toml"), text).unwrap();
    privo(home.path(), &[&["charter", command, "charter.toml"], arguments].concat())
}

/// Voters `v01`, `v02`, … of these weights, and a host.
fn members(weights: &[u64]) -> String {
    let key = |seed: usize| SecretKey::from_seed(&[seed as u8; 32]).public();
    let voters = (1..).zip(weights).map(|(n, weight)| {
        format!(
            "[[voter]]\nname = 'v{n:02}'\nkey = '{}'\naddress = 'v{n}.test:7440'\nweight = {weight}\n",
            key(n)
        )
    });
    voters.chain([format!("[[host]]\nname = 'web1'\nkey = '{}'\n", key(0))]).collect()
}

#[track_caller]
fn stdout(output: Output) -> String {
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn json(output: Output) -> Vec<Value> {
    stdout(output).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn fails(output: Output, words: &str) {
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && output.stdout.is_empty() && stderr.contains(words),
        "{output:?}"
    );
}
