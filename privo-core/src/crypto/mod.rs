//! Commitments, sharings, proofs and the coin, over ristretto255. `docs/protocol.md` states each
//! construction in the notation used here.
//!
//! Arithmetic on secrets is constant-time. Variable-time routines see only public points, and
//! scalars that are public or that the verifier drew itself. No type that holds a secret
//! implements `Debug`, and lists of secrets are allocated once, since growing leaves copies behind.

pub(crate) mod bit_proof;
pub(crate) mod coin;
pub(crate) mod dealing;
pub(crate) mod group;
pub(crate) mod polynomial;
pub(crate) mod product_proof;
pub(crate) mod shared;
