//! The command line, read as sudo's `getopt_long` reads it.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use crate::error::{Error, Result, fail, shown};

pub(crate) const HELP: &str = include_str!("help.txt");

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Mode {
    #[default]
    Run,
    Edit,
    List,
    Validate,
    Forget,
    Version,
    Help,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Options {
    pub(crate) mode: Mode,
    pub(crate) user: Option<String>,
    pub(crate) group: Option<String>,
    pub(crate) login: bool,
    pub(crate) shell: bool,
    pub(crate) directory: Option<OsString>,
    pub(crate) background: bool,
    pub(crate) set_home: bool,
    pub(crate) preserve_all: bool,
    pub(crate) preserve: Vec<OsString>,
    pub(crate) variables: Vec<(OsString, OsString)>,
    pub(crate) non_interactive: bool,
    pub(crate) password_on_stdin: bool,
    pub(crate) askpass: bool,
    pub(crate) prompt: Option<String>,
    pub(crate) reason: Option<String>,
    pub(crate) emergency: bool,
    pub(crate) review_stdin: bool,
    /// The command and its arguments, or the files to edit.
    pub(crate) words: Vec<OsString>,
    forget: bool,
}

/// Long names and their letters. Those of sudo's that are not supported are here too, so that
/// they are refused by name and an abbreviation means what it means to sudo.
#[rustfmt::skip]
const FLAGS: &[(&str, Option<u8>)] = &[
    ("askpass", Some(b'A')), ("auth-type", Some(b'a')), ("background", Some(b'b')), ("bell", Some(b'B')),
    ("chdir", Some(b'D')), ("chroot", Some(b'R')), ("close-from", Some(b'C')),
    ("command-timeout", Some(b'T')), ("edit", Some(b'e')), ("group", Some(b'g')), ("help", Some(b'h')),
    ("host", None), ("list", Some(b'l')), ("login", Some(b'i')), ("login-class", Some(b'c')),
    ("no-update", Some(b'N')), ("non-interactive", Some(b'n')), ("other-user", Some(b'U')),
    ("preserve-env", Some(b'E')), ("preserve-groups", Some(b'P')), ("prompt", Some(b'p')),
    ("remove-timestamp", Some(b'K')), ("reset-timestamp", Some(b'k')), ("role", Some(b'r')),
    ("set-home", Some(b'H')), ("shell", Some(b's')), ("stdin", Some(b'S')), ("type", Some(b't')),
    ("user", Some(b'u')), ("validate", Some(b'v')), ("version", Some(b'V')),
];
/// Not sudo's. These are never abbreviated.
const OWN_FLAGS: &[&str] = &["emergency", "reason", "review-stdin"];
const TAKE_A_VALUE: &[&str] = &["chdir", "group", "prompt", "reason", "user"];

impl Options {
    /// `arguments` starts with the program's name.
    pub(crate) fn parse(arguments: impl IntoIterator<Item = OsString>) -> Result<Self> {
        let mut options = Self::default();
        options
            .read(&mut arguments.into_iter())
            .and_then(|()| options.check())
            .map_err(|error| Error(format!("{error}; see `privo-exec --help`")))?;
        Ok(options)
    }

    /// Whether the caller asks for what only a rule with `setenv` allows.
    pub(crate) fn sets_environment(&self) -> bool {
        self.preserve_all || !self.preserve.is_empty() || !self.variables.is_empty()
    }

    fn read(&mut self, arguments: &mut dyn Iterator<Item = OsString>) -> Result<()> {
        if arguments.next().is_some_and(|name| name == "sudoedit" || name.as_bytes().ends_with(b"/sudoedit"))
        {
            self.mode = Mode::Edit;
        }
        while let Some(argument) = arguments.next() {
            match argument.as_bytes() {
                b"--" => break,
                [b'-', b'-', flag @ ..] => {
                    let (name, value) = split_at_equals(flag).map_or((flag, None), |(a, b)| (a, Some(b)));
                    self.set(long_name(name)?, value, arguments)?;
                }
                [b'-', letters @ ..] if !letters.is_empty() => self.read_letters(letters, arguments)?,
                word => match split_at_equals(word) {
                    Some((name @ [first, ..], value)) if *first != b'/' => {
                        self.variables.push((owned(name), owned(value)));
                    }
                    _ => {
                        self.words.push(argument);
                        break;
                    }
                },
            }
        }
        self.words.extend(arguments);
        Ok(())
    }

    fn read_letters(&mut self, mut letters: &[u8], rest: &mut dyn Iterator<Item = OsString>) -> Result<()> {
        while let [letter, after @ ..] = letters {
            let Some(&(name, _)) = FLAGS.iter().find(|flag| flag.1 == Some(*letter)) else {
                fail!("unknown option -{}", letter.escape_ascii())
            };
            if TAKE_A_VALUE.contains(&name) && !after.is_empty() {
                return self.set(name, Some(after), rest);
            }
            self.set(name, None, rest)?;
            letters = after;
        }
        Ok(())
    }

    fn set(
        &mut self,
        name: &str,
        given: Option<&[u8]>,
        rest: &mut dyn Iterator<Item = OsString>,
    ) -> Result<()> {
        let mut value =
            || given.map(owned).or_else(|| rest.next()).ok_or(Error(format!("--{name} needs a value")));
        let text =
            |value: OsString| value.into_string().map_err(|_| Error(format!("--{name} must be UTF-8")));
        match (name, given) {
            ("user", _) => once(name, &mut self.user, text(value()?)?)?,
            ("group", _) => once(name, &mut self.group, text(value()?)?)?,
            ("prompt", _) => once(name, &mut self.prompt, text(value()?)?)?,
            ("reason", _) => once(name, &mut self.reason, text(value()?)?)?,
            ("chdir", _) => once(name, &mut self.directory, value()?)?,
            ("preserve-env", Some(list)) if list.contains(&b'=') => fail!("--{name} takes names, not values"),
            ("preserve-env", Some(list)) => self.preserve.extend(list.split(|&byte| byte == b',').map(owned)),
            ("preserve-env", None) => self.preserve_all = true,
            ("askpass", None) => self.askpass = true,
            ("background", None) => self.background = true,
            ("emergency", None) => self.emergency = true,
            ("login", None) => self.login = true,
            ("non-interactive", None) => self.non_interactive = true,
            ("reset-timestamp", None) => self.forget = true,
            ("review-stdin", None) => self.review_stdin = true,
            ("set-home", None) => self.set_home = true,
            ("shell", None) => self.shell = true,
            ("stdin", None) => self.password_on_stdin = true,
            ("edit", None) => self.enter(Mode::Edit)?,
            ("help", None) => self.enter(Mode::Help)?,
            ("list", None) => self.enter(Mode::List)?,
            ("remove-timestamp", None) => self.enter(Mode::Forget)?,
            ("validate", None) => self.enter(Mode::Validate)?,
            ("version", None) => self.enter(Mode::Version)?,
            (_, Some(_)) => fail!("--{name} with a value is not supported"),
            (_, None) => match FLAGS.iter().find(|flag| flag.0 == name) {
                Some((_, Some(letter))) => fail!("-{} (--{name}) is not supported", char::from(*letter)),
                _ => fail!("--{name} is not supported"),
            },
        }
        Ok(())
    }

    fn enter(&mut self, mode: Mode) -> Result<()> {
        if self.mode != Mode::Run && self.mode != mode {
            fail!("only one of -e, -h, -K, -l, -v and -V may be given");
        }
        self.mode = mode;
        Ok(())
    }

    fn check(&mut self) -> Result<()> {
        let has_command = !self.words.is_empty() || self.login || self.shell;
        if self.mode == Mode::Run && self.forget && !has_command {
            self.mode = Mode::Forget;
        }
        let runs = self.mode == Mode::Run || self.mode == Mode::List && has_command;
        let asks = runs || self.mode == Mode::Edit;
        let only_to_run = self.login || self.shell || self.background || self.set_home || self.review_stdin;
        let mistakes = [
            (self.login && self.shell, "-i and -s exclude each other"),
            (self.login && self.preserve_all, "-i and -E exclude each other"),
            (self.askpass && self.password_on_stdin, "-A and -S exclude each other"),
            (self.directory.as_ref().is_some_and(|path| path.is_empty()), "-D needs a directory"),
            (self.mode == Mode::Run && !has_command, "no command is given"),
            (self.mode == Mode::Edit && self.words.is_empty(), "-e needs a file"),
            (
                !runs && (only_to_run || self.sets_environment()),
                "-b, -E, -H, -i, -s, --review-stdin and VAR=value are only for running a command",
            ),
            (!asks && has_command, "-h, -K, -v and -V take no command"),
            (
                !asks && (self.emergency || self.reason.is_some() || self.directory.is_some()),
                "-D, --reason and --emergency need a command or a file",
            ),
        ];
        mistakes.into_iter().find(|mistake| mistake.0).map_or(Ok(()), |mistake| Err(Error(mistake.1.into())))
    }
}

fn long_name(typed: &[u8]) -> Result<&'static str> {
    let names = FLAGS.iter().map(|flag| flag.0);
    if let Some(name) = names.clone().chain(OWN_FLAGS.iter().copied()).find(|name| name.as_bytes() == typed) {
        return Ok(name);
    }
    let flag = shown(owned(&[b"--", typed].concat()));
    match names.filter(|name| name.as_bytes().starts_with(typed)).collect::<Vec<_>>()[..] {
        [name] => Ok(name),
        [] => fail!("unknown option {flag}"),
        _ => fail!("option {flag} is ambiguous"),
    }
}

