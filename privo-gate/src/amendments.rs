//! Following amendments. The daemon only carries them: each counts by its certificate.

use std::time::Duration;

use nix::sys::signal::SigSet;
use privo_core::Digest;
use privo_core::charter::{Amendment, Charter, Lineage};
use privo_core::local::host::{Call, Reply};

use crate::Error;
use crate::link::Link;
use crate::newest::Newest;
use crate::state;
use crate::waiter::{Deadline, Waiter};

/// How long the daemon has for one batch of amendments.
const PATIENCE: Duration = Duration::from_secs(5);

/// What root's files and the daemon say of this host's charters.
#[derive(Debug)]
pub struct Known {
    /// What this host joined, and the amendments since that its daemon gave. It may end too soon.
    pub lineage: Lineage,
    /// Whether the daemon said that it has no further amendment.
    pub daemon_answered: bool,
    /// The newest charter that the gate has verified.
    seen: Charter,
}

/// What this host joined, and the amendments since. Fails rather than end before a charter that the
/// gate has seen.
pub fn lineage() -> Result<Lineage, Error> {
    Known::gather()?.whole()
}

impl Known {
    pub fn gather() -> Result<Self, Error> {
        // First, so that an amendment that arrives meanwhile does not make the daemon look behind.
        let seen = Newest::load()?.charter;
        let (mut lineage, _) = state::joined()?;
        loop {
            match fetch(lineage.current().fingerprint()) {
                Some(batch) if !batch.is_empty() => {
                    batch
                        .into_iter()
                        .try_for_each(|next| lineage.extend(next))
                        .map_err(Error::FalseAmendment)?;
                }
                end => return Ok(Self { lineage, daemon_answered: end.is_some(), seen }),
            }
        }
    }

    /// The charter in force, as far as this host knows.
    pub fn newest(&self) -> &Charter {
        if self.is_behind() { &self.seen } else { self.lineage.current() }
    }

    /// The lineage, if it leads to the charter in force.
    pub fn whole(self) -> Result<Lineage, Error> {
        if self.is_behind() {
            return Err(Error::Behind { seen: self.seen.number, given: self.lineage.current().number });
        }
        Ok(self.lineage)
    }

    fn is_behind(&self) -> bool {
        self.lineage.find(&self.seen.fingerprint()).is_none()
    }
}

impl Newest {
    pub(crate) fn catch_up(&mut self) -> Result<(), Error> {
        while let Some(batch) = fetch(self.charter.fingerprint()) {
            if batch.is_empty() {
                state::note_use();
                break;
            }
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

/// `None` if the daemon does not answer. It gains nothing by that which it could not by saying that
/// there are none, and its failure is reported when it is asked for a verdict.
fn fetch(after: Digest) -> Option<Vec<Amendment>> {
    let waiter = Waiter::new(after, SigSet::empty()).ok()?;
    let mut link = Link::new(&waiter, &Call::Amendments { after }).ok()?;
    link.connect().ok()?;
    match link.next(Deadline::after(PATIENCE)) {
        Ok(Some(Reply::Amendments(batch))) => Some(batch),
        _ => None,
    }
}
