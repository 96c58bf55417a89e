//! The topic, through rskafka. Only its first partition is used, so all hosts read one order.
//!
//! rskafka sets no time-outs and by default retries for ever, on connections that it replaces
//! unseen. Here every call has a deadline and is tried once; after an error the caller drops the
//! whole [`Broker`], and finds its place in the topic again.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use privo_core::charter::settings::Kafka;
use privo_core::text;
use rskafka::BackoffConfig;
use rskafka::chrono::DateTime;
use rskafka::client::error::{Error as KafkaError, ProtocolError, RequestError};
use rskafka::client::partition::{Compression, OffsetAt, PartitionClient, UnknownTopicHandling};
use rskafka::record::{Record, RecordAndOffset};
use tokio::runtime::{Builder, Runtime};
use tracing::subscriber::{NoSubscriber, with_default};

use super::record::Message;
use super::{Error, login};

/// Above the 30 seconds that rskafka gives a broker to replicate a write.
const DEADLINE: Duration = Duration::from_secs(40);
/// Half of the 1 MB that brokers take in one batch by default.
const MAX_BATCH: usize = 512 << 10;
/// In milliseconds; also the longest that a new entry waits to be published. Tansu misanswers 0.
const FETCH_WAIT: i32 = 250;
const FETCH_BYTES: i32 = 1 << 20;
/// The longest answer that is read. A broker sends a batch whole, whatever was asked for.
const MAX_FRAME: usize = 8 << 20;
/// How much of a broker's error is shown, in characters.
const MAX_COMPLAINT: usize = 400;

pub(super) trait Topic {
    /// The offsets that it holds.
    fn offsets(&mut self) -> Result<Range<i64>, Error>;
    /// Some records from `offset` on, for which it waits a moment.
    fn fetch(&mut self, offset: i64) -> Result<Fetched, Error>;
    /// Appends in order. After an error, any number of them may have been appended.
    fn append(&mut self, messages: Vec<Message>) -> Result<(), Error>;
}

pub(super) struct Fetched {
    /// Offsets and values.
    pub(super) records: Vec<(i64, Vec<u8>)>,
    /// The offset after the topic's last record.
    pub(super) end: i64,
}

pub(super) struct Broker {
    partition: PartitionClient,
    driver: Driver,
}

/// Runs rskafka's tasks during a call and at no other time. With it go all of their sockets.
struct Driver(Option<Runtime>);

impl Broker {
    /// Creates the topic if there is none.
    pub(super) fn connect(settings: &Kafka, host: &str) -> Result<Self, Error> {
        let client = login::client(settings)?
            .client_id(format!("privo-hostd-{host}"))
            .max_message_size(MAX_FRAME)
            .backoff_config(BackoffConfig { deadline: Some(Duration::ZERO), ..BackoffConfig::default() });
        let (driver, topic) = (Driver::new()?, &settings.topic);
        let client = driver.run(client.build())?.map_err(failed("cannot connect"))?;
        let topics = driver.run(client.list_topics())?.map_err(failed("cannot list the topics"))?;
        if !topics.iter().any(|known| known.name == *topic) {
            // As many replicas as the brokers give by default.
            let create = async { client.controller_client()?.create_topic(topic, 1, -1, 30_000).await };
            match driver.run(create)? {
                Err(KafkaError::ServerError {
                    protocol_error: ProtocolError::TopicAlreadyExists, ..
                }) => {}
                made => made.map_err(failed("the topic is missing, and this host cannot create it"))?,
            }
        }
        let partition = driver.run(client.partition_client(topic, 0, UnknownTopicHandling::Error))?;
        Ok(Self { partition: partition.map_err(failed("cannot reach the topic's leader"))?, driver })
    }

    fn offset(&self, at: OffsetAt) -> Result<i64, Error> {
        Ok(self.driver.run(self.partition.get_offset(at))?.map_err(failed("cannot read offsets"))?.max(0))
    }

