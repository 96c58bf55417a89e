//! The measurements themselves, inside the sandbox.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::resource::UsageWho;
use privo_tests::{Deployment, User};

use crate::case::{Case, Mode, Tally};
use crate::record::{Elections, Idle, Record};
use crate::team::{LIMIT, Process, Team};
use crate::{disk, meter};

const MIN_RUNS: usize = 3;
const MAX_RUNS: usize = 50;
/// A first run that takes longer is kept: warming up is a small part of it, and another costs much.
const SLOW: Duration = Duration::from_secs(5);
/// However few the runs, the yardstick has this many.
const MIN_SUDO_RUNS: usize = 9;
/// How long the last voter takes at the least. A voter may put work off while ballots come quickly.
const HESITATION: Duration = Duration::from_millis(1500);
/// Before the idle time, for what follows an election: erasing, and the log's head.
const AFTERMATH: Duration = Duration::from_millis(1500);

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Effort {
    /// Time exactly this many elections in each case
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    runs: Option<u16>,
    /// Otherwise run 3 to 50, for about this long
    #[arg(long, default_value_t = 2)]
    seconds: u16,
    /// How long to watch idle voters
    #[arg(long, value_name = "SECONDS", default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..))]
    idle: u16,
}

/// What has been used so far.
struct Usage {
    voters: Duration,
    watches: Duration,
    host: Duration,
    relay: Duration,
    written: u64,
    traffic: meter::Traffic,
}

struct Run {
    timed: Duration,
    helper_cpu: Duration,
}

/// Prints a record for each case. All have the same number of voters.
pub(crate) fn all(cases: &[Case], effort: Effort) {
    disk::attach();
    privo_tests::prepare();
    let deployment = Deployment::new(cases[0].voters, &admit_requesters());
    // The keys are made once, by all voters, and their cost is no case's.
    drop(Team::start(&deployment, Case { delay_ms: 0, mode: Mode::All, ..cases[0] }));
    for &case in cases {
        let (mut team, user) =
            (Team::start(&deployment, case), User::named(&requester(case.tally, case.mode)));
        let record = match case.mode {
            Mode::Idle => Record::Idle(idle(&team, &user, case, effort)),
            Mode::All | Mode::Last | Mode::Down | Mode::Absent => {
                Record::Elections(elections(&mut team, &user, case, effort))
            }
        };
        println!("{}", serde_json::to_string(&record).unwrap());
    }
}

/// Makes one account for each kind of rule, and returns the rules.
fn admit_requesters() -> String {
    let (mut rules, mut sudoers, expiry) = (String::new(), String::new(), LIMIT.as_secs());
    for tally in Tally::ALL {
        for (mode, timeout) in [(Mode::All, expiry), (Mode::Down, 0)] {
            let (name, tally) = (User::add(&requester(tally, mode)).name.clone(), tally.name());
            rules += &format!("[[rule]]\nname = '{name}'\nusers = ['{name}']\ntally = '{tally}'\n");
            rules += &format!("timeout = {timeout}\nexpiry = {expiry}\n");
            sudoers += &format!("{name} ALL=(ALL) NOPASSWD: ALL\n");
        }
    }
    privo_tests::write("/etc/sudoers.d/bench", 0o440, sudoers);
    rules
}

fn requester(tally: Tally, mode: Mode) -> String {
    format!("{}-{}", tally.name(), if mode.is_hasty() { "hasty" } else { "patient" })
}

fn elections(team: &mut Team, user: &User, case: Case, effort: Effort) -> Elections {
    let sudo = || milliseconds(time(user.command("sudo").arg("true")));
    sudo();
    team.settle();
    let (mut before, mut start) = (Usage::of(team), Instant::now());
    let (mut runs, mut sudo_ms) = (Vec::new(), Vec::new());
    for number in 1.. {
        let run = elect(team, user, case.mode, number);
        // What the voters still do after the verdict must not slow the yardstick.
        team.settle();
        if number == 1 && start.elapsed() < SLOW {
            (before, start) = (Usage::of(team), Instant::now());
            continue;
        }
        runs.push(run);
        sudo_ms.push(sudo());
        if effort.is_spent(runs.len(), start.elapsed()) {
            break;
        }
    }
    let after = Usage::of(team);
    sudo_ms.extend((sudo_ms.len()..MIN_SUDO_RUNS).map(|_| sudo()));

    let (count, voters) = (runs.len() as f64, team.voters.len() as f64);
    let each = |after: u64, before: u64| after.saturating_sub(before) as f64 / count;
    Elections {
        case,
        times_ms: runs.iter().map(|run| milliseconds(run.timed)).collect::<Vec<_>>().try_into().unwrap(),
        sudo_ms: sudo_ms.try_into().unwrap(),
        voter_cpu_ms: milliseconds(after.voters - before.voters) / count / voters,
        watch_cpu_ms: milliseconds(after.watches - before.watches) / count / voters,
        host_cpu_ms: milliseconds(after.host - before.host) / count,
        helper_cpu_ms: milliseconds(runs.iter().map(|run| run.helper_cpu).sum()) / count,
        relay_cpu_ms: milliseconds(after.relay.saturating_sub(before.relay)) / count,
        voter_peak_mb: most_memory(team, "VmHWM"),
        host_peak_mb: meter::memory_mb(team.host.pid(), "VmHWM"),
        voter_written_bytes: each(after.written, before.written) / voters,
        sent_bytes: each(after.traffic.bytes, before.traffic.bytes),
        sends: each(after.traffic.sends, before.traffic.sends),
        dropped: each(after.traffic.dropped, before.traffic.dropped),
    }
}

