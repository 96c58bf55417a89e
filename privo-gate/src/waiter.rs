//! Waiting that a signal can end, without touching the program's handlers.
//!
//! The signals that ask a program to end are blocked, and watched through a signalfd that is never
//! read. So one that arrives stays pending while the gate withdraws the request and writes syslog,
//! and is delivered, to whatever the program has set up, when the old mask returns. `SA_RESTART`
//! makes no difference, and none can slip in between two calls.

use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::time::{ClockId, clock_gettime};
use privo_core::Digest;

use crate::{Error, sys};

/// `ppoll`'s clock stands still while the machine sleeps, so no single wait is longer.
pub(crate) const TICK: Duration = Duration::from_secs(1);

/// The signals that withdraw a request. One that the program ignores, as under `nohup`, does not.
pub fn interrupts() -> SigSet {
    let all = [Signal::SIGHUP, Signal::SIGINT, Signal::SIGQUIT, Signal::SIGTERM, Signal::SIGALRM];
    all.into_iter().filter(|&signal| !sys::is_ignored(signal)).collect()
}

/// A moment on the clock that counts suspend and that nobody can set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Deadline(Duration);

pub(crate) struct Waiter {
    id: Digest,
    watched: SigSet,
    signals: SignalFd,
    old_mask: SigSet,
}

impl Deadline {
    pub(crate) fn after(time: Duration) -> Self {
        Self(now().unwrap_or_default().saturating_add(time))
    }

    /// Without a clock, every deadline has passed.
    pub(crate) fn left(self) -> Duration {
        now().map_or(Duration::ZERO, |now| self.0.saturating_sub(now))
    }

    pub(crate) fn has_passed(self) -> bool {
        self.left().is_zero()
    }
}

impl Waiter {
    pub(crate) fn new(id: Digest, watched: SigSet) -> Result<Self, Error> {
        let signals = SignalFd::with_flags(&watched, SfdFlags::SFD_CLOEXEC).map_err(Error::Wait)?;
        let old_mask = watched.thread_swap_mask(SigmaskHow::SIG_BLOCK).map_err(Error::Wait)?;
        Ok(Self { id, watched, signals, old_mask })
    }

    /// Returns when `socket` is ready, at `until`, or sooner.
    pub(crate) fn wait(&self, socket: Option<(BorrowedFd, PollFlags)>, until: Deadline) -> Result<(), Error> {
        let all = [(self.signals.as_fd(), PollFlags::POLLIN)].into_iter().chain(socket);
        let mut all: Vec<PollFd> = all.map(|(fd, events)| PollFd::new(fd, events)).collect();
        match ppoll(&mut all, Some(until.left().min(TICK).into()), None) {
            Ok(_) | Err(Errno::EINTR) => self.check(),
            Err(errno) => Err(Error::Wait(errno)),
        }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        match self.watched.iter().find(|&signal| sys::is_pending(signal)) {
            Some(signal) => Err(Error::Interrupted { id: self.id, signal }),
            None => Ok(()),
        }
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        let _ = self.old_mask.thread_set_mask();
    }
}

fn now() -> Option<Duration> {
    clock_gettime(ClockId::CLOCK_BOOTTIME).ok().map(Duration::from)
}
