//! Reads what a command prints for `--help`: clap's two layouts, and that of `privo-exec`.

use std::path::Path;
use std::process::Command;

use crate::Result;

/// Lines that are indented this far go on with the entry above.
const CONTINUATION: usize = 10;

#[derive(Default)]
pub(crate) struct Help {
    /// The program and its subcommands, as typed.
    pub(crate) words: Vec<String>,
    /// Lines of prose. The first is the summary.
    pub(crate) about: Vec<String>,
    pub(crate) usage: Vec<String>,
    pub(crate) arguments: Vec<Entry>,
    pub(crate) options: Vec<Entry>,
    /// With the summary that this command gives of each.
    pub(crate) commands: Vec<(String, Help)>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Entry {
    /// Such as `-u, --user=USER`, `--dir <DIR>` or `[FILE]...`.
    pub(crate) term: String,
    pub(crate) text: String,
}

impl Help {
    /// Runs `program`, and each of its subcommands in turn.
    pub(crate) fn ask(build: &Path, program: &str) -> Result<Self> {
        Self::ask_command(build, vec![program.into()])
    }

    pub(crate) fn page(&self) -> String {
        self.words.join("-")
    }

    pub(crate) fn summary(&self) -> &str {
        self.about[0].trim_end_matches('.')
    }

    /// This command, and all below it.
    pub(crate) fn family(&self) -> Vec<&Self> {
        [self].into_iter().chain(self.commands.iter().flat_map(|(_, command)| command.family())).collect()
    }

    fn ask_command(build: &Path, words: Vec<String>) -> Result<Self> {
        let failed = |why: String| format!("`{} --help`: {why}", words.join(" "));
        let mut command = Command::new(build.join(&words[0]));
        let output = command.args(&words[1..]).arg("--help").env_clear().output();
        let output = output.map_err(|error| failed(format!("{error}; run `make build` first")))?;
        if !output.status.success() {
            return Err(failed(String::from_utf8_lossy(&output.stderr).into()));
        }
        let (mut help, commands) = Self::parse(&String::from_utf8_lossy(&output.stdout)).map_err(failed)?;
        for Entry { term, text } in commands.into_iter().filter(|command| command.term != "help") {
            help.commands.push((text, Self::ask_command(build, [&words[..], &[term]].concat())?));
        }
        Ok(Self { words, ..help })
    }

    /// Also returns the list of subcommands.
    fn parse(text: &str) -> Result<(Self, Vec<Entry>)> {
        let (about, rest) = (text.split_once("\nUsage: ").or_else(|| text.split_once("\nusage: ")))
            .filter(|(about, _)| !about.trim().is_empty())
            .ok_or("it must start with a summary, and then the usage")?;
        let (usage, rest) = rest.split_once("\n\n").unwrap_or((rest, ""));
        let lines = |text: &str| text.trim().lines().map(|line| line.trim().to_owned()).collect();
        let mut help = Self { about: lines(about), usage: lines(usage), ..Self::default() };
        let (mut commands, mut heading) = (Vec::new(), "Options:");
        for line in rest.lines().filter(|line| !line.trim().is_empty()) {
            let (indent, words) = (line.len() - line.trim_start().len(), line.trim());
            let list = match heading {
                "Commands:" => &mut commands,
                "Arguments:" => &mut help.arguments,
                _ => &mut help.options,
            };
            match (indent, list.last_mut()) {
                (0, _) if words.ends_with(':') => heading = words,
                (0, _) => help.about.extend([String::new(), words.into()]),
                (CONTINUATION.., Some(entry)) => entry.text = format!("{} {words}", entry.text).trim().into(),
                _ if ["Commands:", "Arguments:"].contains(&heading) || words.starts_with('-') => {
                    let (term, text) = words.split_once("  ").unwrap_or((words, ""));
                    list.push(Entry { term: term.into(), text: text.trim().into() });
                }
                _ => return Err(format!("cannot place this line: {words}")),
            }
        }
        Ok((help, commands))
    }
}

impl Entry {
    pub(crate) fn short(&self) -> Option<char> {
        self.term.strip_prefix('-')?.chars().next().filter(|&letter| letter != '-')
    }

    pub(crate) fn long(&self) -> Option<&str> {
        self.term.split_once("--")?.1.split([' ', '=', '[', '.']).next()
    }

    /// The name of an argument, or of an option's value.
    pub(crate) fn value(&self) -> Option<&str> {
        let last = self.term.rsplit([' ', '=']).next().filter(|last| !last.starts_with('-'))?;
        Some(last.trim_matches(['<', '>', '[', ']', '.', ',']))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_of_claps_layouts_read_the_same() {
        let [short, long] =
            ["  Where to\n            go", "\n          Where\n\n          to go"].map(|text| {
                Help::parse(&format!("Do\n\nUsage: a\n\nOptions:\n  -d, --dir <DIR>{text}\n"))
                    .unwrap()
                    .0
                    .options
            });
        assert_eq!(short, [Entry { term: "-d, --dir <DIR>".into(), text: "Where to go".into() }]);
        assert_eq!(short, long);
    }

    #[test]
    fn a_term_is_taken_apart() {
        for (term, parts) in [
            ("-u, --user=USER", (Some('u'), Some("user"), Some("USER"))),
            ("--as-voter", (None, Some("as-voter"), None)),
            ("-E, --preserve-env", (Some('E'), Some("preserve-env"), None)),
            ("--outcome <OUTCOME,...>", (None, Some("outcome"), Some("OUTCOME"))),
            ("<PATH>...", (None, None, Some("PATH"))),
        ] {
            let entry = Entry { term: term.into(), text: String::new() };
            assert_eq!((entry.short(), entry.long(), entry.value()), parts);
        }
    }

    #[test]
    fn a_line_that_would_be_lost_is_an_error() {
        let error = Help::parse("Do\n\nUsage: a\n\nExamples:\n  a b\n").err();
        assert_eq!(error.as_deref(), Some("cannot place this line: a b"));
    }
}
