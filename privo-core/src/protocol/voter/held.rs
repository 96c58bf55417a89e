//! Messages that are needed only if something goes wrong, and wait for a packet that goes anyway.
//!
//! When all is well one voter, the collector, gathers the signatures and hands everyone the verdict.
//! Each voter still sends every other its signature and the verdict, but not at once. That is a delay
//! like any on a link, so no promise rests on the collector.

use std::time::Duration;

use super::Voter;
use crate::protocol::Now;
use crate::protocol::message::Message;
use crate::{Digest, VoterId};

/// How long a message waits at most.
pub(in crate::protocol) const HOLD: Duration = Duration::from_secs(1);

/// For one link. A new link starts without: both sides then say everything again.
#[derive(Default)]
pub(super) struct Held {
    messages: Vec<Message>,
    pub(super) due: Option<Duration>,
}

impl Voter {
    pub(super) fn send_or_hold(&mut self, to: VoterId, message: Message, can_wait: bool) {
        let peer = self.key_of(to);
        match self.links.get_mut(&peer).filter(|_| can_wait) {
            Some(link) => link.held.messages.push(message),
            None => self.send_to(peer, message),
        }
    }

    /// The verdict takes the place of this voter's signature, and its deadline.
    pub(super) fn drop_held(&mut self, id: Digest) {
        for link in self.links.values_mut() {
            link.held.messages.retain(|message| !matches!(message, Message::Election(of, _) if *of == id));
        }
    }

    /// Last in a flush. Nothing waits once an amendment has passed, which could end the election.
    pub(super) fn release_held(&mut self, now: Now) {
        for (peer, link) in &mut self.links {
            let Held { messages, due } = std::mem::take(&mut link.held);
            if messages.is_empty() {
                continue;
            }
            let due = due.unwrap_or(now.monotonic + HOLD);
            if due <= now.monotonic
                || self.output.to_voters.contains_key(peer)
                || !self.reign.proposals.is_empty()
            {
                self.output.to_voters.entry(*peer).or_default().extend(messages);
            } else {
                link.held = Held { messages, due: Some(due) };
            }
        }
    }
}
