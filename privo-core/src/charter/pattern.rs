//! Command patterns: an absolute path or `sudoedit`, then arguments.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::request::Bytes;

const EDIT: &str = "sudoedit";
/// The most bytes in one pattern.
const MAX_PATTERN: usize = 4096;

/// Directories that distributions have merged into `/usr`, leaving symbolic links.
const MERGED: [&str; 6] = ["/bin/", "/sbin/", "/lib/", "/lib32/", "/lib64/", "/libx32/"];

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
        let argument = if program == EDIT { place_matches } else { word_matches };
        place_matches(program, path)
            && (given.len() == arguments.len() || *more && given.len() > arguments.len())
            && arguments.iter().zip(given).all(|(pattern, word)| argument(pattern, word))
    }

    /// Whether this matches every command that `other` does. It may say no where the answer is yes.
    pub fn covers(&self, other: &Self) -> bool {
        let Self::Command { more, .. } = self else { return true };
        let Self::Command { program, arguments, more: other_more } = other else { return false };
        // Only a wildcard matches the other's `*`, and then it matches whatever that stands for.
        let covers_at = |place: &String| {
            let words = [place].into_iter().chain(arguments);
            self.matches(&words.map(|word| word.as_str().into()).collect::<Vec<_>>())
        };
        (*more || !other_more) && places(program).iter().all(covers_at)
    }

    /// The pattern with the directory of its program or edited file replaced by what `resolve`
    /// gives for it, as far as the first wildcard. `None` if it matches that place as it is.
    pub fn resolved(&self, resolve: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let mut real = self.clone();
        let Self::Command { program, arguments, .. } = &mut real else { return None };
        let path = if program == EDIT { arguments.first_mut()? } else { program };
        let end = path.split('*').next()?.rfind('/').filter(|&end| end > 0)?;
        let moved = format!("{}{}", resolve(&path[..end])?.trim_end_matches('/'), &path[end..]);
        if places(path).contains(&moved) {
            return None;
        }
        *path = moved;
        Some(real)
    }

    /// Refuses what could never match, since a strict rule would then silently guard nothing.
    pub(super) fn check(&self) -> Result<(), String> {
        let Self::Command { program, arguments, more } = self else { return Ok(()) };
        let words = || [program].into_iter().chain(arguments);
        if words().map(|word| word.len() + 1).sum::<usize>() > MAX_PATTERN {
            return Err(format!("it is longer than the limit of {MAX_PATTERN} bytes"));
        }
        if words().any(|word| word.contains(char::is_control)) {
            return Err("it holds a control character; put `*` in its place".into());
        }
        if words().any(|word| word.contains("**")) {
            return Err("`**` must be the last word; within a word, use `*`".into());
        }
        match arguments.as_slice() {
            [] if program == EDIT && *more => Ok(()),
            [path] if program == EDIT => check_path(path),
            _ if program == EDIT => {
                Err("write `sudoedit PATH` for each file, or `sudoedit **` for any".into())
            }
            [only] if only.is_empty() && !more => Err("to allow no arguments, write the path alone".into()),
            _ => check_path(program),
        }
    }
}

/// Words are separated by spaces. Single or double quotes keep spaces in one; `*` is a wildcard
/// there too.
impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut words = split(text)?;
        if words == ["*"] {
            return Ok(Self::Anything);
        }
        let more = words.len() > 1 && words.pop_if(|last| last == "**").is_some();
        let mut words = words.into_iter();
        let program = words.next().ok_or("it is empty; write \"*\" to allow anything")?;
        let pattern = Self::Command { program, arguments: words.collect(), more };
        pattern.check().map(|()| pattern)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::Command { program, arguments, more } = self else { return f.write_str("*") };
        let quoted = |word: &String| match word.is_empty() || word.contains([' ', '\'', '"', '\\']) {
            true => format!("'{}'", word.replace('\'', "'\"'\"'")),
            false => word.clone(),
        };
        let words: Vec<_> = [program].into_iter().chain(arguments).map(quoted).collect();
        write!(f, "{}{}", words.join(" "), if *more { " **" } else { "" })
    }
}

fn split(text: &str) -> Result<Vec<String>, &'static str> {
    let (mut words, mut word, mut quote) = (Vec::new(), None::<String>, None);
    for c in text.chars() {
        match (quote, c) {
            (None, ' ') => words.extend(word.take()),
            (None, '\\') => return Err("a backslash escapes nothing here; put the word in quotes"),
            (None, '\'' | '"') => {
                quote = Some(c);
                word.get_or_insert_default();
            }
            _ if quote == Some(c) => quote = None,
            _ => word.get_or_insert_default().push(c),
        }
    }
    words.extend(word);
    if quote.is_some() { Err("a quote is not closed") } else { Ok(words) }
}

fn check_path(path: &str) -> Result<(), String> {
    let Some(components) = path.strip_prefix('/') else {
        return Err("it needs an absolute path, such as /usr/bin/id; \"*\" alone allows anything".into());
    };
    if path.ends_with('/') {
        return Err("the path ends in `/`; add `*` for everything in that directory".into());
    }
    if components.split('/').any(|component| matches!(component, "" | "." | "..")) {
        return Err("write the path without `//`, `.` and `..`".into());
    }
    Ok(())
}

/// Where a path may really be. A request names its directory resolved, and voters cannot look at
/// the host's disk, so the links that distributions ship are known here. A merged `sbin` is
/// followed only for a program named in full, lest `/usr/sbin/*` allow all of `/usr/bin`.
fn places(path: &str) -> Vec<String> {
    let mut places = vec![path.to_owned()];
    if MERGED.iter().any(|directory| path.starts_with(directory)) {
        places.push(format!("/usr{path}"));
    }
    match path.rsplit_once('/') {
        _ if path.contains('*') => {}
        Some(("/sbin" | "/usr/sbin", name)) => places.push(format!("/usr/bin/{name}")),
        Some(("/usr/local/sbin", name)) => places.push(format!("/usr/local/bin/{name}")),
        _ => {}
    }
    places
}

fn place_matches(pattern: &str, path: &[u8]) -> bool {
    let parts = || path.split(|&byte| byte == b'/');
    places(pattern).iter().any(|place| {
        place.split('/').count() == parts().count()
            && place
                .split('/')
                .zip(parts())
                .all(|(pattern, part)| part != b".." && word_matches(pattern, part))
    })
}

/// Taking each literal piece at its first place is enough when `*` is the only wildcard.
fn word_matches(pattern: &str, word: &[u8]) -> bool {
    let mut pieces = pattern.split('*').map(str::as_bytes);
    let Some(rest) = word.strip_prefix(pieces.next().unwrap_or_default()) else { return false };
    let Some(last) = pieces.next_back() else { return rest.is_empty() };
    let Some(mut rest) = rest.strip_suffix(last) else { return false };
    for piece in pieces.filter(|piece| !piece.is_empty()) {
        let Some(at) = rest.windows(piece.len()).position(|window| window == piece) else { return false };
        rest = &rest[at + piece.len()..];
    }
    true
}
