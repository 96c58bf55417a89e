//! From a file's bytes to text, however an editor saved it.

use super::{MAX_TEXT, TextError, line_at};

/// The text with plain newlines and without byte-order marks.
pub(super) fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let error = |line, message: &str| TextError { line, excerpt: None, message: message.into() };
    if bytes.len() > MAX_TEXT {
        return Err(error(None, &format!("the file is larger than the limit of {} MiB", MAX_TEXT >> 20)));
    }
    // TOML starts with an ASCII character, so a zero byte shows UTF-16 without a mark too.
    let decoded = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err(error(None, "the file is UTF-32, or not text; save it as UTF-8"));
        }
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    };
    let text = decoded.map(|text| plain(&text)).map_err(|good| {
        let line = plain(&good).split('\n').count();
        error(Some(line), "this line is not valid UTF-8 or UTF-16; save the file as UTF-8")
    })?;
    // Before any message can quote it.
    if let Some(at) = text.find("privocracy-secret-key") {
        let message = "this is a secret key; a charter holds the public one that `privo init` printed";
        return Err(error(Some(line_at(&text, at).0), message));
    }
    Ok(text)
}

/// Joining files leaves a mark at the start of each one's first line.
fn plain(text: &str) -> String {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    text.split_inclusive('\n').map(|line| line.trim_start_matches('\u{feff}')).collect()
}

/// The error is the text before the damage.
fn utf8(bytes: &[u8]) -> Result<String, String> {
    match bytes.utf8_chunks().next() {
        Some(chunk) if !chunk.invalid().is_empty() => Err(chunk.valid().into()),
        chunk => Ok(chunk.map_or("", |chunk| chunk.valid()).into()),
    }
}

/// The error is the text before the damage.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for c in char::decode_utf16(pairs.iter().copied().map(unit)) {
        let Ok(c) = c else { return Err(text) };
        // A `[[header]]` in single bytes: a block in UTF-8 was appended.
        if matches!(c, '\u{5b5b}' | '\u{5b0a}' | '\u{0a5b}') && text.ends_with('\n') {
            return Err(text);
        }
        text.push(c);
    }
    if odd.is_empty() { Ok(text) } else { Err(text) }
}
