mod disguises;

use std::path::PathBuf;

use privo_core::charter::Charter;
use privo_core::local::host::Exit;
use privo_core::log::{self, Closure, Entry, Event, Head, Trust};
use privo_core::request::{Asker, Request};
use privo_core::verdict::Outcome::{Approved, Rejected};
use rusqlite::StatementStatus;
use tempfile::TempDir;

use super::*;
use crate::testing::*;

struct Fixture {
    _directory: TempDir,
    path: PathBuf,
    charter: Charter,
    writer: Writer,
}

impl Fixture {
    fn empty() -> Self {
        let (directory, charter) = (tempfile::tempdir().unwrap(), charter(""));
        let path = directory.path().join("log.db");
        let writer = Writer::open(&path, &founded(&charter), HOST, host_key(), TIME).unwrap();
        Self { _directory: directory, path, charter, writer }
    }

    /// Entries 2 to 5 are a command of alice, 6 and 7 a rejection of bob, and so on to 16.
    fn full() -> Self {
        let mut log = Self::empty();
        let users = ["alice", "bob", "alice", "eve", "bob"];
        let [ran, lost, left, barred, late] = std::array::from_fn(|i| log.request(users[i], i as u32));
        let audit = Request { asker: Asker::Voter("alice".into()), ..audit(&log.charter, &ran) };
        let events = [
            asked(&ran),
            Event::Verdict(verdict(&ran, Approved)),
            Event::Start(ran.id()),
            Event::Exit(ran.id(), Exit::Code(3)),
            asked(&lost),
            Event::Verdict(verdict(&lost, Rejected)),
            asked(&left),
            Event::Closed(left.id(), Closure::Withdrawn),
            Event::Verdict(verdict(&left, Approved)),
            asked(&barred),
            Event::Closed(barred.id(), Closure::Refused("no rule".into())),
            asked(&late),
            Event::Closed(late.id(), Closure::Expired),
            asked(&audit),
            Event::Verdict(verdict(&audit, Approved)),
        ];
        (TIME..).zip(events).for_each(|(time, event)| log.writer.append(time, vec![event], None).unwrap());
        log
    }

    fn request(&self, user: &str, number: u32) -> Request {
        request(&self.charter, user, number)
    }

    fn read(&self) -> Log {
        Log::open(&self.path).unwrap()
    }

    fn edit(&self, sql: &str) {
        Connection::open(&self.path).unwrap().execute_batch(sql).unwrap();
    }

    fn verify(&self, heads: Vec<Digest>) -> Result<Head, String> {
        let verifier = Verifier::new(Trust::of([&founded(&self.charter)]), heads).unwrap();
        self.read().verify(verifier).map(|heads| heads[0].head).map_err(|broken| broken.to_string())
    }
}

fn asked(request: &Request) -> Event {
    Event::Request(Box::new(request.clone()))
}

fn list(log: &Log, sight: Sight, filter: &Filter) -> Vec<String> {
    let (mut lines, mut after) = (Vec::new(), Some(0));
    while let Some(place) = after {
        let page = log.page(sight, filter, place).unwrap();
        let line = |it: &Summary| format!("{} {}", it.user, it.outcome.map_or("open", log::Outcome::name));
        lines.extend(page.summaries.iter().map(line));
        after = page.next;
    }
    lines
}

const ALICE: Sight = Sight::Own { host: HOST, user: "alice" };
const EVERYTHING: [&str; 6] =
    ["alice approved", "bob rejected", "alice withdrawn", "eve refused", "bob expired", "alice approved"];

#[test]
fn the_log_of_version_1_opens_verifies_and_takes_more() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("log.db");
    Connection::open(&path).unwrap().execute_batch(include_str!("../../fixtures/log-1.sql")).unwrap();
    let log = Log::open(&path).unwrap();
    let Event::Joined(charter) = first_entry(&log).entry.event else { panic!("no charter") };
    let verify = || log.verify(Verifier::new(Trust::of([&founded(&charter)]), vec![]).unwrap()).unwrap();
    assert_eq!(verify()[0].head.number, 16);
    assert_eq!(list(&log, Sight::All, &Filter::default()), EVERYTHING);

    let mut writer = Writer::open(&path, &founded(&charter), HOST, host_key(), TIME).unwrap();
    writer.append(TIME, vec![asked(&request(&charter, "bob", 99))], None).unwrap();
    assert_eq!(verify()[0].head.number, 17);
}

