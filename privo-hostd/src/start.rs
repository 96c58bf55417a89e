//! Finding the host's files, and putting the daemon together.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use nix::unistd::geteuid;
use privo_core::charter::Lineage;
use privo_core::layout::{HOST_ACCOUNT, HOST_FORMER, HOST_KEY, HOST_LOG, HOST_SOCKET, HOST_STATE};
use privo_core::{Digest, SecretKey};
use privo_gate::Account;
use privo_net::daemon::{self, FileError};
use privo_net::local::{BindError, Listener};
use privo_net::metrics::Exporter;
use privo_net::{Listen, Mesh};
use tokio::sync::{mpsc, watch};

use crate::clients::Clients;
use crate::host::{Host, Identity, Patience, peers};
use crate::kafka::{self, Sharer};
use crate::log::{self, Log, Writer};

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(
        "it must run as {HOST_ACCOUNT}, not as {0}; start it with `runuser -u {HOST_ACCOUNT} -- privo-hostd`"
    )]
    Account(String),
    #[error("there is no account {HOST_ACCOUNT}; `make install` and the packages create it")]
    NoAccount,
    #[error(transparent)]
    Gate(#[from] privo_gate::Error),
    #[error("this host has no key at {HOST_KEY}; root can make one with `privo init host NAME`")]
    NoKey,
    #[error("{0}; {HOST_STATE} and the key in it are for {HOST_ACCOUNT} alone")]
    Key(FileError),
    #[error(
        "{0}; the directory must exist and belong to {HOST_ACCOUNT}: `make install` creates it, and so \
         does `systemd-tmpfiles --create` after each boot"
    )]
    NoRuntimeDirectory(BindError),
    #[error(transparent)]
    Socket(BindError),
    #[error("cannot open the log {HOST_LOG}: {0}")]
    Log(log::Error),
    #[error(
        "cannot open the log {HOST_LOG}: {0}; if it cannot be mended, move log.db* away and keep them: \
         a new log then begins, and notes the gap"
    )]
    DamagedLog(log::Error),
    #[error(transparent)]
    Network(#[from] privo_net::StartError),
    #[error(transparent)]
    Settings(#[from] crate::SettingsError),
    #[error("cannot start: {0}")]
    System(#[from] io::Error),
}

impl From<log::Error> for StartError {
    fn from(error: log::Error) -> Self {
        if error.is_damage() { Self::DamagedLog(error) } else { Self::Log(error) }
    }
}

/// Serves until SIGTERM or SIGINT. Requests that are open then stay so, for the next daemon.
pub fn run(listen: Option<Listen>, verbose: bool) -> Result<(), StartError> {
    run_with_metrics(listen, None, verbose)
}

/// Like [`run`], and serves Prometheus metrics at `metrics`.
pub fn run_with_metrics(
    listen: Option<Listen>,
    metrics: Option<SocketAddr>,
    verbose: bool,
) -> Result<(), StartError> {
    check_account()?;
    daemon::prepare(verbose)?;
    let identity = load_identity()?;
    daemon::run(serve(identity, listen, metrics))?
}

/// Reads the settings and the files that they name, as the daemon would, and says what they mean.
pub fn check() -> Result<String, StartError> {
    check_account()?;
    Ok(kafka::describe(kafka::checked_settings()?.as_ref()))
}

/// What this host had joined before each recovery.
pub fn former_lineages() -> Result<Vec<Lineage>, FileError> {
    let failed = |error| FileError::Io(HOST_FORMER.into(), error);
    let files = match Path::new(HOST_FORMER).read_dir() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        files => files.and_then(Iterator::collect::<io::Result<Vec<_>>>).map_err(failed)?,
    };
    let named = files.iter().filter(|file| file.file_name().to_str().and_then(Digest::from_hex).is_some());
    named.map(|file| daemon::read_charter(&file.path())).collect()
}

async fn serve(
    joined: Identity,
    listen: Option<Listen>,
    metrics: Option<SocketAddr>,
) -> Result<(), StartError> {
    let Identity { mut lineage, name, key, .. } = joined;
    let kafka = kafka::checked_settings()?;
    let termination = daemon::termination()?;
    let listener = Listener::bind(Path::new(HOST_SOCKET), 0o666).map_err(|error| match error {
        BindError::Io(..) => StartError::NoRuntimeDirectory(error),
        BindError::Running(_) => StartError::Socket(error),
    })?;
    let exporter = metrics.map(Exporter::start);
    let writer = Writer::open(Path::new(HOST_LOG), &lineage, &name, key.clone(), daemon::now())?;
    let reader = Log::open(Path::new(HOST_LOG))?;
    reader.follow(&mut lineage)?;
    let identity = Arc::new(Identity::new(lineage, name, key));
    let Identity { charter, name, key, .. } = &*identity;
    let (mesh, events) = Mesh::start(key, identity.listen(listen)?, peers(charter))?;
    let (announcer, identities) = watch::channel(identity.clone());
    let syslog = Box::new(crate::audit::syslog);
    let host = Host::resume(announcer, writer, (mesh.clone(), listen), Patience::default(), syslog)?;
    tracing::info!("host {name} serves {HOST_SOCKET} under charter {}", charter.fingerprint().short());

    let sharer = kafka.map(|settings| Sharer::start(settings, &identities)).transpose()?;
    let (sender, jobs) = mpsc::channel(64);
    let clients = Clients::new(identities.clone(), reader, sharer, sender);
    let renewal =
        exporter.map(|it| tokio::spawn(crate::metrics::renew(it, clients.clone(), host.ended.clone())));
    let clients = tokio::spawn(clients.serve(listener));
    let stop = async {
        termination.await;
        tracing::info!("stopping");
        clients.abort();
    };
    host.run(jobs, events, stop).await;
    clients.abort();
    let _ = clients.await;
    if let Some(renewal) = renewal {
        renewal.abort();
        let _ = renewal.await;
    }
    mesh.shutdown().await;
    Ok(())
}

/// Root's daemon would be a prize, and the gate talks to no other account's.
fn check_account() -> Result<(), StartError> {
    let uid = geteuid();
    match Account::by_name(HOST_ACCOUNT) {
        Ok(account) if account.uid == uid && !uid.is_root() => Ok(()),
        Err(privo_gate::Error::UnknownUser(_)) => Err(StartError::NoAccount),
        Err(error) => Err(error.into()),
        Ok(_) => Err(StartError::Account(Account::by_uid(uid).map_or(format!("uid {uid}"), |us| us.name))),
    }
}

fn load_identity() -> Result<Identity, StartError> {
    let (lineage, name) = privo_gate::joined()?;
    Ok(Identity::new(lineage, name, read_key()?))
}

pub(crate) fn read_key() -> Result<SecretKey, StartError> {
    daemon::read_key(Path::new(HOST_KEY))
        .map_err(|error| if error.is_missing() { StartError::NoKey } else { StartError::Key(error) })
}
