//! The people of a test.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::Command;

use privo_sandbox::Account;

use crate::{Output, Process, Pty, Run};

/// It has the fields of [`Account`]: `name`, `uid`, `gid` and `home`.
#[derive(Clone, Debug)]
pub struct User(Account);

impl User {
    /// A new account, with bash, a group of its own, and a home that others may read.
    #[track_caller]
    pub fn add(name: &str) -> Self {
        Self(Account::add(name).unwrap())
    }

    #[track_caller]
    pub fn named(name: &str) -> Self {
        Self(Account::find(name).unwrap())
    }

    pub fn root() -> Self {
        Self::named("root")
    }

    /// Joins a group, which is made if there is none.
    pub fn in_group(self, group: &str) -> Self {
        self.0.join(group).unwrap();
        self
    }

    pub fn with_password(self, password: &str) -> Self {
        Self::root().command("chpasswd").feed(format!("{}:{password}\n", self.name)).success();
        self
    }

    /// Writes a file that this user owns. A relative `path` is in their home.
    pub fn write(&self, path: &str, mode: u32, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.home.join(path);
        crate::write(&path, mode, contents);
        nix::unistd::chown(&path, Some(self.uid), Some(self.gid)).unwrap();
        path
    }

    /// `program` in this user's home, with a clean environment, in a session of its own, and with
    /// `/dev/null` as stdin. [`Run`] has the ways to run it.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        self.0.command(program).unwrap()
    }

    /// The same for a bash script.
    pub fn script(&self, script: &str) -> Command {
        self.words(&["bash", "-c", script])
    }

    #[track_caller]
    pub fn run(&self, words: &[&str]) -> Output {
        self.words(words).run()
    }

    #[track_caller]
    pub fn sh(&self, script: &str) -> Output {
        self.script(script).run()
    }

    #[track_caller]
    pub fn start(&self, words: &[&str]) -> Process {
        self.words(words).start()
    }

    #[track_caller]
    pub fn pty(&self, words: &[&str]) -> Pty {
        self.words(words).pty()
    }

    /// An interactive bash with job control, which has shown its prompt, `ready> `.
    #[track_caller]
    pub fn shell(&self) -> Pty {
        let mut pty = self.words(&["bash", "--norc", "--noediting", "-i"]).env("PS1", "ready> ").pty();
        pty.expect("ready> ");
        pty
    }

    fn words(&self, words: &[&str]) -> Command {
        let mut command = self.command(words[0]);
        command.args(&words[1..]);
        command
    }
}

impl std::ops::Deref for User {
    type Target = Account;

    fn deref(&self) -> &Account {
        &self.0
    }
}
