//! The charter: who votes, which hosts ask, and under what rules.
//!
//! This is its canonical form, with defaults filled in and voters and hosts sorted by name. The
//! fingerprint is a hash of it, so spelling, comments and encoding of the TOML do not matter, and a
//! later release's defaults cannot change what a stored charter means.

mod lineage;
mod matching;
mod pattern;
#[cfg(all(test, feature = "charter-text"))]
mod tests;
#[cfg(feature = "charter-text")]
mod toml;
mod validate;

use serde::{Deserialize, Serialize};

pub use lineage::{Amendment, AmendmentError, Lineage};
pub use matching::{MAX_REQUEST, Refusal};
pub use pattern::Pattern;
#[cfg(feature = "charter-text")]
pub use toml::{MAX_TEXT, TextError, duration_text, settings, voter_settings};
pub use validate::{Invalid, check_address, check_name};

use crate::codec::Format;
use crate::request::{Asker, Request};
use crate::{Digest, Fraction, PublicKey, Sizes, VoterId};

/// The most that a rule's weights may add up to, once divided by their common divisor. The sealed
/// tally's work grows with the square root of it.
pub const MAX_TOTAL_WEIGHT: u64 = 1000;

/// One that was decoded or read from TOML has passed [`Charter::validate`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "validate::Unchecked")]
pub struct Charter {
    /// How many amendments lie between the founding charter and this one.
    pub number: u32,
    /// The fingerprint of the charter that this one amends.
    pub parent: Option<Digest>,
    pub voters: Vec<Voter>,
    pub hosts: Vec<Host>,
    /// The first match applies.
    pub rules: Vec<Rule>,
    /// Sorted by `from`, then `to`.
    pub delegations: Vec<Delegation>,
    pub governance: Governance,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Voter {
    pub name: String,
    pub key: PublicKey,
    /// `host:port`. `None` for a voter that only dials out.
    pub address: Option<String>,
    pub weight: u32,
    /// This voter's accounts on hosts.
    pub logins: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Host {
    pub name: String,
    pub key: PublicKey,
    /// `host:port`, for voters that the host cannot dial.
    pub address: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rule {
    pub name: String,
    /// Names, `%group` or `*`.
    pub users: Vec<String>,
    /// Names or `*`.
    pub hosts: Vec<String>,
    pub scope: Scope,
    pub threshold: Threshold,
    /// `None` for n−f, or one fewer where the requester has no ballot.
    pub quorum: Option<u8>,
    /// One for each voter, overrides applied.
    pub weights: Vec<u32>,
    pub max_weight: Fraction,
    /// In seconds, as every duration here.
    pub timeout: u64,
    pub expiry: u64,
    pub emergency: bool,
    pub emergency_timeout: u64,
    pub tally: Tally,
    pub requester_votes: bool,
    pub require_reason: bool,
    pub authenticate: bool,
    pub setenv: bool,
    pub stdin: StdinPolicy,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scope {
    /// `privo-exec`. `run_as` holds names, or `*` for every account but root and the host daemon's.
    Commands { run_as: Vec<String>, commands: Vec<Pattern> },
    /// The PAM module.
    Services(Vec<String>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Threshold {
    /// Strictly more than half.
    Majority,
    /// Above 0.
    AtLeast(Fraction),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Tally {
    Sealed,
    Open,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum StdinPolicy {
    Any,
    /// Only none, or what `--review-stdin` captured.
    Reviewed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delegation {
    pub from: VoterId,
    pub to: VoterId,
    pub confidence: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Governance {
    /// Who may ask for audits and amendments from a host. Voters always may.
    pub users: Vec<String>,
    pub amend_threshold: Threshold,
    pub audit_window: u64,
    pub timeout: u64,
    pub expiry: u64,
}

impl Delegation {
    pub const DEFAULT_CONFIDENCE: u32 = 5;
}

impl Governance {
    /// Until when, in seconds since 1970, an amendment that passed may still be waiting for its new roster.
    pub fn deadline(&self, request: &Request) -> u64 {
        request.time.saturating_add(self.expiry.saturating_mul(2))
    }
}

impl Format for Charter {
    const NAME: &'static str = "charter";
    const VERSION: u8 = 1;
    const LIMIT: usize = 1 << 20;
}

impl Charter {
    pub fn fingerprint(&self) -> Digest {
        Digest::of("privocracy/1/charter", self)
    }

    pub fn sizes(&self) -> Sizes {
        Sizes { n: self.voters.len() }
    }

    pub fn voter_named(&self, name: &str) -> Option<VoterId> {
        self.voters.iter().position(|voter| voter.name == name).map(VoterId::new)
    }

    pub fn voter_with(&self, key: &PublicKey) -> Option<VoterId> {
        self.voters.iter().position(|voter| voter.key == *key).map(VoterId::new)
    }

    pub fn host_named(&self, name: &str) -> Option<&Host> {
        self.hosts.iter().find(|host| host.name == name)
    }

    pub fn host_with(&self, key: &PublicKey) -> Option<&Host> {
        self.hosts.iter().find(|host| host.key == *key)
    }

    pub fn key_of(&self, asker: &Asker) -> Option<PublicKey> {
        match asker {
            Asker::Host(name) => Some(self.host_named(name)?.key),
            Asker::Voter(name) => Some(self.voters[self.voter_named(name)?.index()].key),
        }
    }
}
