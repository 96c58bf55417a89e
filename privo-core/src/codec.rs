//! The one binary encoding of everything stored or sent: a version byte, then postcard.
//!
//! Postcard identifies fields and variants by position. A released type may gain enum variants at
//! the end; any other change needs a new version, and a decoder for the old one.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// A type that is stored or sent on its own.
pub trait Format: Serialize + DeserializeOwned {
    /// What errors call it.
    const NAME: &'static str;
    const VERSION: u8;
    /// The longest encoding that is accepted, in bytes.
    const LIMIT: usize;

    fn encoded_len(&self) -> usize {
        1 + size(self)
    }

    /// Allocates once, so that growing leaves no copies of a secret behind.
    fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.encoded_len());
        bytes.push(Self::VERSION);
        postcard::to_extend(self, bytes).expect("a vector takes any length")
    }

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let name = Self::NAME;
        if bytes.len() > Self::LIMIT {
            return Err(DecodeError::TooLong { name, limit: Self::LIMIT });
        }
        match bytes.split_first() {
            Some((&version, body)) if version == Self::VERSION => match postcard::take_from_bytes(body) {
                Ok((value, [])) => Ok(value),
                _ => Err(DecodeError::Malformed { name }),
            },
            Some((&found, _)) => Err(DecodeError::Version { name, found, known: Self::VERSION }),
            None => Err(DecodeError::Malformed { name }),
        }
    }
}

/// Never quotes the input, which may hold a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("the {name} is longer than the limit of {limit} bytes")]
    TooLong { name: &'static str, limit: usize },
    #[error("the {name} has format version {found}, and this release reads version {known}")]
    Version { name: &'static str, found: u8, known: u8 },
    #[error("the {name} is damaged")]
    Malformed { name: &'static str },
}

pub(crate) fn size(value: &impl Serialize) -> usize {
    postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default())
        .expect("counting cannot fail")
}

/// The encoding without a version, for hashing under a label that carries one.
pub(crate) fn canonical(value: &(impl Serialize + ?Sized)) -> Vec<u8> {
    postcard::to_allocvec(value).expect("a vector takes any length")
}