fn first_entry(log: &Log) -> SignedEntry {
    let bytes: Vec<u8> = log.0.query_row("SELECT entry FROM entries", [], |row| row.get(0)).unwrap();
    SignedEntry::decode(&bytes).unwrap()
}

#[test]
fn a_later_version_is_left_alone() {
    let log = Fixture::empty();
    log.edit("PRAGMA user_version = 2");
    assert!(matches!(Log::open(&log.path), Err(Error::Version(2))));
    assert!(matches!(
        Writer::open(&log.path, &founded(&log.charter), HOST, host_key(), 0),
        Err(Error::Version(2))
    ));
}

#[test]
fn filters_pick_and_an_account_sees_only_what_it_asked_here() {
    let (log, any) = (Fixture::full(), Filter::default);
    let picked = |filter| list(&log.read(), Sight::All, &filter);
    assert_eq!(picked(any()), EVERYTHING);
    assert_eq!(picked(Filter { user: Some("bob".into()), ..any() }), ["bob rejected", "bob expired"]);
    assert_eq!(picked(Filter { host: Some(HOST.into()), ..any() }), EVERYTHING[..5]);
    let outcomes = vec![log::Outcome::Refused, log::Outcome::Expired];
    assert_eq!(picked(Filter { outcomes, ..any() }), EVERYTHING[3..5]);
    assert_eq!(picked(Filter { since: Some(TIME + 4), until: Some(TIME + 9), ..any() }), EVERYTHING[1..3]);
    // The audit is by a voter who has her name.
    assert_eq!(list(&log.read(), ALICE, &any()), ["alice approved", "alice withdrawn"]);
    assert!(list(&log.read(), ALICE, &Filter { user: Some("bob".into()), ..any() }).is_empty());
}

#[test]
fn pages_join_up_and_others_ids_neither_match_nor_make_a_prefix_ambiguous() {
    let mut log = Fixture::empty();
    let hers = log.request("alice", 0);
    let his: Vec<_> = (0..=PAGE_REQUESTS as u32).map(|number| log.request("bob", number)).collect();
    log.writer.append(TIME, his.iter().chain([&hers]).map(asked).collect(), None).unwrap();
    assert_eq!(list(&log.read(), Sight::All, &Filter::default()).len(), PAGE_REQUESTS + 2);

    let find =
        |sight, id: &Request, digits| log.read().find(sight, &id.id().to_string()[..digits].parse().unwrap());
    assert!(matches!(find(Sight::All, &hers, 1), Err(Error::Ambiguous(_))));
    assert_eq!(find(ALICE, &hers, 1).unwrap()[0].entry.event, asked(&hers));
    assert!(matches!(find(ALICE, &his[0], 64), Err(Error::Unknown(_))));
    assert_eq!(find(Sight::All, &his[0], 12).unwrap()[0].entry.event, asked(&his[0]));
}

/// SQLite counts the steps of its virtual machine, which a scan would multiply.
#[test]
fn finding_an_id_takes_as_many_steps_in_a_long_log_as_in_a_short_one() {
    let steps = |length| {
        let mut log = Fixture::empty();
        let requests: Vec<_> = (0..length).map(|number| log.request("bob", number)).collect();
        log.writer.append(TIME, requests.iter().map(asked).collect(), None).unwrap();
        let reader = log.read();
        reader.find(Sight::All, &requests[0].id().short().parse().unwrap()).unwrap();
        [FIND, ENTRIES_OF]
            .map(|sql| reader.0.prepare_cached(sql).unwrap().get_status(StatementStatus::VmStep))
    };
    let (short, long) = (steps(20), steps(400));
    assert!(
        short.iter().zip(long).all(|(&short, long)| short > 0 && long <= short + 2),
        "{short:?} {long:?}"
    );
}

