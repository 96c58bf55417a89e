//! The newest charter that the gate has verified. It spares each request the check of every
//! amendment before it, and keeps the daemon from offering an older one.
//!
//! There is no lock, since a caller could stop a helper that holds it. Each charter gets a file of
//! its own, a file is removed only once a later one is on disk, and readers take the latest.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};

use nix::unistd::geteuid;
use privo_core::Digest;
use privo_core::charter::{Charter, Lineage};
use privo_core::codec::Format;
use privo_core::layout::{HOST_CHARTER, HOST_NEWEST};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::state::{check_directories, read, unusable};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Newest {
    /// The fingerprint of the founding charter that it descends from.
    founding: Digest,
    /// The digest of the bytes of [`HOST_CHARTER`], when that was last checked.
    joined: Digest,
    pub(crate) charter: Charter,
}

impl Format for Newest {
    const NAME: &'static str = "newest charter";
    const VERSION: u8 = 1;
    const LIMIT: usize = Charter::LIMIT + 64;
}

impl Newest {
    pub(crate) fn load() -> Result<Self, Error> {
        let bytes = read(HOST_CHARTER, Lineage::LIMIT)?;
        let (joined, stored) = (Digest::of("privocracy/1/joined", &bytes), Self::stored()?);
        if let Some(known) = stored.iter().find(|stored| stored.joined == joined) {
            return Ok(stored.iter().fold(known.clone(), Self::or_newer));
        }
        let lineage = Lineage::decode(&bytes).map_err(|error| unusable(HOST_CHARTER, error))?;
        let pinned =
            Self { founding: lineage.founding().fingerprint(), joined, charter: lineage.current().clone() };
        let newest = stored.iter().fold(pinned, Self::or_newer);
        if newest.charter.number > 0 {
            newest.save()?;
        }
        Ok(newest)
    }

    /// Does nothing for a caller other than root, who can only look at charters.
    pub(crate) fn save(&self) -> Result<(), Error> {
        if !geteuid().is_root() {
            return Ok(());
        }
        let failed = |error| unusable(HOST_NEWEST, error);
        check_directories(HOST_NEWEST)?;
        DirBuilder::new().recursive(true).mode(0o755).create(HOST_NEWEST).map_err(failed)?;
        check_directories(&self.path())?;
        self.write().map_err(failed)?;
        for older in Self::stored()?.iter().filter(|stored| self.follows(stored)) {
            // Another helper may have been first.
            let _ = fs::remove_file(older.path());
        }
        Ok(())
    }

    fn write(&self) -> io::Result<()> {
        // Whatever the caller's umask.
        fs::set_permissions(HOST_NEWEST, Permissions::from_mode(0o755))?;
        let staged = format!("{HOST_NEWEST}/.{:x}", getrandom::u64().map_err(|_| ErrorKind::Other)?);
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(&staged)?;
        file.write_all(&self.encode())?;
        file.set_permissions(Permissions::from_mode(0o644))?;
        file.sync_all()?;
        fs::rename(staged, self.path())?;
        [HOST_NEWEST, &format!("{HOST_NEWEST}/..")]
            .into_iter()
            .try_for_each(|path| File::open(path)?.sync_all())
    }

    fn stored() -> Result<Vec<Self>, Error> {
        let failed = |error| unusable(HOST_NEWEST, error);
        let files = match fs::read_dir(HOST_NEWEST) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            files => files.map_err(failed)?,
        };
        // Also when it is empty: whoever can write it may have emptied it.
        check_directories(&format!("{HOST_NEWEST}/any"))?;
        let mut all = Vec::new();
        for file in files {
            let name = file.map_err(failed)?.file_name();
            let Some(name) = name.to_str().filter(|name| !name.starts_with('.')) else { continue };
            let path = format!("{HOST_NEWEST}/{name}");
            match read(&path, Self::LIMIT) {
                // A later one has just taken its place.
                Err(Error::NotJoined) => return Self::stored(),
                bytes => all.push(Self::decode(&bytes?).map_err(|error| unusable(&path, error))?),
            }
        }
        Ok(all)
    }

    fn path(&self) -> String {
        format!("{HOST_NEWEST}/{}-{}", self.charter.number, self.joined)
    }

    fn follows(&self, other: &Self) -> bool {
        self.founding == other.founding && self.charter.number > other.charter.number
    }

    fn or_newer(self, other: &Self) -> Self {
        if other.follows(&self) { Self { charter: other.charter.clone(), ..self } } else { self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_charter_of_version_1_decodes_and_gives_way_only_to_a_later_one_of_its_lineage() {
        let charter = &include_bytes!("../../privo-core/src/charter/tests/charter-1.bin")[1..];
        let old = Newest::decode(&[&[1][..], &[7; 32], &[8; 32], charter].concat()).unwrap();
        assert_eq!((old.founding, old.joined), (Digest([7; 32]), Digest([8; 32])));
        let new = Newest { charter: old.charter.clone().after(&old.charter), ..old.clone() };
        assert_eq!(old.clone().or_newer(&new), new);
        assert_eq!(new.clone().or_newer(&old), new);
        assert_eq!(old.clone().or_newer(&Newest { founding: Digest([9; 32]), ..new }), old);
    }
}
