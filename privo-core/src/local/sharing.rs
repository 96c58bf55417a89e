//! How far a host has come in sharing its log with the others.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sharing {
    pub topic: String,
    /// What holds up publishing or reading, in words.
    pub trouble: Option<String>,
    /// This host's entries that it has not yet read back from the topic.
    pub unpublished: u64,
    /// Records in the topic that it has yet to read. `None` while the broker cannot say.
    pub unread: Option<u64>,
    /// Records that were forged or unreadable, since the daemon started.
    pub dropped: u64,
    pub findings: Vec<Finding>,
}

/// Something wrong with a host's chain, which that host's own signature shows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub host: String,
    pub number: u64,
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// The entry exists, and this host lacks it or one before it.
    Gap,
    /// The host signed two entries with this number.
    Fork,
    /// The entry does not verify, and why.
    Flaw(String),
}

impl Kind {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Gap => "gap",
            Self::Fork => "fork",
            Self::Flaw(_) => "flaw",
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, number, kind } = self;
        write!(f, "{} in the log of {host}: ", kind.name())?;
        match kind {
            Kind::Gap => write!(f, "entries up to {number} exist, and not all have arrived"),
            Kind::Fork => write!(
                f,
                "it signed two entries with the number {number}; unless it was restored from a backup, \
                 its key was misused"
            ),
            Kind::Flaw(why) => write!(f, "it signed entry {number}, but {why}"),
        }
    }
}
