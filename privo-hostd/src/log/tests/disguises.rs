//! Logs whose every entry is genuine, and which still hide something.

use privo_core::SecretKey;

use super::*;

const IGNORE: &str = "CREATE TRIGGER quiet BEFORE INSERT ON entries BEGIN SELECT raise(IGNORE); END";

#[test]
fn a_log_with_other_tables_is_neither_read_nor_written_nor_whole() {
    let flatten = "ALTER TABLE entries RENAME TO old;
        CREATE TABLE entries AS SELECT 1 AS place, host, number, event, request, owner, entry FROM old;
        DROP TABLE old;
        CREATE INDEX by_request ON entries (request, host, number);
        CREATE INDEX by_owner ON entries (owner, place) WHERE owner IS NOT NULL";
    for edit in [flatten, IGNORE] {
        let log = Fixture::full();
        log.edit("ANALYZE");
        let (reader, lineage) = (log.read(), founded(&log.charter));
        log.edit(edit);
        let found = reader.verify(Verifier::new(Trust::of([&lineage]), vec![]).unwrap()).unwrap_err();
        assert!(found.to_string().contains("tables were changed"), "{found}");
        assert!(matches!(Log::open(&log.path), Err(Error::Schema)));
        assert!(matches!(Writer::open(&log.path, &lineage, HOST, host_key(), TIME), Err(Error::Schema)));
    }
}

#[test]
fn an_entry_that_a_trigger_drops_is_not_reported_as_logged() {
    let mut log = Fixture::empty();
    log.edit(IGNORE);
    let appended = log.writer.append(TIME, vec![asked(&log.request("alice", 0))], None);
    assert!(matches!(appended, Err(Error::Schema)));
}

#[test]
fn another_hosts_chain_does_not_stand_in_for_one_that_is_required() {
    let mut both = charter("");
    both.hosts.push(privo_core::charter::Host {
        name: "db1".into(),
        key: other_key(1),
        ..both.hosts[0].clone()
    });
    let joined = |host| Entry::after(None, host, TIME, Event::Joined(Box::new(both.clone())));
    let (ours, theirs) =
        (joined(HOST).sign(&host_key()), joined("db1").sign(&SecretKey::from_seed(&[201; 32])));
    let verify = |prepare: &dyn Fn(&mut Verifier)| {
        let mut verifier = Verifier::new(Trust::of([&founded(&both)]), vec![]).unwrap();
        prepare(&mut verifier);
        verifier.check(&theirs).unwrap();
        verifier.finish().map(drop).map_err(|broken| broken.to_string())
    };
    assert!(verify(&|it| it.require(HOST)).unwrap_err().contains("no entries of web1"));
    assert_eq!(verify(&|it| it.require_if_remembered(HOST)), Ok(()));
    let remembered = verify(&|it| {
        it.require_if_remembered(HOST);
        it.remember("v1", &log::SignedHead::of(&ours));
    });
    assert!(remembered.unwrap_err().starts_with("entry 1 of web1: it is cut off here"));
}

#[test]
fn a_host_keeps_its_former_names_through_new_keys_and_takes_none_of_another() {
    let with = |hosts: &[(&str, u8)]| {
        let mut text = charter("");
        let model = text.hosts[0].clone();
        let host = |&(name, key): &(&str, u8)| privo_core::charter::Host {
            name: name.into(),
            key: other_key(key),
            ..model.clone()
        };
        text.hosts = hosts.iter().map(host).collect();
        text
    };
    let mut lineage = founded(&with(&[("a", 1)]));
    for hosts in [&[("b", 1)][..], &[("b", 2)], &[("b", 3), ("c", 2)]] {
        lineage.extend(amendment(lineage.current(), with(hosts))).unwrap();
    }
    assert_eq!(log::names_of("c", &lineage), ["c", "b", "a"]);
    assert_eq!(log::names_of("b", &lineage), ["b"]);
    assert_eq!(log::names_of("d", &lineage), ["d"]);
}

#[test]
fn two_recoveries_do_not_lead_back_to_a_lineage_that_was_left() {
    let (mut log, other) = (Fixture::empty(), charter("quorum = 2"));
    let recoveries = [&other, &log.charter].map(|it| Event::Recovered(Box::new(it.clone())));
    log.writer.append(TIME, recoveries.into(), None).unwrap();
    let verifier = Verifier::new(Trust::of([&founded(&log.charter), &founded(&other)]), vec![]).unwrap();
    let found = log.read().verify(verifier).unwrap_err().to_string();
    assert!(found.starts_with("entry 3 of web1: it is a recovery to a lineage"), "{found}");
}

fn other_key(number: u8) -> privo_core::PublicKey {
    SecretKey::from_seed(&[200 + number; 32]).public()
}
