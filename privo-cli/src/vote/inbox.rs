//! A live copy of the voter daemon's inbox, which outlasts the daemon's restarts.

use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use privo_core::Digest;
use privo_core::local::voter::{Call, Closed, Reply};
use privo_core::request::Asker;

use super::Waiting;
use super::turns::Served;
use crate::daemon::Daemon;
use crate::error::{Context, Error, Result};
use crate::place::Place;
use crate::{output, pending};

/// How often a daemon that is down is tried.
pub(super) const RETRY: Duration = Duration::from_millis(300);

pub(super) struct Inbox<'a> {
    place: &'a Place,
    daemon: Option<Daemon>,
    /// Whether the user has been told that the daemon is down.
    told: bool,
    /// Oldest first.
    requests: Vec<Waiting>,
    /// Those of `requests` that have been handed out.
    taken: Vec<Digest>,
    served: Served<Asker>,
    /// The last request that left, and why.
    left: Option<(Digest, Closed)>,
}

impl<'a> Inbox<'a> {
    pub(super) fn open(place: &'a Place) -> Result<Self> {
        let mut inbox = Self {
            place,
            daemon: None,
            told: false,
            requests: Vec::new(),
            taken: Vec::new(),
            served: Served::default(),
            left: None,
        };
        inbox.update().map(|()| inbox)
    }

    /// Of the requests that have not been handed out, the one whose turn it is.
    pub(super) fn take(&mut self) -> Option<Waiting> {
        self.taken.retain(|&id| self.requests.iter().any(|waiting| waiting.id == id));
        let fresh = self.requests.iter().filter(|waiting| !self.taken.contains(&waiting.id));
        let next = fresh.min_by_key(|waiting| {
            let request = &waiting.pending.request;
            self.served.rank(&request.asker, &request.user, request.emergency)
        })?;
        self.served.note(&next.pending.request.asker, &next.pending.request.user);
        self.taken.push(next.id);
        Some(next.clone())
    }

    /// Why a request is no longer in the inbox, if it is not.
    pub(super) fn gone(&self, id: Digest) -> Option<Closed> {
        match self.left {
            _ if self.requests.iter().any(|waiting| waiting.id == id) => None,
            Some((left, why)) if left == id => Some(why),
            _ => Some(Closed::Unknown),
        }
    }

    /// Takes in the daemon's news, if it has any.
    pub(super) fn catch_up(&mut self) -> Result<()> {
        while let Some(daemon) = &self.daemon
            && readable([Some(daemon.as_fd()), None], PollTimeout::ZERO)?[0]
        {
            self.update()?;
        }
        Ok(())
    }

    /// Waits until the inbox may have changed, or else `other` can be read, which returns true.
    pub(super) fn wait(&mut self, other: Option<BorrowedFd>) -> Result<bool> {
        let daemon = self.daemon.as_ref().map(Daemon::as_fd);
        let timeout = if daemon.is_some() { PollTimeout::NONE } else { (RETRY.as_millis() as u16).into() };
        let [news, other] = readable([daemon, other], timeout)?;
        if news || self.daemon.is_none() && !other {
            self.update()?;
        }
        Ok(other && !news)
    }

    fn update(&mut self) -> Result<()> {
        match self.try_update() {
            Err(Error::DaemonDown(why)) => {
                self.daemon = None;
                if !std::mem::replace(&mut self.told, true) {
                    output::note(format_args!("privo: {why}. Waiting for it."));
                }
                Ok(())
            }
            other => other,
        }
    }

    fn try_update(&mut self) -> Result<()> {
        let Some(daemon) = &self.daemon else {
            let daemon = Daemon::connect(self.place)?;
            self.requests = pending::list(&daemon, &Call::Watch)?.into_iter().map(Waiting::new).collect();
            self.daemon = Some(daemon);
            if std::mem::take(&mut self.told) {
                output::note("privo: privo-voterd is back.");
            }
            return Ok(());
        };
        match daemon.receive()? {
            Reply::Pending(pending) => {
                let new = Waiting::new(*pending);
                match self.requests.iter_mut().find(|waiting| waiting.id == new.id) {
                    Some(old) => *old = new,
                    None => self.requests.push(new),
                }
            }
            Reply::Gone(id, why) => {
                self.requests.retain(|waiting| waiting.id != id);
                self.left = Some((id, why));
            }
            Reply::Error(why) => return Err(daemon.refused(&why)),
            _ => return Err(daemon.unexpected()),
        }
        Ok(())
    }
}

/// Which descriptors can be read, or have ended.
fn readable(fds: [Option<BorrowedFd>; 2], timeout: PollTimeout) -> Result<[bool; 2]> {
    let mut polled: Vec<_> = fds.iter().flatten().map(|&fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
    match poll(&mut polled, timeout) {
        Ok(_) | Err(Errno::EINTR) => {}
        Err(errno) => return Err(errno).context("cannot wait for input"),
    }
    let mut ready = polled.iter().map(|fd| fd.any().unwrap_or(true));
    Ok(fds.map(|fd| fd.and_then(|_| ready.next()).unwrap_or(false)))
}
