//! Keeps the mesh in step with the charter.

use privo_core::protocol::Peers;
use privo_core::{PublicKey, SecretKey};
use privo_net::{Events, Listen, Mesh, Peer, StartError};

pub(crate) struct Links {
    pub(crate) mesh: Mesh,
    pub(crate) me: PublicKey,
    /// From `--listen`.
    fixed: Option<Listen>,
}

impl Links {
    pub(crate) fn start(
        key: &SecretKey,
        fixed: Option<Listen>,
        peers: &Peers,
    ) -> Result<(Self, Events), StartError> {
        let me = key.public();
        let (mesh, events) = Mesh::start(key, listen(fixed, &me, peers)?, addresses(peers))?;
        Ok((Self { mesh, me, fixed }, events))
    }

    /// If the new address cannot be listened on, this voter can still dial.
    pub(crate) fn update(&self, peers: &Peers) {
        self.mesh.set_peers(addresses(peers));
        if let Err(error) =
            listen(self.fixed, &self.me, peers).and_then(|listen| self.mesh.set_listen(listen))
        {
            tracing::warn!("{error}");
        }
    }
}

fn listen(fixed: Option<Listen>, me: &PublicKey, peers: &Peers) -> Result<Option<Listen>, StartError> {
    let address = peers.get(me).and_then(|me| me.address.as_deref());
    fixed.map(Ok).or(address.map(Listen::for_charter_address)).transpose()
}

fn addresses(peers: &Peers) -> Vec<Peer> {
    peers.iter().map(|(key, peer)| Peer { key: *key, address: peer.address.clone() }).collect()
}
