//! Copies bytes one way, a little at a time, and reads no more than it can get rid of.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::termios::{OutputFlags, tcgetattr};

use super::watch;

/// A pipe that polls as writable takes this much without blocking.
const CHUNK: usize = libc::PIPE_BUF;
/// More than a pipe or a pty holds. What the command left running may write for ever.
const LAST_CHUNKS: usize = 1024;

pub(super) struct Pump {
    /// Never blocks.
    pub(super) from: File,
    pub(super) to: File,
    held: Vec<u8>,
    from_pty: bool,
}

impl Pump {
    pub(super) fn new(from: File, to: File) -> Self {
        Self { from, to, held: Vec::new(), from_pty: false }
    }

    /// For the output of a pty.
    pub(super) fn for_screen(from: File, to: File) -> Self {
        Self { from_pty: true, ..Self::new(from, to) }
    }

    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.held.extend(bytes);
    }

    /// What [`Self::step`] waits for.
    pub(super) fn interest(&self) -> PollFd<'_> {
        if self.held.is_empty() {
            PollFd::new(self.from.as_fd(), PollFlags::POLLIN)
        } else {
            PollFd::new(self.to.as_fd(), PollFlags::POLLOUT)
        }
    }

    /// One read or one write. The end of the input is an error.
    pub(super) fn step(&mut self) -> io::Result<()> {
        let result = if self.held.is_empty() { self.fill() } else { self.flush() };
        result.or_else(|error| if error.kind() == ErrorKind::WouldBlock { Ok(()) } else { Err(error) })
    }

    /// Passes on what is waiting, unless a signal asks this process to end.
    pub(super) fn drain(&mut self) -> io::Result<()> {
        let signals = watch(&privo_gate::interrupts())?;
        for _ in 0..LAST_CHUNKS {
            while !self.held.is_empty() {
                let mut both = [self.interest(), PollFd::new(signals.as_fd(), PollFlags::POLLIN)];
                poll(&mut both, PollTimeout::NONE)?;
                if both[0].any() == Some(false) {
                    return Ok(());
                }
                self.step()?;
            }
            self.fill()?;
        }
        Ok(())
    }

    fn fill(&mut self) -> io::Result<()> {
        let mut buffer = [0; CHUNK];
        let count = self.from.read(&mut buffer)?;
        if count == 0 {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        self.held.extend(&buffer[..count]);
        // A terminal that is not raw would put a second return before each newline.
        let adds = OutputFlags::OPOST | OutputFlags::ONLCR;
        if self.from_pty && tcgetattr(&self.to).is_ok_and(|modes| modes.output_flags.contains(adds)) {
            let mut following = buffer[1..count].iter();
            self.held.retain(|&byte| (byte, following.next()) != (b'\r', Some(&b'\n')));
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        let count = self.to.write(&self.held)?;
        self.held.drain(..count);
        Ok(())
    }
}
