//! The host daemon: it puts a host's requests to the voters, and keeps its command [`log`].
//!
//! It cannot approve anything. Whoever asks checks the voters' signatures themselves.

#![forbid(unsafe_code)]

pub mod log;

mod audit;
mod clients;
mod host;
mod kafka;
mod lobby;
mod metrics;
mod recall;
mod settings;
mod start;
#[cfg(test)]
mod testing;

pub use kafka::{SharedLog, StoreError};
pub use recall::recall;
pub use settings::SettingsError;
pub use start::{StartError, check, former_lineages, run, run_with_metrics};

/// The program name on syslog lines.
const TAG: &str = "privo-hostd";

/// Tells the daemon's messages and syslog of something grave.
fn alert(message: &str) {
    tracing::error!("{message}");
    #[cfg(not(test))]
    privo_gate::alert(TAG, message);
}

/// Tells the daemon's messages and syslog of a change.
fn notice(message: &str) {
    tracing::info!("{message}");
    #[cfg(not(test))]
    privo_gate::notice(TAG, message);
}
