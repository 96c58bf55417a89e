//! A voter daemon without its sockets, clock and disk.

mod admission;
mod amending;
mod archive;
mod backlog;
mod elections;
mod heads;
mod heard;
mod held;
mod hosts;
mod owner;
mod peers;
mod reign;
mod restore;
mod roles;
mod status;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::CryptoRng;

#[cfg(test)]
pub(super) use self::admission::{COMMAND_LIMITS, GOVERNANCE_LIMITS};
#[cfg(test)]
pub(super) use self::archive::Owed;
use self::backlog::Backlog;
#[cfg(test)]
pub(super) use self::held::HOLD;
use self::held::Held;
pub use self::owner::NotAsked;
pub(super) use self::reign::Proposal;
use self::reign::Reign;
pub use self::restore::restore;
pub(super) use self::restore::{Report, Restored};
pub use self::roles::{Peer, Peers};
use super::message::{Frame, Message};
use super::{Fault, Now, Shelf, Store, StoreError};
use crate::charter::{Amendment, Lineage};
use crate::codec::{DecodeError, Format};
use crate::local::voter::{Closed, Pending};
use crate::relay::{Health, ToHost, ToVoter};
use crate::request::Asker;
use crate::verdict::{Disclosure, Verdict};
use crate::{Allowances, Digest, PublicKey, SecretKey, VoterId, VoterSet};

/// The longest frame that may hold several messages. A frame is heard in one go, so this bounds how
/// long one peer keeps the others waiting.
pub(super) const MAX_BUNDLE: usize = 257 << 10;

/// One voter's side of every election and amendment.
///
/// Keep links to its [`peers`](Self::peers), and tell it what happens, with
/// [`link_up`](Self::link_up), [`link_down`](Self::link_down), [`receive`](Self::receive) and the
/// owner's calls. Then call [`flush`](Self::flush), after one input or many, and again at
/// [`Output::timer`]. Nothing leaves but through `flush`, which commits the store first.
///
/// Between two `link_up`s a link may delay, reorder and repeat frames, but must lose none. After a
/// [`StoreError`], drop the voter and open it again.
pub struct Voter {
    key: SecretKey,
    store: Box<dyn Store>,
    rng: Box<dyn CryptoRng>,
    lineage: Lineage,
    reign: Reign,
    restored: Option<Restored>,
    peers: Peers,
    /// When time alone next changes the peers.
    peers_due: Option<Duration>,
    links: BTreeMap<PublicKey, Link>,
    /// How many elections this run has opened.
    sequence: u64,
    /// What the hosts were last told, without the time.
    health: Option<Health>,
    faults: BTreeSet<(PublicKey, Fault)>,
    /// By asker, and by whether it is for governance.
    allowances: Allowances<(Asker, bool)>,
    /// By the voter that hands them over.
    past_records: Allowances<PublicKey>,
    next_erasure: Option<u64>,
    output: Output,
}

#[derive(Default)]
struct Link {
    backlog: Backlog,
    held: Held,
    /// Whether a frame of its has been reported as unreadable.
    is_reported: bool,
    hello: Option<Greeting>,
}

/// What a voter has said of itself.
#[derive(Clone, Copy)]
struct Greeting {
    charter: Digest,
    number: u32,
    clock_ahead: i64,
    is_restored: bool,
}

#[derive(Default)]
pub struct Output {
    pub events: Vec<Event>,
    /// The reading of the monotonic clock at which to flush again.
    pub timer: Option<Duration>,
    pub peers_changed: bool,
    pub(super) to_voters: BTreeMap<PublicKey, Vec<Message>>,
    pub(super) to_hosts: Vec<(PublicKey, ToHost)>,
}

#[derive(Debug)]
pub enum Event {
    /// The key generation has ended, and elections can start.
    Ready,
    /// This voter signed a key generation that its store knows nothing of. It takes part in nothing
    /// until it is [restored](restore).
    StateLost,
    Opened(Digest),
    Pending(Box<Pending>),
    Gone(Digest, Closed),
    Progress(Digest, u8),
    Verdict(Verdict),
    Disclosure(Disclosure),
    /// This voter has stopped waiting for a verdict, or for what an audit opens.
    GaveUp(Digest),
    /// Every election that was open has ended without a verdict.
    Amended(Box<Amendment>),
    Fault(PublicKey, Fault),
    /// A peer sent a frame that could not be read. Once for each link.
    Unreadable(PublicKey, DecodeError),
}

impl Voter {
    /// Starts afresh on an empty store, and otherwise resumes every open election. The store's
    /// amendments are added to `lineage`. `key` need not be in the charter yet.
    pub fn open(
        key: SecretKey,
        mut lineage: Lineage,
        mut store: Box<dyn Store>,
        rng: Box<dyn CryptoRng>,
        now: Now,
    ) -> Result<Self, StoreError> {
        while let Some(amendment) = store.load(Shelf::Amendments, &lineage.current().fingerprint())? {
            lineage.extend(amendment).map_err(|_| DecodeError::Malformed { name: Amendment::NAME })?;
        }
        let mut voter = Self {
            reign: Reign::load(&lineage, &key, &mut *store)?,
            restored: store.load(Shelf::Restored, &restore::ID)?,
            next_erasure: store.erase_expired(now.unix)?,
            key,
            store,
            rng,
            lineage,
            peers: Peers::new(),
            peers_due: None,
            links: BTreeMap::new(),
            sequence: 0,
            health: None,
            faults: BTreeSet::new(),
            allowances: Allowances::default(),
            past_records: Allowances::default(),
            output: Output::default(),
        };
        voter.update_peers(now);
        voter.output.events.extend(voter.has_lost_state().then_some(Event::StateLost));
        for id in voter.store.journals()? {
            voter.resume(id, now)?;
        }
        Ok(voter)
    }

