//! Keeps a peer from filling a daemon's output, as one would that links and leaves without end.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use privo_core::PublicKey;

/// How many lines one peer can cause at once, and how long it takes for one more.
const BURST: u32 = 32;
const PERIOD: Duration = Duration::from_secs(60);

/// For each peer, when it has all its lines again.
#[derive(Default)]
pub struct Remarks(HashMap<PublicKey, Instant>);

impl Remarks {
    /// Whether to print a line about `peer`, and with what ending.
    pub fn allow(&mut self, peer: &PublicKey) -> Option<&'static str> {
        self.allow_at(peer, Instant::now())
    }

    fn allow_at(&mut self, peer: &PublicKey, now: Instant) -> Option<&'static str> {
        let whole_at = self.0.entry(*peer).or_insert(now);
        let spent = whole_at.saturating_duration_since(now) + PERIOD;
        let left = (BURST * PERIOD).checked_sub(spent)?;
        *whole_at = now + spent;
        Some(if left < PERIOD {
            " (only one line a minute is printed about it; see `privo status`)"
        } else {
            ""
        })
    }
}

#[cfg(test)]
mod tests {
    use privo_core::SecretKey;

    use super::*;

    #[test]
    fn a_peer_gets_a_burst_of_lines_of_which_the_last_says_so_and_then_one_a_minute() {
        let [one, other] = [1, 2].map(|seed| SecretKey::from_seed(&[seed; 32]).public());
        let (mut remarks, start) = (Remarks::default(), Instant::now());
        let mut endings = |peer, at| (0..100).filter_map(|_| remarks.allow_at(peer, at)).collect::<Vec<_>>();
        let burst = endings(&one, start);
        assert_eq!(burst.iter().position(|ending| !ending.is_empty()), Some(BURST as usize - 1));
        assert_eq!(endings(&other, start), burst);
        assert_eq!(endings(&one, start + PERIOD), burst[BURST as usize - 1..]);
    }
}
