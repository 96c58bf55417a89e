//! What `privo-exec` and the PAM module share: ask the host daemon, wait, check the verdict, write
//! syslog.
//!
//! The order of calls is [`Gate::open`], [`Gate::request`], [`Gate::ask`], [`Gate::start`] and
//! [`Started::exit`]. Each of the last three needs the value that the one before returns.
//!
//! The gate runs with an effective uid of 0 inside a process that is not its own. It starts no
//! thread, installs no signal handler, reads no environment variable and keeps no descriptor. It
//! trusts root's files and the voters' signatures, and nothing that the daemon says.

mod account;
mod amendments;
mod ask;
mod directory;
mod error;
mod groups;
mod link;
mod newest;
pub mod socket;
mod state;
mod sys;
mod syslog;
mod waiter;

use std::time::SystemTime;

use privo_core::charter::Charter;
use privo_core::request::{Action, Asker, Request};

pub use account::{Account, Group, terminal, unprivileged};
pub use amendments::{Known, lineage};
pub use ask::{Permit, Progress, Started};
pub use directory::current_directory;
pub use error::Error;
pub use privo_core::layout::HOST_USED;
pub use state::joined;
pub use syslog::{SyslogEntry, alert, notice};
pub use waiter::interrupts;

use crate::newest::Newest;

/// This host, as root's files describe it.
#[derive(Debug)]
pub struct Gate {
    newest: Newest,
    host: String,
    /// The program name on syslog lines.
    tag: &'static str,
}

impl Gate {
    /// Adopts the amendments that the daemon has. `tag` is the program name for syslog.
    pub fn open(tag: &'static str) -> Result<Self, Error> {
        let (mut newest, host) = (Newest::load()?, state::name()?);
        newest.catch_up().inspect_err(|error| alert(tag, &error.to_string()))?;
        Ok(Self { newest, host, tag })
    }

    /// The newest that this host has seen.
    pub fn charter(&self) -> &Charter {
        &self.newest.charter
    }

    /// This host's name in the charter.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// A new request, with no reason and no emergency.
    pub fn request(&self, requester: &Account, action: Action) -> Result<Request, Error> {
        if self.charter().host_named(&self.host).is_none() {
            return Err(Error::NotAHost(self.host.clone()));
        }
        let mut nonce = [0; 32];
        getrandom::fill(&mut nonce).map_err(Error::Random)?;
        let request = Request {
            charter: self.charter().fingerprint(),
            asker: Asker::Host(self.host.clone()),
            user: requester.name.clone(),
            groups: requester.group_names()?,
            terminal: terminal(),
            time: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs(),
            nonce,
            emergency: false,
            reason: String::new(),
            action,
        };
        groups::check(self.charter(), request)
    }

    /// Tells syslog of a request that failed outside the gate, as by a wrong password.
    pub fn log_failure(&self, request: &Request, why: &str) {
        SyslogEntry::new(self.tag, request).denied(why);
    }
}

/// Another's text, safe within a line on a terminal.
pub fn printable(text: impl AsRef<[u8]>) -> String {
    privo_core::text::line(text.as_ref())
}
