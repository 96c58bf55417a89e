use std::collections::HashSet;
use std::fs;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::*;

const ALL: (&Digest, &Digest) = (&Digest([0; 32]), &Digest([0xff; 32]));

fn id(number: usize) -> Digest {
    Digest::of("test", &number)
}

#[test]
fn only_what_was_committed_survives() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("voter.db");
    let mut database = Database::open(&path).unwrap();
    for (election, entry) in [(2, "a"), (1, "b"), (2, "c")] {
        database.append(&id(election), entry.as_bytes()).unwrap();
    }
    for (number, until) in [(5, Some(100)), (6, None), (7, Some(u64::MAX)), (5, Some(200))] {
        database.put(Shelf::Shares, &id(number), &[number as u8], until).unwrap();
    }
    database.commit().unwrap();
    database.append(&id(3), b"lost").unwrap();
    drop(database);

    let mut database = Database::open(&path).unwrap();
    assert_eq!(database.journals().unwrap(), [id(2), id(1)]);
    assert_eq!(database.journal(&id(2)).unwrap(), [b"a", b"c"].map(|entry| Zeroizing::new(entry.to_vec())));
    assert_eq!(database.erase_expired(199).unwrap(), Some(200));
    assert_eq!(database.ids(Shelf::Shares, ALL.0, ALL.1).unwrap(), [id(5), id(6), id(7)]);
    database.erase_expired(200).unwrap();
    assert_eq!(database.ids(Shelf::Shares, ALL.0, ALL.1).unwrap(), [id(6), id(7)]);
    assert!(database.get(Shelf::Verdicts, &id(6)).unwrap().is_none());
}

#[test]
fn nothing_that_was_erased_can_be_found_in_the_files() {
    const SEED: u64 = 1;
    let dir = tempfile::tempdir().unwrap();
    let mut database = Database::open(&dir.path().join("voter.db")).unwrap();
    let mut rng = ChaCha8Rng::seed_from_u64(SEED);
    let mut pieces = HashSet::new();
    let mut secret = |rng: &mut ChaCha8Rng| {
        let value: Vec<[u8; 16]> = (0..rng.random_range(2..40)).map(|_| rng.random()).collect();
        pieces.extend(value.iter().copied());
        value.concat()
    };
    for number in 0..3000 {
        database.append(&id(number % 37), &secret(&mut rng)).unwrap();
        database.put(Shelf::Shares, &id(number), &secret(&mut rng), Some(rng.random_range(1..4000))).unwrap();
        // These stay, and keep the pages in use.
        database.put(Shelf::Verdicts, &id(number), &vec![1; rng.random_range(1..300)], None).unwrap();
        database.append(&id(100), &[1]).unwrap();
        if number % 10 == 0 {
            database.erase_journal(&id(rng.random_range(0..37))).unwrap();
            database.erase_expired(number as u64).unwrap();
        }
    }
    let found = |database: &mut Database| {
        database.commit().unwrap();
        database.scrub().unwrap();
        let files = fs::read_dir(dir.path()).unwrap().map(|file| fs::read(file.unwrap().path()).unwrap());
        let is_piece =
            |window: &&[u8]| window[..4] != [0; 4] && window[..4] != [1; 4] && pieces.contains(*window);
        files.map(|bytes| bytes.windows(16).filter(is_piece).count()).sum::<usize>()
    };
    assert!(found(&mut database) > 1000, "the search finds what is there");
    (0..37).for_each(|election| database.erase_journal(&id(election)).unwrap());
    database.erase_expired(4000).unwrap();
    assert_eq!(found(&mut database), 0, "seed {SEED}");
}

#[test]
fn another_programs_database_or_a_later_releases_is_left_alone() {
    let dir = tempfile::tempdir().unwrap();
    let later = format!("PRAGMA application_id = {APPLICATION}; PRAGMA user_version = 2");
    for (name, sql, message) in
        [("a", "CREATE TABLE t (x)", "not a voter's database"), ("b", &later, "format version 2")]
    {
        let path = dir.path().join(name);
        Connection::open(&path).unwrap().execute_batch(sql).unwrap();
        let before = fs::read(&path).unwrap();
        assert!(Database::open(&path).err().unwrap().to_string().contains(message));
        assert_eq!(fs::read(&path).unwrap(), before);
    }
}

#[test]
fn a_changed_byte_in_a_record_is_noticed() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("voter.db");
    let mut database = Database::open(&path).unwrap();
    database.append(&id(1), b"a ballot's shares").unwrap();
    database.commit().unwrap();
    drop(database);
    let mut bytes = fs::read(&path).unwrap();
    let at = bytes.windows(6).position(|window| window == b"shares").unwrap();
    bytes[at] ^= 1;
    fs::write(&path, bytes).unwrap();
    assert!(matches!(Database::open(&path).unwrap().journal(&id(1)), Err(StoreError::Unusable(_))));
}

#[test]
fn the_database_of_version_1_opens() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("voter.db");
    Connection::open(&path).unwrap().execute_batch(include_str!("voter-1.sql")).unwrap();
    let mut database = Database::open(&path).unwrap();
    let id = Digest([1; 32]);
    assert_eq!(*database.journal(&id).unwrap()[0], b"entry");
    assert_eq!(*database.get(Shelf::Shares, &id).unwrap().unwrap(), b"value");
    assert_eq!(
        (database.erase_expired(0).unwrap(), database.birth().unwrap()),
        (Some(1_800_000_000), Some(7))
    );
}

#[test]
fn only_a_count_of_commits_that_is_whole_and_ahead_shows_a_loss() {
    const TWO_IN_VERSION_1: &[u8] = b"\x01\x02\x00\x00\x00\x00\x00\x00\x00\x1d\xe9\x86\xac\x16\x8d\xcf\xb8";
    let dir = tempfile::tempdir().unwrap();
    let (path, counter) = (dir.path().join("voter.db"), dir.path().join("voter.db-commits"));
    let mut database = Database::open(&path).unwrap();
    database.append(&id(1), b"entry").and_then(|()| database.commit()).unwrap();
    // This changes nothing, so it must not write.
    database.erase_journal(&id(2)).and_then(|()| database.commit()).unwrap();
    assert!(!database.is_behind().unwrap());

    let torn = [&TWO_IN_VERSION_1[..9], &[0; 8]].concat();
    for (bytes, is_behind) in [(&b""[..], false), (&torn, false), (TWO_IN_VERSION_1, true)] {
        fs::write(&counter, bytes).unwrap();
        assert_eq!(database.is_behind().unwrap(), is_behind);
    }
    database.accept_loss().unwrap();
    assert!(!database.is_behind().unwrap());
}
