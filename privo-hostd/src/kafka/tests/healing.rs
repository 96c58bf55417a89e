//! Whatever happens to the topic, hosts come to hold the same entries, and then fall silent.

use privo_core::Digest;

use super::*;
use crate::testing::amendment;

fn pair(topic: &mut Memory) -> (Node, Node) {
    let (mut web1, mut web2) = (Node::new(1), Node::new(2));
    web1.command(1);
    web2.command(2);
    run(&mut [&mut web1, &mut web2], topic, 20);
    assert_eq!((web1.list().len(), topic.entries()), (2, 10));
    (web1, web2)
}

#[test]
fn what_retention_deleted_is_sent_again_only_when_a_host_lacks_it_and_only_once() {
    let mut topic = Memory::default();
    let (mut web1, mut web2) = pair(&mut topic);
    topic.start = topic.values.len();
    run(&mut [&mut web1, &mut web2], &mut topic, 100);
    assert_eq!(topic.values.len(), topic.start);

    let (mut web3, heads) = (Node::new(3), topic.values.len() + 1);
    run(&mut [&mut web3, &mut web1, &mut web2], &mut topic, 30);
    assert_eq!((web3.list(), topic.entries()), (web1.list(), 11));

    // Replayed, the heads that asked for them ask for nothing.
    let asked = topic.values[heads].clone();
    assert!(asked.starts_with(b"{\"version\":1,\"event\":\"heads\",\"host\":\"web3\""));
    topic.values.push(asked);
    run(&mut [&mut web3, &mut web1, &mut web2], &mut topic, 30);
    assert_eq!(topic.entries(), 11);
}

#[test]
fn one_host_is_enough_to_refill_the_chain_of_one_that_is_gone() {
    let mut topic = Memory::default();
    let (mut web1, _) = pair(&mut topic);
    let mut web3 = Node::new(3);
    run(&mut [&mut web1, &mut web3], &mut topic, 20);
    topic = Memory::default();
    [&mut web1, &mut web3].into_iter().for_each(|node| node.exchange.reconnect());
    run(&mut [&mut web1, &mut web3], &mut topic, 60);
    assert_eq!(topic.entries(), 11);
}

#[test]
fn a_write_that_was_acknowledged_and_lost_is_made_again() {
    let mut topic = Memory::default();
    let (mut web1, mut web2) = pair(&mut topic);
    topic.swallow = 2;
    web1.command(3);
    run(&mut [&mut web1, &mut web2], &mut topic, 30);
    assert_eq!((web2.list().len(), topic.entries()), (3, 14));
}

#[test]
fn a_topic_that_was_replaced_by_a_longer_one_is_noticed_without_a_new_connection() {
    let mut topic = Memory::default();
    let (mut web1, mut web2) = pair(&mut topic);
    run(&mut [&mut web1, &mut web2], &mut topic, 10);
    topic = Memory { values: vec![b"junk".to_vec(); 50], ..Memory::default() };
    run(&mut [&mut web1, &mut web2], &mut topic, 60);
    assert_eq!(topic.entries(), 10);
}

#[test]
fn a_new_hosts_entries_are_asked_for_once_its_charter_is_known() {
    let mut topic = Memory::default();
    let (mut web1, _) = pair(&mut topic);
    let text = testing::charter(&format!("[[host]]\nname = 'web4'\nkey = '{}'\n", key(4).public()));
    let mut lineage = Lineage::new(charter());
    lineage.extend(amendment(&charter(), text)).unwrap();
    let amend = |node: &mut Node| {
        node.us = Arc::new(Identity::new(lineage.clone(), node.us.name.clone(), node.us.key.clone()));
        node.exchange.amend(node.us.clone());
    };
    let mut web4 = Node::blank(4);
    amend(&mut web4);
    web4.log(Event::Joined(Box::new(lineage.current().clone())));
    web4.command(4);
    run(&mut [&mut web1, &mut web4], &mut topic, 20);
    assert_eq!((web1.list().len(), web4.list().len()), (2, 3));
    amend(&mut web1);
    run(&mut [&mut web1, &mut web4], &mut topic, 20);
    assert_eq!(web1.list(), web4.list());
}

#[test]
fn hosts_converge_after_records_were_dropped_repeated_and_reordered() {
    for seed in 0..12u32 {
        let mut draws = (0u32..).map(|draw| usize::from(Digest::of("test", &(seed, draw)).0[0]));
        let mut below = |bound: usize| draws.next().unwrap() % bound;
        let (mut topic, mut nodes) = (Memory::default(), [1, 2, 3].map(Node::new));
        for number in 0..12 {
            let node = &mut nodes[below(3)];
            node.command(number);
            run(&mut [node], &mut topic, 2);
            let [one, other] = [(); 2].map(|()| topic.values.len() - 1 - below(topic.values.len()));
            match below(4) {
                0 => topic.values[one].clear(),
                1 => topic.values.swap(one, other),
                2 => topic.values.push(topic.values[one].clone()),
                _ => topic.swallow = 1,
            }
        }
        run(&mut nodes.each_mut(), &mut topic, 150);
        for node in &nodes {
            assert_eq!((node.list().len(), node.findings()), (12, Vec::new()), "seed {seed}");
            assert_eq!(node.list(), nodes[0].list(), "seed {seed}");
        }
        let length = topic.values.len();
        run(&mut nodes.each_mut(), &mut topic, 50);
        assert_eq!(topic.values.len(), length, "seed {seed}");
    }
}
