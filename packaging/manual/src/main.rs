//! Writes the man pages and the completions, from what the programs print for `--help` and from
//! `docs/`. So each fact is written once, a new command needs no work here, and the installed
//! programs hold no code for it.

#![forbid(unsafe_code)]

mod completions;
mod help;
mod markdown;
mod pages;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;

use crate::help::Help;

type Result<T> = std::result::Result<T, String>;

const PROGRAMS: [&str; 4] = ["privo", "privo-exec", "privo-hostd", "privo-voterd"];

/// Writes Privocracy's man pages and completions, laid out as in /usr/share.
#[derive(Parser)]
struct Args {
    /// The checkout
    source: PathBuf,
    /// The directory with the built programs
    build: PathBuf,
    /// Where to write
    output: PathBuf,
    /// The date on each page
    date: String,
}

fn main() -> ExitCode {
    match run(&Args::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("privo-manual: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(args: &Args) -> Result<()> {
    let programs = PROGRAMS.iter().map(|name| Help::ask(&args.build, name)).collect::<Result<Vec<_>>>()?;
    let pages = pages::all(&programs, &args.source, &args.date)?;
    for (name, text) in pages.into_iter().chain(programs.iter().flat_map(completions::of)) {
        let path = args.output.join(name);
        let written = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&path, text));
        written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    }
    Ok(())
}

fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}
