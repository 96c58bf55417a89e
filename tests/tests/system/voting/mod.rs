//! The voter's commands. Many tests play the daemon's side of the socket themselves, with
//! `stand_in`, to bring about at will what real daemons do rarely or never.

mod answers;
mod ballot;
mod desktop;
mod elections;
mod examples;
mod forged_amendment;
mod forged_audit;
mod hook;
mod inbox;
mod set_up;
mod stand_in;
