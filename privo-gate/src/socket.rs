//! Blocking frames on a daemon's Unix socket: four bytes of length, big-endian, then one message.
//!
//! Ballots pass through here, so every buffer is allocated once and erased.

use std::io::{self, ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

use nix::errno::Errno;
use nix::sys::socket::MsgFlags;
use privo_core::codec::{DecodeError, Format};
use zeroize::Zeroizing;

pub(crate) const HEADER: usize = 4;

/// A peer that has gone is an error, never a SIGPIPE.
pub fn send<T: Format>(stream: &UnixStream, message: &T) -> io::Result<()> {
    let frame = frame(message)?;
    let mut rest = &frame[..];
    while !rest.is_empty() {
        match send_some(stream, rest) {
            Ok(sent) => rest = &rest[sent..],
            Err(Errno::EINTR) => {}
            Err(errno) => return Err(errno.into()),
        }
    }
    Ok(())
}

/// Fails with `UnexpectedEof` if the peer has closed, and with `InvalidData` on a bad frame.
pub fn receive<T: Format>(mut stream: &UnixStream) -> io::Result<T> {
    let mut header = [0; HEADER];
    stream.read_exact(&mut header)?;
    let mut body = Zeroizing::new(vec![0; length::<T>(header).map_err(invalid)?]);
    stream.read_exact(&mut body)?;
    T::decode(&body).map_err(invalid)
}

/// [`Format::encode`] grows its vector, which would leave copies behind.
pub(crate) fn frame<T: Format>(message: &T) -> io::Result<Zeroizing<Vec<u8>>> {
    let versioned = (T::VERSION, message);
    let size = postcard::ser_flavors::Size::default();
    let size: usize = postcard::serialize_with_flavor(&versioned, size).map_err(io::Error::other)?;
    let header = u32::try_from(size).unwrap_or(u32::MAX).to_be_bytes();
    let mut frame = Zeroizing::new(vec![0; HEADER + length::<T>(header).map_err(invalid)?]);
    frame[..HEADER].copy_from_slice(&header);
    postcard::to_slice(&versioned, &mut frame[HEADER..]).map_err(io::Error::other)?;
    Ok(frame)
}

pub(crate) fn length<T: Format>(header: [u8; HEADER]) -> Result<usize, DecodeError> {
    let length = u32::from_be_bytes(header) as usize;
    if length > T::LIMIT { Err(DecodeError::TooLong { name: T::NAME, limit: T::LIMIT }) } else { Ok(length) }
}

pub(crate) fn send_some(socket: &impl AsRawFd, bytes: &[u8]) -> nix::Result<usize> {
    nix::sys::socket::send(socket.as_raw_fd(), bytes, MsgFlags::MSG_NOSIGNAL)
}

fn invalid(error: DecodeError) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, error)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use privo_core::local::host::Reply;

    use super::*;

    #[test]
    fn a_frame_is_the_length_and_the_encoding() {
        let reply = Reply::Error("no".into());
        let encoded = reply.encode();
        assert_eq!(*frame(&reply).unwrap(), [&[0, 0, 0, encoded.len() as u8], &encoded[..]].concat());

        let (ours, theirs) = UnixStream::pair().unwrap();
        send(&ours, &reply).unwrap();
        assert_eq!(receive::<Reply>(&theirs).unwrap(), reply);
        drop(ours);
        assert_eq!(receive::<Reply>(&theirs).unwrap_err().kind(), ErrorKind::UnexpectedEof);
    }

    #[test]
    fn a_frame_past_the_limit_is_refused_before_its_body() {
        let (mut ours, theirs) = UnixStream::pair().unwrap();
        ours.write_all(&(Reply::LIMIT as u32 + 1).to_be_bytes()).unwrap();
        drop(ours);
        assert_eq!(receive::<Reply>(&theirs).unwrap_err().kind(), ErrorKind::InvalidData);
        let long = Reply::Error("x".repeat(Reply::LIMIT));
        assert_eq!(send(&theirs, &long).unwrap_err().kind(), ErrorKind::InvalidData);
    }
}
