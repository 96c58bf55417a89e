//! What a mesh tells its daemon.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use privo_core::PublicKey;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use zeroize::Zeroizing;

use crate::peer::Slot;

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
pub struct Events(pub(crate) mpsc::UnboundedReceiver<Queued>);

pub(crate) struct Queued {
    pub(crate) slot: Arc<Slot>,
    /// Which of the peer's links this is about.
    pub(crate) link: u64,
    pub(crate) event: Event,
    pub(crate) _room: Option<OwnedSemaphorePermit>,
}

impl Events {
    /// `None` once the mesh is gone. Safe to cancel.
    pub async fn recv(&mut self) -> Option<Event> {
        loop {
            if let Some(event) = self.0.recv().await?.deliver() {
                return Some(event);
            }
        }
    }

    /// The next event, if one is waiting.
    pub fn try_recv(&mut self) -> Option<Event> {
        std::iter::from_fn(|| self.0.try_recv().ok()).find_map(Queued::deliver)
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
