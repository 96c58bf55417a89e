//! `privo-exec`: runs a command as another account once the voters have approved it.
//!
//! This program is setuid root. [`run`] is its privileged path, and `edit::edit` that of `-e`.
//! Whatever looks at a file for the requester before the vote does so with the requester's rights.

mod action;
mod command;
mod diff;
mod edit;
mod editor;
mod environment;
mod error;
mod identity;
mod limits;
mod list;
mod options;
mod pam;
mod password;
mod program;
mod session;
mod sys;
mod vote;
mod walk;

use nix::sys::signal::SigSet;
use privo_core::local::host::Exit;
use privo_core::request::Action;
use privo_gate::Gate;

use crate::command::Launch;
use crate::error::{Context, Result, print, say};
use crate::identity::{Caller, Target};
use crate::limits::Limits;
use crate::options::{Mode, Options};
use crate::session::Side;

const NAME: &str = "privo-exec";

fn main() {
    let exit = dispatch().unwrap_or_else(|error| {
        say(error);
        // A signal that caused the failure has been held back until now.
        let _ = privo_gate::interrupts().thread_unblock();
        Exit::Code(1)
    });
    sys::end_like(exit)
}

fn dispatch() -> Result<Exit> {
    let options = Options::parse(std::env::args_os())?;
    match options.mode {
        Mode::Help => return print(options::HELP),
        Mode::Version => return print(concat!("privo-exec ", env!("CARGO_PKG_VERSION"), "\n")),
        // No password and no approval is ever remembered.
        Mode::Forget => return Ok(Exit::Code(0)),
        Mode::Run | Mode::Edit | Mode::List | Mode::Validate => {}
    }
    let caller = Caller::take_over()?;
    let gate = Gate::open(NAME)?;
    match options.mode {
        Mode::Run => run(&gate, &caller, &options),
        Mode::Edit => edit::edit_all(&gate, &caller, &options),
        _ => list::list(&gate, &caller, &options),
    }
}

fn run(gate: &Gate, caller: &Caller, options: &Options) -> Result<Exit> {
    // What is asked for, and whether this caller may ask.
    let target = Target::find(options)?;
    let (run, program) = caller.act(|| action::describe(options, caller, &target))?;
    let mut request = vote::request(gate, caller, options, Action::Run(run))?;
    let mut pam = vote::admit(gate, caller, options, &request)?;
    action::review_stdin(&mut request)?;
    let confined = action::is_confined(&request, gate.charter());

    // The vote. From here on no signal acts on this process: it reads them, and passes them on.
    let permit = vote::ask(gate, request)?;
    SigSet::all().thread_block().context("cannot block signals")?;

    // Minutes have passed.
    let checks = program.check_again(caller).and_then(|()| target.check_again(options));
    checks.and_then(|()| pam.check_account()).inspect_err(vote::not_started(gate, &permit))?;

    // The process that the caller can stop or kill gives up root, and only relays. Its child, the
    // monitor, is out of the caller's reach and goes on.
    let split = session::split(&target, options.background, confined);
    let monitor = match split.inspect_err(vote::not_started(gate, &permit))? {
        Side::Front(front) => {
            pam.leave_to_child();
            caller.become_for_good()?;
            return front.relay();
        }
        Side::Monitor(monitor) => monitor,
    };

    // The session's modules adjust the caller's limits for the command; the monitor needs room.
    caller.limits.apply()?;
    let session = pam.open_session(&target.account.name);
    let limits = Limits::lift()?;
    let session = session.inspect_err(vote::not_started(gate, &permit))?;
    let launch = Launch { program: &program, caller, target: &target, shell: options.shell, session, limits };

    // No log, no command. The session closes when `pam` is dropped.
    let started = gate.start(permit)?;
    let exit = monitor.supervise(|| launch.exec(&started));
    started.exit(exit).unwrap_or_else(|error| say(format!("the exit status is not in the log: {error}")));
    Ok(exit)
}
