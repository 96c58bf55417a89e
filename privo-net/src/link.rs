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

#[cfg(test)]
mod tests {
    use privo_core::SecretKey;

    use super::*;
    use crate::endpoint::Endpoints;
    use crate::{Event, Mesh, Peer};

    #[tokio::test]
    async fn version_1_is_spoken_byte_for_byte_and_a_frame_past_the_limit_ends_the_link() {
        let mut keys = [1, 2].map(|seed| SecretKey::from_seed(&[seed; 32]));
        keys.sort_by_key(SecretKey::public);
        let ([chooser, ours], listen) = (&keys, "127.0.0.1:0".parse().ok());
        let us = ours.public();
        let (mesh, mut events) = Mesh::start(chooser, listen, vec![Peer { key: us, address: None }]).unwrap();
        let endpoints = Endpoints::open(ours, |_| false).unwrap();
        let address = mesh.listening_on().unwrap().to_string();
        let connection = endpoints.dial(chooser.public(), &address).await.unwrap();
        let handshake =
            connection.handshake_data().unwrap().downcast::<quinn::crypto::rustls::HandshakeData>();
        assert_eq!(handshake.unwrap().protocol.unwrap(), b"privocracy/1");

        let (mut send, mut receive) = connection.open_bi().await.unwrap();
        send.write_all(b"an epoch\0\0\0\x02hi").await.unwrap();
        assert_eq!(events.recv().await, Some(Event::Up(us)));
        assert_eq!(events.recv().await, Some(Event::Frame(us, b"hi".to_vec().into())));
        mesh.send(&us, b"ho".to_vec());
        let mut answer = [0; 7];
        receive.read_exact(&mut answer).await.unwrap();
        assert_eq!(&answer, b"\x01\0\0\0\x02ho");

        send.write_all(&(MAX_MESSAGE as u32 + 1).to_be_bytes()).await.unwrap();
        let event = tokio::time::timeout(Duration::from_secs(60), events.recv()).await;
        assert_eq!((event, mesh.link(&us)), (Ok(Some(Event::Down(us))), Err(Cause::Violation)));
    }
}
