//! What strangers, the broker and a dishonest host can put in the topic.

use privo_core::log::Closure;
use privo_core::request::{Action, Bytes, Stdin};
use rusqlite::Connection;

use super::*;
use crate::kafka::record::{Content, Decoder, Heads, Tip};
use crate::testing::false_verdict;

/// A request with `bytes` of reviewed input.
pub(super) fn large(node: &Node, number: u32, bytes: usize) -> SignedEntry {
    let mut request = node.request(number);
    let Action::Run(run) = &mut request.action else { unreachable!() };
    run.stdin = Stdin::Reviewed(Bytes(vec![b'x'; bytes]));
    node.sign(Event::Request(Box::new(request)))
}

fn replaced(record: &[u8], from: &str, to: &str) -> Vec<u8> {
    let record = str::from_utf8(record).unwrap();
    assert!(record.contains(from), "{from}");
    record.replacen(from, to, 1).into_bytes()
}

#[test]
fn what_no_host_wrote_is_dropped_and_leaves_nothing_behind() {
    let (mut web1, mut web2, mut topic) = (Node::blank(1), Node::blank(2), Memory::default());
    let joined = web1.log(Event::Joined(Box::new(charter())));
    let [request, ..] = web1.command(1);
    let record = web1.records(&request).remove(0);
    let tip = Tip { host: "web1".into(), number: 9, digest: "07".repeat(32), published: true };
    let heads = Heads { host: "web1".into(), offset: 0, heads: vec![tip] };
    topic.values = web1.records(&joined);
    topic.values.extend([
        replaced(&record, "\"user\":\"alice\"", "\"user\":\"bob\""),
        replaced(&record, "\"user\":", "\"user\":\"bob\",\"user\":"),
        replaced(&record, "\"time\":", "\"note\":\"approved\",\"time\":"),
        replaced(&record, "\"version\":1", "\"version\":2"),
        web1.records(&request.entry.clone().sign(&key(2))).remove(0),
        web1.records(
            &Entry { number: 7, previous: Some(request.entry.head().digest), ..request.entry.clone() }
                .sign(&key(2)),
        )
        .remove(0),
        web1.records(&Entry { host: "web9".into(), ..joined.entry }.sign(&key(9))).remove(0),
        record::of_heads(heads, &web2.us).value,
    ]);
    run(&mut [&mut web2], &mut topic, 2);
    assert_eq!((web2.exchange.dropped, web2.list(), web2.findings()), (8, Vec::new(), Vec::new()));

    topic.values.extend([record.clone(), record]);
    run(&mut [&mut web2], &mut topic, 2);
    assert_eq!((web2.exchange.dropped, web2.list().len()), (8, 1));
}

#[test]
fn forged_and_repeated_parts_do_not_spoil_a_large_entry() {
    let (web1, mut decoder) = (Node::new(1), Decoder::default());
    let signed = large(&web1, 1, 300 << 10);
    let [one, two, three] = &web1.records(&signed)[..] else { panic!("three parts") };
    let mut decode = |record: &[u8]| decoder.decode(record, &web1.us, &trust());
    assert!(matches!(decode(one), Some(Content::Part)));
    assert!(decode(&replaced(two, "7878", "7979")).is_none());
    assert!(decode(&replaced(two, "alice", "bob")).is_none());
    assert!([three, one, two, two].iter().all(|part| matches!(decode(part), Some(Content::Part))));
    assert!(matches!(decode(three), Some(Content::Entry(whole)) if *whole == signed));
}

#[test]
fn only_so_many_large_entries_wait_for_their_parts() {
    let (web1, mut decoder) = (Node::new(1), Decoder::default());
    let entries: Vec<_> = (0..17).map(|number| web1.records(&large(&web1, number, 128 << 10))).collect();
    let mut decode = |record: &[u8]| decoder.decode(record, &web1.us, &trust());
    entries.iter().for_each(|parts| _ = decode(&parts[0]));
    assert!(matches!(decode(&entries[0][1]), Some(Content::Part)));
    assert!(matches!(decode(&entries[1][1]), Some(Content::Entry(_))));
}

#[test]
fn a_host_can_invent_no_verdict_and_no_request_of_another_host() {
    let (mut web1, web2) = (Node::new(1), Node::new(2));
    let request = web1.request(1);
    web1.log(Event::Request(Box::new(request.clone())));
    let lie = web1.sign(Event::Verdict(false_verdict(&request, Outcome::Approved)));
    assert_eq!(web1.take(&lie), Taken::Reported);
    assert!(web1.findings()[0].contains("it signed entry 3, but its verdict is false"));
    assert_eq!(web1.take(&web1.sign(Event::Start(request.id()))), Taken::Reported);

    let framed = web2.request(2);
    web1.log(Event::Request(Box::new(framed.clone())));
    web1.log(Event::Closed(framed.id(), Closure::Withdrawn));
    assert_eq!(web1.list().iter().map(|it| (it.id, it.outcome)).collect::<Vec<_>>(), [(request.id(), None)]);
}

