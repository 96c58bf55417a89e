//! The host daemon: it puts a host's requests to the voters, and keeps its command [`log`].
//!
//! It cannot approve anything. Whoever asks checks the voters' signatures themselves.

#![forbid(unsafe_code)]

pub mod log;

mod audit;
mod clients;
mod host;
mod start;
#[cfg(test)]
mod testing;

pub use start::{StartError, run};
