//! Results for people: a line for each as it comes, tables in Markdown, and a plot.

mod plot;
mod tables;

pub(crate) use self::plot::plot;
pub(crate) use self::tables::tables;
use crate::record::Record;

pub(crate) fn line(record: &Record) -> String {
    match record {
        Record::Machine(machine) => machine.processor.clone(),
        Record::Idle(it) => {
            format!("{:20} {:.3}% of a core, {:.1} MB", it.case, it.cpu_percent, it.resident_mb)
        }
        Record::Elections(it) => format!(
            "{:20} {:>8} in {:2} runs, sudo {}; CPU: voter {}, watch {}, host {}, helper {}; {:.1} MB; {} in {:.0} sends",
            it.case,
            time(it.times_ms.median()),
            it.times_ms.count(),
            time(it.sudo_ms.median()),
            time(it.voter_cpu_ms),
            time(it.watch_cpu_ms),
            time(it.host_cpu_ms),
            time(it.helper_cpu_ms),
            it.voter_peak_mb,
            bytes(it.sent_bytes),
            it.sends,
        ),
    }
}

fn time(ms: f64) -> String {
    if ms < 1e3 { format!("{} ms", figure(ms)) } else { format!("{} s", figure(ms / 1e3)) }
}

fn bytes(count: f64) -> String {
    if count < 1e6 { format!("{} kB", figure(count / 1e3)) } else { format!("{} MB", figure(count / 1e6)) }
}

/// About three digits.
fn figure(value: f64) -> String {
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.decimals$}")
}

fn link(delay_ms: u64) -> String {
    if delay_ms == 0 { "loopback".into() } else { format!("{delay_ms} ms") }
}
