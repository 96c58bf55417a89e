//! Keeping the log in step with the charter.

use privo_core::Digest;
use privo_core::charter::{Charter, Lineage};
use privo_core::codec::Format;
use privo_core::log::Event;
use rusqlite::{Transaction, TransactionBehavior, params};

use super::{Error, Writer};

impl Writer {
    /// Stores the amendments of `lineage`, adds to it those stored before, and logs each step from
    /// the charter last logged to the one in force. After a failure or a crash it can be repeated.
    ///
    /// Nothing is logged under a charter that does not give this host its key.
    pub fn adopt(&mut self, lineage: &mut Lineage, now: u64) -> Result<(), Error> {
        self.store(lineage)?;
        self.log.follow(lineage)?;
        let (key, host) = (self.key.public(), self.host.clone());
        let names_us = |charter: &Charter| charter.host_named(&host).is_some_and(|host| host.key == key);
        let (last, current) = (self.last_charter()?, lineage.current());
        let mut events = Vec::new();
        match last.and_then(|last| lineage.find(&last)) {
            Some(mut parent) => {
                let mut signs = names_us(parent) && self.joined_with_our_key()?;
                let done = parent.number - lineage.founding().number;
                for amendment in &lineage.amendments()[done as usize..] {
                    if signs {
                        events.push(Event::Amended(Box::new(amendment.clone())));
                    }
                    parent = &amendment.charter;
                    signs &= names_us(parent);
                }
                if !signs && names_us(parent) {
                    events.push(Event::Joined(Box::new(parent.clone())));
                }
            }
            None if !names_us(current) => {}
            None if last.is_none() => events.push(Event::Joined(Box::new(current.clone()))),
            None => events.push(Event::Recovered(Box::new(current.clone()))),
        }
        let is_recovery = matches!(events.first(), Some(Event::Recovered(_)));
        self.append(now, events, None)?;
        if let Some(last) = last.filter(|_| is_recovery) {
            let new = current.fingerprint();
            crate::alert(&format!("recovery: root replaced the charter {last} with {new}, without a vote"));
        }
        Ok(())
    }

    fn store(&mut self, lineage: &Lineage) -> Result<(), Error> {
        let transaction = Transaction::new_unchecked(&self.log.0, TransactionBehavior::Immediate)?;
        for amendment in lineage.amendments().iter().rev() {
            let parent = amendment.charter.parent.map(|parent| parent.0);
            let mut insert =
                transaction.prepare_cached("INSERT OR IGNORE INTO amendments VALUES (?1, ?2)")?;
            if insert.execute(params![parent, amendment.encode()])? == 0 {
                break;
            }
        }
        Ok(transaction.commit()?)
    }

    fn last_charter(&self) -> Result<Option<Digest>, Error> {
        let last =
            self.last("INDEXED BY by_request WHERE request IS NULL AND host = ?1 AND event != 'gap'")?;
        Ok(last.and_then(|last| match last.event {
            Event::Joined(charter) | Event::Recovered(charter) => Some(charter.fingerprint()),
            Event::Amended(amendment) => Some(amendment.charter.fingerprint()),
            _ => None,
        }))
    }

    fn joined_with_our_key(&self) -> Result<bool, Error> {
        let last = self.last(
            "INDEXED BY by_request WHERE request IS NULL AND host = ?1 AND event IN ('joined', 'recovered')",
        )?;
        let Some(Event::Joined(charter) | Event::Recovered(charter)) = last.map(|last| last.event) else {
            return Ok(false);
        };
        Ok(charter.host_with(&self.key.public()).is_some())
    }
}
