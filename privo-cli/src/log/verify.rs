//! `privo log verify`, of this host's log or of an export.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use privo_core::charter::{Charter, Lineage};
use privo_core::log::{Head, Trust};
use privo_core::{Digest, text};
use privo_gate::Gate;
use privo_hostd::log::{Recovery, Report, Verifier};
use serde_json::json;

use super::record::{AmendmentRecord, MAX_LINE, Record};
use super::{shared, source, witnesses};
use crate::error::{Context, Error, Result, fail};
use crate::place::Place;
use crate::{charter, output};

#[derive(clap::Args)]
pub(super) struct Args {
    /// What `privo log export` printed, or - for stdin [default: this host's log]
    file: Option<PathBuf>,
    /// Trust this founding charter, or export of charters; may be repeated [default: the one that this machine joined]
    #[arg(long, value_name = "FILE")]
    charter: Vec<PathBuf>,
    /// A head that an earlier run printed; fail if the log no longer holds that entry
    #[arg(long, value_name = "DIGEST", value_parser = parse_head)]
    head: Vec<Digest>,
    /// A head that is known to be lost, as after a restore; may be repeated
    #[arg(long, value_name = "DIGEST", value_parser = parse_head)]
    lost: Vec<Digest>,
    /// Hold the export against the heads that your own voter daemon remembers
    #[arg(long, requires = "file")]
    as_voter: bool,
    /// Ask neither voters nor the broker, and so exit 0 even if the log's end was cut off
    #[arg(long, conflicts_with = "as_voter")]
    offline: bool,
    /// Also check the entries that hosts share through Kafka, and fail on a gap or a fork in them
    #[arg(long, conflicts_with = "file")]
    all_hosts: bool,
    /// Print one JSON object for each host
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, dir: Option<PathBuf>) -> Result<()> {
    let mut trusted = args
        .charter
        .iter()
        .map(|file| Ok(charter::CharterFile::read(file)?.into_lineage()))
        .collect::<Result<Vec<_>>>()?;
    let verifier = |trusted: &[Lineage]| {
        let mut verifier = Verifier::new(Trust::of(trusted), args.head.clone()).map_err(broken)?;
        verifier.accept_lost(&args.lost);
        Ok::<_, Error>(verifier)
    };
    let Some(file) = &args.file else {
        let lineages = source::host_lineages(dir)?;
        let joined = lineages[0].clone();
        trusted.extend(lineages);
        return check_host(&args, joined, &trusted, verifier(&trusted)?);
    };
    if trusted.is_empty() {
        let place = if args.as_voter { Place::voter(dir.clone()) } else { Place::nearest(dir.clone()) };
        trusted = place.and_then(joined).context("no --charter was given, and none is at hand")?;
    }
    let mut verifier = verifier(&trusted)?;
    let known = if args.as_voter { witnesses::ask_own_voter(dir, &mut verifier)? } else { Vec::new() };
    let reports = if file == Path::new("-") {
        check_export(io::stdin().lock(), verifier)?
    } else {
        let export = File::open(file).context(format!("cannot read {}", output::path(file)))?;
        check_export(BufReader::new(export), verifier)?
    };
    for report in &reports {
        let is_known = known.contains(&report.host);
        if !is_known && args.head.is_empty() {
            let host = &report.host;
            output::note(format_args!(
                "No voter's memory of {host} was at hand, so a cut-off end would not show."
            ));
        }
        print(report, is_known.into(), args.json)?;
    }
    for host in known.iter().filter(|host| reports.iter().all(|report| report.host != **host)) {
        output::note(format_args!("This voter also remembers a log of {host}, which the export leaves out."));
    }
    Ok(())
}

fn check_host(args: &Args, mut lineage: Lineage, trusted: &[Lineage], mut verifier: Verifier) -> Result<()> {
    // From root's files, which the daemon's account cannot take back.
    let gate = Gate::open("privo").map_err(Error::new)?;
    let log = source::open_as_root()?;
    log.follow(&mut lineage)?;
    if lineage.find(&gate.charter().fingerprint()).is_none() {
        return Err(broken(format!(
            "it lacks the amendments up to charter {}, which this host has seen; after a restore, start \
             privo-hostd, which fetches them",
            gate.charter().number
        )));
    }
    verifier.require(gate.host());
    // First, since whatever a voter remembers now is in any later reading of the log.
    let voters = if args.offline { 0 } else { witnesses::ask_voters(&lineage, gate.host(), &mut verifier)? };
    let own = log.verify(verifier).map_err(broken).and_then(|reports| {
        check_turnout(voters, lineage.current(), args.offline)?;
        reports.iter().try_for_each(|report| print(report, voters, args.json))
    });
    let shared = if args.all_hosts {
        shared::verify(log, trusted, args.offline, args.json)
    } else {
        shared::warn();
        Ok(())
    };
    own.and(shared)
}

