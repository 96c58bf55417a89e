//! A voter daemon without its sockets, clock and disk.

mod archive;
mod elections;
mod heard;
mod hosts;
mod owner;
mod peers;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::CryptoRng;

#[cfg(test)]
pub(super) use self::elections::MAX_OPEN;
use self::elections::Open;
use self::heard::Heard;
pub use self::owner::NotAsked;
use super::keygen::{self, Keygen};
use super::message::{Frame, Message};
use super::{Fault, Now, Shelf, Store, StoreError};
use crate::charter::Charter;
use crate::codec::Format;
use crate::local::voter::{Closed, Pending};
use crate::relay::{Health, ToHost, ToVoter};
use crate::verdict::{Disclosure, Verdict};
use crate::{Digest, PublicKey, SecretKey, VoterId, VoterSet};

/// How many elections are sent again to one peer in one flush, and the pause between such flushes.
const BACKLOG_PACE: (usize, Duration) = (8, Duration::from_millis(5));

/// One voter's side of every election.
///
/// Tell it what happens, with [`link_up`](Self::link_up), [`link_down`](Self::link_down),
/// [`receive`](Self::receive) and the owner's calls. Then call [`flush`](Self::flush), after one
/// input or many, and again at [`Output::timer`]. Nothing leaves but through `flush`, which commits
/// the store first.
///
/// Between two `link_up`s a link may delay, reorder and repeat frames, but must lose none. After a
/// [`StoreError`], drop the voter and open it again.
pub struct Voter {
    key: SecretKey,
    charter: Charter,
    fingerprint: Digest,
    me: VoterId,
    store: Box<dyn Store>,
    rng: Box<dyn CryptoRng>,
    keygen: Keygen,
    elections: BTreeMap<Digest, Open>,
    /// The elections that something has happened to since the last flush.
    stirred: BTreeSet<Digest>,
    /// How many elections this run has opened.
    sequence: u64,
    heard: Heard,
    links: BTreeMap<PublicKey, Link>,
    /// What the hosts were last told, without the time.
    health: Option<Health>,
    faults: BTreeSet<(VoterId, Fault)>,
    next_erasure: Option<u64>,
    output: Output,
}

#[derive(Default)]
struct Link {
    /// Requests on which this peer may have missed something.
    backlog: BTreeSet<Digest>,
    /// Its charter's fingerprint and how far its clock is ahead, once it has said.
    hello: Option<(Digest, i64)>,
}

#[derive(Default)]
pub struct Output {
    pub events: Vec<Event>,
    /// The reading of the monotonic clock at which to flush again.
    pub timer: Option<Duration>,
    pub(super) to_voters: BTreeMap<PublicKey, Vec<Message>>,
    pub(super) to_hosts: Vec<(PublicKey, ToHost)>,
}

