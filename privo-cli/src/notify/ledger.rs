//! What the `notify` command has been told of each request, and what it is told next.
//!
//! It is kept in a file, so that a restart neither repeats a request nor loses an outcome. Nothing is
//! queued but these entries: a command that falls behind is spared what has gone stale meanwhile.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use privo_core::Digest;
use privo_core::layout::VOTER_NOTIFIED;
use serde::{Deserialize, Serialize};

use super::message::{About, Event};
use super::report;
use crate::error::{Context, Result, fail};
use crate::follow::Ending;
use crate::vote::turns::Served;
use crate::{files, output};

const VERSION: u8 = 1;
const MAX_REQUESTS: usize = 1000;
const MAX_FILE: usize = 128 << 20;
/// How many runs of the command there may be at once.
const MAX_RUNS: usize = 4;
/// How many seconds past its expiry a request's outcome is waited for.
const GRACE: u64 = 3600;
/// So many requests of one requester are told at once, and then one in so many seconds.
const BURST: u64 = 10;
const PACE: u64 = 60;

/// A host, and its user.
type Requester = (Option<String>, String);

#[derive(Serialize, Deserialize)]
pub(super) struct Ledger {
    version: u8,
    /// In the order of arrival.
    requests: Vec<Entry>,
    #[serde(skip)]
    is_changed: bool,
    #[serde(skip)]
    served: Served<Option<String>>,
    /// When each requester has a whole [`BURST`] again.
    #[serde(skip)]
    rested_at: BTreeMap<Requester, u64>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    about: About,
    announced: bool,
    /// In seconds since 1970. `None` once no reminder is to come.
    remind_at: Option<u64>,
    outcome: Option<String>,
    /// One run at a time for each request keeps its messages in order.
    #[serde(skip)]
    is_running: bool,
}

pub(super) struct Due {
    pub(super) id: String,
    pub(super) event: Event,
    pub(super) message: String,
}

