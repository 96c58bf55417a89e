//! A charter of four voters whose keys the tests hold, and requests and verdicts under it.

use privo_core::charter::{Amendment, Charter, Lineage};
use privo_core::codec::Format;
use privo_core::request::{Action, Asker, Audit, Bytes, Request, Run, Source, Stdin, Target};
use privo_core::verdict::{Certificate, Outcome, Statement, Verdict};
use privo_core::{Digest, SecretKey, VoterId};

pub(crate) const HOST: &str = "web1";
pub(crate) const TIME: u64 = 1_800_000_000;

pub(crate) fn voter_key(index: usize) -> SecretKey {
    SecretKey::from_seed(&[index as u8 + 1; 32])
}

pub(crate) fn host_key() -> SecretKey {
    SecretKey::from_seed(&[100; 32])
}

/// `keys` are added to its one rule, which is for alice and bob.
pub(crate) fn charter(keys: &str) -> Charter {
    let voter = |index| {
        let key = voter_key(index).public();
        format!("[[voter]]\nname = 'v{index}'\nkey = '{key}'\naddress = '127.0.0.1:744{index}'\n")
    };
    let text = format!(
        "{}[[host]]\nname = '{HOST}'\nkey = '{}'\n[governance]\nusers = ['%audit']\n\
         [[rule]]\nname = 'default'\nusers = ['alice', 'bob']\n{keys}",
        (0..4).map(voter).collect::<String>(),
        host_key().public(),
    );
    Charter::from_toml(text.as_bytes()).unwrap()
}

pub(crate) fn request(charter: &Charter, user: &str, number: u32) -> Request {
    let run = Run {
        target: Target { user: "privocracy-user".into(), group: None },
        program: "/usr/bin/echo".into(),
        sha256: Some([7; 32]),
        source: Source::InPlace,
        name: "echo".into(),
        arguments: vec![number.to_string().as_str().into()],
        directory: "/".into(),
        login: false,
        environment: Vec::new(),
        stdin: Stdin::Empty,
        influences: Vec::new(),
    };
    Request {
        charter: charter.fingerprint(),
        asker: Asker::Host(HOST.into()),
        user: user.into(),
        groups: vec!["audit".into()],
        terminal: None,
        time: TIME,
        nonce: [9; 32],
        emergency: false,
        reason: String::new(),
        action: Action::Run(run),
    }
}

/// An audit, by alice, of the approved `subject`.
pub(crate) fn audit(charter: &Charter, subject: &Request) -> Request {
    let audit = Audit { subject: Bytes(subject.encode()), verdict: verdict(subject, Outcome::Approved) };
    Request { action: Action::Audit(audit), ..request(charter, "alice", 0) }
}

pub(crate) fn verdict(request: &Request, outcome: Outcome) -> Verdict {
    let statement = Statement { request: request.id(), outcome, count: None, roll: Some(Digest([5; 32])) };
    Verdict { certificate: certificate(&statement.digest()), statement }
}

/// With one signature too few.
pub(crate) fn false_verdict(request: &Request, outcome: Outcome) -> Verdict {
    let mut verdict = verdict(request, outcome);
    verdict.certificate.0.pop();
    verdict
}

pub(crate) fn certificate(digest: &Digest) -> Certificate {
    Certificate((0..3).map(|index| (VoterId::new(index), voter_key(index).sign(digest))).collect())
}

pub(crate) fn founded(charter: &Charter) -> Lineage {
    Lineage::new(charter.clone())
}

/// Makes `text` the successor of `parent`.
pub(crate) fn amendment(parent: &Charter, text: Charter) -> Amendment {
    let charter = text.after(parent);
    Amendment { certificate: certificate(&Amendment::digest(charter.fingerprint())), charter }
}
