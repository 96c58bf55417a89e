//! The socket on which the daemon's owner reads the inbox and votes.
//!
//! Throughout, `None` means that the connection is over: the peer has gone, or the daemon stops.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::Arc;

use privo_core::Digest;
use privo_core::local::voter::{Call, Reply};
use privo_core::protocol::{Event, NotAsked, Now, StoreError, Voter};
use privo_core::request::Request;
use privo_core::verdict::Outcome;
use privo_net::Mesh;
use privo_net::local::{Client, Listener};
use tokio::sync::{Semaphore, broadcast};
use tokio::task::JoinSet;

use crate::engine::Remote;

const MAX_CONNECTIONS: usize = 256;

struct Connection {
    client: Client,
    voter: Remote,
    mesh: Mesh,
}

pub(crate) async fn serve(listener: &Listener, voter: Remote, mesh: Mesh) -> Infallible {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    // The connections end with this future, and let go of the mesh.
    let mut connections = JoinSet::new();
    loop {
        while connections.try_join_next().is_some() {}
        let mut connection =
            Connection { client: listener.accept().await, voter: voter.clone(), mesh: mesh.clone() };
        // Not even root is served: it can become the owner, but should not vote by accident.
        let place = if connection.client.uid == nix::unistd::geteuid().as_raw() {
            places
                .clone()
                .try_acquire_owned()
                .map_err(|_| format!("the voter daemon has {MAX_CONNECTIONS} connections already"))
        } else {
            Err("the voter daemon serves only the account that runs it".into())
        };
        connections.spawn(async move {
            match place {
                Ok(_place) => connection.serve().await,
                Err(why) => connection.send(Reply::Error(why)).await,
            }
        });
    }
}

/// Tells each caller why the voter is out.
pub(crate) async fn refuse(listener: &Listener, why: &str) -> Infallible {
    loop {
        let mut client = listener.accept().await;
        // Read first, or the caller may find the connection closed before it has sent its call.
        if client.uid == nix::unistd::geteuid().as_raw() && client.reader.receive::<Call>().await.is_ok() {
            let _ = client.writer.send(&Reply::Error(why.into())).await;
        }
    }
}

impl Connection {
    async fn serve(&mut self) -> Option<()> {
        loop {
            match self.client.reader.receive().await {
                Ok(call) => self.answer(call?).await?,
                Err(error) => return self.send(Reply::Error(error.to_string())).await,
            }
        }
    }

    async fn answer(&mut self, call: Call) -> Option<()> {
        match call {
            Call::Status => {
                let mesh = self.mesh.clone();
                let cause = move |peer: &_| {
                    mesh.link(peer).map_or_else(|cause| cause.to_string(), |()| "connecting".into())
                };
                let status = self.voter.run(move |voter, now| Ok(voter.status(now, cause))).await?;
                self.send(Reply::Status(status)).await
            }
            Call::Pending => self.list_inbox().await.map(drop),
            Call::Heads => {
                for memory in self.voter.run(|voter, _| voter.heads()).await? {
                    self.send(Reply::Remembers(Box::new(memory))).await?;
                }
                self.send(Reply::End).await
            }
            Call::Watch => self.watch(None).await,
            Call::Follow { recent } => self.watch(Some(recent.into())).await,
            Call::Cast { id, vote, warned } => {
                let cast = self.voter.run(move |voter, now| voter.cast(id, vote, warned, now)).await?;
                self.send(cast.map_or_else(Reply::NotCast, |()| Reply::Cast)).await
            }
            Call::History { prefix } => {
                let range = self.range(&prefix).await?;
                self.list_history(range, usize::MAX).await?;
                self.send(Reply::End).await
            }
            Call::Audit { prefix, reason } => {
                let range = self.range(&prefix).await?;
                self.ask(move |voter, now| voter.ask_audit(range, reason, now)).await
            }
            Call::Amend { charter, reason } => {
                self.ask(move |voter, now| voter.ask_amendment(charter, reason, now)).await
            }
        }
    }

    /// Puts the owner's own request to the vote, and withdraws it if the owner leaves.
    async fn ask(
        &mut self,
        ask: impl FnOnce(&mut Voter, Now) -> Result<Result<Request, NotAsked>, StoreError> + Send + 'static,
    ) -> Option<()> {
        let events = self.voter.events();
        match self.voter.run(ask).await? {
            Err(NotAsked::Refused(why)) => self.send(Reply::Refused(why)).await,
            Err(why) => self.send(Reply::Error(why.to_string())).await,
            Ok(request) => {
                let id = request.id();
                let followed = self.follow(request, events).await;
                self.voter.run(move |voter, _| voter.withdraw(id)).await.and(followed)
            }
        }
    }

