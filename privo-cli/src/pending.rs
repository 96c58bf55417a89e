//! `privo pending`: the requests that wait for this voter's ballot.

use std::path::PathBuf;
use std::process::ExitCode;

use privo_core::charter::duration_text;
use privo_core::local::voter::{Call, Pending, Reply};
use serde::Serialize;

use crate::ballot::Summary;
use crate::daemon::Daemon;
use crate::error::Result;
use crate::output;
use crate::place::Place;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    request: Summary<'a>,
    rule: &'a str,
    timeout_in: u64,
    expiry_in: u64,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let inbox = list(&Daemon::connect(&Place::voter(dir)?)?, &Call::Pending)?;
    if inbox.is_empty() && !args.json {
        output::note("No request waits for your ballot.");
    }
    for Pending { request, rule, timeout_in, expiry_in, .. } in &inbox {
        let request = Summary::of(request);
        if args.json {
            output::json(&Row { request, rule, timeout_in: *timeout_in, expiry_in: *expiry_in })?;
        } else {
            let left = if *timeout_in > 0 {
                format!("{} left", duration_text(*timeout_in))
            } else {
                "overdue".into()
            };
            output::line(format_args!("{}  {left:12}  {request}", request.short_id()))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// The inbox, oldest first. `call` is `Pending` or `Watch`.
pub(crate) fn list(daemon: &Daemon, call: &Call) -> Result<Vec<Pending>> {
    daemon.send(call)?;
    let mut inbox = Vec::new();
    loop {
        match daemon.receive()? {
            Reply::Pending(pending) => inbox.push(*pending),
            Reply::End => return Ok(inbox),
            Reply::Error(why) => return Err(daemon.refused(&why)),
            _ => return Err(daemon.unexpected()),
        }
    }
}
