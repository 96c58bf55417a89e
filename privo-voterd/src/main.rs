//! The voter daemon: one administrator's part in every election.
//!
//! All decisions are [`privo_core::protocol::Voter`]'s. This program gives it links, a database, a
//! clock and a socket for its owner.

#![forbid(unsafe_code)]

mod database;
mod engine;
mod home;
mod links;
mod metrics;
mod notifier;
mod owner;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::pin::pin;
use std::process::ExitCode;
use std::time::Duration;
use std::{env, io};

use clap::Parser;
use privo_core::SecretKey;
use privo_core::layout::voter_directory;
use privo_core::protocol::{StoreError, Voter};
use privo_net::daemon::{self, FileError};
use privo_net::local::{BindError, Listener};
use privo_net::metrics::Exporter;
use privo_net::{Listen, StartError};
use rand::rand_core::UnwrapErr;
use rand::rngs::SysRng;

use crate::engine::{Clock, Engine};
use crate::home::Home;
use crate::links::Links;

/// How often a database that failed is tried again.
const RETRY: Duration = Duration::from_secs(2);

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
    /// Serve Prometheus metrics over HTTP at IP:PORT, without a password [default: off]
    #[arg(long, value_name = "ADDR", value_parser = privo_net::metrics::address)]
    metrics: Option<SocketAddr>,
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
    #[error("cannot use {}: {}", .0.display(), .1)]
    DatabaseFailed(PathBuf, String),
    #[error("cannot use {}: {}; move it away and run `privo restore`, from a backup if there is one", .0.display(), .1)]
    Database(PathBuf, StoreError),
    #[error("{} is a copy, and may have forgotten what this voter has sent; run `privo restore` first", .0.display())]
    Copy(PathBuf),
    #[error("{} has lost its last writes, and so what this voter has sent; run `privo restore` first", .0.display())]
    Behind(PathBuf),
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
    daemon::run(serve(args))?
}

async fn serve(args: Args) -> Result<(), Error> {
    let mut stop = pin!(daemon::termination()?);
    let default = || voter_directory(env::var_os("XDG_STATE_HOME"), env::var_os("HOME"));
    let home = Home::open(args.dir.or_else(default).ok_or(Error::NoDirectory)?)?;
    let (key, _) = (home.key()?, home.lineage()?);
    let listener = Listener::bind(&home.socket(), 0o600)?;
    let exporter = args.metrics.map(Exporter::start);
    let mut reported = None;
    loop {
        // What could not be written was not sent either, so this is no worse than a crash.
        let error = match attend(&home, &key, args.listen, &listener, exporter.as_ref(), stop.as_mut()).await
        {
            Err(error @ Error::DatabaseFailed(..)) => error.to_string(),
            other => return other,
        };
        if reported.replace(error.clone()).as_ref() != Some(&error) {
            tracing::error!("{error}; this voter is out until that is mended");
        }
        tokio::select! {
            () = &mut stop => return Ok(()),
            () = tokio::time::sleep(RETRY) => {}
            never = owner::refuse(&listener, &error) => match never {},
        }
    }
}

/// Takes part in elections until `stop`, or until the database fails.
async fn attend(
    home: &Home,
    key: &SecretKey,
    listen: Option<Listen>,
    listener: &Listener,
    exporter: Option<&Exporter>,
    stop: impl Future<Output = ()>,
) -> Result<(), Error> {
    let (database, clock) = (home.database()?, Clock::start());
    let (store, rng) = (Box::new(database.clone()), Box::new(UnwrapErr(SysRng)));
    let voter = Voter::open(key.clone(), home.lineage()?, store, rng, clock.now())
        .map_err(|error| home.database_failed(error))?;
    let (links, events) = Links::start(key, listen, voter.peers())?;
    let mesh = links.mesh.clone();
    let (engine, remote) = Engine::new(voter, home.clone(), database, clock, links);
    let result = tokio::select! {
        result = engine.run(events, stop) => result.map_err(|error| home.database_failed(error)),
        never = notifier::attend(home.path(), remote.clone()) => match never {},
        never = metrics::renew(exporter, remote.clone(), key.public()) => match never {},
        never = owner::serve(listener, remote, mesh.clone()) => match never {},
    };
    mesh.shutdown().await;
    result
}
