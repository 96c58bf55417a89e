#![no_main]

use privo_fuzz_checks::command_line::{check, seeds};

libfuzzer_sys::fuzz_target!(init: privo_fuzz_checks::sow("command_line", seeds()), |input: &[u8]| check(input));
