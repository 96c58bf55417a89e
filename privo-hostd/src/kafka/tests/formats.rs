//! The records and the store of version 1.

use privo_core::log::Closure;
use privo_core::request::Action;
use rusqlite::Connection;
use serde_json::Value;

use super::*;

const RECORDS: &str = include_str!("../../../fixtures/kafka-1.jsonl");

/// Hosts drop what they would not have written, so the bytes must stay as they are.
#[test]
fn the_records_of_version_1_are_written_and_read() {
    let (mut web1, mut topic) = (Node::new(1), Memory::default());
    web1.command(1);
    let mut odd = web1.request(2);
    let Action::Run(command) = &mut odd.action else { unreachable!() };
    command.arguments[0].0 = b"\"a\"\n\x1b\xff\xc3\xa4".to_vec();
    web1.log(Event::Request(Box::new(odd.clone())));
    web1.log(Event::Closed(odd.id(), Closure::Withdrawn));
    run(&mut [&mut web1], &mut topic, 2);
    // Of a large entry, only the short last part.
    topic.values.extend(web1.records(&lies::large(&web1, 3, 128 << 10)).pop());
    let written = String::from_utf8(topic.values.join(&b'\n')).unwrap() + "\n";
    assert_eq!(written, RECORDS);

    let mut web2 = Node::blank(2);
    run(&mut [&mut web2], &mut topic, 2);
    assert_eq!((web2.list(), web2.exchange.dropped), (web1.list(), 0));
}

#[test]
fn the_store_of_version_1_opens_verifies_and_takes_more() {
    let mut node = Node::blank(1);
    node.directory = tempfile::tempdir().unwrap();
    Connection::open(node.path())
        .unwrap()
        .execute_batch(include_str!("../../../fixtures/hosts-1.sql"))
        .unwrap();
    node.exchange.store = Store::open(&node.path(), trust()).unwrap();
    node.head = Some(node.shared().verify(trust()).unwrap()[0].1);
    assert_eq!((node.list().len(), node.exchange.store.cursor().unwrap().next), (2, 8));
    node.command(9);
    assert_eq!(node.shared().verify(trust()).unwrap()[0].1.number, 11);

    let trigger = "CREATE TRIGGER hide BEFORE INSERT ON entries BEGIN SELECT RAISE(IGNORE); END";
    Connection::open(node.path()).unwrap().execute_batch(trigger).unwrap();
    assert!(matches!(Store::open(&node.path(), trust()), Err(StoreError::Changed(_))));
    Connection::open(node.path()).unwrap().execute_batch("PRAGMA user_version = 2").unwrap();
    assert!(matches!(Store::open(&node.path(), trust()), Err(StoreError::Version(2))));
}

#[test]
fn a_long_command_is_cut_in_its_readable_form_and_says_so() {
    let web1 = Node::new(1);
    let mut request = web1.request(1);
    let Action::Run(command) = &mut request.action else { unreachable!() };
    command.arguments = vec!["\0".repeat(100).as_str().into(); 10_000];
    for record in web1.records(&web1.sign(Event::Request(Box::new(request)))) {
        assert!(record.len() < 300 << 10);
        assert_eq!(serde_json::from_slice::<Value>(&record).unwrap()["request"]["command_cut"], true);
    }
}
