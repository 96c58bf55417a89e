//! Two charters compared block by block, in the form that `privo charter show` prints.
//!
//! That form spells out every setting, escapes what is invisible, and has none of the author's
//! comments or layout. A line is only ever compared within its own block, and a changed block is
//! shown whole, so a change cannot seem to belong to another voter or rule.

use std::collections::BTreeSet;

use privo_core::charter::Charter;
use similar::{Algorithm, ChangeTag, capture_diff_slices};

/// A `[[voter]]`, `[[host]]`, `[[rule]]`, `[[delegation]]` or `[governance]`.
#[derive(PartialEq)]
pub(super) struct Block(Vec<String>);

pub(super) fn of(charter: &Charter) -> Vec<Block> {
    let text = charter.to_toml();
    // The first is the comment with the fingerprint.
    text.split("\n\n").skip(1).map(|block| Block(block.lines().map(String::from).collect())).collect()
}

/// A rule that has moved is shown as removed and added.
pub(super) fn diff(old: &[Block], new: &[Block]) -> Vec<String> {
    let titles = |blocks: &[Block]| blocks.iter().map(Block::title).collect::<Vec<_>>();
    let (old_titles, new_titles) = (titles(old), titles(new));
    let steps = capture_diff_slices(Algorithm::Myers, &old_titles, &new_titles);
    let pairs = steps.iter().flat_map(|step| step.iter_changes(&old_titles, &new_titles)).map(|change| {
        (
            change.old_index().map_or(&[][..], |at| &old[at].0),
            change.new_index().map_or(&[][..], |at| &new[at].0),
        )
    });
    let changed: Vec<_> = pairs.filter(|(old, new)| old != new).map(|(old, new)| marked(old, new)).collect();
    changed.join(&String::new())
}

fn marked(old: &[String], new: &[String]) -> Vec<String> {
    let steps = capture_diff_slices(Algorithm::Myers, old, new);
    let lines = steps.iter().flat_map(|step| step.iter_changes(old, new)).map(|change| {
        let mark = match change.tag() {
            ChangeTag::Equal => ' ',
            ChangeTag::Delete => '-',
            ChangeTag::Insert => '+',
        };
        format!("{mark} {}", change.value())
    });
    lines.collect()
}

impl Block {
    /// What sets it apart in a charter: `the voter "v1"`.
    pub(super) fn title(&self) -> String {
        let value = |key| self.value(key).unwrap_or_default();
        match self.0[0].trim_matches(['[', ']']) {
            "governance" => "the governance".into(),
            "delegation" => format!("the delegation from {} to {}", value("from"), value("to")),
            kind => format!("the {kind} {}", value("name")),
        }
    }

    /// Each setting that `new` has otherwise, in words.
    pub(super) fn differences(&self, new: &Self) -> Vec<String> {
        let gone = self.settings().filter(|(key, _)| new.value(key).is_none());
        let describe = |(key, _)| match (self.value(key), new.value(key)) {
            (old, new) if old == new => None,
            _ if key == "key" => Some("its KEY is replaced".into()),
            (Some(old), Some(new)) if old.starts_with('[') => Some(list_difference(key, old, new)),
            (Some(old), Some(new)) => Some(format!("{key} goes from {old} to {new}")),
            (None, Some(new)) => Some(format!("{key} is set to {new}")),
            (old, None) => Some(format!("{key} is no longer set (it was {})", old?)),
        };
        new.settings().chain(gone).filter_map(describe).collect()
    }

    fn settings(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().filter_map(|line| line.split_once(" = "))
    }

    fn value(&self, wanted: &str) -> Option<&str> {
        self.settings().find_map(|(key, value)| (key == wanted).then_some(value))
    }
}

/// Names the entries, since one new entry in a long list is easy to miss in a diff.
fn list_difference(key: &str, old: &str, new: &str) -> String {
    let (old, new) = (entries(old), entries(new));
    let only = |verb, these: &BTreeSet<&str>, those| {
        let entries: Vec<_> = these.difference(those).copied().collect();
        (!entries.is_empty()).then(|| format!("{verb} {}", entries.join(", ")))
    };
    let parts: Vec<_> = only("gains", &new, &old).into_iter().chain(only("loses", &old, &new)).collect();
    if parts.is_empty() {
        format!("{key} lists the same entries in another way")
    } else {
        format!("{key} {}", parts.join(" and "))
    }
}

/// The strings of a printed list, with their quotes.
fn entries(list: &str) -> BTreeSet<&str> {
    let (mut entries, mut start, mut characters) = (BTreeSet::new(), None, list.char_indices());
    while let Some((at, c)) = characters.next() {
        match (c, start) {
            ('\\', _) => drop(characters.next()),
            ('"', None) => start = Some(at),
            ('"', Some(_)) => entries.extend(start.take().map(|from| &list[from..=at])),
            _ => {}
        }
    }
    entries
}
