//! What the checks find, and how that is shown.

use std::fmt::Display;
use std::process::ExitCode;

use privo_gate::printable;
use serde::Serialize;

use crate::error::Result;
use crate::output;
use crate::place::Place;

/// Never `chmod` or `chown`: a program that another account could write may not be ours any more.
pub(crate) const REINSTALL: &str =
    "reinstall the package privocracy-host, or run `make install` in a checkout";

/// Prints each check's findings as soon as it has run.
pub(super) struct Report {
    json: bool,
    role: &'static str,
    grades: Vec<Grade>,
}

/// One check, while it runs.
pub(crate) struct Check {
    name: &'static str,
    role: &'static str,
    findings: Vec<Finding>,
}

#[derive(Serialize)]
pub(crate) struct Finding {
    role: &'static str,
    check: &'static str,
    result: Grade,
    message: String,
    /// What to do, in words.
    advice: Option<String>,
    /// A line for bash that does it: as root on a host, and as the voter on a voter.
    command: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Grade {
    Ok,
    Skipped,
    Warning,
    Failed,
}

impl Report {
    pub(super) fn new(json: bool) -> Self {
        Self { json, role: "", grades: Vec::new() }
    }

    pub(super) fn begin(&mut self, place: &Place) -> Result<()> {
        self.role = place.role();
        match place {
            _ if self.json => Ok(()),
            Place::Host => output::line("This host"),
            Place::Voter(dir) => output::line(format_args!("The voter in {}", output::path(dir))),
        }
    }

    pub(super) fn check<T>(&mut self, name: &'static str, run: impl FnOnce(&mut Check) -> T) -> Result<T> {
        let mut check = Check { name, role: self.role, findings: Vec::new() };
        let result = run(&mut check);
        for finding in &check.findings {
            self.grades.push(finding.result);
            if self.json { output::json(finding) } else { finding.print() }?;
        }
        Ok(result)
    }

    pub(super) fn end(self) -> Result<ExitCode> {
        let [failed, warned, skipped] = [Grade::Failed, Grade::Warning, Grade::Skipped]
            .map(|grade| self.grades.iter().filter(|&&it| it == grade).count());
        if !self.json {
            let (failures, warnings) = (output::count(failed, "failure"), output::count(warned, "warning"));
            let order =
                if failed > 1 { " Mend the first failure first: it may cause the others." } else { "" };
            output::line(format_args!("{failures}, {warnings}, {skipped} skipped.{order}"))?;
        }
        Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}

impl Check {
    /// Requests cannot be decided, or the vote can be got round.
    pub(crate) fn fail(&mut self, message: impl Display, advice: impl Display) -> &mut Finding {
        self.add(Grade::Failed, message, Some(advice.to_string()))
    }

    /// Things work for now.
    pub(crate) fn warn(&mut self, message: impl Display, advice: impl Display) -> &mut Finding {
        self.add(Grade::Warning, message, Some(advice.to_string()))
    }

    pub(crate) fn skip(&mut self, message: impl Display, advice: impl Display) {
        self.add(Grade::Skipped, message, Some(advice.to_string()));
    }

    pub(crate) fn needs_root(&mut self, what: &str) {
        self.skip(format_args!("only root can check {what}"), "run this as root");
    }

    /// Says that all is well, unless something else was found.
    pub(crate) fn or_ok(&mut self, message: impl Display) {
        if self.findings.iter().all(|finding| finding.result == Grade::Skipped) {
            self.add(Grade::Ok, message, None);
            self.findings.rotate_right(1);
        }
    }

    fn add(&mut self, result: Grade, message: impl Display, advice: Option<String>) -> &mut Finding {
        let (role, check, message) = (self.role, self.name, message.to_string());
        self.findings.push(Finding { role, check, result, message, advice, command: None });
        self.findings.last_mut().expect("one was just added")
    }
}

impl Finding {
    /// Whatever `command` holds of paths and names must be quoted.
    pub(crate) fn run(&mut self, command: impl Into<Option<String>>) {
        self.command = command.into();
    }

    fn print(&self) -> Result<()> {
        let grade = match self.result {
            Grade::Ok => "ok",
            Grade::Skipped => "skipped",
            Grade::Warning => "WARNING",
            Grade::Failed => "FAILED",
        };
        // Errors from elsewhere may run over several lines.
        let message = self.message.lines().map(str::trim).collect::<Vec<_>>().join(" ");
        output::line(format_args!("  {grade:7}  {:11}  {}", self.check, printable(message)))?;
        let prompt = if self.role == "host" { '#' } else { '$' };
        let command = self.command.iter().map(|command| format!("{prompt} {command}"));
        let mut mend = self.advice.iter().map(|advice| format!("-> {advice}")).chain(command);
        mend.try_for_each(|line| output::line(format_args!("{:11}{}", "", printable(line))))
    }
}
