//! What a yes would allow beyond what the ballot shows.

use privo_core::local::voter::Exposure;
use privo_core::request::{Action, Edit, EditStep, Request, Run, Source, Stdin};
use privo_core::text;

use super::influences::WHO;
use crate::output;

/// A command of more characters may not fit on a screen with the rest of its ballot.
const LONG_COMMAND: usize = 600;

const SHELLS: &str =
    "ash bash busybox csh dash elvish fish ksh mksh nu nushell pwsh rbash rc sh tcsh toybox xonsh yash zsh";
const INTERPRETERS: &str = "awk bun deno expect gawk guile ipython irb java jshell julia lua luajit mawk nawk node \
    nodejs perl php pypy python R Rscript ruby tclsh wish";
/// Programs that exist to start others, or have a well-known way to.
const LAUNCHERS: &str = "at chroot chrt crontab doas docker ed emacs env ex find flock gdb git ionice ld ld-linux less \
    ltrace make man more nano nice nohup npm nsenter nvim pip pkexec podman rsync runuser screen script setpriv \
    setsid ssh stdbuf strace su sudo systemd-run taskset time timeout tmux unshare vi view vim watch xargs";

pub(super) fn of(request: &Request) -> Vec<String> {
    let mut warnings = Vec::new();
    if request.emergency {
        warnings.push("This is an EMERGENCY: it may be decided before everyone has voted, and its outcome can give a late ballot away.".into());
    }
    match &request.action {
        Action::Run(run) => warnings.extend(of_run(run)),
        Action::Edit(edit) if edit.step == EditStep::Read => {
            warnings.push("The requester will see all of this file. You are not shown it.".into());
        }
        Action::Edit(_) | Action::Amend(_) => {}
        Action::Pam(_) => warnings.push(
            "The arguments are as typed, and not pinned: PAM knows neither the command that will run, nor \
             as whom, nor its input. The requester may change files meanwhile."
                .into(),
        ),
        Action::Audit(_) => warnings.push(
            "If this passes, the requester and every voter can learn how each voter voted in that \
             election, you too. That cannot be undone."
                .into(),
        ),
    }
    let command = text::command(&request.command());
    if !command.is_ascii() {
        warnings.push("The command has letters beyond ASCII, which can look like other letters.".into());
    }
    let attached = match &request.action {
        Action::Run(Run { source, stdin, .. }) => vec![
            ("script", if let Source::Sealed { script } = source { script.as_ref() } else { None }),
            ("input", if let Stdin::Reviewed(input) = stdin { Some(input) } else { None }),
        ],
        Action::Edit(Edit { step: EditStep::Write { diff, .. }, .. }) => vec![("diff", Some(diff))],
        _ => Vec::new(),
    };
    warnings.extend(attached.into_iter().filter_map(|(what, contents)| beyond_ascii(what, contents?)));
    if command.len() > LONG_COMMAND {
        let words = output::count(request.command().len(), "word");
        warnings.push(format!(
            "The command is long ({words}, {} characters). Read it from its start.",
            command.len()
        ));
    }
    warnings
}

pub(crate) fn exposure(Exposure { late }: Exposure) -> String {
    let shown = match late {
        0 | 1 => "the outcome shows your ballot to the other voters".into(),
        _ => format!("the outcome can show the {late} late ballots, yours among them, to the other voters"),
    };
    format!(
        "Your ballot may not stay secret. The emergency's early step goes ahead without it; if that leaves the matter open, {shown}."
    )
}

/// For a notification: the warnings that most requests have in one line each, and all others whole.
pub(crate) fn in_short(warning: &str) -> &str {
    match warning.strip_prefix(WHO) {
        Some(rest) if rest.starts_with(" can write the directory") => "Its directory is not pinned.",
        Some(rest) if rest.ends_with("listed above.") => "Unpinned files can change.",
        _ if warning.starts_with("Its input is not reviewed:") => "Its input is not reviewed.",
        _ => warning,
    }
}

fn beyond_ascii(what: &str, contents: &[u8]) -> Option<String> {
    let mut numbers = text::lines(contents).zip(1..).filter(|(line, _)| !line.is_ascii());
    let (_, first): (_, usize) = numbers.next()?;
    Some(format!(
        "The {what} has letters beyond ASCII, which can look like other letters, on {} from line {first} on.",
        output::count(1 + numbers.count(), "line")
    ))
}

fn of_run(run: &Run) -> Vec<String> {
    let mut warnings = Vec::new();
    let program = text::word(file_name(&run.program));
    let listed = |list: &str| {
        [&run.program, &run.name].iter().any(|path| list.split(' ').any(|name| is_named(path, name)))
    };
    let kind = [
        (SHELLS, "is a shell"),
        (INTERPRETERS, "is an interpreter"),
        (LAUNCHERS, "can start other programs"),
    ]
    .into_iter()
    .find_map(|(list, kind)| listed(list).then_some(kind))
    .or(run.login.then_some("is a shell"));
    if let Some(kind) = kind {
        warnings.push(format!("{program} {kind}: what it goes on to read and run is not pinned."));
    }
    match &run.source {
        Source::InPlace if run.sha256.is_none() => warnings
            .push("The program has no SHA-256, so only its path says what it is.".into()),
        Source::InPlace => {}
        Source::Sealed { script: Some(_) } => {
            warnings.push("The script is pinned, but the files and programs that it uses are not.".into());
        }
        Source::Sealed { script: None } => warnings.push(
            "The requester could have written this program, and it is not shown. Only its SHA-256 says what it is."
                .into(),
        ),
    }
    match run.stdin {
        Stdin::Terminal | Stdin::Keys => {
            warnings.push("Its input is not reviewed: the requester can type anything into it.".into())
        }
        Stdin::Unreviewed => {
            warnings.push("Its input is not reviewed: the requester can feed it anything.".into())
        }
        Stdin::Empty | Stdin::Reviewed(_) => {}
    }
    if !run.environment.is_empty() {
        warnings
            .push("The requester sets environment variables, which can change what a program does.".into());
    }
    warnings
}

pub(super) fn file_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or_default()
}

/// Also with a version or a variant, as in `python3.12`, `vim.basic` and `bash-static`.
fn is_named(path: &[u8], name: &str) -> bool {
    match file_name(path).strip_prefix(name.as_bytes()) {
        Some([] | [b'0'..=b'9' | b'.', ..] | b"-static") => true,
        Some([b'-', rest @ ..]) => rest.iter().any(u8::is_ascii_digit),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_is_known_under_its_versions_only() {
        for (path, name) in
            [("/usr/bin/python3.12", "python"), ("/lib/ld-linux-x86-64.so.2", "ld-linux"), ("/bin/sh", "sh")]
        {
            assert!(is_named(path.as_bytes(), name), "{path}");
        }
        for (path, name) in [("/usr/bin/sha256sum", "sh"), ("/usr/bin/ssh-keygen", "ssh"), ("/sh/id", "sh")] {
            assert!(!is_named(path.as_bytes(), name), "{path}");
        }
    }
}
