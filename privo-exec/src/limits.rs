//! Resource limits. The caller chooses them, and must not be able to make this program fail at a
//! moment of their choosing, such as half-way through writing a file.

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit, rlim_t, setrlimit};

use crate::error::{Context, Result};

/// What this program runs with at least.
const FLOORS: [(Resource, rlim_t); 7] = [
    (Resource::RLIMIT_AS, RLIM_INFINITY),
    (Resource::RLIMIT_CPU, RLIM_INFINITY),
    (Resource::RLIMIT_DATA, RLIM_INFINITY),
    (Resource::RLIMIT_FSIZE, RLIM_INFINITY),
    (Resource::RLIMIT_NPROC, RLIM_INFINITY),
    (Resource::RLIMIT_NOFILE, 1024),
    (Resource::RLIMIT_STACK, 8 << 20),
];

/// Soft and hard limits as they were.
#[derive(Clone)]
pub(crate) struct Limits(Vec<(Resource, rlim_t, rlim_t)>);

impl Limits {
    /// Raises this process's limits, and returns the old ones.
    pub(crate) fn lift() -> Result<Self> {
        let mut old = Vec::new();
        for (resource, floor) in FLOORS {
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
