//! `privo join`: pins the founding charter.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use privo_core::charter::{Charter, Lineage};
use privo_core::codec::Format;
use privo_core::layout;

use crate::error::{Context, Result, fail};
use crate::place::Place;
use crate::{charter, files, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    role: Role,
}

#[derive(clap::Subcommand)]
enum Role {
    /// Join as the voter whose key this account holds
    Voter {
        /// The charter
        file: PathBuf,
    },
    /// Join as the host whose key this machine holds (as root)
    Host {
        /// The charter
        file: PathBuf,
    },
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let (place, file) = match args.role {
        Role::Voter { file } => (Place::voter(dir)?, file),
        Role::Host { file } => (Place::host_as_root(dir)?, file),
    };
    let charter = charter::read(&file)?;
    let name = own_name(&place, &charter, &file)?;
    refuse_a_change(&place, &charter)?;
    store(&place, &charter, name)?;

    output::line(format_args!(
        "Joined as {} {name}. Charter fingerprint:\n{}",
        place.role(),
        charter.fingerprint()
    ))?;
    output::note("Compare the fingerprint with every other voter and host, by a channel that you trust.");
    if charter.voters.len() == 2 {
        output::note(
            "warning: two voters cannot keep their ballots from each other, and neither may be down",
        );
    }
    Ok(ExitCode::SUCCESS)
}

fn own_name<'a>(place: &Place, charter: &'a Charter, file: &Path) -> Result<&'a str> {
    let key = place.public_key()?;
    let name = match place {
        Place::Voter(_) => charter.voter_with(&key).map(|voter| &charter.voters[voter.index()].name),
        Place::Host => charter.host_with(&key).map(|host| &host.name),
    };
    let Some(name) = name else {
        let (role, file) = (place.role(), output::path(file));
        fail!(
            "no [[{role}]] in {file} has this {role}'s key, {key}; add the block that `privo init` printed"
        );
    };
    Ok(name)
}

/// Until the daemon has run, nothing depends on the charter, and a mistake can be mended.
fn refuse_a_change(place: &Place, charter: &Charter) -> Result<()> {
    let database = place.database_path();
    let exists = |path: &Path| path.try_exists().context(format!("cannot look for {}", output::path(path)));
    if !exists(&database)? || !exists(&place.charter_path())? {
        return Ok(());
    }
    let (joined, other) = (place.charter()?.fingerprint(), charter.fingerprint());
    if joined == other {
        return Ok(());
    }
    let lost = match place {
        Place::Voter(_) => "its past elections can then no longer be audited",
        Place::Host => "keep them, since they are the command log",
    };
    fail!(
        "this {} already runs under another charter, and nothing was changed\n  \
         in force: {joined}\n  the file: {other}\n  \
         To start afresh, as every voter and host then must: stop the daemon, move the files\n  \
         {}* away ({lost}), and join again.",
        place.role(),
        output::path(database),
    )
}

fn store(place: &Place, charter: &Charter, name: &str) -> Result<()> {
    let write = |path: &Path, contents: &[u8], mode| {
        let directory = path.parent().map_or(Ok(()), |parent| files::create_directory(parent, 0o755));
        let written = directory.and_then(|()| files::replace(path, contents, mode));
        written.context(format!("cannot write {}", output::path(path)))
    };
    match place {
        Place::Voter(_) => write(&place.charter_path(), &Lineage::new(charter.clone()).encode(), 0o600),
        // The charter last: it is what makes a machine a host.
        Place::Host => {
            write(Path::new(layout::HOST_NAME), format!("{name}\n").as_bytes(), 0o644)?;
            write(&place.charter_path(), &Lineage::new(charter.clone()).encode(), 0o644)
        }
    }
}