/// Up to f voters may all be lying.
fn check_turnout(voters: usize, charter: &Charter, offline: bool) -> Result<()> {
    let (all, needed) = (charter.voters.len(), charter.sizes().one_correct());
    if offline {
        output::note("No voter was asked, so a cut-off end would not show.");
    } else if voters < needed {
        fail!(
            "cannot tell whether the log's end was cut off: {voters} of {all} voters gave a signed answer, \
             {needed} are needed; see `privo status`, or check all but the end with --offline"
        );
    } else if voters < all {
        output::note(format_args!("Only {voters} of {all} voters gave a signed answer."));
    }
    Ok(())
}

fn joined(place: Place) -> Result<Vec<Lineage>> {
    match place {
        Place::Host => source::host_lineages(None),
        Place::Voter(_) => Ok(vec![place.lineage()?]),
    }
}

fn print(
    Report { host, head: Head { number, digest }, recoveries }: &Report,
    voters: usize,
    json: bool,
) -> Result<()> {
    if json {
        let object =
            |it: &Recovery| json!({ "entry": it.number, "time": it.time, "charter": it.charter.to_string() });
        let recoveries: Vec<_> = recoveries.iter().map(object).collect();
        return output::json(&json!({
            "host": host, "entries": number, "head": digest.to_string(), "voters": voters, "recoveries": recoveries,
        }));
    }
    for Recovery { number, time, charter } in recoveries {
        output::line(format_args!(
            "BREAK IN TRUST at entry {number}, {}: root on {host} replaced the charter without a vote, with\n{charter}",
            output::time(*time)
        ))?;
    }
    output::line(format_args!("The log of {host} is whole up to entry {number}, its head:\n{digest}"))
}

fn parse_head(text: &str) -> std::result::Result<Digest, &'static str> {
    Digest::from_hex(text).ok_or("a head is 64 hex digits")
}

fn check_export(mut export: impl BufRead, mut verifier: Verifier) -> Result<Vec<Report>> {
    let mut line = Vec::new();
    for number in 1u64.. {
        line.clear();
        let read = export.by_ref().take(MAX_LINE as u64 + 1).read_until(b'\n', &mut line);
        if read.context("cannot read the export")? == 0 {
            break;
        }
        if line.len() > MAX_LINE {
            fail!("line {number} of the export is longer than the limit of {MAX_LINE} bytes");
        }
        // What an editor or a mail program may have added.
        let record = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).trim_ascii();
        if let Some(amendment) = AmendmentRecord::parse(record) {
            verifier.learn(&amendment);
        } else if !record.is_empty() {
            let checked =
                Record::parse(record).and_then(|it| verifier.check(&it).map_err(|why| why.to_string()));
            checked.map_err(|why| broken(format!("line {number}: {why}")))?;
        }
    }
    verifier.finish().map_err(broken)
}

fn broken(why: impl ToString) -> Error {
    Error::new(format!("the log is not whole: {}", text::line(why.to_string().as_bytes())))
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXPORT: &str = include_str!("../../fixtures/export-1.jsonl");

    fn check(export: impl Read) -> std::result::Result<u64, String> {
        let trusted =
            Lineage::new(Charter::from_toml(include_bytes!("../../fixtures/export-1.toml")).unwrap());
        let heads =
            check_export(BufReader::new(export), Verifier::new(Trust::of([&trusted]), Vec::new()).unwrap());
        heads.map(|heads| heads[0].head.number).map_err(|error| error.to_string())
    }

    #[test]
    fn the_export_of_version_1_verifies_also_with_crlf_and_a_byte_order_mark() {
        assert_eq!(check(EXPORT.as_bytes()), Ok(16));
        assert_eq!(check(format!("\u{feff}{}\r\n", EXPORT.replace('\n', "\r\n")).as_bytes()), Ok(16));
    }

    #[test]
    fn a_bad_line_is_named() {
        let without = |line| EXPORT.replace(EXPORT.lines().nth(line).unwrap(), "");
        for (export, finding) in [
            (without(3), "line 5: entry 4 of web1: it is missing"),
            (
                EXPORT.replace(&hex::encode("bob"), &hex::encode("eve")),
                "line 1: entry 1 of web1: it joins another",
            ),
            (
                EXPORT.replace(&hex::encode("no rule"), &hex::encode("no-rule")),
                "entry 12 of web1: it was changed",
            ),
            (EXPORT.replace("\"withdrawn\"", "\"expired\""), "line 9: entry 9 was changed"),
            (EXPORT.replace("\"number\":3", "\"note\":0,\"number\":3"), "line 3: it is not a line"),
            (EXPORT.replace("\"version\":1", "\"version\":2"), "line 1: it has format version 2"),
            (EXPORT[..EXPORT.len() - 9].into(), "line 16: it is not a line"),
            (EXPORT.repeat(2), "line 17: entry 17 of web1"),
            (String::new(), "it has no entries"),
        ] {
            let found = check(export.as_bytes()).unwrap_err();
            assert!(found.contains(finding), "{found}");
        }
        assert!(check(io::repeat(b' ')).unwrap_err().contains("longer than the limit"));
    }
}
