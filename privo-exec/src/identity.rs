//! The caller and the target, and every change of this process's ids.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::process::Command;

use nix::sys::prctl;
use nix::sys::signal::SigSet;
use nix::sys::stat::{Mode, umask};
use nix::unistd::{self, Gid, Uid};
use privo_core::layout::DEFAULT_TARGET;
use privo_core::request;
use privo_gate::{Account, Group};

use crate::error::{Context, Error, Result, fail, shown};
use crate::limits::Limits;
use crate::options::Options;
use crate::sys;

pub(crate) struct Caller {
    pub(crate) account: Account,
    pub(crate) environment: BTreeMap<OsString, OsString>,
    pub(crate) limits: Limits,
    /// As the process had them.
    pub(crate) ids: Ids,
    /// The same, with the groups that the caller could add by logging in again.
    reach: Ids,
}

#[derive(PartialEq, Eq)]
pub(crate) struct Target {
    pub(crate) account: Account,
    pub(crate) ids: Ids,
    /// From `-g`, unless it is the account's own.
    group: Option<String>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Ids {
    pub(crate) uid: Uid,
    pub(crate) gid: Gid,
    groups: Vec<Gid>,
}

impl Caller {
    /// Records what the caller handed this process, and takes away its hold on it.
    pub(crate) fn take_over() -> Result<Self> {
        if !unistd::geteuid().is_root() {
            fail!(
                "this program must belong to root and be setuid, with neither nosuid nor no_new_privs in force"
            );
        }
        // Of two variables with one name the first counts, as for `getenv`.
        let environment = std::env::vars_os().collect::<Vec<_>>().into_iter().rev().collect();
        sys::clear_environment();
        let limits = Limits::lift()?;
        umask(umask(Mode::empty()) | Mode::S_IWGRP | Mode::S_IWOTH);
        sys::default_action(libc::SIGCHLD);
        SigSet::empty().thread_set_mask().context("cannot unblock signals")?;
        prctl::set_dumpable(false).context("cannot forbid core dumps")?;

        let account = Account::by_uid(unistd::getuid())?;
        let groups = unistd::getgroups().context("cannot read your groups")?;
        let ids = Ids { uid: account.uid, gid: unistd::getgid(), groups };
        let mut reach = ids.clone();
        reach.groups.extend(account.groups()?);
        reach.groups.sort_by_key(|gid| gid.as_raw());
        reach.groups.dedup();
        unistd::setgroups(&reach.groups).context("cannot set groups")?;
        Ok(Self { account, environment, limits, ids, reach })
    }

    /// A variable that is set and not empty.
    pub(crate) fn variable(&self, name: &str) -> Option<&OsStr> {
        self.environment.get(OsStr::new(name)).map(OsString::as_os_str).filter(|value| !value.is_empty())
    }

    /// Does `work` with the caller's rights on files.
    pub(crate) fn act<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.reach.act(work)
    }

    pub(crate) fn become_for_good(&self) -> Result<()> {
        self.ids.become_for_good()?;
        prctl::set_dumpable(false).context("cannot forbid tracing")
    }

    /// A program of the caller's choosing, which gets nothing that the caller does not have.
    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env_clear().envs(&self.environment);
        let (ids, limits) = (self.ids.clone(), self.limits.clone());
        sys::before_exec(&mut command, move || {
            sys::close_on_exec()?;
            limits.apply().and_then(|()| ids.become_for_good()).map_err(|error| io::Error::other(error.0))?;
            Ok(SigSet::empty().thread_set_mask()?)
        });
        command
    }
}

impl Target {
    pub(crate) fn find(options: &Options) -> Result<Self> {
        let name = options.user.as_deref().unwrap_or(DEFAULT_TARGET);
        let mut account = match number(name) {
            Some(uid) => Account::by_uid(Uid::from_raw(uid))?,
            None => Account::by_name(name)?,
        };
        // Rules and voters know root by its name, so no other name for uid 0 may reach them.
        if account.uid.is_root() {
            account = Account::by_name("root")?;
        }
        let mut ids = Ids { uid: account.uid, gid: account.gid, groups: account.groups()? };
        let mut group = None;
        if let Some(name) = &options.group {
            let found = match number(name) {
                Some(gid) => Group::by_gid(Gid::from_raw(gid))?,
                None => Group::by_name(name)?,
            };
            let found = found.ok_or_else(|| Error(format!("unknown group {}", shown(name))))?;
            if !ids.groups.contains(&found.gid) {
                fail!("{} is not in the group {}", shown(&account.name), shown(&found.name));
            }
            ids.gid = found.gid;
            group = (found.gid != account.gid).then_some(found.name);
        }
        Ok(Self { account, ids, group })
    }

    pub(crate) fn check_again(&self, options: &Options) -> Result<()> {
        if Self::find(options)? != *self {
            fail!("the account {} changed during the vote; ask again", shown(&self.account.name));
        }
        Ok(())
    }

    pub(crate) fn for_request(&self) -> request::Target {
        request::Target { user: self.account.name.clone(), group: self.group.clone() }
    }
}

impl Ids {
    pub(crate) const ROOT: Self = Self { uid: Uid::from_raw(0), gid: Gid::from_raw(0), groups: Vec::new() };

    /// Does `work` with these as the effective ids. Calls do not nest.
    pub(crate) fn act<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let (gid, groups) = (unistd::getegid(), unistd::getgroups().context("cannot read groups")?);
        let result = unistd::setgroups(&self.groups)
            .and_then(|()| unistd::setegid(self.gid))
            .and_then(|()| unistd::seteuid(self.uid))
            .context("cannot change ids")
            .and_then(|()| work());
        unistd::seteuid(Self::ROOT.uid)
            .and_then(|()| unistd::setegid(gid))
            .and_then(|()| unistd::setgroups(&groups))
            .context("cannot change ids back")?;
        result
    }

    /// Sets the real, effective and saved ids.
    pub(crate) fn become_for_good(&self) -> Result<()> {
        unistd::setgroups(&self.groups)
            .and_then(|()| unistd::setresgid(self.gid, self.gid, self.gid))
            .and_then(|()| unistd::setresuid(self.uid, self.uid, self.uid))
            .context("cannot change ids")?;
        if !self.uid.is_root() && unistd::seteuid(Self::ROOT.uid).is_ok() {
            fail!("root could not be given up for good");
        }
        Ok(())
    }
}

/// Does `work` where the caller can neither stop nor kill this process: a real uid of 0 refuses
/// their signals, and the mask holds back the terminal's.
pub(crate) fn undisturbed<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (real, root) = (unistd::getuid(), Ids::ROOT.uid);
    let mask = SigSet::thread_get_mask().context("cannot read the signal mask")?;
    SigSet::all()
        .thread_block()
        .and_then(|()| unistd::setresuid(root, root, root))
        .context("cannot become root")?;
    let result = work();
    unistd::setresuid(real, root, root)
        .and_then(|()| mask.thread_set_mask())
        .context("cannot change ids back")?;
    result
}

/// The id in `#1000`. Anything else, `#-1` too, is looked up as a name.
fn number(name: &str) -> Option<u32> {
    name.strip_prefix('#')?.parse().ok()
}
