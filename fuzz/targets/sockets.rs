#![no_main]

use privo_fuzz_checks::sockets::{check, seeds};

libfuzzer_sys::fuzz_target!(init: privo_fuzz_checks::sow("sockets", seeds()), |input: &[u8]| check(input));
