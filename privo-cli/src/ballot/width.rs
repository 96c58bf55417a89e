//! Characters whose place on a screen is in doubt. If the inbox and the terminal disagree on a
//! width, later text lands beside its place and is written over, so such characters are marked.

use ratatui::style::Style;
use ratatui::text::Span;

/// For the inbox, which puts each character in a cell of its own.
pub(crate) fn for_cells(text: &str) -> String {
    marked(text, has_a_cell)
}

/// For a terminal that lays lines out itself. Only a combining mark may take no room there.
pub(super) fn for_lines(text: &str) -> String {
    marked(text, |c| matches!(columns(c), 1 | 2) || c.escape_debug().len() > 1)
}

fn marked(text: &str, is_shown: impl Fn(char) -> bool) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match c.is_ascii() || is_shown(c) {
            true => out.push(c),
            false => out += &format!("<U+{:04X}>", u32::from(c)),
        }
    }
    out
}

fn has_a_cell(c: char) -> bool {
    let agreed = match u32::from(c) {
        // Chinese, Japanese and Korean, which every terminal draws wide.
        0x3000..=0x30FF | 0x3400..=0x4DBF | 0x4E00..=0x9FFF | 0xAC00..=0xD7A3 | 0xFF01..=0xFF60 => 2,
        // Wide in some tables only; and emoji and recent scripts, which an older terminal lacks.
        0x3248..=0x324F | 0x1_0000.. => return false,
        _ => 1,
    };
    let joins_nothing =
        || Span::raw(String::from_iter(['a', c, c, 'a'])).styled_graphemes(Style::new()).count() == 4;
    columns(c) == agreed && joins_nothing()
}

fn columns(c: char) -> usize {
    Span::raw(&*c.encode_utf8(&mut [0; 4])).width()
}

#[cfg(test)]
mod tests {
    use ratatui::buffer::Buffer;
    use ratatui::layout::Rect;

    use super::*;

    #[test]
    fn every_character_is_marked_or_has_a_cell_of_its_own() {
        for c in ('\u{a0}'..=char::MAX).filter(|&c| has_a_cell(c)) {
            let mut screen = Buffer::empty(Rect::new(0, 0, 6, 1));
            screen.set_string(0, 0, format!("#{c}{c};"), Style::new());
            let width = columns(c) as u16;
            assert!(matches!(width, 1 | 2), "{c:?}");
            let cells = [0, 1, 1 + width, 1 + 2 * width].map(|x| screen[(x, 0)].symbol());
            assert_eq!(cells, ["#", &c.to_string(), &c.to_string(), ";"]);
        }
    }

    #[test]
    fn letters_without_a_sure_width_are_marked_and_ordinary_ones_stay() {
        for mark in [for_cells, for_lines] {
            assert_eq!(mark("\u{d4e}\u{d7b0}\u{17d8}\u{111c2}"), "<U+0D4E><U+D7B0><U+17D8><U+111C2>");
            assert_eq!(mark("é\tя界あ한ש…"), "é\tя界あ한ש…");
        }
        assert_eq!(for_cells("e\u{301}\u{17a4}\u{4dc0}\u{1f600}"), "e<U+0301><U+17A4><U+4DC0><U+1F600>");
        assert_eq!(for_lines("e\u{301}\u{1f600}"), "e\u{301}\u{1f600}");
    }
}
