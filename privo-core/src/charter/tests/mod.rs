mod matching;
mod mistakes;
mod round_trip;
mod settings;

use proptest::test_runner::{Config, RngSeed};

use super::Charter;
use crate::SecretKey;

fn key(seed: usize) -> SecretKey {
    let mut bytes = [0; 32];
    bytes[..8].copy_from_slice(&(seed as u64).to_le_bytes());
    SecretKey::from_seed(&bytes)
}

/// `v1` to `vN`, then `web1` and `web2`: three lines each.
fn members(n: usize) -> String {
    let block = |role, name: String, seed| {
        format!("[[{role}]]\nname = \"{name}\"\nkey = \"{}\"\n", key(seed).public())
    };
    let voters = (1..=n).map(|index| block("voter", format!("v{index}"), index));
    voters.chain((1..=2).map(|index| block("host", format!("web{index}"), 100 + index))).collect()
}

/// Four voters, two hosts, and `rest`.
#[track_caller]
fn charter(rest: &str) -> Charter {
    Charter::from_toml((members(4) + rest).as_bytes()).unwrap()
}

/// The seed is fixed, and a failure prints its input.
fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
