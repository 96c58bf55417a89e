//! `privo`, the command for voters and administrators. Each subcommand has a module with its
//! `Args` and a `run`.

mod charter;
mod error;
mod files;
mod init;
mod join;
mod output;
mod place;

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
    /// Make a key, and print the block that puts it in a charter
    Init(init::Args),
    /// Pin the founding charter, and print its fingerprint
    Join(join::Args),
    /// Check, print or try out a charter
    Charter(charter::Args),
}

fn main() -> ExitCode {
    run(Cli::parse()).unwrap_or_else(|error| error.report())
}

fn run(cli: Cli) -> Result<ExitCode> {
    match cli.command {
        Command::Init(args) => init::run(args, cli.dir),
        Command::Join(args) => join::run(args, cli.dir),
        Command::Charter(args) => charter::run(args, cli.dir),
    }
}
