//! A ballot as lines. The left margin is ours alone: text is wrapped here rather than by the
//! terminal, so that no padding can bring a requester's words to where a label would stand.

use rustix::termios::tcgetwinsize;

use super::Ballot;
use super::width::for_lines;

pub(super) const LABEL: usize = 11;
pub(super) const TAB: usize = 8;

/// `None` where stdout is no terminal, and lines are left whole for programs to read.
pub(crate) fn terminal_width() -> Option<usize> {
    let columns = tcgetwinsize(std::io::stdout()).ok()?.ws_col;
    Some(if columns == 0 { 80 } else { columns.into() })
}

impl Ballot {
    pub(super) fn render(&self, width: Option<usize>) -> String {
        let mut out = format!("{}\n", self.title);
        for attachment in &self.attachments {
            out += &format!("  {}:\n", attachment.title);
            for line in &attachment.lines {
                wrap(&mut out, "    | ", "    : ", &for_lines(line), width);
            }
        }
        let indent = " ".repeat(2 + LABEL);
        let warnings = self.warnings.iter().map(|warning| ("WARNING", warning));
        for (label, value) in self.fields.iter().map(|(label, value)| (*label, value)).chain(warnings) {
            wrap(&mut out, &format!("  {:LABEL$}", format!("{label}:")), &indent, &for_lines(value), width);
        }
        out
    }
}

/// Breaks after a space, or else within a word and with a backslash.
pub(crate) fn wrap(out: &mut String, first: &str, further: &str, mut text: &str, width: Option<usize>) {
    // No character is wider than two columns, and one column is kept for the backslash.
    let columns = |c: char| if c == '\t' { TAB } else { 2 - usize::from(c.is_ascii()) };
    let room = width.map_or(usize::MAX, |width| width.saturating_sub(first.len() + 1).max(TAB));
    *out += first;
    loop {
        let mut used = 0;
        let overflow = text.char_indices().find(|&(_, c)| {
            used += columns(c);
            used > room
        });
        let Some((end, _)) = overflow else { break };
        let (end, mark) = text[..end].rfind(' ').map_or((end, "\\"), |space| (space + 1, ""));
        *out += &format!("{}{mark}\n{further}", &text[..end]);
        text = &text[end..];
    }
    *out += text;
    out.push('\n');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn padding_cannot_reach_the_margin_and_nothing_is_lost() {
        for padding in 0..120 {
            let text = format!("{}Command: /bin/true {}", " ".repeat(padding), "界x".repeat(padding));
            let mut out = String::new();
            wrap(&mut out, "> ", ". ", &text, Some(40));
            let columns = |line: &str| line.chars().map(|c| if c == '界' { 2 } else { 1 }).sum::<usize>();
            assert!(out.lines().all(|line| columns(line) <= 40), "{out}");
            assert_eq!(out.replace("\\\n. ", "").replace("\n. ", ""), format!("> {text}\n"));
        }
    }
}
