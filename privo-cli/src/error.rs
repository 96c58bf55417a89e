//! Why a command failed, in words for its user.

use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

pub(crate) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// What happened and what to do next.
    #[error("{0}")]
    Failed(String),
    /// Like `Failed`, but waiting for the daemon may mend it.
    #[error("{0}")]
    DaemonDown(String),
    /// Whoever read our output has gone, as `head` does.
    #[error("the output was closed")]
    OutputClosed,
}

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub(crate) fn report(&self) -> ExitCode {
        if let Self::Failed(message) | Self::DaemonDown(message) = self {
            let _ = writeln!(std::io::stderr(), "privo: {message}");
        }
        ExitCode::FAILURE
    }
}

/// Puts what was being done before the cause.
pub(crate) trait Context<T> {
    fn context(self, doing: impl Display) -> Result<T>;
}

impl<T, E: Display> Context<T> for std::result::Result<T, E> {
    fn context(self, doing: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Failed(format!("{doing}: {cause}")))
    }
}

/// Returns an [`Error`] with a formatted message.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Failed(format!($($message)*)))
    };
}
pub(crate) use fail;
