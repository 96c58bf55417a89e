//! Failures and messages. Every failure ends the same way, so it is only its text.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;

use privo_core::local::host::Exit;
use privo_gate::unprivileged;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Error(pub(crate) String);

/// Returns an [`Error`] with a formatted message.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::error::Error(format!($($message)*)))
    };
}
pub(crate) use fail;

pub(crate) trait Context<T> {
    /// Puts `what` before the system's words for the failure.
    fn context(self, what: impl Display) -> Result<T>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, what: impl Display) -> Result<T> {
        self.map_err(|error| {
            let cause = error.into().to_string();
            Error(format!("{what}: {}", cause.split(" (os error").next().unwrap_or_default()))
        })
    }
}

impl From<privo_gate::Error> for Error {
    fn from(error: privo_gate::Error) -> Self {
        Self(error.to_string())
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A path or an argument, quoted for a message.
pub(crate) fn shown(word: impl AsRef<std::ffi::OsStr>) -> String {
    privo_core::text::word(word.as_ref().as_bytes())
}

/// Unlike `eprintln!`, does not panic when the caller has broken stderr.
pub(crate) fn say(message: impl Display) {
    let _ = unprivileged(|| io::stderr().write_all(format!("{}: {message}\n", crate::NAME).as_bytes()));
}

pub(crate) fn print(text: &str) -> Result<Exit> {
    let written =
        unprivileged(|| io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush()));
    written.and_then(|result| result).context("cannot write the output")?;
    Ok(Exit::Code(0))
}
