//! The voter daemon's news, for the inbox and for notifications: requests that come and go, and how
//! elections end. None of it says how anyone voted.

use std::fmt;
use std::time::Duration;

use privo_core::Digest;
use privo_core::local::voter::{Call, Closed, Past, Reply};
use privo_core::request::Request;
use privo_core::verdict::Outcome;

use crate::daemon::Daemon;
use crate::error::{Error, Result};
use crate::place::Place;
use crate::vote::Waiting;

pub(crate) enum News {
    /// The whole inbox, once for each connection.
    Listed(Vec<Waiting>),
    Arrived(Box<Waiting>),
    /// It takes no more ballot from this voter. Its election may go on.
    Gone(Digest, Closed),
    /// With its request, if the daemon has that on record.
    Ended(Digest, Ending, Option<Box<Request>>),
    /// Every open election has ended without a verdict.
    Amended,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Verdict(Outcome),
    /// No verdict reached this voter in time.
    Expired,
    Amended,
}

/// Hands `tell` the end of `recent` past elections and then all news, until the connection fails.
pub(crate) fn follow(place: &Place, recent: u8, mut tell: impl FnMut(News)) -> Error {
    // An earlier release's daemon takes `Follow` for damage. With `Watch` it tells all but how elections end.
    let mut fallback = Some(Call::Watch);
    let mut listen = || -> Result<std::convert::Infallible> {
        let mut daemon = Daemon::connect(place)?;
        daemon.send(&Call::Follow { recent })?;
        let mut listing = Some(Vec::new());
        loop {
            while listing.is_none() && !daemon.has_news_within(Duration::MAX)? {}
            let reply = daemon.receive()?;
            if let (Some(call), Reply::Error(why)) = (fallback.take(), &reply)
                && why.contains("is damaged")
            {
                daemon = Daemon::connect(place)?;
                daemon.send(&call)?;
                continue;
            }
            match (reply, &mut listing) {
                (Reply::Pending(pending), Some(inbox)) => inbox.push(Waiting::new(*pending)),
                (Reply::Pending(pending), None) => tell(News::Arrived(Box::new(Waiting::new(*pending)))),
                (Reply::End, Some(_)) => tell(News::Listed(listing.take().unwrap_or_default())),
                (Reply::Gone(id, why), _) => tell(News::Gone(id, why)),
                (Reply::Past(past), _) => tell(ended(*past)),
                (Reply::Verdict(verdict), _) => tell(News::Ended(
                    verdict.statement.request,
                    Ending::Verdict(verdict.statement.outcome),
                    None,
                )),
                (Reply::GaveUp(id), _) => tell(News::Ended(id, Ending::Expired, None)),
                (Reply::Amended(_), _) => tell(News::Amended),
                // Such as a full disk, which the daemon waits out.
                (Reply::Error(why), _) => return Err(Error::DaemonDown(daemon.refused(&why).to_string())),
                _ => return Err(daemon.unexpected()),
            }
        }
    };
    let Err(error) = listen();
    error
}

/// The outcome of an election that has ended, if the daemon has it on record.
pub(crate) fn outcome(place: &Place, id: Digest) -> Result<Option<Outcome>> {
    let daemon = Daemon::connect(place)?;
    daemon.send(&Call::History { prefix: id.to_string() })?;
    match daemon.receive()? {
        Reply::Past(past) => Ok(Some(past.verdict.statement.outcome)),
        Reply::End => Ok(None),
        Reply::Error(why) => Err(daemon.refused(&why)),
        _ => Err(daemon.unexpected()),
    }
}

fn ended(Past { request, verdict, .. }: Past) -> News {
    News::Ended(
        verdict.statement.request,
        Ending::Verdict(verdict.statement.outcome),
        Some(Box::new(request)),
    )
}

/// As a host's log names it.
impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Verdict(outcome) => outcome.fmt(f),
            Self::Expired => f.pad("expired"),
            Self::Amended => f.pad("refused"),
        }
    }
}
