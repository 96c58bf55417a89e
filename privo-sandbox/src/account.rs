//! Accounts in the sandbox's own `/etc`, written without the machine's tools.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::unistd::{Gid, Group, Uid, User, getgrouplist};

use crate::{Doing, STORE, sys};

/// Ids that neither distributions nor systemd give out.
const IDS: std::ops::Range<u32> = 60_600..61_100;

#[derive(Clone, Debug)]
pub struct Account {
    pub name: String,
    pub uid: Uid,
    pub gid: Gid,
    pub home: PathBuf,
}

impl Account {
    pub fn find(name: &str) -> io::Result<Self> {
        let user = User::from_name(name)?.ok_or_else(|| io::Error::other(format!("no account {name}")))?;
        Ok(Self { name: user.name, uid: user.uid, gid: user.gid, home: user.dir })
    }

    /// A new account with a group and a home of its own and no password. It takes the place of
    /// any that the machine has under that name.
    pub fn add(name: &str) -> io::Result<Self> {
        let id = free_id()?;
        let home = format!("/home/{name}");
        let shell = if Path::new("/bin/bash").exists() { "/bin/bash" } else { "/bin/sh" };
        put("/etc/passwd", name, &format!("x:{id}:{id}::{home}:{shell}"))?;
        put("/etc/shadow", name, "*:::::::")?;
        put("/etc/group", name, &format!("x:{id}:"))?;
        fs::create_dir_all(&home).doing(format_args!("create {home}"))?;
        fs::set_permissions(&home, Permissions::from_mode(0o755))?;
        chown(&home, Some(id), Some(id))?;
        Ok(Self { name: name.into(), uid: id.into(), gid: id.into(), home: home.into() })
    }

    /// Adds the account to a group, which is made if there is none.
    pub fn join(&self, group: &str) -> io::Result<()> {
        let (id, mut members) = match Group::from_name(group)? {
            Some(group) => (group.gid.as_raw(), group.mem),
            None => (free_id()?, Vec::new()),
        };
        members.push(self.name.clone());
        put("/etc/group", group, &format!("x:{id}:{}", members.join(",")))
    }

    /// `program` as this account would run it after logging in without a terminal.
    pub fn command(&self, program: impl AsRef<OsStr>) -> io::Result<Command> {
        let groups = getgrouplist(&std::ffi::CString::new(self.name.as_str())?, self.gid)?;
        let mut command = Command::new(program);
        command
            .env_clear()
            .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
            .env("LANG", "C.UTF-8")
            .env("HOME", &self.home)
            .env("USER", &self.name)
            .env("LOGNAME", &self.name)
            .current_dir(if self.home.is_dir() { &self.home } else { Path::new("/") })
            .stdin(Stdio::null());
        sys::log_in(&mut command, self.uid, self.gid, groups);
        Ok(command)
    }
}

fn free_id() -> io::Result<u32> {
    for id in IDS {
        if User::from_uid(id.into())?.is_none() && Group::from_gid(id.into())?.is_none() {
            return Ok(id);
        }
    }
    Err(io::Error::other("no free user id is left in the sandbox"))
}

/// Replaces or adds the line for `name`.
fn put(file: &str, name: &str, fields: &str) -> io::Result<()> {
    assert!(Path::new(STORE).exists(), "accounts are made only inside the sandbox");
    let key = format!("{name}:");
    let old = fs::read(file).doing(format_args!("read {file}"))?;
    let kept =
        old.split(|&byte| byte == b'\n').filter(|line| !line.is_empty() && !line.starts_with(key.as_bytes()));
    let mut new: Vec<u8> = kept.flat_map(|line| [line, b"\n"].concat()).collect();
    new.extend(format!("{key}{fields}\n").bytes());
    fs::write(file, new).doing(format_args!("write {file}"))
}