    fn fetch_once(&mut self, offset: i64) -> Result<Fetched, Error> {
        let fetch = |bytes| self.driver.run(self.partition.fetch_records(offset, 1..bytes, FETCH_WAIT));
        // One batch that cannot be read, such as a compressed one, fails the whole answer. Asked
        // for a single byte, a broker sends the first batch alone.
        let answer = match fetch(FETCH_BYTES)? {
            Err(error) if is_unreadable(&error) => fetch(2)?,
            answer => answer,
        };
        match answer {
            Ok((records, end)) => {
                let value = |it: RecordAndOffset| (it.offset, it.record.value.unwrap_or_default());
                Ok(Fetched { records: records.into_iter().map(value).collect(), end })
            }
            Err(error) if is_unreadable(&error) => {
                let end = self.offset(OffsetAt::Latest)?.max(offset.saturating_add(1));
                Ok(Fetched { records: vec![(offset, Vec::new())], end })
            }
            Err(error) => Err(failed("cannot read")(error)),
        }
    }
}

impl Topic for Broker {
    fn offsets(&mut self) -> Result<Range<i64>, Error> {
        // For the latest offset, Tansu names one inside the last batch. A fetch tells the end.
        let (earliest, latest) = (self.offset(OffsetAt::Earliest)?, self.offset(OffsetAt::Latest)?);
        Ok(earliest..self.fetch_once(latest)?.end)
    }

    fn fetch(&mut self, offset: i64) -> Result<Fetched, Error> {
        let fetched = self.fetch_once(offset)?;
        if !fetched.records.is_empty() || fetched.end <= offset {
            return Ok(fetched);
        }
        // That end counts an open transaction's records, which are not handed out yet. The caller
        // steps over an offset without a record, so make sure that this is one.
        let end = self.offset(OffsetAt::Latest)?.max(offset);
        Ok(Fetched { end, ..self.fetch_once(offset)? })
    }

    fn append(&mut self, messages: Vec<Message>) -> Result<(), Error> {
        // Not the entry's time: retention would delete an old entry as soon as it is sent again.
        let now = privo_net::daemon::now().try_into().unwrap_or_default();
        let timestamp = DateTime::from_timestamp(now, 0).unwrap_or_default();
        let mut messages = messages.into_iter().peekable();
        while messages.peek().is_some() {
            let (mut batch, mut bytes) = (Vec::new(), 0);
            while let Some(Message { key, value }) =
                messages.next_if(|next| bytes == 0 || bytes + next.value.len() <= MAX_BATCH)
            {
                bytes += key.len() + value.len();
                let (key, value) = (Some(key.into_bytes()), Some(value));
                batch.push(Record { key, value, headers: Default::default(), timestamp });
            }
            let written = self.driver.run(self.partition.produce(batch, Compression::NoCompression))?;
            written.map_err(failed("cannot publish"))?;
        }
        Ok(())
    }
}

impl Driver {
    fn new() -> Result<Self, Error> {
        let runtime = Builder::new_current_thread().enable_all().build();
        Ok(Self(Some(runtime.map_err(|error| Error::Broker(format!("cannot connect: {error}")))?)))
    }

    /// rskafka's own messages are left out: they come with each attempt, and quote the broker raw.
    fn run<T>(&self, call: impl Future<Output = T>) -> Result<T, Error> {
        let runtime = self.0.as_ref().expect("only drop takes it");
        let run = || runtime.block_on(async { tokio::time::timeout(DEADLINE, call).await });
        match catch_unwind(AssertUnwindSafe(|| with_default(NoSubscriber::new(), run))) {
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err(_)) => Err(Error::Broker(format!("no answer came within {} seconds", DEADLINE.as_secs()))),
            Err(_) => Err(Error::Broker("the broker's answer made no sense".into())),
        }
    }
}

/// Without waiting for a name server.
impl Drop for Driver {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

fn is_unreadable(error: &KafkaError) -> bool {
    match error {
        KafkaError::Request(RequestError::ReadVersionedError(_) | RequestError::ReadError(_)) => true,
        // rskafka exports no type for these two.
        KafkaError::InvalidResponse(why) => why.to_ascii_lowercase().contains("timestamp"),
        KafkaError::RetryFailed(why) => why.to_string().contains("Message too large"),
        _ => false,
    }
}

fn failed(what: &'static str) -> impl Fn(KafkaError) -> Error {
    move |error| {
        let error = error.to_string();
        // What comes before the last source is about retries that were not made.
        let cause: String =
            error.rsplit("Source: ").next().unwrap_or(&error).chars().take(MAX_COMPLAINT).collect();
        Error::Broker(format!("{what}: {}", text::line(cause.trim_end().as_bytes())))
    }
}
