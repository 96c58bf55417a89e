//! What a mesh tells its daemon.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use privo_core::PublicKey;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use zeroize::Zeroizing;

use crate::peer::Slot;

/// The most that one event costs its peer. More is a stall of the disk or the machine, not its doing.
const MAX_CHARGE: Duration = Duration::from_secs(1);

/// For each peer: `Up`, any number of `Frame`, `Down`, and round again.
#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    /// A new link. Send the peer all that it may have missed.
    Up(PublicKey),
    Down(PublicKey),
    Frame(PublicKey, Frame),
}

/// One message. It may hold shares, so it is never printed, and is erased with its last clone.
/// (Quinn's own packet buffers are not.)
#[derive(Clone, PartialEq, Eq)]
pub struct Frame(Arc<Zeroizing<Vec<u8>>>);

/// The queue of events. Each peer has a bounded part of it, and is held back while that is full.
///
/// Peers share the daemon's time evenly (start-time fair queueing). The time from one event to the
/// next call here is charged to that event's peer, and the waiting peer that has had the least goes
/// next. So costly frames delay only their sender, and nobody waits while the daemon is idle.
pub struct Events {
    arrivals: mpsc::UnboundedReceiver<Queued>,
    lines: HashMap<PublicKey, Line>,
    /// The peers that wait, by what they have had.
    turns: BTreeSet<(Duration, PublicKey)>,
    /// What the peer of the last turn had had before it.
    level: Duration,
    serving: Option<(PublicKey, Instant)>,
}

pub(crate) struct Queued {
    pub(crate) slot: Arc<Slot>,
    /// Which of the peer's links this is about.
    pub(crate) link: u64,
    pub(crate) event: Event,
    pub(crate) _room: Option<OwnedSemaphorePermit>,
}

/// One peer's events that have arrived.
#[derive(Default)]
struct Line {
    events: VecDeque<Queued>,
    /// The daemon's time that the peer has had, on the scale of [`Events::level`].
    served: Duration,
}

impl Events {
    pub(crate) fn new(arrivals: mpsc::UnboundedReceiver<Queued>) -> Self {
        Self { arrivals, lines: HashMap::new(), turns: BTreeSet::new(), level: Duration::ZERO, serving: None }
    }

    /// `None` once the mesh is gone. Safe to cancel.
    pub fn recv(&mut self) -> impl Future<Output = Option<Event>> {
        // Now, since the future may be dropped without ever being polled.
        self.charge();
        async {
            loop {
                if let Some(event) = self.try_recv() {
                    return Some(event);
                }
                let queued = self.arrivals.recv().await?;
                self.line_up(queued);
            }
        }
    }

    /// The next event, if one is waiting.
    pub fn try_recv(&mut self) -> Option<Event> {
        loop {
            self.charge();
            while let Ok(queued) = self.arrivals.try_recv() {
                self.line_up(queued);
            }
            let (level, peer) = self.turns.pop_first()?;
            (self.level, self.serving) = (level, Some((peer, Instant::now())));
            if let Some(event) = self.lines.get_mut(&peer)?.events.pop_front()?.deliver() {
                return Some(event);
            }
        }
    }

    /// Ends the present turn. Call it before work that is not the last event's doing.
    pub fn charge(&mut self) {
        let Some((peer, since)) = self.serving.take() else { return };
        let line = self.lines.entry(peer).or_default();
        line.served += since.elapsed().min(MAX_CHARGE);
        if !line.events.is_empty() {
            self.turns.insert((line.served, peer));
        }
    }

    /// Only between turns.
    fn line_up(&mut self, queued: Queued) {
        let (Event::Up(peer) | Event::Down(peer) | Event::Frame(peer, _)) = queued.event;
        let line = self.lines.entry(peer).or_default();
        if line.events.is_empty() {
            // Silence saves up nothing.
            line.served = line.served.max(self.level);
            self.turns.insert((line.served, peer));
        }
        line.events.push_back(queued);
    }
}

impl Queued {
    fn deliver(self) -> Option<Event> {
        match self.event {
            Event::Up(_) => self.slot.open(self.link),
            Event::Frame(..) if self.slot.is_removed() => return None,
            Event::Frame(..) | Event::Down(_) => {}
        }
        Some(self.event)
    }
}

impl From<Vec<u8>> for Frame {
    fn from(bytes: Vec<u8>) -> Self {
        Zeroizing::new(bytes).into()
    }
}

impl From<Zeroizing<Vec<u8>>> for Frame {
    fn from(bytes: Zeroizing<Vec<u8>>) -> Self {
        Self(Arc::new(bytes))
    }
}

impl Deref for Frame {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Frame(..)")
    }
}

#[cfg(test)]
mod tests {
    use privo_core::SecretKey;

    use super::*;
    use crate::Cause;

    #[test]
    fn a_peer_whose_frames_are_costly_waits_for_the_others_and_each_keeps_its_order() {
        let [costly, cheap] = [1, 2].map(|seed| SecretKey::from_seed(&[seed; 32]).public());
        let (sender, receiver) = mpsc::unbounded_channel();
        let mut events = Events::new(receiver);
        let frames = |peer| (0..5).map(move |number| Event::Frame(peer, vec![number].into()));
        let send = |peer| {
            let slot = Slot::new(peer, Cause::Dialling, sender.clone());
            let queued = frames(peer).map(|event| Queued { slot: slot.clone(), link: 0, event, _room: None });
            queued.for_each(|queued| assert!(sender.send(queued).is_ok()));
        };
        send(costly);
        assert_eq!(events.try_recv(), frames(costly).next());
        // As if the daemon had worked on it for that long.
        events.serving.as_mut().unwrap().1 -= Duration::from_secs(10);
        send(cheap);
        let rest: Vec<_> = std::iter::from_fn(|| events.try_recv()).collect();
        assert_eq!(rest, frames(cheap).chain(frames(costly).skip(1)).collect::<Vec<_>>());
    }
}
