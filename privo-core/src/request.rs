//! What is voted on. A request holds everything that decides what happens, and its id is its hash,
//! so a host cannot show different voters different commands under one id.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::charter::Charter;
use crate::codec::Format;
use crate::verdict::Verdict;
use crate::{Digest, SecretKey, Signature};

/// The most input that voters can be asked to review, and the largest edit.
pub const MAX_REVIEWED: usize = 1 << 20;
pub const MAX_REASON: usize = 2000;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    /// The fingerprint of the charter that it is asked under.
    pub charter: Digest,
    pub asker: Asker,
    /// The requester's account on the host; for a voter's own request, the voter's name.
    pub user: String,
    /// The requester's groups on that host.
    pub groups: Vec<String>,
    /// The requester's terminal, without `/dev/`.
    pub terminal: Option<String>,
    /// Seconds since 1970 by the asker's clock.
    pub time: u64,
    pub nonce: [u8; 32],
    pub emergency: bool,
    /// Empty if none was given.
    pub reason: String,
    pub action: Action,
}

/// Whose key signs the request, by name in the charter.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Asker {
    Host(String),
    /// Only for requests about the voting itself.
    Voter(String),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Action {
    Run(Run),
    Edit(Edit),
    Pam(Pam),
    Audit(Audit),
    /// Replace the charter with this one, whose parent it must be.
    Amend(Box<Charter>),
}

/// Run a program through `privo-exec`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    pub target: Target,
    /// Absolute, with its directory resolved and its last component as typed.
    pub program: Bytes,
    /// Of the program's bytes. `None` if the requester may not read them.
    pub sha256: Option<[u8; 32]>,
    pub source: Source,
    /// The program's `argv[0]`.
    pub name: Bytes,
    pub arguments: Vec<Bytes>,
    pub directory: Bytes,
    /// Whether it gets a login environment (`-i`).
    pub login: bool,
    /// Names and values that the requester adds to the clean environment.
    pub environment: Vec<(Bytes, Bytes)>,
    pub stdin: Stdin,
    pub influences: Vec<Influence>,
}

/// A hold that the requester has on a command, besides its words and its input.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Influence {
    /// The command names this file, and an account other than root and the target can change it.
    File(Bytes),
    /// Such an account can change the working directory, and so what any relative name means.
    Directory,
    /// A variable that is kept under every rule, although it can point at something to use or run.
    Variable(Bytes, Bytes),
    /// A umask other than 022.
    Umask(u32),
    /// A low resource limit that the host could not lift, by its name in `limits.conf`.
    Limit(String, u64),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    pub user: String,
    /// `None` for the account's own group.
    pub group: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    /// Only root and the target can change the program, so it runs from its path.
    InPlace,
    /// Others could, so it runs from a sealed copy. A short script is given whole.
    Sealed { script: Option<Bytes> },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stdin {
    /// `/dev/null`, and no keys by another way.
    Empty,
    Terminal,
    /// A pipe, file or socket that the voters do not see.
    Unreviewed,
    Reviewed(Bytes),
    /// `/dev/null`, but the command has a terminal, or an output that it can read from.
    Keys,
}

/// One step of `privo-exec -e`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Edit {
    pub target: Target,
    /// Absolute, with its directory resolved.
    pub path: Bytes,
    /// The requester's working directory.
    pub directory: Bytes,
    pub step: EditStep,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum EditStep {
    /// Give the requester a copy of a file that they cannot read.
    Read,
    /// Replace the contents. `before` is `None` for a new file. Both are SHA-256.
    Write { before: Option<[u8; 32]>, after: [u8; 32], diff: Bytes },
}

/// Let a program that uses PAM go on. Nothing about what it then runs is pinned.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pam {
    pub service: String,
    /// The calling program, from the kernel.
    pub program: Bytes,
    /// Its arguments as typed, after `argv[0]`.
    pub arguments: Vec<Bytes>,
    pub directory: Bytes,
    /// `PAM_USER`: under sudo the requester, under su and sshd the account that is asked for.
    pub account: String,
    /// `PAM_RHOST`.
    pub remote: Option<String>,
}

