//! Why there is no link to a peer, in words that fit "v3 (timed out)".

use quinn::{Connection, ConnectionError, TransportErrorCode};
use rustls::AlertDescription;

/// No cause quotes the peer, so each is safe to print.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Cause {
    #[error("no answer yet")]
    Dialling,
    #[error("has no address")]
    NoAddress,
    #[error("cannot resolve")]
    CannotResolve,
    #[error("has only IPv6 addresses, and IPv6 is off here")]
    NoIpv6,
    #[error("timed out")]
    TimedOut,
    #[error("wrong key")]
    WrongKey,
    #[error("does not know our key")]
    UnknownToPeer,
    #[error("speaks another version of the protocol")]
    OtherVersion,
    #[error("shut down")]
    ShutDown,
    #[error("restarted")]
    Restarted,
    #[error("does not keep up")]
    Overflow,
    #[error("broke the protocol")]
    Violation,
    #[error("link lost")]
    Lost,
    #[error("not in the charter")]
    Stranger,
}

/// Why we close a connection: QUIC's application error code. Dropping a connection sends 0.
#[derive(Clone, Copy)]
pub(crate) enum Farewell {
    Again = 0,
    ShutDown = 1,
    Removed = 2,
}

impl Farewell {
    pub(crate) fn close(self, connection: &Connection) {
        connection.close(self.code(), b"");
    }

    pub(crate) fn code(self) -> quinn::VarInt {
        (self as u8).into()
    }
}

impl Cause {
    /// For a stream that failed: on a connection that is still open, that is the peer's doing.
    pub(crate) fn of(connection: &Connection) -> Self {
        connection.close_reason().map_or(Self::Violation, Self::from)
    }
}

impl From<ConnectionError> for Cause {
    fn from(error: ConnectionError) -> Self {
        let alert = |alert: AlertDescription| TransportErrorCode::crypto(alert.into());
        let denied = alert(AlertDescription::AccessDenied);
        match error {
            ConnectionError::TimedOut => Self::TimedOut,
            ConnectionError::Reset => Self::Restarted,
            ConnectionError::VersionMismatch => Self::OtherVersion,
            ConnectionError::TransportError(ours) if ours.code == denied => Self::WrongKey,
            ConnectionError::TransportError(_) => Self::Violation,
            ConnectionError::ConnectionClosed(theirs) => match theirs.error_code {
                code if code == denied => Self::UnknownToPeer,
                code if code == alert(AlertDescription::NoApplicationProtocol) => Self::OtherVersion,
                TransportErrorCode::CONNECTION_REFUSED => Self::ShutDown,
                _ => Self::Lost,
            },
            ConnectionError::ApplicationClosed(theirs) => match theirs.error_code {
                code if code == Farewell::ShutDown.code() => Self::ShutDown,
                code if code == Farewell::Removed.code() => Self::UnknownToPeer,
                _ => Self::Lost,
            },
            ConnectionError::LocallyClosed | ConnectionError::CidsExhausted => Self::Lost,
        }
    }
}
