//! Hosts with real stores, on a topic in memory and a clock that the test moves.

mod formats;
mod healing;
mod lies;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use privo_core::SecretKey;
use privo_core::charter::{Charter, Lineage};
use privo_core::local::host::Exit;
use privo_core::log::{Entry, Event, Filter, Head, SignedEntry, Summary, Trust};
use privo_core::request::{Asker, Request};
use privo_core::verdict::Outcome;
use tempfile::TempDir;

use super::broker::{Fetched, Topic};
use super::exchange::Exchange;
use super::record::{self, Message};
use super::store::{Store, Taken};
use super::{Error, SharedLog, StoreError};
use crate::host::Identity;
use crate::testing::{self, TIME, verdict};

#[derive(Default)]
struct Memory {
    values: Vec<Vec<u8>>,
    /// Retention has deleted those before it.
    start: usize,
    /// How many of the next writes are acknowledged and lost.
    swallow: usize,
}

struct Node {
    us: Arc<Identity>,
    exchange: Exchange,
    head: Option<Head>,
    now: Instant,
    directory: TempDir,
}

impl Topic for Memory {
    fn offsets(&mut self) -> Result<Range<i64>, Error> {
        Ok(self.start as i64..self.values.len() as i64)
    }

    fn fetch(&mut self, offset: i64) -> Result<Fetched, Error> {
        assert!(offset >= self.start as i64, "offset out of range");
        let records = (0..).zip(&self.values).skip(offset as usize).take(20);
        Ok(Fetched { records: records.map(|(at, it)| (at, it.clone())).collect(), end: self.offsets()?.end })
    }

    fn append(&mut self, messages: Vec<Message>) -> Result<(), Error> {
        match self.swallow.checked_sub(1) {
            Some(left) => self.swallow = left,
            None => self.values.extend(messages.into_iter().map(|message| message.value)),
        }
        Ok(())
    }
}

impl Memory {
    /// How many records of entries it holds.
    fn entries(&self) -> usize {
        self.values[self.start..].iter().filter(|value| value.starts_with(b"{\"version\":1,\"host\"")).count()
    }
}

fn key(host: u8) -> SecretKey {
    SecretKey::from_seed(&[99 + host; 32])
}

/// With the hosts web1, web2 and web3.
fn charter() -> Charter {
    let host = |host| format!("[[host]]\nname = 'web{host}'\nkey = '{}'\n", key(host).public());
    testing::charter(&(host(2) + &host(3)))
}

fn trust() -> Trust {
    Trust::of([&Lineage::new(charter())])
}

/// Gives each of `nodes` a round a second.
fn run(nodes: &mut [&mut Node], topic: &mut Memory, seconds: u32) {
    for _ in 0..seconds {
        for node in &mut *nodes {
            node.now += Duration::from_secs(1);
            node.exchange.round(topic, true, node.now).unwrap();
        }
    }
}

impl Node {
    /// With an empty log.
    fn blank(host: u8) -> Self {
        let us = Arc::new(Identity::new(Lineage::new(charter()), format!("web{host}"), key(host)));
        let directory = tempfile::tempdir().unwrap();
        let store = Store::open(&directory.path().join("hosts.db"), trust()).unwrap();
        Self {
            exchange: Exchange::new(store, us.clone(), "t"),
            us,
            head: None,
            now: Instant::now(),
            directory,
        }
    }

    fn new(host: u8) -> Self {
        let mut node = Self::blank(host);
        node.log(Event::Joined(Box::new(charter())));
        node
    }

    fn sign(&self, event: Event) -> SignedEntry {
        Entry::after(self.head, &self.us.name, TIME, event).sign(&self.us.key)
    }

    fn take(&mut self, signed: &SignedEntry) -> Taken {
        self.exchange.store.take(signed, None).unwrap()
    }

    fn log(&mut self, event: Event) -> SignedEntry {
        let signed = self.sign(event);
        assert_eq!(self.take(&signed), Taken::Kept);
        self.head = Some(signed.entry.head());
        signed
    }

    fn request(&self, number: u32) -> Request {
        Request {
            asker: Asker::Host(self.us.name.clone()),
            ..testing::request(&self.us.charter, "alice", number)
        }
    }

    /// Logs the four entries of a command.
    fn command(&mut self, number: u32) -> [SignedEntry; 4] {
        let request = self.request(number);
        let (id, verdict) = (request.id(), verdict(&request, Outcome::Approved));
        [
            Event::Request(Box::new(request)),
            Event::Verdict(verdict),
            Event::Start(id),
            Event::Exit(id, Exit::Code(0)),
        ]
        .map(|event| self.log(event))
    }

    fn records(&self, signed: &SignedEntry) -> Vec<Vec<u8>> {
        record::of_entry(signed, &self.us).into_iter().map(|message| message.value).collect()
    }

    fn path(&self) -> PathBuf {
        self.directory.path().join("hosts.db")
    }

    fn shared(&self) -> SharedLog {
        SharedLog::open_at(&self.path()).unwrap()
    }

    fn list(&self) -> Vec<Summary> {
        let mut list = Vec::new();
        let each = |summary| {
            list.push(summary);
            Ok::<_, StoreError>(())
        };
        self.shared().each(&Filter::default(), each).unwrap();
        list
    }

    fn findings(&self) -> Vec<String> {
        self.shared().findings().unwrap().iter().map(ToString::to_string).collect()
    }
}
