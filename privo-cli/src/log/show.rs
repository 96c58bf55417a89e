//! One request whole: what the voters saw, and each entry about it.

use std::path::PathBuf;

use privo_core::charter::Charter;
use privo_core::local::host::Exit;
use privo_core::log::{Closure, Entry, Event, Prefix, Summary};
use privo_core::text;
use privo_core::verdict::{Count, Verdict};
use serde::Serialize;

use super::export::Record;
use super::list::Row;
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
    let charter = source::host_charter(dir)?;
    let entries = Source::open()?.find(id)?;
    let Some(summary) = Summary::of(&entries) else {
        fail!("the entries of request {id} are in no possible order; run `privo log verify` as root");
    };
    if json {
        return output::json(&Whole {
            row: Row::of(&summary),
            entries: entries.iter().map(Record::of).collect(),
        });
    }
    for Entry { number, time, event, .. } in entries.iter().map(|signed| &signed.entry) {
        if let Event::Request(request) = event {
            output::line(format_args!("{}\n", ballot::describe(request, &charter).trim_end()))?;
        }
        output::line(format_args!("Entry {number}  {}  {}", output::time(*time), in_words(event, &charter)))?;
    }
    output::line(format_args!("Outcome: {}", summary.outcome.map_or("none yet", |outcome| outcome.name())))
}

fn in_words(event: &Event, charter: &Charter) -> String {
    match event {
        Event::Verdict(verdict) => format!("verdict: {}", verdict_in_words(verdict, charter)),
        Event::Closed(_, Closure::Refused(why)) => format!("refused: {}", text::line(why.as_bytes())),
        Event::Exit(_, Exit::Code(code)) => format!("exit: status {code}"),
        Event::Exit(_, Exit::Signal(signal)) => format!("exit: killed by signal {signal}"),
        Event::Joined(_) | Event::Request(_) | Event::Closed(..) | Event::Start(_) => event.name().into(),
    }
}

fn verdict_in_words(verdict: &Verdict, charter: &Charter) -> String {
    let outcome = verdict.statement.outcome;
    if let Err(why) = verdict.check_signatures(charter) {
        return format!("{outcome}, but FALSE under this host's charter: {why}");
    }
    let count =
        verdict.statement.count.map(|Count { yes, counted }| format!(", yes-weight {yes} of {counted}"));
    let signers: Vec<_> =
        verdict.certificate.0.iter().map(|(id, _)| &*charter.voters[id.index()].name).collect();
    format!("{outcome}{}; certified by the daemons of {}", count.unwrap_or_default(), signers.join(", "))
}
