//! Four voters and a host whose keys are known, for seeds that carry signatures.

use privo_core::charter::{Amendment, Charter};
use privo_core::codec::Format;
use privo_core::request::{Action, Asker, Audit, Bytes, Request, Run, Source, Stdin, Target};
use privo_core::verdict::{Certificate, Verdict};
use privo_core::{Digest, SecretKey, VoterId};

pub(crate) const VOTERS: usize = 4;
/// The host's place among the keys, after the voters.
pub(crate) const HOST: usize = VOTERS;

pub(crate) fn key(place: usize) -> SecretKey {
    SecretKey::from_seed(&[place as u8 + 1; 32])
}

/// The text of a charter with the first `voters` voters, the host `web1`, and `rest`.
pub(crate) fn charter_text(voters: usize, rest: &str) -> String {
    let member =
        |role, name: &str, place| format!("[[{role}]]\nname = '{name}'\nkey = '{}'\n", key(place).public());
    let voters: String = (0..voters).map(|place| member("voter", &format!("v{place}"), place)).collect();
    voters + &member("host", "web1", HOST) + rest
}

pub(crate) fn charter(voters: usize, rest: &str) -> Charter {
    Charter::from_toml(charter_text(voters, rest).as_bytes()).expect("a valid charter")
}

/// The signatures of the first n−f voters of `charter`.
pub(crate) fn certify(digest: &Digest, charter: &Charter) -> Certificate {
    let signers = 0..charter.sizes().all_correct();
    Certificate(signers.map(|place| (VoterId::new(place), key(place).sign(digest))).collect())
}

pub(crate) fn amend(parent: &Charter, text: Charter) -> Amendment {
    let charter = text.after(parent);
    Amendment { certificate: certify(&Amendment::digest(charter.fingerprint()), parent), charter }
}

/// Any member's clock when the seeds are made, in seconds since 1970.
pub(crate) const TIME: u64 = 1_800_000_000;

/// The host's request, with `reason` also as its nonce.
pub(crate) fn request(charter: &Charter, user: &str, reason: &str, action: Action) -> Request {
    Request {
        charter: charter.fingerprint(),
        asker: Asker::Host("web1".into()),
        user: user.into(),
        groups: vec!["ops".into()],
        terminal: Some("pts/0".into()),
        time: TIME,
        nonce: Digest::of("nonce", reason).0,
        emergency: false,
        reason: reason.into(),
        action,
    }
}

pub(crate) fn run(stdin: Stdin) -> Action {
    Action::Run(Run {
        target: Target { user: "privocracy-user".into(), group: None },
        program: "/usr/bin/systemctl".into(),
        sha256: Some([7; 32]),
        source: Source::InPlace,
        name: "systemctl".into(),
        arguments: vec!["restart".into(), "nginx".into()],
        directory: "/".into(),
        login: false,
        environment: Vec::new(),
        stdin,
        influences: Vec::new(),
    })
}

pub(crate) fn audit(subject: &Request, verdict: &Verdict) -> Action {
    Action::Audit(Audit { subject: Bytes(subject.encode()), verdict: verdict.clone() })
}
