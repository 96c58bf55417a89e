//! A connection to the local voter daemon or host daemon.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::geteuid;
use privo_core::codec::Format;
use privo_core::{layout, text};
use privo_gate::socket;

use crate::error::{Context, Error, Result, fail};
use crate::output;
use crate::place::Place;

/// How long a daemon may take over a call that waits for no vote.
const PATIENCE: Duration = Duration::from_secs(30);

pub(crate) struct Daemon {
    stream: UnixStream,
    program: &'static str,
}

impl Daemon {
    pub(crate) fn connect(place: &Place) -> Result<Self> {
        let (program, path) = match place {
            Place::Voter(dir) => ("privo-voterd", dir.join(layout::VOTER_SOCKET)),
            Place::Host => ("privo-hostd", layout::HOST_SOCKET.into()),
        };
        let stream = match connect(&path) {
            Ok(stream) => stream,
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => {
                // Not having joined is the likelier cause, and has its own message.
                place.charter()?;
                let path = output::path(path);
                return Err(Error::DaemonDown(format!(
                    "{program} is not running (nothing answers at {path}); start it"
                )));
            }
            Err(error) => fail!("cannot reach {program} at {}: {error}", output::path(path)),
        };
        let is_own = || {
            getsockopt(&stream, sockopt::PeerCredentials).is_ok_and(|peer| peer.uid() == geteuid().as_raw())
        };
        if matches!(place, Place::Voter(_)) && !is_own() {
            fail!(
                "another account listens at {}, and gets no ballot; run {program} as yourself",
                output::path(path)
            );
        }
        let daemon = Self { stream, program };
        daemon.stream.set_write_timeout(Some(PATIENCE)).map_err(|error| daemon.lost(&error))?;
        Ok(daemon)
    }

    pub(crate) fn send(&self, call: &impl Format) -> Result<()> {
        socket::send(&self.stream, call).map_err(|error| self.lost(&error))
    }

    pub(crate) fn receive<T: Format>(&self) -> Result<T> {
        self.receive_within(PATIENCE)
    }

    pub(crate) fn receive_within<T: Format>(&self, time: Duration) -> Result<T> {
        let timed = self.stream.set_read_timeout(Some(time.max(Duration::from_millis(1))));
        timed.and_then(|()| socket::receive(&self.stream)).map_err(|error| self.lost(&error))
    }

    /// Waits until there is something to receive, or the connection has ended.
    pub(crate) fn has_news_within(&self, time: Duration) -> Result<bool> {
        let timeout = PollTimeout::try_from(time).unwrap_or(PollTimeout::MAX);
        match poll(&mut [PollFd::new(self.as_fd(), PollFlags::POLLIN)], timeout) {
            Err(Errno::EINTR) => Ok(false),
            ready => Ok(ready.context(format!("cannot wait for {}", self.program))? > 0),
        }
    }

    /// The daemon's own words for why it did not carry out a call.
    pub(crate) fn refused(&self, why: &str) -> Error {
        Error::new(text::line(why.as_bytes()))
    }

    pub(crate) fn unexpected(&self) -> Error {
        Error::new(format!("{} gave an answer that does not fit the call; restart it", self.program))
    }

    fn lost(&self, error: &io::Error) -> Error {
        let program = self.program;
        match error.kind() {
            ErrorKind::InvalidData => Error::new(format!("{error}; are privo and {program} of one release?")),
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                Error::DaemonDown(format!("{program} did not answer in time; see its log"))
            }
            _ => Error::DaemonDown(format!("{program} closed the connection; see its log")),
        }
    }
}

impl AsFd for Daemon {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}

/// Takes the lock that a voter's daemon holds while it runs. None starts until the file is closed.
pub(crate) fn keep_stopped(dir: &Path) -> Result<File> {
    let path = dir.join(format!("{}.lock", layout::VOTER_SOCKET));
    let cannot = format!("cannot lock {}", output::path(&path));
    let lock = File::options().append(true).create(true).mode(0o600).open(path).context(&cannot)?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            fail!("privo-voterd is running, and nothing was changed; stop it first")
        }
        locked => locked.map(|()| lock).context(cannot),
    }
}

/// A socket's address holds about a hundred bytes. A longer path goes through its open directory.
fn connect(path: &Path) -> io::Result<UnixStream> {
    match (SocketAddr::from_pathname(path), path.parent(), path.file_name()) {
        (Err(_), Some(directory), Some(name)) => {
            let directory = File::open(directory)?;
            UnixStream::connect(Path::new("/proc/self/fd").join(directory.as_raw_fd().to_string()).join(name))
        }
        (address, ..) => UnixStream::connect_addr(&address?),
    }
}
