//! `privo`, the command for voters and administrators. Each subcommand has a module with its
//! `Args` and a `run`.

mod error;
mod output;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::Result;

/// Sudo by secret ballot: set up voters and hosts, vote, and see what was decided.
#[derive(Parser)]
#[command(name = "privo", version)]
struct Cli {
    /// The voter's directory [default: $XDG_STATE_HOME/privocracy]
    #[arg(long, global = true, value_name = "DIR")]
    dir: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Print the version
    Version,
}

fn main() -> ExitCode {
    run(Cli::parse()).unwrap_or_else(|error| error.report())
}

fn run(cli: Cli) -> Result<ExitCode> {
    match cli.command {
        Command::Version => output::line(env!("CARGO_PKG_VERSION")).map(|()| ExitCode::SUCCESS),
    }
}
