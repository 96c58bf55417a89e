//! Results, as JSON lines. A later line replaces an earlier one of the same case, so `cat` merges files.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::case::Case;

#[derive(Serialize, Deserialize)]
#[serde(tag = "record", rename_all = "lowercase")]
pub(crate) enum Record {
    Machine(Machine),
    Elections(Elections),
    Idle(Idle),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Machine {
    pub(crate) processor: String,
    pub(crate) cores: usize,
    pub(crate) disk: Disk,
    pub(crate) floor: Floor,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Disk {
    pub(crate) file_system: String,
    pub(crate) is_volatile: bool,
    /// To write 4 KiB and `fsync`: at a file's end, and over what is there.
    pub(crate) append_ms: f64,
    pub(crate) overwrite_ms: f64,
}

/// CPU time of single operations.
#[derive(Serialize, Deserialize)]
pub(crate) struct Floor {
    pub(crate) decompress_us: f64,
    pub(crate) commit_us: f64,
    pub(crate) sign_us: f64,
    pub(crate) verify_us: f64,
    pub(crate) matrices: Vec<Matrix>,
}

/// A ballot's commitment matrix.
#[derive(Serialize, Deserialize)]
pub(crate) struct Matrix {
    pub(crate) voters: usize,
    pub(crate) points: usize,
    /// For each point of a multiscalar multiplication of that many.
    pub(crate) multiscalar_us: f64,
}

/// Costs are for one election. A voter's are the mean over those that run.
#[derive(Serialize, Deserialize)]
pub(crate) struct Elections {
    #[serde(flatten)]
    pub(crate) case: Case,
    pub(crate) times_ms: Samples,
    pub(crate) sudo_ms: Samples,
    pub(crate) voter_cpu_ms: f64,
    /// Of a voter's `privo vote --watch`.
    pub(crate) watch_cpu_ms: f64,
    pub(crate) host_cpu_ms: f64,
    pub(crate) helper_cpu_ms: f64,
    pub(crate) relay_cpu_ms: f64,
    /// The highest of any voter, since its start.
    pub(crate) voter_peak_mb: f64,
    pub(crate) host_peak_mb: f64,
    pub(crate) voter_written_bytes: f64,
    /// UDP payload, and the calls that sent it, over all daemons.
    pub(crate) sent_bytes: f64,
    pub(crate) sends: f64,
    /// Datagrams that found a socket's buffer full.
    pub(crate) dropped: f64,
}

/// Of the voter that takes most.
#[derive(Serialize, Deserialize)]
pub(crate) struct Idle {
    #[serde(flatten)]
    pub(crate) case: Case,
    pub(crate) seconds: f64,
    pub(crate) cpu_percent: f64,
    pub(crate) resident_mb: f64,
}

/// At least one, in the order taken.
#[derive(Serialize, Deserialize)]
#[serde(try_from = "Vec<f64>")]
pub(crate) struct Samples(Vec<f64>);

#[derive(Default)]
pub(crate) struct Results {
    pub(crate) machine: Option<Machine>,
    pub(crate) elections: BTreeMap<Case, Elections>,
    pub(crate) idle: BTreeMap<Case, Idle>,
}

pub(crate) fn append(path: &Path, record: &Record) -> Result<()> {
    let line = serde_json::to_string(record)? + "\n";
    Ok(File::options().append(true).create(true).open(path)?.write_all(line.as_bytes())?)
}

impl Results {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let text =
            fs::read_to_string(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let mut results = Self::default();
        for (number, line) in (1..).zip(text.lines()) {
            match serde_json::from_str(line)
                .map_err(|error| format!("{}:{number}: {error}", path.display()))?
            {
                Record::Machine(machine) => results.machine = Some(machine),
                Record::Elections(elections) => drop(results.elections.insert(elections.case, elections)),
                Record::Idle(idle) => _ = results.idle.insert(idle.case, idle),
            }
        }
        Ok(results)
    }

    pub(crate) fn has(&self, case: Case) -> bool {
        self.elections.contains_key(&case) || self.idle.contains_key(&case)
    }
}

impl Elections {
    pub(crate) fn times_sudo(&self) -> f64 {
        self.times_ms.median() / self.sudo_ms.median()
    }
}

impl Samples {
    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// Interpolates between the two nearest.
    pub(crate) fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let place = share * (sorted.len() - 1) as f64;
        let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
        below + (above - below) * place.fract()
    }
}

impl TryFrom<Vec<f64>> for Samples {
    type Error = &'static str;

    fn try_from(samples: Vec<f64>) -> std::result::Result<Self, Self::Error> {
        if samples.is_empty() { Err("there is no sample") } else { Ok(Self(samples)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_lie_between_the_nearest_samples() {
        let samples = Samples(vec![40.0, 10.0, 30.0, 20.0]);
        assert_eq!([0.0, 0.25, 0.5, 1.0].map(|share| samples.quantile(share)), [10.0, 17.5, 25.0, 40.0]);
        assert_eq!(Samples(vec![7.0]).median(), 7.0);
    }
}
