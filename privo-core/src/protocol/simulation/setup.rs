//! Charters, keys and requests for simulations.

use std::time::Duration;

use crate::charter::{Charter, Governance, Host, Pattern, Rule, Scope, StdinPolicy, Tally, Threshold, Voter};
use crate::request::{Action, Asker, Pam, Request};
use crate::{Digest, Fraction, SecretKey, VoterId, VoterSet};

pub(super) const TIMEOUT: Duration = Duration::from_secs(300);
pub(super) const EMERGENCY_TIMEOUT: Duration = Duration::from_secs(30);
pub(super) const EXPIRY: Duration = Duration::from_secs(3600);
pub(super) const WINDOW: Duration = Duration::from_secs(6 * 3600);
pub(super) const TALLIES: [Tally; 2] = [Tally::Open, Tally::Sealed];

pub(in crate::protocol) fn key(name: &str) -> SecretKey {
    SecretKey::from_seed(&Digest::of("simulation", name).0)
}

pub(in crate::protocol) fn name(voter: usize) -> String {
    format!("v{:02}", voter + 1)
}

pub(super) fn set(voters: impl IntoIterator<Item = usize>) -> VoterSet {
    voters.into_iter().map(VoterId::new).collect()
}

/// One host, and one rule that allows everything by majority.
pub(super) fn charter(weights: &[u32], tally: Tally) -> Charter {
    let voter = |(index, &weight)| Voter {
        key: key(&name(index)).public(),
        address: None,
        weight,
        logins: vec![name(index)],
        name: name(index),
    };
    let rule = Rule {
        name: "any".into(),
        users: vec!["*".into()],
        hosts: vec!["*".into()],
        scope: Scope::Services(vec!["sudo".into()]),
        threshold: Threshold::Majority,
        quorum: None,
        weights: weights.into(),
        max_weight: Fraction::THIRD,
        timeout: TIMEOUT.as_secs(),
        expiry: EXPIRY.as_secs(),
        emergency: true,
        emergency_timeout: EMERGENCY_TIMEOUT.as_secs(),
        tally,
        requester_votes: true,
        require_reason: false,
        authenticate: false,
        setenv: false,
        stdin: StdinPolicy::Any,
    };
    let commands = Scope::Commands { run_as: vec!["*".into()], commands: vec![Pattern::Anything] };
    Charter {
        number: 0,
        parent: None,
        voters: weights.iter().enumerate().map(voter).collect(),
        hosts: vec![Host { name: "host".into(), key: key("host").public(), address: None }],
        rules: vec![rule.clone(), Rule { name: "commands".into(), scope: commands, ..rule }],
        delegations: Vec::new(),
        governance: Governance {
            users: vec!["alice".into()],
            amend_threshold: Threshold::Majority,
            audit_window: WINDOW.as_secs(),
            timeout: TIMEOUT.as_secs(),
            expiry: EXPIRY.as_secs(),
        },
    }
}

pub(in crate::protocol) fn equal(n: usize, tally: Tally) -> Charter {
    charter(&vec![1; n], tally)
}

/// A request of the host's that the first rule admits.
pub(super) fn request(charter: &Charter, time: u64, number: u64) -> Request {
    Request {
        charter: charter.fingerprint(),
        asker: Asker::Host("host".into()),
        user: "alice".into(),
        groups: Vec::new(),
        terminal: None,
        time,
        nonce: Digest::of("nonce", &number).0,
        emergency: false,
        reason: "a test".into(),
        action: Action::Pam(Pam {
            service: "sudo".into(),
            program: "/usr/bin/sudo".into(),
            arguments: vec!["true".into()],
            directory: "/".into(),
            account: "alice".into(),
            remote: None,
        }),
    }
}
