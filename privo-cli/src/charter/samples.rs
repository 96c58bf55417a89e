//! Small random charters, for holding the analyses against brute force.

use privo_core::charter::Charter;
use privo_core::{SecretKey, VoterSet};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use proptest::{collection, option, sample};

/// The seed is fixed, and a failure prints the charter.
pub(super) fn config() -> ProptestConfig {
    ProptestConfig {
        cases: 300,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

pub(super) fn charter() -> impl Strategy<Value = Charter> {
    let voters = collection::vec(sample::select(&[1, 1, 1, 2, 2, 4, 6, 9][..]), 2..=6);
    let threshold = sample::select(&["majority", "1/5", "1/2", "2/3", "0.7", "1"][..]);
    let cap = sample::select(&["1/3", "1/2", "1"][..]);
    let edges = option::of(collection::btree_map((0..6usize, 0..6usize), 1..4, 0..14));
    (voters, threshold, cap, option::of(0..6usize), any::<bool>(), edges).prop_map(
        |(weights, threshold, cap, quorum, requester_votes, edges)| {
            let n = weights.len();
            let mut text = format!(
                "[[rule]]\nusers = ['*']\nthreshold = '{threshold}'\nmax_weight = '{cap}'\nrequester_votes = {requester_votes}\n"
            );
            if let Some(quorum) = quorum {
                text += &format!("quorum = {}\n", 1 + quorum % (n - usize::from(!requester_votes)));
            }
            for (index, weight) in weights.iter().enumerate() {
                let key = SecretKey::from_seed(&[index as u8; 32]).public();
                text += &format!("[[voter]]\nname = 'v{index}'\nkey = '{key}'\nweight = {weight}\n");
            }
            for ((from, to), confidence) in edges.unwrap_or_default() {
                if from != to && from.max(to) < n {
                    text += &format!("[[delegation]]\nfrom = 'v{from}'\nto = 'v{to}'\nconfidence = {confidence}\n");
                }
            }
            Charter::from_toml(text.as_bytes()).unwrap()
        },
    )
}

pub(super) fn subsets(voters: VoterSet) -> impl Iterator<Item = VoterSet> {
    let chosen = move |bits: u32| voters.iter().enumerate().filter(move |(index, _)| bits >> index & 1 == 1);
    (0..1 << voters.len()).map(move |bits| chosen(bits).map(|(_, voter)| voter).collect())
}
