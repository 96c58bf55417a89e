//! `privo notify`: telling a voter of requests, on the desktop and through their own command.
//!
//! The voter's daemon runs it with `--serve` while there is something to tell. Without that, it
//! checks the settings.

mod bus;
mod card;
mod desktop;
mod hook;
mod ledger;
mod message;
mod serve;
mod settings;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;

use privo_core::charter::duration_text;
use privo_core::charter::voter_settings::{Desktop, VoterSettings};
use privo_core::text;

use self::bus::Bus;
use crate::error::{Context, Result, fail};
use crate::output;
use crate::place::Place;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Also send a test message, to the desktop and to your command
    #[arg(long)]
    test: bool,
    /// Tell of each request until none is left; for privo-voterd
    #[arg(long, hide = true, conflicts_with = "test")]
    serve: bool,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    let place = Place::voter(dir)?;
    let Place::Voter(directory) = &place else { fail!("only a voter has notifications") };
    if !directory.is_dir() {
        fail!("there is no voter in {}; make one with `privo init voter NAME`", output::path(directory));
    }
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().context("cannot start")?;
    let result = match args.serve {
        true => runtime.block_on(serve::serve(&place, directory)).map(|()| ExitCode::SUCCESS),
        false => runtime.block_on(check(directory, args.test)),
    };
    // A ballot that waits for a daemon that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

async fn check(directory: &Path, test: bool) -> Result<ExitCode> {
    let (path, settings) = (settings::path(directory), settings::load(directory)?);
    let absent = if path.exists() { "" } else { " (no such file, so the defaults apply)" };
    output::line(format_args!("Settings: {}{absent}", output::path(&path)))?;

    let (mut tried, mut failed) = (false, false);
    let desktop = match settings.desktop {
        Desktop::Off => "off".into(),
        _ => match check_desktop(&settings, test).await {
            Ok(found) => {
                tried = true;
                found
            }
            Err(why) => format!("none here: {why}"),
        },
    };
    output::line(format_args!("Desktop:  {desktop}"))?;

    let words: Vec<_> = settings.notify.iter().map(String::as_bytes).collect();
    if words.is_empty() {
        output::line("Command:  none")?;
    } else {
        let (command, limit) = (text::command(&words), duration_text(settings.notify_timeout));
        output::line(format_args!("Command:  {command}, for at most {limit}"))?;
        let remind = settings.remind.map(|lead| format!("{} before the timeout", duration_text(lead)));
        output::line(format_args!("Reminder: {}", remind.as_deref().unwrap_or("none")))?;
        if test {
            let result = hook::run(&settings, &message::test(), &AtomicBool::new(false));
            (tried, failed) = (true, result.is_err());
            match result {
                Ok(()) => output::line("The command took the test message.")?,
                Err(why) => output::note(format_args!("privo: the command {why}")),
            }
        }
    }
    if test && !tried {
        fail!("no test message was sent; set `notify` in {}, or run this on a desktop", output::path(&path));
    }
    Ok(if failed { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

async fn check_desktop(settings: &VoterSettings, test: bool) -> Result<String> {
    let bus = Bus::connect().await?;
    let server = bus.server().await?;
    let room = card::Room::of(&server, settings);
    if test {
        bus.show(&server, &room.sample()).await?;
    }
    let name = text::line(server.product.as_bytes());
    Ok(match room.buttons {
        true => format!("{name}, with Approve and Reject where a request fits in {} lines", room.lines),
        false
            if settings.desktop == Desktop::Buttons && !room.has_menu && settings.desktop_lines.is_none() =>
        {
            format!("{name}, without buttons until `desktop_lines` says how much it shows")
        }
        false => format!("{name}, without buttons"),
    })
}

/// A line for the daemon's log.
fn report(what: impl Display) {
    output::note(format_args!("privo notify: {what}"));
}
