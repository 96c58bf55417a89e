//! `privo demo`: a whole deployment, with the real programs, in a sandbox that leaves no trace.
//!
//! It needs only the other three programs beside this one, and `cat` and `truncate`.

mod screen;
mod stage;
mod story;

use std::io::{self, IsTerminal};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use nix::sys::signal::{SigSet, Signal};
use privo_sandbox::Side;

use self::stage::{PROGRAMS, SHARE, Stage};
use crate::error::{Context, Error, Result, fail};
use crate::output;

const NO_SANDBOX: &str = "the demo has no sandbox";

pub(crate) fn run(dir: Option<PathBuf>) -> Result<ExitCode> {
    if dir.is_some() {
        fail!("the demo makes its own voters; leave out --dir");
    }
    let program = std::env::current_exe().context("cannot find this program")?;
    let directory = program.parent().unwrap_or(Path::new("/"));
    match privo_sandbox::side(&[(SHARE, directory)]).context(NO_SANDBOX)? {
        Side::Outside => {
            check_siblings(directory)?;
            if nix::unistd::geteuid().is_root() { enter() } else { Err(take_root(&program)) }
        }
        Side::Inside => {
            let result = Stage::set().and_then(|stage| story::play(&stage));
            if matches!(result, Err(Error::Failed(_))) {
                stage::show_daemons_output();
            }
            result.map(|()| ExitCode::SUCCESS)
        }
    }
}

fn check_siblings(directory: &Path) -> Result<()> {
    let missing: Vec<&str> = PROGRAMS.into_iter().filter(|name| !directory.join(name).is_file()).collect();
    if !missing.is_empty() {
        fail!(
            "the demo needs {} beside this program, in {}\n  run `make demo` in a checkout, or give \
             `cargo install` all of: privo-cli privo-exec privo-hostd privo-voterd",
            missing.join(", "),
            output::path(directory),
        );
    }
    Ok(())
}

/// Returns only if sudo cannot be started.
fn take_root(program: &Path) -> Error {
    let again = format!("run `{} demo` as root", output::path(program));
    output::note(format_args!(
        "The demo needs root to make its sandbox, and changes nothing outside it.\nAsking sudo; if that fails, {again}."
    ));
    let mut sudo = Command::new("sudo");
    if !io::stdin().is_terminal() {
        sudo.arg("-n");
    }
    let error = sudo.arg("--").arg(program).arg("demo").exec();
    Error::new(format!("cannot start sudo: {error}; {again}"))
}

/// Runs the demo in a sandbox, and returns only once nothing is left of that.
fn enter() -> Result<ExitCode> {
    let mut command = privo_sandbox::this_program();
    command.arg("demo");
    let mut sandbox = privo_sandbox::launch(command).context(NO_SANDBOX)?;
    let signals: SigSet = privo_gate::interrupts().iter().chain([Signal::SIGCHLD]).collect();
    let mut wait = || -> io::Result<_> {
        signals.thread_block()?;
        loop {
            if let Some(status) = sandbox.try_wait()? {
                return Ok(status.code().unwrap_or(128 + status.signal().unwrap_or(0)));
            }
            let signal = signals.wait()?;
            if signal != Signal::SIGCHLD {
                sandbox.kill()?;
                sandbox.wait()?;
                return Ok(128 + signal as i32);
            }
        }
    };
    let code = wait().context("cannot wait for the sandbox")?;
    output::note("\nThe sandbox is gone, and this machine is as it was.");
    Ok(u8::try_from(code).map_or(ExitCode::FAILURE, ExitCode::from))
}
