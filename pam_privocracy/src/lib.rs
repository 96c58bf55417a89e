//! A PAM module that lets a program go on only once the voters have approved.
//!
//! It gates the `account` stage, the one stage that sudo runs for every caller and whose refusal
//! it heeds. Even there sudo passes over some error codes, so every failure, a panic too, is
//! `PAM_PERM_DENIED`. See docs/pam.md.

mod caller;
mod report;
mod sudo;
mod sys;

use std::io;
use std::panic::{self, AssertUnwindSafe};

use nix::unistd::{geteuid, getuid};
use privo_core::request::{Action, Pam};
use privo_gate::{Account, Gate, printable};

use crate::caller::Caller;
use crate::sys::{Handle, Item};

const NAME: &str = "pam_privocracy";

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("the module takes no arguments, but its line in /etc/pam.d has {}", printable(.0))]
    Argument(Vec<u8>),
    #[error("the module belongs in the `account` stage only; see `privo pam enable`")]
    Stage,
    #[error("PAM gives no {0}, or one that is not UTF-8")]
    Item(&'static str),
    #[error("only a program that runs as root can ask the voters")]
    NotRoot,
    #[error("cannot read {0}: {1}")]
    Proc(&'static str, io::Error),
    #[error("cannot tell whether sudo will edit or run; call it as `sudo` or `sudoedit`")]
    SudoName,
    #[error("cannot tell sudo's arguments as typed; give --preserve-env only once")]
    SudoArguments,
    #[error(transparent)]
    Gate(#[from] privo_gate::Error),
    /// The gate has told syslog of this one, with the request.
    #[error(transparent)]
    Request(privo_gate::Error),
    #[error("internal error; please report it")]
    Panic,
}

/// The `account` stage.
fn account(pam: &Handle, arguments: &[&[u8]]) -> Result<(), Error> {
    if let Some(argument) = arguments.first() {
        return Err(Error::Argument(argument.to_vec()));
    }
    if !geteuid().is_root() {
        return Err(Error::NotRoot);
    }
    let text =
        |item, name| String::from_utf8(pam.item(item).ok_or(Error::Item(name))?).or(Err(Error::Item(name)));
    let service = text(Item::Service, "service")?;
    let caller = Caller::find(&service)?;
    if sudo::runs_nothing(&service, &caller) {
        return Ok(());
    }

    let account = text(Item::User, "user")?;
    // sshd and login always call as root, on behalf of the account that is asked for.
    let requester = if getuid().is_root() { Account::by_name(&account) } else { Account::by_uid(getuid()) }?;
    let remote = pam.item(Item::RemoteHost).filter(|host| !host.is_empty()).map(printable);
    let Caller { program, arguments, directory } = caller;
    let action = Action::Pam(Pam { service, program, arguments, directory, account, remote });

    let gate = Gate::open(NAME)?;
    let mut told = false;
    let permit = gate.ask(gate.request(&requester, action)?, |progress| {
        if !std::mem::replace(&mut told, true) {
            report::tell(pam, format_args!("waiting for the voters on request {}", progress.id.short()));
        }
    });
    permit.and_then(|permit| gate.start(permit)).map(drop).map_err(Error::Request)
}

/// Whether `stage` lets the program go on. If not, `report` gets the reason.
fn allows(stage: impl FnOnce() -> Result<(), Error>, report: impl FnOnce(Error)) -> bool {
    // The usual hook would write to the program's stderr, and heed the caller's RUST_BACKTRACE.
    #[cfg(not(test))]
    panic::set_hook(Box::new(|_| {}));
    let Err(error) = panic::catch_unwind(AssertUnwindSafe(stage)).unwrap_or(Err(Error::Panic)) else {
        return true;
    };
    let _ = panic::catch_unwind(AssertUnwindSafe(|| report(error)));
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_denies_and_is_reported() {
        let mut reported = String::new();
        assert!(!allows(|| panic!("a bug"), |reason| reported = reason.to_string()));
        assert!(reported.starts_with("internal error"));
        assert!(!allows(|| Err(Error::NotRoot), |_| panic!("another bug")));
        assert!(allows(|| Ok(()), |_| {}));
    }
}
