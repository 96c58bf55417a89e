//! `privo restore`: brings a voter back from a backup.
//!
//! A backup has forgotten what the voter sent after it was made. The marker that this leaves has
//! the daemon sit out every agreement begun before, so that it cannot contradict any of that.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use privo_core::charter::Lineage;
use privo_core::codec::Format;
use privo_core::layout::{VOTER_CHARTER, VOTER_DATABASE, VOTER_KEY, VOTER_RESTORED};

use crate::charter::title;
use crate::error::{Context, Result, fail};
use crate::left::Left;
use crate::place::Place;
use crate::{daemon, files, init, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A copy of the voter's directory, or one with only its `key` and `charter`
    /// [default: the files are in place already]
    backup: Option<PathBuf>,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let place = Place::voter(dir)?;
    let Place::Voter(dir) = &place else { unreachable!("`Place::voter` gives a voter") };
    let is_elsewhere =
        |backup: &PathBuf| backup.canonicalize().map_or(true, |real| dir.canonicalize().ok() != Some(real));
    let backup = args.backup.filter(is_elsewhere);
    let lineage = inspect(backup.as_deref().unwrap_or(dir))?;
    if backup.is_some() && !files::exists(&place.key_path())? {
        init::prepare_voter(dir)?;
    }

    let _stopped = daemon::keep_stopped(dir)?;
    let left = Left::of(dir);
    if left.contains(&lineage)? {
        fail!(
            "the backup has {}, which this voter left in a recovery; nothing was changed\n  \
             Restore a later backup, or a directory with only the `{VOTER_KEY}`, after \
             `privo join voter FILE --dir DIRECTORY` with today's charter.",
            title(lineage.current())
        );
    }
    let cannot = format!("cannot restore into {}", output::path(dir));
    // The marker first, so that no crash leaves an old database without it.
    files::replace(&dir.join(VOTER_RESTORED), b"", 0o600).context(&cannot)?;
    if let Some(backup) = &backup {
        left.take_from(backup).context(&cannot)?;
        let lineage = newer(lineage, place.lineage().ok());
        if let Some(kept) = install(backup, &lineage, dir).context(&cannot)? {
            let kept = output::path(kept);
            output::note(format_args!(
                "What was here is kept in {kept}. It holds secrets: delete it once all is well."
            ));
        }
    }
    // Copies often lose their modes.
    for (path, mode) in [(dir.clone(), 0o700), (place.key_path(), 0o600)] {
        fs::set_permissions(path, Permissions::from_mode(mode)).context(&cannot)?;
    }

    let charter = place.charter()?;
    let name = place.name_in(&charter)?.map_or("a voter with no seat".into(), |name| format!("voter {name}"));
    output::line(format_args!(
        "Restored {name} under {}. Start privo-voterd.\n\
         It catches up with the others, sits out every election begun until now, and takes part in later ones.",
        title(&charter)
    ))?;
    Ok(ExitCode::SUCCESS)
}

/// Checks a backup before anything is touched, and returns its lineage.
fn inspect(backup: &Path) -> Result<Lineage> {
    let (shown, place) = (output::path(backup), Place::Voter(backup.into()));
    if !backup.is_dir() {
        fail!("{shown} is not a directory; name a copy of the voter's directory, unpacked");
    }
    if !files::exists(&place.key_path())? {
        fail!(
            "{shown} holds no `{VOTER_KEY}`; if the key is lost, make a new one, and have an amendment replace it"
        );
    }
    if !files::exists(&place.charter_path())? {
        fail!("{shown} holds no `{VOTER_CHARTER}`; run `privo join voter FILE --dir {shown}` first");
    }
    const SQLITE: &[u8] = b"SQLite format 3\0";
    let database = output::path(place.database_path());
    if files::exists(&place.database_path())? {
        let start =
            files::read(&place.database_path(), SQLITE.len()).context(format!("cannot read {database}"))?;
        if !start.starts_with(SQLITE) {
            fail!("{database} is no database; move it away to restore from the key and the charter alone");
        }
    }
    place.public_key().and_then(|_| place.lineage())
}

/// A restore never steps back to an older charter than this voter has seen.
fn newer(backup: Lineage, here: Option<Lineage>) -> Lineage {
    match here {
        Some(here) if here.find(&backup.current().fingerprint()).is_some() => here,
        Some(here) if here.founding() != backup.founding() => {
            output::note(format_args!(
                "warning: the backup has another founding charter than {}, which was here",
                title(here.current())
            ));
            backup
        }
        _ => backup,
    }
}

/// Copies all before it replaces any. Returns where it put what it replaced, if anything.
fn install(backup: &Path, lineage: &Lineage, dir: &Path) -> io::Result<Option<PathBuf>> {
    let [log, index] = ["wal", "shm"].map(|ending| format!("{VOTER_DATABASE}-{ending}"));
    let subdirectory = |prefix| tempfile::Builder::new().prefix(prefix).tempdir_in(dir);
    let staged = subdirectory("restoring-")?;
    files::replace(&staged.path().join(VOTER_CHARTER), &lineage.encode(), 0o600)?;
    files::copy_secret(&backup.join(VOTER_KEY), &staged.path().join(VOTER_KEY))?;
    for name in [VOTER_DATABASE, &log] {
        if !backup.join(name).try_exists()? {
            break;
        }
        files::copy_secret(&backup.join(name), &staged.path().join(name))?;
    }

    // The key leaves first and arrives last, so that the daemon never starts on a mix.
    let mut names = [VOTER_KEY, VOTER_CHARTER, VOTER_DATABASE, &log, &index];
    let kept = subdirectory("replaced-")?.keep();
    move_those_there(&names, dir, &kept)?;
    names.reverse();
    move_those_there(&names, staged.path(), dir)?;
    Ok(fs::remove_dir(&kept).is_err().then_some(kept))
}

fn move_those_there(names: &[&str], from: &Path, to: &Path) -> io::Result<()> {
    for name in names {
        match fs::rename(from.join(name), to.join(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            moved => moved.and_then(|()| File::open(to)?.sync_all())?,
        }
    }
    File::open(from)?.sync_all()
}
