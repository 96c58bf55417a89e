//! The fuzz targets' checks, on their seeds and on random damage to them.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use proptest::{collection, sample};

use privo_fuzz_checks::{charter, command_line, log, sockets, wire};

const SEED: u64 = 1;
/// Lengths of 2¹⁴, 2²⁸ and nearly 2⁶³, as the binary encoding writes them.
const HUGE: [&[u8]; 3] = [b"\x80\x80\x01", b"\x80\x80\x80\x80\x01", b"\xff\xff\xff\xff\xff\xff\xff\xff\x7f"];

#[derive(Clone, Debug)]
enum Damage {
    Flip(u8),
    Set(u8),
    Insert(u8),
    Remove(usize),
    Cut,
    /// Claims a length that the input does not have.
    Claim(&'static [u8]),
    /// Puts in so many bytes from some place in some seed.
    Splice(Index, Index, usize),
}

#[test]
fn the_command_line_survives_damage() {
    survives(command_line::check, command_line::seeds(), 10_000);
}

#[test]
fn the_charter_survives_damage() {
    survives(charter::check, charter::seeds(), 3000);
}

#[test]
fn the_local_sockets_survive_damage() {
    survives(sockets::check, sockets::seeds(), 5000);
}

#[test]
fn a_voter_survives_damaged_frames() {
    survives(wire::check, wire::seeds(), 400);
}

#[test]
fn the_log_survives_damage() {
    survives(log::check, log::seeds(), 1000);
}

/// Wherever a list or a string might begin in a message, a length that is only claimed costs nothing.
#[test]
fn a_short_message_cannot_claim_much_memory() {
    for seed in sockets::seeds() {
        for (at, length) in (0..seed.len()).flat_map(|at| HUGE.map(|length| (at, length))) {
            sockets::check(&[&seed[..at], length].concat());
        }
    }
}

/// An id is 32 bytes, and the request that it asks for can be megabytes.
#[test]
fn repeating_a_question_does_not_multiply_the_answer() {
    const SIZE: usize = 64 << 10;
    for variant in 0..16 {
        let cost = wire::cost_of_repeating(variant, 100, SIZE);
        assert!(cost < 8 * SIZE, "100 messages of variant {variant} took {cost} bytes");
    }
}

fn survives(check: fn(&[u8]), seeds: Vec<Vec<u8>>, cases: u32) {
    seeds.iter().for_each(|seed| check(seed));
    let config =
        Config { cases, rng_seed: RngSeed::Fixed(SEED), failure_persistence: None, ..Config::default() };
    let damaged =
        (any::<Index>(), collection::vec((any::<Index>(), damage()), 1..4)).prop_map(|(seed, edits)| {
            let mut input = seed.get(&seeds).clone();
            edits.into_iter().for_each(|(at, damage)| apply(&mut input, at, damage, &seeds));
            hex::encode(input)
        });
    let result = TestRunner::new(config).run(&damaged, |input| {
        check(&hex::decode(input)?);
        Ok(())
    });
    result.unwrap_or_else(|failure| panic!("with seed {SEED}, in hex: {failure}"));
}

fn damage() -> impl Strategy<Value = Damage> {
    let byte = || prop_oneof![any::<u8>(), 0..8u8, sample::select(&b"-=*/.,\"'\\ \n"[..])];
    prop_oneof![
        3 => (0..8u8).prop_map(Damage::Flip),
        3 => byte().prop_map(Damage::Set),
        1 => byte().prop_map(Damage::Insert),
        1 => (1..40usize).prop_map(Damage::Remove),
        1 => Just(Damage::Cut),
        1 => sample::select(&HUGE[..]).prop_map(Damage::Claim),
        1 => (any::<Index>(), any::<Index>(), 1..80usize).prop_map(|(seed, at, n)| Damage::Splice(seed, at, n)),
    ]
}

fn apply(input: &mut Vec<u8>, at: Index, damage: Damage, seeds: &[Vec<u8>]) {
    if input.is_empty() {
        return;
    }
    let at = at.index(input.len());
    match damage {
        Damage::Flip(bit) => input[at] ^= 1 << bit,
        Damage::Set(byte) => input[at] = byte,
        Damage::Insert(byte) => input.insert(at, byte),
        Damage::Remove(count) => drop(input.drain(at..input.len().min(at + count))),
        Damage::Cut => input.truncate(at),
        Damage::Claim(length) => drop(input.splice(at..=at, length.iter().copied())),
        Damage::Splice(seed, from, count) => {
            let seed = seed.get(seeds);
            input.splice(at..at, seed[from.index(seed.len())..].iter().copied().take(count));
        }
    }
}
