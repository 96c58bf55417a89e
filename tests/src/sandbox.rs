//! Moves a test into its sandbox.

use std::io::{BufRead, BufReader};
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use privo_sandbox::{Side, launch, shared, side, this_program};

use crate::{Run, User, capture, syslog};

/// Ends a test that hangs outside the harness's own waits.
const LIMIT: Duration = Duration::from_secs(300);
/// Shows that the body ran to its end: a status of 0 alone might come from no test at all.
const PASSED: &str = "the test in the sandbox passed\n";

/// Runs `body` in a new sandbox. It must be the whole of a `#[test]` function, because that
/// function is run again in other processes.
pub fn sandbox(body: impl FnOnce()) {
    sandbox_for(LIMIT, body);
}

/// The same, for a test that may take as long as `limit`.
pub fn sandbox_for(limit: Duration, body: impl FnOnce()) {
    let (source, build) = outside();
    match side(&[("source", &source), ("build", &build)]).unwrap_or_else(|error| panic!("{error}")) {
        Side::Outside => run_again(),
        Side::Inside => run_inside(limit, body),
    }
}

/// The checkout, read-only, inside the sandbox.
pub fn source_directory() -> PathBuf {
    shared("source")
}

/// Where cargo left the programs, read-only, inside the sandbox.
pub fn build_directory() -> PathBuf {
    shared("build")
}

/// The checkout and the build directory on the machine itself. `PRIVO_TEST_PROGRAMS` names another.
pub fn outside() -> (PathBuf, PathBuf) {
    assert!(nix::unistd::geteuid().is_root(), "system tests need root for their sandbox; run `make test`");
    let program = std::env::current_exe().unwrap();
    let build = program.ancestors().nth(2).expect("cargo puts tests in PROFILE/deps");
    let named = std::env::var_os("PRIVO_TEST_PROGRAMS").filter(|it| !it.is_empty());
    (Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), named.map_or(build.to_owned(), PathBuf::from))
}

fn run_again() {
    let thread = std::thread::current();
    let test = thread.name().expect("a test's thread has the test's name");
    let (reader, writer) = std::io::pipe().unwrap();
    let mut command = this_program();
    command.args([test, "--exact", "--include-ignored", "--nocapture", "--quiet"]);
    command.stdin(Stdio::null()).stdout(writer.try_clone().unwrap()).stderr(writer);
    let mut child = launch(command).unwrap_or_else(|error| panic!("{error}"));
    let mut passed = false;
    for line in BufReader::new(reader).split(b'\n') {
        let line = String::from_utf8_lossy(&line.unwrap()).into_owned() + "\n";
        passed = line.ends_with(PASSED);
        if !["\n", "running 1 test\n"].contains(&&*line) {
            print!("{}", line.replace(PASSED, ""));
        }
    }
    let status = child.wait().unwrap();
    if !(status.success() && passed) {
        // The cause is in the output; a second message and backtrace would only bury it.
        println!("the sandbox ended with {status}");
        panic::resume_unwind(Box::new(()));
    }
}

fn run_inside(limit: Duration, body: impl FnOnce()) -> ! {
    std::thread::spawn(move || {
        std::thread::sleep(limit);
        println!("the test did not end within {limit:?}");
        fail();
    });
    let result = panic::catch_unwind(AssertUnwindSafe(|| {
        prepare();
        body();
    }));
    if result.is_err() {
        fail();
    }
    print!("{PASSED}");
    std::process::exit(0);
}

/// Installs the programs and listens for syslog, in a new sandbox that has the shares `source` and `build`.
pub fn prepare() {
    // The machine may use the module itself, and have the packages.
    let own = "/etc/pam.d/privo-exec /usr/share/privocracy/packaged";
    User::root().sh(&format!("sed -i /pam_privocracy/d /etc/pam.d/*; rm -f {own}")).success();
    let mut install = User::root().command(source_directory().join("scripts/install"));
    install.arg(build_directory()).env("MANUAL", "no").run().success();
    syslog::listen();
}

fn fail() -> ! {
    capture::print_watched();
    capture::print_tail("syslog", &syslog().join("\n"));
    std::process::exit(1);
}
