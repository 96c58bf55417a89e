//! The host daemon's socket. Anyone may connect; what is allowed depends on the peer's uid.

use serde::{Deserialize, Serialize};

use super::Status;
use super::sharing::Sharing;
use crate::charter::{Amendment, Charter, Refusal};
use crate::codec::Format;
use crate::log::{Challenge, Filter, SignedEntry, Summary, Testimony};
use crate::relay::MAX_MESSAGE;
use crate::request::Request;
use crate::verdict::{Disclosure, Verdict};
use crate::{Digest, PublicKey};

/// How long past `expiry` an asker waits, so that `no-quorum` can arrive. In seconds.
pub const GRACE: u64 = 30;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Call {
    /// Root only. Logs the request and puts it to the voters; closing the connection before the
    /// verdict withdraws it. After a restart of the daemon, asking again resumes the wait.
    ///
    /// Answered by `Refused` or `Unavailable`; or by any number of `Progress`, and then `Verdict`,
    /// `Refused`, `Expired` or `Amended`.
    Ask(Box<Request>),
    /// Root only, on any connection, and once for each approved request. The command is about to
    /// start, and will not without `Logged`.
    Start(Digest),
    /// Root only, on any connection. Answered by `Logged`, also when it is repeated.
    Exit(Digest, Exit),
    /// Answered by `Status`.
    Status,
    /// Asks for an audit of the request whose id starts so, as the peer. Answered like `Ask`,
    /// with `Asked` first, and `Disclosure` after a verdict that approves.
    Audit { prefix: String, reason: String },
    /// Answered by a `Page` of the requests that the peer may see: all for root, else their own.
    /// `after` is 0, or the `next` of the page before.
    Log { filter: Filter, after: u64 },
    /// Answered by the `Entries` of the request whose id starts so, among those the peer may see.
    Show { prefix: String },
    /// Proposes a charter, made with `Charter::after`, as the peer. Answered like `Audit`, but a
    /// `Verdict` that approves is followed by `Amended`, or by `Expired` if the amendment lapses.
    /// Closing the connection after that verdict changes nothing.
    Amend { charter: Box<Charter>, reason: String },
    /// Answered by the `Amendments` that follow the charter with this fingerprint.
    Amendments { after: Digest },
    /// Root only. In place of a `Start` whose connection broke before the answer, from the process
    /// that sent it. Answered by `Logged` whether or not that `Start` had reached the log.
    StartAgain(Digest),
    /// Only root and the daemon's account. Puts this to the voters, and is answered at once by
    /// `Heads`: call again for later answers.
    Heads(Challenge),
    /// Only root. Has the daemon read the charter that root has put in place. Answered by `Logged`.
    Reload,
    /// Answered by `Sharing`.
    Sharing,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    /// The call was not carried out, and why, in words.
    Error(String),
    Refused(Refusal),
    /// Too few voters are reachable, so none was asked.
    Unavailable(Status),
    Progress {
        voted: u8,
    },
    /// It is in the log already. The asker checks it: the daemon is not trusted.
    Verdict(Verdict),
    Expired,
    Logged,
    Status(Status),
    /// The request that the daemon made for the peer.
    Asked(Box<Request>),
    Disclosure(Disclosure),
    Page(Page),
    Entries(Vec<SignedEntry>),
    /// Ends any wait: this amendment, whoever proposed it, replaced the request's charter.
    Amended(Box<Amendment>),
    /// Oldest first, and perhaps not all: call again until there are none. The caller checks them.
    Amendments(Vec<Amendment>),
    /// The voters' answers so far, each with its voter's key. The caller checks them.
    Heads(Vec<(PublicKey, Testimony)>),
    /// `None` from a host that shares no log.
    Sharing(Option<Sharing>),
}

/// A stretch of the log, oldest first. It can be empty without being the last.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Page {
    pub summaries: Vec<Summary>,
    pub next: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    Code(u8),
    Signal(u8),
}

impl Format for Call {
    const NAME: &'static str = "call to the host daemon";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_MESSAGE;
}

impl Format for Reply {
    const NAME: &'static str = "reply of the host daemon";
    const VERSION: u8 = 1;
    const LIMIT: usize = MAX_MESSAGE;
}

#[cfg(test)]
mod tests {
    use std::fmt::Debug;

    use super::*;
    use crate::log::Outcome;
    use crate::request::Asker;

    fn holds<T: Format + Debug + PartialEq>(message: T, digits: &str) {
        assert_eq!(T::decode(&hex::decode(digits.replace(' ', "")).unwrap()), Ok(message));
    }

    /// A helper that waits through an upgrade goes on with the next release's daemon.
    #[test]
    fn the_messages_of_version_1_decode() {
        let (id, digits) = (Digest([7; 32]), "07".repeat(32));
        holds(Call::Start(id), &format!("01 01 {digits}"));
        holds(Call::Exit(id, Exit::Signal(9)), &format!("01 02 {digits} 0109"));
        holds(Call::Status, "01 03");
        holds(Call::Audit { prefix: "a".into(), reason: "b".into() }, "01 04 0161 0162");
        let filter = Filter { outcomes: vec![Outcome::Refused], until: Some(3), ..Filter::default() };
        holds(Call::Log { filter, after: 2 }, "01 05 00 00 0105 00 0103 02");
        holds(Call::Show { prefix: "a".into() }, "01 06 0161");
        holds(Call::Amendments { after: id }, &format!("01 08 {digits}"));
        holds(Call::StartAgain(id), &format!("01 09 {digits}"));

        holds(Reply::Amendments(Vec::new()), "01 0d 00");
        holds(Reply::Error("a".into()), "01 00 0161");
        holds(Reply::Refused(Refusal::NoRule), "01 01 01");
        holds(Reply::Progress { voted: 2 }, "01 03 02");
        holds(Reply::Expired, "01 05");
        holds(Reply::Logged, "01 06");
        holds(Reply::Entries(Vec::new()), "01 0b 00");
        let summary = Summary {
            id,
            time: 5,
            asker: Asker::Host("a".into()),
            user: "b".into(),
            target: None,
            service: Some("c".into()),
            command: vec!["d".into()],
            emergency: true,
            reason: "e".into(),
            outcome: Some(Outcome::Approved),
            detail: None,
            started: true,
            exit: Some(Exit::Code(3)),
        };
        let page =
            format!("01 0a 01 {digits} 05 000161 0162 00 010163 010164 01 0165 0100 00 01 010003 0104");
        holds(Reply::Page(Page { summaries: vec![summary], next: Some(4) }), &page);
    }
}
