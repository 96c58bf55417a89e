//! Chooses the one successor of a charter.
//!
//! Two amendments may pass at once, so passing only makes a *candidate*. Each voter of the old
//! roster reliably broadcasts the first candidate that it holds, and the voters agree on at least
//! n−f of those broadcasts. The lowest fingerprint among them is the successor, and the only one
//! that a correct voter signs. A voter echoes only a candidate that it holds and has passed on, so a
//! liar cannot make one up.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::hashes::Broadcast;
use super::signatures::Signatures;
use super::subset::{self, SetName, Subset};
use super::{Context, Fault};
use crate::charter::Amendment;
use crate::codec::Format;
use crate::verdict::Certificate;
use crate::{Digest, Signature, Sizes, VoterId, VoterSet};

/// Each goes to every voter.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    Choose(Digest),
    Echo(VoterId, Digest),
    Ready(VoterId, Digest),
    Agreement(subset::Message),
    Signed(Signature),
}

/// All that this voter has said, which is all that it needs after a restart.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Said(pub(super) Vec<Message>);

pub(super) struct Succession {
    me: VoterId,
    pub(super) said: Said,
    choices: Vec<(Option<Digest>, Broadcast)>,
    subset: Subset,
    signed: bool,
    signatures: Signatures,
}

impl Format for Said {
    const NAME: &'static str = "stored choice of a successor";
    const VERSION: u8 = 1;
    const LIMIT: usize = 4 << 20;
}

impl Succession {
    pub(super) fn resume(said: Said, me: VoterId, sizes: Sizes) -> Result<Self, Fault> {
        let mut succession = Self {
            me,
            said: Said::default(),
            choices: sizes.voters().map(|_| Default::default()).collect(),
            subset: Subset::new(SetName::Successors, me, sizes),
            signed: false,
            signatures: Signatures::default(),
        };
        said.0.iter().try_for_each(|message| succession.receive(me, message.clone()))?;
        succession.said = said;
        Ok(succession)
    }

    pub(super) fn receive(&mut self, from: VoterId, message: Message) -> Result<(), Fault> {
        match message {
            Message::Choose(choice) if *self.choices[from.index()].0.get_or_insert(choice) != choice => {
                Err(Fault::Equivocation)
            }
            Message::Choose(_) => Ok(()),
            Message::Echo(chooser, choice) => self.broadcast(chooser)?.echoes.record(from, choice).map(drop),
            Message::Ready(chooser, choice) => {
                self.broadcast(chooser)?.readies.record(from, choice).map(drop)
            }
            Message::Agreement(message) if message.set == SetName::Successors => {
                self.subset.receive(from, message)
            }
            Message::Agreement(_) => Err(Fault::Malformed),
            Message::Signed(signature) => {
                self.signed |= from == self.me;
                self.signatures.receive(from, signature);
                Ok(())
            }
        }
    }

    /// Adds to [`Self::said`], and returns the successor once it is certified.
    pub(super) fn advance(
        &mut self,
        candidates: &BTreeSet<Digest>,
        cx: &mut Context,
    ) -> Option<(Digest, Certificate)> {
        let (me, sizes) = (self.me, cx.sizes());
        if let (None, Some(&first)) = (self.choices[me.index()].0, candidates.first()) {
            self.say(Message::Choose(first));
        }
        for chooser in sizes.voters() {
            let (choice, broadcast) = &self.choices[chooser.index()];
            if let Some(choice) =
                choice.filter(|choice| candidates.contains(choice) && broadcast.echoes.of(me).is_none())
            {
                self.say(Message::Echo(chooser, choice));
            }
            if let Some(choice) = self.choices[chooser.index()].1.ready_due(me, sizes) {
                self.say(Message::Ready(chooser, choice));
            }
        }
        let delivered = |chooser: VoterId| self.choices[chooser.index()].1.delivered(sizes);
        let complete = sizes.voters().filter(|&chooser| delivered(chooser).is_some()).collect();
        let may_close = |agreed: VoterSet| agreed.len() >= sizes.all_correct();
        let mut said = Vec::new();
        let agreed = self.subset.advance(sizes.voters().collect(), complete, may_close, cx, &mut said);
        self.said.0.extend(said.into_iter().map(Message::Agreement));

        let choices: Option<BTreeSet<Digest>> = agreed?.iter().map(delivered).collect();
        let successor = choices?.pop_first().filter(|successor| candidates.contains(successor))?;
        let digest = Amendment::digest(successor);
        if !self.signed {
            self.say(Message::Signed(cx.key.sign(&digest)));
        }
        Some((successor, self.signatures.certificate(&digest, sizes.all_correct(), cx.charter, cx.faults)?))
    }

    fn broadcast(&mut self, chooser: VoterId) -> Result<&mut Broadcast, Fault> {
        self.choices.get_mut(chooser.index()).map(|(_, broadcast)| broadcast).ok_or(Fault::Malformed)
    }

    fn say(&mut self, message: Message) {
        self.said.0.push(message.clone());
        self.receive(self.me, message).expect("a voter says each thing once");
    }
}
