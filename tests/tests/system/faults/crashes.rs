//! `kill -9` at every step of an election. SIGSTOP holds the election at the step.

use std::fs;

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP};
use privo_tests::*;

use super::{Asked, Requester, cast, daemons, past, runs, wait_healed};

/// More turns than an election takes.
const MAX_TURNS: usize = 40;

/// In the order in which an election reaches them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    /// The host has logged the request, and no voter has read it.
    Logged,
    Open,
    HalfCast,
    /// The last ballot is cast and nobody has read it; then the voters have had this many turns,
    /// one at a time, to read and answer. These lead through sharing, agreement, tally and signing.
    Turns(usize),
    /// The voters hold the verdict, and the host has not read it.
    Signed,
    /// The host has logged the verdict, and the helper has not read it.
    Delivered,
    /// The command runs.
    Running,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Victim {
    /// The one that cast the last ballot.
    Voter,
    AllVoters,
    Host,
    AllDaemons,
    Helper,
}

#[test]
fn of_one_voter() {
    sandbox(|| at_every_step(Victim::Voter, MAX_TURNS));
}

#[test]
fn of_all_voters_at_once() {
    sandbox(|| at_every_step(Victim::AllVoters, MAX_TURNS));
}

// The host and the helper cannot tell one of the voters' turns from another.

#[test]
fn of_the_host_daemon() {
    sandbox(|| at_every_step(Victim::Host, 1));
}

#[test]
fn of_all_daemons_at_once() {
    sandbox(|| at_every_step(Victim::AllDaemons, 1));
}

#[test]
fn of_the_helper() {
    sandbox(|| at_every_step(Victim::Helper, 1));
}

fn at_every_step(victim: Victim, turns: usize) {
    let deployment = Deployment::start(4, ANYTHING);
    let alice = Requester::new(&deployment);
    for step in [Step::Logged, Step::Open, Step::HalfCast, Step::Signed, Step::Delivered, Step::Running] {
        crash(&alice, victim, step, "yyny");
    }
    // A tie is rejected.
    let ballots = |turn: usize| ["yyny", "ynny"][turn % 2];
    let taken =
        (0..=turns).take_while(|&turn| crash(&alice, victim, Step::Turns(turn), ballots(turn))).count();
    assert!(taken > turns.min(3), "the election was over after {taken} turns");
    alice.check();
}

/// Holds one election with a crash at `step`. Returns whether the host lacked the verdict then.
fn crash(alice: &Requester, victim: Victim, step: Step, ballots: &str) -> bool {
    let (deployment, name) = (alice.deployment, format!("{step:?}"));
    println!("crashing at {name}");
    let (Asked { id, mut helper }, voted) = reach(alice, &name, step, ballots);
    let was_open = alice.row(&name).unwrap()["outcome"].is_null();

    let all: Vec<_> = daemons(deployment).collect();
    let killed = match victim {
        Victim::Voter => &all[3..4],
        Victim::AllVoters => &all[..4],
        Victim::Host => &all[4..],
        Victim::AllDaemons => &all[..],
        Victim::Helper => &[],
    };
    killed.iter().for_each(|daemon| daemon.signal(SIGSTOP));
    killed.iter().for_each(|daemon| drop(daemon.kill()));
    if helper.is_running() {
        helper.signal(if victim == Victim::Helper { SIGKILL } else { SIGCONT });
    }
    all.iter().filter(|daemon| daemon.is_running()).for_each(|daemon| daemon.signal(SIGCONT));
    let _ = fs::remove_file("/tmp/hold");
    deployment.start_all();

    let has_run = || runs().contains(&name);
    if victim == Victim::Helper {
        helper.wait();
        wait_until("an outcome in the log", || alice.row(&name).unwrap()["outcome"].is_string());
        wait_healed(deployment);
        assert_eq!(has_run(), step == Step::Running);
        return was_open;
    }
    cast(deployment, &id, &("-".repeat(voted) + &ballots[voted..]));
    let approves = ballots.matches('y').count() > 2;
    let (outcome, ended) = (if approves { "approved" } else { "rejected" }, helper.wait());
    assert!(ended.status.success() == approves && has_run() == approves, "{ended}");
    for voter in &deployment.voters {
        let past = past(voter, &id);
        assert!(past["outcome"] == outcome && past["counted"] == true, "{past}");
    }
    let row = alice.row(&name).unwrap();
    assert!(row["outcome"] == outcome && (row["exit_status"] == 0) == approves, "{row}");
    wait_healed(deployment);
    was_open
}

/// Takes a new election as far as `step`. Also returns how many voters have cast their ballots.
fn reach(alice: &Requester, name: &str, step: Step, ballots: &str) -> (Asked, usize) {
    let Deployment { voters, host, .. } = alice.deployment;
    let hold = |voters: &[Voter]| voters.iter().for_each(|voter| voter.daemon.signal(SIGSTOP));
    if step == Step::Logged {
        hold(voters);
        return (alice.ask(name), 0);
    }
    let asked = alice.ask(name);
    voters.iter().for_each(|voter| assert_eq!(voter.next_request(), asked.id));
    let voted = match step {
        Step::Open => 0,
        Step::HalfCast => 2,
        _ => 3,
    };
    cast(alice.deployment, &asked.id, &ballots[..voted]);
    match step {
        Step::Logged | Step::Open | Step::HalfCast => return (asked, voted),
        Step::Turns(_) => hold(&voters[..3]),
        Step::Signed => host.signal(SIGSTOP),
        Step::Delivered => asked.helper.signal(SIGSTOP),
        Step::Running => write("/tmp/hold", 0o644, ""),
    }
    voters[3].vote(&asked.id, ballots.ends_with('y'));
    match step {
        Step::Turns(turns) => {
            hold(voters);
            voters.iter().cycle().take(turns).for_each(|voter| take_turn(&voter.daemon));
        }
        Step::Signed => voters.iter().for_each(|voter| drop(past(voter, &asked.id))),
        Step::Delivered => wait_until("the verdict", || alice.row(name).unwrap()["outcome"].is_string()),
        _ => wait_until("the command", || runs().iter().any(|run| run == name)),
    }
    (asked, 4)
}

/// Lets a stopped daemon run until all its threads sleep.
fn take_turn(daemon: &Daemon) {
    let is_idle = || {
        let mut threads = fs::read_dir(format!("/proc/{}/task", daemon.pid())).unwrap().flatten();
        threads.all(|it| fs::read_to_string(it.path().join("stat")).is_ok_and(|stat| stat.contains(") S ")))
    };
    daemon.signal(SIGCONT);
    wait_until("a daemon to go idle", || is_idle() && is_idle());
    daemon.signal(SIGSTOP);
}
