//! `privo grant` and `privo revoke`: the ACL entries that let approved commands at a file.

mod acl;
mod change;
mod node;
mod risks;
mod tree;

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::ExitCode;

use privo_core::layout::{DEFAULT_TARGET, HOST_ACCOUNT};
use privo_gate::Account;

use self::acl::{Acl, Rights};
use self::change::{Change, Level};
use self::node::Node;
use self::tree::Pass;
use crate::error::{Error, Result, fail};

#[derive(clap::Args)]
pub(crate) struct Grant {
    /// Let it read, but not write
    #[arg(long)]
    read_only: bool,
    /// Only let it cross a directory, to reach what is granted below
    #[arg(long, conflicts_with_all = ["read_only", "recursive", "default"])]
    traverse: bool,
    /// Also grant the files that are made later, by a default ACL on each directory
    #[arg(long)]
    default: bool,
    #[command(flatten)]
    args: Args,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Also all that is below a directory, but not through a symbolic link or a mount
    #[arg(short = 'R', long)]
    recursive: bool,
    /// The account that the commands run as
    #[arg(short, long, value_name = "NAME", default_value = DEFAULT_TARGET)]
    user: String,
    /// Say what would change, with the warnings, and change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Files and directories
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

/// The account whose entries change.
struct Target {
    name: String,
    uid: u32,
    groups: Vec<u32>,
    /// This account and the default one: what they can do takes a vote.
    gated: Vec<Account>,
}

pub(crate) fn grant(grant: Grant, dir: Option<PathBuf>) -> Result<ExitCode> {
    let level = match grant {
        Grant { traverse: true, .. } => Level::Traverse,
        Grant { read_only: true, .. } => Level::Read,
        _ => Level::Write,
    };
    if grant.args.user == HOST_ACCOUNT {
        fail!("{HOST_ACCOUNT} is the daemon's account, and would have the file without a vote");
    }
    run(Change::Grant { level, default: grant.default }, &grant.args, dir)
}

pub(crate) fn revoke(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    run(Change::Revoke, &args, dir)
}

/// Goes on past a path that fails, as `chmod` does.
fn run(change: Change, args: &Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    if dir.is_some() {
        fail!("files are granted on a host; leave out --dir");
    }
    let (target, mut is_whole) = (Target::find(&args.user)?, true);
    // All changes first, so that a reader who leaves early does not stop them half-way.
    let passes: Vec<_> = args.paths.iter().map(|path| Pass::over(path, change, args, &target)).collect();
    for pass in passes {
        is_whole &= pass.report()?;
    }
    Ok(if is_whole { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl Target {
    fn find(name: &str) -> Result<Self> {
        let account = match Account::by_name(name) {
            Err(privo_gate::Error::UnknownUser(_)) if name == DEFAULT_TARGET => {
                fail!("there is no account {name}; `make install` and the host's package create it")
            }
            account => account.map_err(Error::new)?,
        };
        if account.uid.is_root() {
            fail!("root can use every file already, and no ACL changes that");
        }
        let groups = account.groups().map_err(Error::new)?.into_iter().map(|gid| gid.as_raw()).collect();
        let (name, uid) = (privo_gate::printable(&account.name), account.uid.as_raw());
        let gated = Account::by_name(DEFAULT_TARGET).into_iter().chain([account]).collect();
        Ok(Self { name, uid, groups, gated })
    }

    fn owns(&self, node: &Node) -> bool {
        node.about.uid() == self.uid
    }

    fn rights_under(&self, acl: &Acl, node: &Node) -> Rights {
        if self.owns(node) { acl.owner } else { acl.rights_of(self.uid, &self.groups, node.about.gid()) }
    }

    fn can_cross(&self, directory: &Node) -> io::Result<bool> {
        Ok(self.rights_under(&directory.access()?, directory).meets(Rights::EXECUTE))
    }
}
