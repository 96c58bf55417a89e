//! Scripts that must print the same under `privo-exec` as under Debian's sudo.

use std::collections::BTreeMap;
use std::fs;

use privo_tests::{Deployment, Run, User, sandbox, write};
use serde::Deserialize;

use super::{GENEROUS, as_root, configure_sudo};

const FILES: [&str; 2] =
    [include_str!("../../../data/sudo.toml"), include_str!("../../../data/sudo-more.toml")];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    script: String,
    prints: String,
}

#[test]
fn sudo_prints_what_the_cases_say() {
    sandbox(|| {
        configure_sudo();
        run_cases("/usr/bin/sudo");
    });
}

#[test]
fn privo_exec_prints_what_the_cases_say() {
    sandbox(|| {
        let _voters = Deployment::start(2, GENEROUS).approve_all();
        run_cases("/usr/bin/privo-exec");
    });
}

fn run_cases(program: &str) {
    let alice = User::add("alice");
    let bob = User::add("bob").in_group("staff");
    bob.write(".bash_profile", 0o644, "PROFILE_WAS_READ=yes\n");
    bob.write("private/tool", 0o755, "#!/bin/sh\necho \"$0\"\n");
    write("/etc/security/limits.d/bob.conf", 0o644, "bob - nofile 333\n");
    as_root(
        "chown bob ~bob/private; chmod 700 ~bob/private /root; echo toor:x:0:0::/root:/bin/sh >> /etc/passwd",
    );
    as_root("echo 'toor:*:19000::::::' >> /etc/shadow");
    let crowd: String = (0..100_000).map(|number| format!("member{number},")).collect();
    fs::write(
        "/etc/group",
        fs::read_to_string("/etc/group").unwrap() + &format!("crowd:x:7777:{crowd}bob\n"),
    )
    .unwrap();

    let mut failures = Vec::new();
    for (name, case) in FILES.iter().flat_map(|file| toml::from_str::<BTreeMap<String, Case>>(file).unwrap())
    {
        let script = format!("mkdir {name} && cd {name} || exit\n{}", case.script);
        let output = alice.script(&script).env("SUDO", program).run();
        if without_noise(program, &output.stdout) != case.prints {
            failures.push(format!("{name}: {:?}, not {:?}\n{}", output.stdout, case.prints, output.stderr));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// What depends on timing, in the cases that record a terminal.
fn without_noise<'a>(program: &str, screen: &'a str) -> &'a str {
    if program.ends_with("sudo") {
        // `script` types a Ctrl-D. If that comes before sudo has started, sudo echoes it as a NUL.
        return screen.trim_start_matches("^@");
    }
    // On a loaded machine a vote can last long enough for the waiting line.
    match screen.rsplit_once(" left  ") {
        Some((_, rest)) if screen.starts_with("privo-exec: request ") => rest.trim_start_matches(' '),
        _ => screen,
    }
}
