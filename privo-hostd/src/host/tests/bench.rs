//! A host that can be restarted, and the voters' ends of its links.

use std::path::PathBuf;
use std::sync::Mutex;

use privo_core::VoterSet;
use privo_core::codec::Format;
use privo_core::local::Status;
use privo_core::relay::{Health, ToHost, ToVoter};
use privo_net::{Event, Peer};
use tempfile::TempDir;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::super::*;
use crate::log::{Log, Sight};
use crate::testing::*;

const LONG: Duration = Duration::from_secs(60);

pub(super) type Replies = mpsc::UnboundedReceiver<(Reply, bool)>;
type Lines = Vec<(Digest, Option<Outcome>)>;

pub(super) struct Bench {
    pub(super) identity: Arc<Identity>,
    pub(super) voters: Vec<Voter>,
    pub(super) patience: Patience,
    pub(super) syslog: Arc<Mutex<Lines>>,
    directory: TempDir,
    host: Option<(JoinHandle<()>, mpsc::Sender<Job>, Mesh)>,
    calls: u64,
}

pub(super) struct Voter {
    pub(super) health: Health,
    mesh: Mesh,
    events: Events,
}

/// Only a busy voter is waited out, unless a test says otherwise.
pub(super) fn patience() -> Patience {
    Patience {
        voters: LONG,
        asker: LONG,
        busy: Duration::from_millis(50),
        grace: LONG,
        settling: LONG,
        heads: Duration::from_millis(20),
    }
}

pub(super) async fn next(replies: &mut Replies) -> Reply {
    timeout(LONG, replies.recv()).await.expect("no reply came").expect("the call was dropped").0
}

pub(super) async fn until(condition: impl Fn() -> bool) {
    let wait = async {
        while !condition() {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(LONG, wait).await.expect("the condition never held");
}

impl Bench {
    /// The first `linked` of the four voters run. `keys` are added to the rule.
    pub(super) async fn new(keys: &str, linked: usize, patience: Patience) -> Self {
        let identity = Arc::new(Identity::new(founded(&charter(keys)), HOST.into(), host_key()));
        let voters = (0..linked).map(|index| Voter::new(index, &identity.charter)).collect();
        let directory = tempfile::tempdir().unwrap();
        let mut bench =
            Self { identity, voters, patience, syslog: Arc::default(), directory, host: None, calls: 0 };
        bench.restart().await;
        bench
    }

    /// Returns once the new host knows that its voters are well.
    pub(super) async fn restart(&mut self) {
        if let Some((task, _, mesh)) = self.host.take() {
            task.abort();
            let _ = task.await;
            mesh.shutdown().await;
        }
        let Identity { lineage, key, .. } = &*self.identity;
        let address = |index| Some(self.voters.get::<usize>(index)?.mesh.listening_on()?.to_string());
        let peers = (0..4).map(|index| Peer { key: voter_key(index).public(), address: address(index) });
        let (mesh, events) = Mesh::start(key, None, peers.collect()).unwrap();
        let log = Writer::open(&self.path(), lineage, HOST, key.clone(), TIME).unwrap();
        let lines = self.syslog.clone();
        let syslog: Syslog =
            Box::new(move |audit, outcome| lines.lock().unwrap().push((audit.id(), outcome)));
        let host = Host::resume(
            watch::channel(self.identity.clone()).0,
            log,
            (mesh.clone(), None),
            self.patience,
            syslog,
        )
        .unwrap();
        let (sender, jobs) = mpsc::channel(1);
        self.host = Some((tokio::spawn(host.run(jobs, events, std::future::pending::<()>())), sender, mesh));
        for voter in &mut self.voters {
            while !matches!(voter.event().await, Event::Up(_)) {}
            voter.say(ToHost::Health(voter.health.clone()));
        }
        let linked = self.voters.len();
        self.until_status(|status| status.reachable() == linked).await;
    }

    pub(super) fn request(&self, user: &str, number: u32) -> Request {
        request(&self.identity.charter, user, number)
    }

    pub(super) async fn call(&self, task: Task) -> Replies {
        let (caller, replies) = Caller::new(self.calls);
        self.send(Job::Call(task, caller)).await;
        replies
    }

    pub(super) async fn answer(&self, task: Task) -> Reply {
        next(&mut self.call(task).await).await
    }

    /// Returns once the request is under way.
    pub(super) async fn ask(&mut self, request: &Request) -> Replies {
        self.calls += 1;
        let mut replies = self.call(Task::Ask(request.clone().into())).await;
        assert_eq!(next(&mut replies).await, Reply::Progress { voted: 0 });
        replies
    }

    /// The last to [`ask`](Self::ask) closes its connection.
    pub(super) async fn leave(&self) {
        self.send(Job::Gone(self.calls)).await;
    }

    pub(super) async fn until_status(&self, condition: impl Fn(&Status) -> bool) {
        let wait = async {
            while !matches!(self.answer(Task::Status).await, Reply::Status(status) if condition(&status)) {
                sleep(Duration::from_millis(10)).await;
            }
        };
        timeout(LONG, wait).await.expect("the status never came");
    }

    /// The names of the request's entries.
    pub(super) fn logged(&self, request: &Request) -> Vec<&'static str> {
        let found = Log::open(&self.path()).unwrap().find(Sight::All, &request.id().short().parse().unwrap());
        found.unwrap_or_default().iter().map(|signed| signed.entry.event.name()).collect()
    }

    pub(super) async fn until_logged(&self, request: &Request, names: &[&str]) {
        until(|| self.logged(request).len() >= names.len()).await;
        assert_eq!(self.logged(request), names);
    }

    pub(super) fn unsettled(&self) -> usize {
        self.database().query_row("SELECT count(*) FROM unsettled", [], |row| row.get(0)).unwrap()
    }

    pub(super) fn sql(&self, sql: &str) {
        self.database().execute_batch(sql).unwrap();
    }

    async fn send(&self, job: Job) {
        assert!(self.host.as_ref().unwrap().1.send(job).await.is_ok(), "the host has ended");
    }

    fn database(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.path()).unwrap()
    }

    fn path(&self) -> PathBuf {
        self.directory.path().join("log.db")
    }
}

