//! A count of the database's commits, in a file beside it.
//!
//! SQLite takes damage to its write-ahead log for the end of that log, and so forgets commits
//! without a word. This file then has the higher count. It is written after each commit, before
//! anything is sent, and is not synced: a power cut may leave it behind or torn, but never ahead.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use privo_core::Digest;

use super::checksum;

/// The file holds this byte, and then the count and its checksum, little-endian.
const VERSION: u8 = 1;
const LENGTH: usize = 17;

pub(super) struct Counter(File);

impl Counter {
    /// Its name is the database's with `-commits`, so that `voter.db*` takes it along.
    pub(super) fn beside(database: &Path) -> io::Result<Self> {
        let mut path = database.as_os_str().to_owned();
        path.push("-commits");
        File::options().read(true).write(true).create(true).truncate(false).open(path).map(Self)
    }

    /// `None` if the file is empty or damaged.
    pub(super) fn read(&self) -> io::Result<Option<i64>> {
        let mut bytes = [0; LENGTH];
        match self.0.read_exact_at(&mut bytes, 0) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
            result => result?,
        }
        let count = i64::from_le_bytes(std::array::from_fn(|at| bytes[1 + at]));
        Ok((encode(count) == bytes).then_some(count))
    }

    pub(super) fn write(&self, count: i64) -> io::Result<()> {
        self.0.write_all_at(&encode(count), 0)
    }

    /// A lower count must reach the disk, or a power cut would bring the higher one back.
    pub(super) fn reset(&self, count: i64) -> io::Result<()> {
        self.write(count).and_then(|()| self.0.sync_data())
    }
}

fn encode(count: i64) -> Vec<u8> {
    let count = count.to_le_bytes();
    [&[VERSION][..], &count, &checksum(&Digest([0; 32]), &count).to_le_bytes()].concat()
}
