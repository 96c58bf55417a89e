//! Asking voters what they remember of a log.

use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

use privo_core::charter::Charter;
use privo_core::local::{host, voter};
use privo_core::log::Memory;
use privo_core::text;
use privo_hostd::log::Verifier;

use super::source;
use crate::daemon::Daemon;
use crate::error::{Error, Result};
use crate::output;
use crate::place::Place;

/// How long the last voters are waited for.
const PATIENCE: Duration = Duration::from_secs(3);

/// Tells `verifier` what the voters remember of this host, and returns how many answered.
pub(super) fn ask_voters(charter: &Charter, verifier: &mut Verifier) -> Result<usize> {
    let answers = match through_daemon(charter) {
        Err(Error::DaemonDown(_)) if Daemon::connect(&Place::Host).is_err() => {
            privo_hostd::recall(charter, PATIENCE).unwrap_or_else(|why| {
                output::note(format_args!("warning: cannot dial the voters: {why}"));
                Vec::new()
            })
        }
        Err(Error::DaemonDown(why)) => {
            output::note(format_args!("warning: {why}"));
            Vec::new()
        }
        other => other?,
    };
    for (voter, memory) in &answers {
        let voter = format!("voter {}", text::word(voter.as_bytes()));
        memory.iter().flat_map(Memory::heads).for_each(|head| verifier.remember(&voter, head));
    }
    match (answers.len(), charter.voters.len()) {
        (0, _) => output::note("warning: no voter could be asked, so a cut-off end would not show"),
        (some, all) if some < all => {
            output::note(format_args!("Only {some} of {all} voters could be asked."))
        }
        _ => {}
    }
    Ok(answers.len())
}

/// Tells `verifier` what this account's voter remembers of all hosts, and returns their names.
pub(super) fn ask_own_voter(dir: Option<PathBuf>, verifier: &mut Verifier) -> Result<Vec<String>> {
    let daemon = Daemon::connect(&Place::voter(dir)?)?;
    daemon.send(&voter::Call::Heads)?;
    let mut hosts = Vec::new();
    loop {
        match daemon.receive()? {
            voter::Reply::Remembers(memory) => {
                memory.heads().for_each(|head| verifier.remember("this voter", head));
                hosts.push(memory.latest.host);
            }
            voter::Reply::End => return Ok(hosts),
            voter::Reply::Error(why) => return Err(daemon.refused(&why)),
            _ => return Err(daemon.unexpected()),
        }
    }
}

/// A daemon that has just started is still dialling.
fn through_daemon(charter: &Charter) -> Result<Vec<(String, Option<Memory>)>> {
    let began = Instant::now();
    loop {
        let answers = source::ask(&host::Call::Heads, |reply| match reply {
            host::Reply::Heads(answers) => Some(answers),
            _ => None,
        })?;
        if answers.len() >= charter.voters.len() || began.elapsed() >= PATIENCE {
            return Ok(answers);
        }
        sleep(Duration::from_millis(100));
    }
}
