//! Reading answers from stdin.
//!
//! Stdin is read a byte at a time and unbuffered. So no typed key hides in a buffer from the flush
//! before a prompt, and a pipe's later lines are left for the next command.

use std::io::{self, IsTerminal, Stdin};
use std::os::fd::{AsFd, BorrowedFd};

use nix::errno::Errno;
use nix::sys::termios::{FlushArg, tcdrain, tcflush};
use privo_core::local::voter::Vote;
use zeroize::{Zeroize, Zeroizing};

use crate::error::{Context, Result};
use crate::output;

/// A line of this many bytes is no answer.
const MAX_LINE: usize = 256;

#[derive(Clone, Copy)]
pub(super) enum Answer {
    Vote(Vote),
    Skip,
    Unclear,
    /// Stdin has ended.
    End,
}

pub(super) struct Answers {
    stdin: Stdin,
    at_terminal: bool,
    line: Zeroizing<Vec<u8>>,
}

impl Answers {
    pub(super) fn new() -> Self {
        let stdin = io::stdin();
        Self { at_terminal: stdin.is_terminal(), stdin, line: Zeroizing::new(Vec::with_capacity(MAX_LINE)) }
    }

    pub(super) fn at_terminal(&self) -> bool {
        self.at_terminal
    }

    /// At a terminal, first drops every key that was typed before all that is above had appeared.
    pub(super) fn prompt(&mut self, question: &str) -> Result<()> {
        if !self.at_terminal {
            return output::line(question.trim_end());
        }
        // This fails where stdout is no terminal, and then there is nothing to wait for.
        let _ = tcdrain(io::stdout());
        tcflush(&self.stdin, FlushArg::TCIFLUSH).context("cannot drop keys that were typed ahead")?;
        self.line.zeroize();
        output::text(question)
    }

    /// Waits for a whole line.
    pub(super) fn read(&mut self) -> Result<Answer> {
        loop {
            if let Some(answer) = self.read_byte()? {
                return Ok(answer);
            }
        }
    }

    /// Waits for one byte, and returns the answer if it ends a line.
    pub(super) fn read_byte(&mut self) -> Result<Option<Answer>> {
        let mut byte = [0];
        match nix::unistd::read(&self.stdin, &mut byte) {
            Err(Errno::EINTR) => return Ok(None),
            Err(errno) => return Err(errno).context("cannot read stdin"),
            // A terminal that hangs up in the middle of a line has not answered.
            Ok(0) if self.line.is_empty() || self.at_terminal => return Ok(Some(Answer::End)),
            Ok(0) => {}
            Ok(_) if byte == *b"\n" => {}
            Ok(_) if self.line.len() < MAX_LINE => {
                self.line.push(byte[0].to_ascii_lowercase());
                return Ok(None);
            }
            // A pipe may never end its line. At a terminal, the rest of it must not count as the next.
            Ok(_) if self.at_terminal => return Ok(None),
            Ok(_) => {}
        }
        let answer = match self.line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.line).trim_ascii() {
            _ if self.line.len() == MAX_LINE => Answer::Unclear,
            b"y" | b"yes" => Answer::Vote(Vote::Yes),
            b"n" | b"no" => Answer::Vote(Vote::No),
            b"s" | b"skip" => Answer::Skip,
            _ => Answer::Unclear,
        };
        self.line.zeroize();
        Ok(Some(answer))
    }
}

impl AsFd for Answers {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stdin.as_fd()
    }
}
