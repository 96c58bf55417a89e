//! `privo charter`: reading a charter, and asking what it would do.

mod check;
mod explain;
mod leaks;
mod order;
#[cfg(test)]
mod samples;
mod simulate;
mod survey;
mod warnings;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use privo_core::charter::{Charter, MAX_TEXT};

use crate::error::{Context, Error, Result};
use crate::place::Place;
use crate::{files, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print the charter in force, as TOML
    Show,
    /// Validate a charter, explain it, and warn about what is risky
    Check(check::Args),
    /// Say what a rule would decide on the given ballots
    Simulate(simulate::Args),
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    match args.command {
        Command::Show => output::text(Place::nearest(dir)?.charter()?.to_toml())?,
        Command::Check(args) => check::run(args)?,
        Command::Simulate(args) => simulate::run(args)?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Reads and validates a charter file.
pub(crate) fn read(file: &Path) -> Result<Charter> {
    let name = output::path(file);
    let bytes = files::read(file, MAX_TEXT).context(format!("cannot read {name}"))?;
    Charter::from_toml(&bytes).map_err(|error| {
        let message = &error.message;
        Error::new(match (error.line, &error.excerpt) {
            (Some(line), Some(excerpt)) => format!("{name}:{line}: {message}\n  line {line}: {excerpt}"),
            (Some(line), None) => format!("{name}:{line}: {message}"),
            (None, _) => format!("{name}: {message}"),
        })
    })
}
