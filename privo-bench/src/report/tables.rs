//! The tables of docs/performance.md. One without results is left out.

use std::collections::BTreeSet;

use super::{bytes, figure, link, time};
use crate::case::{Case, Mode, Tally};
use crate::record::{Elections, Machine, Results, Samples};

type Row = Vec<String>;

/// How a target is measured.
#[derive(Clone, Copy)]
enum Unit {
    Sudo,
    Delays,
    Megabytes,
}

/// Voters, tally and delay; what the paper gives; the figures to reach and to aim for.
const TARGETS: [(usize, Tally, u64, &str, Unit, f64, f64); 6] = [
    (4, Tally::Sealed, 0, "0.2 s on 5 ms links", Unit::Sudo, 3.0, 1.5),
    (4, Tally::Sealed, 150, "2.9 s, about 19 delays", Unit::Delays, 11.0, 8.0),
    (16, Tally::Open, 0, "", Unit::Sudo, 20.0, 5.0),
    (16, Tally::Sealed, 0, "", Unit::Sudo, 80.0, 25.0),
    (61, Tally::Open, 0, "about 100 s, with 8 cores a voter", Unit::Sudo, 750.0, 100.0),
    (61, Tally::Open, 0, "over 500 MB", Unit::Megabytes, 64.0, 24.0),
];
const IDLE_VOTERS: usize = 7;
const IDLE_MB: f64 = 15.0;
const IDLE_PERCENT: f64 = 0.1;

pub(crate) fn tables(results: &Results) -> String {
    let sections = [
        results.machine.as_ref().map(machine).unwrap_or_default(),
        disturbances(results),
        targets(results),
        grid(results, Mode::All, "From start to exit"),
        grid(results, Mode::Last, "From the last ballot to the command's start"),
        grid(results, Mode::Down, "From start to exit, with f voters down"),
        grid(results, Mode::Absent, "From start to exit, with f owners who do not answer"),
        costs(results),
        results.machine.as_ref().map(floor).unwrap_or_default(),
    ];
    sections.into_iter().filter(|section| !section.is_empty()).collect::<Vec<_>>().join("\n")
}

fn machine(Machine { processor, cores, disk, .. }: &Machine) -> String {
    format!(
        "All daemons share {cores} cores of {processor} and one {} file system{}.\n\
         Writing 4 KiB and syncing takes {} at a file's end and {} in place.\n",
        disk.file_system,
        if disk.is_volatile { ", **on which nothing is durable**" } else { "" },
        time(disk.append_ms),
        time(disk.overwrite_ms),
    )
}

/// A slow yardstick flatters a case, and lost datagrams slow it.
fn disturbances(results: &Results) -> String {
    let sudo = |it: &Elections| it.sudo_ms.median();
    let Ok(all) = Samples::try_from(results.elections.values().map(sudo).collect::<Vec<_>>()) else {
        return String::new();
    };
    let remark = |what: &str, applies: &dyn Fn(&Elections) -> bool| {
        let cases: Vec<_> =
            results.elections.values().filter(|it| applies(it)).map(|it| format!("`{}`", it.case)).collect();
        if cases.is_empty() { String::new() } else { format!("{what}: {}.\n", cases.join(", ")) }
    };
    format!("Over all cases, `sudo true` takes {}.\n", time(all.median()))
        + &remark("**It was over a quarter slower in**", &|it| sudo(it) > 1.25 * all.median())
        + &remark("Datagrams found a socket's buffer full in", &|it| it.dropped > 0.0)
}

fn targets(results: &Results) -> String {
    let mut rows = Vec::new();
    for (voters, tally, delay_ms, paper, unit, reach, aim) in TARGETS {
        let case = Case { voters, tally, delay_ms, mode: Mode::All };
        let Some(it) = results.elections.get(&case) else { continue };
        let (name, median) = (format!("{voters} voters, {}", tally.name()), it.times_ms.median());
        let (name, value, unit, aside) = match unit {
            Unit::Sudo => {
                let aside = format!(" ({} to {})", time(median), time(it.sudo_ms.median()));
                (format!("{name}, loopback"), it.times_sudo(), "× sudo", aside)
            }
            Unit::Delays => {
                let name = format!("{name}, {delay_ms} ms each way");
                (name, median / delay_ms as f64, "delays", format!(" ({})", time(median)))
            }
            Unit::Megabytes => {
                (format!("{name}: a voter's peak memory"), it.voter_peak_mb, "MB", String::new())
            }
        };
        let measured = format!("**{} {unit}**{aside}", figure(value));
        let [reach, aim] = [reach, aim].map(|target| format!("{target} {unit}: {}", met(value <= target)));
        rows.push(vec![name, measured, reach, aim, paper.into()]);
    }
    for it in results.idle.values() {
        let is_met = it.resident_mb <= IDLE_MB && it.cpu_percent < IDLE_PERCENT;
        let reach = format!("{IDLE_MB} MB, under {IDLE_PERCENT}%: {}", met(is_met));
        rows.push(vec![
            format!("{} voters: an idle one", it.case.voters),
            format!("**{} MB, {:.3}% of a core**", figure(it.resident_mb), it.cpu_percent),
            if it.case.voters == IDLE_VOTERS { reach } else { String::new() },
            String::new(),
            String::new(),
        ]);
    }
    table("Targets", &["Case", "Measured", "To reach", "Aim", "The paper, on other hardware"], rows)
}

