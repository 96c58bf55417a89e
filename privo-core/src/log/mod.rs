//! A host's command log: a chain of entries, each signed by the host and naming the one before.
//!
//! The chain shows that nobody without the host's key has changed it. The certificates in it show,
//! even against the holder of that key, that the voters gave each verdict.

mod chain;
mod course;
mod heads;
mod summary;
mod testimony;
mod trust;

use serde::{Deserialize, Serialize};

pub use chain::{Chain, Flaw};
pub use course::{Course, Misstep, Outcome};
pub use heads::{Extension, Memory, SignedHead};
pub use summary::{Filter, Prefix, PrefixError, Summary};
pub use testimony::{Challenge, Testimony, names_of};
pub use trust::Trust;

use crate::charter::{Amendment, Charter};
use crate::codec::Format;
use crate::local::host::Exit;
use crate::request::Request;
use crate::verdict::Verdict;
use crate::{Digest, SecretKey, Signature};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// Whose chain this is.
    pub host: String,
    /// From 1.
    pub number: u64,
    /// The digest of the entry before.
    pub previous: Option<Digest>,
    /// Seconds since 1970 by the host's clock.
    pub time: u64,
    pub event: Event,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Event {
    /// The host takes up its work under this charter, with the key that it has there. Every chain
    /// begins so.
    Joined(Box<Charter>),
    /// Asked on this host; or an audit or an amendment that was asked elsewhere.
    Request(Box<Request>),
    Verdict(Verdict),
    /// The host ended its wait without a verdict. That is final, whatever verdict follows.
    Closed(Digest, Closure),
    Start(Digest),
    Exit(Digest, Exit),
    /// The voters replaced the charter.
    Amended(Box<Amendment>),
    /// Root replaced the charter with one that no voter certified.
    Recovered(Box<Charter>),
    /// A voter showed the host this head of its own, which its log did not hold.
    Gap(Box<SignedHead>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Closure {
    /// With the reason, in words.
    Refused(String),
    Withdrawn,
    Expired,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignedEntry {
    pub entry: Entry,
    pub signature: Signature,
}

/// The last entry of a chain, which stands for all of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub number: u64,
    pub digest: Digest,
}

impl Format for SignedEntry {
    const NAME: &'static str = "log entry";
    const VERSION: u8 = 1;
    const LIMIT: usize = Request::LIMIT + (4 << 10);
}

impl Entry {
    /// The entry that follows `head`.
    pub fn after(head: Option<Head>, host: &str, time: u64, event: Event) -> Self {
        let number = head.map_or(1, |head| head.number.saturating_add(1));
        Self { host: host.into(), number, previous: head.map(|head| head.digest), time, event }
    }

    pub fn head(&self) -> Head {
        heads::link(&self.host, self.number, self.previous, self.body())
    }

    /// Stands for what the entry says, so that a voter can follow the chain without reading it.
    pub fn body(&self) -> Digest {
        Digest::of("privocracy/1/log-body", &(self.time, &self.event))
    }

    pub fn sign(self, key: &SecretKey) -> SignedEntry {
        SignedEntry { signature: key.sign(&self.head().digest), entry: self }
    }

    /// For a request that was asked on this entry's host, the account that may read its entries.
    pub fn owner(&self) -> Option<&str> {
        match &self.event {
            Event::Request(request) if course::is_asked_on(request, &self.host) => Some(&request.user),
            _ => None,
        }
    }
}

impl Event {
    /// The id of the request that this is about.
    pub fn request(&self) -> Option<Digest> {
        match self {
            Self::Joined(_) | Self::Amended(_) | Self::Recovered(_) | Self::Gap(_) => None,
            Self::Request(request) => Some(request.id()),
            Self::Verdict(verdict) => Some(verdict.statement.request),
            Self::Closed(id, _) | Self::Start(id) | Self::Exit(id, _) => Some(*id),
        }
    }

    /// Its name in exports.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Joined(_) => "joined",
            Self::Request(_) => "request",
            Self::Verdict(_) => "verdict",
            Self::Closed(_, Closure::Refused(_)) => "refused",
            Self::Closed(_, Closure::Withdrawn) => "withdrawn",
            Self::Closed(_, Closure::Expired) => "expired",
            Self::Start(_) => "start",
            Self::Exit(..) => "exit",
            Self::Amended(_) => "amended",
            Self::Recovered(_) => "recovered",
            Self::Gap(_) => "gap",
        }
    }
}
