//! System tests of the installed programs. They are one binary, to keep link time down.

mod harness;
