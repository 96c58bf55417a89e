//! Sharing the command log with other hosts through a Kafka topic that nobody trusts.
//!
//! Two threads do it, and no command waits for either. One copies this host's log into the `store`;
//! the other runs the `exchange` between the store and the `broker`.

mod broker;
mod exchange;
mod login;
mod record;
mod store;

use std::convert::Infallible;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use nix::sys::statvfs::statvfs;
use privo_core::charter::settings::Kafka;
use privo_core::layout::{HOST_LOG, HOST_STATE, SHARED_LOG};
use privo_core::local::sharing::Sharing;
use privo_core::log::{Prefix, SignedEntry, Trust};
use privo_core::text;
use tokio::sync::watch;

use self::broker::Broker;
use self::exchange::Exchange;
use self::store::{News, Store};
pub use self::store::{SharedLog, StoreError};
use crate::host::Identity;
use crate::log::Log;
use crate::settings::{self, SettingsError};

/// How often the log is looked at for new entries.
const POLL: Duration = Duration::from_millis(100);
/// The pause after a failure doubles from the one to the other.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LAST_PAUSE: Duration = Duration::from_secs(15);
/// Other hosts' entries never take the last of the disk, which this host's commands need.
const RESERVE: u64 = 256 << 20;

/// The running threads. They end with the process, at any point: the store's changes are atomic.
pub(crate) struct Sharer {
    settings: Kafka,
    host: String,
    health: Mutex<Health>,
}

#[derive(Default)]
struct Health {
    copying: Option<String>,
    exchanging: Option<String>,
    unread: Option<u64>,
    dropped: u64,
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("{0}")]
    Broker(String),
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

type Identities = watch::Receiver<Arc<Identity>>;

/// The `[kafka]` of this host's settings, once the files that it names have been tried.
pub(crate) fn checked_settings() -> Result<Option<Kafka>, SettingsError> {
    settings::load()?.kafka.map(|kafka| login::client(&kafka).map(|_| kafka)).transpose()
}

pub(crate) fn describe(settings: Option<&Kafka>) -> String {
    let Some(Kafka { brokers, topic, tls, sasl }) = settings else {
        return "The settings are in order. This host shares no log.".into();
    };
    let (brokers, tls) = (brokers.join(", "), if tls.is_some() { "with" } else { "without" });
    let user = sasl.as_ref().map(|sasl| format!(", as {}", sasl.username)).unwrap_or_default();
    format!(
        "The settings are in order. This host shares its log in the topic {topic} at {brokers}, {tls} TLS{user}."
    )
}

/// The entries of the one request, of any host, whose id starts with `prefix`.
pub(crate) fn find(
    sharer: Option<&Sharer>,
    log: &Log,
    prefix: &Prefix,
) -> Result<Vec<SignedEntry>, StoreError> {
    SharedLog::find_anywhere(
        sharer.map(|_| SharedLog::open_at(Path::new(SHARED_LOG))).transpose(),
        log,
        prefix,
    )
}

impl Sharer {
    pub(crate) fn start(settings: Kafka, identities: &Identities) -> io::Result<Arc<Self>> {
        let host = identities.borrow().name.clone();
        let sharer = Arc::new(Self { settings, host, health: Mutex::default() });
        let (copier, mut own) = (sharer.clone(), identities.clone());
        thread::Builder::new().name("copy".into()).spawn(move || {
            loop {
                let Err(error) = copier.copy(&mut own);
                report(&mut copier.health().copying, Some(error.to_string()));
                sleep(LAST_PAUSE / 10);
            }
        })?;
        let (exchanger, mut own) = (sharer.clone(), identities.clone());
        thread::Builder::new().name("kafka".into()).spawn(move || {
            let (mut exchange, mut pause) = (None, FIRST_PAUSE);
            loop {
                let began = Instant::now();
                let Err(error) = exchanger.exchange(&mut exchange, &mut own);
                let mut health = exchanger.health();
                health.unread = None;
                report(&mut health.exchanging, Some(error.to_string()));
                drop(health);
                pause = if began.elapsed() > LAST_PAUSE { FIRST_PAUSE } else { LAST_PAUSE.min(2 * pause) };
                sleep(pause);
            }
        })?;
        Ok(sharer)
    }

