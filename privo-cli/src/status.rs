//! `privo status`: whether an election could finish now, and if not, whom it waits for.

use std::path::PathBuf;
use std::process::ExitCode;

use privo_core::local::{Reach, Status, VoterStatus, host, voter};
use privo_core::text;
use serde_json::json;

use crate::daemon::Daemon;
use crate::error::Result;
use crate::output;
use crate::place::Place;

/// Clocks that differ by fewer seconds are not mentioned.
const NOTABLE_SKEW: u64 = 30;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let place = Place::nearest(dir)?;
    let status = ask(&place)?;
    if args.json { print_json(&place, &status) } else { print(&place, &status) }?;
    Ok(if status.can_decide() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

pub(crate) fn ask(place: &Place) -> Result<Status> {
    let daemon = Daemon::connect(place)?;
    match place {
        Place::Host => match daemon.send(&host::Call::Status).and_then(|()| daemon.receive())? {
            host::Reply::Status(status) => Ok(status),
            host::Reply::Error(why) => Err(daemon.refused(&why)),
            _ => Err(daemon.unexpected()),
        },
        Place::Voter(_) => match daemon.send(&voter::Call::Status).and_then(|()| daemon.receive())? {
            voter::Reply::Status(status) => Ok(status),
            voter::Reply::Error(why) => Err(daemon.refused(&why)),
            _ => Err(daemon.unexpected()),
        },
    }
}

/// Why no election could finish, if none could.
pub(crate) fn obstacle(status: &Status) -> Option<String> {
    let (reachable, n, needed) = (status.reachable(), status.voters.len(), status.needed);
    let why = if reachable < needed {
        let down = status.voters.iter().filter_map(|voter| match &voter.reach {
            Reach::Unreachable(cause) => Some(format!("{} ({cause})", voter.name)),
            _ => None,
        });
        let down = down.collect::<Vec<_>>().join(", ");
        format!("{reachable} of {n} voters are reachable, {needed} are needed; unreachable: {down}")
    } else if !status.keygen_waits_for.is_empty() {
        let waited_for = status.keygen_waits_for.join(", ");
        format!("the key generation waits for {waited_for}; all voters must be online together once")
    } else {
        return None;
    };
    Some(text::line(why.as_bytes()))
}

fn print(place: &Place, status: &Status) -> Result<()> {
    let safe = |line: String| output::line(text::line(line.as_bytes()));
    safe(format!("{} {}, charter {}", place.role(), status.name, status.charter))?;
    let width = status.voters.iter().map(|voter| voter.name.len().min(64)).max().unwrap_or(0);
    for voter in &status.voters {
        safe(format!("  {:width$}  {}", voter.name, state(voter)))?;
        voter.faults.iter().try_for_each(|fault| safe(format!("  {:width$}  fault: {fault}", "")))?;
    }
    output::line(format_args!("Open elections: {}", status.open_elections))?;
    if status.reachable() < status.needed && !status.keygen_waits_for.is_empty() {
        safe(format!("The key generation waits for {}.", status.keygen_waits_for.join(", ")))?;
    }
    let (reachable, n, needed) = (status.reachable(), status.voters.len(), status.needed);
    output::line(match obstacle(status) {
        Some(why) => format!("Not ready: {why}."),
        None => format!("Ready: {reachable} of {n} voters are reachable, {needed} are needed."),
    })
}

fn state(voter: &VoterStatus) -> String {
    let reach = match &voter.reach {
        Reach::Direct => "reachable".into(),
        Reach::Relayed => "reachable through another voter".into(),
        Reach::Unreachable(cause) => format!("unreachable ({cause})"),
    };
    match voter.clock_ahead.filter(|ahead| ahead.unsigned_abs() >= NOTABLE_SKEW) {
        Some(ahead) => {
            let skew = privo_core::charter::duration_text(ahead.unsigned_abs());
            format!("{reach}; its clock is {skew} {}", if ahead > 0 { "ahead" } else { "behind" })
        }
        None => reach,
    }
}

fn print_json(place: &Place, status: &Status) -> Result<()> {
    let voter = |voter: &VoterStatus| {
        let cause = if let Reach::Unreachable(cause) = &voter.reach { Some(cause) } else { None };
        json!({
            "name": voter.name,
            "reachable": cause.is_none(),
            "relayed": voter.reach == Reach::Relayed,
            "cause": cause,
            "faults": voter.faults,
            "clock_ahead": voter.clock_ahead,
        })
    };
    output::json(&json!({
        "role": place.role(),
        "name": status.name,
        "charter": status.charter.to_string(),
        "ready": status.can_decide(),
        "reachable": status.reachable(),
        "needed": status.needed,
        "keygen_waits_for": status.keygen_waits_for,
        "open_elections": status.open_elections,
        "voters": status.voters.iter().map(voter).collect::<Vec<_>>(),
    }))
}
