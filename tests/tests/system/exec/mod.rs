//! `privo-exec` and the gate.

mod cases;
mod edit;
mod flags;
mod gate;
mod influences;
mod mesh;
mod pinning;
mod refusals;
mod stand_in;
mod terminal;

use privo_tests::{User, write};

/// Anything, with variables, as three accounts.
const GENEROUS: &str = r#"
[[rule]]
name = "generous"
users = ["alice"]
run_as = ["privocracy-user", "bob", "root"]
setenv = true
"#;

/// Gives Debian's sudo the policy that [`GENEROUS`] gives `privo-exec`.
fn configure_sudo() {
    let sudoers = "Defaults env_reset, use_pty, !fqdn, runas_default=privocracy-user, runcwd=*\n\
        Defaults secure_path=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin\n\
        alice ALL=(privocracy-user, bob, root, toor) NOPASSWD:SETENV: ALL\n";
    write("/etc/sudoers", 0o440, sudoers);
}

#[track_caller]
fn as_root(script: &str) -> String {
    User::root().sh(&format!("set -e; {script}")).success()
}
