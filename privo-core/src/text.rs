//! Showing bytes that someone else chose, so that they cannot pass for anything but what they are.
//!
//! No result holds a control character, a bidirectional control, an invisible character or a
//! space other than U+0020, except that [`lines`] keeps tabs. Nothing is left out: two different
//! inputs never give the same text.

use std::fmt::Write;

/// One argument, path or name, quoted as bash would read it back.
///
/// Letters of left-to-right scripts stay readable, inside quotes. Every other character beyond
/// ASCII is escaped, since many look like a quote, a slash or a dash.
pub fn word(bytes: &[u8]) -> String {
    let bare = |byte: &u8| byte.is_ascii_alphanumeric() || b"%+,-./:=@_".contains(byte);
    match str::from_utf8(bytes) {
        Ok(text) if !bytes.is_empty() && bytes.iter().all(bare) => text.into(),
        Ok(text) if text.chars().all(|c| c != '\'' && fits_word(c)) => format!("'{text}'"),
        _ => escaped_word(bytes),
    }
}

/// A command: each [`word`], with spaces between them.
pub fn command<W: std::ops::Deref<Target = [u8]>>(words: &[W]) -> String {
    words.iter().map(|bytes| word(bytes)).collect::<Vec<_>>().join(" ")
}

/// Text within a line, such as a peer's error. What cannot be shown becomes `<U+202E>` or `<0xFF>`.
pub fn line(bytes: &[u8]) -> String {
    marked(bytes, fits_line)
}

/// Each [`line`] of a script or a diff, with its tabs. As in a [`word`], what could pass for
/// punctuation is marked. A last newline starts no further line.
pub fn lines(bytes: &[u8]) -> impl Iterator<Item = String> {
    bytes
        .split_inclusive(|&byte| byte == b'\n')
        .map(|line| marked(line.strip_suffix(b"\n").unwrap_or(line), |c| c == '\t' || fits_word(c)))
}

/// Like [`line`], for a person's words in any script: right-to-left letters and a few combining
/// marks in a row are kept. Those can reorder what follows them, so nothing may follow on the line.
pub fn prose(bytes: &[u8]) -> String {
    const MAX_MARKS: usize = 3;
    let mut marks = MAX_MARKS;
    marked(bytes, |c| {
        let shown = is_visible(c) && (!is_combining(c) || marks < MAX_MARKS);
        marks = match shown {
            true if is_combining(c) => marks + 1,
            true if c.is_alphabetic() => 0,
            _ => MAX_MARKS,
        };
        shown
    })
}

fn escaped_word(bytes: &[u8]) -> String {
    let mut out = String::from("$'");
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            let _ = match (c, u32::from(c)) {
                // Not `\'`, which a reader could take for the end of the word.
                ('\'', _) => out.write_str("\\x27"),
                ('\\' | '\n' | '\r' | '\t', _) => write!(out, "{}", c.escape_default()),
                _ if fits_word(c) => out.write_char(c),
                (_, code @ ..0x80) => write!(out, "\\x{code:02x}"),
                (_, code @ ..0x1_0000) => write!(out, "\\u{code:04x}"),
                (_, code) => write!(out, "\\U{code:08x}"),
            };
        }
        for byte in chunk.invalid() {
            let _ = write!(out, "\\x{byte:02x}");
        }
    }
    out + "'"
}

fn marked(bytes: &[u8], mut shown: impl FnMut(char) -> bool) -> String {
    let mut out = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        let text = chunk.valid();
        for (at, c) in text.char_indices() {
            let mimics_mark = text[at..].starts_with("<U+") || text[at..].starts_with("<0x");
            if shown(c) && !mimics_mark {
                out.push(c);
            } else {
                let _ = write!(out, "<U+{:04X}>", u32::from(c));
            }
        }
        for byte in chunk.invalid() {
            let _ = write!(out, "<0x{byte:02X}>");
        }
    }
    out
}

fn fits_word(c: char) -> bool {
    // Clicks, modifier letters, syllabics and the like: letters that are drawn as punctuation.
    let like_punctuation = matches!(
        u32::from(c),
        0x1C0..=0x1C3 | 0x2B0..=0x2FF | 0x374 | 0x37A | 0x559 | 0x971 | 0x1100..=0x11FF
            | 0x1400..=0x16FF | 0x18B0..=0x18FF | 0x1D2C..=0x1DBF | 0x1FBE | 0x2000..=0x2FFF
            | 0x3131..=0x318E | 0xA4D0..=0xA4FF | 0xA700..=0xA7FF | 0xFF00..=0x1_FFFF
    );
    fits_line(c) && (c.is_ascii() || c.is_alphabetic() && !like_punctuation)
}

