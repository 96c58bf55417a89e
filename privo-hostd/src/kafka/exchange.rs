//! One host's part in keeping the topic whole: what it reads, and what it sends when.
//!
//! A host believes that an entry is in the topic only when it has read it there, after all before
//! it. Whatever it holds beyond that, it sends: its own entries at once, another host's if nobody
//! else does. That one rule covers an outage, a lost write and a broker that lost everything. For
//! what retention has deleted, a host publishes its heads, and the others then count what it lacks
//! as no longer in the topic.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use privo_core::Digest;

use super::Error;
use super::broker::Topic;
use super::record::{self, Content, Decoder, Heads};
use super::store::{Anchor, Cursor, Line, News, Store, Taken};
use crate::host::Identity;

/// How often the topic is checked for being the one that was read.
const RECHECK: Duration = Duration::from_secs(30);
/// How long a chain may stand still in the topic before its own host sends the rest again. Each
/// other host waits a `TURN` longer than the one before it, so that one refill is enough.
const PATIENCE: Duration = Duration::from_secs(4);
const TURN: Duration = Duration::from_secs(2);
const MAX_TURNS: u32 = 30;
/// Pauses before a repeat double up to this.
const MAX_PAUSE: Duration = Duration::from_secs(600);
/// How often heads are published when nothing is known to be missing.
const HEARTBEAT: Duration = Duration::from_secs(3600);
/// How many bytes of one chain are sent in a round.
const BATCH: usize = 200 << 10;
/// A key that is no longer in the charter cannot be shut out by another amendment, so it must not
/// be able to fill the disk to where all reading ends.
const PLENTY: u64 = 2 << 30;

pub(super) struct Exchange {
    pub(super) store: Store,
    us: Arc<Identity>,
    topic: String,
    decoder: Decoder,
    /// When the topic was last found to be the one that was read.
    checked: Option<Instant>,
    backlogs: HashMap<i64, Backlog>,
    /// Whether there is reason to think that this host lacks something.
    lacking: bool,
    /// When heads were last published, and how soon they may be again.
    heads: Option<(Instant, Duration)>,
    pub(super) unread: u64,
    pub(super) dropped: u64,
}

/// A line of which the topic lacks some entries.
struct Backlog {
    in_topic: u64,
    /// The last entry that was sent. `None` while another host is to send them.
    sent: Option<u64>,
    /// Since when `in_topic` has stood still, and for how long it may.
    since: Instant,
    pause: Duration,
}

impl Exchange {
    pub(super) fn new(store: Store, us: Arc<Identity>, topic: &str) -> Self {
        Self {
            store,
            us,
            topic: topic.into(),
            decoder: Decoder::default(),
            checked: None,
            backlogs: HashMap::new(),
            lacking: true,
            heads: None,
            unread: 0,
            dropped: 0,
        }
    }

    /// Takes up a new charter. What could not be checked before it was dropped, and is asked for.
    pub(super) fn amend(&mut self, us: Arc<Identity>) {
        self.store.trust.add(&us.lineage);
        (self.us, self.heads) = (us, None);
    }

    /// Takes entries of replaced keys and removed hosts only while `free` bytes are plenty.
    pub(super) fn ration(&mut self, free: u64) {
        let present = || self.us.charter.hosts.iter().map(|host| host.key).collect();
        self.store.only_keys = (free < PLENTY).then(present);
    }

    /// To be called when the connection is new.
    pub(super) fn reconnect(&mut self) {
        (self.checked, self.lacking) = (None, true);
        self.backlogs.clear();
    }

    /// Reads a stretch of the topic unless `has_room` is false, and sends what is due.
    pub(super) fn round(
        &mut self,
        topic: &mut impl Topic,
        has_room: bool,
        now: Instant,
    ) -> Result<(), Error> {
        if self.checked.is_none_or(|checked| now - checked >= RECHECK) {
            self.find_place(topic)?;
            self.checked = Some(now);
        }
        let is_at_end = has_room && self.read(topic)?;
        self.publish(topic, is_at_end, now)?;
        if is_at_end {
            self.publish_heads(topic, now)?;
        }
        Ok(())
    }

    fn find_place(&mut self, topic: &mut impl Topic) -> Result<(), Error> {
        let (offsets, cursor) = (topic.offsets()?, self.store.cursor()?);
        let is_same = cursor.topic == self.topic
            && cursor.next <= offsets.end
            && cursor.anchor.map_or(Ok(true), |anchor| still_holds(topic, anchor, offsets.start))?;
        if !is_same {
            if cursor.anchor.is_some() {
                let lost = "the Kafka topic has lost records, or is another one; refilling it";
                self.store.news.push(News::Plain(lost.into()));
            }
            self.store.start_over(&Cursor {
                topic: self.topic.clone(),
                next: offsets.start,
                anchor: None,
            })?;
            self.backlogs.clear();
            self.heads = None;
        } else if cursor.next < offsets.start {
            let missed =
                format!("Kafka deleted {} records before they were read", offsets.start - cursor.next);
            self.store.news.push(News::Plain(format!("{missed}; asking the other hosts for them")));
            self.store.set_cursor(&Cursor { next: offsets.start, ..cursor })?;
            self.heads = None;
        }
        Ok(())
    }

