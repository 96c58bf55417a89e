//! Amendments, and a voter's restore, with real daemons.

mod members;
mod restore;
mod rules;

use privo_tests::{ANYTHING, Deployment, Run, User, Voter, wait_until};

/// Elections of every kind close as soon as a quorum has voted.
fn hasty() -> String {
    format!("{ANYTHING}timeout = 0\n[governance]\ntimeout = 0\nusers = ['alice']\n")
}

/// `charter` without the block of the voter or host `name`.
fn without(charter: &str, name: &str) -> String {
    let blocks = charter.split_inclusive("\n\n");
    blocks.filter(|block| !block.contains(&format!("name = \"{name}\""))).collect()
}

/// Has `user` run a command on these ballots, and returns the request's id.
#[track_caller]
fn approve(deployment: &Deployment, user: &User, ballots: &str) -> String {
    let mut asker = user.start(&["privo-exec", "id"]);
    let id = deployment.vote(ballots);
    asker.wait().success();
    id
}

#[track_caller]
fn wait_for_status(voter: &Voter, words: &str) {
    wait_until(&format!("a status with {words:?}"), || voter.privo(&["status"]).run().stdout.contains(words));
}
