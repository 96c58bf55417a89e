//! Resource limits. The caller chooses them, and must not be able to make this program, PAM's modules
//! or the command fail at a moment of their choosing, such as half-way through writing a file.

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit, rlim_t, setrlimit};
use privo_core::request::Influence;

use crate::error::{Context, Result};

/// What all three start with at least, and each limit's name in `limits.conf`.
const FLOORS: [(Resource, rlim_t, &str); 11] = [
    (Resource::RLIMIT_AS, RLIM_INFINITY, "as"),
    (Resource::RLIMIT_CPU, RLIM_INFINITY, "cpu"),
    (Resource::RLIMIT_DATA, RLIM_INFINITY, "data"),
    (Resource::RLIMIT_FSIZE, RLIM_INFINITY, "fsize"),
    (Resource::RLIMIT_MEMLOCK, 64 << 10, "memlock"),
    (Resource::RLIMIT_MSGQUEUE, 819_200, "msgqueue"),
    (Resource::RLIMIT_NOFILE, 1024, "nofile"),
    (Resource::RLIMIT_NPROC, RLIM_INFINITY, "nproc"),
    (Resource::RLIMIT_RTTIME, RLIM_INFINITY, "rttime"),
    (Resource::RLIMIT_SIGPENDING, 1024, "sigpending"),
    (Resource::RLIMIT_STACK, 8 << 20, "stack"),
];
/// The kernel's own limit on processes is finite, and above this on all but the smallest machines.
const MANY_PROCESSES: rlim_t = 2048;

/// What [`Limits::lift`] could not raise.
pub(crate) fn still_low() -> Result<Vec<Influence>> {
    let mut low = Vec::new();
    for (resource, floor, name) in FLOORS {
        let (soft, _) = getrlimit(resource).context("cannot read resource limits")?;
        if soft < if resource == Resource::RLIMIT_NPROC { MANY_PROCESSES } else { floor } {
            low.push(Influence::Limit(name.into(), soft));
        }
    }
    Ok(low)
}

/// Soft and hard limits as they were.
#[derive(Clone)]
pub(crate) struct Limits(Vec<(Resource, rlim_t, rlim_t)>);

impl Limits {
    /// Raises this process's limits, and returns the old ones.
    pub(crate) fn lift() -> Result<Self> {
        let mut old = Vec::new();
        for (resource, floor, _) in FLOORS {
            let (soft, hard) = getrlimit(resource).context("cannot read resource limits")?;
            // In a container even root may be unable to raise a hard limit.
            setrlimit(resource, soft.max(floor), hard.max(floor))
                .or_else(|_| setrlimit(resource, soft.max(floor).min(hard), hard))
                .context("cannot raise resource limits")?;
            old.push((resource, soft, hard));
        }
        Ok(Self(old))
    }

    pub(crate) fn apply(&self) -> Result<()> {
        let set = |&(resource, soft, hard)| setrlimit(resource, soft, hard);
        self.0.iter().try_for_each(set).context("cannot set resource limits")
    }
}
