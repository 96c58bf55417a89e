//! A host's own settings. They are no part of the charter, but are written and read like one.
//!
//! Someone will put a password in this file, so an error never quotes a line or a value of it.

use std::net::SocketAddr;
use std::path::PathBuf;

use ::toml::de::{DeTable, DeValue};

use super::table::{Section, Table};
use super::value::boolean;
use super::{Mistake, TextError, encoding, syntax};
use crate::charter::check_address;
use crate::text;

const TOP: Section = Section { name: "", header: "a host's settings", keys: &["kafka"] };
const KAFKA: Section = Section {
    name: "kafka",
    header: "[kafka]",
    keys: &[
        "brokers",
        "topic",
        "tls",
        "ca_file",
        "cert_file",
        "key_file",
        "sasl",
        "username",
        "password_file",
    ],
};
const MAX_BROKERS: usize = 64;
/// Kafka's own limit.
const MAX_TOPIC: usize = 249;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub kafka: Option<Kafka>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Kafka {
    pub brokers: Vec<String>,
    pub topic: String,
    pub tls: Option<Tls>,
    pub sasl: Option<Sasl>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tls {
    /// `None` for the system's authorities.
    pub ca_file: Option<PathBuf>,
    /// The files of this host's certificate and of its key.
    pub client: Option<(PathBuf, PathBuf)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sasl {
    pub mechanism: Mechanism,
    pub username: String,
    pub password_file: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mechanism {
    Plain,
    ScramSha256,
    ScramSha512,
}

impl Settings {
    /// Reads and validates the settings, in UTF-8 or UTF-16.
    pub fn from_toml(bytes: &[u8]) -> Result<Self, TextError> {
        let source = encoding::decode(bytes)?;
        let locate = |mistake: Mistake| TextError { excerpt: None, ..mistake.locate(&source) };
        let document = DeTable::parse(&source).map_err(|error| locate(syntax(&source, &error)))?;
        settings(document.get_ref()).map_err(locate)
    }
}

/// The one line of a password file, however an editor saved it.
pub fn password(bytes: &[u8]) -> Result<String, TextError> {
    let text = encoding::decode(bytes)?;
    match text.trim_end_matches('\n') {
        line if line.is_empty() || line.contains(['\n', '\0']) => {
            let message = "write the password alone, on one line".into();
            Err(TextError { line: None, excerpt: None, message })
        }
        line => Ok(line.into()),
    }
}

fn settings<'a>(document: &'a DeTable<'a>) -> Result<Settings, Mistake> {
    if let Some(stray) = document.keys().find(|key| KAFKA.keys.contains(&key.get_ref().as_ref())) {
        let message = format!("`{}` belongs under [kafka]; add that line above it", stray.get_ref());
        return Err(Mistake::new(stray.span().start, message));
    }
    let top = Table::new(&TOP, document, 0)?;
    let Some(block) = document.get("kafka") else { return Ok(Settings { kafka: None }) };
    if let Some((key, _)) = block.get_ref().as_table().and_then(|block| block.get_key_value("password")) {
        let message = "a password does not belong in this file; put it in one that only root and \
                       privocracy-host can read, and name that one with password_file = \"...\"";
        return Err(Mistake::new(key.span().start, message));
    }
    let empty = DeTable::new();
    Ok(Settings { kafka: Some(kafka(&top.block(&KAFKA, &empty)?)?) })
}

fn kafka(table: &Table) -> Result<Kafka, Mistake> {
    const EXAMPLE: &str = "[\"kafka1.example.org:9093\"]";
    let brokers = table.optional("brokers", |value| {
        let list = value.as_array().filter(|list| (1..=MAX_BROKERS).contains(&list.len()));
        list.map(drop).ok_or(format!("write a list of 1 to {MAX_BROKERS} addresses, such as {EXAMPLE}"))
    });
    brokers?.ok_or_else(|| table.missing("brokers", EXAMPLE))?;
    let brokers = table.list("brokers", broker)?.unwrap_or_default();
    let topic = table.optional("topic", topic)?.unwrap_or_else(|| "privocracy".into());

    let is_local = brokers.iter().all(|broker| is_loopback(broker));
    let (tls, sasl) = (tls(table, is_local)?, sasl(table)?);
    if tls.is_some() && brokers.iter().any(|broker| broker.starts_with('[')) {
        let message =
            "TLS needs a broker's name or IPv4 address; write its name in place of the IPv6 address";
        return Err(table.mistake("brokers", message.into()));
    }
    if tls.is_none() && !is_local && sasl.as_ref().is_some_and(|sasl| sasl.mechanism == Mechanism::Plain) {
        let message = "\"plain\" would send the password in the clear; set tls = true, or use SCRAM";
        return Err(table.mistake("sasl", message.into()));
    }
    Ok(Kafka { brokers, topic, tls, sasl })
}

fn tls(table: &Table, is_local: bool) -> Result<Option<Tls>, Mistake> {
    let ca_file = table.optional("ca_file", path)?;
    let client = match (table.optional("cert_file", path)?, table.optional("key_file", path)?) {
        (None, None) => None,
        _ => Some((table.required("cert_file", path)?, table.required("key_file", path)?)),
    };
    let has_files = ca_file.is_some() || client.is_some();
    match table.optional("tls", boolean)?.unwrap_or(has_files || !is_local) {
        true => Ok(Some(Tls { ca_file, client })),
        false if has_files => {
            Err(table.mistake("tls", "certificates are of no use without TLS; set tls = true".into()))
        }
        false => Ok(None),
    }
}

fn sasl(table: &Table) -> Result<Option<Sasl>, Mistake> {
    let (username, password_file) =
        (table.optional("username", string)?, table.optional("password_file", path)?);
    match table.optional("sasl", mechanism)? {
        None if username.is_none() && password_file.is_none() => Ok(None),
        None => Err(table.missing("sasl", "\"scram-sha-512\", \"scram-sha-256\" or \"plain\"")),
        Some(mechanism) => Ok(Some(Sasl {
            mechanism,
            username: table.required("username", string)?,
            password_file: table.required("password_file", path)?,
        })),
    }
}

fn string(value: &DeValue) -> Result<String, String> {
    match value.as_str().ok_or("this must be text, in double quotes")?.trim() {
        "" => Err("this is empty; fill it in, or remove the line".into()),
        string if text::prose(string.as_bytes()) == string && !string.contains(['\n', '\t']) => {
            Ok(string.into())
        }
        _ => Err("this holds an invisible or control character; retype it".into()),
    }
}

fn broker(value: &DeValue) -> Result<String, String> {
    let address = string(value)?;
    let mend = "write each broker as its own \"HOST:PORT\", with no scheme, user or password";
    check_address(&address).map(|()| address).map_err(|_| mend.into())
}

fn is_loopback(broker: &str) -> bool {
    broker.parse().map_or(broker.starts_with("localhost:"), |address: SocketAddr| address.ip().is_loopback())
}

fn topic(value: &DeValue) -> Result<String, String> {
    let topic = string(value)?;
    let fits = topic.len() <= MAX_TOPIC
        && !matches!(&*topic, "." | "..")
        && topic.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    fits.then_some(topic).ok_or(format!("use 1 to {MAX_TOPIC} of A-Z, a-z, 0-9, `-`, `_` and `.`"))
}

fn path(value: &DeValue) -> Result<PathBuf, String> {
    let path = PathBuf::from(string(value)?);
    path.is_absolute().then_some(path).ok_or("write the file's whole path, starting with /".into())
}

fn mechanism(value: &DeValue) -> Result<Mechanism, String> {
    match &*value.as_str().unwrap_or_default().trim().to_ascii_lowercase() {
        "plain" => Ok(Mechanism::Plain),
        "scram-sha-256" => Ok(Mechanism::ScramSha256),
        "scram-sha-512" => Ok(Mechanism::ScramSha512),
        _ => Err("write \"scram-sha-512\", \"scram-sha-256\" or \"plain\"".into()),
    }
}
