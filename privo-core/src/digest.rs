//! SHA-256 under a label. Request ids and charter fingerprints are digests.

use std::fmt;

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::codec::canonical;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    /// Hashes `value` under `label`, which keeps one use of the hash apart from every other.
    pub fn of(label: &str, value: &(impl Serialize + ?Sized)) -> Self {
        Self(Sha256::digest(canonical(&(label, value))).into())
    }

    /// The first twelve hex digits, which is how messages name a request.
    pub fn short(&self) -> String {
        hex::encode(&self.0[..6])
    }

    pub fn from_hex(text: &str) -> Option<Self> {
        let mut bytes = [0; 32];
        hex::decode_to_slice(text, &mut bytes).ok()?;
        Some(Self(bytes))
    }

    /// The first and the last digest that start with these hex digits.
    pub fn range(prefix: &str) -> Option<(Self, Self)> {
        Self::from_hex(&format!("{prefix:0<64}")).zip(Self::from_hex(&format!("{prefix:f<64}")))
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.short())
    }
}
