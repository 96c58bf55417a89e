//! What a peer has asked for or may have missed, and the pace at which it gets it.
//!
//! A short message can ask for a long answer. So such a message only makes a mark here, where
//! repeating it adds nothing, and the answers go out a few at a time while the link has room.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Voter;
use crate::protocol::message::Message;
use crate::protocol::{Now, StoreError};
use crate::relay::ToHost;
use crate::{Digest, PublicKey};

/// How many requests are served to one peer at a time, and the pause after them.
const BATCH: usize = 8;
const PAUSE: Duration = Duration::from_millis(5);
/// The pause after starting over, and while a link is congested.
const LONG_PAUSE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Backlog {
    /// The fingerprint of the peer's charter, which may have a successor.
    pub(super) holds: Option<Digest>,
    /// Whether to say everything again.
    pub(super) start_over: bool,
    /// Known requests that the peer wants.
    pub(super) wanted: BTreeSet<Digest>,
    /// Known requests on which it may have missed something.
    pub(super) missed: BTreeSet<Digest>,
    rests_until: Duration,
}

impl Backlog {
    /// When there is next something to send.
    pub(super) fn due(&self) -> Option<Duration> {
        let is_empty =
            self.holds.is_none() && !self.start_over && self.wanted.is_empty() && self.missed.is_empty();
        (!is_empty).then_some(self.rests_until)
    }
}

impl Voter {
    pub(super) fn backlog(&mut self, peer: &PublicKey, mark: impl FnOnce(&mut Backlog)) {
        self.links.entry(*peer).and_modify(|link| mark(&mut link.backlog));
    }

    pub(super) fn send_backlogs(
        &mut self,
        now: Now,
        congested: impl Fn(&PublicKey) -> bool,
    ) -> Result<(), StoreError> {
        let due =
            self.links.iter().filter(|(_, link)| link.backlog.due().is_some_and(|due| due <= now.monotonic));
        for peer in due.map(|(peer, _)| *peer).collect::<Vec<_>>() {
            let pause = if congested(&peer) { LONG_PAUSE } else { self.serve(peer, now)? };
            self.backlog(&peer, |backlog| backlog.rests_until = now.monotonic + pause);
        }
        Ok(())
    }

    /// Returns the pause to make.
    fn serve(&mut self, peer: PublicKey, now: Now) -> Result<Duration, StoreError> {
        let (mut holds, mut start_over) = (None, false);
        self.backlog(&peer, |backlog| {
            (holds, start_over) = (backlog.holds.take(), std::mem::take(&mut backlog.start_over))
        });
        // The peer says when it has adopted this one, and then gets the next.
        if let Some(amendment) =
            holds.and_then(|charter| self.lineage.successor_of(&charter)).cloned().map(Box::new)
        {
            if self.peers[&peer].is_host {
                self.output.to_hosts.push((peer, ToHost::Amendment(amendment)));
            } else {
                self.send_to(peer, Message::Amendment(amendment));
            }
        }
        if start_over {
            self.start_over(peer, now)?;
        }
        let (mut wanted, mut missed) = (Vec::new(), Vec::new());
        self.backlog(&peer, |backlog| {
            wanted.extend(std::iter::from_fn(|| backlog.wanted.pop_first()).take(BATCH / 2));
            missed.extend(std::iter::from_fn(|| backlog.missed.pop_first()).take(BATCH - wanted.len()));
        });
        match self.reign.charter.voter_with(&peer) {
            Some(voter) => {
                wanted.into_iter().try_for_each(|id| self.send_request(voter, id))?;
                missed.into_iter().try_for_each(|id| self.catch_up(voter, id))?;
            }
            None => missed.into_iter().try_for_each(|id| self.hand_over(peer, id))?,
        }
        Ok(if start_over { LONG_PAUSE } else { PAUSE })
    }

    /// Says again all that there is to say to `peer`, or lines it up.
    pub(super) fn start_over(&mut self, peer: PublicKey, now: Now) -> Result<(), StoreError> {
        if self.is_removed(&peer) {
            return Ok(());
        }
        let mut missed = self.owed_to(&peer)?;
        if !self.peers[&peer].is_host {
            self.repeat_amending(peer, now);
            self.report_begun(peer);
        }
        if let Some(voter) = self.reign.charter.voter_with(&peer) {
            self.reign.elections.values_mut().for_each(|open| open.resent.remove(voter));
            missed.extend(self.reign.elections.keys());
        }
        self.backlog(&peer, |backlog| backlog.missed.append(&mut missed));
        Ok(())
    }
}
