//! System tests of the installed programs. They are one binary, to keep link time down.

mod amending;
mod bench;
mod demo;
mod exec;
mod faults;
mod harness;
mod host_daemon;
mod host_elections;
mod install;
mod kafka;
mod load;
mod log;
mod manual;
mod operating;
mod pam;
mod voting;
mod years;
