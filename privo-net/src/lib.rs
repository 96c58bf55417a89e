//! What Privocracy's two daemons share: the [`Mesh`] of authenticated QUIC links between them,
//! their [`local`] sockets, their [`metrics`], and how a [`daemon`] starts and stops.

#![forbid(unsafe_code)]

pub mod daemon;
pub mod local;
pub mod metrics;

mod cause;
mod endpoint;
mod events;
mod link;
mod mesh;
mod peer;
mod remarks;
mod runtime;
mod tls;

pub use cause::Cause;
pub use endpoint::{Listen, StartError};
pub use events::{Event, Events, Frame};
pub use mesh::{MAX_QUEUED, Mesh, Peer};
pub use remarks::Remarks;
