//! The local socket. Anyone may connect; the kernel says who did, and that decides what they may do.
//!
//! Each connection has a task, which answers from the log itself and hands the rest to the host.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use nix::unistd::{Uid, geteuid};
use privo_core::Digest;
use privo_core::charter::{Amendment, Charter, Lineage, Refusal};
use privo_core::codec::Format;
use privo_core::local::host::{Call, Reply};
use privo_core::log::Outcome;
use privo_core::request::{Action, Request};
use privo_gate::Account;
use privo_net::local::{Client, Listener, ReceiveError};
use tokio::sync::{Mutex, mpsc, watch};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::timeout;

use crate::audit;
use crate::host::{Caller, Identity, Job, MAX_OPEN, Task};
use crate::kafka::Sharer;
use crate::lobby::Lobby;
use crate::log::{self, Log, Sight};

/// Every `privo-exec` connects as root, so root's share lies well above the open requests.
const MAX_ROOT_CONNECTIONS: usize = 2 * MAX_OPEN;
const MAX_CONNECTIONS_PER_USER: usize = 32;
/// Of all users but root together.
const MAX_USER_CONNECTIONS: usize = 512;
/// Only root sends whole requests, and only those who may propose one a charter.
const MAX_USER_CALL: usize = 16 << 10;
/// A reply takes no further amendment once it is this long.
const BATCH_BYTES: usize = 256 << 10;
/// How long a client has to make a call, or to take a reply.
const CLIENT_TIME: Duration = Duration::from_secs(30);

pub(crate) struct Clients {
    identities: watch::Receiver<Arc<Identity>>,
    /// Readers take turns, so that together they use one core at most.
    log: Arc<Mutex<Log>>,
    sharer: Option<Arc<Sharer>>,
    host: mpsc::Sender<Job>,
    calls: AtomicU64,
    lobby: Lobby,
}

impl Clients {
    pub(crate) fn new(
        identities: watch::Receiver<Arc<Identity>>,
        log: Log,
        sharer: Option<Arc<Sharer>>,
        host: mpsc::Sender<Job>,
    ) -> Arc<Self> {
        let log = Arc::new(Mutex::new(log));
        Arc::new(Self { identities, log, sharer, host, calls: AtomicU64::new(0), lobby: Lobby::new() })
    }

    pub(crate) async fn serve(self: Arc<Self>, listener: Listener) {
        let mut tasks = JoinSet::new();
        let mut uids = HashMap::new();
        loop {
            tokio::select! {
                biased;
                Some(ended) = tasks.join_next_with_id() => {
                    uids.remove(&ended.map_or_else(|error| error.id(), |(id, _)| id));
                }
                mut client = listener.accept() => {
                    let uid = client.uid;
                    // A helper that finds no room is told nothing, so that it dials again.
                    if has_room(uids.values().copied(), uid) || uid == 0 && self.lobby.make_room() {
                        uids.insert(tasks.spawn(self.clone().converse(client)).id(), uid);
                    } else if uid != 0 {
                        let why = "too many connections are open; try again when some have ended";
                        // A new socket's buffer takes this at once.
                        send(&mut client, &Reply::Error(why.into())).await;
                    }
                }
            }
        }
    }

    async fn converse(self: Arc<Self>, mut client: Client) -> Option<()> {
        if client.uid != 0 {
            let (identity, uid) = (self.identity(), client.uid);
            let may_govern = !identity.charter.governance.users.is_empty()
                && blocking(move || account(uid))
                    .await
                    .is_ok_and(|(user, groups)| identity.charter.may_govern(&user, &groups));
            client.reader.set_limit(MAX_USER_CALL + if may_govern { Charter::LIMIT } else { 0 });
        }
        loop {
            let received = match client.uid {
                0 => timeout(CLIENT_TIME, self.lobby.receive(&mut client.reader)).await,
                _ => timeout(CLIENT_TIME, client.reader.receive()).await,
            };
            let call = match received.ok()? {
                Ok(call) => call?,
                Err(ReceiveError::Io(_)) => return None,
                Err(error) => return send(&mut client, &Reply::Error(error.to_string())).await,
            };
            match self.sort(call, client.uid).await {
                Ok(task) => self.attend(&mut client, task).await?,
                Err(reply) => send(&mut client, &reply).await?,
            }
        }
    }