impl Ledger {
    /// A file that cannot be read costs at most a repeated request and a missed outcome.
    pub(super) fn load(directory: &Path) -> Self {
        let read = match files::read(&path(directory), MAX_FILE) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Self::new(),
            other => other.context("cannot read it").and_then(|bytes| Self::decode(&bytes)),
        };
        read.unwrap_or_else(|why| {
            report(format_args!("starting {} afresh: {why}", output::path(path(directory))));
            Self { is_changed: true, ..Self::new() }
        })
    }

    pub(super) fn save(&mut self, directory: &Path) -> Result<()> {
        if !std::mem::take(&mut self.is_changed) {
            return Ok(());
        }
        let path = path(directory);
        let saved = match self.is_empty() {
            true if !path.exists() => Ok(()),
            true => std::fs::remove_file(&path),
            false => files::replace(&path, &serde_json::to_vec(self).context("cannot write JSON")?, 0o600),
        };
        saved.context(format!("cannot update {}", output::path(path)))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    /// Whether a fresh start would do the same as this ledger.
    pub(super) fn is_at_rest(&self) -> bool {
        self.is_empty() && self.rested_at.is_empty()
    }

    pub(super) fn clear(&mut self) {
        self.forget(|_| true);
    }

    /// The requests that have no outcome yet.
    pub(super) fn open(&self) -> Vec<Digest> {
        let open = self.requests.iter().filter(|entry| entry.outcome.is_none());
        open.filter_map(|entry| Digest::from_hex(&entry.about.id)).collect()
    }

    /// The reminder comes `lead` seconds before the timeout, but not before half the time is up.
    pub(super) fn add(&mut self, about: About, lead: Option<u64>, now: u64) {
        if self.requests.iter().any(|entry| entry.about.id == about.id) {
            return;
        }
        let lead =
            lead.map(|lead| lead.min(about.timeout_at.saturating_sub(now) / 2)).filter(|&lead| lead > 0);
        let remind_at = lead.map(|lead| about.timeout_at - lead);
        self.requests.push(Entry { about, announced: false, remind_at, outcome: None, is_running: false });
        self.is_changed = true;
        if self.requests.len() > MAX_REQUESTS {
            self.shed();
        }
    }

    /// Leaves out the latest request of the user who has most, on the host that has most.
    fn shed(&mut self) {
        let (mut hosts, mut users) = (BTreeMap::<_, usize>::new(), BTreeMap::<_, usize>::new());
        for Entry { about, .. } in &self.requests {
            *hosts.entry(&about.host).or_default() += 1;
            *users.entry((&about.host, &about.user)).or_default() += 1;
        }
        let idle = self.requests.iter().enumerate().filter(|(_, entry)| !entry.is_running);
        let load = |about: &About| (hosts[&about.host], users[&(&about.host, &about.user)]);
        let Some((at, _)) = idle.max_by_key(|(_, entry)| load(&entry.about)) else { return };
        let about = self.requests.remove(at).about;
        report(format_args!(
            "the command is {MAX_REQUESTS} requests behind, and is told nothing more of {}",
            about.short_id()
        ));
    }

    /// The request takes no more ballot from this voter.
    pub(super) fn leave(&mut self, id: Digest) {
        let id = id.to_string();
        self.change(&id, |entry| entry.remind_at = None);
        self.forget(|entry| entry.about.id == id && !entry.announced && !entry.is_running);
    }

    pub(super) fn end(&mut self, id: Digest, ending: Ending) {
        self.change(&id.to_string(), |entry| {
            entry.remind_at = None;
            entry.outcome.get_or_insert(ending.to_string());
        });
    }

    /// Forgets what is no longer worth telling.
    pub(super) fn tidy(&mut self, now: u64) {
        self.rested_at.retain(|_, at| *at > now);
        self.forget(|entry| match entry.outcome {
            _ if entry.is_running => false,
            Some(_) => !entry.announced,
            None => now > entry.about.expiry_at.saturating_add(GRACE),
        });
    }

    /// The next message to hand over: requesters take turns, and outcomes come last.
    pub(super) fn take_due(&mut self, now: u64) -> Option<Due> {
        self.tidy(now);
        if self.requests.iter().filter(|entry| entry.is_running).count() >= MAX_RUNS {
            return None;
        }
        let due = self.requests.iter_mut().filter_map(|entry| Some((entry.due(now)?, entry)));
        let is_held = |entry: &Entry| {
            self.rested_at.get(&entry.requester()).is_some_and(|&at| at > now + (BURST - 1) * PACE)
        };
        let due = due.filter(|(event, entry)| *event != Event::Request || !is_held(entry));
        let (event, entry) = due.min_by_key(|(event, Entry { about, .. })| {
            (*event == Event::Outcome, self.served.rank(&about.host, &about.user, about.emergency))
        })?;
        self.served.note(&entry.about.host, &entry.about.user);
        if event == Event::Request {
            *self.rested_at.entry(entry.requester()).or_insert(now) += PACE;
        }
        entry.is_running = true;
        let message = entry.about.message(event, entry.outcome.as_deref(), now);
        Some(Due { id: entry.about.id.clone(), event, message })
    }

    /// A run has ended, well or badly. Its message is not sent again.
    pub(super) fn done(&mut self, id: &str, event: Event) {
        self.change(id, |entry| {
            (entry.is_running, entry.announced) = (false, true);
            entry.remind_at = entry.remind_at.filter(|_| event != Event::Reminder);
        });
        self.forget(|entry| entry.about.id == id && event == Event::Outcome);
    }

    /// When the next reminder after `now` is due.
    pub(super) fn next_reminder(&self, now: u64) -> Option<u64> {
        self.requests.iter().filter_map(|entry| entry.remind_at).filter(|&at| at > now).min()
    }

    fn new() -> Self {
        Self {
            version: VERSION,
            requests: Vec::new(),
            is_changed: false,
            served: Served::default(),
            rested_at: BTreeMap::new(),
        }
    }

    fn decode(bytes: &[u8]) -> Result<Self> {
        match serde_json::from_slice::<Self>(bytes) {
            Ok(ledger) if ledger.version == VERSION => Ok(ledger),
            _ => fail!("it is damaged, or from another release"),
        }
    }

    fn change(&mut self, id: &str, change: impl FnOnce(&mut Entry)) {
        if let Some(entry) = self.requests.iter_mut().find(|entry| entry.about.id == id) {
            change(entry);
            self.is_changed = true;
        }
    }

    fn forget(&mut self, is_over: impl Fn(&Entry) -> bool) {
        let before = self.requests.len();
        self.requests.retain(|entry| !is_over(entry));
        self.is_changed |= self.requests.len() != before;
    }
}

impl Entry {
    fn requester(&self) -> Requester {
        (self.about.host.clone(), self.about.user.clone())
    }

