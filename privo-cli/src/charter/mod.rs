//! `privo charter`: reading a charter, asking what it would do, and amending it.

mod blocks;
mod changes;
mod check;
mod explain;
mod file;
mod leaks;
mod order;
pub(crate) mod propose;
#[cfg(test)]
mod samples;
mod simulate;
mod survey;
mod warnings;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use privo_core::charter::Charter;
use privo_gate::Known;

pub(crate) use changes::Changes;
pub(crate) use file::{CharterFile, Origin};

use crate::error::{Error, Result, fail};
use crate::output;
use crate::place::Place;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print the charter in force, as TOML
    Show,
    /// Print the founding charter with every amendment's certificate, for `privo join`
    Export,
    /// Validate a charter, explain it, and warn about what is risky
    Check(check::Args),
    /// Say what a rule would decide on the given ballots
    Simulate(simulate::Args),
    /// Ask the voters to replace the charter, and wait until the new one is in force
    Propose(propose::Args),
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    match args.command {
        Command::Show => show(&Place::nearest(dir)?)?,
        Command::Export => export(&Place::nearest(dir)?)?,
        Command::Check(args) => check::run(args)?,
        Command::Simulate(args) => simulate::run(args)?,
        Command::Propose(args) => propose::run(args, dir)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn show(place: &Place) -> Result<()> {
    output::text(match place {
        Place::Voter(_) => place.charter()?.to_toml(),
        Place::Host => known(place)?.newest().to_toml(),
    })
}

fn export(place: &Place) -> Result<()> {
    output::text(file::export(&match place {
        Place::Voter(_) => place.lineage()?,
        Place::Host => known(place)?.whole().map_err(Error::new)?,
    }))
}

fn known(host: &Place) -> Result<Known> {
    let known = host.known()?;
    if !known.daemon_answered {
        output::note(format_args!(
            "warning: privo-hostd does not answer, so there may be amendments after {}; start it, or ask a voter",
            title(known.newest())
        ));
    }
    Ok(known)
}

/// Reads and validates a charter's TOML, as a founding charter.
pub(crate) fn read(file: &Path) -> Result<Charter> {
    match CharterFile::read(file)? {
        CharterFile::Toml(charter, _) => Ok(charter),
        CharterFile::Export(_) => fail!("{} is an export; give a charter as TOML", output::path(file)),
    }
}

/// `charter 3 (3fa9c1d27b04)`.
pub(crate) fn title(charter: &Charter) -> String {
    format!("charter {} ({})", charter.number, charter.fingerprint().short())
}
