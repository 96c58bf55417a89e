//! The process that the caller sees: it stands in for the command in the caller's job control.

use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::SignalFd;
use nix::unistd::Pid;
use privo_core::local::host::Exit;

use super::pump::Pump;
use super::terminal::Terminal;
use super::{Channel, FORWARDED, Note, watch};
use crate::error::{Context, Result};
use crate::sys::{self, Change};

pub(crate) struct Front {
    pub(super) monitor: Pid,
    pub(super) channel: Option<Channel>,
    pub(super) terminal: Option<Terminal>,
    /// The outputs of a confined command.
    pub(super) pumps: Vec<Pump>,
    pub(super) job_control: bool,
    /// Whether the next stop is one that this process was sent, and so its job's business already.
    pub(super) told_to_stop: bool,
}

#[derive(Clone, Copy)]
enum Source {
    Signals,
    Monitor,
    Keys,
    Screen,
    Pump(usize),
}

impl Front {
    /// Returns how the command ended.
    pub(crate) fn relay(mut self) -> Result<Exit> {
        let exit = self.serve().context("cannot wait for the command")?;
        for pump in self.terminal.iter_mut().map(|terminal| &mut terminal.screen).chain(&mut self.pumps) {
            let _ = pump.drain();
        }
        Ok(exit)
    }

    fn serve(&mut self) -> nix::Result<Exit> {
        let signals = watch(FORWARDED.into_iter().chain([Signal::SIGCHLD, Signal::SIGWINCH]))?;
        self.settle();
        loop {
            // Last first, so that removing a pump moves none that is still to come.
            for source in self.ready(&signals)?.into_iter().rev() {
                match (source, &mut self.terminal) {
                    (Source::Signals, _) => {
                        self.take_signals(&signals)?;
                        if let Some(Change::Ended(exit)) = sys::changed(self.monitor)? {
                            return Ok(exit);
                        }
                    }
                    (Source::Monitor, _) => match self.channel.as_ref().and_then(Channel::receive) {
                        Some(Note::Stopped(signal)) if self.job_control => self.stopped(signal)?,
                        Some(_) => {}
                        None => self.channel = None,
                    },
                    // Closing the pty passes a hang-up on. Keys also fail in the background.
                    (Source::Keys, Some(terminal)) => match terminal.has_keys().then(|| terminal.keys.step())
                    {
                        Some(Ok(())) => {}
                        _ if terminal.is_hung_up() => self.terminal = None,
                        _ => terminal.release(),
                    },
                    (Source::Screen, Some(terminal)) => {
                        if terminal.screen.step().is_err() {
                            self.terminal = None;
                        }
                    }
                    (Source::Pump(index), _) => {
                        if self.pumps[index].step().is_err() {
                            self.pumps.remove(index);
                        }
                    }
                    (Source::Keys | Source::Screen, None) => {}
                }
            }
        }
    }

    fn ready(&self, signals: &SignalFd) -> nix::Result<Vec<Source>> {
        let mut all = vec![(Source::Signals, PollFd::new(signals.as_fd(), PollFlags::POLLIN))];
        if let Some(channel) = &self.channel {
            all.push((Source::Monitor, PollFd::new(channel.0.as_fd(), PollFlags::POLLIN)));
        }
        if let Some(terminal) = &self.terminal {
            let hang_up = PollFd::new(terminal.keys.from.as_fd(), PollFlags::empty());
            all.push((Source::Keys, if terminal.has_keys() { terminal.keys.interest() } else { hang_up }));
            all.push((Source::Screen, terminal.screen.interest()));
        }
        all.extend(self.pumps.iter().enumerate().map(|(index, pump)| (Source::Pump(index), pump.interest())));
        let (sources, mut fds): (Vec<Source>, Vec<PollFd>) = all.into_iter().unzip();
        poll(&mut fds, PollTimeout::NONE)?;
        Ok(sources
            .into_iter()
            .zip(fds)
            .filter(|(_, fd)| fd.any() != Some(false))
            .map(|(source, _)| source)
            .collect())
    }

    fn take_signals(&mut self, signals: &SignalFd) -> nix::Result<()> {
        while let Some(info) = signals.read_signal()? {
            match Signal::try_from(info.ssi_signo as i32)? {
                Signal::SIGCHLD => {}
                Signal::SIGWINCH => self.terminal.iter().for_each(Terminal::resize),
                Signal::SIGCONT if self.job_control => drop(self.settle()),
                signal => {
                    self.told_to_stop |= signal == Signal::SIGTSTP;
                    self.tell(Note::Forward(signal, Pid::from_raw(info.ssi_pid as i32)));
                }
            }
        }
        Ok(())
    }

    /// The command has stopped: give it the terminal if that is all it wants, or else stop too.
    fn stopped(&mut self, signal: Signal) -> nix::Result<()> {
        let wants_terminal = matches!(signal, Signal::SIGTTIN | Signal::SIGTTOU);
        if let Some(terminal) = &mut self.terminal {
            terminal.wanted |= wants_terminal;
        }
        let mut foreground = wants_terminal && self.settle();
        if !foreground {
            self.terminal.iter_mut().for_each(Terminal::release);
            let was_stopped = self.suspend(if wants_terminal { signal } else { Signal::SIGTSTP })?;
            // Outside any shell's job control nothing stops. Let the command wait for keys that
            // never come, rather than ask again for ever.
            foreground = self.settle() || wants_terminal && !was_stopped;
        }
        self.tell(Note::Resume { foreground });
        Ok(())
    }

    /// Stops this job until it is continued. Returns false if the signal had no effect.
    fn suspend(&mut self, signal: Signal) -> nix::Result<bool> {
        let whole_job = Pid::from_raw(0);
        kill(if std::mem::take(&mut self.told_to_stop) { Pid::this() } else { whole_job }, signal)?;
        SigSet::from(signal).thread_unblock()?;
        SigSet::from(signal).thread_block()?;
        Ok(watch([Signal::SIGCONT])?.read_signal()?.is_some())
    }

    /// Catches up with the terminal. Returns whether the command has the keys.
    fn settle(&mut self) -> bool {
        self.terminal.as_mut().is_some_and(|terminal| {
            terminal.resize();
            terminal.settle();
            terminal.has_keys()
        })
    }

    fn tell(&self, note: Note) {
        self.channel.iter().for_each(|channel| channel.send(note));
    }
}
