#![no_main]

use privo_fuzz_checks::log::{check, seeds};

libfuzzer_sys::fuzz_target!(init: privo_fuzz_checks::sow("log", seeds()), |input: &[u8]| check(input));
