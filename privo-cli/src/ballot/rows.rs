//! A ballot as a page that is read from its top: what decides the vote, then the attachments, then
//! the rest.

use super::Ballot;
use super::layout::{LABEL, TAB, wrap};

/// Fields that say nothing about what a yes allows, or only what a warning or an attachment says
/// too. A field that is not listed must be seen before a ballot is cast.
const ROUTINE: [&str; 9] =
    ["Id", "Asked", "Rule", "Groups", "Input", "Program", "SHA-256", "Before", "After"];

#[derive(Default)]
pub(crate) struct Rows {
    pub(crate) rows: Vec<Row>,
    /// How many of the first rows hold the essentials.
    pub(crate) essential: usize,
    /// How many hold those and the attachments.
    pub(crate) with_attachments: usize,
}

pub(crate) struct Row {
    pub(crate) kind: Kind,
    line: String,
    /// How many bytes at its start are ours, whatever the requester wrote.
    margin: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Command,
    Field,
    Warning,
    Heading,
    Added,
    Removed,
    Hunk,
}

impl Ballot {
    /// The command, each other field that bears on the vote, and each warning, with their labels.
    pub(crate) fn essentials(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let fields = || self.fields.iter().map(|(label, value)| (*label, value.as_str()));
        let command = fields().filter(|(label, _)| *label == "Command");
        let others = fields().filter(|(label, _)| *label != "Command" && !self.is_routine(label));
        command.chain(others).chain(self.warnings.iter().map(|warning| ("WARNING", warning.as_str())))
    }

    pub(crate) fn has_attachments(&self) -> bool {
        !self.attachments.is_empty()
    }

    /// No row is wider than `width`, so a screen need cut nothing off.
    pub(crate) fn rows(&self, width: usize) -> Rows {
        let mut page = Rows::default();
        self.essentials().for_each(|(label, value)| page.field(label, value, width));
        page.essential = page.rows.len();
        for attachment in &self.attachments {
            page.gap();
            page.push(Kind::Heading, " ", " ", &format!("{}:", attachment.title), width);
            let is_diff = attachment.title.starts_with("Diff");
            for line in &attachment.lines {
                let kind = match line.bytes().next().filter(|_| is_diff) {
                    Some(b'+') => Kind::Added,
                    Some(b'-') => Kind::Removed,
                    Some(b'@') => Kind::Hunk,
                    _ => Kind::Field,
                };
                page.push(kind, "   | ", "   : ", line, width);
            }
        }
        page.with_attachments = page.rows.len();
        page.gap();
        for (label, value) in self.fields.iter().filter(|(label, _)| self.is_routine(label)) {
            page.field(label, value, width);
        }
        page
    }

    fn is_routine(&self, label: &str) -> bool {
        ROUTINE.contains(&label) && !(self.only_hash && label == "SHA-256")
    }
}

impl Rows {
    fn field(&mut self, label: &str, value: &str, width: usize) {
        let kind = match label {
            "Command" => Kind::Command,
            "WARNING" => Kind::Warning,
            _ => Kind::Field,
        };
        self.push(kind, &format!(" {:LABEL$}", format!("{label}:")), &" ".repeat(1 + LABEL), value, width);
    }

    fn gap(&mut self) {
        self.rows.push(Row { kind: Kind::Field, line: String::new(), margin: 0 });
    }

    fn push(&mut self, kind: Kind, first: &str, further: &str, text: &str, width: usize) {
        let mut lines = String::new();
        wrap(&mut lines, first, further, &super::for_cells(text), Some(width));
        let margin = first.len();
        self.rows.extend(lines.lines().map(|line| Row { kind, line: line.into(), margin }));
    }
}

impl Row {
    pub(crate) fn margin(&self) -> &str {
        &self.line[..self.margin]
    }

    /// With spaces for its tabs.
    pub(crate) fn text(&self) -> String {
        let mut text = String::new();
        for c in self.line[self.margin..].chars() {
            match c {
                '\t' => text += &" ".repeat(TAB - text.chars().count() % TAB),
                _ => text.push(c),
            }
        }
        text
    }
}
