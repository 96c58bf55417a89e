//! The system calls that have no safe wrapper. The program has one thread, which several rely on.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::{fs, io, ptr};

use nix::errno::Errno;
use nix::sys::signal::{SigSet, Signal};
use nix::unistd::{ForkResult, Pid};
use privo_core::local::host::Exit;

pub(crate) enum Change {
    Ended(Exit),
    Stopped(Signal),
}

pub(crate) fn clear_environment() {
    // SAFETY: no other thread reads the environment, and nothing borrows from it.
    unsafe { libc::clearenv() };
}

/// The child's pid in the parent, and `None` in the child.
pub(crate) fn fork() -> nix::Result<Option<Pid>> {
    // SAFETY: with one thread, the child inherits no lock that is held.
    Ok(match unsafe { nix::unistd::fork() }? {
        ForkResult::Parent { child } => Some(child),
        ForkResult::Child => None,
    })
}

/// Has the child of `command` call `prepare` just before its program starts.
pub(crate) fn before_exec(
    command: &mut Command,
    prepare: impl Fn() -> io::Result<()> + Send + Sync + 'static,
) {
    // SAFETY: with one thread, anything may be called after a fork.
    unsafe { command.pre_exec(prepare) };
}

/// Never blocks. `nix` cannot report a death by a real-time signal.
pub(crate) fn changed(child: Pid) -> nix::Result<Option<Change>> {
    let mut status = 0;
    // SAFETY: `status` is valid to write to.
    let found = unsafe { libc::waitpid(child.as_raw(), &mut status, libc::WNOHANG | libc::WUNTRACED) };
    if Errno::result(found)? == 0 {
        return Ok(None);
    }
    let status = ExitStatus::from_raw(status);
    Ok(Some(match (status.stopped_signal(), status.signal()) {
        (Some(signal), _) => Change::Stopped(signal.try_into()?),
        (_, Some(signal)) => Change::Ended(Exit::Signal(signal as u8)),
        _ => Change::Ended(Exit::Code(status.code().unwrap_or(1) as u8)),
    }))
}

pub(crate) fn default_action(signal: c_int) {
    // SAFETY: no handler is installed.
    unsafe { libc::signal(signal, libc::SIG_DFL) };
}

/// Ends this process the way that another ended, without running any library's exit handlers.
pub(crate) fn end_like(exit: Exit) -> ! {
    let code = match exit {
        Exit::Code(code) => code.into(),
        Exit::Signal(signal) => {
            let signal = c_int::from(signal);
            let mut others = *SigSet::all().as_ref();
            default_action(signal);
            // SAFETY: `others` is an initialised set, and the old mask is not asked for.
            unsafe {
                libc::sigdelset(&mut others, signal);
                libc::sigprocmask(libc::SIG_SETMASK, &others, ptr::null_mut());
                libc::raise(signal);
            }
            128 + signal
        }
    };
    // SAFETY: it takes no pointer and does not return.
    unsafe { libc::_exit(code) }
}

/// Keeps every descriptor but the standard three from the next program.
pub(crate) fn close_on_exec() -> io::Result<()> {
    for entry in fs::read_dir("/proc/self/fd")? {
        if let Some(fd @ 3..) = entry?.file_name().to_str().and_then(|name| name.parse::<RawFd>().ok()) {
            // SAFETY: the descriptor is open, and the flag invalidates no owner of it.
            Errno::result(unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) })?;
        }
    }
    Ok(())
}

pub(crate) fn set_controlling_terminal(terminal: &impl AsRawFd) -> nix::Result<()> {
    // SAFETY: this request takes a number, not a pointer.
    Errno::result(unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCSCTTY, 0) }).map(drop)
}

pub(crate) fn copy_window_size(from: &impl AsRawFd, to: &impl AsRawFd) {
    let mut size = libc::winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: both requests take a pointer to a `winsize`.
    unsafe {
        if libc::ioctl(from.as_raw_fd(), libc::TIOCGWINSZ, &mut size) == 0 {
            libc::ioctl(to.as_raw_fd(), libc::TIOCSWINSZ, &size);
        }
    }
}
