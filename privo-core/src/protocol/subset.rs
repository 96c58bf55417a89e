//! A common subset: one binary agreement for each voter, on whether its sharing counts, and one on
//! whether the request is still wanted.

use serde::{Deserialize, Serialize};

use super::agreement::{self, Agreement};
use super::{Context, Fault};
use crate::{Sizes, VoterId, VoterSet};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum SetName {
    Ballots,
    /// The ballots that an emergency's first set went ahead without.
    LateBallots,
    Masks,
    /// The voters' choices of the next charter.
    Successors,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Question {
    Counts(VoterId),
    Wanted,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Message {
    pub(super) set: SetName,
    pub(super) question: Question,
    pub(super) message: agreement::Message,
}

pub(super) struct Subset {
    name: SetName,
    counts: Vec<Agreement>,
    wanted: Agreement,
}

impl Subset {
    pub(super) fn new(name: SetName, me: VoterId, sizes: Sizes) -> Self {
        Self {
            name,
            counts: sizes.voters().map(|_| Agreement::new(me)).collect(),
            wanted: Agreement::new(me),
        }
    }

    pub(super) fn receive(&mut self, from: VoterId, message: Message) -> Result<(), Fault> {
        self.agreement(message.question).ok_or(Fault::Malformed)?.receive(from, message.message)
    }

    /// Proposes 1 for each of `members` that is `complete`, and 0 for all the rest once `may_close`
    /// holds for those decided in. Returns the subset when every member is decided.
    pub(super) fn advance(
        &mut self,
        members: VoterSet,
        complete: VoterSet,
        may_close: impl Fn(VoterSet) -> bool,
        cx: &mut Context,
        said: &mut Vec<Message>,
    ) -> Option<VoterSet> {
        for voter in members.iter() {
            self.run(Question::Counts(voter), complete.contains(voter).then_some(true), cx, said);
        }
        if may_close(self.decided_in()) {
            for voter in members.iter() {
                self.run(Question::Counts(voter), Some(false), cx, said);
            }
        }
        members.iter().all(|voter| self.counts[voter.index()].decision().is_some()).then(|| self.decided_in())
    }

    /// Whether the request is still wanted. This voter says yes only after it has spoken on every
    /// member, so a withdrawal can end an election but never close it early.
    pub(super) fn still_wanted(
        &mut self,
        members: VoterSet,
        withdrawn: bool,
        cx: &mut Context,
        said: &mut Vec<Message>,
    ) -> Option<bool> {
        let proposal = if withdrawn { Some(false) } else { self.has_spoken_on_all(members).then_some(true) };
        self.run(Question::Wanted, proposal, cx, said);
        self.wanted.decision()
    }

    pub(super) fn has_spoken_on(&self, voter: VoterId) -> bool {
        self.counts[voter.index()].has_spoken()
    }

    pub(super) fn has_spoken_on_all(&self, members: VoterSet) -> bool {
        members.iter().all(|voter| self.has_spoken_on(voter))
    }

    pub(super) fn has_said_no(&self) -> bool {
        self.counts.iter().chain([&self.wanted]).any(Agreement::has_said_no)
    }

    fn decided_in(&self) -> VoterSet {
        let decided =
            self.counts.iter().enumerate().filter(|(_, agreement)| agreement.decision() == Some(true));
        decided.map(|(index, _)| VoterId::new(index)).collect()
    }

    fn run(&mut self, question: Question, proposal: Option<bool>, cx: &mut Context, said: &mut Vec<Message>) {
        let set = self.name;
        let Some(agreement) = self.agreement(question) else { return };
        let mut messages = Vec::new();
        if let Some(value) = proposal {
            agreement.propose(value, &mut messages);
        }
        agreement.advance(&(set, question), cx, &mut messages);
        said.extend(messages.into_iter().map(|message| Message { set, question, message }));
    }

    fn agreement(&mut self, question: Question) -> Option<&mut Agreement> {
        match question {
            Question::Counts(voter) => self.counts.get_mut(voter.index()),
            Question::Wanted => Some(&mut self.wanted),
        }
    }
}
