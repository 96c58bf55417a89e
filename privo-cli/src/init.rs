//! `privo init`: makes a key, and prints the block that puts it in a charter.

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use nix::unistd::User;
use privo_core::charter::{check_address, check_name};
use privo_core::{PublicKey, SecretKey, layout};
use zeroize::Zeroizing;

use crate::error::{Context, Error, Result, fail};
use crate::place::Place;
use crate::{files, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    role: Role,
}

#[derive(clap::Subcommand)]
enum Role {
    /// Make this account a voter, and print its [[voter]] block
    Voter(Member),
    /// Make this machine a host, and print its [[host]] block (as root)
    Host(Member),
}

#[derive(clap::Args)]
struct Member {
    /// The name that it has in the charter
    name: String,
    /// Where the others can dial it, over UDP; without one, it only dials out
    #[arg(long, value_name = "HOST:PORT")]
    address: Option<String>,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let (place, member) = match args.role {
        Role::Voter(member) => (Place::voter(dir)?, member),
        Role::Host(member) => (Place::host_as_root(dir)?, member),
    };
    check_name(&member.name).map_err(Error::new)?;
    member.address.as_deref().map_or(Ok(()), check_address).map_err(Error::new)?;
    let owner = match &place {
        Place::Voter(dir) => prepare_voter(dir).map(|()| None)?,
        Place::Host => Some(prepare_host()?),
    };

    let mut seed = Zeroizing::new([0; 32]);
    getrandom::fill(&mut *seed).context("cannot get randomness for a key")?;
    let key = SecretKey::from_seed(&seed);
    let path = output::path(place.key_path());
    match files::create_secret(&place.key_path(), key.to_text().as_bytes(), owner.as_ref()) {
        // Not on stdout, which would add the block to the charter a second time.
        Err(error) if error.kind() == ErrorKind::AlreadyExists => fail!(
            "a key already exists at {path}, and is left as it is; if the charter lacks its block, add:\n{}",
            member.block(&place, place.public_key()?).trim_end()
        ),
        other => other.context(format!("cannot write {path}"))?,
    }
    if let Place::Host = place {
        files::write(Path::new(layout::HOST_PUBLIC_KEY), format!("{}\n", key.public()).as_bytes(), 0o644)?;
        name_host(&member.name)?;
    }
    output::text(member.block(&place, key.public()))?;
    Ok(ExitCode::SUCCESS)
}

/// Notes the name under which this host asks.
pub(crate) fn name_host(name: &str) -> Result<()> {
    files::write(Path::new(layout::HOST_NAME), format!("{name}\n").as_bytes(), 0o644)
}

impl Member {
    /// Starts with a newline, in case the file that it is appended to ends without one.
    fn block(&self, place: &Place, key: PublicKey) -> String {
        let address = self.address.as_ref().map(|address| format!("address = \"{address}\"\n"));
        format!(
            "\n[[{}]]\nname = \"{}\"\nkey = \"{key}\"\n{}",
            place.role(),
            self.name,
            address.unwrap_or_default()
        )
    }
}

/// A directory that is open to others is closed only while it is empty: `--dir` may be a slip.
pub(crate) fn prepare_voter(dir: &Path) -> Result<()> {
    let shown = output::path(dir);
    let cannot = format!("cannot make the directory {shown}");
    files::create_directory(dir, 0o700).context(&cannot)?;
    if dir.metadata().context(&cannot)?.mode() & 0o077 == 0 {
        return Ok(());
    }
    if dir.read_dir().context(&cannot)?.next().is_some() {
        fail!("other accounts can enter {shown}; name a new directory, or run `chmod 700 {shown}`");
    }
    fs::set_permissions(dir, Permissions::from_mode(0o700)).context(cannot)
}

/// Returns the host daemon's account.
fn prepare_host() -> Result<User> {
    let name = layout::HOST_ACCOUNT;
    let Some(account) = User::from_name(name).context(format!("cannot look up the account {name}"))? else {
        fail!("there is no account {name}; `make install` creates it");
    };
    let state = Path::new(layout::HOST_STATE);
    let made = state.parent().map_or(Ok(()), |parent| files::create_directory(parent, 0o755));
    made.and_then(|()| files::create_directory(state, 0o700))
        .and_then(|()| fs::set_permissions(state, Permissions::from_mode(0o700)))
        .and_then(|()| lchown(state, Some(account.uid.as_raw()), Some(account.gid.as_raw())))
        .context(format!("cannot make the directory {}", layout::HOST_STATE))?;
    Ok(account)
}
