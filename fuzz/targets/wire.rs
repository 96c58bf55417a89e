#![no_main]

use privo_fuzz_checks::wire::{check, seeds};

libfuzzer_sys::fuzz_target!(init: privo_fuzz_checks::sow("wire", seeds()), |input: &[u8]| check(input));
