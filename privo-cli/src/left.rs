//! The lineages that a voter has left in a recovery.
//!
//! It never returns to one once its daemon has run under another: the daemon erases what it said
//! there, and could contradict it. While the database is untouched, nothing has been erased.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use privo_core::Digest;
use privo_core::charter::Lineage;
use privo_core::codec::Format;
use privo_core::layout::VOTER_DATABASE;

use crate::error::{Context, Result};
use crate::{files, output, place};

/// With the start of its founding fingerprint, the name of an encoded [`Lineage`].
const PREFIX: &str = "charter.left-";
/// A line with the founding fingerprint of the lineage left last, and then the state of the database
/// at that time. Whatever else it holds, as in a copy or from another release, closes the way back.
const WAY_BACK: &str = "way-back";

pub(crate) struct Left<'a>(&'a Path);

impl<'a> Left<'a> {
    /// Of the voter with this directory.
    pub(crate) fn of(dir: &'a Path) -> Self {
        Self(dir)
    }

    /// Whether one with the founding charter of `lineage` is among them.
    pub(crate) fn contains(&self, lineage: &Lineage) -> Result<bool> {
        files::exists(&self.path(lineage))
    }

    /// The one with the founding charter of `lineage`, as it was left.
    pub(crate) fn read(&self, lineage: &Lineage) -> Result<Lineage> {
        place::read_lineage(&self.path(lineage))
    }

    /// Returns where it is kept. The daemon must be stopped.
    pub(crate) fn add(&self, lineage: &Lineage) -> Result<PathBuf> {
        files::write(&self.path(lineage), &lineage.encode(), 0o600)?;
        let note = format!("{}\n{}", lineage.founding().fingerprint(), self.database_state()?);
        files::write(&self.0.join(WAY_BACK), note.as_bytes(), 0o600)?;
        Ok(self.path(lineage))
    }

    /// The founding fingerprint of the one left last, unless the daemon has run since.
    pub(crate) fn way_back(&self) -> Result<Option<Digest>> {
        let path = self.0.join(WAY_BACK);
        let note = match files::read(&path, 1024) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            other => other.context(format!("cannot read {}", output::path(&path)))?,
        };
        let (note, now) = (String::from_utf8_lossy(&note), self.database_state()?);
        Ok(note
            .split_once('\n')
            .filter(|(_, then)| *then == now)
            .and_then(|(left, _)| Digest::from_hex(left)))
    }

    /// For one that the voter has returned to.
    pub(crate) fn forget(&self, lineage: &Lineage) -> Result<()> {
        let removed = [self.path(lineage), self.0.join(WAY_BACK)].iter().try_for_each(fs::remove_file);
        removed
            .and_then(|()| File::open(self.0)?.sync_all())
            .context(format!("cannot remove {}", output::path(self.path(lineage))))
    }

    /// Adds those that a backup had left.
    pub(crate) fn take_from(&self, backup: &Path) -> io::Result<()> {
        for file in backup.read_dir()? {
            let name = file?.file_name();
            if name.to_string_lossy().starts_with(PREFIX) && !self.0.join(&name).try_exists()? {
                files::copy_secret(&backup.join(&name), &self.0.join(&name))?;
            }
        }
        Ok(())
    }

    /// Changes with every write, by a time that no program can set back.
    fn database_state(&self) -> Result<String> {
        let state = |name: String| match self.0.join(&name).metadata() {
            Ok(file) => Ok(format!("{} {} {} {}\n", file.ino(), file.len(), file.ctime(), file.ctime_nsec())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok("none\n".into()),
            Err(error) => Err(error).context(format!("cannot look at {}", output::path(self.0.join(name)))),
        };
        Ok([state(VOTER_DATABASE.into())?, state(format!("{VOTER_DATABASE}-wal"))?].concat())
    }

    fn path(&self, lineage: &Lineage) -> PathBuf {
        self.0.join(format!("{PREFIX}{}", lineage.founding().fingerprint().short()))
    }
}
