//! The command's environment, by the rules of Debian's sudo with `env_reset` and a `secure_path`.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use privo_core::request::{Bytes, Influence, Run};

use crate::action::{bytes, os};
use crate::identity::{Caller, Target};
use crate::options::Options;

pub(crate) const SECURE_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// Passed on as they are.
const KEPT: &str = "COLORS DISPLAY DPKG_COLORS HOSTNAME KRB5CCNAME LS_COLORS PS1 PS2 XAUTHORITY \
    XAUTHORIZATION XDG_CURRENT_DESKTOP";
/// Of those, the ones that name a server or a file, or hold code, whatever they look like.
const POINTING: &str = "DISPLAY KRB5CCNAME PS1 PS2 XAUTHORITY";
/// Passed on unless the value could name a file or be a format string.
const CHECKED: &str = "COLORTERM LANG LANGUAGE LC_* LINGUAS TERM TZ";
/// Not passed on even by `-E`: they steer loaders, shells and interpreters, or are set here.
const DROPPED: &str = "BASHOPTS BASH_ENV CDPATH ENV FPATH GLOBIGNORE HOSTALIASES IFS JAVA_TOOL_OPTIONS LD_* \
    LOCALDOMAIN NLSPATH NULLCMD PATH_LOCALE PERL5DB PERL5LIB PERL5OPT PERLIO_DEBUG PERLLIB PS4 PYTHONHOME \
    PYTHONINSPECT PYTHONPATH PYTHONUSERBASE READNULLCMD RES_OPTIONS RUBYLIB RUBYOPT SHELLOPTS TERMCAP TERMINFO \
    TERMINFO_DIRS TERMPATH TMPPREFIX ZDOTDIR _RLD* \
    LOGNAME PATH SUDO_COMMAND SUDO_GID SUDO_UID SUDO_USER USER";
/// How much of the arguments `SUDO_COMMAND` holds.
const MAX_ARGUMENTS: usize = 4096;

pub(crate) type Environment = BTreeMap<OsString, OsString>;

/// What the caller adds to the clean environment. The voters see all of it.
pub(crate) fn added(options: &Options, caller: &Caller) -> Vec<(Bytes, Bytes)> {
    let mut added = Environment::new();
    for (name, value) in &caller.environment {
        let barred = is_listed(DROPPED, name) || is_listed(CHECKED, name) || is_function(value);
        let by_default = is_kept(name, value) || name == "HOME" && options.set_home;
        if options.preserve_all && !barred && !by_default || options.preserve.contains(name) {
            added.insert(name.clone(), value.clone());
        }
    }
    added.extend(options.variables.iter().cloned());
    added.iter().map(|(name, value)| (bytes(name), bytes(value))).collect()
}

/// The kept variables that could lead a command to something of the caller's. They reach it only
/// through the request.
pub(crate) fn pointers(caller: &Caller) -> impl Iterator<Item = Influence> {
    let pointers = kept(caller).into_iter().filter(|(name, value)| is_pointer(name, value));
    pointers.map(|(name, value)| Influence::Variable(bytes(name), bytes(value)))
}

/// The whole environment of an approved command. `session` is what PAM's modules set.
pub(crate) fn complete(
    run: &Run,
    shell: bool,
    caller: &Caller,
    target: &Target,
    session: Environment,
) -> Environment {
    let mut all = session;
    all.extend(kept(caller).into_iter().filter(|(name, value)| !is_pointer(name, value)));
    for influence in &run.influences {
        if let Influence::Variable(name, value) = influence {
            all.insert(os(name).into(), os(value).into());
        }
    }
    all.entry("TERM".into()).or_insert("unknown".into());

    let account = &target.account;
    let mut command = run.program.to_vec();
    let arguments = run.arguments.iter().filter(|argument| !(run.login && ***argument == *b"--login"));
    command.extend(arguments.flat_map(|argument| b" ".iter().chain(argument.iter())).take(1 + MAX_ARGUMENTS));
    let fixed: [(&str, OsString); 10] = [
        ("PATH", SECURE_PATH.into()),
        ("HOME", account.home.clone().into()),
        ("SHELL", if shell { os(&run.name).into() } else { account.shell.clone().into() }),
        ("USER", account.name.clone().into()),
        ("LOGNAME", account.name.clone().into()),
        ("MAIL", format!("/var/mail/{}", account.name).into()),
        ("SUDO_COMMAND", os(&command).into()),
        ("SUDO_USER", caller.account.name.clone().into()),
        ("SUDO_UID", caller.ids.uid.to_string().into()),
        ("SUDO_GID", caller.ids.gid.to_string().into()),
    ];
    all.extend(fixed.map(|(name, value)| (name.into(), value)));
    all.extend(run.environment.iter().map(|(name, value)| (os(name).into(), os(value).into())));
    all
}

fn kept(caller: &Caller) -> Environment {
    let mut kept = caller.environment.clone();
    kept.retain(|name, value| is_kept(name, value));
    if let Some(prompt) = caller.variable("SUDO_PS1").filter(|prompt| !is_function(prompt)) {
        kept.insert("PS1".into(), prompt.into());
    }
    kept
}

fn is_pointer(name: &OsStr, value: &OsStr) -> bool {
    is_listed(POINTING, name) || name != "TZ" && value.as_bytes().iter().any(|byte| b"/$`".contains(byte))
}

fn is_kept(name: &OsStr, value: &OsStr) -> bool {
    let is_harmless = match value.as_bytes() {
        zone if name == "TZ" => is_plain_zone(zone),
        text => !text.contains(&b'/') && !text.contains(&b'%'),
    };
    !is_function(value) && (is_listed(KEPT, name) || is_listed(CHECKED, name) && is_harmless)
}

/// A time zone that names no file outside the system's database.
fn is_plain_zone(zone: &[u8]) -> bool {
    let zone = zone.strip_prefix(b":").unwrap_or(zone);
    (!zone.starts_with(b"/") || zone.starts_with(b"/usr/share/zoneinfo/"))
        && zone.len() < libc::PATH_MAX as usize
        && zone.iter().all(u8::is_ascii_graphic)
        && zone.split(|&byte| byte == b'/').all(|part| part != b"..")
}

/// A shell function, as bash exports it.
fn is_function(value: &OsStr) -> bool {
    value.as_bytes().starts_with(b"()")
}

fn is_listed(list: &str, name: &OsStr) -> bool {
    list.split_whitespace().any(|entry| match entry.strip_suffix('*') {
        Some(prefix) => name.as_bytes().starts_with(prefix.as_bytes()),
        None => name == entry,
    })
}
