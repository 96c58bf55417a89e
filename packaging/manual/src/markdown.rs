//! Markdown, as `docs/` uses it, in man's macros.

use pulldown_cmark::{Event, HeadingLevel, Options, Parser, Tag, TagEnd};

use crate::Result;
use crate::pages::page_of;

/// Stays as it is wherever it stands in a line, and can be copied into a shell.
pub(crate) fn escape(text: &str) -> String {
    let mut roff = String::new();
    for (index, line) in text.split('\n').enumerate() {
        roff += if index > 0 { "\n" } else { "" };
        roff += if line.starts_with('.') { r"\&" } else { "" };
        for character in line.chars() {
            match character {
                '\\' => roff += r"\e",
                '-' => roff += r"\-",
                '\'' => roff += r"\(aq",
                '"' => roff += r"\(dq",
                '`' => roff += r"\(ga",
                '^' => roff += r"\(ha",
                '~' => roff += r"\(ti",
                // Fonts for print lack these.
                '⌊' => roff += r"\(lf",
                '⌋' => roff += r"\(rf",
                _ if character.is_ascii() => roff.push(character),
                _ => roff += &format!(r"\[u{:04X}]", u32::from(character)),
            }
        }
    }
    roff
}

/// A title is left out: the page has its own.
pub(crate) fn to_roff(markdown: &str) -> Result<String> {
    let mut page = Page::default();
    for event in Parser::new_ext(markdown, Options::ENABLE_TABLES) {
        match event {
            Event::Start(tag) => page.start(tag)?,
            Event::End(tag) => page.end(tag),
            Event::Text(text) if page.in_heading => page.roff += &escape(&text.to_uppercase()),
            Event::Text(text) => page.roff += &escape(&text),
            Event::Code(code) => page.roff += &format!(r"\fB{}{}", escape(&code), page.font()),
            Event::SoftBreak => page.roff.push(' '),
            other => return Err(format!("a man page cannot show {other:?}")),
        }
    }
    page.end_line();
    Ok(page.roff)
}

#[derive(Default)]
struct Page {
    roff: String,
    in_heading: bool,
    is_bold: bool,
    /// For each open list, the next item's number if it has one.
    lists: Vec<Option<u64>>,
    /// Where the open link leads.
    link: String,
    /// Where in `roff` the open title or cell starts.
    mark: usize,
    header: Vec<String>,
    row: Vec<String>,
}

impl Page {
    fn start(&mut self, tag: Tag) -> Result<()> {
        match tag {
            Tag::Heading { level: HeadingLevel::H1, .. } | Tag::TableCell => self.mark = self.roff.len(),
            Tag::Heading { level, .. } => {
                self.in_heading = level == HeadingLevel::H2;
                self.end_line();
                self.roff += if self.in_heading { ".SH " } else { ".SS " };
            }
            Tag::Paragraph => self.paragraph(),
            Tag::CodeBlock(_) => {
                self.paragraph();
                self.request(".RS 4\n.EX");
            }
            Tag::List(first) => self.lists.push(first),
            Tag::Item => match self.lists.last_mut() {
                Some(Some(next)) => {
                    let number = std::mem::replace(next, *next + 1);
                    self.request(&format!(".IP {number}. 4"));
                }
                _ => self.request(r".IP \(bu 2"),
            },
            Tag::Strong => {
                self.is_bold = true;
                self.roff += self.font();
            }
            Tag::Emphasis => self.roff += r"\fI",
            Tag::Link { dest_url, .. } => self.link = dest_url.into_string(),
            // Its description stands in for it.
            Tag::Image { .. } => {}
            Tag::Table(_) | Tag::TableHead | Tag::TableRow => {}
            other => return Err(format!("a man page cannot show {other:?}")),
        }
        Ok(())
    }

    fn end(&mut self, tag: TagEnd) {
        match tag {
            TagEnd::Heading(HeadingLevel::H1) => self.roff.truncate(self.mark),
            TagEnd::Heading(_) => self.in_heading = false,
            TagEnd::CodeBlock => self.request(".EE\n.RE"),
            TagEnd::List(_) => self.lists.truncate(self.lists.len() - 1),
            TagEnd::Strong => {
                self.is_bold = false;
                self.roff += self.font();
            }
            TagEnd::Emphasis => self.roff += self.font(),
            TagEnd::Link => self.end_link(),
            TagEnd::TableCell => self.row.push(self.roff.split_off(self.mark)),
            TagEnd::TableHead => self.header = std::mem::take(&mut self.row),
            TagEnd::TableRow => self.end_row(),
            _ => {}
        }
    }

    fn end_link(&mut self) {
        let file = self.link.split('#').next().unwrap_or_default();
        match page_of(file) {
            Some((name, section)) => {
                self.roff += &format!(r" (see \fB{}{}({section}))", escape(name), self.font());
            }
            None if file.ends_with(".md") => self.roff += &format!(" (see {})", escape(file)),
            None => {}
        }
    }

    /// Cells of prose do not fit side by side in a terminal, so a row becomes a tagged paragraph.
    fn end_row(&mut self) {
        let row = std::mem::take(&mut self.row);
        let is_pair = row.len() == 2;
        let cells = row.iter().zip(&self.header).skip(1).filter(|(cell, _)| !cell.is_empty());
        let cells = cells.map(|(cell, name)| match name.as_str() {
            name if is_pair || name.is_empty() || name == "Meaning" => cell.clone(),
            name => format!("{name}: {cell}"),
        });
        let text = cells.collect::<Vec<_>>().join("\n.br\n");
        self.request(&format!(".TP\n{}\n{text}", row[0]));
    }

    fn paragraph(&mut self) {
        self.end_line();
        let last = self.roff.lines().last().unwrap_or(".SH");
        if ![".SH", ".SS", ".IP "].iter().any(|opening| last.starts_with(opening)) {
            self.request(if self.lists.is_empty() { ".PP" } else { ".IP" });
        }
    }

    fn font(&self) -> &'static str {
        if self.is_bold { r"\fB" } else { r"\fR" }
    }

    fn request(&mut self, line: &str) {
        self.end_line();
        self.roff += line;
        self.end_line();
    }

    fn end_line(&mut self) {
        if !self.roff.is_empty() && !self.roff.ends_with('\n') {
            self.roff.push('\n');
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_never_becomes_a_request() {
        assert_eq!(escape(".so x\n'br \\n\n.SH"), "\\&.so x\n\\(aqbr \\en\n\\&.SH");
    }

    #[test]
    fn a_row_becomes_a_tagged_paragraph() {
        let table = "# T\n| Key | Default | Meaning |\n|---|---|---|\n| `a` | 1 | [Much](pam.md#x). |\n";
        let roff = ".TP\n\\fBa\\fR\nDefault: 1\n.br\nMuch (see \\fBpam_privocracy\\fR(8))\\&.\n";
        assert_eq!(to_roff(table).unwrap(), roff);
    }

    #[test]
    fn what_cannot_be_shown_is_an_error() {
        assert!(to_roff("a <kbd>b</kbd>").is_err_and(|error| error.contains("<kbd>")));
    }
}
