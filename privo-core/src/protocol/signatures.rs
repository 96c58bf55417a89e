//! Gathers signatures over a digest that this voter works out for itself.

use super::Fault;
use crate::charter::Charter;
use crate::verdict::Certificate;
use crate::{Digest, Signature, VoterId, VoterSet};

/// A signature may arrive before the digest is known, so each is kept until it can be checked.
#[derive(Default)]
pub(super) struct Signatures {
    senders: VoterSet,
    unchecked: Vec<(VoterId, Signature)>,
    good: Vec<(VoterId, Signature)>,
}

impl Signatures {
    pub(super) fn receive(&mut self, from: VoterId, signature: Signature) {
        if self.senders.insert(from) {
            self.unchecked.push((from, signature));
        }
    }

    pub(super) fn add_own(&mut self, me: VoterId, signature: Signature) {
        if self.senders.insert(me) {
            self.good.push((me, signature));
        }
    }

    /// `digest` must be the same in every call.
    pub(super) fn certificate(
        &mut self,
        digest: &Digest,
        needed: usize,
        charter: &Charter,
        faults: &mut Vec<(VoterId, Fault)>,
    ) -> Option<Certificate> {
        while self.good.len() < needed {
            // Another voter's certificate may come first, and save the work.
            if self.good.len() + self.unchecked.len() < needed {
                return None;
            }
            let (signer, signature) = self.unchecked.pop()?;
            if charter.voters[signer.index()].key.verify(digest, &signature) {
                self.good.push((signer, signature));
            } else {
                faults.push((signer, Fault::BadSignature));
            }
        }
        self.good.sort_by_key(|&(signer, _)| signer);
        Some(Certificate(self.good.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::charter::Tally;
    use crate::protocol::simulation::setup::{equal, key, name};

    #[test]
    fn a_false_signature_does_not_count_and_its_sender_is_named() {
        let (charter, digest) = (equal(4, Tally::Open), Digest([1; 32]));
        let (mut signatures, mut faults) = (Signatures::default(), Vec::new());
        let certificates = [(0, 0), (1, 0), (2, 2), (3, 3)].map(|(sender, signer)| {
            signatures.receive(VoterId::new(sender), key(&name(signer)).sign(&digest));
            signatures.certificate(&digest, 3, &charter, &mut faults).map(|it| it.check(&digest, &charter))
        });
        assert_eq!(certificates, [None, None, None, Some(Ok(()))]);
        assert_eq!(faults, [(VoterId::new(1), Fault::BadSignature)]);
    }
}
