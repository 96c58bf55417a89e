use std::io::Write;
use std::process::Command;

use privo_core::text;

#[test]
fn bash_reads_a_quoted_command_back_as_the_same_words() {
    let bytes = (1..=u8::MAX).map(|byte| vec![byte]);
    let characters = "é界'\u{85}\u{202e}\u{2019}\u{5d0}\u{1f600}".chars().map(|c| c.to_string().into_bytes());
    // Alone, and before what could be taken for more digits of an escape.
    let words: Vec<Vec<u8>> = bytes
        .chain(characters)
        .flat_map(|word| [[&word[..], b"0a b"].concat(), word])
        .chain([Vec::new()])
        .collect();
    let mut script = tempfile::NamedTempFile::new().unwrap();
    writeln!(script, "printf '%s\\0' {}", text::command(&words)).unwrap();
    let output = Command::new("bash").arg(script.path()).env("LC_ALL", "C.UTF-8").output().unwrap();
    assert_eq!(output.stdout, [words.join(&0), vec![0]].concat());
}
