//! The voter's commands. `ballot`, `answers` and `forged_*` play the daemon's side of the
//! socket themselves, to bring about at will what real daemons do rarely or never.

mod answers;
mod ballot;
mod elections;
mod forged_amendment;
mod forged_audit;
mod set_up;
mod stand_in;
