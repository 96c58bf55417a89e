//! The command line of `privo-exec`. An input is its words, from `argv[0]` on, with NULs between.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use crate::options::{Mode, Options};
use crate::properties::{assert_printable, in_proportion};

/// An empty word is one byte, and 24 in a list that grows by doubling.
const MEMORY: usize = 64;

pub fn check(input: &[u8]) {
    let words: Vec<OsString> =
        input.split(|&byte| byte == 0).map(|word| OsStr::from_bytes(word).into()).collect();
    let options = match in_proportion(input, MEMORY, || Options::parse(words.iter().cloned())) {
        Ok(options) => options,
        Err(error) => return assert_printable(&error.0),
    };
    assert!(words[1..].ends_with(&options.words), "the command is not as it was typed");
    assert_consistent(&options);

    // `-k` beside a command is remembered in private, and does nothing.
    let spelled = |extra| Options::parse(spell(&options, extra));
    let means_the_same = [None, Some("-k")].into_iter().any(|extra| spelled(extra).as_ref() == Ok(&options));
    assert!(means_the_same, "{options:?} reads back as {:?}", spelled(None));

    if !options.words.is_empty() {
        let more = ["-u", "root", "--emergency", "A=b", "--"].map(OsString::from);
        let mut longer = Options::parse(words.iter().chain(&more).cloned()).expect("more arguments");
        assert_eq!(longer.words.split_off(options.words.len()), more);
        assert_eq!(longer, options, "the command's arguments were read as options");
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let lines = [
        "privo-exec id -u",
        "privo-exec -nHubob -g #0 A=b -- /bin/ls -l",
        "privo-exec --emergency --reason=why --review-stdin -D /tmp tee x",
        "privo-exec --preserve-env=A,B -EbS -p Password: -s",
        "privo-exec --us bob --login -Ak /a=b",
        "privo-exec -l -u root id",
        "/usr/bin/sudoedit /etc/hosts /etc/motd",
        "privo-exec -e -- -f",
        "privo-exec -v",
        "privo-exec -k",
    ];
    let help = crate::options::HELP.split([' ', '=', '\n']).filter(|word| word.starts_with("--"));
    let lines = lines.map(String::from).into_iter().chain(help.map(|flag| format!("privo-exec {flag} a b")));
    lines.map(|line| line.replace(' ', "\0").into()).collect()
}

/// What the rest of the helper takes for granted.
fn assert_consistent(options: &Options) {
    let has_command = !options.words.is_empty() || options.login || options.shell;
    let shapes_a_command = options.sets_environment() || options.background || options.review_stdin;
    match options.mode {
        Mode::Run => assert!(has_command),
        Mode::Edit => {
            assert!(!options.words.is_empty() && !shapes_a_command && !options.login && !options.shell)
        }
        Mode::List => assert!(has_command || !shapes_a_command),
        _ => assert!(!has_command && !shapes_a_command && !options.emergency),
    }
    assert!(!(options.login && (options.shell || options.preserve_all)));
    assert!(!(options.askpass && options.password_on_stdin));
    assert!(options.variables.iter().all(|(name, _)| !name.is_empty()));
    let mut names = options.variables.iter().map(|(name, _)| name).chain(&options.preserve);
    assert!(names.all(|name| !name.as_bytes().contains(&b'=')), "a variable's name would set another");
}

/// The plainest command line that means `options`.
fn spell(options: &Options, extra: Option<&str>) -> Vec<OsString> {
    let switches = [
        (options.mode == Mode::Edit, "--edit"),
        (options.mode == Mode::List, "--list"),
        (options.mode == Mode::Validate, "--validate"),
        (options.mode == Mode::Forget, "--remove-timestamp"),
        (options.mode == Mode::Version, "--version"),
        (options.mode == Mode::Help, "--help"),
        (options.login, "--login"),
        (options.shell, "--shell"),
        (options.background, "--background"),
        (options.set_home, "--set-home"),
        (options.preserve_all, "--preserve-env"),
        (options.non_interactive, "--non-interactive"),
        (options.password_on_stdin, "--stdin"),
        (options.askpass, "--askpass"),
        (options.emergency, "--emergency"),
        (options.review_stdin, "--review-stdin"),
    ];
    let values = [
        ("--user", options.user.as_deref().map(OsStr::new)),
        ("--group", options.group.as_deref().map(OsStr::new)),
        ("--prompt", options.prompt.as_deref().map(OsStr::new)),
        ("--reason", options.reason.as_deref().map(OsStr::new)),
        ("--chdir", options.directory.as_deref()),
    ];
    let assign = |name: &OsStr, value: &OsStr| [name, value].join(OsStr::new("="));

    let switches = switches.into_iter().filter_map(|(is_set, flag)| is_set.then_some(flag));
    let mut words: Vec<OsString> =
        [crate::NAME].into_iter().chain(extra).chain(switches).map(Into::into).collect();
    words.extend(values.into_iter().filter_map(|(flag, value)| Some(assign(flag.as_ref(), value?))));
    words.extend(options.preserve.iter().map(|name| assign("--preserve-env".as_ref(), name)));
    words.extend(options.variables.iter().map(|(name, value)| assign(name, value)));
    words.push("--".into());
    words.extend(options.words.iter().cloned());
    words
}
