//! What the cryptography alone costs on this processor.

use std::hint::black_box;
use std::time::Duration;

use curve25519_dalek::ristretto::RistrettoBasepointTable;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use nix::time::ClockId;
use privo_core::{Digest, SecretKey};
use sha2::Sha512;

use crate::record::{Disk, Floor, Machine, Matrix};

const SIZES: [usize; 8] = [4, 7, 10, 16, 22, 31, 46, 61];
/// For each operation.
const EFFORT: Duration = Duration::from_millis(30);

pub(crate) fn machine(disk: Disk) -> Machine {
    let processors = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    Machine {
        processor: model.map_or(std::env::consts::ARCH, |(_, name)| name).into(),
        cores: std::thread::available_parallelism().map_or(1, usize::from),
        disk,
        floor: floor(),
    }
}

fn floor() -> Floor {
    let (encoded, h) = (point(0).compress(), RistrettoBasepointTable::create(&point(1)));
    let (value, blind) = (scalar(0), scalar(1));
    let (key, digest) = (SecretKey::from_seed(&[1; 32]), Digest::of("bench", &()));
    let (public, signature) = (key.public(), key.sign(&digest));
    Floor {
        decompress_us: cost(|| black_box(&encoded).decompress()),
        commit_us: cost(|| RistrettoPoint::mul_base(black_box(&value)) + &h * black_box(&blind)),
        sign_us: cost(|| key.sign(black_box(&digest))),
        verify_us: cost(|| assert!(public.verify(black_box(&digest), &signature))),
        matrices: SIZES.map(matrix).into(),
    }
}

/// The matrix is symmetric, of degree f.
fn matrix(voters: usize) -> Matrix {
    let side = (voters - 1) / 3 + 1;
    let count = side * (side + 1) / 2;
    let (scalars, points): (Vec<_>, Vec<_>) =
        (0..count).map(|number| (scalar(number), point(number))).unzip();
    let whole = cost(|| RistrettoPoint::vartime_multiscalar_mul(black_box(&scalars), &points));
    Matrix { voters, points: count, multiscalar_us: whole / count as f64 }
}

/// Microseconds of CPU time, so that other work on the machine matters little.
fn cost<T>(mut operation: impl FnMut() -> T) -> f64 {
    let now = || Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now().expect("Linux has this clock"));
    let mut count = 1;
    loop {
        let start = now();
        (0..count).for_each(|_| drop(black_box(operation())));
        let spent = now() - start;
        if spent >= EFFORT {
            return spent.as_secs_f64() * 1e6 / f64::from(count);
        }
        count *= 2;
    }
}

fn scalar(number: usize) -> Scalar {
    Scalar::hash_from_bytes::<Sha512>(&number.to_le_bytes())
}

fn point(number: usize) -> RistrettoPoint {
    RistrettoPoint::hash_from_bytes::<Sha512>(&number.to_le_bytes())
}
