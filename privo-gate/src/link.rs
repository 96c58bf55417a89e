//! One call to the host daemon and its replies. Nothing here blocks outside the [`Waiter`], so a
//! daemon that stalls in the middle of a frame holds up neither a deadline nor Ctrl-C.

use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, UnixAddr, connect, getsockopt, socket, sockopt};
use privo_core::codec::Format;
use privo_core::layout::{HOST_ACCOUNT, HOST_SOCKET};
use privo_core::local::host::{Call, Reply};
use zeroize::Zeroizing;

use crate::socket::{HEADER, frame, length, send_some};
use crate::waiter::{Deadline, Waiter};
use crate::{Account, Error};

const REDIAL: Duration = Duration::from_millis(200);

/// Makes the call again on a new connection whenever the daemon goes away.
pub(crate) struct Link<'a> {
    waiter: &'a Waiter,
    call: Zeroizing<Vec<u8>>,
    /// What takes the place of `call` once a connection has broken.
    again: Option<Zeroizing<Vec<u8>>>,
    daemon: Account,
    connection: Option<Connection>,
}

struct Connection {
    stream: UnixStream,
    sent: usize,
    received: Vec<u8>,
}

impl<'a> Link<'a> {
    pub(crate) fn new(waiter: &'a Waiter, call: &Call) -> Result<Self, Error> {
        let call = frame(call).map_err(Error::NoDaemon)?;
        Ok(Self { waiter, call, again: None, daemon: Account::by_name(HOST_ACCOUNT)?, connection: None })
    }

    pub(crate) fn repeat_as(&mut self, call: &Call) -> Result<(), Error> {
        self.again = Some(frame(call).map_err(Error::NoDaemon)?);
        Ok(())
    }

    /// Fails at once if no daemon listens. One with a full backlog is only busy.
    pub(crate) fn connect(&mut self) -> Result<(), Error> {
        let stream = match dial() {
            Ok(stream) => stream,
            Err(Errno::EAGAIN) => return Ok(()),
            Err(errno) => return Err(Error::NoDaemon(errno.into())),
        };
        let peer = getsockopt(&stream, sockopt::PeerCredentials).map_err(Error::Wait)?.uid();
        if peer != self.daemon.uid.as_raw() {
            return Err(Error::Impostor(peer));
        }
        self.connection = Some(Connection { stream, sent: 0, received: Vec::new() });
        Ok(())
    }

    /// The next reply, or `None` at `until`.
    pub(crate) fn next(&mut self, until: Deadline) -> Result<Option<Reply>, Error> {
        while !until.has_passed() {
            self.waiter.check()?;
            let Some(connection) = &mut self.connection else {
                self.waiter.wait(None, until.min(Deadline::after(REDIAL)))?;
                match self.connect() {
                    Ok(()) | Err(Error::NoDaemon(_)) => continue,
                    Err(error) => return Err(error),
                }
            };
            if let Some(reply) = connection.take_reply()? {
                return Ok(Some(reply));
            }
            let mut events = PollFlags::POLLIN;
            events.set(PollFlags::POLLOUT, connection.sent < self.call.len());
            self.waiter.wait(Some((connection.stream.as_fd(), events)), until)?;
            if connection.exchange(&self.call).is_err_and(|error| error.kind() != ErrorKind::WouldBlock) {
                self.connection = None;
                if let Some(again) = self.again.take() {
                    self.call = again;
                }
            }
        }
        Ok(None)
    }
}

impl Connection {
    /// A failure to send shows when reading, after any reply that says why.
    fn exchange(&mut self, call: &[u8]) -> io::Result<()> {
        if self.sent < call.len() {
            self.sent += send_some(&self.stream, &call[self.sent..]).unwrap_or(0);
        }
        let mut buffer = [0; 4096];
        match self.stream.read(&mut buffer)? {
            0 => return Err(ErrorKind::UnexpectedEof.into()),
            count => self.received.extend(&buffer[..count]),
        }
        Ok(())
    }

    fn take_reply(&mut self) -> Result<Option<Reply>, Error> {
        let Some((header, rest)) = self.received.split_first_chunk() else { return Ok(None) };
        let length = length::<Reply>(*header).map_err(Error::Garbled)?;
        let Some(body) = rest.get(..length) else { return Ok(None) };
        let reply = Reply::decode(body).map_err(Error::Garbled)?;
        self.received.drain(..HEADER + length);
        Ok(Some(reply))
    }
}

fn dial() -> nix::Result<UnixStream> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let socket = socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
    connect(socket.as_raw_fd(), &UnixAddr::new(HOST_SOCKET)?)?;
    Ok(socket.into())
}
