//! A throwaway copy of this machine, for `privo demo` and the system tests.
//!
//! A program enters it by running itself twice more:
//!
//! 1. Outside, [`launch`] starts it as process 1 of a new pid namespace.
//! 2. There [`side`] makes the other namespaces and the mounts, starts it again, and reaps orphans.
//! 3. In that third process [`side`] returns [`Side::Inside`].
//!
//! Every change is in memory. When any of the three ends, the kernel kills what is left inside and
//! drops the mounts, so there is never anything to clean up.

mod account;
mod mounts;
mod sys;
mod syslog;

use std::fmt::Display;
use std::fs::{self, File};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{self, Child, Command};

use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::stat::{Mode, umask};
use nix::sys::wait::{WaitStatus, wait};
use nix::unistd::{Pid, getpid, getppid, sethostname};

pub use account::Account;
pub use sys::{control_terminal, set_attribute, set_window_size};
pub use syslog::Syslog;

/// The sandbox's host name.
pub const HOST: &str = "web1";
/// Holds the shared directories and the overlays' upper layers. It exists only inside.
const STORE: &str = "/run/privo-sandbox";
const INIT: Pid = Pid::from_raw(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Outside,
    Inside,
}

/// Tells on which side this process runs. In process 1 it builds the sandbox and, unless that
/// fails, never returns; each of `shares` then becomes readable inside, at [`shared`] of its name.
///
/// No argument or variable can claim "inside", which would let a slip change the real machine.
pub fn side(shares: &[(&str, &Path)]) -> io::Result<Side> {
    if getpid() == INIT {
        build(shares)?;
        process::exit(supervise()?);
    }
    Ok(if getppid() == INIT && Path::new(STORE).exists() { Side::Inside } else { Side::Outside })
}

/// This program, to be run again. It works also where a mount hides the program's path.
pub fn this_program() -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0(std::env::args_os().next().unwrap_or_default());
    command
}

/// Starts `command`, which must call [`side`], as process 1. It dies with the calling thread.
pub fn launch(mut command: Command) -> io::Result<Child> {
    let own = File::open("/proc/self/ns/pid").doing("open /proc/self/ns/pid")?;
    sys::die_with_parent(&mut command);
    unshare(CloneFlags::CLONE_NEWPID).doing("make a pid namespace (a container must be privileged)")?;
    let child = command.spawn().doing("start the sandbox");
    // Until it is back, this thread can start no other.
    setns(own, CloneFlags::CLONE_NEWPID).doing("return from the pid namespace")?;
    child
}

/// Where a directory that was given to [`side`] is inside.
pub fn shared(name: &str) -> PathBuf {
    Path::new(STORE).join(name)
}

fn build(shares: &[(&str, &Path)]) -> io::Result<()> {
    use CloneFlags as New;
    unshare(New::CLONE_NEWNS | New::CLONE_NEWNET | New::CLONE_NEWIPC | New::CLONE_NEWUTS)
        .doing("make namespaces")?;
    umask(Mode::from_bits_truncate(0o022));
    mounts::make(shares)?;
    std::env::set_current_dir("/")?;
    sys::raise_loopback().doing("bring up the loopback interface")?;
    sethostname(HOST).doing("set the host name")?;
    fs::write("/etc/hosts", format!("127.0.0.1 localhost\n127.0.1.1 {HOST}\n::1 localhost\n"))?;
    // The machine may be a real host.
    for path in ["/etc/privocracy", "/var/lib/privocracy"] {
        if Path::new(path).exists() {
            fs::remove_dir_all(path).doing(format_args!("hide {path}"))?;
        }
    }
    Ok(())
}

/// Runs this program again and reaps until it ends. Returns its status as a shell would.
fn supervise() -> io::Result<i32> {
    let child = this_program().args(std::env::args_os().skip(1)).env_remove("TMPDIR").spawn()?;
    let child = Pid::from_raw(child.id().cast_signed());
    loop {
        match wait() {
            Ok(WaitStatus::Exited(pid, code)) if pid == child => return Ok(code),
            Ok(WaitStatus::Signaled(pid, signal, _)) if pid == child => return Ok(128 + signal as i32),
            // An orphan that died of a real-time signal is reaped, but reported as EINVAL.
            Ok(_) | Err(nix::Error::EINTR | nix::Error::EINVAL) => {}
            Err(error) => return Err(error.into()),
        }
    }
}

trait Doing<T> {
    /// Says in the error what was being done.
    fn doing(self, what: impl Display) -> io::Result<T>;
}

impl<T, E: Into<io::Error>> Doing<T> for Result<T, E> {
    fn doing(self, what: impl Display) -> io::Result<T> {
        self.map_err(Into::into)
            .map_err(|error| io::Error::new(error.kind(), format!("cannot {what}: {error}")))
    }
}
