//! A store in memory that outlives the voter using it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use zeroize::Zeroizing;

use crate::Digest;
use crate::protocol::{Shelf, Store, StoreError};

#[derive(Clone, Default)]
pub(super) struct Memory(pub(super) Rc<RefCell<Contents>>);

#[derive(Clone, Default)]
pub(super) struct Contents {
    pub(super) journals: Vec<(Digest, Vec<Vec<u8>>)>,
    pub(super) shelves: BTreeMap<(Shelf, Digest), Item>,
    pub(super) uncommitted: bool,
    puts: u64,
}

#[derive(Clone)]
pub(super) struct Item {
    pub(super) value: Vec<u8>,
    until: Option<u64>,
    order: u64,
}

impl Memory {
    fn write<T>(&self, change: impl FnOnce(&mut Contents) -> T) -> Result<T, StoreError> {
        let mut contents = self.0.borrow_mut();
        contents.uncommitted = true;
        Ok(change(&mut contents))
    }
}

impl Store for Memory {
    fn append(&mut self, election: &Digest, note: &[u8]) -> Result<(), StoreError> {
        self.write(|contents| match contents.journals.iter_mut().find(|(id, _)| id == election) {
            Some((_, notes)) => notes.push(note.into()),
            None => contents.journals.push((*election, vec![note.into()])),
        })
    }

    fn journal(&self, election: &Digest) -> Result<Vec<Zeroizing<Vec<u8>>>, StoreError> {
        let contents = self.0.borrow();
        let notes = contents.journals.iter().filter(|(id, _)| id == election).flat_map(|(_, notes)| notes);
        Ok(notes.map(|note| Zeroizing::new(note.clone())).collect())
    }

    fn journals(&self) -> Result<Vec<Digest>, StoreError> {
        Ok(self.0.borrow().journals.iter().map(|(id, _)| *id).collect())
    }

    fn erase_journal(&mut self, election: &Digest) -> Result<(), StoreError> {
        self.write(|contents| contents.journals.retain(|(id, _)| id != election))
    }

    fn put(&mut self, shelf: Shelf, id: &Digest, value: &[u8], until: Option<u64>) -> Result<(), StoreError> {
        self.write(|contents| {
            contents.puts += 1;
            let order = contents.shelves.get(&(shelf, *id)).map_or(contents.puts, |item| item.order);
            contents.shelves.insert((shelf, *id), Item { value: value.into(), until, order });
        })
    }

    fn get(&self, shelf: Shelf, id: &Digest) -> Result<Option<Zeroizing<Vec<u8>>>, StoreError> {
        Ok(self.0.borrow().shelves.get(&(shelf, *id)).map(|item| Zeroizing::new(item.value.clone())))
    }

    fn ids(&self, shelf: Shelf, first: &Digest, last: &Digest) -> Result<Vec<Digest>, StoreError> {
        let contents = self.0.borrow();
        let found = contents.shelves.range((shelf, *first)..=(shelf, *last));
        Ok(found.map(|((_, id), item)| (item.order, *id)).collect::<BTreeMap<_, _>>().into_values().collect())
    }

    fn hasten(&mut self, shelf: Shelf, id: &Digest, until: u64) -> Result<(), StoreError> {
        self.write(|contents| {
            contents.shelves.entry((shelf, *id)).and_modify(|item| item.until = item.until.min(Some(until)));
        })
    }

    fn erase(&mut self, shelf: Shelf, id: &Digest) -> Result<(), StoreError> {
        self.write(|contents| drop(contents.shelves.remove(&(shelf, *id))))
    }

    fn erase_expired(&mut self, now: u64) -> Result<Option<u64>, StoreError> {
        self.write(|contents| {
            contents.shelves.retain(|_, item| item.until.is_none_or(|until| until > now));
            contents.shelves.values().filter_map(|item| item.until).min()
        })
    }

    fn commit(&mut self) -> Result<(), StoreError> {
        self.0.borrow_mut().uncommitted = false;
        Ok(())
    }
}
