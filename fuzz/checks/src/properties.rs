//! What holds for more than one parser.

use std::fmt::Debug;

use privo_core::charter::Charter;
use privo_core::codec::Format;
use privo_core::verdict::Certificate;
use privo_core::{Digest, text};

use crate::allocation;

/// What a parser may hold whatever its input, in bytes.
const ALLOWANCE: usize = 16 << 10;
/// What a binary decoder may hold for each byte of input. It reserves room for as many entries as
/// a list claims to have, if so many bytes follow, so this is the size of the largest entries.
pub(crate) const BINARY: usize = 512;

/// Runs `parse`, which may hold `per_byte` bytes of memory for each byte of `input`.
#[track_caller]
pub(crate) fn in_proportion<T>(input: &[u8], per_byte: usize, parse: impl FnOnce() -> T) -> T {
    let (result, peak) = allocation::peak(parse);
    assert!(peak <= ALLOWANCE + per_byte * input.len(), "{} bytes of input took {peak}", input.len());
    result
}

/// Decodes in proportion. What decodes has an encoding that is no longer and means the same, and
/// is refused with a byte more or less.
pub(crate) fn decode<T: Format + PartialEq + Debug>(input: &[u8]) -> Option<T> {
    let value = in_proportion(input, BINARY, || T::decode(input)).ok()?;
    let encoded = value.encode();
    assert!(encoded.len() <= input.len(), "the {} grew", T::NAME);
    assert_eq!(T::decode(&encoded).as_ref(), Ok(&value));
    assert!(T::decode(&[input, &[0]].concat()).is_err(), "a byte after the {} was ignored", T::NAME);
    assert!(T::decode(&input[..input.len() - 1]).is_err(), "the {} was cut short", T::NAME);
    Some(value)
}

/// Nothing in `message` can steer a terminal, break the line, or turn it around.
#[track_caller]
pub(crate) fn assert_printable(message: &str) {
    let steers = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    assert!(!message.contains(steers), "not safe to print: {}", text::line(message.as_bytes()));
}

/// Whether n−f different voters signed `digest`, counted without [`Certificate::check`].
pub(crate) fn is_certified(certificate: &Certificate, digest: &Digest, charter: &Charter) -> bool {
    let signers = charter.voters.iter().enumerate().filter(|(place, voter)| {
        certificate
            .0
            .iter()
            .any(|(id, signature)| id.index() == *place && voter.key.verify(digest, signature))
    });
    let n = charter.voters.len();
    signers.count() >= n - (n - 1) / 3
}
