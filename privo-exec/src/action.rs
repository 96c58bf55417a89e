//! Turns a command line into what the voters vote on.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::sys::stat::{fstat, makedev};
use privo_core::charter::{Charter, StdinPolicy};
use privo_core::request::{Action, Bytes, Influence, MAX_REVIEWED, Request, Run, Stdin};

use crate::environment;
use crate::error::{Context, Result, fail, say, shown};
use crate::identity::{Caller, Target};
use crate::options::{Options, split_at_equals};
use crate::program::Program;
use crate::walk::{End, walk};

/// Call with the caller's rights. Input to be reviewed is left for [`review_stdin`].
pub(crate) fn describe(options: &Options, caller: &Caller, target: &Target) -> Result<(Run, Program)> {
    let directory = directory(options, target)?;
    let (typed, arguments) = words(options, caller, target);
    let program = Program::open(&typed, &directory)?;

    let named =
        arguments.iter().flat_map(|word| [Some(&**word), split_at_equals(word).map(|(_, value)| value)]);
    let named: BTreeSet<&[u8]> = named.flatten().chain(program.interpreter()).collect();
    let writable = named.into_iter().filter(|word| names_writable_file(word, &directory));
    let run = Run {
        target: target.for_request(),
        program: bytes(&program.path),
        sha256: program.sha256,
        source: program.source(),
        name: name(&typed, &program, options.login),
        influences: writable.map(|word| Influence::File(Bytes(word.into()))).collect(),
        arguments,
        directory: bytes(&directory),
        login: options.login,
        environment: environment::added(options, caller),
        stdin: stdin(options)?,
    };
    Ok((run, program))
}

/// Reads the input that `--review-stdin` promised. It comes after any password that `-S` reads.
pub(crate) fn review_stdin(request: &mut Request) -> Result<()> {
    if let Action::Run(Run { stdin: Stdin::Reviewed(input), .. }) = &mut request.action {
        io::stdin()
            .take(MAX_REVIEWED as u64 + 1)
            .read_to_end(&mut input.0)
            .context("cannot read the input")?;
        if input.len() > MAX_REVIEWED {
            fail!("--review-stdin takes at most {} MiB of input", MAX_REVIEWED >> 20);
        }
    }
    Ok(())
}

/// Whether the voters count on seeing all input, so that no key may reach the command either.
pub(crate) fn is_confined(request: &Request, charter: &Charter) -> bool {
    matches!(&request.action, Action::Run(Run { stdin: Stdin::Reviewed(_), .. }))
        || charter.rule_for(request).is_none_or(|rule| rule.stdin == StdinPolicy::Reviewed)
}

/// Where the command is to run. Call with the caller's rights.
pub(crate) fn directory(options: &Options, target: &Target) -> Result<PathBuf> {
    let current = || std::env::current_dir().context("cannot name the current directory; change to another");
    let wanted = match options.directory.as_ref().map(Path::new) {
        Some(path) if path.is_absolute() => path.into(),
        Some(path) => match path.strip_prefix("~") {
            Ok(rest) => target.account.home.join(rest),
            Err(_) => current()?.join(path),
        },
        None if options.login => target.account.home.clone(),
        None => return current(),
    };
    let cannot = format!("cannot change to {}", shown(&wanted));
    let found = walk(&wanted).context(&cannot)?;
    match found.end {
        End::Found(file) if file.is_dir() => Ok(found.path),
        End::Hidden => Ok(found.path),
        _ if options.directory.is_some() => fail!("{cannot}: no such directory"),
        _ => {
            say(format!("{cannot}: no such directory; staying here"));
            current()
        }
    }
}

pub(crate) fn bytes(text: impl AsRef<OsStr>) -> Bytes {
    Bytes(text.as_ref().as_bytes().into())
}

pub(crate) fn os(bytes: &[u8]) -> &OsStr {
    OsStr::from_bytes(bytes)
}

/// The program as typed, and its arguments.
fn words(options: &Options, caller: &Caller, target: &Target) -> (OsString, Vec<Bytes>) {
    let shell = match (options.login, options.shell, options.words.split_first()) {
        (true, ..) => target.account.shell.as_os_str(),
        (false, false, Some((program, rest))) => return (program.clone(), rest.iter().map(bytes).collect()),
        _ => caller.variable("SHELL").unwrap_or(caller.account.shell.as_os_str()),
    };
    let mut arguments = Vec::new();
    if !options.words.is_empty() {
        // A dash before its name does not make bash read the profile when it runs a command.
        if options.login && Path::new(shell).ends_with("bash") {
            arguments.push("--login".into());
        }
        let words: Vec<Vec<u8>> =
            options.words.iter().map(|word| escape_for_shell(word.as_bytes())).collect();
        arguments.extend(["-c".into(), Bytes(words.join(&b' '))]);
    }
    (shell.into(), arguments)
}

/// As under sudo, variables are expanded and nothing else is.
fn escape_for_shell(word: &[u8]) -> Vec<u8> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-$".contains(&byte);
    word.iter().flat_map(|&byte| [b'\\', byte].into_iter().skip(is_plain(byte).into())).collect()
}

/// `argv[0]`. Programs such as Python find their libraries by it, so it is as typed only where the
/// caller cannot make that lead elsewhere.
fn name(typed: &OsStr, program: &Program, login: bool) -> Bytes {
    let path = Path::new(typed);
    if login {
        Bytes([b"-", path.file_name().unwrap_or_default().as_bytes()].concat())
    } else if !typed.as_bytes().contains(&b'/')
        || path.is_absolute() && walk(path).is_ok_and(|to| !to.changeable)
    {
        bytes(typed)
    } else {
        bytes(&program.path)
    }
}

/// Any word could name a file yet to be made, so one that names none now counts only if it looks
/// like a path.
fn names_writable_file(word: &[u8], directory: &Path) -> bool {
    let path = directory.join(os(word));
    let looks_like_path =
        || word.starts_with(b"/") || word.contains(&b'/') && path.parent().is_some_and(Path::exists);
    !word.is_empty()
        && walk(&path).is_ok_and(|to| to.changeable && (!matches!(to.end, End::Missing) || looks_like_path()))
}

fn stdin(options: &Options) -> Result<Stdin> {
    let file = fstat(io::stdin()).context("cannot examine the input")?;
    Ok(if options.review_stdin {
        Stdin::Reviewed(Bytes::default())
    } else if file.st_mode & libc::S_IFMT == libc::S_IFCHR && file.st_rdev == makedev(1, 3) {
        Stdin::Empty
    } else if io::stdin().is_terminal() {
        Stdin::Terminal
    } else {
        Stdin::Unreviewed
    })
}
