//! Collects what a process writes to a pipe or a terminal.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Arc, Mutex};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};

/// What to show if the test fails.
static WATCHED: Mutex<Vec<(String, Capture)>> = Mutex::new(Vec::new());

#[derive(Clone)]
pub(crate) struct Capture(Arc<Mutex<State>>);

struct State {
    /// `None` once it has ended.
    source: Option<Arc<File>>,
    bytes: Vec<u8>,
}

impl Capture {
    pub(crate) fn new(source: impl Into<OwnedFd>) -> Self {
        let source = File::from(source.into());
        fcntl(&source, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
        let capture = Self(Arc::new(Mutex::new(State { source: Some(source.into()), bytes: Vec::new() })));
        let reader = capture.clone();
        std::thread::spawn(move || {
            while let Some(source) = reader.take_in() {
                // The time limit lets go of a source that was closed meanwhile.
                let _ = poll(&mut [PollFd::new(source.as_fd(), PollFlags::POLLIN)], 50u8);
            }
        });
        capture
    }

    /// All that was written before this call.
    pub(crate) fn bytes(&self) -> Vec<u8> {
        self.take_in();
        self.0.lock().unwrap().bytes.clone()
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes()).into_owned()
    }

    pub(crate) fn close(&self) {
        self.take_in();
        self.0.lock().unwrap().source = None;
    }

    pub(crate) fn watch(&self, label: String) {
        WATCHED.lock().unwrap().push((label, self.clone()));
    }

    /// Reads what is there, and returns the source unless it has ended.
    fn take_in(&self) -> Option<Arc<File>> {
        let mut state = self.0.lock().unwrap();
        let source = state.source.clone()?;
        // The limit is above what a pipe holds, and keeps a flood from holding the lock.
        let result = (&*source).take(1 << 20).read_to_end(&mut state.bytes);
        if !result.map_or_else(|error| error.kind() == ErrorKind::WouldBlock, |length| length > 0) {
            state.source = None;
        }
        state.source.clone()
    }
}

pub(crate) fn print_watched() {
    for (label, capture) in WATCHED.lock().unwrap().iter() {
        print_tail(label, &capture.text());
    }
}

pub(crate) fn print_tail(label: &str, text: &str) {
    let lines: Vec<&str> = text.lines().collect();
    if !lines.is_empty() {
        println!("--- {label}");
    }
    for line in &lines[lines.len().saturating_sub(30)..] {
        let shown = line
            .chars()
            .take(300)
            .map(|c| if c.is_control() { c.escape_debug().to_string() } else { c.into() });
        println!("    {}", shown.collect::<String>());
    }
}