fn met(is_met: bool) -> &'static str {
    if is_met { "met" } else { "missed" }
}

fn grid(results: &Results, mode: Mode, title: &str) -> String {
    let cases = results.elections.keys().filter(|case| case.mode == mode);
    let delays: BTreeSet<_> = cases.clone().map(|case| case.delay_ms).collect();
    let rosters: BTreeSet<_> = cases.map(|case| (case.tally, case.voters)).collect();
    let row = |(tally, voters): (Tally, usize)| {
        let cell = |&delay_ms| results.elections.get(&Case { voters, tally, delay_ms, mode }).map(spread);
        let cells = delays.iter().map(cell).map(Option::unwrap_or_default);
        [voters.to_string(), tally.name().into()].into_iter().chain(cells).collect()
    };
    let links: Vec<_> = delays.iter().copied().map(link).collect();
    let header: Vec<_> = ["Voters", "Tally"].into_iter().chain(links.iter().map(String::as_str)).collect();
    table(title, &header, rosters.into_iter().map(row).collect())
}

/// The median, then the quartiles in its unit and the number of runs.
fn spread(it: &Elections) -> String {
    let (times, median) = (&it.times_ms, it.times_ms.median());
    let [low, high] =
        [0.25, 0.75].map(|share| figure(times.quantile(share) / if median < 1e3 { 1.0 } else { 1e3 }));
    match times.count() {
        1 => format!("{} (1 run)", time(median)),
        count => format!("{} ({low}–{high}; {count})", time(median)),
    }
}

fn costs(results: &Results) -> String {
    let mut plain: Vec<_> =
        results.elections.values().filter(|it| it.case.mode == Mode::All && it.case.delay_ms == 0).collect();
    plain.sort_by_key(|it| it.case.tally);
    let row = |it: &Elections| {
        vec![
            it.case.voters.to_string(),
            it.case.tally.name().into(),
            figure(it.times_sudo()),
            time(it.voter_cpu_ms),
            format!("{} MB", figure(it.voter_peak_mb)),
            bytes(it.voter_written_bytes),
            bytes(it.sent_bytes),
            time(it.host_cpu_ms),
            time(it.helper_cpu_ms),
        ]
    };
    let header = [
        "Voters",
        "Tally",
        "× sudo",
        "A voter's CPU",
        "Its peak memory",
        "It writes",
        "All send",
        "`privo-hostd`'s CPU",
        "`privo-exec`'s CPU",
    ];
    table("What one election costs, on loopback", &header, plain.into_iter().map(row).collect())
}

fn floor(Machine { floor, .. }: &Machine) -> String {
    let micro = |us: f64| format!("{} µs", figure(us));
    let operations = [
        ("Decompress a point", floor.decompress_us),
        ("Commit, with two fixed bases, in constant time", floor.commit_us),
        ("Sign", floor.sign_us),
        ("Verify a signature", floor.verify_us),
    ];
    let operations = operations.map(|(name, us)| vec![name.into(), micro(us)]);
    let matrices = floor.matrices.iter().map(|it| {
        let one_ms = it.points as f64 * (floor.decompress_us + it.multiscalar_us) / 1e3;
        let all_ms = one_ms * (it.voters * it.voters) as f64;
        vec![
            it.voters.to_string(),
            it.points.to_string(),
            micro(it.multiscalar_us),
            time(one_ms),
            time(all_ms),
        ]
    });
    let header = [
        "Voters",
        "Points in a ballot's matrix",
        "Multiscalar, a point",
        "Checking one matrix",
        "Every voter checking every matrix",
    ];
    table("The cryptographic floor", &["Operation", "CPU"], operations.into())
        + "\n"
        + &rows(&header, matrices.collect())
}

fn table(title: &str, header: &[&str], body: Vec<Row>) -> String {
    if body.is_empty() { String::new() } else { format!("### {title}\n\n{}", rows(header, body)) }
}

fn rows(header: &[&str], body: Vec<Row>) -> String {
    let body: String = body.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
    format!("| {} |\n{}|\n{body}", header.join(" | "), "|---".repeat(header.len()))
}
