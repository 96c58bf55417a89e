//! `privo doctor`: checks a host or a voter, and says how to mend what is wrong. It mends nothing.

mod accounts;
mod charter;
mod daemon;
mod helper;
mod machine;
mod mesh;
mod permissions;
mod probe;
mod report;

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use nix::unistd::geteuid;
use privo_core::charter::Charter;
use privo_core::layout::{self, HOST_CHARTER, HOST_PUBLIC_KEY, HOST_STATE};

use self::report::Report;
pub(crate) use self::report::{Check, REINSTALL};
use crate::error::Result;
use crate::pam;
use crate::place::Place;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print one JSON object for each finding
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let mut report = Report::new(args.json);
    for place in places(dir)? {
        report.begin(&place)?;
        match &place {
            Place::Host => examine_host(&mut report)?,
            Place::Voter(dir) => examine_voter(&mut report, &place, dir)?,
        }
    }
    report.end()
}

/// With `--dir`, that voter. Otherwise whatever is set up here, which may be both.
fn places(dir: Option<PathBuf>) -> Result<Vec<Place>> {
    if let Some(dir) = dir {
        return Ok(vec![Place::Voter(std::path::absolute(&dir).unwrap_or(dir))]);
    }
    let may_exist =
        |path| !Path::new(path).symlink_metadata().is_err_and(|it| it.kind() == ErrorKind::NotFound);
    // sudo may have kept another account's HOME.
    let is_ours = |dir: &PathBuf| dir.metadata().is_ok_and(|dir| !geteuid().is_root() || dir.uid() == 0);
    let own = layout::voter_directory(std::env::var_os("XDG_STATE_HOME"), std::env::var_os("HOME"));
    let voter = own.filter(is_ours).map(Place::Voter);
    let is_host = may_exist(HOST_CHARTER) || may_exist(HOST_PUBLIC_KEY);
    Ok(match voter {
        Some(voter) if is_host => vec![Place::Host, voter],
        Some(voter) => vec![voter],
        None if is_host || may_exist(helper::HELPER) => vec![Place::Host],
        None => vec![Place::voter(None)?],
    })
}

/// In the order in which things are set up, so that the first failure is the one to mend first.
fn examine_host(report: &mut Report) -> Result<()> {
    report.check("accounts", accounts::check)?;
    report.check("helper", helper::check)?;
    report.check("permissions", permissions::check_host)?;
    let charter = report.check("charter", |check| charter::check(check, &Place::Host))?;
    if let Some(charter) = &charter {
        report.check("rules", |check| charter::check_rules(check, charter))?;
    }
    report.check("settings", daemon::check_settings)?;
    report.check("disk", |check| machine::check_disk(check, Path::new(HOST_STATE)))?;
    report.check("syslog", machine::check_syslog)?;
    if let Some(charter) = &charter {
        examine_mesh(report, &Place::Host, charter)?;
    }
    let rules = charter.as_ref().map(charter::rules_here);
    report.check("pam", |check| pam::checks::check(check, rules.as_deref()))
}

fn examine_voter(report: &mut Report, place: &Place, dir: &Path) -> Result<()> {
    if !report.check("permissions", |check| permissions::check_voter(check, dir))? {
        return Ok(());
    }
    let charter = report.check("charter", |check| charter::check(check, place))?;
    report.check("disk", |check| machine::check_disk(check, dir))?;
    charter.map_or(Ok(()), |charter| examine_mesh(report, place, &charter))
}

fn examine_mesh(report: &mut Report, place: &Place, charter: &Charter) -> Result<()> {
    let status = report.check("daemon", |check| daemon::check(check, place))?;
    report.check("udp", |check| probe::check(check, charter))?;
    let Some(status) = status else { return Ok(()) };
    report.check("links", |check| mesh::check_links(check, &status))?;
    report.check("agreement", |check| mesh::check_agreement(check, place, &status, charter))?;
    report.check("clocks", |check| mesh::check_clocks(check, &status))?;
    report.check("elections", |check| mesh::check_elections(check, &status))?;
    report.check("kafka", |check| mesh::check_kafka(check, place))
}