    fn due(&self, now: u64) -> Option<Event> {
        match self.outcome {
            _ if self.is_running => None,
            _ if !self.announced => Some(Event::Request),
            Some(_) => Some(Event::Outcome),
            None => self.remind_at.filter(|&at| at <= now).map(|_| Event::Reminder),
        }
    }
}

fn path(directory: &Path) -> PathBuf {
    directory.join(VOTER_NOTIFIED)
}

#[cfg(test)]
mod tests {
    use privo_core::verdict::Outcome;

    use super::*;

    fn about(number: usize, emergency: bool) -> About {
        let mut about = About::default();
        (about.id, about.emergency) = (format!("{number:064x}"), emergency);
        (about.timeout_at, about.expiry_at) = (300, 3600);
        about
    }

    fn id(number: usize) -> Digest {
        Digest::from_hex(&about(number, false).id).unwrap()
    }

    /// Runs all that is due, one after the other.
    fn drain(ledger: &mut Ledger, now: u64) -> Vec<serde_json::Value> {
        let run = || {
            let due = ledger.take_due(now)?;
            ledger.done(&due.id, due.event);
            serde_json::from_str(&due.message).ok()
        };
        std::iter::from_fn(run).collect()
    }

    #[test]
    fn the_first_format_gives_the_first_messages() {
        let mut ledger = Ledger::decode(include_bytes!("../../fixtures/notified-1.json")).unwrap();
        let expected = include_str!("../../fixtures/notify-1.jsonl")
            .lines()
            .map(|line| serde_json::from_str(line).unwrap());
        assert_eq!(drain(&mut ledger, 1_772_456_951), expected.collect::<Vec<serde_json::Value>>());
    }

    #[test]
    fn a_reminder_comes_once_and_only_while_the_request_waits() {
        let mut ledger = Ledger::new();
        for (number, lead) in [(1, Some(60)), (2, Some(60)), (3, Some(900)), (4, None)] {
            ledger.add(about(number, false), lead, 0);
        }
        assert_eq!(drain(&mut ledger, 0).len(), 4);
        ledger.leave(id(2));
        for (now, reminded) in [(149, None), (150, Some(3)), (239, None), (240, Some(1)), (299, None)] {
            let ids: Vec<_> = drain(&mut ledger, now).iter().map(|message| message["id"].clone()).collect();
            assert_eq!(ids, Vec::from_iter(reminded.map(|number| id(number).to_string())), "at {now}");
        }
        assert!(drain(&mut ledger, 3601 + GRACE).is_empty() && ledger.is_empty());
    }

    #[test]
    fn a_command_that_falls_behind_gets_emergencies_first_and_nothing_stale() {
        let mut ledger = Ledger::new();
        (0..=MAX_REQUESTS).for_each(|number| ledger.add(about(number, number == 9), None, 0));
        assert_eq!(ledger.open().len(), MAX_REQUESTS);
        let running: Vec<_> = std::iter::from_fn(|| ledger.take_due(0)).map(|due| due.id).collect();
        assert_eq!(running, [9, 0, 1, 2].map(|number| id(number).to_string()));
        ledger.open().into_iter().for_each(|id| ledger.end(id, Ending::Verdict(Outcome::Withdrawn)));
        running.iter().for_each(|id| ledger.done(id, Event::Request));
        let rest = drain(&mut ledger, 0);
        assert!(rest.len() == MAX_RUNS && rest.iter().all(|message| message["outcome"] == "withdrawn"));
        assert!(ledger.is_empty());
    }

    #[test]
    fn a_flood_is_paced_and_neither_delays_nor_crowds_out_another_request() {
        let mut ledger = Ledger::new();
        (0..MAX_REQUESTS).for_each(|number| ledger.add(about(number, true), None, 0));
        let mut late = about(MAX_REQUESTS, false);
        late.user = "alice".into();
        ledger.add(late, None, 0);
        let told = drain(&mut ledger, 0);
        assert_eq!(told[1]["user"], "alice");
        assert_eq!(told.len() as u64, BURST + 1);
        assert_eq!([PACE - 1, PACE].map(|now| drain(&mut ledger, now).len()), [0, 1]);
        ledger.clear();
        assert!(!ledger.is_at_rest());
        ledger.tidy((BURST + 1) * PACE);
        assert!(ledger.is_at_rest());
    }

    #[test]
    fn a_request_that_is_voted_on_before_its_turn_is_left_out() {
        let mut ledger = Ledger::new();
        ledger.add(about(1, false), None, 0);
        ledger.leave(id(1));
        assert!(drain(&mut ledger, 0).is_empty());
    }
}