fn fits_line(c: char) -> bool {
    let right_to_left = matches!(
        u32::from(c),
        0x590..=0x8FF | 0xFB1D..=0xFDFF | 0xFE70..=0xFEFF | 0x1_0800..=0x1_0FFF | 0x1_E800..=0x1_EFFF
    );
    is_visible(c) && !is_combining(c) && !right_to_left
}

/// The standard library escapes Unicode's controls, formats, separators, and private and unassigned
/// code points. Listed here are the letters, marks and symbols that are drawn as nothing.
fn is_visible(c: char) -> bool {
    if c.is_ascii() {
        return !c.is_ascii_control();
    }
    let blank = matches!(
        u32::from(c),
        0x34F | 0x115F | 0x1160 | 0x17B4 | 0x17B5 | 0x180B..=0x180F | 0x2800 | 0x303F | 0x3164
            | 0xFE00..=0xFE0F | 0xFFA0 | 0xFFFC | 0x1_3441 | 0x1_3442 | 0x1_6FE4 | 0x1_D159
            | 0xE_0000..=0xE_0FFF
    );
    // After a letter, since a combining mark is escaped at the start of a string.
    !blank && String::from_iter(['a', c]).escape_debug().count() == 2
}

/// Of the visible characters, those that are drawn onto the one before.
fn is_combining(c: char) -> bool {
    !c.is_ascii() && c.escape_debug().len() > 1
}

#[cfg(test)]
mod tests {
    use super::*;

    const DISGUISES: &str = "\0\x07\x08\n\r\x1b\x7f\u{85}\u{9b}\u{a0}\u{ad}\u{34f}\u{61c}\u{115f}\u{1680}\
        \u{180e}\u{2003}\u{200b}\u{200c}\u{200d}\u{200e}\u{200f}\u{2028}\u{2029}\u{202a}\u{202e}\u{202f}\
        \u{2060}\u{2066}\u{2069}\u{2800}\u{3000}\u{3164}\u{e000}\u{fe0f}\u{feff}\u{ffa0}\u{e0041}\u{e0100}";

    #[test]
    fn words_keep_their_boundaries() {
        let words: [&[u8]; 6] = [b"/bin/rm", b"a b", b"", b"it's", b"a\\\n\xff", "résumé".as_bytes()];
        assert_eq!(command(&words), r"/bin/rm 'a b' '' $'it\x27s' $'a\\\n\xff' 'résumé'");
        assert_eq!(word("a\u{2bc} \u{2019}b".as_bytes()), r"$'a\u02bc \u2019b'");
    }

    #[test]
    fn no_disguise_gets_through() {
        for c in DISGUISES.chars() {
            let text = format!("a{c}b");
            let bytes = text.as_bytes();
            for shown in [word(bytes), line(bytes), prose(bytes), lines(bytes).collect()] {
                assert!(shown.bytes().all(|byte| byte.is_ascii_graphic()), "{c:?} in {shown:?}");
            }
        }
    }

    #[test]
    fn text_cannot_mimic_a_mark() {
        assert_eq!(line(b"\x1b\xff <a"), "<U+001B><0xFF> <a");
        assert_eq!(line(b"<U+001B><0xFF>"), "<U+003C>U+001B><U+003C>0xFF>");
    }

    #[test]
    fn only_prose_keeps_what_reorders_or_stacks() {
        for text in ["שלום", "नमस्ते", "e\u{301}"] {
            assert_eq!(prose(text.as_bytes()), text);
            assert!(line(text.as_bytes()).contains("<U+"));
        }
        assert_eq!(prose("\u{301}".as_bytes()), "<U+0301>");
        assert!(prose("e\u{301}\u{301}\u{301}\u{301}".as_bytes()).ends_with("\u{301}<U+0301>"));
    }

    #[test]
    fn lines_mark_what_looks_like_punctuation() {
        assert_eq!(lines("é \u{2bc};\u{2019}".as_bytes()).collect::<String>(), "é <U+02BC>;<U+2019>");
    }

    #[test]
    fn lines_keep_tabs_and_show_carriage_returns() {
        assert_eq!(lines(b"a\tb\r\n\nc\n").collect::<Vec<_>>(), ["a\tb<U+000D>", "", "c"]);
    }
}