    /// Returns the ids that it listed.
    async fn list_inbox(&mut self) -> Option<BTreeSet<Digest>> {
        let mut listed = BTreeSet::new();
        for pending in self.voter.run(|voter, now| Ok(voter.pending(now))).await? {
            listed.insert(pending.request.id());
            self.send(Reply::Pending(Box::new(pending))).await?;
        }
        self.send(Reply::End).await.map(|()| listed)
    }

    /// At most the `latest` of the elections in the range.
    async fn list_history(&mut self, range: (Digest, Digest), latest: usize) -> Option<()> {
        let ids = self.voter.run(move |voter, _| voter.history(range)).await?;
        for &id in &ids[ids.len().saturating_sub(latest)..] {
            if let Some(past) = self.voter.run(move |voter, _| voter.past(&id)).await? {
                self.send(Reply::Past(Box::new(past))).await?;
            }
        }
        Some(())
    }

    /// With `outcomes`, also tells of so many past elections, and of the end of each one from now on.
    async fn watch(&mut self, outcomes: Option<usize>) -> Option<()> {
        // Subscribing first loses nothing, and `listed` takes out what then comes twice.
        let mut events = self.voter.events();
        if let Some(latest @ 1..) = outcomes {
            self.list_history(Digest::range("")?, latest).await?;
        }
        let mut listed = self.list_inbox().await?;
        loop {
            match &*self.next(&mut events).await? {
                Event::Pending(pending) if listed.insert(pending.request.id()) => {
                    self.send(Reply::Pending(pending.clone())).await?
                }
                Event::Gone(id, why) if listed.remove(id) => self.send(Reply::Gone(*id, *why)).await?,
                _ if outcomes.is_none() => {}
                Event::Verdict(verdict) => {
                    let id = verdict.statement.request;
                    let past = self.voter.run(move |voter, _| voter.past(&id)).await?.map(Box::new);
                    self.send(past.map_or_else(|| Reply::Verdict(verdict.clone()), Reply::Past)).await?
                }
                Event::GaveUp(id) => self.send(Reply::GaveUp(*id)).await?,
                Event::Amended(amendment) => self.send(Reply::Amended(amendment.clone())).await?,
                _ => {}
            }
        }
    }

    async fn follow(&mut self, request: Request, mut events: broadcast::Receiver<Arc<Event>>) -> Option<()> {
        let (id, charter) = (request.id(), request.charter);
        self.send(Reply::Asked(Box::new(request))).await?;
        loop {
            match &*self.next(&mut events).await? {
                Event::Progress(of, voted) if *of == id => {
                    self.send(Reply::Progress { voted: *voted }).await?
                }
                Event::Verdict(verdict) if verdict.statement.request == id => {
                    self.send(Reply::Verdict(verdict.clone())).await?;
                    if verdict.statement.outcome != Outcome::Approved {
                        return Some(());
                    }
                }
                Event::Amended(amendment) if amendment.charter.parent == Some(charter) => {
                    return self.send(Reply::Amended(amendment.clone())).await;
                }
                Event::GaveUp(of) if *of == id => {
                    return self.send(Reply::Error("too few voters took part to finish it".into())).await;
                }
                Event::Disclosure(disclosure) if disclosure.opened.audit == id => {
                    return self.send(Reply::Disclosure(disclosure.clone())).await;
                }
                _ => {}
            }
        }
    }

    /// The next event, unless the peer closes the connection or speaks out of turn.
    async fn next(&mut self, events: &mut broadcast::Receiver<Arc<Event>>) -> Option<Arc<Event>> {
        tokio::select! {
            event = events.recv() => event.ok(),
            _ = self.client.reader.receive::<Call>() => None,
        }
    }

    async fn range(&mut self, prefix: &str) -> Option<(Digest, Digest)> {
        let range = Digest::range(prefix);
        if range.is_none() {
            self.send(Reply::Error("an id is at most 64 hex digits".into())).await?;
        }
        range
    }

    async fn send(&mut self, reply: Reply) -> Option<()> {
        self.client.writer.send(&reply).await.ok()
    }
}
