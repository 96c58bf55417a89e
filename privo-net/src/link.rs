//! One connection: the greeting that makes it the pair's link, and then its frames.
//!
//! Both sides may dial at once, so one of them, the *chooser*, picks the connection to use. It is
//! the side with the lower key. On every new connection the other side opens the one stream and
//! sends its *epoch*: eight random bytes that it changes whenever it loses the link. If the chooser
//! has a link of that epoch, the connection is a duplicate, and is closed. Otherwise any link that
//! it has is stale, and it answers with the byte 1.
//!
//! From then on, each direction carries frames: a length of four bytes, big-endian, and that many.

use std::sync::Arc;
use std::time::Duration;

use privo_core::relay::MAX_MESSAGE;
use quinn::{Connection, RecvStream, SendStream};
use zeroize::Zeroizing;

use crate::cause::{Cause, Farewell};
use crate::peer::Slot;

const GREETING: Duration = Duration::from_secs(5);
const CHOSEN: [u8; 1] = [1];

pub(crate) type Epoch = [u8; 8];

pub(crate) struct Link {
    pub(crate) epoch: Epoch,
    connection: Connection,
    send: SendStream,
    receive: RecvStream,
}

impl Link {
    /// For the chooser, this ends on the peer's epoch; for the other side, on being chosen.
    pub(crate) async fn greet(
        connection: Connection,
        chooser: bool,
        mut epoch: Epoch,
    ) -> Result<Self, Cause> {
        let exchange = async {
            if chooser {
                let (send, mut receive) = connection.accept_bi().await.ok()?;
                receive.read_exact(&mut epoch).await.ok()?;
                Some((send, receive))
            } else {
                let (mut send, mut receive) = connection.open_bi().await.ok()?;
                let mut answer = [0];
                send.write_all(&epoch).await.ok()?;
                receive.read_exact(&mut answer).await.ok()?;
                (answer == CHOSEN).then_some((send, receive))
            }
        };
        let streams = tokio::time::timeout(GREETING, exchange).await.map_err(|_| Cause::TimedOut)?;
        let (send, receive) = streams.ok_or_else(|| Cause::of(&connection))?;
        Ok(Self { epoch, connection, send, receive })
    }

    /// Carries frames both ways until the link breaks. The caller then tells `slot` so.
    pub(crate) async fn carry(mut self, slot: &Arc<Slot>, chooser: bool) -> Cause {
        if chooser && self.send.write_all(&CHOSEN).await.is_err() {
            return Cause::of(&self.connection);
        }
        slot.up(self.connection.clone()).await;
        tokio::select! {
            _ = self.connection.closed() => {}
            _ = write(&mut self.send, slot) => {}
            _ = read(&mut self.receive, slot) => {}
        }
        Cause::of(&self.connection)
    }
}

/// Closes the connection before its streams end, which the peer would take for a violation.
impl Drop for Link {
    fn drop(&mut self) {
        Farewell::Again.close(&self.connection);
    }
}

async fn write(stream: &mut SendStream, slot: &Slot) -> Option<()> {
    loop {
        let frame = slot.next_to_send().await;
        stream.write_all(&u32::try_from(frame.len()).ok()?.to_be_bytes()).await.ok()?;
        stream.write_all(&frame).await.ok()?;
    }
}

async fn read(stream: &mut RecvStream, slot: &Arc<Slot>) -> Option<()> {
    loop {
        let mut length = [0; 4];
        stream.read_exact(&mut length).await.ok()?;
        let length = usize::try_from(u32::from_be_bytes(length)).ok().filter(|&n| n <= MAX_MESSAGE)?;
        let room = slot.room_for(length).await;
        let mut frame = Zeroizing::new(vec![0; length]);
        stream.read_exact(&mut frame).await.ok()?;
        slot.received(frame.into(), room);
    }
}
