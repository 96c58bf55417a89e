//! The charter's tables and their keys.

use ::toml::de::{DeTable, DeValue};

use super::Mistake;
use crate::text;

/// A kind of table.
pub(super) struct Section {
    pub(super) name: &'static str,
    pub(super) header: &'static str,
    pub(super) keys: &'static [&'static str],
}

pub(super) const TOP: Section =
    Section { name: "", header: "a charter", keys: &["voter", "host", "rule", "delegation", "governance"] };
pub(super) const VOTER: Section =
    Section { name: "voter", header: "[[voter]]", keys: &["name", "key", "address", "weight", "logins"] };
pub(super) const HOST: Section =
    Section { name: "host", header: "[[host]]", keys: &["name", "key", "address"] };
pub(super) const RULE: Section = Section {
    name: "rule",
    header: "[[rule]]",
    keys: &[
        "name",
        "users",
        "hosts",
        "run_as",
        "commands",
        "services",
        "threshold",
        "quorum",
        "weights",
        "max_weight",
        "timeout",
        "expiry",
        "emergency",
        "emergency_timeout",
        "tally",
        "requester_votes",
        "require_reason",
        "authenticate",
        "setenv",
        "stdin",
    ],
};
pub(super) const DELEGATION: Section =
    Section { name: "delegation", header: "[[delegation]]", keys: &["from", "to", "confidence"] };
pub(super) const GOVERNANCE: Section = Section {
    name: "governance",
    header: "[governance]",
    keys: &["users", "amend_threshold", "audit_window", "timeout", "expiry"],
};

/// A table that has no unknown key.
pub(super) struct Table<'a> {
    section: &'static Section,
    entries: &'a DeTable<'a>,
    start: usize,
}

impl<'a> Table<'a> {
    pub(super) fn new(
        section: &'static Section,
        entries: &'a DeTable<'a>,
        start: usize,
    ) -> Result<Self, Mistake> {
        let unknown = entries.keys().filter(|key| !section.keys.contains(&key.get_ref().as_ref()));
        let Some(key) = unknown.min_by_key(|key| key.span().start) else {
            return Ok(Self { section, entries, start });
        };
        let name: &str = key.get_ref();
        let nearest = nearest(name, section.keys.iter().copied());
        let is_charter = section.keys == TOP.keys || TOP.keys.contains(&section.name);
        let homes = [VOTER, HOST, RULE, DELEGATION, GOVERNANCE];
        let home = homes.into_iter().find(|home| is_charter && home.keys.contains(&name));
        let hint =
            home.map(|home| format!(", and `{name}` belongs under {}", home.header)).unwrap_or_default();
        let (name, header) = (text::line(name.as_bytes()), section.header);
        let message = format!("unknown key `{name}` in {header}; the nearest known key is `{nearest}`{hint}");
        Err(Mistake::new(key.span().start, message))
    }

    /// Every `[[section]]` in this table, in the file's order.
    pub(super) fn blocks(&self, section: &'static Section) -> Result<Vec<Self>, Mistake> {
        let Some(value) = self.entries.get(section.name) else { return Ok(Vec::new()) };
        let blocks = value.get_ref().as_array().ok_or_else(|| self.wrong_header(section))?;
        let table = |block: &'a ::toml::Spanned<DeValue<'a>>| match block.get_ref() {
            DeValue::Table(entries) => Self::new(section, entries, block.span().start),
            _ => Err(self.wrong_header(section)),
        };
        blocks.iter().map(table).collect()
    }

    /// The `[section]` in this table, or else `empty`.
    pub(super) fn block(&self, section: &'static Section, empty: &'a DeTable<'a>) -> Result<Self, Mistake> {
        match self.entries.get(section.name).map(|value| value.get_ref()) {
            None => Self::new(section, empty, 0),
            Some(DeValue::Table(entries)) => Self::new(section, entries, self.position(section.name)),
            Some(_) => Err(self.wrong_header(section)),
        }
    }

    pub(super) fn optional<T>(
        &self,
        key: &str,
        read: impl Fn(&DeValue) -> Result<T, String>,
    ) -> Result<Option<T>, Mistake> {
        let value = self.entries.get(key).map(|value| read(value.get_ref())).transpose();
        value.map_err(|message| self.mistake(key, format!("`{key}`: {message}")))
    }

    /// Like [`Self::optional`] for a list, with an error on the line of the entry at fault.
    pub(super) fn list<T>(
        &self,
        key: &str,
        read: impl Fn(&DeValue) -> Result<T, String>,
    ) -> Result<Option<Vec<T>>, Mistake> {
        let Some(value) = self.entries.get(key) else { return Ok(None) };
        let Some(entries) = value.get_ref().as_array() else {
            let example = text::line(value.get_ref().as_str().unwrap_or("...").as_bytes());
            return Err(self.mistake(key, format!("`{key}` is a list; write {key} = [\"{example}\"]")));
        };
        let entries = entries.iter().map(|entry| {
            read(entry.get_ref())
                .map_err(|message| Mistake::new(entry.span().start, format!("`{key}`: {message}")))
        });
        entries.collect::<Result<_, _>>().map(Some)
    }

    pub(super) fn required<T>(
        &self,
        key: &str,
        read: impl Fn(&DeValue) -> Result<T, String>,
    ) -> Result<T, Mistake> {
        self.optional(key, read)?.ok_or_else(|| self.missing(key, "\"...\""))
    }

    pub(super) fn missing(&self, key: &str, example: &str) -> Mistake {
        self.mistake(key, format!("this {} has no `{key}`; add {key} = {example}", self.section.header))
    }

    /// An error at `key`, or at the header if the table lacks it.
    pub(super) fn mistake(&self, key: &str, message: String) -> Mistake {
        Mistake::new(self.position(key), message)
    }

    fn position(&self, key: &str) -> usize {
        self.entries.get_key_value(key).map_or(self.start, |(key, _)| key.span().start)
    }

    fn wrong_header(&self, section: &Section) -> Mistake {
        self.mistake(section.name, format!("write this as a block with the header {}", section.header))
    }
}

/// The candidate that takes the fewest edits to reach.
pub(super) fn nearest<'a>(word: &str, candidates: impl Iterator<Item = &'a str>) -> &'a str {
    let word: String = word.to_lowercase().chars().take(64).collect();
    candidates.min_by_key(|candidate| strsim::osa_distance(&word, candidate)).unwrap_or_default()
}