    pub(crate) fn status(&self, log: &Log) -> Sharing {
        let stored = SharedLog::open_at(Path::new(SHARED_LOG))
            .and_then(|shared| Ok((shared.unpublished(log, &self.host)?, shared.findings()?)));
        let unreadable = stored.as_ref().err().map(ToString::to_string);
        let (unpublished, findings) = stored.unwrap_or_else(|_| (log.last_place().unwrap_or(0), Vec::new()));
        let Health { copying, exchanging, unread, dropped } = &*self.health();
        let trouble = copying.clone().or_else(|| exchanging.clone()).or(unreadable);
        let topic = self.settings.topic.clone();
        Sharing { topic, trouble, unpublished, unread: *unread, dropped: *dropped, findings }
    }

    fn copy(&self, identities: &mut Identities) -> Result<Infallible, StoreError> {
        let log = Log::open(Path::new(HOST_LOG))?;
        let mut store = open_store(&identities.borrow_and_update().clone())?;
        loop {
            if let Some(us) = amended(identities) {
                store.trust.add(&us.lineage);
            }
            let copied = store.copy(&log);
            announce(&mut store);
            // Also between pages, so that the other thread gets its turn at the store.
            sleep(if copied? { POLL / 4 } else { POLL });
            report(&mut self.health().copying, None);
        }
    }

    /// Runs one connection until it fails. `exchange` outlives it.
    fn exchange(
        &self,
        exchange: &mut Option<Exchange>,
        identities: &mut Identities,
    ) -> Result<Infallible, Error> {
        let exchange = match exchange {
            Some(exchange) => exchange,
            None => {
                let us = identities.borrow_and_update().clone();
                exchange.insert(Exchange::new(open_store(&us)?, us, &self.settings.topic))
            }
        };
        let mut broker = Broker::connect(&self.settings, &self.host)?;
        exchange.reconnect();
        loop {
            if let Some(us) = amended(identities) {
                exchange.amend(us);
            }
            let (began, free) = (Instant::now(), free_bytes());
            let has_room = free >= RESERVE;
            exchange.ration(free);
            let round = exchange.round(&mut broker, has_room, began);
            announce(&mut exchange.store);
            round?;
            let full = || format!("reading waits until {HOST_STATE} has {} MiB free", RESERVE >> 20);
            let mut health = self.health();
            report(&mut health.exchanging, (!has_room).then(full));
            // Ever more rarely, or junk would fill syslog.
            if exchange.dropped.checked_ilog10() > health.dropped.checked_ilog10() {
                tracing::warn!("Kafka: {} forged or unreadable records dropped", exchange.dropped);
            }
            (health.unread, health.dropped) = (has_room.then_some(exchange.unread), exchange.dropped);
            drop(health);
            // A broker need not wait before it answers that there is nothing new.
            if exchange.unread == 0 || !has_room {
                sleep(POLL.saturating_sub(began.elapsed()));
            }
        }
    }

    fn health(&self) -> MutexGuard<'_, Health> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// It trusts every charter that this host has lived under, also before a recovery.
fn open_store(us: &Identity) -> Result<Store, StoreError> {
    // SQLite does not wait for another connection that is turning a new file to WAL mode.
    static OPENING: Mutex<()> = Mutex::new(());
    let _alone = OPENING.lock();
    let former = crate::former_lineages()?;
    let mut trust = Trust::of(former.iter().chain([&us.lineage]));
    Log::open(Path::new(HOST_LOG))?.amendments()?.iter().for_each(|amendment| _ = trust.amend(amendment));
    Store::open(Path::new(SHARED_LOG), trust)
}

fn amended(identities: &mut Identities) -> Option<Arc<Identity>> {
    identities.has_changed().unwrap_or(false).then(|| identities.borrow_and_update().clone())
}

#[allow(clippy::useless_conversion, reason = "the types are narrower on 32-bit systems")]
fn free_bytes() -> u64 {
    statvfs(HOST_STATE)
        .map_or(0, |disk| u64::from(disk.blocks_available()).saturating_mul(disk.fragment_size().into()))
}

/// Says when trouble begins and ends, and not at each attempt between.
fn report(known: &mut Option<String>, trouble: Option<String>) {
    let trouble = trouble.map(|trouble| text::line(trouble.as_bytes()));
    match (&known, &trouble) {
        (None, Some(trouble)) => tracing::warn!("Kafka: {trouble}; commands go on, see `privo status`"),
        (Some(_), None) => tracing::info!("Kafka: working again"),
        _ => {}
    }
    *known = trouble;
}

fn announce(store: &mut Store) {
    for news in store.news.drain(..) {
        match news {
            News::Grave(what) => crate::alert(&what),
            News::Plain(what) => crate::notice(&what),
        }
    }
}

#[cfg(test)]
mod tests;
