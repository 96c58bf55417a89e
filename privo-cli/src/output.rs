//! Writing to the user. Unlike `println!`, nothing here panics on a closed pipe.

use std::fmt::{Display, Write as _};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use privo_core::text;
use serde::Serialize;

use crate::error::{Context, Error, Result};

/// Writes a line to stdout.
pub(crate) fn line(line: impl Display) -> Result<()> {
    text(format_args!("{line}\n"))
}

/// Writes to stdout, and flushes.
pub(crate) fn text(text: impl Display) -> Result<()> {
    let mut out = io::stdout().lock();
    match write!(out, "{text}").and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Error::OutputClosed),
        other => other.context("cannot write the output"),
    }
}

/// Writes one object on one line of stdout. The line is ASCII, so it is safe in a terminal too.
pub(crate) fn json(value: &impl Serialize) -> Result<()> {
    let mut ascii = String::new();
    for c in serde_json::to_string(value).context("cannot write JSON")?.chars() {
        if c < '\x7f' {
            ascii.push(c);
        } else {
            for unit in c.encode_utf16(&mut [0; 2]) {
                let _ = write!(ascii, "\\u{unit:04x}");
            }
        }
    }
    line(ascii)
}

/// Writes a line to stderr: something to know that is not the command's result.
pub(crate) fn note(note: impl Display) {
    let _ = writeln!(io::stderr(), "{note}");
}

/// `1 voter`, `2 voters`.
pub(crate) fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A path as messages show it.
pub(crate) fn path(path: impl AsRef<Path>) -> String {
    text::word(path.as_ref().as_os_str().as_bytes())
}

/// A time in this machine's zone, from seconds since 1970.
pub(crate) fn time(seconds: u64) -> String {
    match i64::try_from(seconds).ok().and_then(|seconds| jiff::Timestamp::from_second(seconds).ok()) {
        Some(time) => time.to_zoned(jiff::tz::TimeZone::system()).strftime("%F %T %Z").to_string(),
        None => format!("{seconds} seconds after 1970"),
    }
}
