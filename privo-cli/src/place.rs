//! Where a voter and a host keep their key and their charter.

use std::env;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::unistd::geteuid;
use privo_core::charter::{Charter, Lineage};
use privo_core::codec::Format;
use privo_core::layout::{HOST_PUBLIC_KEY, HOST_USED};
use privo_core::{KeyError, PublicKey, SecretKey, layout};
use privo_gate::Known;

use crate::error::{Context, Error, Result, fail};
use crate::{files, output};

#[derive(Clone)]
pub(crate) enum Place {
    /// With the voter's directory.
    Voter(PathBuf),
    Host,
}

impl Place {
    /// The voter that `--dir` names, or else this account's.
    pub(crate) fn voter(dir: Option<PathBuf>) -> Result<Self> {
        let default = || layout::voter_directory(env::var_os("XDG_STATE_HOME"), env::var_os("HOME"));
        let Some(dir) = dir.or_else(default) else {
            fail!("neither XDG_STATE_HOME nor HOME is set; name the voter's directory with --dir");
        };
        // Root's files in it would lock the daemon out, and the daemon serves only its own account.
        if dir.metadata().is_ok_and(|dir| dir.uid() != geteuid().as_raw()) {
            fail!("{} belongs to another account; run this as that voter", output::path(&dir));
        }
        Ok(Self::Voter(dir))
    }

    /// The host, or with `--dir` or on a machine that is no host, the voter.
    pub(crate) fn nearest(dir: Option<PathBuf>) -> Result<Self> {
        if dir.is_none() && Path::new(layout::HOST_CHARTER).exists() {
            Ok(Self::Host)
        } else {
            Self::voter(dir)
        }
    }

    /// The host, for a command that changes it.
    pub(crate) fn host_as_root(dir: Option<PathBuf>) -> Result<Self> {
        if dir.is_some() {
            fail!("a host's files have fixed places; leave out --dir");
        }
        if !geteuid().is_root() {
            fail!("only root can set up a host; run this as root");
        }
        Ok(Self::Host)
    }

    /// `voter` or `host`, as commands and charters spell it.
    pub(crate) fn role(&self) -> &'static str {
        if matches!(self, Self::Host) { "host" } else { "voter" }
    }

    pub(crate) fn key_path(&self) -> PathBuf {
        self.path(layout::VOTER_KEY, layout::HOST_KEY)
    }

    pub(crate) fn charter_path(&self) -> PathBuf {
        self.path(layout::VOTER_CHARTER, layout::HOST_CHARTER)
    }

    /// What the daemon creates when it first starts.
    pub(crate) fn database_path(&self) -> PathBuf {
        self.path(layout::VOTER_DATABASE, layout::HOST_LOG)
    }

    /// Whether anything may depend on the charter that was joined.
    pub(crate) fn has_run(&self) -> Result<bool> {
        let was_used = matches!(self, Self::Host) && files::exists(Path::new(HOST_USED))?;
        Ok(was_used || files::exists(&self.database_path())?)
    }

    pub(crate) fn public_key(&self) -> Result<PublicKey> {
        let path = self.key_path();
        let cannot = format!("cannot read the key {}", output::path(&path));
        let bytes = match files::read_secret(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                fail!("there is no key at {}; run `privo init {}` first", output::path(&path), self.role())
            }
            other => other.context(&cannot)?,
        };
        let key = str::from_utf8(&bytes).map_err(|_| KeyError::NotSecret).and_then(SecretKey::from_text);
        let key = key.context(cannot)?.public();
        if let Self::Host = self {
            check_pin(&key)?;
        }
        Ok(key)
    }

    /// The name that `charter` gives to the key that is kept here.
    pub(crate) fn name_in<'a>(&self, charter: &'a Charter) -> Result<Option<&'a str>> {
        let key = self.public_key()?;
        Ok(match self {
            Self::Voter(_) => charter.voter_with(&key).map(|voter| &*charter.voters[voter.index()].name),
            Self::Host => charter.host_with(&key).map(|host| &*host.name),
        })
    }

    /// The charter in force here.
    pub(crate) fn charter(&self) -> Result<Charter> {
        Ok(match self {
            Self::Voter(_) => self.lineage()?.current().clone(),
            Self::Host => self.known()?.newest().clone(),
        })
    }

    /// The founding charter, and each amendment up to the charter in force here.
    pub(crate) fn lineage(&self) -> Result<Lineage> {
        if let Self::Host = self {
            return self.known()?.whole().map_err(Error::new);
        }
        self.check_joined()?;
        read_lineage(&self.charter_path())
    }

    /// Like [`Self::lineage`], but on a host whose daemon is stopped or behind it may end too soon.
    /// So nothing may be verified against its last charter, and that not be shown as in force.
    pub(crate) fn partial_lineage(&self) -> Result<Lineage> {
        match self {
            Self::Voter(_) => self.lineage(),
            Self::Host => Ok(self.known()?.lineage),
        }
    }

    /// For a host.
    pub(crate) fn known(&self) -> Result<Known> {
        self.check_joined()?;
        Known::gather().map_err(Error::new)
    }

    fn check_joined(&self) -> Result<()> {
        let (path, role) = (self.charter_path(), self.role());
        if !files::exists(&path)? {
            let path = output::path(path);
            fail!("this {role} has joined no charter ({path} is missing); run `privo join {role} FILE`");
        }
        Ok(())
    }

    fn path(&self, in_voter_directory: &str, on_host: &str) -> PathBuf {
        match self {
            Self::Voter(dir) => dir.join(in_voter_directory),
            Self::Host => on_host.into(),
        }
    }
}

pub(crate) fn read_lineage(path: &Path) -> Result<Lineage> {
    let cannot = format!("cannot read {}", output::path(path));
    Lineage::decode(&files::read(path, Lineage::LIMIT).context(&cannot)?).context(cannot)
}

fn check_pin(key: &PublicKey) -> Result<()> {
    let pinned = match files::read(Path::new(HOST_PUBLIC_KEY), 256) {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        other => other.context(format!("cannot read {HOST_PUBLIC_KEY}"))?,
    };
    if pinned.trim_ascii() != key.to_string().as_bytes() {
        fail!(
            "the key at {} is not the one that `privo init host` noted in {HOST_PUBLIC_KEY}\n  \
             If root put it there, write {key} to that file.\n  \
             If not, the account {} is in other hands: remove the key, and make a new one.",
            layout::HOST_KEY,
            layout::HOST_ACCOUNT
        );
    }
    Ok(())
}
