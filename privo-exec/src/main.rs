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
mod influence;
mod limits;
mod list;
mod options;
mod pam;
mod password;
mod program;
mod safeguard;
mod session;
mod sys;
mod vote;
mod walk;

use nix::sys::signal::SigSet;
use privo_core::local::host::Exit;
use privo_core::request::Action;
use privo_gate::Gate;

use crate::command::Launch;
use crate::error::{Context, Error, Result, print, say};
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
    let gate = Gate::open(NAME).map_err(Error::from).inspect_err(vote::not_asked(&caller, &options))?;
    match options.mode {
        Mode::Run => run(&gate, &caller, &options),
        Mode::Edit => edit::edit_all(&gate, &caller, &options),
        _ => list::list(&gate, &caller, &options),
    }
}

fn run(gate: &Gate, caller: &Caller, options: &Options) -> Result<Exit> {
    // What is asked for, and whether this caller may ask.
    let not_asked = vote::not_asked(caller, options);
    let target = Target::find(options).inspect_err(&not_asked)?;
    let (run, program) = caller.act(|| action::describe(options, caller, &target)).inspect_err(&not_asked)?;
    let mut request = vote::request(gate, caller, options, Action::Run(run)).inspect_err(&not_asked)?;
    let confined = action::confine(&mut request, gate.charter());
    let mut pam = vote::admit(gate, caller, options, &request)?;
    let reviewed = caller.act(|| action::review_stdin(&mut request));
    reviewed.inspect_err(|error| gate.log_failure(&request, &error.0))?;

    // The vote. From here on no signal acts on this process: it reads them, and passes them on.
    let permit = vote::ask(gate, request)?;
    let not_started = vote::not_started(gate, &permit);
    SigSet::all().thread_block().context("cannot block signals").inspect_err(&not_started)?;

    // Minutes have passed.
    program.check_again(caller, target.ids.uid).inspect_err(&not_started)?;
    vote::check_again(gate, &permit, options, &target, &mut pam).inspect_err(&not_started)?;

    // The process that the caller can stop or kill gives up root, and only relays. Its child, the
    // monitor, is out of the caller's reach and goes on.
    let monitor = match session::split(&target, options.background, confined).inspect_err(&not_started)? {
        Side::Front(front) => {
            pam.leave_to_child();
            caller.become_for_good()?;
            return front.relay();
        }
        Side::Monitor(monitor) => monitor,
    };

    // The session's modules set the command's limits on this process, which needs its room back.
    let session = pam.open_session(&target.account.name);
    let limits = Limits::lift().inspect_err(&not_started)?;
    let session = session.inspect_err(not_started)?;
    let launch = Launch { program: &program, caller, target: &target, shell: options.shell, session, limits };

    // No log, no command. The session closes when `pam` is dropped.
    let started = gate.start(permit)?;
    let exit = monitor.supervise(|| launch.exec(&started));
    started.exit(exit).unwrap_or_else(|error| say(format!("the exit status is not in the log: {error}")));
    Ok(exit)
}