#[derive(Debug)]
pub enum Event {
    /// The key generation has ended, and elections can start.
    Ready,
    /// The others have a key generation's certificate that this voter's store knows nothing of.
    StateLost,
    Opened(Digest),
    Pending(Box<Pending>),
    Gone(Digest, Closed),
    Progress(Digest, u8),
    Verdict(Verdict),
    Disclosure(Disclosure),
    Fault(VoterId, Fault),
    /// A peer sent a frame that could not be read.
    Unreadable(PublicKey, crate::codec::DecodeError),
}

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("the charter names no voter with this key")]
    NotAVoter,
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Voter {
    /// Starts afresh on an empty store, and otherwise resumes every open election.
    pub fn open(
        key: SecretKey,
        charter: Charter,
        mut store: Box<dyn Store>,
        mut rng: Box<dyn CryptoRng>,
        now: Now,
    ) -> Result<Self, OpenError> {
        let me = charter.voter_with(&key.public()).ok_or(OpenError::NotAVoter)?;
        let fingerprint = charter.fingerprint();
        let saved = match store.load(Shelf::CoinKeys, &fingerprint)? {
            Some(saved) => saved,
            None => {
                let saved = keygen::Saved::new(&charter, &mut rng);
                store.save(Shelf::CoinKeys, &fingerprint, &saved, None)?;
                saved
            }
        };
        let mut voter = Self {
            keygen: Keygen::resume(saved, me, &key),
            next_erasure: store.erase_expired(now.unix)?,
            key,
            charter,
            fingerprint,
            me,
            store,
            rng,
            elections: BTreeMap::new(),
            stirred: BTreeSet::new(),
            sequence: 0,
            heard: Heard::default(),
            links: BTreeMap::new(),
            health: None,
            faults: BTreeSet::new(),
            output: Output::default(),
        };
        for id in voter.store.journals()? {
            voter.resume(id, now)?;
        }
        Ok(voter)
    }

    pub fn charter(&self) -> &Charter {
        &self.charter
    }

    /// A link to `peer` is new, and what was sent on any earlier one may be lost.
    pub fn link_up(&mut self, peer: PublicKey, now: Now) -> Result<(), StoreError> {
        self.links.insert(peer, Link { backlog: self.owed_to(&peer)?, hello: None });
        match self.charter.voter_with(&peer) {
            Some(voter) => self.greet_voter(voter, now),
            None => self.health = None,
        }
        Ok(())
    }

    pub fn link_down(&mut self, peer: PublicKey) {
        self.links.remove(&peer);
    }

    /// `peer` must be authenticated.
    pub fn receive(&mut self, peer: PublicKey, frame: &[u8], now: Now) -> Result<(), StoreError> {
        let unreadable = if let Some(voter) = self.charter.voter_with(&peer) {
            match Frame::decode(frame) {
                Ok(Frame(messages)) => {
                    return messages.into_iter().try_for_each(|message| self.hear_voter(voter, message, now));
                }
                Err(error) => error,
            }
        } else {
            match ToVoter::decode(frame) {
                Ok(message) => return self.hear_host(peer, message, now),
                Err(error) => error,
            }
        };
        self.output.events.push(Event::Unreadable(peer, unreadable));
        Ok(())
    }

    /// Does all that is due, makes it durable, and returns what to send and show. `congested` says
    /// whether a peer's link has too much queued to take any of its backlog.
    pub fn flush(&mut self, now: Now, congested: impl Fn(&PublicKey) -> bool) -> Result<Output, StoreError> {
        let due =
            self.elections.iter().filter(|(_, open)| open.timer.is_some_and(|timer| timer <= now.monotonic));
        self.stirred.extend(due.map(|(id, _)| *id));
        while let Some(id) = self.stirred.pop_first() {
            self.advance(id, now)?;
        }
        self.chase(now);
        self.report_health(now);
        self.send_backlogs(congested)?;
        if self.next_erasure.is_some_and(|at| at <= now.unix) {
            self.next_erasure = self.store.erase_expired(now.unix)?;
        }
        self.store.commit()?;
        self.output.timer = self.next_timer(now);
        Ok(std::mem::take(&mut self.output))
    }

    fn send_backlogs(&mut self, congested: impl Fn(&PublicKey) -> bool) -> Result<(), StoreError> {
        let mut due = Vec::new();
        for (peer, link) in
            self.links.iter_mut().filter(|(peer, link)| !link.backlog.is_empty() && !congested(peer))
        {
            due.extend(
                std::iter::from_fn(|| link.backlog.pop_first()).take(BACKLOG_PACE.0).map(|id| (*peer, id)),
            );
        }
        due.into_iter().try_for_each(|(peer, id)| match self.charter.voter_with(&peer) {
            Some(voter) => self.catch_up(voter, id),
            None => self.hand_over(peer, id),
        })
    }

    fn next_timer(&self, now: Now) -> Option<Duration> {
        // The wall clock can jump, and the monotonic one may stand still in a suspend.
        let erasure = self.next_erasure.map(|at| Duration::from_secs(at.saturating_sub(now.unix).min(60)));
        let backlog = self.links.values().any(|link| !link.backlog.is_empty()).then_some(BACKLOG_PACE.1);
        let waits = erasure.into_iter().chain(backlog).map(|wait| now.monotonic + wait);
        self.elections
            .values()
            .filter_map(|open| open.timer)
            .chain(waits)
            .chain(self.heard.next_timer())
            .min()
    }

    fn key_of(&self, voter: VoterId) -> PublicKey {
        self.charter.voters[voter.index()].key
    }

    /// The other voters that there is a link to.
    fn linked(&self) -> VoterSet {
        self.charter.sizes().voters().filter(|&voter| self.links.contains_key(&self.key_of(voter))).collect()
    }

    fn send(&mut self, to: VoterId, message: Message) {
        self.output.to_voters.entry(self.key_of(to)).or_default().push(message);
    }

    fn broadcast(&mut self, message: &Message) {
        self.linked().iter().for_each(|peer| self.send(peer, message.clone()));
    }

    fn blame(&mut self, voter: VoterId, fault: Fault) {
        if self.faults.insert((voter, fault)) {
            self.output.events.push(Event::Fault(voter, fault));
        }
    }
}

impl Output {
    /// The frames to send, each with its recipient. They hold shares: wipe them afterwards.
    pub fn take_frames(&mut self) -> impl Iterator<Item = (PublicKey, Vec<u8>)> + use<> {
        let to_hosts =
            std::mem::take(&mut self.to_hosts).into_iter().map(|(host, message)| (host, message.encode()));
        let to_voters = std::mem::take(&mut self.to_voters).into_iter();
        to_hosts.chain(to_voters.flat_map(|(voter, messages)| {
            Frame::pack(messages).into_iter().map(move |frame| (voter, frame.encode()))
        }))
    }
}