#[test]
fn numbers_that_fit_no_column_stop_nothing() {
    let mut web1 = Node::new(1);
    let next = web1.sign(Event::Request(Box::new(web1.request(1)))).entry;
    let far = Entry { number: u64::MAX, previous: Some(next.head().digest), ..next.clone() };
    assert_eq!(web1.take(&far.sign(&key(1))), Taken::Reported);
    assert_eq!(web1.take(&Entry { time: u64::MAX, ..next }.sign(&key(1))), Taken::Kept);
    assert_eq!(web1.list().len(), 1);
}

#[test]
fn a_fork_looks_the_same_whichever_branch_came_first() {
    let mut web1 = Node::blank(1);
    let request = web1.request(1);
    let stem =
        [web1.log(Event::Joined(Box::new(charter()))), web1.log(Event::Request(Box::new(request.clone())))];
    let (fork, approved) = (web1.head, Event::Verdict(verdict(&request, Outcome::Approved)));
    let one = vec![web1.log(approved.clone()), web1.log(Event::Start(request.id()))];
    web1.head = fork;
    // Each branch has its own course of the request.
    let mut other = web1.command(2).to_vec();
    assert_eq!(Node::blank(2).take(&other[0]), Taken::Reported);
    other.push(web1.log(approved));

    let views = [[&one, &other], [&other, &one]].map(|branches| {
        let mut reader = Node::blank(2);
        for signed in stem.iter().chain(branches.into_iter().flatten()) {
            assert_eq!(reader.take(signed), Taken::Kept);
        }
        (reader.list(), reader.findings(), reader.shared().verify(trust()).unwrap())
    });
    assert_eq!(views[0], views[1]);
    assert_eq!((views[0].0.len(), views[0].2.len()), (2, 2));
    assert!(views[0].1[0].starts_with("fork in the log of web1: it signed two entries with the number 3"));
}

#[test]
fn a_host_cannot_fork_without_end() {
    let mut web1 = Node::new(1);
    let branch = |number| web1.take(&web1.sign(Event::Request(Box::new(web1.request(number)))));
    assert_eq!((0..300).map(branch).filter(|taken| *taken == Taken::Kept).count(), 256);
}

/// Gives web1 the key `key(9)`, in an amendment that `reader` adopts.
fn replace_key(reader: &mut Node) -> Charter {
    let (mut lineage, mut next) = (Lineage::new(charter()), charter());
    next.hosts.iter_mut().find(|host| host.name == "web1").unwrap().key = key(9).public();
    lineage.extend(testing::amendment(&charter(), next)).unwrap();
    let next = lineage.current().clone();
    reader.exchange.amend(Arc::new(Identity::new(lineage, reader.us.name.clone(), reader.us.key.clone())));
    next
}

#[test]
fn the_thief_of_a_replaced_key_cannot_use_up_the_hosts_branches() {
    let (mut thief, mut web2) = (Node::blank(1), Node::blank(2));
    web2.take(&thief.log(Event::Joined(Box::new(charter()))));
    let next = replace_key(&mut web2);
    let branch = |number| web2.take(&thief.sign(Event::Request(Box::new(thief.request(number)))));
    assert_eq!((0..260).map(branch).filter(|taken| *taken == Taken::Kept).count(), 256);
    let genuine = thief.sign(Event::Joined(Box::new(next))).entry.sign(&key(9));
    assert_eq!(web2.take(&genuine), Taken::Kept);
}

#[test]
fn a_replaced_key_does_not_get_the_last_of_the_disk() {
    let (mut thief, mut web2) = (Node::blank(1), Node::blank(2));
    web2.take(&thief.log(Event::Joined(Box::new(charter()))));
    let next = replace_key(&mut web2);
    let bulk = large(&thief, 1, 1 << 10);
    web2.exchange.ration(1 << 30);
    assert_eq!(web2.take(&bulk), Taken::Reported);
    assert!(web2.findings()[0].contains("the disk is too full"));
    assert_eq!(web2.take(&thief.sign(Event::Joined(Box::new(next))).entry.sign(&key(9))), Taken::Kept);

    web2.exchange.ration(2 << 30);
    assert_eq!(web2.take(&bulk), Taken::Kept);
    assert!(web2.findings().iter().all(|finding| finding.starts_with("fork")));
}

#[test]
fn verification_finds_a_store_that_was_changed() {
    for (change, finding) in [
        ("DELETE FROM entries WHERE number = 3", "entry 4 of web1: the entry before it is missing"),
        ("DELETE FROM entries WHERE number = 5", "entry 5 of web1 is missing"),
        ("UPDATE entries SET asked = NULL", "entry 2 of web1: the columns"),
        (
            "UPDATE entries SET entry = unhex(replace(hex(entry), '6563686F', '65766C69')) WHERE number = 2",
            "entry 2 of web1: it was changed",
        ),
    ] {
        let mut web1 = Node::new(1);
        web1.command(1);
        Connection::open(web1.path()).unwrap().execute_batch(change).unwrap();
        let found = web1.shared().verify(trust()).unwrap_err().to_string();
        assert!(found.contains(finding), "{found}");
    }
}
