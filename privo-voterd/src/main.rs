//! The voter daemon: one administrator's part in every election.
//!
//! All decisions are [`privo_core::protocol::Voter`]'s. This program gives it links, a database, a
//! clock and a socket for its owner.

#![forbid(unsafe_code)]

mod database;
mod engine;
mod home;
mod links;
mod owner;

use std::path::PathBuf;
use std::process::ExitCode;
use std::{env, io};

use clap::Parser;
use privo_core::layout::voter_directory;
use privo_core::protocol::{StoreError, Voter};
use privo_net::daemon::{self, FileError};
use privo_net::local::{BindError, Listener};
use privo_net::{Listen, StartError};
use rand::rand_core::UnwrapErr;
use rand::rngs::SysRng;

use crate::engine::{Clock, Engine};
use crate::home::Home;
use crate::links::Links;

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
    #[error("{} is a copy, and may have forgotten what this voter has sent; run `privo restore` first", .0.display())]
    Copy(PathBuf),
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
    let home = Home::open(args.dir.or_else(default).ok_or(Error::NoDirectory)?)?;
    let (key, lineage) = (home.key()?, home.lineage()?);
    let listener = Listener::bind(&home.socket(), 0o600)?;
    let (database, clock) = (home.database()?, Clock::start());
    let (store, rng) = (Box::new(database.clone()), Box::new(UnwrapErr(SysRng)));
    let voter = Voter::open(key.clone(), lineage, store, rng, clock.now())
        .map_err(|error| home.database_failed(error))?;

    let (links, events) = Links::start(&key, args.listen, voter.peers())?;
    let mesh = links.mesh.clone();
    let (engine, remote) = Engine::new(voter, home.clone(), database, clock, links);
    let result = tokio::select! {
        result = engine.run(events, stop) => result.map_err(|error| home.database_failed(error)),
        never = owner::serve(&listener, remote, mesh.clone()) => match never {},
    };
    mesh.shutdown().await;
    result
}