    /// What the host is to do about `call`, or else the whole answer.
    async fn sort(&self, call: Call, uid: u32) -> Result<Task, Box<Reply>> {
        match call {
            Call::Ask(_) | Call::Start(_) | Call::StartAgain(_) | Call::Exit(..) if uid != 0 => {
                Err(error("only root may speak for a requester; use privo-exec"))
            }
            Call::Reload if uid != 0 => Err(error("only root may replace the charter")),
            Call::Heads(_) if uid != 0 && uid != geteuid().as_raw() => {
                Err(error("only root may verify the log"))
            }
            Call::Ask(request) if request.action.is_governance() => {
                Err(error("that is asked for with `privo audit` or `privo charter propose`"))
            }
            Call::Ask(request) => Ok(Task::Ask(request)),
            Call::Start(id) => Ok(Task::Start(id)),
            Call::Exit(id, exit) => Ok(Task::Exit(id, exit)),
            Call::StartAgain(id) => Ok(Task::StartAgain(id)),
            Call::Heads(challenge) => Ok(Task::Heads(challenge)),
            Call::Reload => {
                Ok(Task::Reload(Box::new(blocking(|| privo_gate::joined().map_err(error)).await?.0)))
            }
            Call::Amendments { after } => {
                Err(Box::new(Reply::Amendments(batch(&self.identity().lineage, after))))
            }
            Call::Amend { charter, reason } => {
                Ok(Task::Ask(Box::new(self.draft(uid, reason, Some(Action::Amend(charter))).await?)))
            }
            Call::Status => Ok(Task::Status),
            Call::Audit { prefix, reason } => {
                // Before the log is read, so that the answer says nothing of others' requests.
                let draft = self.draft(uid, reason, None).await?;
                let (log, sharer) = (self.log.clone().lock_owned().await, self.sharer.clone());
                let complete = move || audit::complete(draft, &prefix, &log, sharer.as_deref());
                Ok(Task::Ask(Box::new(blocking(complete).await?)))
            }
            Call::Sharing => {
                let (log, sharer) = (self.log.clone().lock_owned().await, self.sharer.clone());
                Err(blocking(move || Ok(Box::new(Reply::Sharing(sharer.map(|it| it.status(&log)))))).await?)
            }
            Call::Log { filter, after } => Err(self
                .read(uid, move |log, sight| log.page(sight, &filter, after).map(Reply::Page))
                .await?),
            Call::Show { prefix } => {
                let prefix = prefix.parse().map_err(error)?;
                Err(self.read(uid, move |log, sight| log.find(sight, &prefix).map(Reply::Entries)).await?)
            }
        }
    }

    /// Answers a call of the daemon's own that has one reply.
    pub(crate) async fn inquire(&self, call: Call) -> Option<Reply> {
        let task = match self.sort(call, geteuid().as_raw()).await {
            Ok(task) => task,
            Err(reply) => return Some(*reply),
        };
        let (caller, mut replies) = Caller::new(self.calls.fetch_add(1, Ordering::Relaxed));
        self.host.send(Job::Call(task, caller)).await.ok()?;
        Some(replies.recv().await?.0)
    }

    pub(crate) fn identity(&self) -> Arc<Identity> {
        self.identities.borrow().clone()
    }

    /// The request of `uid` for `action`, by default an audit of nothing yet, if it may govern.
    async fn draft(&self, uid: u32, reason: String, action: Option<Action>) -> Result<Request, Box<Reply>> {
        let identity = self.identity();
        blocking(move || {
            let (user, groups) = account(uid)?;
            let draft = audit::draft(&identity, user, groups, reason);
            let draft = Request { action: action.unwrap_or(draft.action), ..draft };
            if !identity.charter.may_govern(&draft.user, &draft.groups) {
                audit::syslog(&draft, Some(Outcome::Refused));
                return Err(Box::new(Reply::Refused(Refusal::NotGovernor)));
            }
            Ok(draft)
        })
        .await
    }

