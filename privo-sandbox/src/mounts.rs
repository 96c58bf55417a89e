//! The sandbox's view of the file system.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::Path;

use nix::mount::{MsFlags, mount};

use crate::{Doing, STORE, shared};

/// These look like the machine's, and keep changes in memory.
const OVERLAID: [&str; 3] = ["/etc", "/usr", "/var"];
/// These start empty, with this mode.
const EMPTIED: [(&str, &str); 6] = [
    ("/home", "755"),
    ("/root", "700"),
    ("/srv", "755"),
    ("/tmp", "1777"),
    ("/var/log", "755"),
    ("/var/tmp", "1777"),
];
const DEVICES: [&str; 6] = ["full", "null", "random", "tty", "urandom", "zero"];

/// The caller must be in a new mount namespace.
pub(crate) fn make(shares: &[(&str, &Path)]) -> io::Result<()> {
    change(Path::new("/"), MsFlags::MS_REC | MsFlags::MS_PRIVATE)?;
    // Opened before any mount can hide them.
    let opened = shares
        .iter()
        .map(|(name, path)| Ok((name, File::open(path).doing(format_args!("open {}", path.display()))?)))
        .collect::<io::Result<Vec<_>>>()?;

    attach("proc", Path::new("/proc"), "")?;
    attach("tmpfs", Path::new("/run"), "mode=755")?;
    attach("tmpfs", Path::new("/run/lock"), "mode=1777")?;
    for (name, directory) in opened {
        fs::create_dir_all(shared(name))?;
        bind(Path::new(&format!("/proc/self/fd/{}", directory.as_raw_fd())), &shared(name))?;
        make_read_only(&shared(name))?;
    }
    OVERLAID.into_iter().try_for_each(overlay)?;
    for (path, mode) in EMPTIED {
        if Path::new(path).is_dir() {
            attach("tmpfs", Path::new(path), &format!("mode={mode}"))?;
        }
    }
    devices()?;
    make_read_only(Path::new("/"))
}

fn overlay(path: &str) -> io::Result<()> {
    let (upper, work) = (format!("{STORE}/upper{path}"), format!("{STORE}/work{path}"));
    fs::create_dir_all(&upper)?;
    fs::create_dir_all(&work)?;
    attach("overlay", Path::new(path), &format!("lowerdir={path},upperdir={upper},workdir={work}"))
}

/// A `/dev` without disks, and without the machine's terminals and syslog socket.
fn devices() -> io::Result<()> {
    let dev = Path::new(STORE).join("dev");
    attach("tmpfs", &dev, "mode=755")?;
    for name in DEVICES {
        File::create(dev.join(name))?;
        bind(&Path::new("/dev").join(name), &dev.join(name))?;
    }
    attach("devpts", &dev.join("pts"), "newinstance,mode=620,ptmxmode=666")?;
    attach("tmpfs", &dev.join("shm"), "mode=1777")?;
    symlink("pts/ptmx", dev.join("ptmx"))?;
    symlink("/proc/self/fd", dev.join("fd"))?;
    for (number, name) in ["stdin", "stdout", "stderr"].into_iter().enumerate() {
        symlink(format!("/proc/self/fd/{number}"), dev.join(name))?;
    }
    mount(Some(&dev), "/dev", None::<&str>, MsFlags::MS_MOVE, None::<&str>).doing("mount /dev")
}

fn attach(kind: &str, target: &Path, options: &str) -> io::Result<()> {
    fs::create_dir_all(target)?;
    mount(Some(kind), target, Some(kind), MsFlags::empty(), Some(options))
        .doing(format_args!("mount {kind} on {}", target.display()))
}

fn bind(source: &Path, target: &Path) -> io::Result<()> {
    mount(Some(source), target, None::<&str>, MsFlags::MS_BIND, None::<&str>)
        .doing(format_args!("mount {}", target.display()))
}

/// Affects this one mount in this namespace, not the file system under it.
fn make_read_only(target: &Path) -> io::Result<()> {
    change(target, MsFlags::MS_REMOUNT | MsFlags::MS_BIND | MsFlags::MS_RDONLY)
}

fn change(target: &Path, flags: MsFlags) -> io::Result<()> {
    mount(None::<&str>, target, None::<&str>, flags, None::<&str>)
        .doing(format_args!("change the mount at {}", target.display()))
}
