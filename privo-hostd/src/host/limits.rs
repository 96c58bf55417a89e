//! How much one user, and all together, may ask of a host.

use privo_core::Allowance;
use tokio::time::Instant;

/// Requests that the voters may be working on, withdrawn ones included, and their bytes.
pub(crate) const MAX_OPEN: usize = 1024;
const MAX_OPEN_PER_USER: usize = 256;
const MAX_OPEN_BYTES: usize = 48 << 20;
const MAX_OPEN_BYTES_PER_USER: usize = 12 << 20;
// All of them go to a voter at once when its link comes up.
const _: () = assert!(MAX_OPEN_BYTES + (MAX_OPEN << 10) < privo_net::MAX_QUEUED);

/// What one user's requests may add to the log at once, and how many bytes a second that regains.
/// A full disk stops every command, so no user gets to fill it in a hurry.
const LOG: Allowance = Allowance { burst: 256 << 20, rate: 4 << 10 };

/// Whether `user` may open a request of `size` bytes beside those `open`, each a user and a size.
pub(super) fn check_open<'a>(
    open: impl Iterator<Item = (&'a str, usize)> + Clone,
    user: &str,
    size: usize,
) -> Result<(), String> {
    let own = open.clone().filter(|(other, _)| *other == user);
    let add = |(count, bytes), (_, size)| (count + 1, bytes + size);
    for (whose, (count, bytes), most, most_bytes) in [
        ("one user", own.fold((1, size), add), MAX_OPEN_PER_USER, MAX_OPEN_BYTES_PER_USER),
        ("a host", open.fold((1, size), add), MAX_OPEN, MAX_OPEN_BYTES),
    ] {
        if count > most || bytes > most_bytes {
            let mebibytes = most_bytes >> 20;
            return Err(format!(
                "{whose} may have {most} requests open, of {mebibytes} MiB in all; ask again when some have ended"
            ));
        }
    }
    Ok(())
}

/// What each user may still add to the log.
pub(super) struct Allowances(privo_core::Allowances<String>, Instant);

impl Allowances {
    pub(super) fn spend(&mut self, user: &str, size: usize, now: Instant) -> Result<(), String> {
        self.0.spend(user.into(), LOG, size, now - self.1).map_err(|wait| {
            let (mebibytes, wait) = (LOG.burst >> 20, wait.as_millis().div_ceil(1000));
            format!("your recent requests take {mebibytes} MiB of the log; ask again in {wait} s")
        })
    }
}

impl Default for Allowances {
    fn default() -> Self {
        Self(privo_core::Allowances::default(), Instant::now())
    }
}

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_user_at_the_limit_leaves_room_for_others() {
        for open in [repeat_n(("alice", 1), MAX_OPEN_PER_USER), repeat_n(("alice", 3 << 20), 4)] {
            assert_eq!(check_open(open.clone().skip(1), "alice", 1), Ok(()));
            assert!(check_open(open.clone(), "alice", 1).unwrap_err().starts_with("one user may"));
            assert_eq!(check_open(open, "bob", 3 << 20), Ok(()));
        }
        for open in [repeat_n(("others", 1), MAX_OPEN), repeat_n(("others", 3 << 20), 16)] {
            assert!(check_open(open, "bob", 1).unwrap_err().starts_with("a host may"));
        }
    }

    #[test]
    fn an_allowance_runs_out_for_one_user_and_comes_back_when_it_said() {
        let (mut allowances, start) = (Allowances::default(), Instant::now());
        let size = (1 << 20) - (2 << 10);
        (0..256).for_each(|_| allowances.spend("alice", size, start).unwrap());
        assert!(allowances.spend("alice", size, start).unwrap_err().ends_with("in 256 s"));
        assert_eq!(allowances.spend("bob", size, start), Ok(()));
        assert!(allowances.spend("alice", size, start + Duration::from_secs(255)).is_err());
        assert_eq!(allowances.spend("alice", size, start + Duration::from_secs(256)), Ok(()));
    }
}
