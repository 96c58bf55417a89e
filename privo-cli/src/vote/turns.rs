//! Taking turns, so that a flood of requests buries nobody else's.

use std::collections::BTreeMap;

/// Whoever was served longer ago counts as never served.
const MAX_SERVED: usize = 1000;

/// The requesters that have had a turn, by host and user, the latest last.
pub(crate) struct Served<H>(Vec<(H, String)>);

impl<H> Default for Served<H> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<H: Clone + PartialEq> Served<H> {
    /// The request with the least goes next: emergencies first, but no host or requester twice
    /// running while another waits, even with emergencies or under made-up names.
    pub(crate) fn rank(&self, host: &H, user: &str, is_emergency: bool) -> impl Ord + use<H> {
        let again = self.0.last().filter(|last| last.0 == *host).map(|last| last.1 == user);
        // Hosts first, since one can make up its users.
        let hosts_turn = self.0.iter().rposition(|served| served.0 == *host);
        let users_turn = self.0.iter().position(|served| served.0 == *host && served.1 == user);
        (again, !is_emergency, hosts_turn, users_turn)
    }

    pub(crate) fn note(&mut self, host: &H, user: &str) {
        self.0.retain(|served| served.0 != *host || served.1 != user);
        self.0.push((host.clone(), user.into()));
        self.0.drain(..self.0.len().saturating_sub(MAX_SERVED));
    }
}

/// The first item of each key, then the second of each, and so on, each with its turn.
pub(crate) fn turns<T: Copy, K: Ord>(items: Vec<T>, key: impl Fn(T) -> K) -> Vec<(usize, T)> {
    let mut taken = BTreeMap::new();
    let mut turn = |item| *taken.entry(key(item)).and_modify(|turn| *turn += 1).or_insert(0);
    let mut queue: Vec<_> = items.into_iter().map(|item| (turn(item), item)).collect();
    queue.sort_by_key(|&(turn, _)| turn);
    queue
}
