//! Hosts that share their logs through a real broker.

mod broker;
mod faults;
mod front;
mod hosts;
mod login;
mod sharing;
