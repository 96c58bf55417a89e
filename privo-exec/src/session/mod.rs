//! The three processes of a running command.
//!
//! ```text
//! caller's terminal ── front ── new pty ── command
//!                        └──── monitor ──────┘
//! ```
//!
//! The *front* is the process that the caller started. It has only the caller's rights, and relays
//! keys, output and signals. The *monitor* is root: it starts the command, signals it, logs its
//! end and then ends the same way, as the front does in turn. At a terminal the monitor leads a new
//! session, so the command never holds the caller's terminal and cannot type into it.
//!
//! Both have every signal blocked, and read them from a descriptor.

mod front;
mod monitor;
mod pump;
mod terminal;

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socketpair};
use nix::sys::stat::fstat;
use nix::unistd::{
    Pid, dup2_stderr, dup2_stdin, dup2_stdout, pipe2, read, setpgid, setsid, tcgetpgrp, write,
};
use privo_core::local::host::Exit;

use self::front::Front;
use self::monitor::Monitor;
use self::pump::Pump;
use self::terminal::Terminal;
use crate::action::is_null;
use crate::error::{Context, Result};
use crate::identity::{Ids, Target};
use crate::sys;

/// The signals that the front passes on to the command.
const FORWARDED: [Signal; 9] = {
    use Signal::*;
    [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGUSR1, SIGUSR2, SIGTSTP, SIGCONT]
};

pub(crate) enum Side {
    Front(Box<Front>),
    Monitor(Monitor),
}

/// What front and monitor tell each other.
#[derive(Clone, Copy)]
enum Note {
    /// To the monitor: the front got this signal, from that process or, for 0, from the terminal.
    Forward(Signal, Pid),
    /// To the monitor: let the command go on, in the foreground of its terminal or not.
    Resume { foreground: bool },
    /// To the front: this signal stopped the command.
    Stopped(Signal),
}

struct Channel(OwnedFd);

/// Forks, and returns in both processes. A `confined` command gets no terminal, and no output
/// descriptor that it could read from.
pub(crate) fn split(target: &Target, background: bool, confined: bool) -> Result<Side> {
    let cannot = "cannot start the command";
    if background {
        if sys::fork().context(cannot)?.is_some() {
            sys::end_like(Exit::Code(0));
        }
        setpgid(Pid::from_raw(0), Pid::from_raw(0)).context(cannot)?;
    }
    let tty = terminal::controlling().context("cannot open the terminal")?;
    let job_control = tty.is_some();
    // What the command gets in place of each standard descriptor.
    let mut standard = [None, None, None];
    let (mut terminal, mut pty, mut pumps) = (None, None, Vec::new());
    if confined {
        pumps = one_way(&mut standard).context(cannot)?;
    } else if let Some(tty) = tty {
        let (ours, theirs) = Terminal::open(tty, target.ids.uid).context("cannot make a pseudo-terminal")?;
        let (stdin, stdout, stderr) = (io::stdin(), io::stdout(), io::stderr());
        for (place, fd) in standard.iter_mut().zip([stdin.as_fd(), stdout.as_fd(), stderr.as_fd()]) {
            *place = is_controlling(fd).then(|| theirs.try_clone()).transpose().context(cannot)?;
        }
        (terminal, pty) = (Some(ours), Some(theirs));
    }
    let foreground = terminal.as_ref().is_some_and(Terminal::may_take_keys);
    let (near, far) =
        socketpair(AddressFamily::Unix, SockType::SeqPacket, None, SockFlag::SOCK_CLOEXEC).context(cannot)?;

    if let Some(monitor) = sys::fork().context(cannot)? {
        let front = Front {
            monitor,
            channel: Some(Channel(near)),
            terminal,
            pumps,
            job_control,
            told_to_stop: false,
        };
        return Ok(Side::Front(Box::new(front)));
    }
    Ids::ROOT.become_for_good()?;
    if job_control || confined {
        setsid().context(cannot)?;
    }
    pty.as_ref().map(sys::set_controlling_terminal).transpose().context(cannot)?;
    let [stdin, stdout, stderr] = standard;
    stdin.map(dup2_stdin).transpose().context(cannot)?;
    stdout.map(dup2_stdout).transpose().context(cannot)?;
    stderr.map(dup2_stderr).transpose().context(cannot)?;
    Ok(Side::Monitor(Monitor { channel: Some(Channel(far)), pty, foreground, job_control }))
}

pub(crate) fn has_terminal() -> Result<bool> {
    Ok(terminal::controlling().context("cannot open the terminal")?.is_some())
}

/// Puts a pipe before each output. Even one that is open only for writing can be opened again, by
/// its name or through `/proc`, and then read.
fn one_way(standard: &mut [Option<OwnedFd>; 3]) -> io::Result<Vec<Pump>> {
    let (stdout, stderr) = (io::stdout(), io::stderr());
    let identity = |fd| fstat(fd).map(|file| (file.st_dev, file.st_ino));
    let mut pumps = Vec::new();
    for (number, fd) in [(1, stdout.as_fd()), (2, stderr.as_fd())] {
        if is_null(fd) {
            continue;
        }
        // One pipe for both keeps their order.
        if let (Some(shared), true) = (&standard[1], identity(fd)? == identity(stdout.as_fd())?) {
            standard[number] = Some(shared.try_clone()?);
            continue;
        }
        let (from, to) = pipe2(OFlag::O_CLOEXEC)?;
        fcntl(&from, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        pumps.push(Pump::new(File::from(from), fd.try_clone_to_owned()?.into()));
        standard[number] = Some(to);
    }
    Ok(pumps)
}

fn is_controlling(fd: BorrowedFd) -> bool {
    tcgetpgrp(fd).is_ok()
}

fn watch(signals: impl IntoIterator<Item = Signal>) -> nix::Result<SignalFd> {
    SignalFd::with_flags(&SigSet::from_iter(signals), SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)
}

impl Channel {
    /// If the other side is gone, nobody is left to tell.
    fn send(&self, note: Note) {
        let (kind, value, pid) = match note {
            Note::Forward(signal, sender) => (0, signal as u8, sender.as_raw()),
            Note::Resume { foreground } => (1, foreground.into(), 0),
            Note::Stopped(signal) => (2, signal as u8, 0),
        };
        let _ = write(&self.0, &[&[kind, value][..], &pid.to_ne_bytes()].concat());
    }

    /// `None` once the other side is gone.
    fn receive(&self) -> Option<Note> {
        let mut bytes = [0; 6];
        read(&self.0, &mut bytes).ok().filter(|&count| count == bytes.len())?;
        let [kind, value, pid @ ..] = bytes;
        let signal = Signal::try_from(i32::from(value)).ok();
        match kind {
            0 => Some(Note::Forward(signal?, Pid::from_raw(i32::from_ne_bytes(pid)))),
            1 => Some(Note::Resume { foreground: value != 0 }),
            _ => Some(Note::Stopped(signal?)),
        }
    }
}
