//! Answers PAM's questions from the terminal, standard input (`-S`) or a program (`-A`).

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::process::Stdio;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigmaskHow, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::termios::{LocalFlags, SetArg, tcgetattr, tcsetattr};
use nix::unistd::{gethostname, read};
use zeroize::Zeroizing;

use crate::error::{Context, Error, Result, fail, shown};
use crate::identity::Caller;
use crate::options::Options;

/// PAM's `PAM_MAX_RESP_SIZE`.
const MAX_ANSWER: usize = 512;
const DEFAULT_PROMPT: &str = "[privo-exec] password for %p: ";

type Answer = Zeroizing<Vec<u8>>;

pub(crate) struct Prompter<'a> {
    caller: &'a Caller,
    options: &'a Options,
    target: String,
    /// Why a question went unanswered, which PAM has no way to pass on.
    failure: Cell<Option<Error>>,
}

impl<'a> Prompter<'a> {
    pub(crate) fn new(caller: &'a Caller, options: &'a Options, target: &str) -> Self {
        Self { caller, options, target: target.into(), failure: Cell::new(None) }
    }

    pub(crate) fn ask(&self, question: &str, echo: bool) -> Option<Answer> {
        let answer = self.take_failure().and_then(|()| self.answer(&self.prompt(question, echo), echo));
        answer.map_err(|error| self.failure.set(Some(error))).ok()
    }

    pub(crate) fn take_failure(&self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    fn answer(&self, prompt: &str, echo: bool) -> Result<Answer> {
        if self.options.non_interactive {
            fail!("a password is required");
        }
        if self.options.password_on_stdin {
            return self.caller.act(|| converse(io::stdin().as_fd(), &mut io::stderr(), prompt, echo));
        }
        let terminal = File::options().read(true).write(true).open("/dev/tty");
        match (terminal, self.caller.variable("SUDO_ASKPASS")) {
            (Ok(terminal), _) if !self.options.askpass => {
                self.caller.act(|| converse(terminal.as_fd(), &mut &terminal, prompt, echo))
            }
            (_, Some(program)) if self.options.askpass || self.caller.variable("DISPLAY").is_some() => {
                let child = self.caller.command(program).arg(prompt).stdout(Stdio::piped()).spawn();
                let mut child = child.context(format!("cannot run {}", shown(program)))?;
                let answer = child.stdout.take().map(|output| read_line(output.as_fd(), None));
                let _ = child.wait();
                answer.unwrap_or_else(|| Err(no_password()))
            }
            _ if self.options.askpass => fail!("-A needs a program in SUDO_ASKPASS"),
            _ => fail!("a password is required, and there is no terminal to read it from; use -S or -A"),
        }
    }

    /// As under sudo, `-p` replaces any hidden question, and the default only PAM's plain one.
    fn prompt(&self, question: &str, echo: bool) -> String {
        let from_variable = self.caller.variable("SUDO_PROMPT").and_then(|prompt| prompt.to_str());
        let template = match self.options.prompt.as_deref().or(from_variable) {
            Some(template) if !echo => template,
            None if question.trim_end() == "Password:" => DEFAULT_PROMPT,
            _ => return question.into(),
        };
        let host = gethostname().unwrap_or_default().to_string_lossy().into_owned();
        let mut prompt = String::new();
        let mut rest = template;
        while let Some((before, after)) = rest.split_once('%') {
            let (value, used) = match after.bytes().next() {
                Some(b'u' | b'p') => (&*self.caller.account.name, 1),
                Some(b'U') => (&*self.target, 1),
                Some(b'H') => (&*host, 1),
                Some(b'h') => (host.split('.').next().unwrap_or_default(), 1),
                Some(b'%') => ("%", 1),
                _ => ("%", 0),
            };
            prompt.extend([before, value]);
            rest = &after[used..];
        }
        prompt + rest
    }
}

/// Signals are held back while the echo is off, so that the terminal is always restored. One that
/// ends the program stays blocked until the attempt is logged.
fn converse(input: BorrowedFd, output: &mut dyn Write, prompt: &str, echo: bool) -> Result<Answer> {
    let cannot = "cannot read the password";
    let interrupts = privo_gate::interrupts();
    let signals = SignalFd::with_flags(&interrupts, SfdFlags::SFD_CLOEXEC).context(cannot)?;
    let mask = (interrupts | Signal::SIGTSTP).thread_swap_mask(SigmaskHow::SIG_BLOCK).context(cannot)?;
    let modes = tcgetattr(input).ok().filter(|_| !echo);
    if let Some(mut quiet) = modes.clone() {
        quiet.local_flags.remove(LocalFlags::ECHO | LocalFlags::ECHONL);
        tcsetattr(input, SetArg::TCSADRAIN, &quiet).context(cannot)?;
    }
    let _ = output.write_all(prompt.as_bytes());
    let answer = read_line(input, Some(&signals));
    if let Some(modes) = modes {
        let _ = tcsetattr(input, SetArg::TCSADRAIN, &modes);
        let _ = output.write_all(b"\n");
    }
    let answer = answer?;
    mask.thread_set_mask().context(cannot)?;
    Ok(answer)
}

/// Byte by byte, since what follows the line is the command's.
fn read_line(input: BorrowedFd, signals: Option<&SignalFd>) -> Result<Answer> {
    let mut line = Zeroizing::new(Vec::with_capacity(MAX_ANSWER));
    let mut byte = Zeroizing::new([0]);
    loop {
        if let Some(signals) = signals {
            let mut both = [signals.as_fd(), input].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            poll(&mut both, PollTimeout::NONE).context("cannot read the password")?;
            if both[0].any() != Some(false) {
                return Err(no_password());
            }
        }
        match (read(input, &mut *byte).context("cannot read the password")?, byte[0]) {
            (0, _) if line.is_empty() => return Err(no_password()),
            (0, _) | (_, b'\n' | b'\r') => return Ok(line),
            _ if line.len() == MAX_ANSWER => fail!("a password may have at most {MAX_ANSWER} bytes"),
            (_, byte) => line.push(byte),
        }
    }
}

fn no_password() -> Error {
    Error("no password was provided".into())
}
