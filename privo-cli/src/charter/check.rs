//! `privo charter check`: validates a charter, says what it means, and warns. Only an invalid
//! charter fails.

use std::path::PathBuf;

use super::{explain, survey, warnings};
use crate::error::Result;
use crate::output;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The charter
    file: PathBuf,
    /// Print only the warnings, one JSON object a line
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let charter = super::CharterFile::read(&args.file)?.into_charter();
    let surveys: Vec<_> = charter.rules.iter().map(|rule| survey::of(&charter, rule)).collect();
    let warnings = warnings::of(&charter, &surveys);
    if args.json {
        return warnings.iter().try_for_each(output::json);
    }
    section(
        &format!("The charter is valid. Its fingerprint is {}", charter.fingerprint()),
        explain::roster(&charter),
    )?;
    for (rule, survey) in charter.rules.iter().zip(&surveys) {
        section(&format!("Rule {}", explain::rule_name(rule)), explain::rule(&charter, rule, survey))?;
    }
    section("Governance", explain::governance(&charter))?;
    warnings.iter().try_for_each(|warning| output::line(format_args!("warning: {warning}")))
}

fn section(title: &str, lines: Vec<String>) -> Result<()> {
    output::line(format_args!("{title}\n  {}\n", lines.join("\n  ")))
}
