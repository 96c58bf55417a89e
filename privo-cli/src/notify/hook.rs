//! One run of the voter's `notify` command, bounded in time and in output.

use std::fs::File;
use std::io::{self, PipeReader, Read, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::Pid;
use privo_core::charter::duration_text;
use privo_core::charter::voter_settings::VoterSettings;
use privo_core::text;

use super::settings::check_program;
use crate::error::{Context, Result, fail};

/// A command that prints more is ended.
const MAX_OUTPUT: usize = 1 << 20;
/// How much of what it printed goes into the report of its failure.
const QUOTED: usize = 400;
/// Between two looks at whether it has ended, in milliseconds.
const TICK: u8 = 25;

/// Gives the command `message` on stdin, and waits until it ends or `stop` is set. An error completes
/// "the command …".
pub(super) fn run(settings: &VoterSettings, message: &str, stop: &AtomicBool) -> Result<()> {
    let Some((program, arguments)) = settings.notify.split_first() else { return Ok(()) };
    check_program(Path::new(program)).context("was not started")?;
    let start = || -> io::Result<_> {
        // A file, so that a command that does not read it holds nothing up.
        let mut input = File::from(memfd_create(c"message", MFdFlags::MFD_CLOEXEC)?);
        writeln!(input, "{message}").and_then(|()| input.rewind())?;
        let (reader, writer) = io::pipe()?;
        let mut command = Command::new(program);
        command.args(arguments).current_dir("/").process_group(0);
        Ok((command.stdin(input).stdout(Stdio::from(writer.try_clone()?)).stderr(writer).spawn()?, reader))
    };
    let (mut child, reader) = start().context("could not be started")?;
    let (pid, mut output) =
        (Pid::from_raw(child.id().cast_signed()), Output { pipe: Some(reader), start: Vec::new(), size: 0 });
    let deadline = Instant::now() + Duration::from_secs(settings.notify_timeout);
    let cut_short = loop {
        // It is not reaped yet, so that its id still names its group below.
        let look = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        let has_ended = waitid(Id::Pid(pid), look) != Ok(WaitStatus::StillAlive);
        output.take_in(if has_ended { 0 } else { TICK });
        if has_ended {
            break None;
        } else if output.size > MAX_OUTPUT {
            break Some(format!("printed more than {} MiB", MAX_OUTPUT >> 20));
        } else if Instant::now() >= deadline {
            break Some(format!("took longer than {}", duration_text(settings.notify_timeout)));
        } else if stop.load(Ordering::Relaxed) {
            break Some("was still running when the daemon stopped".into());
        }
    };
    // With whatever it has left in the background. The command itself may have left the group.
    let _ = (killpg(pid, Signal::SIGKILL), child.kill());
    let status = child.wait().context("was lost")?;
    let said = match output.start.trim_ascii() {
        [] => String::new(),
        said => format!(": {}", text::line(said)),
    };
    match cut_short {
        Some(why) => fail!("{why}, and was ended{said}"),
        None if !status.success() => fail!("failed ({status}){said}"),
        None => Ok(()),
    }
}

struct Output {
    /// `None` once it has ended.
    pipe: Option<PipeReader>,
    start: Vec<u8>,
    size: usize,
}

impl Output {
    /// Waits up to so many milliseconds for more.
    fn take_in(&mut self, wait: u8) {
        let mut fds: Vec<_> =
            self.pipe.iter().map(|pipe| PollFd::new(pipe.as_fd(), PollFlags::POLLIN)).collect();
        let (Ok(1), Some(pipe)) = (poll(&mut fds, wait), &mut self.pipe) else { return };
        let mut bytes = [0; 1 << 16];
        match pipe.read(&mut bytes) {
            Ok(length @ 1..) => {
                self.start.extend(&bytes[..length.min(QUOTED - self.start.len())]);
                self.size += length;
            }
            _ => self.pipe = None,
        }
    }
}
