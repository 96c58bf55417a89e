//! The log as lines of JSON.

use std::path::PathBuf;

use super::record::{AmendmentRecord, Record};
use super::source;
use crate::error::Result;
use crate::output;

pub(super) fn run(dir: Option<PathBuf>) -> Result<()> {
    source::host_lineages(dir)?;
    let log = source::open_as_root()?;
    log.amendments()?.iter().try_for_each(|amendment| output::json(&AmendmentRecord::of(amendment)))?;
    log.each(|signed| output::json(&Record::of(&signed)))
}