/// The team's election of that number, from 1.
fn elect(team: &mut Team, user: &User, mode: Mode, number: usize) -> Run {
    let (mut helper, cpu) = (user.command("privo-exec"), meter::cpu_of(UsageWho::RUSAGE_CHILDREN));
    let timed = if mode == Mode::Last {
        after_last_ballot(team, &mut helper, number)
    } else {
        time(helper.arg("true"))
    };
    Run { timed, helper_cpu: meter::cpu_of(UsageWho::RUSAGE_CHILDREN) - cpu }
}

fn time(command: &mut Command) -> Duration {
    let start = Instant::now();
    let output = command.output().unwrap();
    let time = start.elapsed();
    assert!(output.status.success(), "{command:?} has failed: {}", String::from_utf8_lossy(&output.stderr));
    time
}

/// From the last voter's answer until the command has written its first byte.
fn after_last_ballot(team: &mut Team, helper: &mut Command, number: usize) -> Duration {
    let mut helper = helper.arg("echo").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let last = team.watches.len() - 1;
    team.watches[last].wait_for("Approve request", number);
    team.watches[..last].iter_mut().for_each(|watch| watch.wait_for("Ballot cast", number));
    std::thread::sleep(HESITATION);
    team.settle();
    assert!(helper.try_wait().unwrap().is_none(), "the election did not wait for the last ballot");
    let start = Instant::now();
    team.watches[last].say("y\n");
    let read = helper.stdout.as_mut().expect("it was piped").read(&mut [0]).unwrap();
    let time = start.elapsed();
    let output = helper.wait_with_output().unwrap();
    assert!(
        read == 1 && output.status.success(),
        "no command ran: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    time
}

/// After one election, so that the daemons have touched the code and the memory that they need.
fn idle(team: &Team, user: &User, case: Case, effort: Effort) -> Idle {
    time(user.command("privo-exec").arg("true"));
    let watched = Duration::from_secs(effort.idle.into());
    std::thread::sleep(AFTERMATH.min(watched));
    let cpu = || team.voters.iter().map(|voter| meter::cpu(voter.pid())).collect::<Vec<_>>();
    let (before, start) = (cpu(), Instant::now());
    std::thread::sleep(watched);
    let most = cpu().into_iter().zip(before).map(|(after, before)| after - before).max().unwrap_or_default();
    let seconds = start.elapsed().as_secs_f64();
    let cpu_percent = 100.0 * most.as_secs_f64() / seconds;
    Idle { case, seconds, cpu_percent, resident_mb: most_memory(team, "VmRSS") }
}

fn most_memory(team: &Team, field: &str) -> f64 {
    team.voters.iter().map(|voter| meter::memory_mb(voter.pid(), field)).fold(0.0, f64::max)
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e3
}

impl Effort {
    /// The flags that give this value.
    pub(crate) fn arguments(self) -> impl Iterator<Item = String> {
        let always = [format!("--seconds={}", self.seconds), format!("--idle={}", self.idle)];
        always.into_iter().chain(self.runs.map(|runs| format!("--runs={runs}")))
    }

    fn is_spent(self, runs: usize, time: Duration) -> bool {
        let budget = Duration::from_secs(self.seconds.into());
        match self.runs {
            Some(wanted) => runs >= wanted.into(),
            None => runs >= MAX_RUNS || runs >= MIN_RUNS && time >= budget,
        }
    }
}

impl Usage {
    fn of(team: &Team) -> Self {
        let cpu = |processes: &[Process]| processes.iter().map(|process| meter::cpu(process.pid())).sum();
        let (mut traffic, (bytes, datagrams)) = (meter::traffic(), team.relay.forwarded());
        traffic.bytes = traffic.bytes.saturating_sub(bytes);
        traffic.sends = traffic.sends.saturating_sub(datagrams);
        Self {
            voters: cpu(&team.voters),
            watches: cpu(&team.watches),
            host: meter::cpu(team.host.pid()),
            // This process's other threads do next to nothing.
            relay: meter::cpu_of(UsageWho::RUSAGE_SELF)
                .saturating_sub(meter::cpu_of(UsageWho::RUSAGE_THREAD)),
            written: team.voters.iter().map(|voter| meter::written(voter.pid())).sum(),
            traffic,
        }
    }
}
