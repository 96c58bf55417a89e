//! The charter as people write it.
//!
//! The text is walked by hand rather than through serde, so that a decimal is read from its digits
//! and every error has a line. A charter's `number` and `parent` are not part of the text.

mod encoding;
mod print;
mod read;
pub mod settings;
mod table;
mod value;
pub mod voter_settings;

use ::toml::de::DeTable;

pub use print::duration_text;

use super::Charter;
use crate::text;

/// The largest charter file, in bytes.
pub const MAX_TEXT: usize = 4 << 20;

/// What is wrong with a charter file, and how to mend it. Every part is safe to print.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub struct TextError {
    /// Counted from 1. `None` where the file as a whole is at fault.
    pub line: Option<usize>,
    /// That line, if it is short.
    pub excerpt: Option<String>,
    pub message: String,
}

/// An error, at a byte offset in the decoded text.
struct Mistake {
    at: Option<usize>,
    message: String,
}

impl Charter {
    /// Reads and validates a founding charter, in UTF-8 or UTF-16.
    pub fn from_toml(bytes: &[u8]) -> Result<Self, TextError> {
        let source = encoding::decode(bytes)?;
        let document = DeTable::parse(&source).map_err(|error| syntax(&source, &error).locate(&source))?;
        read::charter(document.get_ref()).map_err(|mistake| mistake.locate(&source))
    }
}

impl Mistake {
    fn new(at: usize, message: impl Into<String>) -> Self {
        Self { at: Some(at), message: message.into() }
    }

    fn locate(self, source: &str) -> TextError {
        const MAX_EXCERPT: usize = 200;
        let line = self.at.map(|at| line_at(source, at));
        let excerpt =
            line.map(|(_, line)| line.trim_ascii()).filter(|line| (1..=MAX_EXCERPT).contains(&line.len()));
        TextError {
            line: line.map(|(number, _)| number),
            excerpt: excerpt.map(|line| text::line(line.replace('\t', " ").as_bytes())),
            message: self.message,
        }
    }
}

/// The number and the text of the line that holds a byte.
fn line_at(source: &str, at: usize) -> (usize, &str) {
    let index = source.bytes().take(at).filter(|&byte| byte == b'\n').count();
    (index + 1, source.split('\n').nth(index).unwrap_or_default())
}

fn syntax(source: &str, error: &::toml::de::Error) -> Mistake {
    let at = error.span().map(|span| span.start);
    let line = at.map_or("", |at| line_at(source, at).1);
    let code = line.split('#').next().unwrap_or_default();
    let value = code.split_once('=').map_or("", |(_, value)| value.trim());
    let cause = text::line(error.message().as_bytes());
    let mend = if cause.contains("duplicate") {
        "keep one of the two, or start a new block with its [[header]]"
    } else if code.trim_start().starts_with("```") {
        "remove the Markdown fence"
    } else if code.contains(['“', '”', '„', '‘', '’']) {
        "replace the typographic quotes with plain ones"
    } else if code.contains(|c: char| !c.is_ascii() && !c.is_alphanumeric()) {
        "retype the line: it holds a character that only looks plain"
    } else if value.starts_with(|c: char| c.is_ascii_digit()) && value.contains(',') {
        "write a decimal with a point, and a whole number without separators"
    } else if ["true", "false", "yes", "no"].contains(&value.to_ascii_lowercase().as_str()) {
        "write true or false"
    } else if !value.is_empty() && !value.contains(['"', '\'']) {
        "put text, fractions and durations in double quotes"
    } else {
        "a line is `key = value` or a [[header]], and quotes and brackets come in pairs"
    };
    Mistake { at, message: format!("this is not valid TOML ({cause}); {mend}") }
}
