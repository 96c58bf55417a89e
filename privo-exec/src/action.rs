//! Turns a command line into what the voters vote on.

use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::stat::{fstat, makedev};
use privo_core::charter::{Charter, StdinPolicy};
use privo_core::request::{Action, Bytes, Influence, MAX_REVIEWED, Request, Run, Stdin};

use crate::error::{Context, Result, fail, say, shown};
use crate::identity::{Caller, Target};
use crate::options::Options;
use crate::program::Program;
use crate::walk::{End, is_changeable, walk};
use crate::{environment, influence, session};

/// Call with the caller's rights. Input to be reviewed is left for [`review_stdin`].
pub(crate) fn describe(options: &Options, caller: &Caller, target: &Target) -> Result<(Run, Program)> {
    let directory = directory(options, target)?;
    let (typed, arguments) = words(options, caller, target);
    let program = Program::open(&typed, &directory, target.ids.uid)?;
    let mut run = Run {
        target: target.for_request(),
        program: bytes(&program.path),
        sha256: program.sha256,
        source: program.source(),
        name: name(&typed, &program, options.login, target),
        arguments,
        directory: bytes(&directory),
        login: options.login,
        environment: environment::added(options, caller),
        stdin: stdin(options)?,
        influences: Vec::new(),
    };
    run.influences = influence::find(&run, &program, caller, target.ids.uid)?;
    Ok((run, program))
}

/// Reads the input that `--review-stdin` promised. It comes after any password that `-S` reads.
/// Call with the caller's rights: what a file in `/proc` holds depends on who reads it.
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

/// Returns whether the voters count on seeing all input. The command then gets neither keys nor a
/// display, and this takes both out of the request.
pub(crate) fn confine(request: &mut Request, charter: &Charter) -> bool {
    let by_rule = charter.rule_for(request).is_none_or(|rule| rule.stdin == StdinPolicy::Reviewed);
    let Action::Run(run) = &mut request.action else { return true };
    let confined = by_rule || matches!(run.stdin, Stdin::Reviewed(_));
    if confined {
        run.influences.retain(|influence| !matches!(influence, Influence::Variable(..)));
        if run.stdin == Stdin::Keys {
            run.stdin = Stdin::Empty;
        }
    }
    confined
}

pub(crate) fn is_null(fd: BorrowedFd) -> bool {
    fstat(fd).is_ok_and(|file| file.st_mode & libc::S_IFMT == libc::S_IFCHR && file.st_rdev == makedev(1, 3))
}

/// Where the command is to run. Call with the caller's rights.
pub(crate) fn directory(options: &Options, target: &Target) -> Result<PathBuf> {
    let current = || Result::Ok(privo_gate::current_directory()?);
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
fn name(typed: &OsStr, program: &Program, login: bool, target: &Target) -> Bytes {
    let path = Path::new(typed);
    if login {
        Bytes([b"-", path.file_name().unwrap_or_default().as_bytes()].concat())
    } else if !typed.as_bytes().contains(&b'/') || path.is_absolute() && !is_changeable(path, target.ids.uid)
    {
        bytes(typed)
    } else {
        bytes(&program.path)
    }
}

fn stdin(options: &Options) -> Result<Stdin> {
    Ok(if options.review_stdin {
        Stdin::Reviewed(Bytes::default())
    } else if io::stdin().is_terminal() {
        Stdin::Terminal
    } else if !is_null(io::stdin().as_fd()) {
        Stdin::Unreviewed
    } else if session::has_terminal()?
        || [io::stdout().as_fd(), io::stderr().as_fd()].into_iter().any(gives_keys)
    {
        Stdin::Keys
    } else {
        Stdin::Empty
    })
}

/// Pagers read their keys from an output, or open its terminal again by name.
fn gives_keys(output: BorrowedFd) -> bool {
    let is_one_way =
        fcntl(output, FcntlArg::F_GETFL).is_ok_and(|flags| flags & libc::O_ACCMODE == libc::O_WRONLY);
    output.is_terminal() || !is_one_way && !is_null(output)
}
