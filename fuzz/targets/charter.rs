#![no_main]

use privo_fuzz_checks::charter::{check, seeds};

libfuzzer_sys::fuzz_target!(init: privo_fuzz_checks::sow("charter", seeds()), |input: &[u8]| check(input));