    /// Reads as much of the log as `uid` may see.
    async fn read(
        &self,
        uid: u32,
        query: impl FnOnce(&Log, Sight) -> Result<Reply, log::Error> + Send + 'static,
    ) -> Result<Box<Reply>, Box<Reply>> {
        let user = blocking(move || Account::by_uid(Uid::from_raw(uid)).map_err(error)).await?.name;
        let (identity, log) = (self.identity(), self.log.clone().lock_owned().await);
        blocking(move || {
            let sight = if uid == 0 { Sight::All } else { Sight::Own { host: &identity.name, user: &user } };
            query(&log, sight).map(Box::new).map_err(error)
        })
        .await
    }

    /// Passes on the host's replies to `task`, and tells the host if the client goes before the last.
    async fn attend(&self, client: &mut Client, task: Task) -> Option<()> {
        let (caller, mut replies) = Caller::new(self.calls.fetch_add(1, Ordering::Relaxed));
        let call = caller.call;
        self.host.send(Job::Call(task, caller)).await.ok()?;
        loop {
            let (reply, last) = tokio::select! {
                reply = replies.recv() => reply?,
                // A call out of turn counts as leaving.
                _ = client.reader.announced::<Call>() => break,
            };
            match send(client, &reply).await {
                Some(()) if last => return Some(()),
                Some(()) => {}
                None => break,
            }
        }
        self.host.send(Job::Gone(call)).await.ok()?;
        None
    }
}

/// Its name and its groups.
fn account(uid: u32) -> Result<(String, Vec<String>), Box<Reply>> {
    let account = Account::by_uid(Uid::from_raw(uid)).map_err(error)?;
    let groups = account.group_names().map_err(error)?;
    Ok((account.name, groups))
}

/// The first amendments after the charter `after`, as many as are quickly sent and checked.
fn batch(lineage: &Lineage, after: Digest) -> Vec<Amendment> {
    let mut bytes = 0;
    let later = lineage.amendments().iter().skip_while(|amendment| amendment.charter.parent != Some(after));
    let fits = |amendment: &&Amendment| {
        let before = bytes;
        bytes += amendment.encode().len();
        before < BATCH_BYTES
    };
    later.take_while(fits).cloned().collect()
}

fn has_room(connected: impl Iterator<Item = u32> + Clone, uid: u32) -> bool {
    let own = connected.clone().filter(|&other| other == uid).count();
    match uid {
        0 => own < MAX_ROOT_CONNECTIONS,
        _ => own < MAX_CONNECTIONS_PER_USER && connected.filter(|&it| it != 0).count() < MAX_USER_CONNECTIONS,
    }
}

async fn send(client: &mut Client, reply: &Reply) -> Option<()> {
    timeout(CLIENT_TIME, client.writer.send(reply)).await.ok()?.ok()
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Box<Reply>> + Send + 'static,
) -> Result<T, Box<Reply>> {
    spawn_blocking(work).await.map_err(error)?
}

fn error(why: impl ToString) -> Box<Reply> {
    Box::new(Reply::Error(why.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_user_cannot_take_anothers_connections_nor_all_users_roots() {
        let one = std::iter::repeat_n(1000, MAX_CONNECTIONS_PER_USER);
        assert!(!has_room(one.clone(), 1000) && has_room(one, 1001));
        let many = 1..=MAX_USER_CONNECTIONS as u32;
        assert!(!has_room(many.clone(), 1000) && has_room(many, 0));
        let root = std::iter::repeat_n(0, MAX_ROOT_CONNECTIONS);
        assert!(!has_room(root.clone(), 0) && has_room(root, 1000));
    }
}
