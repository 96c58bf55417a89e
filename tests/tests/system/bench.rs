//! The benchmark still runs. No time is held against a limit.

use std::fs;
use std::path::Path;
use std::process::Command;

use privo_tests::*;
use serde_json::Value;

fn bench(out: &Path, arguments: &[&str]) -> Output {
    let mut command = Command::new(outside().1.join("privo-bench"));
    command.args(["--runs=1", "--idle=1", "--out"]).arg(out).args(arguments).run()
}

#[test]
fn every_mode_gives_a_record_and_a_second_run_adds_only_what_is_missing() {
    let out = tempfile::tempdir().unwrap();
    let read = |name| fs::read_to_string(out.path().join(name)).unwrap();
    bench(out.path(), &["--any-disk", "4/open/20/all,down"]).success();
    let tables =
        bench(out.path(), &["--any-disk", "--resume", "4/open/20/down,last", "4/sealed/0/idle"]).success();

    let records: Vec<Value> =
        read("results.jsonl").lines().map(|it| serde_json::from_str(it).unwrap()).collect();
    let modes: Vec<_> = records.iter().filter_map(|record| record["mode"].as_str()).collect();
    assert_eq!(modes, ["all", "down", "last", "idle"]);
    for record in records.iter().filter(|record| record["record"] == "elections") {
        // No verdict can come sooner than a ballot reaches a voter, and that voter's word the host.
        assert!(record["times_ms"][0].as_f64().unwrap() >= 40.0, "the links were not delayed: {record}");
        for cost in ["voter_cpu_ms", "voter_peak_mb", "sent_bytes"] {
            assert!(record[cost].as_f64().unwrap() > 0.0, "{record}");
        }
    }
    assert!(tables.contains("with f voters down") && tables.contains("| 61 | 231 |"), "{tables}");
    assert!(tables == read("results.md") && read("results.svg").contains("from other hardware"));
}

#[test]
fn a_file_system_in_memory_is_refused() {
    let out = tempfile::tempdir_in("/dev/shm").unwrap();
    bench(out.path(), &["2/open"]).fails_with("a sync on tmpfs reaches no disk");
}
