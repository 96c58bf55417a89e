//! The unified diff that voters see of an edit. Files are bytes, and need not be text.

use std::time::{Duration, Instant};

use similar::{Algorithm, ChangeTag, capture_diff_slices_deadline, group_diff_ops};

const CONTEXT: usize = 3;
/// After this the diff is still right, but longer than it need be.
const PATIENCE: Duration = Duration::from_secs(2);

/// The hunks, without a header.
pub(crate) fn unified(old: &[u8], new: &[u8]) -> Vec<u8> {
    let [old, new] = [old, new].map(|file| file.split_inclusive(|&byte| byte == b'\n').collect::<Vec<_>>());
    let steps = capture_diff_slices_deadline(Algorithm::Myers, &old, &new, Some(Instant::now() + PATIENCE));
    let mut diff = Vec::new();
    // How many more lines the new file has before the hunk.
    let mut growth = 0;
    for hunk in group_diff_ops(steps, CONTEXT) {
        let lines: Vec<_> = hunk.iter().flat_map(|step| step.iter_changes(&old, &new)).collect();
        let count = |other| lines.iter().filter(|line| line.tag() != other).count();
        let (old_count, new_count) = (count(ChangeTag::Insert), count(ChangeTag::Delete));
        let before = lines.iter().find_map(|line| line.old_index()).unwrap_or(0);
        let range = |before: usize, count: usize| format!("{},{count}", before + usize::from(count > 0));
        let (from, to) = (range(before, old_count), range(before.saturating_add_signed(growth), new_count));
        diff.extend(format!("@@ -{from} +{to} @@\n").bytes());
        growth += new_count as isize - old_count as isize;
        for line in lines {
            diff.push(match line.tag() {
                ChangeTag::Equal => b' ',
                ChangeTag::Delete => b'-',
                ChangeTag::Insert => b'+',
            });
            diff.extend(line.value());
            if !line.value().ends_with(b"\n") {
                diff.extend(b"\n\\ No newline at end of file\n");
            }
        }
    }
    diff
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn hunks_look_like_those_of_diff() {
        assert_eq!(
            unified(b"a\nb\n", b"a\n\xff"),
            b"@@ -1,2 +1,2 @@\n a\n-b\n+\xff\n\\ No newline at end of file\n"
        );
        assert_eq!(unified(b"", b"a\n"), b"@@ -0,0 +1,1 @@\n+a\n");
        assert_eq!(unified(b"a\n", b""), b"@@ -1,1 +0,0 @@\n-a\n");
    }

    /// Applies `diff` strictly: every line number and every line of context must hold.
    fn patch(old: &str, diff: &str) -> String {
        let (old, mut new, mut at) = (old.lines().collect::<Vec<_>>(), Vec::new(), 0);
        for line in diff.lines() {
            let (mark, text) = line.split_at(1);
            if mark == "@" {
                let numbers: Vec<usize> = text.split(['-', '+', ',', ' ']).flat_map(str::parse).collect();
                let start = numbers[0].saturating_sub(1);
                new.extend(&old[at..start]);
                assert_eq!(new.len(), numbers[2].saturating_sub(1));
                at = start;
                continue;
            }
            if mark != "+" {
                assert_eq!(old[at], text);
                at += 1;
            }
            new.extend((mark != "-").then_some(text));
        }
        new.iter().chain(&old[at..]).map(|line| format!("{line}\n")).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_diff_shows_the_whole_edit(
            old in "([abc]\n){0,60}",
            edits in prop::collection::vec((0..60usize, 0..3usize, "([abc]\n){0,3}"), 0..4),
        ) {
            let mut new = old.clone();
            for (line, removed, added) in edits {
                new.replace_range((2 * line).min(new.len())..(2 * (line + removed)).min(new.len()), &added);
            }
            let diff = String::from_utf8(unified(old.as_bytes(), new.as_bytes())).unwrap();
            prop_assert_eq!(patch(&old, &diff), new, "seed 1");
        }
    }
}
