//! A daemon's Unix socket, in the framing that `privo_core::local` describes.

use std::fs::{self, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use privo_core::codec::{DecodeError, Format};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixListener;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use zeroize::Zeroizing;

/// The socket, and with it the right to be the only daemon on this state. Dropping it removes it.
pub struct Listener {
    listener: UnixListener,
    path: PathBuf,
    _lock: File,
}

/// A connection, and who made it, by the kernel's word.
pub struct Client {
    pub uid: u32,
    pub gid: u32,
    pub reader: Reader,
    pub writer: Writer,
}

pub struct Reader {
    stream: OwnedReadHalf,
    limit: usize,
    header: [u8; 4],
    body: Zeroizing<Vec<u8>>,
    /// How much of the header and the body has come.
    filled: usize,
}

pub struct Writer(OwnedWriteHalf);

#[derive(Debug, thiserror::Error)]
pub enum BindError {
    #[error("another daemon already serves {}; stop it first", .0.display())]
    Running(PathBuf),
    #[error("cannot create {}: {}", .0.display(), .1)]
    Io(PathBuf, io::Error),
}

#[derive(Debug, thiserror::Error)]
pub enum ReceiveError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Decode(#[from] DecodeError),
}

impl Listener {
    /// Locks `path` with `.lock` added, and only then replaces what a dead daemon left at `path`.
    /// Call this before opening any state.
    pub fn bind(path: &Path, mode: u32) -> Result<Self, BindError> {
        let mut lock_path = path.to_owned();
        lock_path.as_mut_os_string().push(".lock");
        let lock = File::options().append(true).create(true).mode(0o600).open(&lock_path);
        let lock = lock.map_err(|error| BindError::Io(lock_path.clone(), error))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => BindError::Running(path.into()),
            TryLockError::Error(error) => BindError::Io(lock_path, error),
        })?;
        let replace = || {
            match fs::remove_file(path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => {}
            }
            let listener = UnixListener::bind(path)?;
            fs::set_permissions(path, Permissions::from_mode(mode))?;
            Ok(listener)
        };
        let listener = replace().map_err(|error| BindError::Io(path.into(), error))?;
        Ok(Self { listener, path: path.into(), _lock: lock })
    }

    /// Waits out a lack of descriptors. Safe to cancel.
    pub async fn accept(&self) -> Client {
        loop {
            match self.listener.accept().await.and_then(|(stream, _)| Ok((stream.peer_cred()?, stream))) {
                Ok((peer, stream)) => {
                    let (stream, writer) = stream.into_split();
                    let body = Zeroizing::default();
                    let reader = Reader { stream, limit: usize::MAX, header: [0; 4], body, filled: 0 };
                    return Client { uid: peer.uid(), gid: peer.gid(), reader, writer: Writer(writer) };
                }
                Err(error) => {
                    tracing::warn!("cannot accept a connection on {}: {error}", self.path.display());
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // If this fails, the next daemon replaces the socket.
        let _ = fs::remove_file(&self.path);
    }
}

impl Reader {
    /// Holds this peer to fewer bytes a message than the format allows.
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }

    /// The length of the next message, for which nothing is allocated yet. Otherwise as
    /// [`receive`](Self::receive).
    pub async fn announced<T: Format>(&mut self) -> Result<Option<usize>, ReceiveError> {
        while self.filled < self.header.len() {
            match self.stream.read(&mut self.header[self.filled..]).await? {
                0 if self.filled == 0 => return Ok(None),
                0 => return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
                count => self.filled += count,
            }
        }
        let (length, limit) = (u32::from_be_bytes(self.header) as usize, self.limit.min(T::LIMIT));
        if length > limit {
            return Err(DecodeError::TooLong { name: T::NAME, limit }.into());
        }
        Ok(Some(length))
    }

    /// The next message, or `None` if the peer closed the connection instead. Safe to cancel.
    /// After an error the connection is of no further use for reading.
    pub async fn receive<T: Format>(&mut self) -> Result<Option<T>, ReceiveError> {
        let Some(length) = self.announced::<T>().await? else { return Ok(None) };
        self.body.resize(length, 0);
        while self.filled < self.header.len() + length {
            match self.stream.read(&mut self.body[self.filled - self.header.len()..]).await? {
                0 => return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
                count => self.filled += count,
            }
        }
        self.filled = 0;
        Ok(Some(T::decode(&std::mem::take(&mut self.body))?))
    }
}

impl Writer {
    /// Not safe to cancel, unless the connection is then dropped.
    pub async fn send(&mut self, message: &impl Format) -> io::Result<()> {
        let body = Zeroizing::new(message.encode());
        let length = u32::try_from(body.len()).map_err(io::Error::other)?;
        self.0.write_all(&Zeroizing::new([&length.to_be_bytes(), body.as_slice()].concat())).await
    }
}
