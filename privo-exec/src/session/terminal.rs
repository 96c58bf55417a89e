//! The caller's terminal and the near end of the command's.
//!
//! Keys go to the command only while the caller's terminal is raw, and it is raw only while this
//! job is in the foreground. In a pipeline another program, such as a pager, may want the keys. The
//! command then starts in the background of its pty, and gets them once it tries to use it.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{OpenOptionsExt, fchown};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::pty::openpty;
use nix::sys::stat::{Mode, fchmod, fstat};
use nix::sys::termios::{
    LocalFlags, SetArg, SpecialCharacterIndices, Termios, cfmakeraw, tcgetattr, tcsetattr,
};
use nix::unistd::{Uid, getpgrp, tcgetpgrp};
use privo_gate::Group;

use super::is_controlling;
use super::pump::Pump;
use crate::sys;

/// How much input a terminal holds.
const MAX_TYPED: usize = 4096;

pub(super) struct Terminal {
    pub(super) keys: Pump,
    pub(super) screen: Pump,
    /// Whether the command is to have the keys whenever this job is in the foreground.
    pub(super) wanted: bool,
    in_pipeline: bool,
    /// The modes to go back to, while the terminal is raw.
    saved: Option<Termios>,
}

/// The caller's terminal, opened anew so that it can be made not to block.
pub(super) fn controlling() -> io::Result<Option<File>> {
    match File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/tty") {
        Ok(tty) => Ok(Some(tty)),
        Err(_) if privo_gate::terminal().is_none() => Ok(None),
        Err(error) => Err(error),
    }
}

impl Terminal {
    /// Also returns the command's end, which belongs to `owner`.
    pub(super) fn open(tty: File, owner: Uid) -> io::Result<(Self, OwnedFd)> {
        let pty = openpty(None, &tcgetattr(&tty)?)?;
        let group = Group::by_name("tty").ok().flatten().map(|group| group.gid.as_raw());
        fchown(&pty.slave, Some(owner.as_raw()), group)?;
        fchmod(&pty.slave, Mode::from_bits_truncate(if group.is_some() { 0o620 } else { 0o600 }))?;
        fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let master = File::from(pty.master);

        let output = fstat(io::stdout())?.st_mode & libc::S_IFMT;
        let in_pipeline =
            !is_controlling(io::stdin().as_fd()) || matches!(output, libc::S_IFIFO | libc::S_IFSOCK);
        let keys = Pump::new(tty.try_clone()?, master.try_clone()?);
        let terminal = Self {
            keys,
            screen: Pump::for_screen(master, tty),
            wanted: !in_pipeline,
            in_pipeline,
            saved: None,
        };
        terminal.resize();
        Ok((terminal, pty.slave))
    }

    pub(super) fn resize(&self) {
        sys::copy_window_size(self.tty(), &self.screen.from);
    }

    pub(super) fn may_take_keys(&self) -> bool {
        self.wanted && self.is_foreground()
    }

    pub(super) fn has_keys(&self) -> bool {
        self.saved.is_some()
    }

    pub(super) fn is_hung_up(&self) -> bool {
        !is_controlling(self.tty().as_fd())
    }

    /// Takes the keys or lets go of them, as this job's place now demands.
    pub(super) fn settle(&mut self) {
        if !self.may_take_keys() {
            return self.release();
        }
        let Some(modes) = self.saved.clone().or_else(|| tcgetattr(self.tty()).ok()) else { return };
        if self.saved.is_none() && modes.local_flags.contains(LocalFlags::ICANON) {
            self.take_typed_lines(modes.clone());
        }
        let mut raw = modes.clone();
        cfmakeraw(&mut raw);
        if self.in_pipeline {
            // The pipeline's other programs still write lines.
            raw.output_flags = modes.output_flags;
        }
        if tcsetattr(self.tty(), SetArg::TCSADRAIN, &raw).is_ok() {
            self.saved = Some(modes);
        }
    }

    /// In the background, the modes are another job's.
    pub(super) fn release(&mut self) {
        if let Some(modes) = self.saved.take().filter(|_| self.is_foreground()) {
            let _ = tcsetattr(self.tty(), SetArg::TCSADRAIN, &modes);
        }
    }

    /// Going raw would turn a Ctrl-D that was typed during the vote into a NUL. So finished lines are
    /// read first, while the terminal makes no new end of file.
    fn take_typed_lines(&mut self, mut modes: Termios) {
        let slot = &mut modes.control_chars[SpecialCharacterIndices::VEOF as usize];
        let end_of_file = std::mem::replace(slot, libc::_POSIX_VDISABLE);
        let _ = tcsetattr(self.tty(), SetArg::TCSANOW, &modes);
        let mut line = [0; MAX_TYPED];
        for _ in 0..MAX_TYPED {
            let Ok(count) = self.tty().read(&mut line) else { break };
            self.keys.push(&line[..count]);
            if !line[..count].ends_with(b"\n") {
                self.keys.push(&[end_of_file]);
            }
        }
    }

    fn is_foreground(&self) -> bool {
        tcgetpgrp(self.tty()) == Ok(getpgrp())
    }

    fn tty(&self) -> &File {
        &self.keys.from
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.release();
    }
}
