//! Command patterns: an absolute path or `sudoedit`, then arguments.

use serde::{Deserialize, Serialize};

use crate::request::Bytes;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Pattern {
    /// `"*"`.
    Anything,
    Command {
        /// `*` stands for any bytes within one component.
        program: String,
        /// `*` stands for any bytes within one argument; after `sudoedit`, within one component.
        arguments: Vec<String>,
        /// Whether a last `**` allows further arguments.
        more: bool,
    },
}

impl Pattern {
    /// `command` is the program and then its arguments.
    pub fn matches(&self, command: &[Bytes]) -> bool {
        let Self::Command { program, arguments, more } = self else { return true };
        let Some((path, given)) = command.split_first() else { return false };
        let argument = if program == "sudoedit" { path_matches } else { word_matches };
        path_matches(program.as_bytes(), path)
            && (given.len() == arguments.len() || *more && given.len() > arguments.len())
            && arguments.iter().zip(given).all(|(pattern, word)| argument(pattern.as_bytes(), word))
    }
}

fn path_matches(pattern: &[u8], path: &[u8]) -> bool {
    let slash = |byte: &u8| *byte == b'/';
    pattern.split(slash).count() == path.split(slash).count()
        && pattern
            .split(slash)
            .zip(path.split(slash))
            .all(|(pattern, part)| part != b".." && word_matches(pattern, part))
}

/// Taking each literal piece at its first place is enough when `*` is the only wildcard.
fn word_matches(pattern: &[u8], word: &[u8]) -> bool {
    let mut pieces = pattern.split(|&byte| byte == b'*');
    let Some(rest) = word.strip_prefix(pieces.next().unwrap_or_default()) else { return false };
    let Some(last) = pieces.next_back() else { return rest.is_empty() };
    let Some(mut rest) = rest.strip_suffix(last) else { return false };
    for piece in pieces.filter(|piece| !piece.is_empty()) {
        let Some(at) = rest.windows(piece.len()).position(|window| window == piece) else { return false };
        rest = &rest[at + piece.len()..];
    }
    true
}
