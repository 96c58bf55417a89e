//! What each parser must do with any input.
//!
//! Each public module has `check`, which panics if an input breaks a property, and `seeds`, the
//! well-formed inputs to start from. The fuzz targets and the property tests both call them.

pub mod charter;
pub mod command_line;
pub mod log;
pub mod sockets;
pub mod wire;

mod allocation;
mod cast;
mod properties;

// `privo-exec` and `privo` have no libraries, so their parsers are compiled here from source.
#[allow(dead_code)]
#[path = "../../../privo-exec/src/error.rs"]
mod error;
#[allow(dead_code)]
#[path = "../../../privo-exec/src/options.rs"]
mod options;
const NAME: &str = "privo-exec";

#[allow(dead_code)]
#[path = "../../../privo-cli/src/log/record.rs"]
mod record;

// The simulator's store, and the two names that it takes from its crate.
#[path = "../../../privo-core/src/protocol/simulation/memory.rs"]
mod memory;
use privo_core::{Digest, protocol};

use std::fs;
use std::path::Path;

/// Writes seeds where `cargo fuzz` looks for the corpus of `target`.
pub fn sow(target: &str, seeds: Vec<Vec<u8>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("../corpus").join(target);
    fs::create_dir_all(&corpus).expect("the corpus can be made");
    for (index, seed) in seeds.iter().enumerate() {
        fs::write(corpus.join(format!("seed-{index}")), seed).expect("the corpus can be written");
    }
}
