//! A voter's signed word on what it remembers of a log. The daemon that carries it is the one under
//! suspicion, so it must be able neither to make one up nor to show an old one.

use serde::{Deserialize, Serialize};

use super::Memory;
use crate::charter::{self, Lineage};
use crate::{Digest, PublicKey, SecretKey, Signature};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Challenge {
    /// Chosen at random by whoever verifies.
    pub nonce: [u8; 32],
    /// One of the [`names_of`] the host that asks.
    pub host: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Testimony {
    pub challenge: Challenge,
    /// `None` from a voter that has heard of no entry.
    pub memory: Option<Memory>,
    pub signature: Signature,
}

impl Testimony {
    pub fn new(challenge: Challenge, memory: Option<Memory>, key: &SecretKey) -> Self {
        Self { signature: key.sign(&digest(&challenge, memory.as_ref())), challenge, memory }
    }

    pub fn answers(&self, challenge: &Challenge, voter: &PublicKey) -> bool {
        voter.verify(&digest(challenge, self.memory.as_ref()), &self.signature)
    }
}

/// `name`, and then those under which that host wrote its log before it was renamed, latest first.
/// An amendment may change a host's name or its key; one that changes both makes another host.
pub fn names_of(name: &str, lineage: &Lineage) -> Vec<String> {
    let mut names = vec![name.to_owned()];
    let mut charters = lineage.charters().rev().skip_while(|it| it.host_named(name).is_none());
    let Some(mut later) = charters.next() else { return names };
    let mut host = later.host_named(name);
    for earlier in charters {
        let Some(charter::Host { name, key, .. }) = host else { break };
        if let Some(was) = earlier.host_with(key).or(earlier.host_named(name)) {
            // It took the name over from a host that goes on under another.
            if was.key != *key && later.host_with(&was.key).is_some() {
                break;
            }
            if !names.contains(&was.name) {
                names.push(was.name.clone());
            }
            host = Some(was);
        }
        later = earlier;
    }
    names
}

fn digest(challenge: &Challenge, memory: Option<&Memory>) -> Digest {
    Digest::of("privocracy/1/log-testimony", &(challenge, memory))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::Format;
    use crate::relay::{ToHost, ToVoter};

    #[test]
    fn a_challenge_and_a_testimony_of_version_1_decode() {
        let challenge = Challenge { nonce: [7; 32], host: "h".into() };
        let digits = format!("{}0168", "07".repeat(32));
        let asked = hex::decode(format!("0104{digits}")).unwrap();
        assert_eq!(ToVoter::decode(&asked), Ok(ToVoter::Testify(challenge.clone())));
        let answer = hex::decode(format!("0109{digits}00{}", "09".repeat(64))).unwrap();
        let testimony = Testimony { challenge, memory: None, signature: Signature::from_bytes([9; 64]) };
        assert_eq!(ToHost::decode(&answer), Ok(ToHost::Testimony(Box::new(testimony))));
    }
}
