//! One line for each request, oldest first.

use std::fmt;
use std::path::PathBuf;

use jiff::{Span, Timestamp, Zoned, civil};
use privo_core::local::host::Exit;
use privo_core::log::{Filter, Outcome, Summary};
use privo_core::text;
use serde::Serialize;

use super::source::{self, Source};
use crate::error::Result;
use crate::output;

#[derive(clap::Args)]
#[group(id = "list")]
pub(super) struct Args {
    /// Also the requests of the hosts that share their logs through Kafka (as root)
    #[arg(long)]
    all_hosts: bool,
    /// Only this requester's
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// Only those asked on this host
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
    /// Only those that ended so: approved, rejected, no-quorum, withdrawn, expired or refused
    #[arg(long, value_name = "OUTCOME,...", value_delimiter = ',')]
    outcome: Vec<Outcome>,
    /// Only from this time on: 2027-01-31, '2027-01-31 14:00', 2027-01-31T14:00Z, or so long ago: 2h, 7d
    #[arg(long, value_name = "TIME", value_parser = |text: &str| parse_time(text, &Zoned::now()))]
    since: Option<u64>,
    /// Only before this time
    #[arg(long, value_name = "TIME", value_parser = |text: &str| parse_time(text, &Zoned::now()))]
    until: Option<u64>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
pub(super) struct Row<'a> {
    id: String,
    time: u64,
    host: Option<&'a str>,
    user: &'a str,
    run_as: Option<&'a str>,
    group: Option<&'a str>,
    service: Option<&'a str>,
    /// Quoted for bash, since arguments need not be text.
    command: String,
    reason: &'a str,
    emergency: bool,
    outcome: Option<&'static str>,
    detail: Option<&'a str>,
    started: bool,
    /// As a shell reports it.
    exit_status: Option<u16>,
    signal: Option<u8>,
}

pub(super) fn run(args: Args, dir: Option<PathBuf>) -> Result<()> {
    source::host_lineages(dir)?;
    let source = Source::open()?;
    let Args { all_hosts, user, host, outcome: outcomes, since, until, json } = args;
    let filter = Filter { user, host, outcomes, since, until };
    let (mut after, mut found) = (Some(0), false);
    let mut print = |summary: &Summary| {
        found = true;
        if json { output::json(&Row::of(summary)) } else { output::line(Row::of(summary)) }
    };
    if all_hosts && let Some(shared) = super::shared::open(&source)? {
        shared.each(&filter, |summary| print(&summary))?;
        after = None;
    }
    while let Some(place) = after {
        let page = source.page(&filter, place)?;
        page.summaries.iter().try_for_each(&mut print)?;
        after = page.next;
    }
    if !found && !json {
        let whose = if matches!(source, Source::Daemon) { " of yours" } else { "" };
        let which = if filter == Filter::default() { "" } else { " such" };
        output::note(format_args!("The log has no{which} request{whose}."));
    }
    Ok(())
}

impl<'a> Row<'a> {
    pub(super) fn of(summary: &'a Summary) -> Self {
        let (exit_status, signal) = match summary.exit {
            Some(Exit::Code(code)) => (Some(code.into()), None),
            Some(Exit::Signal(signal)) => (Some(128 + u16::from(signal)), Some(signal)),
            None => (None, None),
        };
        Self {
            id: summary.id.to_string(),
            time: summary.time,
            host: summary.host(),
            user: &summary.user,
            run_as: summary.target.as_ref().map(|target| target.user.as_str()),
            group: summary.target.as_ref().and_then(|target| target.group.as_deref()),
            service: summary.service.as_deref(),
            command: text::command(&summary.command),
            reason: &summary.reason,
            emergency: summary.emergency,
            outcome: summary.outcome.map(Outcome::name),
            detail: summary.detail.as_deref(),
            started: summary.started,
            exit_status,
            signal,
        }
    }
}

/// What the requester chose comes last, so that it cannot pass for any other column.
impl fmt::Display for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = match (self.signal, self.exit_status) {
            (Some(signal), _) => format!("signal {signal}"),
            (None, Some(code)) => format!("exit {code}"),
            (None, None) => if self.started { "started" } else { "-" }.into(),
        };
        let (time, outcome) = (output::time(self.time), self.outcome.unwrap_or("open"));
        write!(f, "{}  {time}  {outcome:9}  {end:9}  ", &self.id[..12])?;
        let first = if self.emergency { "EMERGENCY " } else { "" };
        let names = [
            (first, Some(self.user)),
            (" on ", self.host),
            (" as ", self.run_as),
            (":", self.group),
            (" via ", self.service),
        ];
        for (before, name) in names {
            name.map_or(Ok(()), |name| write!(f, "{before}{}", text::word(name.as_bytes())))?;
        }
        write!(f, ": {}", self.command)?;
        self.detail.map_or(Ok(()), |detail| write!(f, "\n    {}", text::line(detail.as_bytes())))
    }
}

/// Seconds since 1970. A time without an offset is in the zone of `now`.
fn parse_time(text: &str, now: &Zoned) -> std::result::Result<u64, &'static str> {
    let local = || text.parse::<civil::DateTime>()?.to_zoned(now.time_zone().clone());
    let ago = || now.checked_sub(text.parse::<Span>()?.abs());
    let time = text.parse::<Timestamp>().or_else(|_| local().or_else(|_| ago()).map(|time| time.timestamp()));
    let time =
        time.map_err(|_| "write 2027-01-31, '2027-01-31 14:00', 2027-01-31T14:00Z, or an age: 2h, 7d")?;
    Ok(time.as_second().try_into().unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use jiff::tz::{TimeZone, offset};

    use super::*;

    #[test]
    fn a_time_is_local_or_has_an_offset_or_is_an_age() {
        let now = Timestamp::from_second(10 * 86400).unwrap().to_zoned(TimeZone::fixed(offset(1)));
        let hours = |text| parse_time(text, &now).map(|seconds| seconds / 3600);
        assert_eq!(hours("1970-01-02"), Ok(23));
        assert_eq!(hours("1970-01-02 14:00"), Ok(37));
        assert_eq!(hours("1970-01-02T14:00Z"), Ok(38));
        assert_eq!(hours("1970-01-02T14:00:00-02:00"), Ok(40));
        assert_eq!([hours("2h"), hours("7d"), hours("120m"), hours("99d")], [238, 72, 238, 0].map(Ok));
        assert!(["", "5", "yesterday", "1970-02-30"].iter().all(|text| parse_time(text, &now).is_err()));
    }
}
