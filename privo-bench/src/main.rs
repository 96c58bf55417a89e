//! The benchmark: times the installed programs in a sandbox. docs/performance.md gives the method.
//!
//! For each roster size this program runs itself again in a new sandbox, and stores the records that
//! it prints there. Inside, a failure is a panic, as in the system tests.

#![forbid(unsafe_code)]

mod case;
mod disk;
mod floor;
mod measure;
mod meter;
mod record;
mod relay;
mod report;
mod team;

use std::collections::BTreeSet;
use std::error::Error;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{ExitCode, Stdio};

use clap::Parser;
use privo_sandbox::Side;

use crate::case::{Case, Cases};
use crate::measure::Effort;
use crate::record::{Record, Results};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Times Privocracy's installed programs in a sandbox, and prints tables in Markdown. Needs root.
#[derive(Parser)]
#[command(name = "privo-bench")]
struct Args {
    /// `targets`, `grid`, or VOTERS/TALLY/DELAY/MODE with lists, such as 4,16/sealed/0,150/all,last
    ///
    /// TALLY is `sealed` or `open`. DELAY is in milliseconds each way, and 0 by default. MODE is
    /// `all` (the default), `last`, `down`, `absent` or `idle`.
    #[arg(default_value = "grid")]
    cases: Vec<Cases>,
    /// The programs to install [default: those beside this one]
    #[arg(long, value_name = "DIR")]
    binaries: Option<PathBuf>,
    /// Where results.jsonl, results.md and results.svg go, and the daemons' state while they run
    #[arg(long, value_name = "DIR", default_value = "target/bench")]
    out: PathBuf,
    /// Keep the results that are there, and run only the cases that they lack
    #[arg(long, conflicts_with = "merge")]
    resume: bool,
    /// Keep the results that are there, except those of the cases that are run
    #[arg(long)]
    merge: bool,
    /// Run nothing; make the tables and the plot from the results that are there
    #[arg(long)]
    report: bool,
    /// Go on even if a sync reaches no disk
    #[arg(long)]
    any_disk: bool,
    #[command(flatten)]
    effort: Effort,
}

fn main() -> ExitCode {
    let args = Args::parse();
    let binaries = args.binaries.clone().unwrap_or_else(beside_this_program);
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let result = match privo_sandbox::side(&[("source", &source), ("build", &binaries), ("disk", &args.out)])
    {
        Ok(Side::Outside) => conduct(&args, &binaries),
        Ok(Side::Inside) => {
            measure::all(&args.cases(), args.effort);
            Ok(())
        }
        Err(error) => Err(error.into()),
    };
    result.map_or_else(
        |error| {
            eprintln!("privo-bench: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn conduct(args: &Args, binaries: &Path) -> Result<()> {
    let path = args.out.join("results.jsonl");
    let mut failed = Vec::new();
    if !args.report {
        if !nix::unistd::geteuid().is_root() {
            return Err("the sandbox needs root; run `make bench`".into());
        }
        fs::create_dir_all(&args.out)
            .map_err(|error| format!("cannot make {}: {error}", args.out.display()))?;
        let disk = disk::examine(&args.out)?;
        if disk.is_volatile && !args.any_disk {
            return Err(format!("a sync on {} reaches no disk; name another --out", disk.file_system).into());
        }
        if !args.resume && !args.merge {
            fs::write(&path, "")?;
        }
        record::append(&path, &Record::Machine(floor::machine(disk)))?;
        let mut cases = args.cases();
        if args.resume {
            let known = Results::read(&path)?;
            cases.retain(|case| !known.has(*case));
        }
        for roster in cases.chunk_by(|one, other| one.voters == other.voters) {
            if let Err(error) = run_in_sandbox(roster, args, binaries, &path) {
                eprintln!("privo-bench: {error}");
                failed.push(roster[0].voters);
            }
        }
    }
    let results = Results::read(&path)?;
    let tables = report::tables(&results);
    fs::write(path.with_extension("md"), &tables)?;
    fs::write(path.with_extension("svg"), report::plot(&results))?;
    print!("{tables}");
    if failed.is_empty() {
        return Ok(());
    }
    Err(format!("cases of {failed:?} voters have failed; --resume tries them again").into())
}

fn run_in_sandbox(cases: &[Case], args: &Args, binaries: &Path, results: &Path) -> Result<()> {
    let state = tempfile::Builder::new().prefix("state-").tempdir_in(&args.out)?;
    let mut command = privo_sandbox::this_program();
    command.args(cases.iter().map(Case::to_string)).args(args.effort.arguments());
    command.arg("--binaries").arg(binaries).arg("--out").arg(state.path());
    command.stdin(Stdio::null()).stdout(Stdio::piped());
    let mut sandbox = privo_sandbox::launch(command)?;
    for line in BufReader::new(sandbox.stdout.take().expect("it was piped")).lines() {
        let record = serde_json::from_str(&line?)?;
        eprintln!("{}", report::line(&record));
        record::append(results, &record)?;
    }
    let status = sandbox.wait()?;
    if status.success() { Ok(()) } else { Err(format!("the sandbox ended with {status}").into()) }
}

impl Args {
    /// Each once, by roster size.
    fn cases(&self) -> Vec<Case> {
        let cases: BTreeSet<Case> = self.cases.iter().flat_map(|cases| cases.0.iter().copied()).collect();
        cases.into_iter().collect()
    }
}

fn beside_this_program() -> PathBuf {
    std::env::current_exe().ok().and_then(|path| Some(path.parent()?.into())).unwrap_or_default()
}
