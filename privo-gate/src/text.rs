//! Keeps other people's bytes from acting on a terminal.

use std::fmt::Write;

/// `bytes` as one line, with control, invisible and bidirectional characters and broken UTF-8
/// written as escapes.
pub fn printable(bytes: impl AsRef<[u8]>) -> String {
    let mut text = String::new();
    for chunk in bytes.as_ref().utf8_chunks() {
        for character in chunk.valid().chars() {
            if is_visible(character) { text.push(character) } else { text.extend(character.escape_default()) }
        }
        let _ = write!(text, "{}", chunk.invalid().escape_ascii());
    }
    text
}

pub(crate) fn is_visible(character: char) -> bool {
    character.is_ascii_graphic() || character.escape_debug().len() == 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_could_act_or_hide_is_escaped() {
        assert_eq!(printable("it's \"é\" \\ 日本"), "it's \"é\" \\ 日本");
        assert_eq!(printable("\x1b[2J\n\u{9b}\u{202e}\u{200b}"), r"\u{1b}[2J\n\u{9b}\u{202e}\u{200b}");
        assert_eq!(printable(b"a\x9bb"), r"a\x9bb");
    }
}
