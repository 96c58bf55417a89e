//! The voter daemon: one administrator's part in every election.
//!
//! All decisions are [`privo_core::protocol::Voter`]'s. This program gives it links, a database, a
//! clock and a socket for its owner.

#![forbid(unsafe_code)]

mod database;
mod engine;
mod owner;

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, io};

use clap::Parser;
use privo_core::layout::{VOTER_CHARTER, VOTER_DATABASE, VOTER_KEY, VOTER_SOCKET, voter_directory};
use privo_core::protocol::{OpenError, StoreError, Voter};
use privo_net::daemon::{self, FileError};
use privo_net::local::{BindError, Listener};
use privo_net::{Listen, Mesh, Peer, StartError};
use rand::rand_core::UnwrapErr;
use rand::rngs::SysRng;

use crate::database::Database;
use crate::engine::{Clock, Engine};

/// The longest path that a Unix socket's address holds.
const SOCKET_PATH_LIMIT: usize = 107;

/// Takes part in Privocracy's elections for one voter. Runs in the foreground.
#[derive(Parser)]
#[command(name = "privo-voterd", version)]
struct Args {
    /// The voter's directory [default: $XDG_STATE_HOME/privocracy]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// Where to listen, if not on the port of this voter's address in the charter
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,
    /// Also report each attempt to reach a peer
    #[arg(long, short)]
    verbose: bool,
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("neither XDG_STATE_HOME nor HOME is set; name the voter's directory with --dir")]
    NoDirectory,
    #[error("there is no voter in {}; make one with `privo init voter NAME`", .0.display())]
    NoKey(PathBuf),
    #[error("the voter in {} has no charter yet; run `privo join voter FILE`", .0.display())]
    NoCharter(PathBuf),
    #[error("{} must belong to the account that runs this daemon, and have mode 700", .0.display())]
    Exposed(PathBuf),
    #[error("{}: {}; nothing was sent that it does not hold", .0.display(), .1)]
    Database(PathBuf, StoreError),
    #[error("the charter names no voter with this directory's key")]
    NotAVoter,
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Socket(#[from] BindError),
    #[error(transparent)]
    Mesh(#[from] StartError),
    #[error(transparent)]
    System(#[from] io::Error),
}

fn main() -> ExitCode {
    match run(Args::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("privo-voterd: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(args: Args) -> Result<(), Error> {
    daemon::prepare(args.verbose)?;
    // The voter computes and waits for the disk on this thread. The worker keeps the links alive.
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let result = runtime.block_on(serve(args));
    // A name look-up that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

async fn serve(args: Args) -> Result<(), Error> {
    let stop = daemon::termination()?;
    let default = || voter_directory(env::var_os("XDG_STATE_HOME"), env::var_os("HOME"));
    let dir = args.dir.or_else(default).ok_or(Error::NoDirectory)?;
    let or_missing = |missing: fn(PathBuf) -> Error| {
        let dir = dir.clone();
        move |error: FileError| if error.is_missing() { missing(dir) } else { error.into() }
    };
    let key = daemon::read_key(&dir.join(VOTER_KEY)).map_err(or_missing(Error::NoKey))?;
    let charter = daemon::read_charter(&dir.join(VOTER_CHARTER)).map_err(or_missing(Error::NoCharter))?;
    let me = &charter.voters[charter.voter_with(&key.public()).ok_or(Error::NotAVoter)?.index()];
    let handle = open_private(&dir)?;
    let listener = Listener::bind(&socket_path(&dir, &handle), 0o600)?;

    let voters = charter.voters.iter().map(|voter| Peer { key: voter.key, address: voter.address.clone() });
    let hosts = charter.hosts.iter().map(|host| Peer { key: host.key, address: host.address.clone() });
    let listen = match args.listen {
        Some(listen) => Some(listen),
        None => me.address.as_deref().map(Listen::for_charter_address).transpose()?,
    };
    let (mesh, links) = Mesh::start(&key, listen, voters.chain(hosts).collect())?;
    tracing::info!("voter {} runs charter {}", me.name, charter.fingerprint().short());

    let path = dir.join(VOTER_DATABASE);
    let failed = |error| Error::Database(path.clone(), error);
    let (database, clock) = (Database::open(&path).map_err(failed)?, Clock::start());
    let voter =
        Voter::open(key, charter, Box::new(database.clone()), Box::new(UnwrapErr(SysRng)), clock.now());
    let voter = voter.map_err(|error| match error {
        OpenError::NotAVoter => Error::NotAVoter,
        OpenError::Store(error) => failed(error),
    })?;
    let (engine, remote) = Engine::new(voter, database, clock, mesh.clone());
    let result = tokio::select! {
        result = engine.run(links, stop) => result.map_err(failed),
        never = owner::serve(&listener, remote, mesh.clone()) => match never {},
    };
    mesh.shutdown().await;
    result
}

fn open_private(dir: &Path) -> Result<File, Error> {
    let handle = File::open(dir)?;
    let metadata = handle.metadata()?;
    if metadata.uid() != nix::unistd::geteuid().as_raw() || metadata.mode() & 0o077 != 0 {
        return Err(Error::Exposed(dir.into()));
    }
    Ok(handle)
}

/// A directory too deep for a socket's address is reached through its descriptor.
fn socket_path(dir: &Path, handle: &File) -> PathBuf {
    let path = dir.join(VOTER_SOCKET);
    if path.as_os_str().len() <= SOCKET_PATH_LIMIT {
        return path;
    }
    format!("/proc/self/fd/{}/{VOTER_SOCKET}", handle.as_raw_fd()).into()
}
