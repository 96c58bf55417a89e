//! The inbox's two lists: the requests that wait, and the latest that no longer do.

use std::collections::VecDeque;

use privo_core::Digest;
use privo_core::layout::DEFAULT_TARGET;
use privo_core::request::{Asker, Request};

use crate::ballot::{Summary, cut, for_cells};
use crate::follow::Ending;
use crate::vote::Waiting;
use crate::vote::turns::{Served, turns};

pub(super) const RECENT: usize = 20;
/// How many of one host's emergencies go before everything else. Further ones take their turn.
const AHEAD: usize = 3;
/// Wider than a screen.
const MAX_HEADLINE: usize = 400;

#[derive(Default)]
pub(super) struct Lists {
    /// In the order of arrival.
    waiting: Vec<Entry>,
    /// Indices into `waiting`, in the order shown.
    order: Vec<usize>,
    served: Served<Asker>,
    /// The latest first.
    pub(super) recent: VecDeque<Recent>,
}

pub(super) struct Entry {
    pub(super) waiting: Waiting,
    pub(super) headline: String,
}

pub(super) struct Recent {
    pub(super) id: Digest,
    pub(super) headline: String,
    /// When it was asked, in seconds since 1970.
    pub(super) time: u64,
    /// `None` while its election goes on.
    pub(super) ending: Option<Ending>,
}

impl Lists {
    pub(super) fn waiting(&self) -> impl ExactSizeIterator<Item = &Entry> {
        self.order.iter().map(|&at| &self.waiting[at])
    }

    pub(super) fn find(&self, id: Digest) -> Option<&Waiting> {
        self.waiting.iter().map(|entry| &entry.waiting).find(|waiting| waiting.id == id)
    }

    pub(super) fn position(&self, id: Digest) -> Option<usize> {
        self.waiting().position(|entry| entry.waiting.id == id)
    }

    /// The position of the request whose turn it is to be opened.
    pub(super) fn next(&self) -> usize {
        let requests = self.waiting().map(|entry| &entry.waiting.pending.request).enumerate();
        let next = requests.min_by_key(|(_, it)| self.served.rank(&it.asker, &it.user, it.emergency));
        next.map_or(0, |(at, _)| at)
    }

    /// Its requester has had a turn.
    pub(super) fn serve(&mut self, at: usize) {
        if let Some(&at) = self.order.get(at) {
            let request = &self.waiting[at].waiting.pending.request;
            self.served.note(&request.asker, &request.user);
        }
    }

    pub(super) fn replace(&mut self, inbox: Vec<Waiting>) {
        self.waiting.clear();
        self.add(inbox);
    }

    pub(super) fn add(&mut self, requests: Vec<Waiting>) {
        for waiting in requests {
            let entry = Entry { headline: headline(&waiting.pending.request), waiting };
            match self.waiting.iter_mut().find(|old| old.waiting.id == entry.waiting.id) {
                Some(old) => *old = entry,
                None => self.waiting.push(entry),
            }
        }
        self.sort();
    }

    /// Moves a request from the one list to the other.
    pub(super) fn retire(&mut self, id: Digest) {
        if let Some(at) = self.waiting.iter().position(|entry| entry.waiting.id == id) {
            let Entry { waiting, headline } = self.waiting.remove(at);
            self.remember(Recent { id, headline, time: waiting.pending.request.time, ending: None });
            self.sort();
        }
    }

    pub(super) fn end(&mut self, id: Digest, ending: Ending, request: Option<&Request>) {
        self.retire(id);
        match (self.recent.iter_mut().find(|recent| recent.id == id), request) {
            // An audit that has its verdict may yet be given up.
            (Some(Recent { ending: Some(Ending::Verdict(_)), .. }), _) | (None, None) => {}
            (Some(recent), _) => recent.ending = Some(ending),
            (None, Some(request)) => self.remember(Recent {
                id,
                headline: headline(request),
                time: request.time,
                ending: Some(ending),
            }),
        }
    }

    pub(super) fn end_all(&mut self, ending: Ending) {
        self.recent.iter_mut().for_each(|recent| recent.ending = recent.ending.or(Some(ending)));
    }

    fn remember(&mut self, recent: Recent) {
        self.recent.retain(|old| old.id != recent.id);
        self.recent.push_front(recent);
        self.recent.truncate(RECENT);
    }

    fn sort(&mut self) {
        self.order =
            order(&self.waiting.iter().map(|entry| &entry.waiting.pending.request).collect::<Vec<_>>());
    }
}

fn headline(request: &Request) -> String {
    let summary = Summary::of(request);
    // The usual target would push the command out of a narrow list.
    let is_usual = request.target().is_some_and(|target| target.user == DEFAULT_TARGET);
    let who = if is_usual { summary.requester() } else { summary.who() };
    for_cells(&cut(&format!("{who}: {}", summary.what()), MAX_HEADLINE))
}

/// Emergencies first. Hosts take turns, and so do each host's users, so that a flood buries nobody.
fn order(requests: &[&Request]) -> Vec<usize> {
    let in_turns = |places: Vec<usize>| {
        let by_user = turns(places, |at| (&requests[at].asker, &requests[at].user));
        turns(by_user.into_iter().map(|(_, at)| at).collect(), |at| &requests[at].asker)
    };
    let emergencies = in_turns((0..requests.len()).filter(|&at| requests[at].emergency).collect());
    let mut order: Vec<_> =
        emergencies.into_iter().filter(|&(turn, _)| turn < AHEAD).map(|(_, at)| at).collect();
    // Those that went ahead have used up turns.
    let rest = (0..requests.len()).filter(|at| !order.contains(at));
    let all = in_turns(order.iter().copied().chain(rest).collect());
    let rest: Vec<_> = all.into_iter().map(|(_, at)| at).filter(|at| !order.contains(at)).collect();
    order.extend(rest);
    order
}
