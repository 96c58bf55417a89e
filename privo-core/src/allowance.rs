//! A budget of bytes that comes back with time, so that no asker fills a disk in a hurry.

use std::collections::BTreeMap;
use std::time::Duration;

/// What a request's other records are taken to cost, beyond its own bytes.
const OVERHEAD: u64 = 2 << 10;

#[derive(Clone, Copy)]
pub struct Allowance {
    /// What may be spent at once.
    pub burst: u64,
    /// What comes back each second.
    pub rate: u64,
}

/// For each who has asked lately, when their allowance will be whole again.
pub struct Allowances<K>(BTreeMap<K, Duration>);

impl<K: Ord> Allowances<K> {
    /// Spends on a request of `size` bytes, or says how long until that is possible. `now` is a
    /// reading of a monotonic clock.
    pub fn spend(
        &mut self,
        who: K,
        allowance: Allowance,
        size: usize,
        now: Duration,
    ) -> Result<(), Duration> {
        let time_for = |bytes: u64| Duration::from_micros(bytes * 1_000_000 / allowance.rate);
        self.0.retain(|_, whole_at| *whole_at > now);
        let whole_at = self.0.get(&who).copied().unwrap_or(now) + time_for(size as u64 + OVERHEAD);
        match (whole_at - now).saturating_sub(time_for(allowance.burst)) {
            Duration::ZERO => {
                self.0.insert(who, whole_at);
                Ok(())
            }
            wait => Err(wait),
        }
    }
}

impl<K> Default for Allowances<K> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spent_allowance_comes_back_at_its_rate_and_is_nobody_elses() {
        let allowance = Allowance { burst: 3 * OVERHEAD, rate: OVERHEAD / 2 };
        let mut allowances = Allowances::default();
        let mut spend = |who, at| allowances.spend(who, allowance, 0, Duration::from_secs(at));
        assert_eq!([spend('a', 0), spend('a', 0), spend('a', 0)], [Ok(()); 3]);
        assert_eq!(spend('a', 1), Err(Duration::from_secs(1)));
        assert_eq!([spend('b', 1), spend('a', 2)], [Ok(()); 2]);
        assert_eq!(spend('a', 2), Err(Duration::from_secs(2)));
    }
}
