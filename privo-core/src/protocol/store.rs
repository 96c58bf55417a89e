//! What a voter needs of its storage. The contents are opaque to the store.

use zeroize::Zeroizing;

use crate::Digest;
use crate::codec::{DecodeError, Format};

/// Writes are visible to later reads at once, and survive a crash, all or none, only after
/// [`commit`](Self::commit). An erased journal must leave no trace, since it shows how its owner
/// voted.
pub trait Store {
    /// Adds to the journal of an open election.
    fn append(&mut self, election: &Digest, entry: &[u8]) -> Result<(), StoreError>;
    /// In the order of appending.
    fn journal(&self, election: &Digest) -> Result<Vec<Zeroizing<Vec<u8>>>, StoreError>;
    /// The elections that have a journal, oldest first.
    fn journals(&self) -> Result<Vec<Digest>, StoreError>;
    fn erase_journal(&mut self, election: &Digest) -> Result<(), StoreError>;

    /// Replaces any value under `id`. `until` is in seconds since 1970; `None` is for ever.
    fn put(&mut self, shelf: Shelf, id: &Digest, value: &[u8], until: Option<u64>) -> Result<(), StoreError>;
    fn get(&self, shelf: Shelf, id: &Digest) -> Result<Option<Zeroizing<Vec<u8>>>, StoreError>;
    /// The ids from `first` to `last` inclusive, in the order in which they were first put.
    fn ids(&self, shelf: Shelf, first: &Digest, last: &Digest) -> Result<Vec<Digest>, StoreError>;
    /// Brings a value's `until` forward, if it is later than this.
    fn hasten(&mut self, shelf: Shelf, id: &Digest, until: u64) -> Result<(), StoreError>;
    fn erase(&mut self, shelf: Shelf, id: &Digest) -> Result<(), StoreError>;
    /// Erases every value whose `until` is at or before `now`, and returns the earliest left.
    fn erase_expired(&mut self, now: u64) -> Result<Option<u64>, StoreError>;

    fn commit(&mut self) -> Result<(), StoreError>;
}

impl dyn Store {
    pub(super) fn all(&self, shelf: Shelf) -> Result<Vec<Digest>, StoreError> {
        self.ids(shelf, &Digest([0; 32]), &Digest([0xff; 32]))
    }

    pub(super) fn load<T: Format>(&self, shelf: Shelf, id: &Digest) -> Result<Option<T>, StoreError> {
        Ok(self.get(shelf, id)?.map(|bytes| T::decode(&bytes)).transpose()?)
    }

    pub(super) fn save(
        &mut self,
        shelf: Shelf,
        id: &Digest,
        value: &impl Format,
        until: Option<u64>,
    ) -> Result<(), StoreError> {
        self.put(shelf, id, &Zeroizing::new(value.encode()), until)
    }
}

/// The numbers are part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shelf {
    /// By charter: the coin's key, or its generation so far.
    CoinKeys = 1,
    /// By request, for ever, so that no election is held twice.
    Verdicts = 2,
    /// By request, for the audit window.
    Requests = 3,
    /// By request, for the audit window: this voter's shares of the counted ballots.
    Shares = 4,
    /// By audit, for as long as its asker may still be waiting.
    Disclosures = 5,
    /// By request: the peers that must hear of it and have not said that they did.
    Owed = 6,
    /// By the charter that each replaced.
    Amendments = 7,
    /// By proposed charter: amendments that have passed and are not in force.
    Proposals = 8,
    /// By charter: what this voter has said in choosing its successor.
    Successions = 9,
    /// What a restored voter sits out.
    Restored = 10,
    /// By host: the heads of its log.
    Heads = 11,
    /// By audit, with no value: it passed without this voter, which may yet be needed to open it.
    Unopened = 12,
    /// By request, for ever and with no value: this voter gave up waiting for a verdict.
    Abandoned = 13,
}

impl Shelf {
    /// Whether its values, like every journal, must leave no trace once erased.
    pub fn is_secret(self) -> bool {
        matches!(self, Self::CoinKeys | Self::Shares | Self::Disclosures)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// It may work again later, as when the disk is full.
    #[error("{0}")]
    Failed(String),
    #[error("{0}")]
    Unusable(String),
    #[error(transparent)]
    Damaged(#[from] DecodeError),
    #[error("the journal of request {} does not fit the charter, or is damaged", .0.short())]
    Journal(Digest),
}
