//! `privo charter propose`: asks for an amendment, and waits until it is in force.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use privo_core::charter::{Charter, Lineage, duration_text};
use privo_core::request::{Action, Request};
use privo_core::text;
use privo_core::verdict::Verified;

use super::{CharterFile, title};
use crate::asking::{self, Asking, Question, Step};
use crate::error::{Context, Error, Result, fail};
use crate::place::Place;
use crate::{ballot, output, status};

/// How often the daemon is asked whom an amendment that has passed waits for.
const POLL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The whole new charter; start from what `privo charter show` prints
    file: PathBuf,
    /// Why; the voters see it
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    reason: String,
    /// Only show what would change
    #[arg(long)]
    dry_run: bool,
}

pub(super) fn run(args: Args, dir: Option<PathBuf>) -> Result<()> {
    let (file, name) = (CharterFile::read(&args.file)?, output::path(&args.file));
    let place = asking::route(dir)?;
    let lineage = place.lineage()?;
    let current = lineage.current();
    if let CharterFile::Toml(_, Some(origin)) = &file
        && let Some(earlier) = lineage.find(&origin.fingerprint).filter(|earlier| *earlier != current)
    {
        output::note(format_args!(
            "warning: {name} was made from {}, and {} is in force; it may undo the amendments since",
            title(earlier),
            title(current)
        ));
    }
    let next = file.into_charter().after(current);
    if next == current.clone().after(current) {
        fail!("{name} changes nothing: it says the same as the charter in force");
    }
    if args.dry_run {
        return output::text(ballot::preview(&next, &lineage));
    }
    amend(&place, &lineage, next, args.reason)
}

/// Succeeds only once `next`, which was made with [`Charter::after`], is in force.
pub(crate) fn amend(place: &Place, lineage: &Lineage, next: Charter, reason: String) -> Result<()> {
    let current = lineage.current();
    output::text(ballot::preview(&next, lineage))?;
    let asking = Asking::start(place, current, Question::Amend(Box::new(next.clone())), reason)?;
    let Step::Asked(request) = asking.next_but_progress()? else { return Err(asking.daemon.unexpected()) };
    if !matches!(&request.action, Action::Amend(asked) if **asked == next) {
        fail!("the daemon asked for something else than this amendment");
    }
    lineage.admit(&request).map_err(|why| asking.refused(&why))?;
    let (id, expiry) = (request.id().short(), duration_text(current.governance.expiry));
    output::note(format_args!(
        "Amendment {id} is put to the vote. Waiting up to {expiry}; Ctrl-C withdraws it."
    ));

    let successor = match asking.next_but_progress()? {
        Step::Amended(amendment) => amendment.charter,
        Step::Verdict(verdict) => {
            let verified = verdict.verify((*request).clone(), current);
            if let Verified::Denied(outcome) = verified.context("the amendment's verdict is false")? {
                fail!("amendment {id} did not pass ({outcome}); the charter stays as it is");
            }
            output::note(format_args!("Amendment {id} has passed. Ctrl-C no longer withdraws it."));
            if has_new_members(current, &next) {
                output::note("New voters and hosts run `privo join` on what `privo charter export` prints.");
            }
            await_successor(place, current, &request, asking)?
        }
        _ => return Err(asking.daemon.unexpected()),
    };
    if successor != next {
        fail!(
            "another amendment won: {} is in force, and amendment {id} is void\n  \
             Make your change again on what `privo charter show` prints now.",
            title(&successor)
        );
    }
    output::line(format_args!(
        "Charter {} is in force. Its fingerprint:\n{}",
        next.number,
        next.fingerprint()
    ))
}

/// Outlasts a restart of the daemon, after which the lineage on disk tells the end.
fn await_successor(place: &Place, current: &Charter, request: &Request, asking: Asking) -> Result<Charter> {
    let (id, deadline) = (request.id(), current.governance.deadline(request));
    asking.extend(Duration::from_secs(2 * current.governance.expiry));
    let (mut asking, mut told) = (Some(asking), String::new());
    loop {
        match &asking {
            Some(open) if open.daemon.has_news_within(POLL)? => match open.next_but_progress() {
                Ok(Step::Amended(amendment)) => return Ok(amendment.charter),
                Ok(_) => return Err(open.daemon.unexpected()),
                Err(Error::DaemonDown(_)) => asking = None,
                // The host daemon says only that the wait is over. Why is found out below.
                Err(_) if open.is_over() => asking = None,
                Err(error) => return Err(error),
            },
            Some(_) => {}
            None => std::thread::sleep(POLL),
        }
        let status = status::ask(place);
        // After the status, so that an amendment that it no longer lists is not taken for lapsed.
        if let Some(amendment) = place.partial_lineage()?.successor_of(&current.fingerprint()) {
            return Ok(amendment.charter.clone());
        }
        let is_late = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() > deadline;
        let news = match status {
            Err(Error::DaemonDown(why)) if !is_late => format!("privo: {why}. Waiting for it."),
            Err(error) => fail!("{error}\n  `privo status` will show whether the amendment came into force."),
            Ok(status) => match status.passed.iter().find(|passed| passed.request == id) {
                None if is_late && status.charter == current.fingerprint() => fail!(
                    "amendment {} has lapsed: its voters were not all online together in time\n  \
                     The charter stays as it is. Propose it again once they are.",
                    id.short()
                ),
                Some(passed) if !passed.waits_for.is_empty() => format!(
                    "Its key generation waits for {}. The old charter holds meanwhile; the amendment lapses at {}.",
                    text::line(passed.waits_for.join(", ").as_bytes()),
                    output::time(deadline)
                ),
                _ => continue,
            },
        };
        if news != told {
            output::note(&news);
            told = news;
        }
    }
}

fn has_new_members(old: &Charter, new: &Charter) -> bool {
    new.places_in(old).contains(&None) || new.hosts.iter().any(|host| old.host_with(&host.key).is_none())
}
