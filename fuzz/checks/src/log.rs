//! The log's import. An input is the lines of an export, as someone without the host's key may have
//! changed them. After a NUL it is instead a run of encoded events, which the host signs and exports.
//!
//! The lines go through the parser and the chain check of `privo log verify`. A map takes the place
//! of the SQLite table in which that keeps each request's course.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use privo_core::Digest;
use privo_core::charter::{Amendment, Charter, Lineage};
use privo_core::codec::Format;
use privo_core::local::host::Exit;
use privo_core::log::{Chain, Closure, Entry, Event, SignedEntry, Trust};
use privo_core::request::{Request, Stdin};
use privo_core::verdict::{Outcome, Statement, Verdict};

use crate::cast::{self, HOST, VOTERS};
use crate::properties::{BINARY, assert_printable, decode, in_proportion, is_certified};
use crate::record::{AmendmentRecord, Record};

const EXPORT: &[u8] = include_bytes!("../../../privo-cli/fixtures/export-1.jsonl");
const EXPORT_CHARTER: &[u8] = include_bytes!("../../../privo-cli/fixtures/export-1.toml");

static KNOWN: LazyLock<Known> = LazyLock::new(Known::new);

/// All that anyone has signed.
struct Known {
    /// The founding charters of the fixture and of the cast.
    trust: Trust,
    charter: Charter,
    amendment: Amendment,
    /// Runs of events that verify.
    stories: Vec<Vec<Event>>,
    entries: Vec<SignedEntry>,
}

pub fn check(input: &[u8]) {
    let [0, encoded @ ..] = input else {
        let accepted = import(input);
        return assert!(
            accepted.iter().all(|entry| KNOWN.entries.contains(entry)),
            "a forged entry verifies"
        );
    };
    let mut rest = encoded;
    let events = std::iter::from_fn(|| {
        let event;
        (event, rest) = postcard::take_from_bytes(rest).ok()?;
        Some(event)
    });
    let entries = sign(events);
    for signed in &entries {
        assert_eq!(decode(&signed.encode()).as_ref(), Some(signed));
    }
    let accepted = import(&export(&entries));
    assert!(entries.starts_with(&accepted), "an entry changed on its way through the export");
    assert_voted(&accepted);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let amendment = serde_json::to_vec(&AmendmentRecord::of(&KNOWN.amendment)).expect("JSON");
    let mut seeds = vec![EXPORT.into()];
    assert_eq!(import(EXPORT).len(), lines(EXPORT).count(), "the fixture does not verify");
    for story in &KNOWN.stories {
        let export = export(&sign(story.iter().cloned()));
        assert_eq!(import(&export).len(), story.len(), "a seed does not verify");
        seeds.push([&amendment[..], b"\r\n", &export].concat());
        seeds.push(story.iter().fold(vec![0], |seed, event| postcard::to_extend(event, seed).expect("room")));
    }
    seeds
}

impl Known {
    fn new() -> Self {
        let charter = cast::charter(VOTERS, "[[rule]]\nusers = ['*']");
        let amendment = cast::amend(&charter, cast::charter(2, ""));
        let request = |reason| cast::request(&charter, "alice", reason, cast::run(Stdin::Empty));
        let [approved, rejected] = ["approved", "rejected"].map(request);
        let asked = |request: &Request| Event::Request(Box::new(request.clone()));
        let verdict = |request: &Request, outcome| {
            let statement = Statement { request: request.id(), outcome, count: None, roll: None };
            Event::Verdict(Verdict { certificate: cast::certify(&statement.digest(), &charter), statement })
        };
        let (id, approval) = (approved.id(), verdict(&approved, Outcome::Approved));
        let joined = Event::Joined(Box::new(charter.clone()));
        let amended = Event::Amended(Box::new(amendment.clone()));
        let recovered = cast::charter(VOTERS, "[[rule]]\nusers = ['bob']");
        let stories = [
            vec![asked(&approved), approval.clone(), Event::Start(id), Event::Exit(id, Exit::Code(0))],
            vec![asked(&rejected), verdict(&rejected, Outcome::Rejected)],
            vec![asked(&approved), Event::Closed(id, Closure::Withdrawn), approval],
            vec![asked(&rejected), Event::Closed(rejected.id(), Closure::Refused("no rule".into()))],
            vec![asked(&approved), amended, Event::Recovered(Box::new(recovered.clone()))],
        ];
        let stories: Vec<_> = stories.map(|story| [vec![joined.clone()], story].concat()).into();

        let of_fixture = lines(EXPORT).map(|line| Record::parse(line).expect("the fixture parses"));
        let entries =
            stories.iter().flat_map(|story| sign(story.iter().cloned())).chain(of_fixture).collect();
        let founding = [Charter::from_toml(EXPORT_CHARTER).expect("a charter"), charter.clone(), recovered];
        Self { trust: Trust::of(&founding.map(Lineage::new)), charter, amendment, stories, entries }
    }
}