    /// Returns whether it has reached the topic's end.
    fn read(&mut self, topic: &mut impl Topic) -> Result<bool, Error> {
        let mut cursor = self.store.cursor()?;
        let from = cursor.next;
        let fetched = topic.fetch(from)?;
        if fetched.end < from {
            self.checked = None;
            return Err(Error::Broker("the topic has become shorter".into()));
        }
        if fetched.records.is_empty() && fetched.end == from {
            self.unread = 0;
            return Ok(true);
        }
        let Self { store, us, decoder, lacking, dropped, .. } = self;
        store.atomically(|store| {
            for (offset, value) in &fetched.records {
                match decoder.decode(value, us, &store.trust) {
                    Some(Content::Entry(signed)) => {
                        *dropped += u64::from(store.take(&signed, Some(*offset))? == Taken::Forged);
                    }
                    // One from further on than itself was copied from another topic.
                    Some(Content::Heads(heads)) if heads.offset <= *offset && heads.host != us.name => {
                        *lacking |= store.compare(&heads, &us.name)?;
                    }
                    Some(Content::Heads(_) | Content::Part) => {}
                    None => *dropped += 1,
                }
            }
            // Offsets can hold no record: after compaction, and where a transaction ended.
            cursor.next = from.saturating_add(1);
            if let Some((offset, value)) = fetched.records.last() {
                cursor.next = cursor.next.max(offset.saturating_add(1));
                cursor.anchor = Some(Anchor { from, offset: *offset, digest: fingerprint(value) });
            }
            store.set_cursor(&cursor)
        })?;
        self.unread = fetched.end.saturating_sub(cursor.next).try_into().unwrap_or(0);
        Ok(self.unread == 0)
    }

    fn publish(&mut self, topic: &mut impl Topic, is_at_end: bool, now: Instant) -> Result<(), Error> {
        let lines = self.store.lines_to_send()?;
        self.backlogs.retain(|id, _| lines.iter().any(|line| line.id == *id));
        for line in &lines {
            let (in_topic, pause) = (line.in_topic, self.patience(line));
            let sent = (line.host == self.us.name).then_some(in_topic);
            let backlog =
                self.backlogs.entry(line.id).or_insert(Backlog { in_topic, sent, since: now, pause });
            if backlog.in_topic != in_topic {
                *backlog = Backlog { in_topic, sent: backlog.sent, since: now, pause };
            } else if is_at_end && now - backlog.since >= backlog.pause {
                let pause = MAX_PAUSE.min(backlog.pause * 2);
                *backlog = Backlog { in_topic, sent: Some(in_topic), since: now, pause };
            }
            let Some(after) = backlog.sent else { continue };
            let entries = self.store.entries_after(line.id, after.max(in_topic), BATCH)?;
            let Some(last) = entries.last() else { continue };
            topic.append(entries.iter().flat_map(|signed| record::of_entry(signed, &self.us)).collect())?;
            backlog.sent = Some(last.entry.number);
        }
        Ok(())
    }

    fn patience(&self, line: &Line) -> Duration {
        let place = self.us.charter.hosts.iter().take_while(|host| host.name != self.us.name).count();
        let turn = u32::try_from(place).unwrap_or(0) % MAX_TURNS + 1;
        PATIENCE + if line.host == self.us.name { Duration::ZERO } else { TURN * turn }
    }

    fn publish_heads(&mut self, topic: &mut impl Topic, now: Instant) -> Result<(), Error> {
        let lacking = self.lacking || self.store.has_gap()?;
        let pause = match self.heads {
            Some((sent, pause)) if now - sent < if lacking { pause } else { HEARTBEAT } => return Ok(()),
            Some((sent, pause)) if lacking && now - sent < 2 * pause => MAX_PAUSE.min(2 * pause),
            _ => TURN,
        };
        let (offset, heads) = (self.store.cursor()?.next, self.store.tips()?);
        topic
            .append(vec![record::of_heads(Heads { host: self.us.name.clone(), offset, heads }, &self.us)])?;
        (self.heads, self.lacking) = (Some((now, pause)), false);
        Ok(())
    }
}

/// Offsets alone do not show a topic that was made anew and has grown as long as the old one.
fn still_holds(topic: &mut impl Topic, anchor: Anchor, start: i64) -> Result<bool, Error> {
    let mut next = anchor.from.max(start);
    while next <= anchor.offset {
        let records = topic.fetch(next)?.records;
        if let Some((offset, value)) = records.iter().find(|(offset, _)| *offset >= anchor.offset) {
            return Ok(*offset == anchor.offset && fingerprint(value) == anchor.digest);
        }
        let Some((last, _)) = records.last() else { return Ok(false) };
        next = next.max(*last) + 1;
    }
    // Retention took it.
    Ok(true)
}

fn fingerprint(value: &[u8]) -> Digest {
    Digest::of("privocracy/1/kafka-record", value)
}
