//! What the inbox shows, and what each key means.
//!
//! A ballot goes only to the request that it was meant for:
//!
//! - The open request is held by its id. News never puts another in its place: if it leaves, none
//!   is open until the voter opens one.
//! - `y` and `n` count only once the request has been on the screen for [`SETTLE`] with no other
//!   typing. So keys that were typed ahead, held down or meant for another window cast nothing.
//! - They count only once the command and every warning have been on the screen.
//! - Enter then confirms. Any other key, any change to the request, and [`CONFIRM`] take it back.

use std::time::{Duration, Instant};

use privo_core::Digest;
use privo_core::local::voter::{Closed, Exposure, NotCast, Vote};

use super::keys::Key;
use super::lists::Lists;
use super::page::Page;
use crate::ballot::Ballot;
use crate::error::Result;
use crate::follow::{Ending, News};
use crate::place::Place;
use crate::vote::Cast;

const SETTLE: Duration = Duration::from_millis(750);
/// How long a question stays, since it shows what the voter is about to say.
const CONFIRM: Duration = Duration::from_secs(10);
/// The times on the screen are in seconds.
const TICK: Duration = Duration::from_secs(1);

pub(super) struct State {
    place: Place,
    pub(super) lists: Lists,
    pub(super) focus: Focus,
    /// Why the daemon cannot be reached.
    pub(super) down: Option<String>,
    /// What came of the last key.
    pub(super) notice: String,
}

pub(super) enum Focus {
    /// Nothing waits, and the next request opens by itself.
    Idle,
    Open(Box<Open>),
    /// The open request has left.
    Gone(Digest, Closed),
    Outcomes,
}

pub(super) struct Open {
    pub(super) id: Digest,
    pub(super) page: Page,
    pub(super) step: Step,
    /// As the page warns of it.
    exposure: Option<Exposure>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Step {
    /// Until then, which is not known before the next picture is drawn.
    Settling(Option<Instant>),
    Ready,
    /// Until then.
    Confirming(Vote, Instant),
    Casting,
}

pub(super) enum Act {
    Cast { id: Digest, vote: Vote, warned: bool },
    Redraw,
    Quit,
}

impl State {
    pub(super) fn new(place: Place) -> Self {
        Self { place, lists: Lists::default(), focus: Focus::Idle, down: None, notice: String::new() }
    }

    pub(super) fn press(&mut self, key: Key, now: Instant) -> Result<Option<Act>> {
        match (key, &mut self.focus) {
            (Key::Quit, _) => return Ok(Some(Act::Quit)),
            (Key::Redraw, _) => {
                self.unsettle();
                return Ok(Some(Act::Redraw));
            }
            (_, Focus::Open(open)) if open.step == Step::Casting => {}
            (Key::Request(places), Focus::Open(open)) => {
                let at = self.lists.position(open.id).unwrap_or(0).cast_signed() + places;
                self.notice.clear();
                let count = self.lists.waiting().len().max(1).cast_signed();
                self.open(at.rem_euclid(count).cast_unsigned())?;
            }
            (Key::Enter | Key::Request(_), Focus::Gone(..))
            | (Key::Enter | Key::Request(_) | Key::Outcomes, Focus::Outcomes) => {
                self.notice.clear();
                self.open(self.lists.next())?;
            }
            (Key::Outcomes, _) => self.focus = Focus::Outcomes,
            (_, Focus::Open(open)) => return Ok(open.press(key, now, self.down.is_none(), &mut self.notice)),
            _ => {}
        }
        Ok(None)
    }

    /// A picture has reached the terminal. Returns how long to wait before the next.
    pub(super) fn drawn(&mut self, now: Instant) -> Option<Duration> {
        if let Focus::Open(open) = &mut self.focus
            && let Step::Settling(until) = &mut open.step
        {
            return Some(until.get_or_insert(now + SETTLE).saturating_duration_since(now));
        }
        match (self.lists.waiting().len(), self.lists.recent.len()) {
            (0, 0) => None,
            (0, _) => Some(60 * TICK),
            _ => Some(TICK),
        }
    }

    /// No key was waiting to be read at `now` or since.
    pub(super) fn quiet(&mut self, now: Instant) {
        let Focus::Open(open) = &mut self.focus else { return };
        if matches!(open.step, Step::Settling(Some(until)) | Step::Confirming(_, until) if until <= now) {
            open.step = Step::Ready;
        }
    }

    /// The screen is no longer what the voter was looking at.
    pub(super) fn unsettle(&mut self) {
        if let Focus::Open(open) = &mut self.focus
            && open.step != Step::Casting
        {
            open.step = Step::Settling(None);
        }
    }

