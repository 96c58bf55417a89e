//! `privo join`: pins the founding charter, and takes the amendments since.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use privo_core::charter::{Charter, Lineage};
use privo_core::codec::Format;
use privo_core::layout::HOST_USED;

use crate::charter::{CharterFile, Origin, title};
use crate::daemon::{self, Daemon};
use crate::error::{Result, fail};
use crate::left::Left;
use crate::place::Place;
use crate::{files, init, output};

const GET_EXPORT: &str = "Join with what `privo charter export` prints on any voter or host.";

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    role: Role,
}

#[derive(clap::Subcommand)]
enum Role {
    /// Join as the voter whose key this account holds
    Voter {
        /// The founding charter, or what `privo charter export` printed
        file: PathBuf,
        /// Give up the old charter for one founded with `privo recover`
        #[arg(long)]
        recover: bool,
    },
    /// Join as the host whose key this machine holds (as root)
    Host {
        /// The founding charter, or what `privo charter export` printed
        file: PathBuf,
    },
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let (place, path, recover) = match args.role {
        Role::Voter { file, recover } => (Place::voter(dir)?, file, recover),
        Role::Host { file } => (Place::host_as_root(dir)?, file, false),
    };
    let (file, name) = (CharterFile::read(&path)?, output::path(&path));
    place.public_key()?;
    match &place {
        Place::Voter(dir) if recover => start_anew(&place, dir, file, &name)?,
        _ => join(&place, file, &name)?,
    }
    // A host's gate may have seen a later charter than the file or the daemon has.
    report(&place, &place.charter()?)?;
    Ok(ExitCode::SUCCESS)
}

fn join(place: &Place, file: CharterFile, name: &str) -> Result<()> {
    let has_run = place.has_run()?;
    // Until the daemon has run, nothing depends on the charter, and a mistake can be mended.
    let joined = match place.partial_lineage() {
        Err(error) if has_run && files::exists(&place.charter_path())? => return Err(error),
        joined => joined.ok(),
    };
    if let CharterFile::Toml(charter, Some(origin)) = &file
        && joined.as_ref().is_none_or(|joined| joined.founding() != charter)
    {
        check_origin(charter, origin, name)?;
    }
    let offered = file.into_lineage();
    match joined {
        Some(joined) if joined.find(&offered.current().fingerprint()).is_some() => {
            if joined.current() != offered.current() {
                output::note(format_args!("{name} ends before {}, which is kept.", title(joined.current())));
            }
            return store(place, &joined);
        }
        Some(joined) if offered.find(&joined.current().fingerprint()).is_some() => {
            store(place, &offered)?;
            if Daemon::connect(place).is_ok() {
                output::note("The daemon is running; restart it, so that it takes these amendments.");
            }
            return Ok(());
        }
        Some(joined) if joined.founding() == offered.founding() => fail!(
            "{name} has other amendments of the same founding charter, and nothing was changed\n  \
             Both are certified, so more voters are dishonest than the charter tolerates. Keep the file as evidence."
        ),
        Some(joined) if has_run => return refuse_another(place, &joined, offered.current()),
        _ => {}
    }
    store(place, &offered)
}

/// TOML holds no certificate, so an amended charter's text would found a deployment of its own.
fn check_origin(charter: &Charter, origin: &Origin, name: &str) -> Result<()> {
    if origin.number > 0 {
        fail!(
            "{name} was made from charter {}, an amended one, and lacks the certificates that lead to it\n  \
             {GET_EXPORT}\n  To found a new deployment on this text instead, delete the comments at its top.",
            origin.number
        );
    }
    if origin.fingerprint != charter.fingerprint() {
        output::note(format_args!(
            "warning: {name} is an edited copy of charter {}, and founds a deployment of its own.\n  \
             If it is a proposed amendment, it is the wrong file. {GET_EXPORT}",
            origin.fingerprint.short()
        ));
    }
    Ok(())
}

