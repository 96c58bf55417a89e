//! `-l` and `-v`: what the charter lets the caller ask for. Neither starts a vote.

use std::fmt::Write;

use privo_core::charter::{Refusal, Rule, Scope, StdinPolicy};
use privo_core::local::host::Exit;
use privo_core::request::Action;
use privo_core::text;
use privo_gate::{Gate, printable};

use crate::error::{Result, fail, print, shown};
use crate::identity::{Caller, Target};
use crate::options::{Mode, Options};
use crate::{action, vote};

pub(crate) fn list(gate: &Gate, caller: &Caller, options: &Options) -> Result<Exit> {
    if !options.words.is_empty() || options.login || options.shell {
        return check(gate, caller, options);
    }
    if options.user.is_some() || options.group.is_some() {
        if options.mode == Mode::List {
            fail!("-l takes -u and -g only with a command to check");
        }
        Target::find(options)?;
    }
    let (user, host, groups) = (&caller.account.name, gate.host(), caller.account.group_names()?);
    let rules: Vec<&Rule> =
        gate.charter().rules.iter().filter(|rule| rule.applies_to(host, user, &groups)).collect();
    if rules.is_empty() {
        fail!("no rule applies to {} on {host}", shown(user));
    }
    if options.mode == Mode::Validate {
        return Ok(Exit::Code(0));
    }
    let mut listing =
        format!("{} may ask for the following on {host}; the first match applies.\n", shown(user));
    for rule in rules {
        let _ = writeln!(listing, "\nrule {}", printable(&rule.name));
        for (label, value) in lines(rule) {
            let _ = writeln!(listing, "    {label:<9} {}", printable(value));
        }
    }
    print(&listing)
}

/// Prints the command in full if it could be put to a vote.
fn check(gate: &Gate, caller: &Caller, options: &Options) -> Result<Exit> {
    let target = Target::find(options)?;
    let (run, _) = caller.act(|| action::describe(options, caller, &target))?;
    let request = vote::request(gate, caller, options, Action::Run(run))?;
    caller.act(|| vote::check_paths(gate, &request))?;
    match gate.charter().admit(&request) {
        // These are about how it is asked, and mended when it is.
        Ok(_) | Err(Refusal::NeedsReason | Refusal::UnreviewedInput) => {
            print(&(text::command(&request.command()) + "\n"))
        }
        Err(refusal) => fail!("it would be refused: {refusal}"),
    }
}

fn lines(rule: &Rule) -> Vec<(&'static str, String)> {
    let (mut lines, runs) = match &rule.scope {
        Scope::Services(services) => (vec![("services", services.join(", "))], false),
        Scope::Commands { run_as, commands } => {
            let commands = commands.iter().map(|pattern| ("command", pattern.to_string()));
            ([("run as", run_as.join(", "))].into_iter().chain(commands).collect(), true)
        }
    };
    let conditions = [
        (rule.require_reason, "needs", "--reason"),
        (rule.authenticate && runs, "needs", "your password"),
        (rule.stdin == StdinPolicy::Reviewed && runs, "needs", "--review-stdin or </dev/null"),
        (rule.setenv && runs, "allows", "-E and VAR=value"),
        (rule.emergency && runs, "allows", "--emergency"),
    ];
    lines.extend(conditions.into_iter().filter(|line| line.0).map(|(_, label, what)| (label, what.into())));
    lines
}
