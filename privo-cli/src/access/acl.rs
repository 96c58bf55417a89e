//! POSIX access control lists, as Linux keeps them in an extended attribute.
//!
//! A list's *mask* caps what its named entries and the file's group get. Letting a new entry through
//! it would also let through whatever it held back of the others, so those are cut down first.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{BitAnd, BitOr, Not};

const VERSION: u32 = 2;
const OWNER: u16 = 0x01;
const USER: u16 = 0x02;
const OWNING_GROUP: u16 = 0x04;
const GROUP: u16 = 0x08;
const MASK: u16 = 0x10;
const OTHER: u16 = 0x20;
const NO_ID: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Rights(u16);

/// Whom an entry under the mask is for. The order is the kernel's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Who {
    User(u32),
    OwningGroup,
    Group(u32),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Acl {
    pub(super) owner: Rights,
    entries: BTreeMap<Who, Rights>,
    mask: Option<Rights>,
    pub(super) other: Rights,
}

impl Rights {
    pub(super) const NONE: Self = Self(0);
    pub(super) const EXECUTE: Self = Self(1);
    pub(super) const WRITE: Self = Self(2);
    pub(super) const READ: Self = Self(4);

    /// Whether they have any right in common.
    pub(super) fn meets(self, other: Self) -> bool {
        self & other != Self::NONE
    }
}

impl Acl {
    /// For a file that has no list.
    pub(super) fn of_mode(mode: u32) -> Self {
        let [owner, group, other] = [6, 3, 0].map(|shift| Rights((mode >> shift & 7) as u16));
        Self { owner, entries: [(Who::OwningGroup, group)].into(), mask: None, other }
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (entries, []) = bytes.strip_prefix(&VERSION.to_le_bytes())?.as_chunks::<8>() else { return None };
        let mut acl = Self::of_mode(0);
        for &[t0, t1, r0, r1, id @ ..] in entries {
            let (rights, id) = (Rights(u16::from_le_bytes([r0, r1])), u32::from_le_bytes(id));
            match u16::from_le_bytes([t0, t1]) {
                OWNER => acl.owner = rights,
                USER => _ = acl.entries.insert(Who::User(id), rights),
                OWNING_GROUP => _ = acl.entries.insert(Who::OwningGroup, rights),
                GROUP => _ = acl.entries.insert(Who::Group(id), rights),
                MASK => acl.mask = Some(rights),
                OTHER => acl.other = rights,
                _ => return None,
            }
        }
        // Two entries for one id, which the kernel allows, would be written back as one.
        (acl.encode().len() == bytes.len()).then_some(acl)
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let masked = self.entries.iter().map(|(who, &rights)| match *who {
            Who::User(uid) => (USER, rights, uid),
            Who::OwningGroup => (OWNING_GROUP, rights, NO_ID),
            Who::Group(gid) => (GROUP, rights, gid),
        });
        let mask = self.mask.map(|mask| (MASK, mask, NO_ID));
        let all = [(OWNER, self.owner, NO_ID)].into_iter().chain(masked).chain(mask);
        let mut bytes = VERSION.to_le_bytes().to_vec();
        for (tag, rights, id) in all.chain([(OTHER, self.other, NO_ID)]) {
            bytes.extend([&tag.to_le_bytes()[..], &rights.0.to_le_bytes(), &id.to_le_bytes()].concat());
        }
        bytes
    }

    /// The entries under the mask, each with what the mask leaves of it.
    pub(super) fn effective(&self) -> impl Iterator<Item = (Who, Rights)> {
        self.entries.iter().map(|(&who, &rights)| (who, rights & self.mask.unwrap_or(rights)))
    }

    pub(super) fn names(&self, uid: u32) -> bool {
        self.entries.contains_key(&Who::User(uid))
    }

    /// Whether it says no more than a mode can.
    pub(super) fn is_plain(&self) -> bool {
        self.entries.len() == 1
    }

    /// What the file's own group gets.
    pub(super) fn group(&self) -> Rights {
        self.effective().find(|&(who, _)| who == Who::OwningGroup).map_or(Rights::NONE, |(_, rights)| rights)
    }

    /// Without its named entries.
    pub(super) fn plain(&self) -> Self {
        Self { entries: [(Who::OwningGroup, self.group())].into(), mask: None, ..*self }
    }

    /// Each right that an account other than the owner has on a file of the group `owning`.
    pub(super) fn rights_of(&self, uid: u32, groups: &[u32], owning: u32) -> Rights {
        // Under an empty mask, Linux goes by the mode alone.
        let heeds_names = self.mask != Some(Rights::NONE);
        let own = self.effective().find(|&(who, _)| heeds_names && who == Who::User(uid));
        let by_group = self.effective().filter(|&(who, _)| match who {
            Who::User(_) => false,
            Who::OwningGroup => groups.contains(&owning),
            Who::Group(gid) => heeds_names && groups.contains(&gid),
        });
        let by_group = by_group.map(|(_, rights)| rights).reduce(BitOr::bitor);
        own.map(|(_, rights)| rights).or(by_group).unwrap_or(self.other)
    }

