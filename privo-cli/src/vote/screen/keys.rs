//! From a terminal's bytes to the few keys that the inbox knows.
//!
//! It never waits for the rest of a sequence, so neither half of one nor a hang-up can stall the inbox.

use privo_core::local::voter::Vote;

const ESCAPE: u8 = 0x1b;
const MAX_SEQUENCE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Key {
    Vote(Vote),
    Enter,
    Lines(isize),
    Pages(isize),
    Top,
    Bottom,
    /// So many places on in the list.
    Request(isize),
    Outcomes,
    Redraw,
    Quit,
    /// Any other key, and all that is pasted.
    Stray,
}

#[derive(Default)]
pub(super) struct Keys {
    /// What has come of an escape sequence.
    sequence: Vec<u8>,
    pasting: bool,
}

impl Keys {
    pub(super) fn parse(&mut self, bytes: &[u8]) -> Vec<Key> {
        let mut keys: Vec<_> = bytes.iter().filter_map(|&byte| self.take(byte)).collect();
        // The Escape key itself. If it was the start of a sequence after all, the rest is stray too.
        if self.sequence == [ESCAPE] && !self.pasting {
            self.sequence.clear();
            keys.push(Key::Stray);
        }
        keys
    }

    fn take(&mut self, byte: u8) -> Option<Key> {
        if self.sequence.is_empty() && byte != ESCAPE {
            return Some(if self.pasting { Key::Stray } else { plain(byte) });
        }
        if byte == ESCAPE {
            return (!std::mem::replace(&mut self.sequence, vec![ESCAPE]).is_empty()).then_some(Key::Stray);
        }
        self.sequence.push(byte);
        let key = match &self.sequence[1..] {
            b"[" | b"O" => return None,
            [b'[', .., 0x20..=0x3f] if self.sequence.len() < MAX_SEQUENCE => return None,
            mark @ (b"[200~" | b"[201~") => {
                self.pasting = mark == b"[200~";
                Key::Stray
            }
            _ if self.pasting => Key::Stray,
            b"[A" | b"OA" => Key::Lines(-1),
            b"[B" | b"OB" => Key::Lines(1),
            b"[C" | b"OC" => Key::Request(1),
            b"[D" | b"OD" | b"[Z" => Key::Request(-1),
            b"[5~" => Key::Pages(-1),
            b"[6~" => Key::Pages(1),
            b"[H" | b"OH" | b"[1~" | b"[7~" => Key::Top,
            b"[F" | b"OF" | b"[4~" | b"[8~" => Key::Bottom,
            _ => Key::Stray,
        };
        self.sequence.clear();
        Some(key)
    }
}

fn plain(byte: u8) -> Key {
    match byte {
        b'y' | b'Y' => Key::Vote(Vote::Yes),
        b'n' | b'N' => Key::Vote(Vote::No),
        b'\r' | b'\n' => Key::Enter,
        b'k' => Key::Lines(-1),
        b'j' => Key::Lines(1),
        b'b' => Key::Pages(-1),
        b' ' => Key::Pages(1),
        b'g' => Key::Top,
        b'G' => Key::Bottom,
        b'\t' => Key::Request(1),
        b'o' => Key::Outcomes,
        // Ctrl-L and Ctrl-D.
        0x0c => Key::Redraw,
        b'q' | 0x04 => Key::Quit,
        _ => Key::Stray,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_paste_holds_no_key_wherever_it_is_split_after_its_first_two_bytes() {
        let paste = b"\x1b[200~y\rq\x1b[B\x1b[201~";
        for split in 2..paste.len() {
            let mut keys = Keys::default();
            let pasted = [keys.parse(&paste[..split]), keys.parse(&paste[split..])].concat();
            assert!(pasted.iter().all(|key| *key == Key::Stray), "split at {split}");
            assert_eq!(keys.parse(b"n"), [Key::Vote(Vote::No)]);
        }
    }

    #[test]
    fn a_sequence_that_ends_in_a_letter_is_not_that_letter() {
        let mut keys = Keys::default();
        assert_eq!(keys.parse(b"\x1by\x1b[0n\x1b[?1;2$y\x1b"), [Key::Stray; 4]);
        assert_eq!(
            keys.parse(b"\x1b[B\x1bOA\x1b[6~\r"),
            [Key::Lines(1), Key::Lines(-1), Key::Pages(1), Key::Enter]
        );
    }
}
