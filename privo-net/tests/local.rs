//! A daemon's socket and files.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

use privo_core::SecretKey;
use privo_core::local::host::Call;
use privo_net::daemon::{FileError, read_charter, read_key};
use privo_net::local::{BindError, Listener};

#[tokio::test]
async fn a_stale_socket_is_replaced_and_a_live_one_is_not() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("socket");
    drop(UnixListener::bind(&path).unwrap());
    let listener = Listener::bind(&path, 0o600).unwrap();
    assert!(matches!(Listener::bind(&path, 0o600), Err(BindError::Running(_))));
    let _connection = UnixStream::connect(&path).unwrap();
    assert_eq!(listener.accept().await.uid, nix::unistd::geteuid().as_raw());
    drop(listener);
    assert!(!path.exists());
}

#[tokio::test]
async fn a_message_survives_a_cancelled_read_and_a_long_one_is_refused_unread() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("socket");
    let listener = Listener::bind(&path, 0o600).unwrap();
    let mut connection = UnixStream::connect(&path).unwrap();
    let mut reader = listener.accept().await.reader;
    for byte in [0, 0, 0, 2, 1] {
        connection.write_all(&[byte]).unwrap();
        assert!(tokio::time::timeout(Duration::from_millis(5), reader.receive::<Call>()).await.is_err());
    }
    connection.write_all(&[3, 0, 0, 0, 101]).unwrap();
    assert_eq!(reader.receive().await.unwrap(), Some(Call::Status));
    reader.set_limit(100);
    let error = reader.receive::<Call>().await.unwrap_err().to_string();
    assert_eq!(error, "the call to the host daemon is longer than the limit of 100 bytes");
}

#[test]
fn only_a_private_and_whole_key_file_is_read() {
    let directory = tempfile::tempdir().unwrap();
    let (path, key) = (directory.path().join("key"), SecretKey::from_seed(&[1; 32]));
    assert!(read_key(&path).unwrap_err().is_missing());
    fs::write(&path, key.to_text()).unwrap();
    fs::set_permissions(&path, Permissions::from_mode(0o640)).unwrap();
    assert!(matches!(read_key(&path), Err(FileError::Exposed(_))));
    fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
    assert_eq!(read_key(&path).unwrap().public(), key.public());
    assert!(matches!(read_charter::<privo_core::charter::Charter>(&path), Err(FileError::Charter(..))));
    fs::write(&path, &key.to_text()[..40]).unwrap();
    assert!(matches!(read_key(&path), Err(FileError::Key(..))));
}
