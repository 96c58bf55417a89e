//! Where things are. A host's paths are fixed: no caller of the helper can name others.

/// The account that approved commands run as, unless the request names another.
pub const DEFAULT_TARGET: &str = "privocracy-user";
/// The account of the host daemon.
pub const HOST_ACCOUNT: &str = "privocracy-host";

/// Root's: the encoded `Lineage` that this host joined. Amendments leave it as it is.
pub const HOST_CHARTER: &str = "/etc/privocracy/charter";
/// Root's: this host's name in the charter, and a newline.
pub const HOST_NAME: &str = "/etc/privocracy/name";
/// Root's: the host's public key as a charter spells it, and a newline. The secret key is the
/// daemon's, whose account could put another host's in its place.
pub const HOST_PUBLIC_KEY: &str = "/etc/privocracy/key.pub";
/// Root's: each [`HOST_CHARTER`] that `privo recover` replaced, named by its founding fingerprint.
pub const HOST_FORMER: &str = "/etc/privocracy/former";
/// Root's: a directory with the newest charter that the gate has verified.
pub const HOST_NEWEST: &str = "/var/lib/privocracy/newest";
/// Root's: an empty file that the gate leaves once the daemon has answered it. Unlike the log, the
/// daemon's account cannot remove it.
pub const HOST_USED: &str = "/var/lib/privocracy/used";
/// The host daemon's private directory.
pub const HOST_STATE: &str = "/var/lib/privocracy/host";
pub const HOST_KEY: &str = "/var/lib/privocracy/host/key";
pub const HOST_LOG: &str = "/var/lib/privocracy/host/log.db";
/// Every host's entries, if this host shares its log.
pub const SHARED_LOG: &str = "/var/lib/privocracy/host/hosts.db";
/// Root's: the host's own settings, in TOML. It need not exist.
pub const HOST_SETTINGS: &str = "/etc/privocracy/host.toml";
pub const HOST_SOCKET: &str = "/run/privocracy/host.sock";

// Files in a voter's directory, which only that voter's account may enter.
pub const VOTER_KEY: &str = "key";
/// An encoded `Lineage`. The daemon adds each amendment to it.
pub const VOTER_CHARTER: &str = "charter";
pub const VOTER_DATABASE: &str = "voter.db";
/// Left by `privo restore`. The daemon removes it once its database has taken note.
pub const VOTER_RESTORED: &str = "restored";
pub const VOTER_SOCKET: &str = "voter.sock";
/// The voter's own settings, in TOML. It need not exist.
pub const VOTER_SETTINGS: &str = "voter.toml";
/// The requests whose outcome the voter's `notify` command is still to be told.
pub const VOTER_NOTIFIED: &str = "notified";

/// A voter's directory when `--dir` is not given, from `$XDG_STATE_HOME` and `$HOME`.
pub fn voter_directory(
    state_home: Option<std::ffi::OsString>,
    home: Option<std::ffi::OsString>,
) -> Option<std::path::PathBuf> {
    let absolute = |value: Option<_>| value.map(std::path::PathBuf::from).filter(|path| path.is_absolute());
    let state = absolute(state_home).or_else(|| Some(absolute(home)?.join(".local/state")))?;
    Some(state.join("privocracy"))
}
