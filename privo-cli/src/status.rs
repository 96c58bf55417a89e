//! `privo status`: whether an election could finish now, and if not, whom it waits for.

use std::path::PathBuf;
use std::process::ExitCode;

use privo_core::local::{Passed, Reach, Status, VoterStatus, host, voter};
use privo_core::text;
use serde_json::json;

use crate::daemon::Daemon;
use crate::error::Result;
use crate::output;
use crate::place::Place;

/// Clocks that differ by fewer seconds are not mentioned.
pub(crate) const NOTABLE_SKEW: u64 = 30;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let place = Place::nearest(dir)?;
    let status = ask(&place)?;
    let standing = Standing::of(&place, &status)?;
    if args.json { print_json(&place, &status, &standing) } else { print(&place, &status, &standing) }?;
    Ok(if standing.is_named && status.can_decide() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// What the lineage on disk says of the charter that the daemon runs.
struct Standing {
    /// `None` if it does not have that charter.
    number: Option<u32>,
    /// Whether that charter names the daemon.
    is_named: bool,
}

impl Standing {
    fn of(place: &Place, status: &Status) -> Result<Self> {
        let lineage = place.partial_lineage()?;
        let charter = lineage.find(&status.charter);
        let is_named = match (charter, place) {
            (None, _) => !status.name.is_empty(),
            // By key, since a voter that waits to replace a lost key has the old one's name.
            (Some(charter), Place::Voter(_)) => place.name_in(charter)?.is_some(),
            (Some(charter), Place::Host) => charter.host_named(&status.name).is_some(),
        };
        Ok(Self { number: charter.map(|charter| charter.number), is_named })
    }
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
    } else if status.keygen_waits_for == [status.name.as_str()] {
        format!(
            "{} waits to hear from the others, or has lost its database and needs `privo restore`; see its log",
            status.name
        )
    } else if !status.keygen_waits_for.is_empty() {
        let waited_for = status.keygen_waits_for.join(", ");
        format!("the key generation waits for {waited_for}; all voters must be online together once")
    } else {
        return None;
    };
    Some(text::line(why.as_bytes()))
}

fn print(place: &Place, status: &Status, standing: &Standing) -> Result<()> {
    let safe = |line: String| output::line(text::line(line.as_bytes()));
    let (role, name) = (place.role(), if status.name.is_empty() { "(unnamed)" } else { &status.name });
    let number = standing.number.map_or("not the one on disk".into(), |number| format!("number {number}"));
    safe(format!("{role} {name}, charter {} ({number})", status.charter))?;
    let width = status.voters.iter().map(|voter| voter.name.len().min(64)).max().unwrap_or(0);
    for voter in &status.voters {
        safe(format!("  {:width$}  {}", voter.name, state(voter)))?;
        voter.faults.iter().try_for_each(|fault| safe(format!("  {:width$}  fault: {fault}", "")))?;
    }
    crate::sharing::print(place)?;
    output::line(format_args!("Open elections: {}", status.open_elections))?;
    for Passed { request, waits_for } in &status.passed {
        let waits = match waits_for.as_slice() {
            [] => "the voters are agreeing on the next charter".into(),
            voters => format!("its key generation waits for {}", voters.join(", ")),
        };
        safe(format!("Amendment {} has passed, and is not in force yet: {waits}.", request.short()))?;
    }
    if own_clock_is_off(status) {
        output::line("This machine's clock differs from most voters'; set it.")?;
    }
    if !standing.is_named {
        return output::line(format_args!(
            "Not ready: the charter does not name this {role}. It takes part once an amendment does."
        ));
    }
    if status.reachable() < status.needed && !status.keygen_waits_for.is_empty() {
        safe(format!("The key generation waits for {}.", status.keygen_waits_for.join(", ")))?;
    }
    let (reachable, n, needed) = (status.reachable(), status.voters.len(), status.needed);
    output::line(match obstacle(status) {
        Some(why) => format!("Not ready: {why}."),
        None => format!("Ready: {reachable} of {n} voters are reachable, {needed} are needed."),
    })
}

pub(crate) fn own_clock_is_off(status: &Status) -> bool {
    let skews = status.voters.iter().filter_map(|voter| voter.clock_ahead);
    let notable: Vec<_> = skews.filter(|ahead| ahead.unsigned_abs() >= NOTABLE_SKEW).collect();
    let ahead = notable.iter().filter(|ahead| ahead.is_positive()).count();
    2 * ahead.max(notable.len() - ahead) > status.voters.len()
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

fn print_json(place: &Place, status: &Status, standing: &Standing) -> Result<()> {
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
    let amendment =
        |passed: &Passed| json!({ "id": passed.request.to_string(), "waits_for": passed.waits_for });
    output::json(&json!({
        "role": place.role(),
        "name": status.name,
        "charter": status.charter.to_string(),
        "number": standing.number,
        "named": standing.is_named,
        "ready": standing.is_named && status.can_decide(),
        "amendments": status.passed.iter().map(amendment).collect::<Vec<_>>(),
        "reachable": status.reachable(),
        "needed": status.needed,
        "keygen_waits_for": status.keygen_waits_for,
        "kafka": crate::sharing::json(place)?,
        "open_elections": status.open_elections,
        "voters": status.voters.iter().map(voter).collect::<Vec<_>>(),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_is_mentioned_from_thirty_seconds() {
        let voter = |ahead| VoterStatus {
            name: "v".into(),
            reach: Reach::Direct,
            faults: Vec::new(),
            clock_ahead: Some(ahead),
        };
        let states = [29, 30, -90].map(|ahead| state(&voter(ahead)));
        assert_eq!(
            states,
            ["reachable", "reachable; its clock is 30s ahead", "reachable; its clock is 1m30s behind"]
        );
    }
}
