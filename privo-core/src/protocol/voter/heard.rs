//! Elections that other voters run and this one does not, or not yet.
//!
//! Their messages are not buffered. This voter notes only who spoke, asks for the request, and once
//! it has joined asks those voters to say it all again. They keep everything until the verdict, so
//! nothing is lost, and a liar costs a few bytes for each id that it makes up.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::request::Asker;
use crate::{Digest, MAX_VOTERS, Sizes, VoterId, VoterSet};

/// How many unknown elections are noted for one voter.
const MAX_PER_VOTER: usize = 4096;
/// After how long a voter that went past that is asked to start over.
const RESYNC_AFTER: Duration = Duration::from_secs(10);

pub(super) struct Heard {
    elections: BTreeMap<Digest, Rumour>,
    counts: [usize; MAX_VOTERS],
    overflowed: VoterSet,
    resync_at: Option<Duration>,
    stirred: bool,
}

#[derive(Default)]
struct Rumour {
    runners: VoterSet,
    /// The runners that said more than that they run it.
    missed: VoterSet,
    asked: VoterSet,
    /// Whose limit of open elections kept this voter out.
    declined: Option<Asker>,
}

impl Heard {
    pub(super) fn note(&mut self, id: Digest, runner: VoterId, now: Duration) {
        if self.runners(&id).contains(runner) {
            return;
        }
        if self.counts[runner.index()] == MAX_PER_VOTER {
            self.overflowed.insert(runner);
            self.resync_at.get_or_insert(now + RESYNC_AFTER);
            return;
        }
        self.counts[runner.index()] += 1;
        self.elections.entry(id).or_default().runners.insert(runner);
        self.stirred = true;
    }

    /// For a message that is not kept.
    pub(super) fn miss(&mut self, id: Digest, runner: VoterId, now: Duration) {
        self.note(id, runner, now);
        self.elections.entry(id).and_modify(|rumour| _ = rumour.missed.insert(runner));
    }

    pub(super) fn runners(&self, id: &Digest) -> VoterSet {
        self.elections.get(id).map(|rumour| rumour.runners).unwrap_or_default()
    }

    /// Returns whose messages were not kept.
    pub(super) fn take(&mut self, id: &Digest) -> VoterSet {
        let Rumour { runners, missed, .. } = self.elections.remove(id).unwrap_or_default();
        runners.iter().for_each(|runner| self.counts[runner.index()] -= 1);
        missed
    }

    /// For a voter that is about to say again what it runs.
    pub(super) fn forget(&mut self, voter: VoterId) {
        self.elections.retain(|_, rumour| {
            rumour.runners.remove(voter);
            rumour.asked.remove(voter);
            !rumour.runners.is_empty()
        });
        self.counts[voter.index()] = 0;
        self.stirred = true;
    }

    /// Asks again once f+1 run it, unless the refusal `is_final`.
    pub(super) fn decline(&mut self, id: &Digest, asker: Asker, is_final: bool) {
        if let Some(rumour) = self.elections.get_mut(id).filter(|_| !is_final) {
            (rumour.declined, rumour.asked) = (Some(asker), VoterSet::default());
        }
    }

    /// One of `asker`'s elections has ended, so there is room for another.
    pub(super) fn reconsider(&mut self, asker: &Asker) {
        for rumour in self.elections.values_mut().filter(|rumour| rumour.declined.as_ref() == Some(asker)) {
            rumour.declined = None;
            self.stirred = true;
        }
    }

    /// Whom to ask for which request now. One of any f+1 is correct and answers.
    pub(super) fn wants(&mut self, sizes: Sizes) -> Vec<(VoterId, Digest)> {
        let mut wants = Vec::new();
        if !std::mem::take(&mut self.stirred) {
            return wants;
        }
        for (id, rumour) in &mut self.elections {
            if rumour.declined.is_none() || rumour.runners.len() >= sizes.one_correct() {
                let more = sizes.one_correct().saturating_sub(rumour.asked.len());
                for runner in rumour.runners.without(rumour.asked).iter().take(more) {
                    rumour.asked.insert(runner);
                    wants.push((runner, *id));
                }
            }
        }
        wants
    }

    /// The voters that are due to be asked to start over.
    pub(super) fn resyncs(&mut self, now: Duration) -> VoterSet {
        if self.resync_at.take_if(|at| *at <= now).is_none() {
            return VoterSet::default();
        }
        let voters = std::mem::take(&mut self.overflowed);
        voters.iter().for_each(|voter| self.forget(voter));
        voters
    }

    pub(super) fn next_timer(&self) -> Option<Duration> {
        self.resync_at
    }
}

impl Default for Heard {
    fn default() -> Self {
        Self {
            elections: BTreeMap::new(),
            counts: [0; MAX_VOTERS],
            overflowed: VoterSet::default(),
            resync_at: None,
            stirred: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_made_up_ids_is_bounded_and_crowds_out_nobody() {
        let (liar, correct) = (VoterId::new(0), VoterId::new(1));
        let mut heard = Heard::default();
        (0..2 * MAX_PER_VOTER).for_each(|number| heard.note(Digest::of("id", &number), liar, Duration::ZERO));
        heard.note(Digest([0; 32]), correct, Duration::ZERO);
        let wants = heard.wants(Sizes { n: 4 });
        assert_eq!(wants.len(), MAX_PER_VOTER + 1);
        assert!(wants.contains(&(correct, Digest([0; 32]))));
        assert!(heard.resyncs(Duration::ZERO).is_empty());
        assert_eq!(heard.resyncs(RESYNC_AFTER), VoterSet::from_iter([liar]));
        assert_eq!(heard.elections.len(), 1);
    }
}
