//! `privo vote --watch`, line by line.
//!
//! Every request that is shown uses up one line of stdin, even if it goes away first. Otherwise a
//! requester could withdraw a harmless request just as it is answered, and have the yes land on
//! the next one.

use std::os::fd::AsFd;
use std::process::ExitCode;

use privo_core::Digest;
use privo_core::local::voter::Vote;

use super::answers::{Answer, Answers};
use super::inbox::{Inbox, RETRY};
use super::{Waiting, question, skipped, unclear};
use crate::error::{Error, Result};
use crate::output;
use crate::place::Place;

struct Watch<'a> {
    place: &'a Place,
    inbox: Inbox<'a>,
    answers: Answers,
    /// A pipe's next line. Reading it early shows when the pipe has ended.
    ahead: Option<Answer>,
    /// At a terminal: a request that was shown, and went away before a line was typed.
    unanswered: Option<Digest>,
}

pub(super) fn run(place: &Place, answers: Answers) -> Result<ExitCode> {
    let mut watch = Watch { place, inbox: Inbox::open(place)?, answers, ahead: None, unanswered: None };
    while !matches!(watch.ahead, Some(Answer::End)) {
        if let Some(waiting) = watch.next_request()? {
            waiting.show(place)?;
            watch.ask(&waiting)?;
        }
    }
    output::note("Stdin has ended, so no more ballots are cast.");
    Ok(ExitCode::SUCCESS)
}

impl Watch<'_> {
    /// `None` once stdin has ended.
    fn next_request(&mut self) -> Result<Option<Waiting>> {
        self.inbox.catch_up()?;
        if let Some(waiting) = self.inbox.take() {
            return Ok(Some(waiting));
        }
        output::note("Waiting for requests.");
        loop {
            if self.inbox.wait(self.ahead.is_none().then(|| self.answers.as_fd()))? {
                match self.answers.read_byte()? {
                    Some(Answer::End) => {
                        self.ahead = Some(Answer::End);
                        return Ok(None);
                    }
                    Some(_) if self.answers.at_terminal() => {
                        output::note("No request is shown, so that answers nothing.")
                    }
                    answer => self.ahead = answer,
                }
            } else if let Some(waiting) = self.inbox.take() {
                return Ok(Some(waiting));
            }
        }
    }

    fn ask(&mut self, waiting: &Waiting) -> Result<()> {
        let (id, mut warned) = (waiting.id, waiting.pending.exposure.is_some());
        loop {
            self.answers.prompt(&match self.unanswered {
                Some(gone) => {
                    format!("This is not request {}, which has gone. Press Enter to go on. ", gone.short())
                }
                None => question(id),
            })?;
            let Some(answer) = self.answer(id)? else { return Ok(()) };
            match answer {
                Answer::End => self.ahead = Some(Answer::End),
                _ if self.unanswered.take().is_some() => continue,
                Answer::Skip => skipped(id)?,
                Answer::Unclear if self.answers.at_terminal() => continue,
                Answer::Unclear => return Err(unclear(id)),
                Answer::Vote(vote) => match self.cast(id, vote, &mut warned)? {
                    Some(_) => {}
                    None => continue,
                },
            }
            return Ok(());
        }
    }

    /// `None` if the request went away first.
    fn answer(&mut self, id: Digest) -> Result<Option<Answer>> {
        loop {
            if let Some(answer) = self.ahead.take() {
                return Ok(Some(answer));
            }
            if let Some(why) = self.inbox.gone(id) {
                output::line(format_args!("\nRequest {} has gone: {why}.", id.short()))?;
                if self.answers.at_terminal() {
                    self.unanswered = Some(id);
                } else {
                    output::line("The next line of stdin is taken to be its answer, and dropped.")?;
                    self.ahead = Some(self.answers.read()?).filter(|answer| matches!(answer, Answer::End));
                }
                return Ok(None);
            }
            if self.inbox.wait(Some(self.answers.as_fd()))? {
                self.ahead = self.answers.read_byte()?;
            }
        }
    }

    /// Holds the ballot while the daemon is down. Sending it twice is harmless: the first stands.
    fn cast(&mut self, id: Digest, vote: Vote, warned: &mut bool) -> Result<Option<bool>> {
        let mut told = false;
        loop {
            match super::cast(self.place, id, vote, warned, self.answers.at_terminal()) {
                Err(Error::DaemonDown(_)) if told => std::thread::sleep(RETRY),
                Err(Error::DaemonDown(_)) => {
                    output::note("privo: the ballot is not cast yet; it will be when privo-voterd is back");
                    told = true;
                }
                other => return other,
            }
        }
    }
}