    pub fn lineage(&self) -> &Lineage {
        &self.lineage
    }

    /// A link to `peer` is new, and what was sent on any earlier one may be lost.
    pub fn link_up(&mut self, peer: PublicKey, now: Now) -> Result<(), StoreError> {
        let Some(&Peer { is_host, .. }) = self.peers.get(&peer) else { return Ok(()) };
        self.links.insert(peer, Link::default());
        if is_host {
            self.health = None;
            return Ok(());
        }
        self.reign.charter.voter_with(&peer).into_iter().for_each(|voter| self.reign.heard.forget(voter));
        self.greet(peer, false, now)
    }

    pub fn link_down(&mut self, peer: PublicKey) {
        self.links.remove(&peer);
    }

    /// `peer` must be authenticated.
    pub fn receive(&mut self, peer: PublicKey, frame: &[u8], now: Now) -> Result<(), StoreError> {
        let unreadable = match self.peers.get(&peer) {
            None => return Ok(()),
            Some(Peer { is_host: true, .. }) => match ToVoter::decode(frame) {
                Ok(message) => return self.hear_host(peer, message, now),
                Err(error) => error,
            },
            // The number of messages follows the version.
            Some(_) if frame.len() > MAX_BUNDLE && frame[0] == Frame::VERSION && frame[1] != 1 => {
                DecodeError::TooLong { name: Frame::NAME, limit: MAX_BUNDLE }
            }
            Some(_) => match Frame::decode(frame) {
                Ok(Frame(messages)) => {
                    return messages.into_iter().try_for_each(|message| self.hear(peer, message, now));
                }
                Err(error) => error,
            },
        };
        if self.links.get_mut(&peer).is_some_and(|link| !std::mem::replace(&mut link.is_reported, true)) {
            self.output.events.push(Event::Unreadable(peer, unreadable));
        }
        Ok(())
    }

    /// Does all that is due, makes it durable, and returns what to send and show. `congested` says
    /// whether a peer's link has too much queued to take any of its backlog.
    pub fn flush(&mut self, now: Now, congested: impl Fn(&PublicKey) -> bool) -> Result<Output, StoreError> {
        self.send_backlogs(now, congested)?;
        let is_due = |timer: Option<Duration>| timer.is_some_and(|timer| timer <= now.monotonic);
        let due = self.reign.elections.iter().filter(|(_, open)| is_due(open.timer));
        self.reign.stirred.extend(due.map(|(id, _)| *id));
        while let Some(id) = self.reign.stirred.pop_first() {
            self.advance(id, now)?;
        }
        if self.reign.succession_stirred || is_due(self.peers_due) {
            self.update_peers(now);
        }
        self.advance_succession(now)?;
        self.chase(now);
        self.release_held(now);
        self.report_health(now);
        if self.next_erasure.is_some_and(|at| at <= now.unix) {
            self.next_erasure = self.store.erase_expired(now.unix)?;
        }
        self.store.commit()?;
        self.output.timer = self.next_timer(now);
        Ok(std::mem::take(&mut self.output))
    }

    fn next_timer(&self, now: Now) -> Option<Duration> {
        // The wall clock can jump, and the monotonic one may stand still in a suspend.
        let erasure = self.next_erasure.map(|at| Duration::from_secs(at.saturating_sub(now.unix).min(60)));
        let backlogs = self.links.values().flat_map(|link| [link.backlog.due(), link.held.due]).flatten();
        let elections = self.reign.elections.values().filter_map(|open| open.timer);
        let others =
            [erasure.map(|wait| now.monotonic + wait), self.reign.heard.next_timer(), self.peers_due];
        elections.chain(backlogs).chain(others.into_iter().flatten()).min()
    }

    fn key_of(&self, voter: VoterId) -> PublicKey {
        self.reign.charter.voters[voter.index()].key
    }

    /// The charter's other voters that there is a link to.
    fn linked(&self) -> VoterSet {
        self.reign
            .charter
            .sizes()
            .voters()
            .filter(|&voter| self.links.contains_key(&self.key_of(voter)))
            .collect()
    }

    fn send_to(&mut self, peer: PublicKey, message: Message) {
        self.output.to_voters.entry(peer).or_default().push(message);
    }

    fn send(&mut self, to: VoterId, message: Message) {
        self.send_to(self.key_of(to), message);
    }

    fn broadcast(&mut self, message: &Message) {
        self.linked().iter().for_each(|peer| self.send(peer, message.clone()));
    }

    fn blame(&mut self, voter: VoterId, fault: Fault) {
        self.blame_key(self.key_of(voter), fault);
    }

    fn blame_key(&mut self, culprit: PublicKey, fault: Fault) {
        if self.faults.insert((culprit, fault)) {
            self.output.events.push(Event::Fault(culprit, fault));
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
