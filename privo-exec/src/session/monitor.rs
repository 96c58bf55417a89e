//! The command's parent. It outlives a killed front, so the command's end is always logged.

use std::convert::Infallible;
use std::os::fd::{AsFd, OwnedFd};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::{Pid, getpgid, getpgrp, setpgid, tcsetpgrp};
use privo_core::local::host::Exit;

use super::{Channel, FORWARDED, Note, watch};
use crate::error::{Context, Result, say};
use crate::sys::{self, Change};

pub(crate) struct Monitor {
    pub(super) channel: Option<Channel>,
    pub(super) pty: Option<OwnedFd>,
    /// Whether the command starts in the foreground of its terminal.
    pub(super) foreground: bool,
    /// Whether the caller has a terminal. The command then has a process group of its own.
    pub(super) job_control: bool,
}

impl Monitor {
    /// Calls `exec` in a child, and waits for its end.
    pub(crate) fn supervise(mut self, exec: impl FnOnce() -> Result<Infallible>) -> Exit {
        let result = sys::fork().context("cannot start the command").and_then(|child| match child {
            Some(command) => self.wait(command).context("cannot wait for the command"),
            None => {
                let Err(error) = self.enter_job().context("cannot set up the terminal").and_then(|()| exec());
                say(error);
                sys::end_like(Exit::Code(1))
            }
        });
        // When a session's leader ends, its foreground is hung up: spare what the command left running.
        self.give_terminal(getpgrp());
        result.unwrap_or_else(|error| {
            say(error);
            Exit::Code(1)
        })
    }

    fn enter_job(&self) -> nix::Result<()> {
        if self.job_control {
            setpgid(Pid::this(), Pid::this())?;
        }
        if let Some(pty) = &self.pty {
            // They are how a command in the background asks for the keyboard, and shells ignore
            // them within `$(…)`.
            [libc::SIGTTIN, libc::SIGTTOU].into_iter().for_each(sys::default_action);
            if self.foreground {
                tcsetpgrp(pty, Pid::this())?;
            }
        }
        Ok(())
    }

    fn wait(&mut self, command: Pid) -> nix::Result<Exit> {
        if self.job_control {
            // Whichever of the two comes first; the group must exist before it is signalled.
            let _ = setpgid(command, command);
        }
        let signals = watch([Signal::SIGCHLD, Signal::SIGHUP])?;
        loop {
            match (sys::changed(command)?, &self.channel) {
                (Some(Change::Ended(exit)), _) => return Ok(exit),
                (Some(Change::Stopped(signal)), Some(channel)) => channel.send(Note::Stopped(signal)),
                _ => {}
            }
            let sources =
                [signals.as_fd()].into_iter().chain(self.channel.iter().map(|channel| channel.0.as_fd()));
            let mut sources: Vec<_> = sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
            poll(&mut sources, PollTimeout::NONE)?;
            if sources.get(1).is_some_and(|channel| channel.any() != Some(false)) {
                self.obey(command);
            }
            while let Some(signal) = signals.read_signal()? {
                // The front has closed the pty, or died.
                if signal.ssi_signo == Signal::SIGHUP as u32
                    && signal.ssi_code == libc::SI_KERNEL
                    && self.pty.is_some()
                {
                    let _ = killpg(command, Signal::SIGHUP).and_then(|()| killpg(command, Signal::SIGCONT));
                }
            }
        }
    }

    fn obey(&mut self, command: Pid) {
        let _ = match self.channel.as_ref().and_then(Channel::receive) {
            // What the command sends to everyone, as `reboot` does, is not meant for itself.
            Some(Note::Forward(_, sender)) if sender == command => Ok(()),
            Some(Note::Forward(signal, _)) if !FORWARDED.contains(&signal) => Ok(()),
            Some(Note::Forward(signal, sender)) if sender.as_raw() == 0 && self.job_control => {
                killpg(command, signal)
            }
            Some(Note::Forward(_, sender)) if getpgid(Some(sender)) == Ok(command) => Ok(()),
            Some(Note::Forward(signal, _)) => kill(command, signal),
            Some(Note::Resume { foreground }) => {
                self.give_terminal(if foreground { command } else { getpgrp() });
                killpg(command, Signal::SIGCONT)
            }
            Some(Note::Stopped(_)) | None => {
                self.channel = None;
                // Nobody else would wake a stopped command.
                kill(command, Signal::SIGCONT)
            }
        };
    }

    fn give_terminal(&self, group: Pid) {
        if let Some(pty) = &self.pty {
            let _ = tcsetpgrp(pty, group);
        }
    }
}