/// Open the ballots of an earlier election. It carries that election's request and verdict, so
/// that every voter can see what is to be opened, also one that slept through it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Audit {
    /// An encoded [`Request`]. Bytes, so that decoding never recurses.
    pub subject: Bytes,
    pub verdict: Verdict,
}

/// A path, an argument or a file's contents: not necessarily text.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Bytes(pub Vec<u8>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignedRequest {
    pub request: Request,
    pub signature: Signature,
}

/// The asker's word that a request is no longer wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Withdrawal {
    pub id: Digest,
    pub signature: Signature,
}

impl Format for Request {
    const NAME: &'static str = "request";
    const VERSION: u8 = 1;
    const LIMIT: usize = 3 << 20;
}

impl Format for SignedRequest {
    const NAME: &'static str = "signed request";
    const VERSION: u8 = 1;
    const LIMIT: usize = Request::LIMIT + 64;
}

impl Request {
    pub fn id(&self) -> Digest {
        Digest::of("privocracy/1/request", self)
    }

    pub fn sign(self, key: &SecretKey) -> SignedRequest {
        SignedRequest { signature: key.sign(&self.id()), request: self }
    }

    /// The account that something would run as.
    pub fn target(&self) -> Option<&Target> {
        match &self.action {
            Action::Run(Run { target, .. }) | Action::Edit(Edit { target, .. }) => Some(target),
            Action::Pam(_) | Action::Audit(_) | Action::Amend(_) => None,
        }
    }

    /// The command as words, the way rules match it and logs name it.
    pub fn command(&self) -> Vec<Bytes> {
        match &self.action {
            Action::Run(Run { program, arguments, .. }) | Action::Pam(Pam { program, arguments, .. }) => {
                [program].into_iter().chain(arguments).cloned().collect()
            }
            Action::Edit(edit) => vec!["sudoedit".into(), edit.path.clone()],
            Action::Amend(charter) => vec!["amend".into(), charter.fingerprint().to_string().as_str().into()],
            Action::Audit(audit) => {
                vec!["audit".into(), audit.verdict.statement.request.to_string().as_str().into()]
            }
        }
    }
}

impl Action {
    /// Whether it is about the voting itself, and runs nothing.
    pub fn is_governance(&self) -> bool {
        matches!(self, Self::Audit(_) | Self::Amend(_))
    }
}

impl Asker {
    pub fn name(&self) -> &str {
        let (Self::Host(name) | Self::Voter(name)) = self;
        name
    }
}

impl SignedRequest {
    /// The request's id, if its asker is in `charter` and signed it.
    pub fn authenticate(&self, charter: &Charter) -> Option<Digest> {
        let id = self.request.id();
        charter.key_of(&self.request.asker)?.verify(&id, &self.signature).then_some(id)
    }
}

impl Withdrawal {
    pub fn new(id: Digest, key: &SecretKey) -> Self {
        Self { id, signature: key.sign(&Self::digest(id)) }
    }

    #[must_use]
    pub fn is_from(&self, asker: &Asker, charter: &Charter) -> bool {
        charter.key_of(asker).is_some_and(|key| key.verify(&Self::digest(self.id), &self.signature))
    }

    fn digest(id: Digest) -> Digest {
        Digest::of("privocracy/1/withdrawal", &id)
    }
}

/// The same encoding as a `Vec<u8>`'s, in one piece instead of byte by byte.
impl Serialize for Bytes {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Whole;
        impl serde::de::Visitor<'_> for Whole {
            type Value = Bytes;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("bytes")
            }

            fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Bytes, E> {
                Ok(Bytes(bytes.into()))
            }
        }
        deserializer.deserialize_bytes(Whole)
    }
}

impl From<&str> for Bytes {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl std::ops::Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "b\"{}\"", self.0.escape_ascii())
    }
}
