//! System tests of the installed programs. They are one binary, to keep link time down.

mod demo;
mod harness;
mod install;
mod pam;
mod voting;
