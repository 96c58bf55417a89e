//! Root's connections on which a call has yet to arrive.
//!
//! Every `privo-exec` connects as root, and its caller can stop it in the middle of a call. So when
//! room runs out it is the longest wait that ends, and never the newest. The helper whose
//! connection is closed dials again.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard};

use privo_core::local::host::Call;
use privo_net::local::{Reader, ReceiveError};
use tokio::sync::{Semaphore, oneshot};

/// Of all half-read calls together.
const MAX_BYTES: usize = 32 << 20;

pub(crate) struct Lobby {
    /// In the order of arrival.
    seats: Mutex<BTreeMap<u64, Seat>>,
    arrivals: AtomicU64,
    /// A call that has lost its seat holds its bytes until its task has run again.
    bytes: Semaphore,
}

struct Seat {
    /// The length that the call has announced.
    bytes: usize,
    /// Dropping it ends the wait.
    _kept: oneshot::Sender<()>,
}

/// Gives up its seat when it is dropped.
struct Ticket<'a>(&'a Lobby, u64);

impl Lobby {
    pub(crate) fn new() -> Self {
        Self { seats: Mutex::default(), arrivals: AtomicU64::new(0), bytes: Semaphore::new(MAX_BYTES) }
    }

    /// As [`Reader::receive`], but also `None` if the connection has to make room.
    pub(crate) async fn receive(&self, reader: &mut Reader) -> Result<Option<Call>, ReceiveError> {
        let (_kept, lost) = oneshot::channel();
        let ticket = Ticket(self, self.arrivals.fetch_add(1, Ordering::Relaxed));
        self.seats().insert(ticket.1, Seat { bytes: 0, _kept });
        let read = async {
            let Some(length) = reader.announced::<Call>().await? else { return Ok(None) };
            self.claim(&ticket, length);
            let _bytes = self.bytes.acquire_many(length as u32).await.expect("it is never closed");
            reader.receive().await
        };
        tokio::select! {
            biased;
            _ = lost => Ok(None),
            call = read => call,
        }
    }

    /// Ends the longest wait, if there is one.
    pub(crate) fn make_room(&self) -> bool {
        self.seats().pop_first().is_some()
    }

    fn claim(&self, ticket: &Ticket, length: usize) {
        let mut seats = self.seats();
        let claimed: usize = seats.values().map(|seat| seat.bytes).sum();
        let mut excess = (claimed + length).saturating_sub(MAX_BYTES);
        seats.retain(|_, seat| {
            let stays = excess == 0 || seat.bytes == 0;
            excess = excess.saturating_sub(seat.bytes);
            stays
        });
        seats.entry(ticket.1).and_modify(|seat| seat.bytes = length);
    }

    fn seats(&self) -> MutexGuard<'_, BTreeMap<u64, Seat>> {
        self.seats.lock().expect("nothing panics under this lock")
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.0.seats().remove(&self.1);
    }
}
