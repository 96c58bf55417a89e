//! A process at a real terminal, with the test as the person in front of it.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{OpenOptionsExt, fchown};
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::fcntl::OFlag;
use nix::pty::{posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{Termios, tcgetattr};
use nix::unistd::{Pid, User, tcgetpgrp};

use crate::capture::Capture;
use crate::{process, wait_for, wait_until};

pub struct Pty {
    /// Such as `/dev/pts/0`.
    pub path: String,
    label: String,
    child: Child,
    /// `None` after a hang-up.
    master: Option<File>,
    /// Kept open, so that the terminal's settings outlive the process.
    terminal: File,
    screen: Capture,
    /// How much of the output [`Pty::expect`] has passed.
    seen: usize,
}

impl Pty {
    #[track_caller]
    pub(crate) fn new(command: &mut Command) -> Self {
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
        unlockpt(&master).unwrap();
        let path = ptsname_r(&master).unwrap();
        let master = File::from(OwnedFd::from(master));
        let terminal =
            File::options().read(true).write(true).custom_flags(OFlag::O_NOCTTY.bits()).open(&path).unwrap();
        privo_sandbox::set_window_size(master.as_fd(), 24, 80).unwrap();

        let variable =
            |wanted: &str| command.get_envs().find_map(|(name, value)| value.filter(|_| name == wanted));
        // As after a login, the terminal belongs to its user.
        let owner = variable("USER").and_then(|name| User::from_name(name.to_str()?).unwrap());
        fchown(&terminal, owner.map(|user| user.uid.as_raw()), None).unwrap();
        if variable("TERM").is_none() {
            command.env("TERM", "xterm");
        }
        let end = || terminal.try_clone().unwrap();
        privo_sandbox::control_terminal(command.stdin(end()).stdout(end()).stderr(end()));
        let label = process::label(command);
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {label}: {error}"));
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());

        let screen = Capture::new(master.try_clone().unwrap());
        screen.watch(format!("terminal of {label}"));
        Self { path, label, child, master: Some(master), terminal, screen, seen: 0 }
    }

    /// Types `keys`: "\r" is Enter, "\x03" Ctrl-C, "\x04" Ctrl-D and "\x1a" Ctrl-Z.
    #[track_caller]
    pub fn send(&mut self, keys: impl AsRef<[u8]>) {
        let mut rest = keys.as_ref();
        wait_until("the terminal to take input", || {
            match self.master().write(rest) {
                Ok(length) => rest = &rest[length..],
                Err(error) => assert_eq!(error.kind(), ErrorKind::WouldBlock),
            }
            rest.is_empty()
        });
    }

    /// Waits for `text` after the last match, and returns what came between. What was typed shows
    /// too, if the terminal echoes it; lines end in "\r\n".
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> String {
        let before = wait_for(&format!("{text:?} at the terminal of {}", self.label), || {
            let new = self.screen.bytes().split_off(self.seen);
            let start = new.windows(text.len()).position(|window| window == text.as_bytes())?;
            Some(new[..start].to_vec())
        });
        self.seen += before.len() + text.len();
        String::from_utf8_lossy(&before).into_owned()
    }

    /// All output so far.
    pub fn output(&self) -> String {
        self.screen.text()
    }

    /// The same, also where it ends within a character.
    pub fn bytes(&self) -> Vec<u8> {
        self.screen.bytes()
    }

    pub fn resize(&self, rows: u16, columns: u16) {
        privo_sandbox::set_window_size(self.master().as_fd(), rows, columns).unwrap();
    }

    pub fn termios(&self) -> Termios {
        tcgetattr(self.master.as_ref().unwrap_or(&self.terminal)).unwrap()
    }

    /// The process group that has the terminal.
    pub fn foreground(&self) -> Pid {
        tcgetpgrp(self.master()).unwrap()
    }

    /// Closes the terminal, as when its window is closed.
    pub fn hang_up(&mut self) {
        self.screen.close();
        self.master = None;
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_for(&format!("the end of {}", self.label), || self.child.try_wait().unwrap())
    }

    fn master(&self) -> &File {
        self.master.as_ref().expect("a terminal that was not hung up")
    }
}