fn refuse_another(place: &Place, joined: &Lineage, offered: &Charter) -> Result<()> {
    if let Some(same) =
        joined.charters().find(|known| (*known).clone().after(offered) == offered.clone().after(offered))
    {
        fail!(
            "that is the text of {}, which this {} has already; nothing was changed",
            title(same),
            place.role()
        );
    }
    let (recover, lost, mark) = match place {
        Place::Voter(_) => (
            "After `privo recover` on a host, add --recover.",
            "its past elections can then no longer be audited",
            String::new(),
        ),
        Place::Host => (
            "If too many voters are gone for good, see `privo recover`.",
            "keep them, since they are the command log",
            format!(", remove {}", HOST_USED),
        ),
    };
    fail!(
        "this {} already runs under another charter, and nothing was changed\n  \
         in force: {}\n  the file: {}\n  \
         To amend the charter, use `privo charter propose`. {recover}\n  \
         If the wrong charter was joined: stop the daemon, move the files\n  \
         {}* away ({lost}){mark}, and join again.",
        place.role(),
        joined.current().fingerprint(),
        offered.fingerprint(),
        output::path(place.database_path()),
    )
}

/// Checks all that can be checked first, since there is no way back once the daemon has run.
fn start_anew(place: &Place, dir: &Path, file: CharterFile, name: &str) -> Result<()> {
    if let CharterFile::Toml(charter, Some(origin)) = &file {
        check_origin(charter, origin, name)?;
    }
    let _stopped = daemon::keep_stopped(dir)?;
    let (joined, offered, left) = (place.lineage()?, file.into_lineage(), Left::of(dir));
    let way_back = left.way_back()?;
    if left.contains(&offered)? && way_back == Some(offered.founding().fingerprint()) {
        let kept = left.read(&offered)?;
        store(place, &kept)?;
        left.forget(&kept)?;
        output::note("The recovery is undone, and nothing is lost. Start privo-voterd again.");
        return Ok(());
    }
    if joined.founding() == offered.founding() {
        fail!(
            "this voter has joined that founding charter already; --recover takes the new one, from `privo recover`"
        );
    }
    if left.contains(&offered)? {
        fail!("this voter left that charter in an earlier recovery, and cannot go back; found a new one");
    }
    if place.name_in(offered.current())?.is_none() {
        fail!(
            "no [[voter]] in {name} has this voter's key, {}, and nothing was changed; check that it is the right file",
            place.public_key()?
        );
    }
    // A charter under which the daemon never ran is only a mistake, and is not kept.
    if way_back.is_none_or(|earlier| earlier == joined.founding().fingerprint()) {
        let kept = output::path(left.add(&joined)?);
        output::note(format_args!("Leaving {}, which is kept as {kept}.", title(joined.current())));
    }
    store(place, &offered)?;
    output::note(
        "Start privo-voterd again; earlier ballots can then no longer be audited.\n\
         Until then, --recover with the old founding charter, or an export of it, undoes this.",
    );
    Ok(())
}

fn store(place: &Place, lineage: &Lineage) -> Result<()> {
    match place {
        Place::Voter(_) => files::write(&place.charter_path(), &lineage.encode(), 0o600),
        // The charter last: it is what makes a machine a host.
        Place::Host => {
            place.name_in(lineage.current())?.map_or(Ok(()), init::name_host)?;
            files::write(&place.charter_path(), &lineage.encode(), 0o644)
        }
    }
}

fn report(place: &Place, charter: &Charter) -> Result<()> {
    let (role, name) = (place.role(), place.name_in(charter)?);
    let joined =
        name.map_or(format!("Joined, but not as a {role} yet"), |name| format!("Joined as {role} {name}"));
    output::line(format_args!(
        "{joined}. Fingerprint of charter {}:\n{}",
        charter.number,
        charter.fingerprint()
    ))?;
    output::note("Compare the fingerprint with every other voter and host, by a channel that you trust.");
    if name.is_none() {
        output::note(format_args!(
            "No [[{role}]] in that charter has this {role}'s key, {}.\n\
             Start the daemon: it waits for an amendment that adds the block which `privo init` printed, and then\n\
             takes part by itself. If the founding charter was meant to have that block, add it and join again.",
            place.public_key()?
        ));
    }
    if charter.voters.len() == 2 {
        output::note(
            "warning: two voters cannot keep their ballots from each other, and neither may be down",
        );
    }
    Ok(())
}