#[test]
fn verification_names_the_entry_that_was_changed_dropped_or_moved() {
    let changed = "CAST(replace(CAST(entry AS TEXT), 'bob', 'bib') AS BLOB)";
    let swap = "UPDATE entries SET place = -place WHERE place IN (6, 7);
                UPDATE entries SET place = 13 + place WHERE place < 0";
    for (edit, finding) in [
        (
            &*format!("UPDATE entries SET entry = {changed} WHERE number = 6"),
            "entry 6 of web1: it was changed: the host's signature",
        ),
        (
            "UPDATE entries SET entry = substr(entry, 1, 40) WHERE number = 9",
            "entry 9 of web1: it was changed",
        ),
        ("DELETE FROM entries WHERE number = 4", "entry 4 of web1: it is missing or out of order: entry 5"),
        ("DELETE FROM entries WHERE number = 1", "entry 1 of web1: it is missing"),
        (swap, "entry 6 of web1: it is missing or out of order: entry 7"),
        ("UPDATE entries SET owner = NULL WHERE number = 2", "entry 2 of web1: it was changed: the columns"),
        ("UPDATE entries SET event = 'x' WHERE number = 8", "entry 8 of web1: it was changed: the columns"),
        (
            "UPDATE entries SET request = NULL WHERE number = 5",
            "entry 5 of web1: it was changed: the columns",
        ),
        ("UPDATE entries SET place = place - 5", "entry 1 of web1: it was changed: the columns"),
        ("DELETE FROM entries", "it has no entries"),
    ] {
        let log = Fixture::full();
        assert_eq!(log.verify(vec![]).unwrap().number, 16);
        log.edit(edit);
        let found = log.verify(vec![]).unwrap_err();
        assert!(found.starts_with(finding), "{edit}: {found}");
    }
}

#[test]
fn a_cut_off_tail_shows_against_a_head_noted_before() {
    let mut log = Fixture::full();
    let head = log.verify(vec![]).unwrap().digest;
    log.writer.append(TIME, vec![asked(&log.request("bob", 99))], None).unwrap();
    assert_eq!(log.verify(vec![head]).unwrap().number, 17);
    log.edit("DELETE FROM entries WHERE number >= 16");
    assert!(log.verify(vec![head]).unwrap_err().contains("cut off"));
}

#[test]
fn not_even_the_hosts_key_can_make_up_an_approval() {
    let (ours, theirs) = (charter(""), charter("quorum = 1"));
    let (it, foreign) = (request(&ours, "alice", 0), request(&theirs, "alice", 0));
    let (approved, start) = (Event::Verdict(verdict(&it, Approved)), Event::Start(it.id()));
    let withdrawn = Event::Closed(it.id(), Closure::Withdrawn);
    let check = |events: Vec<Event>, linked: bool| {
        let mut verifier = Verifier::new(Trust::of([&founded(&ours)]), vec![]).unwrap();
        let mut head = None;
        let mut chain = [Event::Joined(Box::new(ours.clone())), asked(&it)].into_iter().chain(events);
        chain.try_for_each(|event| {
            let mut entry = Entry::after(head, HOST, TIME, event);
            head = Some(entry.head());
            entry.time += u64::from(!linked);
            verifier.check(&entry.sign(&host_key())).map_err(|broken| broken.to_string())
        })
    };
    assert_eq!(check(vec![approved.clone(), start.clone()], true), Ok(()));
    assert!(check(vec![], false).unwrap_err().starts_with("entry 2 of web1: it does not follow"));
    for (events, finding) in [
        (vec![Event::Verdict(false_verdict(&it, Approved))], "entry 3 of web1: its verdict is false"),
        (vec![asked(&foreign), Event::Verdict(verdict(&foreign, Approved))], "under another charter"),
        (vec![Event::Joined(Box::new(theirs.clone()))], "entry 3 of web1: it joins another charter"),
        (vec![start.clone()], "not an approved command"),
        (vec![Event::Verdict(verdict(&it, Rejected)), start.clone()], "not an approved command"),
        (vec![withdrawn, approved.clone(), start.clone()], "not an approved command"),
        (vec![approved.clone(), start.clone(), start], "started already"),
        (vec![approved, Event::Exit(it.id(), Exit::Code(0))], "has not been started"),
    ] {
        let found = check(events, true).unwrap_err();
        assert!(found.contains(finding), "{found}");
    }
}

#[test]
fn a_step_that_cannot_follow_leaves_nothing_behind() {
    let mut log = Fixture::empty();
    let it = log.request("alice", 0);
    let result = log.writer.append(TIME, vec![asked(&it), Event::Start(it.id())], Some((it.id(), true)));
    assert!(matches!(result, Err(Error::Misstep(Misstep::NotApproved))));
    assert_eq!((log.verify(vec![]).unwrap().number, log.writer.unsettled().unwrap()), (1, vec![]));
}

