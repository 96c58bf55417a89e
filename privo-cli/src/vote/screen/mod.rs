//! `privo vote --watch` at a terminal: the full-screen inbox.
//!
//! [`state`] decides what a key means, and has the rules that keep a ballot from landing on a
//! request that it was not meant for. This file feeds it keys, signals and the daemon's news.

mod draw;
mod keys;
mod lists;
mod page;
mod state;
mod terminal;

use std::io::{self, IsTerminal, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::process::ExitCode;
use std::sync::{Arc, mpsc};
use std::time::Instant;
use std::{env, thread};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use zeroize::Zeroizing;

use self::keys::Keys;
use self::state::{Act, State};
use self::terminal::Terminal;
use super::inbox::RETRY;
use super::{Cast, send_ballot};
use crate::error::{Context, Error, Result};
use crate::follow::{News, follow};
use crate::place::Place;

/// What the threads that wait for the daemon report.
enum Report {
    News(News),
    Lost(Error),
    Cast(Result<Cast>),
}

/// Sends a report, and wakes the main thread from its `poll`.
#[derive(Clone)]
struct Reporter(mpsc::Sender<Report>, Arc<UnixStream>);

pub(super) fn is_possible() -> bool {
    io::stdin().is_terminal()
        && io::stdout().is_terminal()
        && env::var_os("TERM").is_some_and(|name| !name.is_empty() && name != "dumb")
}

pub(super) fn run(place: &Place) -> Result<ExitCode> {
    let mut state = State::new(place.clone());
    place.lineage()?;
    // Blocked before any thread starts, so that none of them ends the process with the terminal raw.
    let watched: SigSet =
        privo_gate::interrupts().iter().chain([Signal::SIGWINCH, Signal::SIGTSTP, Signal::SIGCONT]).collect();
    let signals = watched.thread_block().and_then(|()| SignalFd::with_flags(&watched, SfdFlags::SFD_CLOEXEC));
    let signals = signals.context("cannot watch for signals")?;
    let ((sender, reports), (waker, mut woken)) =
        (mpsc::channel(), UnixStream::pair().context("cannot make a socket")?);
    let reporter = Reporter(sender, Arc::new(waker));
    reporter.spawn(place, |place, reporter| {
        loop {
            reporter.send(Report::Lost(follow(place, lists::RECENT as u8, |news| {
                reporter.send(Report::News(news))
            })));
            thread::sleep(RETRY);
        }
    });

    let (mut terminal, mut keys, stdin) = (Terminal::enter()?, Keys::default(), io::stdin());
    loop {
        terminal.draw(|frame| draw::draw(frame, &mut state))?;
        let now = Instant::now();
        let timeout = state.drawn(now).map_or(PollTimeout::NONE, |wait| {
            u16::try_from(wait.as_micros().div_ceil(1000)).unwrap_or(u16::MAX).into()
        });
        let mut fds =
            [stdin.as_fd(), signals.as_fd(), woken.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        match poll(&mut fds, timeout) {
            Err(Errno::EINTR) => continue,
            other => other.context("cannot wait for input")?,
        };
        let [typed, signalled, reported] = fds.map(|fd| fd.any().unwrap_or(true));

        if signalled && let Some(signal) = signals.read_signal().context("cannot read a signal")? {
            match Signal::try_from(signal.ssi_signo.cast_signed()) {
                Ok(Signal::SIGTSTP) => terminal.suspend()?,
                Ok(Signal::SIGWINCH | Signal::SIGCONT) => terminal.renew()?,
                _ => return Ok(ExitCode::from(128 + signal.ssi_signo as u8)),
            }
            state.unsettle();
            // Keys may have been dropped, the end of a paste too, and reading them would then wait.
            keys = Keys::default();
            continue;
        }
        // Keys before news: they were typed at the screen as it was drawn.
        if typed {
            let mut bytes = Zeroizing::new([0; 1024]);
            let Ok(length @ 1..) = nix::unistd::read(&stdin, &mut *bytes) else {
                return Ok(ExitCode::FAILURE);
            };
            for key in keys.parse(&bytes[..length]) {
                match state.press(key, Instant::now())? {
                    Some(Act::Quit) => return Ok(ExitCode::SUCCESS),
                    Some(Act::Redraw) => terminal.renew()?,
                    Some(Act::Cast { id, vote, warned }) => reporter.spawn(place, move |place, reporter| {
                        reporter.send(Report::Cast(send_ballot(place, id, vote, warned)));
                    }),
                    None => {}
                }
            }
        } else {
            state.quiet(now);
        }
        if reported {
            let _ = woken.read(&mut [0; 1024]);
            for report in reports.try_iter() {
                match report {
                    Report::News(news) => state.hear(news)?,
                    Report::Lost(Error::DaemonDown(why)) => state.lose(why),
                    Report::Lost(error) => return Err(error),
                    Report::Cast(result) => state.cast(result)?,
                }
            }
        }
    }
}

impl Reporter {
    fn spawn(&self, place: &Place, work: impl FnOnce(&Place, &Self) + Send + 'static) {
        let (place, reporter) = (place.clone(), self.clone());
        thread::spawn(move || work(&place, &reporter));
    }

    fn send(&self, report: Report) {
        // Either fails only when the process is about to end.
        let _ = self.0.send(report);
        let _ = (&*self.1).write(&[0]);
    }
}
