//! Completions for bash, zsh and fish.

use clap::{Arg, ArgAction, Command, ValueHint};
use clap_complete::Shell;

use crate::help::{Entry, Help};

/// It is followed by another command, which clap's completions for bash and fish cannot go on with.
const HELPER: &str = "privo-exec";
const HELPER_BASH: &str = include_str!("../privo-exec.bash");

/// Each file's path and text.
pub(crate) fn of(help: &Help) -> [(String, String); 3] {
    let name = help.page();
    let [mut bash, zsh, mut fish] = [Shell::Bash, Shell::Zsh, Shell::Fish].map(|shell| {
        let mut text = Vec::new();
        clap_complete::generate(shell, &mut command(help), &name, &mut text);
        String::from_utf8_lossy(&text).into_owned()
    });
    if name == HELPER {
        let valued = flags(options(help).filter(|option| option.value().is_some()));
        bash = HELPER_BASH.replace("@FLAGS@", &flags(options(help))).replace("@VALUED@", &valued);
        fish += &format!("complete -c {HELPER} -x -a '(__fish_complete_subcommand -- {valued})'\n");
    }
    [
        (format!("bash-completion/completions/{name}"), bash),
        (format!("zsh/site-functions/_{name}"), zsh),
        (format!("fish/vendor_completions.d/{name}.fish"), fish),
    ]
}

fn command(help: &Help) -> Command {
    let name = help.words.last().expect("a command has a name");
    let command = Command::new(kept(name))
        .about(help.summary().to_owned())
        .disable_help_flag(true)
        .disable_help_subcommand(true)
        .args(options(help).map(option))
        .args(help.arguments.iter().map(argument))
        .subcommands(help.commands.iter().map(|(_, help)| command(help)));
    if name == HELPER {
        let rest = Arg::new("command").num_args(1..).trailing_var_arg(true);
        return command.arg(rest.value_hint(ValueHint::CommandWithArguments));
    }
    command
}

/// An option that is listed in two forms counts in its first.
fn options(help: &Help) -> impl Iterator<Item = &Entry> {
    help.options.iter().enumerate().filter_map(|(index, option)| {
        let is_same = |earlier: &Entry| earlier.long().is_some() && earlier.long() == option.long();
        (!help.options[..index].iter().any(is_same)).then_some(option)
    })
}

fn flags<'a>(options: impl Iterator<Item = &'a Entry>) -> String {
    let forms = options.flat_map(|option| {
        [option.short().map(|short| format!("-{short}")), option.long().map(|long| format!("--{long}"))]
    });
    forms.flatten().collect::<Vec<_>>().join(" ")
}

fn option(entry: &Entry) -> Arg {
    let mut option = described(entry).short(entry.short());
    if let Some(long) = entry.long() {
        option = option.long(kept(long));
    }
    if entry.value().is_some() { option } else { option.action(ArgAction::SetTrue) }
}

fn argument(entry: &Entry) -> Arg {
    let argument = described(entry).required(entry.term.starts_with('<'));
    if entry.term.ends_with("...") { argument.num_args(1..) } else { argument }
}

fn described(entry: &Entry) -> Arg {
    let text = entry.text.split(" [default").next().unwrap_or_default().to_owned();
    let Some(value) = entry.value() else { return Arg::new(kept(&entry.term)).help(text) };
    let id = entry.long().unwrap_or(value);
    let hint = match (entry.long(), value) {
        (_, "FILE" | "PATH") => ValueHint::AnyPath,
        (_, "DIR" | "DIRECTORY" | "BACKUP") => ValueHint::DirPath,
        (Some("user"), _) => ValueHint::Username,
        _ => ValueHint::Other,
    };
    Arg::new(kept(id)).help(text).value_name(kept(value)).value_hint(hint)
}

/// clap takes names that are not static only with a feature, which the programs would then get too.
fn kept(name: &str) -> &'static str {
    name.to_owned().leak()
}
