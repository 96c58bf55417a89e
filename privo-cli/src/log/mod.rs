//! `privo log`: this host's command log.

mod export;
mod list;
mod record;
mod shared;
mod show;
pub(crate) mod source;
mod verify;
mod witnesses;

use std::path::PathBuf;
use std::process::ExitCode;

use privo_core::log::Prefix;

use crate::error::Result;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    list: list::Args,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print all that the log holds about one request
    Show {
        /// The request's id, or the start of it
        id: Prefix,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Check the log (as root), or an export of it; exits 0 only if it is whole
    Verify(verify::Args),
    /// Print every signed entry, one JSON object a line (as root)
    Export {
        /// Changes nothing: an export is JSON
        #[arg(long, hide = true)]
        json: bool,
    },
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    match args.command {
        None => list::run(args.list, dir),
        Some(Command::Show { id, json }) => show::run(&id, json, dir),
        Some(Command::Verify(args)) => verify::run(args, dir),
        Some(Command::Export { .. }) => export::run(dir),
    }?;
    Ok(ExitCode::SUCCESS)
}
