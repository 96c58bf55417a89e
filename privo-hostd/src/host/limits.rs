//! How much one user, and all together, may ask of a host.

use privo_core::Allowance;
use privo_core::request::Request;
use tokio::time::Instant;

/// Requests that the voters may be working on, withdrawn ones included, and their bytes in memory.
pub(crate) const MAX_OPEN: usize = 1024;
const MAX_OPEN_PER_USER: usize = 256;
const MAX_OPEN_BYTES: usize = 48 << 20;
const MAX_OPEN_BYTES_PER_USER: usize = 12 << 20;
// All of them go to a voter at once when its link comes up.
const _: () = assert!(MAX_OPEN_BYTES + (MAX_OPEN << 10) < privo_net::MAX_QUEUED);

/// A user's only open request may be larger, so that the longest real command line gets its vote.
const MAX_LONE_BYTES: usize = MAX_OPEN_BYTES / 2;
/// But it must leave a whole share for another user.
const MAX_BYTES_WITH_LONE: usize = MAX_OPEN_BYTES - MAX_OPEN_BYTES_PER_USER;
/// One user's audits and amendments. These and [`GOVERNANCE`] are half of what voters allow a host.
const MAX_GOVERNANCE_PER_USER: usize = 8;
const MAX_GOVERNANCE_BYTES_PER_USER: usize = 4 << 20;

/// What one user's requests may add to the log at once, and how many bytes a second that regains.
/// A full disk stops every command, so no user gets to fill it in a hurry.
const LOG: Allowance = Allowance { burst: 256 << 20, rate: 4 << 10 };
/// For those that the charter refuses, which any account can make.
const REFUSED: Allowance = Allowance { burst: 16 << 20, rate: 64 };
const GOVERNANCE: Allowance = Allowance { burst: 8 << 20, rate: 32 };

/// Whether `request`, of `size` bytes when encoded, may be opened beside those `open`.
pub(super) fn check_open<'a>(
    open: impl Iterator<Item = (&'a Request, usize)> + Clone,
    request: &'a Request,
    size: usize,
) -> Result<(), String> {
    let check = |whose, what, (count, bytes): (usize, usize), most, most_bytes: usize| {
        let mebibytes = most_bytes >> 20;
        (count <= most && bytes <= most_bytes).then_some(()).ok_or_else(|| {
            format!("{whose} may have {most} {what} open, of {mebibytes} MiB in all; ask again when some have ended")
        })
    };
    let all = open.chain([(request, size)]);
    let own = all.clone().filter(|(other, _)| other.user == request.user);
    let in_memory = |(count, bytes), (it, size): (&Request, usize)| (count + 1, bytes + size + it.overhead());
    let held = own.clone().fold((0, 0), in_memory);
    let room = if held.1 > MAX_OPEN_BYTES_PER_USER { MAX_BYTES_WITH_LONE } else { MAX_OPEN_BYTES };
    match held {
        (1, ..=MAX_LONE_BYTES) => {}
        (1, _) => return Err("the request has too many words; pass them in a file, or on stdin".into()),
        held => check("one user", "requests", held, MAX_OPEN_PER_USER, MAX_OPEN_BYTES_PER_USER)?,
    }
    if request.action.is_governance() {
        let governance = own.filter(|(it, _)| it.action.is_governance());
        let held = governance.fold((0, 0), |(count, bytes), (_, size)| (count + 1, bytes + size));
        let what = "audits and amendments";
        check("one user", what, held, MAX_GOVERNANCE_PER_USER, MAX_GOVERNANCE_BYTES_PER_USER)?;
    }
    check("a host", "requests", all.fold((0, 0), in_memory), MAX_OPEN, room)
}

/// What each user and each voter may still add to the log.
pub(super) struct Allowances(privo_core::Allowances<(String, Purse)>, Instant);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Purse {
    Requests,
    Refused,
    Governance,
    /// A voter's.
    PastRecords,
}

impl Allowances {
    pub(super) fn spend(&mut self, who: &str, purse: Purse, size: usize, now: Instant) -> Result<(), String> {
        let (allowance, what) = match purse {
            Purse::Requests => (LOG, "your recent requests"),
            Purse::Refused => (REFUSED, "your refused requests"),
            Purse::Governance => (GOVERNANCE, "your recent audits and amendments"),
            Purse::PastRecords => (Allowance::PAST_RECORDS, "its records of replaced charters"),
        };
        self.0.spend((who.into(), purse), allowance, size, now - self.1).map_err(|wait| {
            let (mebibytes, wait) = (allowance.burst >> 20, wait.as_millis().div_ceil(1000));
            format!("{what} take {mebibytes} MiB of the log; ask again in {wait} s")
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
    use crate::testing::{charter, request};

    fn of(user: &str, words: usize) -> Request {
        Request { groups: vec![String::new(); words], ..request(&charter(""), user, 0) }
    }

    #[test]
    fn a_user_at_the_limit_leaves_room_for_others() {
        let [alice, bob, others] = ["alice", "bob", "others"].map(|user| of(user, 0));
        let large = (3 << 20) - alice.overhead();
        for open in [repeat_n((&alice, 1), MAX_OPEN_PER_USER), repeat_n((&alice, large), 4)] {
            assert_eq!(check_open(open.clone().skip(1), &alice, 1), Ok(()));
            assert!(check_open(open.clone(), &alice, 1).unwrap_err().starts_with("one user may"));
            assert_eq!(check_open(open, &bob, large), Ok(()));
        }
        for open in [repeat_n((&others, 1), MAX_OPEN), repeat_n((&others, large), 16)] {
            assert!(check_open(open, &bob, 1).unwrap_err().starts_with("a host may"));
        }
    }

    #[test]
    fn words_count_for_their_memory_but_one_long_command_line_fits() {
        let (long, endless) = (of("alice", 300_000), of("alice", 400_000));
        assert_eq!(check_open(repeat_n((&long, 0), 0), &long, 3 << 20), Ok(()));
        assert!(check_open(repeat_n((&long, 0), 1), &long, 0).unwrap_err().starts_with("one user may"));
        assert!(check_open(repeat_n((&long, 0), 0), &endless, 0).unwrap_err().contains("too many words"));
        let bobs = of("bob", 300_000);
        assert!(check_open(repeat_n((&long, 0), 1), &bobs, 0).unwrap_err().starts_with("a host may"));
    }

    #[test]
    fn an_allowance_runs_out_for_one_user_and_comes_back_when_it_said() {
        let (mut allowances, start) = (Allowances::default(), Instant::now());
        let size = (1 << 20) - (2 << 10);
        (0..256).for_each(|_| allowances.spend("alice", Purse::Requests, size, start).unwrap());
        assert!(allowances.spend("alice", Purse::Requests, size, start).unwrap_err().ends_with("in 256 s"));
        assert_eq!(allowances.spend("bob", Purse::Requests, size, start), Ok(()));
        assert!(allowances.spend("alice", Purse::Requests, size, start + Duration::from_secs(255)).is_err());
        assert_eq!(
            allowances.spend("alice", Purse::Requests, size, start + Duration::from_secs(256)),
            Ok(())
        );
    }
}
