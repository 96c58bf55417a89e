//! Whom a voter keeps links to, and as what.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Voter;
use crate::PublicKey;
use crate::protocol::Now;

/// How long a removed peer stays linked. It can get the amendment that removed it, and nothing else.
const FAREWELL: Duration = Duration::from_secs(5);

/// A daemon to keep a link to. This voter is among them, for its own address, if it has one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub name: String,
    pub address: Option<String>,
    pub is_host: bool,
    /// When a removed peer is dropped, by the monotonic clock.
    pub(super) until: Option<Duration>,
}

pub type Peers = BTreeMap<PublicKey, Peer>;

impl Voter {
    /// The charter's voters and hosts, and the voters of every amendment that waits for its key
    /// generation. [`Output::peers_changed`](super::Output::peers_changed) says when to look again.
    pub fn peers(&self) -> &Peers {
        &self.peers
    }

    pub(super) fn update_peers(&mut self, now: Now) {
        let peer = |name: &String, address: &Option<String>, is_host| Peer {
            name: name.clone(),
            address: address.clone(),
            is_host,
            until: None,
        };
        let charter = &self.reign.charter;
        let proposed =
            self.reign.live_proposals(now.unix).flat_map(|(_, proposal)| &proposal.charter().voters);
        // Later entries replace earlier ones, so the charter in force has the last word.
        let mut peers: Peers = proposed
            .chain(&charter.voters)
            .map(|voter| (voter.key, peer(&voter.name, &voter.address, false)))
            .collect();
        peers.extend(charter.hosts.iter().map(|host| (host.key, peer(&host.name, &host.address, true))));
        for (key, removed) in &self.peers {
            let until = removed.until.unwrap_or(now.monotonic + FAREWELL);
            if until > now.monotonic {
                peers.entry(*key).or_insert_with(|| Peer { until: Some(until), ..removed.clone() });
            }
        }
        self.links.retain(|key, _| peers.contains_key(key));
        self.output.peers_changed |= peers != self.peers;
        self.peers = peers;
        let lapses = self.reign.proposals.values().map(|proposal| proposal.deadline(charter));
        let lapse = lapses
            .filter(|&at| at > now.unix)
            .map(|at| now.monotonic + Duration::from_secs((at - now.unix).min(3600)));
        self.peers_due = self.peers.values().filter_map(|peer| peer.until).chain(lapse).min();
    }

    pub(super) fn is_removed(&self, peer: &PublicKey) -> bool {
        self.peers.get(peer).is_none_or(|peer| peer.until.is_some())
    }

    /// Of any roster.
    pub(super) fn linked_voters(&self) -> Vec<PublicKey> {
        self.links.keys().filter(|key| !self.peers[key].is_host).copied().collect()
    }
}
