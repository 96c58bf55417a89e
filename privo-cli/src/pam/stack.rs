//! Reads a service's `account` stack as libpam would, and edits its text.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::error::{Context, Result, fail};
use crate::{files, output};

pub(super) const MODULE: &str = "pam_privocracy.so";
pub(super) const LINE: &str = "account requisite pam_privocracy.so\n";
/// The administrator's directory, then the distribution's.
pub(super) const DIRECTORIES: [&str; 2] = ["/etc/pam.d", "/usr/lib/pam.d"];

const MAX_FILE: usize = 1 << 20;
/// libpam's own limit on nesting.
const MAX_DEPTH: usize = 16;

/// One rule of a service file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    /// Where it is in the file, with its continuation lines and its newline.
    span: Range<usize>,
    /// `account`, `session`, … or `@include`.
    stage: String,
    control: String,
    /// The module or included file, and then the arguments.
    words: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// Our line is the first of the stack, and the module is nowhere else in it.
    Enabled,
    Disabled,
    /// The module is there, but in a way that can be skipped, always denies, or asks twice.
    Misplaced,
}

impl State {
    pub(super) fn of(stack: &[Entry]) -> Self {
        match (stack.iter().filter(|entry| entry.is_ours()).count(), stack.first()) {
            (0, _) => Self::Disabled,
            (1, Some(first)) if first.is_ours() && first.control == "requisite" && first.words.len() == 1 => {
                Self::Enabled
            }
            _ => Self::Misplaced,
        }
    }
}

impl Entry {
    fn is_ours(&self) -> bool {
        self.words.first().is_some_and(|module| module.rsplit('/').next() == Some(MODULE))
    }

    fn may_be_account(&self) -> bool {
        matches!(self.stage.as_str(), "account" | "@include")
    }

    fn jumps(&self) -> bool {
        self.control
            .split('=')
            .skip(1)
            .any(|action| action.trim_start().starts_with(|c: char| c.is_ascii_digit()))
    }
}

/// The file that libpam reads for `name`, and its text.
pub(super) fn read(name: &str) -> Result<Option<(PathBuf, Vec<u8>)>> {
    for path in DIRECTORIES.map(|directory| Path::new(directory).join(name)) {
        let text = match files::read(&path, MAX_FILE) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            other => other.context(format!("cannot read {}", output::path(&path)))?,
        };
        if text.len() > MAX_FILE {
            fail!("{} is larger than the limit of 1 MiB", output::path(&path));
        }
        return Ok(Some((path, text)));
    }
    Ok(None)
}

/// The `account` entries of a service's text, with those of the files that it includes.
pub(super) fn account_stack(text: &[u8]) -> Result<Vec<Entry>> {
    expand_text(text, 0)
}

pub(super) fn state(service: &str) -> Result<State> {
    Ok(State::of(&expand(service, 0)?))
}

/// The files that a service includes, and that do not exist.
pub(super) fn missing_includes(text: &[u8]) -> Vec<String> {
    let includes = parse(text).into_iter().filter(|entry| matches!(&*entry.control, "include" | "substack"));
    let files = includes.filter_map(|entry| entry.words.into_iter().next());
    files.filter(|file| read(file).is_ok_and(|found| found.is_none())).collect()
}

/// Adds our line at the very top, where no jump can pass it and none changes its target.
pub(super) fn with_line(text: &[u8]) -> Vec<u8> {
    let first = text.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
    let header = if first.starts_with(b"#%PAM") && first.ends_with(b"\n") { first.len() } else { 0 };
    [&text[..header], LINE.as_bytes(), &text[header..]].concat()
}

/// Takes out the module's lines. `None` if a jump before one of them might then land elsewhere.
pub(super) fn without_lines(text: &[u8]) -> Option<Vec<u8>> {
    let entries = parse(text);
    let mut text = text.to_vec();
    for (index, ours) in entries.iter().enumerate().rev().filter(|(_, entry)| entry.is_ours()) {
        if entries[..index].iter().any(|entry| entry.stage == ours.stage && entry.jumps()) {
            return None;
        }
        text.drain(ours.span.clone());
    }
    Some(text)
}

fn expand(name: &str, depth: usize) -> Result<Vec<Entry>> {
    if depth > MAX_DEPTH {
        fail!("the PAM file {} includes itself, or is nested too deeply", output::path(name));
    }
    read(name)?.map_or(Ok(Vec::new()), |(_, text)| expand_text(&text, depth))
}

fn expand_text(text: &[u8], depth: usize) -> Result<Vec<Entry>> {
    let mut stack = Vec::new();
    for entry in parse(text).into_iter().filter(Entry::may_be_account) {
        match (entry.control.as_str(), entry.words.first()) {
            ("include", Some(file)) => stack.extend(expand(file, depth + 1)?),
            // It stays in the stack: a `requisite` inside it ends the substack alone.
            ("substack", Some(file)) => {
                let inner = expand(file, depth + 1)?;
                stack.extend([entry].into_iter().chain(inner));
            }
            _ => stack.push(entry),
        }
    }
    Ok(stack)
}

fn parse(text: &[u8]) -> Vec<Entry> {
    let mut entries = Vec::new();
    let (mut start, mut end, mut joined) = (0, 0, String::new());
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        if joined.is_empty() {
            start = end;
        }
        end += line.len();
        let line = String::from_utf8_lossy(line);
        let code = line.split('#').next().unwrap_or_default().trim();
        match code.strip_suffix('\\').filter(|_| !line.contains('#')) {
            Some(part) => joined += &format!("{part} "),
            None if code.is_empty() => {}
            None => entries.extend(parse_entry(&(std::mem::take(&mut joined) + code), start..end)),
        }
    }
    entries
}

fn parse_entry(line: &str, span: Range<usize>) -> Option<Entry> {
    let (stage, rest) = line.trim_start().split_once(char::is_whitespace)?;
    let (stage, rest) = (stage.trim_start_matches('-').to_ascii_lowercase(), rest.trim_start());
    let (control, rest) = match rest.strip_prefix('[') {
        _ if stage == "@include" => ("include", rest),
        Some(rest) => rest.split_once(']')?,
        None => rest.split_once(char::is_whitespace)?,
    };
    let words = rest.split_whitespace().map(String::from).collect();
    Some(Entry { span, stage, control: control.to_ascii_lowercase(), words })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_line_goes_in_first_and_comes_out_without_a_trace() {
        for (before, after) in
            [("#%PAM-1.0\n", "\n@include x\n"), ("", "account [success=1] a.so"), ("", "#%PAM")]
        {
            let text = format!("{before}{after}").into_bytes();
            assert_eq!(with_line(&text), format!("{before}{LINE}{after}").as_bytes());
            assert_eq!(without_lines(&with_line(&text)).unwrap(), text);
        }
    }

    #[test]
    fn every_spelling_of_the_line_is_found_but_not_a_comment() {
        let kept = b"# account requisite pam_privocracy.so \xff\naccount required a.so # pam_privocracy.so\n";
        let ours = b"-ACCOUNT [default=die success=ok] \\\n  /lib/security/pam_privocracy.so x\n";
        assert_eq!(without_lines(&[&kept[..], ours].concat()).unwrap(), kept);
    }

    #[test]
    fn a_line_that_a_jump_may_count_stays() {
        assert_eq!(
            without_lines(format!("account [success=1 default=ignore] a.so\n{LINE}").as_bytes()),
            None
        );
    }
}
