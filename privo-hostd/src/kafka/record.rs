//! The records in the topic: JSON, for hosts and for whoever else reads it.
//!
//! A record counts only if it is, byte for byte, what this module would write for its signed
//! content. So no reader can be shown a field, or a second one of the same name, that hosts did not
//! check. It follows that any change to what is written here needs a new version.

use std::collections::VecDeque;

use privo_core::codec::Format;
use privo_core::local::host::Exit;
use privo_core::log::{Event, Outcome, SignedEntry, Trust};
use privo_core::request::{Action, Asker};
use privo_core::{Digest, Signature};
use serde::{Deserialize, Serialize};

use crate::host::Identity;

const VERSION: u32 = 1;
/// How much of an entry one record holds. Hex doubles it.
const PART: usize = 128 << 10;
const MAX_PARTS: usize = SignedEntry::LIMIT.div_ceil(PART);
const MAX_RECORD: usize = 900 << 10;
/// How many large entries may be half read.
const MAX_UNFINISHED: usize = 16;
/// So that a list of heads fits in a record.
const MAX_HEADS: usize = 4500;
/// The readable fields are cut at so many bytes each; the entry itself is always whole.
const MAX_READABLE: usize = 4 << 10;

pub(super) struct Message {
    pub(super) key: String,
    pub(super) value: Vec<u8>,
}

pub(super) enum Content {
    /// Its signature is yet to be checked.
    Entry(Box<SignedEntry>),
    /// Of an entry whose other parts are yet to come.
    Part,
    /// Signed by its sender, a host of the charter in force.
    Heads(Heads),
}

/// A host's word on what it holds, from which the others see what it lacks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Heads {
    pub(super) host: String,
    /// It had read the records before this one.
    pub(super) offset: i64,
    pub(super) heads: Vec<Tip>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Tip {
    pub(super) host: String,
    pub(super) number: u64,
    pub(super) digest: String,
    /// Whether the sender has seen the entry in the topic.
    pub(super) published: bool,
}

/// What is said about an entry in words. The first six fields are those of `privo log export`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Readable {
    version: u32,
    host: String,
    number: u64,
    time: u64,
    event: String,
    id: Option<String>,
    digest: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    request: Option<Asked>,
    #[serde(skip_serializing_if = "Option::is_none")]
    outcome: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    exit_status: Option<u16>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Asked {
    host: Option<String>,
    user: String,
    run_as: Option<String>,
    service: Option<String>,
    /// Words, not a quoted line: what needs quoting changes with Unicode's tables.
    command: Vec<String>,
    command_cut: bool,
    reason: String,
    emergency: bool,
}

#[derive(Serialize, Deserialize)]
struct EntryRecord {
    #[serde(flatten)]
    readable: Readable,
    #[serde(skip_serializing_if = "Option::is_none")]
    part: Option<Part>,
    /// The stored bytes, or this part of them, in hex.
    entry: String,
}

/// A part cannot be checked against the entry's signature, so whoever sends it signs it.
#[derive(Serialize, Deserialize)]
struct Part {
    /// From 1.
    number: usize,
    of: usize,
    sender: String,
    signature: String,
}

#[derive(Serialize, Deserialize)]
struct HeadsRecord {
    version: u32,
    event: String,
    #[serde(flatten)]
    heads: Heads,
    signature: String,
}

/// Reads records, and puts the parts of large entries together.
#[derive(Default)]
pub(super) struct Decoder {
    /// The one that grew last is at the back.
    unfinished: VecDeque<Unfinished>,
}

struct Unfinished {
    sender: String,
    readable: Readable,
    bytes: Vec<u8>,
}

pub(super) fn of_entry(signed: &SignedEntry, sender: &Identity) -> Vec<Message> {
    let (readable, bytes) = (Readable::of(signed), signed.encode());
    let of = bytes.len().div_ceil(PART);
    let message = |(piece, number): (&[u8], usize)| {
        let part = (of > 1).then(|| {
            let signature = sender.key.sign(&part_digest(&readable, number, of, &sender.name, piece));
            Part { number, of, sender: sender.name.clone(), signature: to_hex(&signature) }
        });
        let record = EntryRecord { readable: readable.clone(), part, entry: hex::encode(piece) };
        Message { key: format!("{}/{number}", readable.digest), value: json(&record) }
    };
    bytes.chunks(PART).zip(1..).map(message).collect()
}

pub(super) fn of_heads(mut heads: Heads, sender: &Identity) -> Message {
    heads.heads.truncate(MAX_HEADS);
    let (key, signature) = (format!("{}/heads", heads.host), to_hex(&sender.key.sign(&heads.digest())));
    Message { key, value: json(&HeadsRecord { version: VERSION, event: "heads".into(), heads, signature }) }
}

