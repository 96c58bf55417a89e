//! What the log's size costs: `cargo bench -p privo-hostd [-- ENTRIES]`.
//!
//! Grows a log by powers of ten. At each size it times a durable append and a look-up by id, and
//! verifies the whole log. The peak memory is the process's, so it includes every earlier step.
//! A disk's sync time drifts, so each append is followed by one to a log of about 1,000 entries.

#[allow(dead_code, reason = "shared with the unit tests")]
#[path = "../src/testing.rs"]
mod testing;

use std::time::{Duration, Instant};

use privo_core::charter::Lineage;
use privo_core::local::host::Exit;
use privo_core::log::{Event, Trust};
use privo_core::verdict::Outcome;
use privo_hostd::log::{Log, Sight, Verifier, Writer};
use testing::*;

const SAMPLES: u32 = 48;

fn main() {
    let most: u32 = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(1_000_000);
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let (path, charter) = (directory.path().join("log.db"), [charter("")]);
    let lineage = Lineage::new(charter[0].clone());
    let mut writer = Writer::open(&path, &lineage, HOST, host_key(), TIME).unwrap();
    let log = Log::open(&path).unwrap();
    let command = |number| {
        let request = request(&charter[0], "alice", number);
        let (id, verdict) = (request.id(), verdict(&request, Outcome::Approved));
        [
            Event::Request(request.into()),
            Event::Verdict(verdict),
            Event::Start(id),
            Event::Exit(id, Exit::Code(0)),
        ]
    };

    let mut small =
        Writer::open(&directory.path().join("small.db"), &lineage, HOST, host_key(), TIME).unwrap();
    small.append(TIME, (0..238).flat_map(command).collect(), None).unwrap();
    let mut spare = (238..).flat_map(command);

    println!("  entries     append   to 1,000    look-up   verify, each   peak memory   on disk");
    let mut commands = 0;
    for size in std::iter::successors(Some(1000), |size| Some(size * 10)).take_while(|&size| size <= most) {
        let filled = size / 4 - SAMPLES / 4;
        for first in (commands..filled).step_by(100) {
            writer.append(TIME, (first..filled.min(first + 100)).flat_map(command).collect(), None).unwrap();
        }
        commands = size / 4;
        let both = |(event, other)| {
            [(&mut writer, event), (&mut small, other)]
                .map(|(log, event)| time(|| log.append(TIME, vec![event], None).unwrap()))
        };
        let appends: Vec<_> = (filled..commands).flat_map(command).zip(&mut spare).map(both).collect();
        let [append, yardstick] = [0, 1].map(|log| median(appends.iter().map(|times| times[log])));
        let ids = (0..SAMPLES).map(|sample| request(&charter[0], "alice", commands / SAMPLES * sample).id());
        let find = median(ids.map(|id| time(|| log.find(Sight::All, &id.short().parse().unwrap()).unwrap())));
        let start = Instant::now();
        log.verify(Verifier::new(Trust::of([&lineage]), Vec::new()).unwrap()).unwrap();
        let verify = start.elapsed() / size;
        let memory = peak_mib();
        let disk = path.metadata().unwrap().len() as f64 / f64::from(1 << 20);
        let [append, yardstick, find, verify] =
            [append, yardstick, find, verify].map(|time| time.as_micros());
        println!(
            "{size:9} {append:7} µs {yardstick:7} µs {find:7} µs {verify:11} µs {memory:9.1} MiB {disk:5.0} MiB"
        );
    }
}

fn time<T>(work: impl FnOnce() -> T) -> Duration {
    let start = Instant::now();
    std::hint::black_box(work());
    start.elapsed()
}

fn median(times: impl Iterator<Item = Duration>) -> Duration {
    let mut times: Vec<_> = times.collect();
    times.sort();
    times[times.len() / 2]
}

/// `getrusage` would give cargo's peak, which outlives the exec.
fn peak_mib() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")).unwrap();
    peak.trim().parse::<f64>().unwrap() / 1024.0
}
