//! The PAM module under real clients, and `privo pam`.

mod clients;
mod command;
mod failures;

use privo_tests::{Deployment, User, build_directory, write};

const RULE: &str = r#"
[[rule]]
name = "pam"
users = ["alice", "root"]
services = ["sudo", "sudo-i", "su", "su-l", "login", "test"]
"#;

const LINE: &str = "account requisite pam_privocracy.so\n";
const WAITING: &str = "pam_privocracy: waiting for the voters on request ";

/// alice, with the password `secret`, whom sudoers allows everything; `tags` go before `ALL`.
fn alice(tags: &str) -> User {
    write("/etc/sudoers", 0o440, format!("root ALL = (ALL) ALL\nalice ALL = (ALL) {tags} ALL\n"));
    User::add("alice").with_password("secret")
}

/// Three voters, with the module enabled for `service`.
fn gated(service: &str) -> Deployment {
    let deployment = Deployment::start(3, RULE);
    User::root().run(&["privo", "pam", "enable", service]).success();
    deployment
}

/// Puts sudo-rs in the place of Debian's sudo.
fn use_sudo_rs() {
    let built = build_directory().join("sudo-rs");
    assert!(built.exists(), "sudo-rs is not built; run `scripts/setup test`");
    User::root().run(&["install", "-m", "4755", built.to_str().unwrap(), "/usr/bin/sudo"]).success();
}
