//! 10,000 elections in a row: `make endurance`.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use privo_core::layout::{HOST_LOG, VOTER_DATABASE};
use privo_tests::*;
use rusqlite::{Connection, OpenFlags};

use super::memory;
use crate::faults::{daemons, wait_healed};

const LIMIT: Duration = Duration::from_secs(4 * 3600);
/// In KiB: how far a heap may drift. A leak of 30 bytes an election is more.
const DRIFT: u64 = 256;

const HOST_TABLES: &str = "SELECT name, sum(pgsize) FROM dbstat GROUP BY name";
const VOTER_RECORDS: &str = "
    SELECT CASE shelf WHEN 2 THEN 'verdicts' WHEN 3 THEN 'requests' WHEN 4 THEN 'shares' ELSE 'other' END,
           sum(length(value) + length(padding))
    FROM shelves GROUP BY 1
    UNION SELECT 'journal', count(*) FROM journal";

#[test]
#[ignore = "takes many minutes; run `make endurance`"]
fn sealed() {
    sandbox_for(LIMIT, || endure("sealed"));
}

#[test]
#[ignore = "takes many minutes; run `make endurance TALLY=open`"]
fn open() {
    sandbox_for(LIMIT, || endure("open"));
}

struct Sample {
    /// Of each voter and then the host: the KiB of its heap and stacks, and its descriptors.
    memory: Vec<u64>,
    descriptors: Vec<usize>,
    /// Bytes, by what they are for.
    disk: BTreeMap<String, i64>,
}

fn endure(tally: &str) {
    let deployment = Deployment::start(4, &format!("{ANYTHING}tally = \"{tally}\"\n"));
    shrink_caches(&deployment);
    let (alice, _watches, start) = (User::add("alice"), deployment.approve_all(), Instant::now());
    let thousand = |thousands| {
        (0..1000).for_each(|_| drop(alice.run(&["privo-exec", "true"]).success()));
        let sample = Sample::of(&deployment);
        let Sample { memory, descriptors, disk } = &sample;
        let seconds = start.elapsed().as_secs();
        println!("{thousands},000 after {seconds} s: KiB {memory:?}, descriptors {descriptors:?}, {disk:?}");
        sample
    };
    let samples: Vec<_> = (1..=10).map(thousand).collect();
    let (first, last) = (&samples[0], &samples[9]);

    let growth = last.disk.iter().map(|(name, bytes)| (&**name, (bytes - first.disk[name]) / 9000));
    let growth: BTreeMap<_, _> = growth.filter(|(_, bytes)| *bytes > 0).collect();
    println!("bytes an election: {growth:?}");
    assert!(last.memory.iter().zip(&first.memory).all(|(last, first)| *last <= first + DRIFT));
    assert!(last.descriptors.iter().zip(&first.descriptors).all(|(last, first)| last <= first));
    assert!(last.disk["voter journal"] == 0 && !growth.contains_key("voter other"));
    assert!(!growth.contains_key("host unsettled"));
    assert!(growth["host file"] < 2 << 10 && growth["voter file"] < 4 << 10);
    assert_eq!(deployment.log().iter().filter(|row| row["exit_status"] == 0).count(), 10_000);
}

/// SQLite's page cache would still be filling after 1,000 elections, and hide a leak. A database
/// can carry a size for it, in pages.
fn shrink_caches(deployment: &Deployment) {
    daemons(deployment).for_each(|daemon| _ = daemon.stop().success());
    let voters = deployment.voters.iter().map(|voter| voter.directory.join(VOTER_DATABASE));
    for path in voters.chain([HOST_LOG.into()]) {
        Connection::open(&path).unwrap().pragma_update(None, "default_cache_size", 50).unwrap();
        let size = Connection::open(&path).unwrap().pragma_query_value(None, "cache_size", |row| row.get(0));
        assert_eq!(size, Ok(50));
    }
    deployment.start_all();
}

impl Sample {
    fn of(deployment: &Deployment) -> Self {
        wait_healed(deployment);
        let count = |daemon: &Daemon| fs::read_dir(format!("/proc/{}/fd", daemon.pid())).unwrap().count();
        // The last `privo status` may not have been hung up on yet.
        let settled = |daemon| (0..100).map(|_| count(daemon)).min().unwrap();
        let voter = deployment.voters[0].directory.join(VOTER_DATABASE);
        Self {
            memory: daemons(deployment).map(|daemon| memory(daemon, "RssAnon:")).collect(),
            descriptors: daemons(deployment).map(settled).collect(),
            disk: sizes("voter", &voter, VOTER_RECORDS)
                .chain(sizes("host", HOST_LOG.as_ref(), HOST_TABLES))
                .collect(),
        }
    }
}

fn sizes(owner: &str, path: &Path, parts: &str) -> std::vec::IntoIter<(String, i64)> {
    let database = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
    let mut query = database
        .prepare(&format!(
            "{parts} UNION SELECT 'file', page_count * page_size FROM pragma_page_count, pragma_page_size"
        ))
        .unwrap();
    let rows = query.query_map([], |row| Ok((format!("{owner} {}", row.get::<_, String>(0)?), row.get(1)?)));
    rows.unwrap().map(Result::unwrap).collect::<Vec<_>>().into_iter()
}
