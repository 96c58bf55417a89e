//! The host's own settings file, and the secrets that it names.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use nix::fcntl::OFlag;
use nix::unistd::{getegid, geteuid};
use privo_core::charter::MAX_TEXT;
use privo_core::charter::settings::Settings;
use privo_core::layout::{HOST_ACCOUNT, HOST_SETTINGS};
use privo_core::text;

/// What is wrong with the settings or with a file that they name. It quotes no file's contents.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {why}")]
pub struct SettingsError {
    file: String,
    why: String,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Secrecy {
    Public,
    Secret,
}

impl SettingsError {
    pub(crate) fn new(file: &Path, why: impl ToString) -> Self {
        Self { file: text::line(file.as_os_str().as_encoded_bytes()), why: why.to_string() }
    }
}

/// Without the file, nothing is set.
pub(crate) fn load() -> Result<Settings, SettingsError> {
    let path = Path::new(HOST_SETTINGS);
    if path.symlink_metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
        return Ok(Settings { kafka: None });
    }
    Settings::from_toml(&read(path, Secrecy::Public)?).map_err(|error| SettingsError::new(path, error))
}

/// Reads a file that no other account than root and the daemon's can write, nor read if it is secret.
pub(crate) fn read(path: &Path, secrecy: Secrecy) -> Result<Vec<u8>, SettingsError> {
    let mend = format!("run `chown root:{HOST_ACCOUNT}` and `chmod 640` on it");
    let failed = |error: io::Error| match error.kind() {
        io::ErrorKind::PermissionDenied => {
            SettingsError::new(path, format!("{HOST_ACCOUNT} cannot read it; {mend}"))
        }
        _ => SettingsError::new(path, format!("cannot read it: {error}")),
    };
    // A named pipe would make `open` wait.
    let file =
        File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path).map_err(failed)?;
    let about = file.metadata().map_err(failed)?;
    if !about.is_file() {
        return Err(SettingsError::new(path, "it is not a regular file"));
    }
    if about.mode() & 0o022 != 0 || ![0, geteuid().as_raw()].contains(&about.uid()) {
        return Err(SettingsError::new(path, format!("other accounts can change it; {mend}")));
    }
    let strangers = if [0, getegid().as_raw()].contains(&about.gid()) { 0o004 } else { 0o044 };
    if secrecy == Secrecy::Secret && about.mode() & strangers != 0 {
        return Err(SettingsError::new(path, format!("other accounts can read this secret; {mend}")));
    }
    let mut bytes = Vec::new();
    file.take(MAX_TEXT as u64 + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() > MAX_TEXT {
        return Err(SettingsError::new(
            path,
            format!("it is larger than the limit of {} MiB", MAX_TEXT >> 20),
        ));
    }
    Ok(bytes)
}