    /// Gives `uid` exactly `rights`, and nobody else any more than they had. Returns the entries
    /// that were cut down for that.
    pub(super) fn grant(&mut self, uid: u32, rights: Rights) -> Vec<Who> {
        let mask = self.mask.unwrap_or_else(|| self.union());
        let (released, mut cut) = (rights & !mask, Vec::new());
        self.entries.remove(&Who::User(uid));
        for (&who, held) in self.entries.iter_mut().filter(|(_, held)| held.meets(released)) {
            *held = *held & !released;
            cut.push(who);
        }
        self.entries.insert(Who::User(uid), rights);
        self.mask = Some(mask | rights);
        self.fit_mask();
        cut
    }

    /// Takes out the entry of `uid`, and from the mask what only that entry needed.
    pub(super) fn revoke(&mut self, uid: u32) {
        if self.entries.remove(&Who::User(uid)).is_none() {
            return;
        }
        if self.is_plain() {
            *self = self.plain();
        }
        self.fit_mask();
    }

    /// Never down to nothing, which would switch off the entries that deny.
    fn fit_mask(&mut self) {
        let needed = self.union();
        self.mask = self.mask.map(|mask| if mask.meets(needed) { mask & needed } else { mask });
    }

    fn union(&self) -> Rights {
        self.entries.values().fold(Rights::NONE, |all, &rights| all | rights)
    }
}

impl BitAnd for Rights {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for Rights {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Not for Rights {
    type Output = Self;

    fn not(self) -> Self {
        Self(!self.0 & 7)
    }
}

/// As `getfacl` shows them.
impl fmt::Display for Rights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let letters = [(Self::READ, "r"), (Self::WRITE, "w"), (Self::EXECUTE, "x")];
        letters.into_iter().try_for_each(|(one, it)| f.write_str(if self.meets(one) { it } else { "-" }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TARGET: u32 = 5;
    const OWNING: u32 = 10;

    /// With another user, another group, and perhaps an entry for the target already.
    fn every_list() -> impl Iterator<Item = Acl> {
        (0..9u32 << 15).map(|number| {
            let [user, owning, group, mask, other] =
                [0, 3, 6, 9, 12].map(|shift| Rights((number >> shift & 7) as u16));
            let own = (number >> 15 < 8).then_some((Who::User(TARGET), Rights((number >> 15) as u16)));
            let others = [(Who::User(6), user), (Who::OwningGroup, owning), (Who::Group(11), group)];
            Acl {
                owner: Rights(6),
                entries: others.into_iter().chain(own).collect(),
                mask: Some(mask),
                other,
            }
        })
    }

    #[test]
    fn no_change_gives_anyone_else_more_or_takes_what_an_entry_gave() {
        let others: [(u32, &[u32]); 5] = [(6, &[]), (7, &[]), (7, &[OWNING]), (7, &[11]), (7, &[OWNING, 11])];
        let holds = |before: &Acl, after: &Acl| {
            for (uid, groups) in others {
                let [had, has] = [before, after].map(|acl| acl.rights_of(uid, groups, OWNING));
                let was_unheeded = before.mask == Some(Rights::NONE);
                assert!(had == has || was_unheeded && !has.meets(!had), "{before:?} became {after:?}");
            }
        };
        for before in every_list().step_by(31) {
            for rights in [1, 4, 6, 7].map(Rights) {
                let mut after = before.clone();
                after.grant(TARGET, rights);
                assert_eq!(after.rights_of(TARGET, &[OWNING], OWNING), rights);
                holds(&before, &after);
            }
            let mut after = before.clone();
            after.revoke(TARGET);
            assert!(!after.names(TARGET));
            holds(&before, &after);
        }
    }

    #[test]
    fn revoking_a_grant_gives_back_the_mode() {
        for mode in 0..0o1000 {
            let mut acl = Acl::of_mode(mode);
            assert_eq!(acl.grant(TARGET, Rights(7)), []);
            assert_eq!(Acl::decode(&acl.encode()).as_ref(), Some(&acl));
            acl.revoke(TARGET);
            assert_eq!(acl, Acl::of_mode(mode));
        }
    }

    #[test]
    fn a_list_that_could_not_be_written_back_is_not_read() {
        let good = every_list().next().unwrap().encode();
        let twice = [&good[..20], &good[12..]].concat();
        let unknown = [&good[..], &[0x40, 0, 0, 0, 0, 0, 0, 0]].concat();
        assert!(Acl::decode(&good).is_some());
        for bad in [&twice, &unknown, &good[..good.len() - 1], &good[1..]] {
            assert_eq!(Acl::decode(bad), None);
        }
    }
}
