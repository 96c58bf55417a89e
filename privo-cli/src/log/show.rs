//! One request whole: what the voters saw, and each entry about it.

use std::path::PathBuf;

use privo_core::charter::Charter;
use privo_core::local::host::Exit;
use privo_core::log::{Closure, Entry, Event, Prefix, Summary};
use privo_core::text;
use privo_core::verdict::{Count, Verdict};
use serde::Serialize;

use super::list::Row;
use super::record::Record;
use super::source::{self, Source};
use crate::error::{Result, fail};
use crate::{ballot, output};

#[derive(Serialize)]
struct Whole<'a> {
    #[serde(flatten)]
    row: Row<'a>,
    entries: Vec<Record>,
}

pub(super) fn run(id: &Prefix, json: bool, dir: Option<PathBuf>) -> Result<()> {
    let lineages = source::host_lineages(dir)?;
    let source = Source::open()?;
    let entries = source.find(id)?;
    let Some(summary) = Summary::of(&entries) else {
        fail!("the entries of request {id} are in no possible order; run `privo log verify` as root");
    };
    if json {
        return output::json(&Whole {
            row: Row::of(&summary),
            entries: entries.iter().map(Record::of).collect(),
        });
    }
    let (trust, mut charter) = (source.trust(&lineages)?, None);
    for Entry { number, time, event, .. } in entries.iter().map(|signed| &signed.entry) {
        if let Event::Request(request) = event {
            charter = trust.find(&request.charter);
            let description = match charter {
                Some(charter) => ballot::describe(request, charter),
                None => format!("{}\nIt was asked under a charter that is not at hand.", Row::of(&summary)),
            };
            output::line(format_args!("{}\n", description.trim_end()))?;
        }
        output::line(format_args!("Entry {number}  {}  {}", output::time(*time), in_words(event, charter)))?;
    }
    output::line(format_args!("Outcome: {}", summary.outcome.map_or("none yet", |outcome| outcome.name())))
}

fn in_words(event: &Event, charter: Option<&Charter>) -> String {
    match event {
        Event::Verdict(verdict) => format!("verdict: {}", verdict_in_words(verdict, charter)),
        Event::Closed(_, Closure::Refused(why)) => format!("refused: {}", text::line(why.as_bytes())),
        Event::Exit(_, Exit::Code(code)) => format!("exit: status {code}"),
        Event::Exit(_, Exit::Signal(signal)) => format!("exit: killed by signal {signal}"),
        _ => event.name().into(),
    }
}

fn verdict_in_words(verdict: &Verdict, charter: Option<&Charter>) -> String {
    let outcome = verdict.statement.outcome;
    let Some(charter) = charter else { return format!("{outcome}, which cannot be checked here") };
    if let Err(why) = verdict.check_signatures(charter) {
        return format!("{outcome}, but FALSE under its charter: {why}");
    }
    let count =
        verdict.statement.count.map(|Count { yes, counted }| format!(", yes-weight {yes} of {counted}"));
    let signers: Vec<_> =
        verdict.certificate.0.iter().map(|(id, _)| &*charter.voters[id.index()].name).collect();
    format!("{outcome}{}; certified by the daemons of {}", count.unwrap_or_default(), signers.join(", "))
}
