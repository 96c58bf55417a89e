//! The broker of a test: Tansu in the sandbox, or the one that `PRIVO_TEST_BROKER` names.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::unix::net::{UnixListener, UnixStream};
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, thread};

use privo_tests::{Process, Run, User, build_directory, outside, sandbox, wait_until};
use rskafka::chrono::DateTime;
use rskafka::client::partition::{Compression, OffsetAt, PartitionClient, UnknownTopicHandling};
use rskafka::client::{Client, ClientBuilder};
use rskafka::record::Record;
use serde_json::Value;

use super::front::{Front, Guard};

const TANSU: &str = "127.0.0.1:9090";
/// The test's own way to the broker, which no outage touches.
const OWN_PORT: u16 = 9091;

pub(super) struct Broker {
    pub(super) topic: String,
    pub(super) upstream: Upstream,
    tansu: Option<Process>,
    own: Front,
}

#[derive(Clone)]
pub(super) enum Upstream {
    Tansu,
    /// The sandbox has no network, so a socket leads out of it.
    Outside(PathBuf),
}

pub(super) trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

/// Like [`sandbox`], with a broker and the name of a topic that does not exist yet.
#[track_caller]
pub(super) fn with_broker(body: impl FnOnce(Broker)) {
    let caller = Location::caller();
    let socket =
        format!("kafka-{}-{}", Path::new(caller.file()).file_stem().unwrap().display(), caller.line());
    let named = std::env::var("PRIVO_TEST_BROKER").ok().filter(|address| !address.is_empty());
    if let Some(address) = named.clone().filter(|_| std::process::id() != 1 && !build_directory().exists()) {
        lead_out(&outside().1.join(&socket), address);
    }
    sandbox(|| {
        let upstream = named.map_or(Upstream::Tansu, |_| Upstream::Outside(build_directory().join(socket)));
        let tansu = matches!(upstream, Upstream::Tansu).then(start_tansu);
        let topic = format!("privocracy-test-{}", SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos());
        body(Broker { topic, own: Front::start(&upstream, OWN_PORT, Guard::default()), upstream, tansu });
    });
}

impl Broker {
    /// Tansu is killed, and with it its memory. Another broker has the topic deleted.
    pub(super) fn lose_everything(&mut self) {
        match &mut self.tansu {
            Some(tansu) => {
                tansu.signal(nix::sys::signal::Signal::SIGKILL);
                tansu.wait();
                *tansu = start_tansu();
            }
            None => self.run(async |client| {
                client.controller_client().unwrap().delete_topic(&self.topic, 30_000).await.unwrap();
            }),
        }
    }

    pub(super) fn create(&self, partitions: i32) {
        self.run(async |client| {
            client
                .controller_client()
                .unwrap()
                .create_topic(&self.topic, partitions, 1, 30_000)
                .await
                .unwrap();
        });
    }

    pub(super) fn produce(&self, values: impl IntoIterator<Item = Vec<u8>>) {
        let timestamp =
            DateTime::from_timestamp(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64, 0);
        let record = |value| Record {
            key: None,
            value: Some(value),
            headers: Default::default(),
            timestamp: timestamp.unwrap(),
        };
        self.run(async |client| {
            let records = values.into_iter().map(record).collect();
            self.partition(client).await.produce(records, Compression::NoCompression).await.unwrap();
        });
    }

    /// The value of each record.
    pub(super) fn values(&self) -> Vec<Vec<u8>> {
        self.run(async |client| {
            let partition = self.partition(client).await;
            let (mut values, mut next) =
                (Vec::new(), partition.get_offset(OffsetAt::Earliest).await.unwrap());
            loop {
                let (records, _) = partition.fetch_records(next, 1..1 << 20, 100).await.unwrap();
                let Some(last) = records.last() else { return values };
                next = last.offset + 1;
                values.extend(records.into_iter().filter_map(|it| it.record.value));
            }
        })
    }

    pub(super) fn records(&self) -> Vec<Value> {
        self.values().iter().map(|value| serde_json::from_slice(value).unwrap()).collect()
    }

    /// Of those that the test produces. Hosts cannot read such a batch.
    pub(super) fn compress_next_batch(&self) {
        self.own.compress_next_batch();
    }

    async fn partition(&self, client: &Client) -> PartitionClient {
        client.partition_client(&self.topic, 0, UnknownTopicHandling::Retry).await.unwrap()
    }

    fn run<T>(&self, work: impl AsyncFnOnce(&Client) -> T) -> T {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let client = ClientBuilder::new(vec![format!("127.0.0.1:{OWN_PORT}")]).build();
        runtime.block_on(async { work(&client.await.unwrap()).await })
    }
}

impl Upstream {
    pub(super) fn connect(&self) -> io::Result<Box<dyn Stream>> {
        Ok(match self {
            Self::Tansu => Box::new(TcpStream::connect(TANSU)?),
            Self::Outside(socket) => Box::new(UnixStream::connect(socket)?),
        })
    }
}

fn start_tansu() -> Process {
    let url = format!("tcp://{TANSU}");
    let mut command = User::root().command(build_directory().join("tansu"));
    command.args(["broker", "--silent", "--listener-url", &url, "--advertised-listener-url", &url]);
    let tansu = command.args(["--storage-engine", "memory://tansu/"]).start();
    wait_until("Tansu's port", || TcpStream::connect(TANSU).is_ok());
    tansu
}

fn lead_out(socket: &Path, address: String) {
    TcpStream::connect(&address).unwrap_or_else(|error| panic!("PRIVO_TEST_BROKER={address}: {error}"));
    let _ = fs::remove_file(socket);
    let listener = UnixListener::bind(socket).unwrap();
    thread::spawn(move || {
        for inner in listener.incoming().flatten() {
            let Ok(outer) = TcpStream::connect(&address) else { continue };
            let (mut requests, mut broker) = (inner.try_clone().unwrap(), outer.try_clone().unwrap());
            thread::spawn(move || (io::copy(&mut requests, &mut broker), broker.shutdown(Shutdown::Both)));
            thread::spawn(move || (io::copy(&mut &outer, &mut &inner), inner.shutdown(Shutdown::Both)));
        }
    });
}
