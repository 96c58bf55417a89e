//! A network namespace for each daemon, joined by a bridge inside the sandbox. No route leads out.

use std::fs::File;

use nix::sched::{CloneFlags, setns};
use privo_tests::*;

use super::daemons;

/// The voters are the machines 1 to 4.
pub(super) const HOST_MACHINE: usize = 5;

/// Four voters, whose addresses are the names `m1` to `m4`, and the host.
pub(super) fn start(rules: &str) -> Deployment {
    start_behind(rules, || ())
}

/// The same, with `spoil` done to the network before any daemon starts.
pub(super) fn start_behind(rules: &str, spoil: impl FnOnce()) -> Deployment {
    write("/etc/nsswitch.conf", 0o644, "passwd: files\ngroup: files\nshadow: files\nhosts: files\n");
    let deployment = Deployment::with_charter(4, |voters, host| {
        let named = |(block, n): (&String, usize)| block.replace("127.0.0.1", &format!("m{n}"));
        format!("{}{host}\n{rules}", voters.iter().zip(1..).map(named).collect::<String>())
    });
    sh("ip link add bridge0 up type bridge");
    for n in 1..=HOST_MACHINE {
        sh(&format!(
            "ip netns add m{n}
             ip link add port{n} up master bridge0 type veth peer name eth0 netns m{n}
             ip -n m{n} link set eth0 up"
        ));
        move_to(n, n);
        publish(n, n);
    }
    spoil();
    let own = File::open("/proc/thread-self/ns/net").unwrap();
    for (daemon, n) in daemons(&deployment).zip(1..) {
        setns(File::open(format!("/run/netns/m{n}")).unwrap(), CloneFlags::CLONE_NEWNET).unwrap();
        daemon.start();
        setns(&own, CloneFlags::CLONE_NEWNET).unwrap();
    }
    deployment
}

/// Gives a machine the address of this number in place of its own.
pub(super) fn move_to(machine: usize, number: usize) {
    sh(&format!(
        "ip -n m{machine} address flush eth0; ip -n m{machine} address add {}/24 dev eth0",
        ip(number)
    ));
}

/// Makes a machine's name stand for the address of this number.
pub(super) fn publish(machine: usize, number: usize) {
    sh(&format!("sed -i -e '1i {} m{machine}' -e '/ m{machine}$/d' /etc/hosts", ip(number)));
}

/// From now on, packets pass only within each of these groups of machines.
pub(super) fn partition(groups: &[&[usize]]) {
    for group in groups {
        let members: Vec<_> = group.iter().map(|&machine| ip(machine)).collect();
        let strangers = format!("ip saddr != {{ {} }}", members.join(", "));
        group.iter().for_each(|&machine| drop_at(machine, &strangers));
    }
}

pub(super) fn heal() {
    partition(&[&[1, 2, 3, 4, HOST_MACHINE]]);
}

/// From now on, each machine loses this share of the packets that are sent to it.
pub(super) fn lose(percent: u32) {
    (1..=HOST_MACHINE).for_each(|machine| drop_at(machine, &format!("numgen random mod 100 < {percent}")));
}

/// How many packets a machine has lost under the present rule.
pub(super) fn lost(machine: usize) -> u64 {
    let rules = sh(&format!("ip netns exec m{machine} nft list ruleset"));
    rules.split_once("packets ").unwrap().1.split(' ').next().unwrap().parse().unwrap()
}

fn drop_at(machine: usize, condition: &str) {
    let chain = format!("type filter hook input priority 0; meta l4proto udp {condition} counter drop;");
    let rules = format!("flush ruleset\ntable ip faults {{\nchain input {{ {chain} }}\n}}\n");
    let mut nft = User::root().command("ip");
    nft.args(["netns", "exec", &format!("m{machine}"), "nft", "-f", "-"]).feed(rules).success();
}

fn ip(number: usize) -> String {
    format!("192.0.2.{number}")
}

#[track_caller]
fn sh(script: &str) -> String {
    User::root().run(&["sh", "-ec", script]).success()
}
