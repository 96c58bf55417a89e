//! What can be measured, and how it is named.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The cases that have a target.
const TARGETS: [&str; 5] = [
    "4/sealed/0,150/all,last",
    "16/open,sealed/0/all,last",
    "61/open/0/all,last",
    "7/sealed/0/idle",
    "4/open",
];
/// With them, the paper's grid. Its sizes are 3f+1.
const GRID: [&str; 6] = [
    "4,7,10,16,22,31,46,61/open/0,5,40,150",
    "4,7,10,16,22,31/sealed/0,5,40,150",
    "4,7,10,16,22,31,46,61/open/0/last,down",
    "4,7,10,16,22,31/sealed/0/last,down",
    "4/open,sealed/150/last,down",
    "4,16/open,sealed/0,150/absent",
];
const MAX_DELAY_MS: u64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Case {
    pub(crate) voters: usize,
    pub(crate) tally: Tally,
    /// Each way, on every link. At 0 no relay is in the path.
    pub(crate) delay_ms: u64,
    pub(crate) mode: Mode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Tally {
    Open,
    Sealed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mode {
    /// All voters answer at once. Timed from the helper's start to its exit.
    All,
    /// One answers once all else is quiet. Timed from that answer to the command's start.
    Last,
    /// Like `All`, with f voters down and the rule's `timeout` at 0.
    Down,
    /// Like `Down`, but all daemons run, and f owners never answer.
    Absent,
    /// Nothing is asked.
    Idle,
}

/// One argument's cases.
#[derive(Clone, Debug)]
pub(crate) struct Cases(pub(crate) Vec<Case>);

impl Case {
    pub(crate) fn delay(self) -> Duration {
        Duration::from_millis(self.delay_ms)
    }

    pub(crate) fn running(self) -> usize {
        if self.mode == Mode::Down { self.answering() } else { self.voters }
    }

    pub(crate) fn answering(self) -> usize {
        self.voters - if self.mode.is_hasty() { (self.voters - 1) / 3 } else { 0 }
    }
}

impl Tally {
    pub(crate) const ALL: [Self; 2] = [Self::Open, Self::Sealed];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Sealed => "sealed",
        }
    }
}

impl Mode {
    const ALL: [Self; 5] = [Self::All, Self::Last, Self::Down, Self::Absent, Self::Idle];

    /// Whether the rule goes ahead with a quorum.
    pub(crate) fn is_hasty(self) -> bool {
        matches!(self, Self::Down | Self::Absent)
    }

    fn name(self) -> &'static str {
        match self {
            Self::All => "all",
            Self::Last => "last",
            Self::Down => "down",
            Self::Absent => "absent",
            Self::Idle => "idle",
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}/{}/{}/{}", self.voters, self.tally.name(), self.delay_ms, self.mode.name()))
    }
}

impl FromStr for Cases {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let patterns = match text {
            "targets" => TARGETS.to_vec(),
            "grid" => [&TARGETS[..], &GRID].concat(),
            pattern => vec![pattern],
        };
        Ok(Self(patterns.into_iter().map(expand).collect::<Result<Vec<_>, _>>()?.concat()))
    }
}

fn expand(pattern: &str) -> Result<Vec<Case>, String> {
    let [sizes, tallies, delays, modes] = match pattern.split('/').collect::<Vec<_>>()[..] {
        [sizes, tallies] => [sizes, tallies, "0", "all"],
        [sizes, tallies, delays] => [sizes, tallies, delays, "all"],
        [sizes, tallies, delays, modes] => [sizes, tallies, delays, modes],
        _ => return Err("write `targets`, `grid` or VOTERS/TALLY[/DELAY[/MODE]]".into()),
    };
    let sizes = list(sizes, "2 to 64 voters", |it| it.parse().ok().filter(|n| (2..=64).contains(n)))?;
    let tallies = list(tallies, "open or sealed", |it| Tally::ALL.into_iter().find(|one| one.name() == it))?;
    let delays = list(delays, "0 to 1000 ms", |it| it.parse().ok().filter(|&ms| ms <= MAX_DELAY_MS))?;
    let modes = list(modes, "all, last, down, absent or idle", |it| {
        Mode::ALL.into_iter().find(|one| one.name() == it)
    })?;
    let mut cases = Vec::new();
    for &voters in &sizes {
        for &tally in &tallies {
            for &delay_ms in &delays {
                cases.extend(modes.iter().map(|&mode| Case { voters, tally, delay_ms, mode }));
            }
        }
    }
    Ok(cases)
}

fn list<T>(text: &str, wanted: &str, parse: impl Fn(&str) -> Option<T>) -> Result<Vec<T>, String> {
    text.split(',').map(|item| parse(item).ok_or_else(|| format!("`{item}` is not {wanted}"))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(text: &str) -> Result<Vec<String>, String> {
        Ok(text.parse::<Cases>()?.0.iter().map(Case::to_string).collect())
    }

    #[test]
    fn lists_multiply_out_and_mistakes_are_named() {
        assert_eq!(names("4,7/open").unwrap(), ["4/open/0/all", "7/open/0/all"]);
        assert_eq!(names("4/sealed/5/last,down").unwrap(), ["4/sealed/5/last", "4/sealed/5/down"]);
        assert!(names("grid").unwrap().contains(&"61/open/150/all".into()));
        assert_eq!(names("65/open").unwrap_err(), "`65` is not 2 to 64 voters");
        assert_eq!(names("4/secret").unwrap_err(), "`secret` is not open or sealed");
    }
}