fn sign(events: impl Iterator<Item = Event>) -> Vec<SignedEntry> {
    let (key, mut head) = (cast::key(HOST), None);
    let entries = events.map(|event| {
        let entry = Entry::after(head, "web1", cast::TIME, event);
        head = Some(entry.head());
        entry.sign(&key)
    });
    entries.collect()
}

fn export(entries: &[SignedEntry]) -> Vec<u8> {
    let line = |signed| serde_json::to_string(&Record::of(signed)).expect("JSON") + "\n";
    entries.iter().map(line).collect::<String>().into()
}

fn lines(export: &[u8]) -> impl Iterator<Item = &[u8]> {
    export.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).filter(|line| !line.is_empty())
}

/// The entries before the first flaw.
fn import(export: &[u8]) -> Vec<SignedEntry> {
    let mut trust = KNOWN.trust.clone();
    let (mut chains, mut courses) = (BTreeMap::<_, Chain>::new(), BTreeMap::new());
    let mut accepted: Vec<SignedEntry> = Vec::new();
    for line in lines(export) {
        if let Some(amendment) = in_proportion(line, BINARY, || AmendmentRecord::parse(line)) {
            assert!(trust.amend(&amendment).is_err() || amendment.charter == KNOWN.amendment.charter);
            continue;
        }
        let parsed = in_proportion(line, BINARY, || Record::parse(line));
        let Ok(signed) = parsed.inspect_err(|why| assert_printable(why)) else { break };
        let entry = &signed.entry;
        let (chain, about) =
            (chains.entry(entry.host.clone()).or_default(), (entry.host.clone(), entry.event.request()));
        let before = *chain;
        match chain.extend(&signed, courses.get(&about).copied(), &mut trust) {
            Ok(course) => courses.extend(course.map(|course| (about, course))),
            Err(flaw) => {
                assert_eq!(*chain, before, "a flawed entry moved the chain");
                assert_printable(&flaw.to_string());
                break;
            }
        }
        let last =
            accepted.iter().rfind(|earlier| earlier.entry.host == entry.host).map(|it| it.entry.head());
        assert_eq!(entry.previous, last.map(|head| head.digest), "the chain has a break");
        assert_eq!(entry.number, last.map_or(1, |head| head.number + 1), "the chain has a gap");
        accepted.push(signed);
    }
    accepted
}

/// Even the host cannot show a verdict that voters did not give, or a start without their approval.
fn assert_voted(entries: &[SignedEntry]) {
    let mut courses: BTreeMap<Digest, Vec<&Event>> = BTreeMap::new();
    for event in entries.iter().map(|signed| &signed.entry.event) {
        let Some(id) = event.request() else {
            if let Event::Amended(amendment) = event {
                assert_eq!(amendment.charter, KNOWN.amendment.charter, "a forged amendment verifies");
            }
            continue;
        };
        let before = courses.entry(id).or_default();
        assert_eq!(before.is_empty(), matches!(event, Event::Request(_)));
        match (event, &before[..]) {
            (Event::Verdict(Verdict { statement, certificate }), _) => {
                assert!(is_certified(certificate, &statement.digest(), &KNOWN.charter));
            }
            (Event::Start(_), [Event::Request(_), Event::Verdict(verdict)]) => {
                assert_eq!(verdict.statement.outcome, Outcome::Approved);
            }
            (Event::Exit(..), [.., Event::Start(_)]) => {}
            (Event::Start(_) | Event::Exit(..), _) => panic!("{event:?} follows {before:?}"),
            _ => {}
        }
        before.push(event);
    }
}