    pub(super) fn lose(&mut self, why: String) {
        if self.down.replace(why).is_none() {
            self.unsettle();
        }
    }

    pub(super) fn hear(&mut self, news: News) -> Result<()> {
        let mut why = Closed::Unknown;
        match news {
            News::Listed(inbox) => {
                self.lists.replace(inbox);
                self.down = None;
                self.unsettle();
            }
            News::Arrived(waiting) => self.lists.add(vec![*waiting]),
            News::Gone(id, its) => {
                self.lists.retire(id);
                why = its;
            }
            News::Ended(id, ending, request) => {
                self.lists.end(id, ending, request.as_deref());
                why = Closed::Over;
            }
            News::Amended => self.lists.end_all(Ending::Amended),
        }
        match &self.focus {
            Focus::Idle => return self.open(self.lists.next()),
            Focus::Open(open) if open.step != Step::Casting => match self.lists.find(open.id) {
                None => (self.focus, self.notice) = (Focus::Gone(open.id, why), String::new()),
                Some(waiting) if waiting.pending.exposure != open.exposure => self.reopen(open.id)?,
                Some(_) => {}
            },
            _ => {}
        }
        Ok(())
    }

    /// The daemon's answer to [`Act::Cast`].
    pub(super) fn cast(&mut self, result: Result<Cast>) -> Result<()> {
        let Focus::Open(open) = &self.focus else { return Ok(()) };
        let id = open.id;
        match result {
            Ok(Ok(())) => {
                self.notice = format!("Ballot cast on request {}.", id.short());
                self.lists.retire(id);
                return self.open(self.lists.next());
            }
            Ok(Err(NotCast::Closed(why))) => {
                self.notice = "That ballot was not cast.".into();
                self.lists.retire(id);
                self.focus = Focus::Gone(id, why);
                return Ok(());
            }
            Ok(Err(NotCast::Exposed(exposure))) => {
                self.notice = "Nothing is cast yet: there is a new warning. Read it, and vote again.".into();
                if let Some(mut waiting) = self.lists.find(id).cloned() {
                    waiting.pending.exposure = Some(exposure);
                    self.lists.add(vec![waiting]);
                }
            }
            Err(error) => self.notice = format!("Vote again if the request stays: {error}"),
        }
        self.reopen(id)
    }

    fn reopen(&mut self, id: Digest) -> Result<()> {
        match self.lists.position(id) {
            Some(at) => return self.open(at),
            None => self.focus = Focus::Gone(id, Closed::Unknown),
        }
        Ok(())
    }

    fn open(&mut self, at: usize) -> Result<()> {
        self.lists.serve(at);
        self.focus = match self.lists.waiting().nth(at).map(|entry| &entry.waiting) {
            Some(waiting) => Focus::Open(Box::new(Open {
                id: waiting.id,
                page: Page::new(Ballot::of(&waiting.pending, &self.place.lineage()?)),
                step: Step::Settling(None),
                exposure: waiting.pending.exposure,
            })),
            None => Focus::Idle,
        };
        Ok(())
    }
}

impl Open {
    fn press(&mut self, key: Key, now: Instant, is_linked: bool, notice: &mut String) -> Option<Act> {
        let step = std::mem::replace(&mut self.step, Step::Settling(None));
        match (step, key) {
            (Step::Confirming(vote, until), Key::Enter) if now < until => {
                self.step = Step::Casting;
                return Some(Act::Cast { id: self.id, vote, warned: self.exposure.is_some() });
            }
            (Step::Confirming(..), _) => *notice = "Nothing was cast.".into(),
            (Step::Ready, Key::Vote(_)) if !is_linked => {}
            (Step::Ready, Key::Vote(vote)) if self.page.is_read() => {
                self.step = Step::Confirming(vote, now + CONFIRM);
                notice.clear();
            }
            (Step::Ready, Key::Vote(_)) => {
                self.page.go_to_unseen();
                *notice = "There is more to read before you vote.".into();
            }
            (_, Key::Vote(_) | Key::Enter | Key::Stray) => {}
            // Scrolling is reading, and need not be waited out.
            _ => self.step = step,
        }
        match key {
            Key::Lines(lines) => self.page.scroll(lines),
            Key::Pages(pages) => self.page.turn(pages),
            Key::Top => self.page.scroll(isize::MIN),
            Key::Bottom => self.page.scroll(isize::MAX),
            _ => {}
        }
        None
    }
}