impl Decoder {
    /// `None` for anything that no host wrote.
    pub(super) fn decode(&mut self, value: &[u8], us: &Identity, trust: &Trust) -> Option<Content> {
        if value.len() > MAX_RECORD {
            return None;
        }
        let Some(EntryRecord { readable, part, entry }) = exactly(value) else {
            let HeadsRecord { version, event, heads, signature } = exactly(value)?;
            let key = us.charter.host_named(&heads.host)?.key;
            let holds =
                version == VERSION && event == "heads" && key.verify(&heads.digest(), &from_hex(&signature)?);
            return holds.then_some(Content::Heads(heads));
        };
        let mut bytes = hex::decode(&entry).ok()?;
        if let Some(Part { number, of, sender, signature }) = part {
            let (digest, signature) =
                (part_digest(&readable, number, of, &sender, &bytes), from_hex(&signature)?);
            let fits = (1..=of).contains(&number) && of <= MAX_PARTS && bytes.len() <= PART;
            if !fits || !trust.keys_of(&sender).iter().any(|key| key.verify(&digest, &signature)) {
                return None;
            }
            match self.gather(Unfinished { sender, readable: readable.clone(), bytes }, number, of) {
                Some(whole) => bytes = whole,
                None => return Some(Content::Part),
            }
        }
        let signed = SignedEntry::decode(&bytes).ok()?;
        (Readable::of(&signed) == readable).then(|| Content::Entry(Box::new(signed)))
    }

    /// The whole entry, if `part` completes it. A part out of its turn changes nothing.
    fn gather(&mut self, part: Unfinished, number: usize, of: usize) -> Option<Vec<u8>> {
        let is_same = |it: &Unfinished| it.sender == part.sender && it.readable == part.readable;
        let grown = match self.unfinished.iter().position(is_same) {
            None if number == 1 => part,
            Some(index) if self.unfinished[index].bytes.len() == (number - 1) * PART => {
                let mut grown = self.unfinished.remove(index)?;
                grown.bytes.extend(part.bytes);
                grown
            }
            _ => return None,
        };
        if number == of {
            return Some(grown.bytes);
        }
        if self.unfinished.len() == MAX_UNFINISHED {
            self.unfinished.pop_front();
        }
        self.unfinished.push_back(grown);
        None
    }
}

impl Heads {
    fn digest(&self) -> Digest {
        Digest::of("privocracy/1/kafka-heads", self)
    }
}

impl Readable {
    fn of(SignedEntry { entry, .. }: &SignedEntry) -> Self {
        let (mut request, mut outcome, mut exit_status) = (None, None, None);
        match &entry.event {
            Event::Request(asked) => request = Some(Asked::of(asked)),
            Event::Verdict(verdict) => outcome = Some(Outcome::from(verdict.statement.outcome)),
            Event::Closed(_, closure) => outcome = Some(closure.into()),
            Event::Exit(_, Exit::Code(code)) => exit_status = Some(u16::from(*code)),
            Event::Exit(_, Exit::Signal(signal)) => exit_status = Some(128 + u16::from(*signal)),
            _ => {}
        }
        Self {
            version: VERSION,
            host: entry.host.clone(),
            number: entry.number,
            time: entry.time,
            event: entry.event.name().into(),
            id: entry.event.request().map(|id| id.to_string()),
            digest: entry.head().digest.to_string(),
            request,
            outcome: outcome.map(|outcome| outcome.name().into()),
            exit_status,
        }
    }
}

impl Asked {
    fn of(request: &privo_core::request::Request) -> Self {
        let cut =
            |bytes: &[u8], most: usize| String::from_utf8_lossy(&bytes[..bytes.len().min(most)]).into_owned();
        let short = |text: &str| cut(text.as_bytes(), MAX_READABLE);
        let (mut command, mut used) = (Vec::new(), 0);
        for word in request.command() {
            if used < MAX_READABLE {
                command.push(cut(&word, MAX_READABLE - used - 1));
            }
            used += word.len() + 1;
        }
        Self {
            host: if let Asker::Host(host) = &request.asker { Some(short(host)) } else { None },
            user: short(&request.user),
            run_as: request.target().map(|target| short(&target.user)),
            service: if let Action::Pam(pam) = &request.action { Some(short(&pam.service)) } else { None },
            command,
            command_cut: used > MAX_READABLE,
            reason: short(&request.reason),
            emergency: request.emergency,
        }
    }
}

fn part_digest(readable: &Readable, number: usize, of: usize, sender: &str, piece: &[u8]) -> Digest {
    Digest::of("privocracy/1/kafka-part", &(json(readable), number, of, sender, piece))
}

fn exactly<T: Serialize + for<'a> Deserialize<'a>>(value: &[u8]) -> Option<T> {
    serde_json::from_slice(value).ok().filter(|record| json(record) == value)
}

fn json(record: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(record).expect("a record has only text for keys")
}

fn to_hex(signature: &Signature) -> String {
    hex::encode(signature.to_bytes())
}

fn from_hex(text: &str) -> Option<Signature> {
    Some(Signature::from_bytes(hex::decode(text).ok()?.try_into().ok()?))
}