impl Voter {
    fn new(index: usize, charter: &Charter) -> Self {
        let host = vec![Peer { key: host_key().public(), address: None }];
        let (mesh, events) = Mesh::start(&voter_key(index), "127.0.0.1:0".parse().ok(), host).unwrap();
        let none = VoterSet::default();
        let health = Health {
            charter: charter.fingerprint(),
            keygen_waits_for: none,
            linked: none,
            passed: vec![],
            faults: vec![],
            time: TIME,
        };
        Self { health, mesh, events }
    }

    pub(super) fn say(&self, message: ToHost) {
        self.mesh.send(&host_key().public(), message.encode());
    }

    /// The next message about a request.
    pub(super) async fn hear(&mut self) -> ToVoter {
        loop {
            match self.hear_any().await {
                ToVoter::Holds(_) | ToVoter::Head(_) => {}
                message => return message,
            }
        }
    }

    pub(super) async fn extension(&mut self) -> privo_core::log::Extension {
        loop {
            if let ToVoter::Head(Some(extension)) = self.hear_any().await {
                return *extension;
            }
        }
    }

    async fn hear_any(&mut self) -> ToVoter {
        let Event::Frame(_, frame) = self.event().await else { panic!("the link broke") };
        ToVoter::decode(&frame).unwrap()
    }

    /// The id of the request that comes next, and whether it comes withdrawn.
    pub(super) async fn asked(&mut self) -> (Digest, bool) {
        let ToVoter::Ask { request, withdrawal } = self.hear().await else { panic!("not a request") };
        let (charter, asker) = (charter(""), &request.request.asker);
        let id = request.authenticate(&charter).expect("a signed request");
        assert!(withdrawal.is_none_or(|it| it.id == id && it.is_from(asker, &charter)));
        (id, withdrawal.is_some())
    }

    async fn event(&mut self) -> Event {
        timeout(LONG, self.events.recv()).await.expect("no event came").unwrap()
    }
}
