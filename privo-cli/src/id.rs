//! A request's id as people type it: any start of it.

use std::fmt;
use std::str::FromStr;

use privo_core::Digest;

/// One to 64 hex digits, in lower case.
#[derive(Clone)]
pub(crate) struct Prefix(String);

impl Prefix {
    pub(crate) fn starts(&self, id: Digest) -> bool {
        id.to_string().starts_with(&self.0)
    }
}

impl FromStr for Prefix {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if (1..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            Ok(Self(text.to_ascii_lowercase()))
        } else {
            Err("an id is hex digits, such as 3fa9c1d27b04")
        }
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
