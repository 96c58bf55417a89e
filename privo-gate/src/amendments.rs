//! Following amendments. The daemon only carries them: each counts by its certificate.

use std::time::Duration;

use nix::sys::signal::SigSet;
use privo_core::Digest;
use privo_core::charter::{Amendment, Lineage};
use privo_core::local::host::{Call, Reply};

use crate::Error;
use crate::link::Link;
use crate::newest::Newest;
use crate::state;
use crate::waiter::{Deadline, Waiter};

/// How long the daemon has for one batch of amendments.
const PATIENCE: Duration = Duration::from_secs(5);

/// What this host joined, and the amendments since that its daemon knows, if that is running.
pub fn lineage() -> Result<Lineage, Error> {
    let (mut lineage, _) = state::joined()?;
    while let Some(batch) = fetch(lineage.current().fingerprint()) {
        batch.into_iter().try_for_each(|next| lineage.extend(next)).map_err(Error::FalseAmendment)?;
    }
    Ok(lineage)
}

impl Newest {
    pub(crate) fn catch_up(&mut self) -> Result<(), Error> {
        while let Some(batch) = fetch(self.charter.fingerprint()) {
            self.adopt(batch)?;
        }
        Ok(())
    }

    pub(crate) fn adopt(&mut self, amendments: Vec<Amendment>) -> Result<(), Error> {
        for amendment in amendments {
            amendment.verify(&self.charter).map_err(Error::FalseAmendment)?;
            self.charter = amendment.charter;
        }
        self.save()
    }
}

/// A daemon that fails here gains nothing that it could not by saying that there are none. Its
/// failure is reported when it is asked for a verdict.
fn fetch(after: Digest) -> Option<Vec<Amendment>> {
    let waiter = Waiter::new(after, SigSet::empty()).ok()?;
    let mut link = Link::new(&waiter, &Call::Amendments { after }).ok()?;
    link.connect().ok()?;
    match link.next(Deadline::after(PATIENCE)) {
        Ok(Some(Reply::Amendments(batch))) if !batch.is_empty() => Some(batch),
        _ => None,
    }
}
