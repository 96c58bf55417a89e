//! Which services are meant to ask the voters, so that a line that goes missing is noticed.
//!
//! Each has an empty file of its name. The host package's scripts write and read these too.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use crate::{files, output};

pub(crate) const DIRECTORY: &str = "/var/lib/privocracy/gated";

pub(super) fn has(service: &str) -> bool {
    Path::new(DIRECTORY).join(service).exists()
}

pub(super) fn add(service: &str) {
    if let Err(error) = files::write(&Path::new(DIRECTORY).join(service), b"", 0o644) {
        output::note(format!("warning: {error}; `privo doctor` will only warn if {service} loses its line"));
    }
}

/// Never fails, since `disable` is the way back in when little else works.
pub(super) fn remove(service: &str) {
    let path = Path::new(DIRECTORY).join(service);
    if let Some(error) = fs::remove_file(&path).err().filter(|error| error.kind() != ErrorKind::NotFound) {
        output::note(format!("warning: cannot remove {}: {error}", output::path(path)));
    }
}