#[test]
fn amendments_a_new_key_and_a_recovery_are_logged_once_and_verify_from_the_founding_charters() {
    let mut log = Fixture::empty();
    let (mut lineage, new_key) = (founded(&log.charter), privo_core::SecretKey::from_seed(&[101; 32]));
    let mut rekeyed = charter("");
    rekeyed.hosts[0].key = new_key.public();
    for text in [charter("quorum = 4"), rekeyed.clone(), rekeyed] {
        lineage.extend(amendment(lineage.current(), text)).unwrap();
    }
    let events = |log: &Fixture| {
        let mut names = Vec::new();
        let note = |signed: SignedEntry| -> Result<(), Error> {
            names.push(signed.entry.event.name());
            Ok(())
        };
        log.read().each(note).unwrap();
        names
    };
    for _ in 0..2 {
        log.writer.adopt(&mut lineage, TIME).unwrap();
        assert_eq!(events(&log), ["joined", "amended", "amended"]);
    }
    for _ in 0..2 {
        log.writer = Writer::open(&log.path, &founded(&log.charter), HOST, new_key.clone(), TIME).unwrap();
        assert_eq!(events(&log), ["joined", "amended", "amended", "joined"]);
    }
    assert_eq!(log.verify(vec![]).unwrap().number, 4);

    let other = founded(&charter("quorum = 2"));
    log.writer = Writer::open(&log.path, &other, HOST, host_key(), TIME).unwrap();
    assert!(log.verify(vec![]).unwrap_err().starts_with("entry 5 of web1: it joins another charter"));
    let verifier = Verifier::new(Trust::of([&founded(&log.charter), &other]), vec![]).unwrap();
    assert_eq!(log.read().verify(verifier).unwrap()[0].recoveries[0].number, 5);
}

#[test]
fn the_hosts_key_can_neither_forge_an_amendment_nor_undo_one() {
    let first = charter("");
    let (real, it) = (amendment(&first, charter("quorum = 4")), request(&first, "alice", 0));
    let (mut forged, mut without) = (real.clone(), charter(""));
    forged.certificate.0.pop();
    without.hosts[0].name = "web2".into();
    let amended = |amendment: &privo_core::charter::Amendment| Event::Amended(Box::new(amendment.clone()));
    for (events, finding) in [
        (vec![amended(&forged)], "its amendment is false"),
        (vec![amended(&real), amended(&real)], "its amendment is false"),
        (vec![amended(&real), Event::Joined(Box::new(first.clone()))], "is no recovery"),
        (vec![amended(&real), Event::Recovered(Box::new(first.clone()))], "has been under"),
        (vec![amended(&real), asked(&it), Event::Verdict(verdict(&it, Approved))], "under another charter"),
        (vec![amended(&amendment(&first, without)), asked(&it)], "has no host web1"),
    ] {
        let mut log = Fixture::empty();
        log.writer.append(TIME, events, None).unwrap();
        let found = log.verify(vec![]).unwrap_err();
        assert!(found.contains(finding), "{found}");
    }
}

#[test]
fn a_remembered_head_finds_a_cut_also_once_the_log_has_grown_but_only_if_the_host_signed_it() {
    let mut log = Fixture::full();
    let head = log.writer.extension(None).unwrap().unwrap().head;
    let verify = |log: &Fixture, head: &log::SignedHead| {
        let mut verifier = Verifier::new(Trust::of([&founded(&log.charter)]), vec![]).unwrap();
        verifier.remember("v1", head);
        log.read().verify(verifier).map(drop).map_err(|broken| broken.to_string())
    };
    assert_eq!(verify(&log, &head), Ok(()));
    assert_eq!(verify(&log, &log::SignedHead { number: 99, ..head.clone() }), Ok(()));
    log.edit("DELETE FROM entries WHERE number >= 13");
    assert!(verify(&log, &head).unwrap_err().starts_with("entry 13 of web1: it is cut off here"));
    let more = (50..60).map(|number| asked(&log.request("bob", number))).collect();
    log.writer.append(TIME, more, None).unwrap();
    assert!(verify(&log, &head).unwrap_err().starts_with("entry 16 of web1: it is not the one that v1"));
}
