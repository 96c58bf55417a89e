//! The man pages: one for each command, and some for pages of `docs/`.

use std::collections::BTreeMap;
use std::path::Path;

use crate::help::{Entry, Help};
use crate::markdown::{escape, to_roff};
use crate::{Result, read};

/// What `--help` has no room for, under a title for each command.
const NOTES: &str = "packaging/manual/notes.md";

/// The pages that describe no command: the file in `docs/`, the name, the section and the summary.
const TOPICS: [(&str, &str, u8, &str); 4] = [
    ("charter.md", "privocracy-charter", 5, "who votes, which hosts ask, and under what rules"),
    ("notifications.md", "privocracy-voter.toml", 5, "a voter's settings, and how they hear of requests"),
    ("setup.md", "privocracy", 7, "sudo by secret ballot, from the packages to a first vote"),
    ("pam.md", "pam_privocracy", 8, "PAM module that makes a program wait for the voters"),
];

/// The name and the section of the man page that holds a file of `docs/`.
pub(crate) fn page_of(file: &str) -> Option<(&'static str, u8)> {
    let topic = TOPICS.iter().find(|topic| topic.0 == file).map(|&(_, name, section, _)| (name, section));
    topic.or((file == "privo-exec.md").then_some(("privo-exec", 1)))
}

/// Each page's path and text.
pub(crate) fn all(programs: &[Help], source: &Path, date: &str) -> Result<Vec<(String, String)>> {
    let text = read(&source.join(NOTES))?;
    let mut notes: BTreeMap<_, _> = text.split("\n# privo").skip(1).filter_map(note).collect();
    notes.insert("privo-exec".into(), read(&source.join("docs/privo-exec.md"))?);

    let mut pages = Vec::new();
    for help in programs.iter().flat_map(Help::family) {
        let name = help.page();
        let body = command(help, &notes.remove(&name).unwrap_or_default());
        let body = body.map_err(|error| format!("{name}: {error}"))?;
        let parent = Some(help.words[..help.words.len() - 1].join("-")).filter(|parent| !parent.is_empty());
        pages.push(page((&name, section(&name)), help.summary(), date, &body, parent.as_deref()));
    }
    if let Some(name) = notes.keys().next() {
        return Err(format!("{NOTES} describes {name}, which is no command"));
    }
    for (file, name, section, summary) in TOPICS {
        let body = to_roff(&read(&source.join("docs").join(file))?);
        let body = body.map_err(|error| format!("docs/{file}: {error}"))?;
        pages.push(page((name, section), summary, date, &format!(".SH DESCRIPTION\n{body}"), None));
    }
    Ok(pages)
}

fn note(text: &str) -> Option<(String, String)> {
    let (title, body) = text.split_once('\n')?;
    Some((format!("privo{}", title.replace(' ', "-")), body.into()))
}

fn section(page: &str) -> u8 {
    if ["privo-hostd", "privo-voterd"].contains(&page) { 8 } else { 1 }
}

fn page(this: (&str, u8), summary: &str, date: &str, body: &str, parent: Option<&str>) -> (String, String) {
    let mut related = vec![("privo", 1), ("privo-exec", 1), ("privocracy-charter", 5), ("privocracy", 7)];
    related.splice(1..1, parent.filter(|&parent| parent != "privo").map(|parent| (parent, 1)));
    related.retain(|&other| other != this);
    let related: Vec<_> =
        related.iter().map(|(name, section)| format!(r"\fB{}\fR({section})", escape(name))).collect();
    let (name, section) = this;
    // Without hyphenation, which would break flags and paths.
    let text = format!(
        ".TH {title} {section} {date} \"Privocracy {version}\" \"Privocracy Manual\"\n.nh\n.ad l\n\
         .SH NAME\n{name} \\- {summary}\n{body}.SH SEE ALSO\n{related}\n.PP\n\
         Files whose names end in .md are in /usr/share/doc/privocracy.\n",
        title = escape(&name.to_uppercase()),
        version = env!("CARGO_PKG_VERSION"),
        name = escape(name),
        summary = escape(summary),
        related = related.join(", "),
    );
    (format!("man/man{section}/{name}.{section}"), text)
}

/// What the notes say before their first heading joins the description.
fn command(help: &Help, notes: &str) -> Result<String> {
    let (description, rest) = notes.split_at(notes.find("\n## ").unwrap_or(notes.len()));
    let name = help.words.join(" ");
    let usage = help.usage.iter().map(|line| match line.strip_prefix(&name) {
        Some(rest) => format!(r"\fB{}\fR{}", escape(&name), escape(rest)),
        None => escape(line),
    });
    let mut roff = format!(".SH SYNOPSIS\n{}\n", usage.collect::<Vec<_>>().join("\n.br\n"));

    let about = help.about.join("\n");
    let about = about.split("\n\n").map(|text| format!("{}.\n", escape(text.trim_end_matches('.'))));
    let paragraphs = about.chain(Some(to_roff(description)?).filter(|roff| !roff.is_empty()));
    roff += &format!(".SH DESCRIPTION\n{}", paragraphs.collect::<Vec<_>>().join(".PP\n"));

    let commands = help
        .commands
        .iter()
        .map(|(text, command)| format!(".TP\n\\fB{}\\fR(1)\n{}\n", escape(&command.page()), escape(text)));
    let entry = |entry: &Entry| format!(".TP\n\\fB{}\\fR\n{}\n", escape(&entry.term), escape(&entry.text));
    for (heading, list) in [
        ("COMMANDS", commands.collect::<String>()),
        ("ARGUMENTS", help.arguments.iter().map(entry).collect()),
        ("OPTIONS", help.options.iter().map(entry).collect()),
    ] {
        if !list.is_empty() {
            roff += &format!(".SH {heading}\n{list}");
        }
    }
    Ok(roff + &to_roff(rest)?)
}
