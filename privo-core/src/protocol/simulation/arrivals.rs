//! A benchmark on virtual time: real elections' arrival times, replayed through the protocol.
//!
//! `ARRIVALS` names a file with one election a line, as JSON: `[[seconds, "yes" or "no"], …]`.

use std::time::Duration;

use super::setup::{self, set};
use super::world::World;
use crate::charter::Tally;
use crate::verdict::Outcome;

const HOUR: u64 = 3600;
const FOR_EVER: u64 = 30 * 24 * HOUR;
const TIMEOUTS: [u64; 5] = [0, HOUR, 6 * HOUR, 24 * HOUR, 72 * HOUR];

/// Seconds after the first ballot, and whether it says yes.
type Ballots = Vec<(u64, bool)>;

struct Replay {
    approved: bool,
    early: bool,
    /// The time to the verdict, as a share of the time to the last ballot.
    share: f64,
    hours: f64,
}

#[test]
#[ignore = "a benchmark; run it with `make bench`"]
fn replay_real_elections() {
    let Some(text) = std::env::var_os("ARRIVALS").and_then(|path| std::fs::read_to_string(path).ok()) else {
        return println!("skipped: ARRIVALS names no readable file of elections");
    };
    let parse = |line| {
        serde_json::from_str::<Vec<(u64, String)>>(line)
            .unwrap()
            .into_iter()
            .map(|(at, vote)| (at, vote == "yes"))
            .collect()
    };
    let elections: Vec<Ballots> = text.lines().map(parse).collect();
    let passes = |ballots: &Ballots| 2 * ballots.iter().filter(|(_, yes)| *yes).count() > ballots.len();
    println!(
        "{} elections; with every ballot counted, {} pass",
        elections.len(),
        elections.iter().filter(|ballots| passes(ballots)).count()
    );
    println!(
        "| Setting | Decided early | Outcome changed | Median time to the verdict | As a share of the time to the last ballot |\n|---|---|---|---|---|"
    );
    let settings = [(false, FOR_EVER), (true, FOR_EVER)]
        .into_iter()
        .chain(TIMEOUTS.into_iter().rev().map(|timeout| (false, timeout)));
    for (emergency, timeout) in settings {
        let replays: Vec<_> = elections
            .iter()
            .zip(0..)
            .map(|(ballots, seed)| replay(ballots, seed, emergency, timeout))
            .collect();
        let changed = replays
            .iter()
            .zip(&elections)
            .filter(|(replay, ballots)| replay.approved != passes(ballots))
            .count();
        assert!(timeout < FOR_EVER || changed == 0);
        println!(
            "| {}, {} | {} | {changed} | {:.1} h | {:.0}% |",
            if emergency { "emergency" } else { "ordinary" },
            if timeout == FOR_EVER { "no timeout".into() } else { format!("timeout {} h", timeout / HOUR) },
            replays.iter().filter(|replay| replay.early).count(),
            median(replays.iter().map(|replay| replay.hours)),
            median(replays.iter().map(|replay| 100.0 * replay.share)),
        );
    }
}

/// `World::finish` holds the verdict against the plain rule. The tallies take the same virtual
/// time, to within milliseconds, so only every twentieth election pays for the sealed one.
fn replay(ballots: &Ballots, seed: u64, emergency: bool, timeout: u64) -> Replay {
    let mut charter =
        setup::equal(ballots.len(), if seed.is_multiple_of(20) { Tally::Sealed } else { Tally::Open });
    let rule = &mut charter.rules[0];
    (rule.timeout, rule.emergency_timeout, rule.expiry) = (timeout, timeout, FOR_EVER);
    charter.governance.audit_window = 2 * FOR_EVER;
    let mut world = World::new(charter, seed);
    world.jitter = 1;
    let id = world.ask_plainly(emergency);
    world.run(Duration::from_millis(10));
    let start = world.time;
    for (voter, &(at, yes)) in ballots.iter().enumerate() {
        world.cast_after(Duration::from_secs(at), voter, id, yes);
    }
    let past = world.finish(id, set((0..ballots.len()).filter(|&voter| ballots[voter].1)));
    let seconds = (world.verdict(id).unwrap().0 - start).as_secs();
    let last = ballots.iter().map(|&(at, _)| at).max().unwrap().max(1);
    Replay {
        approved: past.verdict.statement.outcome == Outcome::Approved,
        early: past.early,
        share: seconds as f64 / last as f64,
        hours: seconds as f64 / HOUR as f64,
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
