//! Before and during the vote: the rule, the caller's account and password, and the waiting line.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use nix::unistd::{getpgrp, tcgetpgrp};
use privo_core::charter::Refusal;
use privo_core::layout::DEFAULT_TARGET;
use privo_core::request::{self, Action, Request};
use privo_gate::{Gate, Permit, SyslogEntry, unprivileged};

use crate::NAME;
use crate::action::bytes;
use crate::error::{Context, Error, Result, fail, shown};
use crate::identity::{Caller, Target};
use crate::options::{Mode, Options};
use crate::pam::Pam;
use crate::password::Prompter;

/// A vote that ends sooner leaves nothing on the terminal but the command's output.
const QUIET: Duration = Duration::from_secs(2);

pub(crate) fn request(gate: &Gate, caller: &Caller, options: &Options, action: Action) -> Result<Request> {
    let reason = options.reason.clone().unwrap_or_default();
    Ok(Request { emergency: options.emergency, reason, ..gate.request(&caller.account, action)? })
}

/// Fails unless a rule allows the request, and PAM the caller. Nobody is asked for a password, an
/// edit or input that could lead to nothing.
pub(crate) fn admit<'a>(
    gate: &Gate,
    caller: &'a Caller,
    options: &'a Options,
    request: &Request,
) -> Result<Pam<'a>> {
    let log = |error: &Error| gate.log_failure(request, &error.0);
    caller.act(|| check_paths(gate, request)).inspect_err(log)?;
    let rule = gate.charter().admit(request).ok().and_then(|_| gate.charter().rule_for(request));
    let Some(rule) = rule else {
        // Asking gets the refusal into the logs, and words it.
        let _ = ask(gate, request.clone())?;
        fail!("{}", Refusal::NoRule);
    };
    let check = || {
        // The charter cannot see an `-E` that happens to add nothing.
        if options.sets_environment() && !rule.setenv {
            fail!("the request is refused: {}", Refusal::NoSetenv);
        }
        let target = request.target().map_or("", |target| &target.user);
        let prompter = Prompter::new(caller, options, target);
        let mut pam = Pam::start(&caller.account.name, request.terminal.as_deref(), prompter)?;
        if rule.authenticate {
            if options.non_interactive {
                fail!("a password is required");
            }
            pam.authenticate()?;
        }
        pam.check_account()?;
        Ok(pam)
    };
    check().inspect_err(log)
}

/// Fails if the request would slip past a rule that names its directory by a symbolic link.
/// Before the vote, call with the caller's rights: the answer tells where a link leads.
pub(crate) fn check_paths(gate: &Gate, request: &Request) -> Result<()> {
    let resolve =
        |directory: &str| std::fs::canonicalize(directory).ok()?.into_os_string().into_string().ok();
    if let Some(rule) = gate.charter().rule_missed(request, resolve) {
        let name = shown(&rule.name);
        fail!("rule {name} names this directory by a symbolic link; the charter must give its real path");
    }
    Ok(())
}

/// Waits for the verdict. The signals that withdraw a request stay blocked afterwards, so that
/// `main` can say what happened before one ends the process.
pub(crate) fn ask(gate: &Gate, request: Request) -> Result<Permit> {
    privo_gate::interrupts().thread_block().context("cannot block signals")?;
    let (asked, mut width) = (Instant::now(), 0);
    let result = gate.ask(request, |progress| {
        if asked.elapsed() >= QUIET {
            show(&format!("{NAME}: {progress}"), &mut width);
        }
    });
    if width > 0 {
        // Two more, for the `^C` that the terminal may have echoed.
        show(&" ".repeat(width + 2), &mut width);
        show("", &mut 0);
    }
    Ok(result?)
}

/// What may have changed during the vote, and what only root can see.
pub(crate) fn check_again(
    gate: &Gate,
    permit: &Permit,
    options: &Options,
    target: &Target,
    pam: &mut Pam,
) -> Result<()> {
    check_paths(gate, permit.request())?;
    target.check_again(options)?;
    pam.check_account()
}

/// Tells syslog of a failure that comes before there is a request.
pub(crate) fn not_asked(caller: &Caller, options: &Options) -> impl Fn(&Error) {
    |error| {
        let user = options.user.as_deref().unwrap_or(DEFAULT_TARGET).into();
        let target = request::Target { user, group: options.group.clone() };
        let editor = (options.mode == Mode::Edit).then(|| "sudoedit".into());
        let words: Vec<_> = editor.into_iter().chain(options.words.iter().map(bytes)).collect();
        SyslogEntry::unasked(NAME, &caller.account.name, &target, &words)
            .denied(&format!("not asked, {error}"));
    }
}

/// Tells syslog, which has heard of the approval, why nothing came of it.
pub(crate) fn not_started(gate: &Gate, permit: &Permit) -> impl Fn(&Error) {
    |error| gate.log_failure(permit.request(), &format!("not started, {error}"))
}

/// Writes over the last line, at a terminal and unless in its background.
fn show(line: &str, width: &mut usize) {
    let mut stderr = io::stderr();
    if stderr.is_terminal() && !tcgetpgrp(&stderr).is_ok_and(|group| group != getpgrp()) {
        *width = line.len().max(*width);
        let _ = unprivileged(|| stderr.write_all(format!("\r{line:<0$}", *width).as_bytes()));
    }
}
