//! What the demo shows, and the answers of whoever watches.

use std::io::{self, BufRead, IsTerminal, Read};

use privo_core::text;

use crate::error::{Context, Result, fail};
use crate::{ballot, output};

pub(super) fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

pub(super) fn heading(title: &str) -> Result<()> {
    output::line(format_args!("\n{}", bold(&format!("== {title}"))))
}

pub(super) fn say(text: &str) -> Result<()> {
    output::line(format_args!("\n{text}"))
}

/// A command as if `user` had typed it.
pub(super) fn command(user: &str, words: &[&str]) -> Result<()> {
    let words: Vec<&[u8]> = words.iter().map(|word| word.as_bytes()).collect();
    let sign = if user == "root" { '#' } else { '$' };
    output::line(format_args!("\n{}", bold(&indented(&format!("{user}{sign} {}", text::command(&words))))))
}

/// What a program printed.
pub(super) fn quote(text: &str) -> Result<()> {
    text.trim_matches('\n').lines().try_for_each(|line| output::line(indented(line)))
}

/// At a terminal, a long line is broken between words, and goes on under its start or its field's.
fn indented(line: &str) -> String {
    const MAX_LABEL: usize = 24;
    let label = line.find(": ").filter(|&colon| line.starts_with(' ') && colon < MAX_LABEL);
    let rest = line[label.map_or(0, |colon| colon + 1)..].trim_start();
    let first = format!("  {}", &line[..line.len() - rest.len()]);
    // A further line is indented a little where no label shows that it is one.
    let hang = if label.is_some() { 0 } else { 4 };
    let (mut lines, width) =
        (String::new(), ballot::terminal_width().map(|width| width.saturating_sub(hang)));
    let whole = format!("{first}{rest}");
    if width.is_none_or(|width| whole.len() <= width + hang) {
        return whole.trim_end().into();
    }
    ballot::wrap(&mut lines, &first, &" ".repeat(first.len() + hang), rest, width);
    lines.trim_end().into()
}

pub(super) fn pause() -> Result<()> {
    if is_interactive() {
        read("\nPress Enter to go on. ")?;
    }
    Ok(())
}

/// `voter`'s ballot: the watcher's choice, or else the story's.
pub(super) fn ballot(voter: &str, in_story: bool) -> Result<bool> {
    let word = if in_story { "yes" } else { "no" };
    if !is_interactive() {
        return output::line(format_args!("  {voter} votes {word}")).map(|()| in_story);
    }
    loop {
        match read(&format!("  Vote as {} [y/n, or Enter for {word}]: ", bold(voter)))?.as_str() {
            "" => return Ok(in_story),
            "y" | "yes" => return Ok(true),
            "n" | "no" => return Ok(false),
            _ => {}
        }
    }
}

fn read(prompt: &str) -> Result<String> {
    output::text(prompt)?;
    let mut line = Vec::new();
    if io::stdin().lock().take(4096).read_until(b'\n', &mut line).context("cannot read stdin")? == 0 {
        output::line("")?;
        fail!("the input has ended, and so does the demo");
    }
    Ok(String::from_utf8_lossy(&line).trim().to_lowercase())
}

fn bold(text: &str) -> String {
    let plain = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
        || std::env::var_os("TERM").is_none_or(|name| name == "dumb");
    if plain || !io::stdout().is_terminal() { text.into() } else { format!("\x1b[1m{text}\x1b[0m") }
}
