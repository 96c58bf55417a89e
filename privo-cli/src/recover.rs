//! `privo recover`: root founds a new charter on a host whose voters can no longer decide.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use privo_core::charter::{Charter, Lineage};
use privo_core::codec::Format;
use privo_core::layout::{HOST_CHARTER, HOST_FORMER, HOST_KEY, HOST_LOG, HOST_NEWEST};
use privo_core::local::host::{Call, Reply};
use privo_hostd::log::Writer;
use privo_net::daemon;

use crate::error::{Context, Error, Result, fail};
use crate::log::source;
use crate::place::Place;
use crate::{charter, files, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The new founding charter
    file: PathBuf,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let place = Place::host_as_root(dir)?;
    let charter = charter::read(&args.file)?;
    let (joined, name) = privo_gate::joined().map_err(Error::new)?;
    let key = place.public_key()?;
    if charter.host_named(&name).is_none_or(|host| host.key != key) {
        fail!(
            "{} must have a [[host]] with this host's name, {name}, and its key, {key}",
            output::path(&args.file)
        );
    }
    // The certificates that were made under it would hold again.
    if source::host_lineages(None)?.iter().any(|lineage| *lineage.founding() == charter) {
        fail!("this host was founded on that very charter before; a recovery needs a new one");
    }

    let (old, new) = (joined.founding().fingerprint(), charter.fingerprint());
    privo_gate::alert(
        "privo",
        &format!("recovery: root founds the charter {new}, in place of the one founded as {old}"),
    );
    replace(&joined, &charter)?;
    log(&name, Lineage::new(charter)).context(
        "the charter is replaced, but that is not in the log yet; restart privo-hostd, which logs it before any command runs",
    )?;
    output::line(format_args!("Recovered host {name}. Charter fingerprint:\n{new}"))?;
    output::note(
        "Now every other host runs `privo recover FILE`, and each voter `privo join voter FILE --recover`.",
    );
    Ok(ExitCode::SUCCESS)
}

/// Keeps the old lineage, against which the log so far is verified.
fn replace(joined: &Lineage, charter: &Charter) -> Result<()> {
    let kept = Path::new(HOST_FORMER).join(joined.founding().fingerprint().to_string());
    files::create_directory(Path::new(HOST_FORMER), 0o755)
        .and_then(|()| files::replace(&kept, &joined.encode(), 0o644))
        .context(format!("cannot write {}", output::path(&kept)))?;
    files::replace(Path::new(HOST_CHARTER), &Lineage::new(charter.clone()).encode(), 0o644)
        .context(format!("cannot write {HOST_CHARTER}"))?;
    match fs::remove_dir_all(HOST_NEWEST) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        other => other.context(format!("cannot remove {HOST_NEWEST}")),
    }
}

/// Has the daemon log the recovery, or does so in its stead and under its account.
fn log(name: &str, lineage: Lineage) -> Result<()> {
    match source::ask(&Call::Reload, |reply| (reply == Reply::Logged).then_some(())) {
        Err(Error::DaemonDown(_)) => {}
        other => return other,
    }
    source::become_daemon()?;
    nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o077));
    let key = daemon::read_key(Path::new(HOST_KEY)).map_err(Error::new)?;
    Ok(Writer::open(Path::new(HOST_LOG), &lineage, name, key, daemon::now()).map(drop)?)
}
