//! Processes without a terminal.

use std::io::Write;
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::capture::Capture;
use crate::{Pty, poll};

/// Ways to run a command from [`User::command`](crate::User::command).
pub trait Run {
    /// Waits for the process itself, not for what it leaves in the background.
    fn run(&mut self) -> Output;
    /// The same, with `input` on a pipe.
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Output;
    /// Starts it in the background. If the test fails, its output is shown.
    fn start(&mut self) -> Process;
    /// Starts it at a new terminal of 24 rows and 80 columns, which it controls.
    fn pty(&mut self) -> Pty;
}

/// It runs on when dropped, until the test ends.
pub struct Process {
    label: String,
    child: Child,
    stdout: Capture,
    stderr: Capture,
}

#[derive(Debug)]
pub struct Output {
    pub command: String,
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
    /// `stdout` as it was written, text or not.
    pub bytes: Vec<u8>,
}

impl Run for Command {
    #[track_caller]
    fn run(&mut self) -> Output {
        Process::new(self).wait()
    }

    #[track_caller]
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Output {
        let mut process = Process::new(self.stdin(Stdio::piped()));
        let (mut stdin, input) = (process.child.stdin.take().unwrap(), input.as_ref().to_vec());
        // The process may stop reading.
        std::thread::spawn(move || stdin.write_all(&input));
        process.wait()
    }

    #[track_caller]
    fn start(&mut self) -> Process {
        let process = Process::new(self);
        process.stdout.watch(format!("stdout of {}", process.label));
        process.stderr.watch(format!("stderr of {}", process.label));
        process
    }

    #[track_caller]
    fn pty(&mut self) -> Pty {
        Pty::new(self)
    }
}

impl Process {
    #[track_caller]
    fn new(command: &mut Command) -> Self {
        let label = label(command);
        let mut child = match command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn() {
            Ok(child) => child,
            Err(error) => panic!("cannot start {label}: {error}; `make test` installs what the tests need"),
        };
        let stdout = Capture::new(child.stdout.take().unwrap());
        let stderr = Capture::new(child.stderr.take().unwrap());
        Self { label, child, stdout, stderr }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Writes to a process that was started with `stdin(Stdio::piped())`.
    #[track_caller]
    pub fn send(&mut self, input: impl AsRef<[u8]>) {
        self.child.stdin.as_mut().expect("an open pipe as stdin").write_all(input.as_ref()).unwrap();
    }

    pub fn close_stdin(&mut self) {
        self.child.stdin = None;
    }

    /// What it has written so far.
    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    /// Waits until stdout or stderr holds `text`.
    #[track_caller]
    pub fn expect(&self, text: &str) {
        let what = format!("{text:?} from {}", self.label);
        crate::wait_until(&what, || self.stdout().contains(text) || self.stderr().contains(text));
    }

    #[track_caller]
    pub fn wait(&mut self) -> Output {
        let Some(status) = poll(|| self.child.try_wait().unwrap()) else {
            panic!("{} did not end\nstdout: {}\nstderr: {}", self.label, self.stdout(), self.stderr());
        };
        let bytes = self.stdout.bytes();
        let stdout = String::from_utf8_lossy(&bytes).into_owned();
        Output { command: self.label.clone(), status, stdout, stderr: self.stderr(), bytes }
    }
}

impl Output {
    /// Asserts a status of 0, and returns stdout.
    #[track_caller]
    pub fn success(&self) -> String {
        self.exits(0).stdout.clone()
    }

    #[track_caller]
    pub fn exits(&self, code: i32) -> &Self {
        assert!(self.status.code() == Some(code), "expected the status {code}, but {self}");
        self
    }

    /// Asserts a status other than 0, and that stderr holds `text`.
    #[track_caller]
    pub fn fails_with(&self, text: &str) -> &Self {
        assert!(
            !self.status.success() && self.stderr.contains(text),
            "expected a failure with {text:?}, but {self}"
        );
        self
    }

    /// Asserts a status of 0, and returns stdout's objects, one a line.
    #[track_caller]
    pub fn json(&self) -> Vec<serde_json::Value> {
        let parse = |line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {self}"));
        self.success().lines().map(parse).collect()
    }
}

impl std::fmt::Display for Output {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { command, status, stdout, stderr, .. } = self;
        write!(f, "{command} ended with {status}\nstdout: {stdout}\nstderr: {stderr}")
    }
}

pub(crate) fn label(command: &Command) -> String {
    let user = command.get_envs().find_map(|(name, value)| value.filter(|_| name == "USER"));
    let words: Vec<_> = [command.get_program()].into_iter().chain(command.get_args()).collect();
    let line = words.join(" ".as_ref());
    format!("`{:.200}` as {}", line.to_string_lossy(), user.unwrap_or("root".as_ref()).display())
}