fn once<T>(name: &str, slot: &mut Option<T>, value: T) -> Result<()> {
    if slot.replace(value).is_some() {
        fail!("--{name} is given twice");
    }
    Ok(())
}

pub(crate) fn split_at_equals(word: &[u8]) -> Option<(&[u8], &[u8])> {
    let at = word.iter().position(|&byte| byte == b'=')?;
    Some((&word[..at], &word[at + 1..]))
}

fn owned(bytes: &[u8]) -> OsString {
    OsStr::from_bytes(bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Options> {
        Options::parse(["privo-exec"].into_iter().chain(line.split_whitespace()).map(OsString::from))
    }

    #[test]
    fn every_spelling_means_the_same() {
        let plain = parse("-n -H -u bob A=b id -u").unwrap();
        assert_eq!((plain.user.as_deref(), &plain.words[..]), (Some("bob"), &["id".into(), "-u".into()][..]));
        for line in ["-nHubob A=b id -u", "A=b -Hnu bob -- id -u", "--non --set-home --us=bob A=b id -u"] {
            assert_eq!(parse(line).unwrap(), plain, "{line}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (line, cause) in [
            ("", "no command"),
            ("-u", "--user needs a value"),
            ("-u a -u b id", "twice"),
            ("-C 5 id", "-C (--close-from) is not supported"),
            ("--login=x", "not supported"),
            ("-z id", "unknown option -z"),
            ("--emerg id", "unknown option"),
            ("--pre id", "ambiguous"),
            ("-is", "exclude"),
            ("-e -s f", "only for running"),
            ("-e A=b f", "only for running"),
            ("-K id", "take no command"),
            ("-h web1 id", "take no command"),
            ("-lv", "only one of"),
        ] {
            let error = parse(line).unwrap_err().0;
            assert!(error.contains(cause), "{line}: {error}");
        }
    }

    #[test]
    fn the_help_lists_exactly_the_supported_flags() {
        for name in FLAGS.iter().map(|flag| &flag.0).chain(OWN_FLAGS) {
            let supported = Options::default().set(name, None, &mut ["x".into()].into_iter()).is_ok();
            assert_eq!(HELP.contains(&format!(" --{name}")), supported, "{name}");
        }
    }
}
