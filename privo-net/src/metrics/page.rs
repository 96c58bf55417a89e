//! Prometheus's text format, version 0.0.4, and the metrics that both daemons have.

use std::fmt::{self, Display, Write};

use privo_core::local::{Reach, Status, VoterStatus};

/// Every metric's name gets the prefix `privocracy_`.
#[derive(Clone)]
pub struct Page(String);

#[derive(Clone, Copy)]
pub enum Kind {
    Counter,
    Gauge,
}

impl Page {
    /// For a daemon that has no status to give.
    pub fn unready() -> Self {
        Self::new(false)
    }

    /// `number` is that of the daemon's charter, and `is_named` whether that charter names it.
    ///
    /// The count of open elections is left out: it falls when the last ballot is cast.
    pub fn of(status: &Status, number: u32, is_named: bool) -> Self {
        use Kind::Gauge;
        let mut page = Self::new(is_named && status.can_decide());
        page.add_each(Gauge, "charter_info", "The charter in force.", "fingerprint", [(status.charter, 1)]);
        page.add(Gauge, "charter_number", "How many amendments led to the charter in force.", number);
        page.add(Gauge, "voters", "Voters in the charter.", status.voters.len());
        page.add(Gauge, "voters_reachable", "Voters that could take part now.", status.reachable());
        page.add(Gauge, "voters_needed", "Voters that an election needs.", status.needed);

        let mut for_each_voter = |name, help, value: &dyn Fn(&VoterStatus) -> Option<i64>| {
            let samples = status.voters.iter().filter_map(|voter| Some((&voter.name, value(voter)?)));
            page.add_each(Gauge, name, help, "voter", samples);
        };
        for_each_voter("voter_reachable", "Whether this voter's daemon could take part now.", &|voter| {
            Some((!matches!(voter.reach, Reach::Unreachable(_))).into())
        });
        for_each_voter("voter_linked", "Whether it is reachable without a relay.", &|voter| {
            Some((voter.reach == Reach::Direct).into())
        });
        for_each_voter("voter_faulty", "Whether `privo status` names a fault of it.", &|voter| {
            Some((!voter.faults.is_empty()).into())
        });
        for_each_voter("voter_keygen_awaited", "Whether the key generation waits for it.", &|voter| {
            Some(status.keygen_waits_for.contains(&voter.name).into())
        });
        for_each_voter("voter_clock_ahead_seconds", "How far its clock is ahead of this one.", &|voter| {
            voter.clock_ahead
        });
        page
    }

    pub fn add(&mut self, kind: Kind, name: &str, help: &str, value: impl Display) {
        self.describe(kind, name, help);
        let _ = writeln!(self.0, "privocracy_{name} {value}");
    }

    /// A sample for each value of one label.
    pub fn add_each(
        &mut self,
        kind: Kind,
        name: &str,
        help: &str,
        label: &str,
        samples: impl IntoIterator<Item = (impl Display, impl Display)>,
    ) {
        self.describe(kind, name, help);
        for (text, value) in samples {
            let text = text.to_string().replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
            let _ = writeln!(self.0, "privocracy_{name}{{{label}=\"{text}\"}} {value}");
        }
    }

    fn new(is_ready: bool) -> Self {
        let (mut page, version) = (Self(String::new()), env!("CARGO_PKG_VERSION"));
        page.add_each(Kind::Gauge, "build_info", "The daemon's release.", "version", [(version, 1)]);
        page.add(Kind::Gauge, "ready", "Whether an election could finish now.", u8::from(is_ready));
        page
    }

    fn describe(&mut self, kind: Kind, name: &str, help: &str) {
        let kind = match kind {
            Kind::Counter => "counter",
            Kind::Gauge => "gauge",
        };
        let _ = writeln!(self.0, "# HELP privocracy_{name} {help}\n# TYPE privocracy_{name} {kind}");
    }
}

impl Display for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_cannot_end_its_line() {
        let mut page = Page(String::new());
        page.add_each(Kind::Counter, "x_total", "Is x.", "of", [("a\"} 1\n\\", 2)]);
        let expected = "# HELP privocracy_x_total Is x.\n# TYPE privocracy_x_total counter\n";
        assert_eq!(page.0, format!("{expected}{}\n", r#"privocracy_x_total{of="a\"} 1\n\\"} 2"#));
    }
}
