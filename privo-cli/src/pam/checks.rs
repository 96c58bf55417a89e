//! What `privo doctor` says of PAM.

use std::collections::BTreeSet;

use privo_core::charter::{Rule, Scope};

use super::stack::{self, MODULE, State};
use super::{FAMILIES, all_services, family, is_installed, misplaced, service_name, sudoers};
use crate::doctor::{Check, REINSTALL};
use crate::output;

/// `rules` are this host's, if its charter could be read.
pub(crate) fn check(check: &mut Check, rules: Option<&[&Rule]>) {
    let named: BTreeSet<_> = rules.into_iter().flatten().flat_map(|rule| services(rule)).collect();
    let is = |service: &str, state| stack::state(service).is_ok_and(|found| found == state);
    let all = all_services();
    let enabled: Vec<_> = all.iter().map(String::as_str).filter(|it| is(it, State::Enabled)).collect();

    if !enabled.is_empty() && !is_installed() {
        check.fail(format!("{MODULE} is not installed, so {} let nobody in", enabled.join(", ")), REINSTALL);
    }
    for service in &all {
        match stack::state(service) {
            Err(error) => check.skip(error, "mend that file, or run this as root"),
            Ok(State::Misplaced) if head(service) == service || !is(head(service), State::Misplaced) => {
                let head = head(service);
                let command = format!("privo pam disable {head} && privo pam enable {head}");
                check.fail(misplaced(service), "put the line back in its place").run(command);
            }
            Ok(State::Enabled) if !named.contains(service) => {
                let message =
                    format!("{service} asks the voters, but no rule here names it, so it lets nobody in");
                let advice =
                    format!("add it to a rule's `services`, or run `privo pam disable {}`", head(service));
                check.fail(message, advice);
            }
            Ok(_) => {}
        }
    }
    for [head, login] in FAMILIES {
        if is(head, State::Enabled) && is(login, State::Disabled) {
            let message =
                format!("{head} asks the voters and {login} does not, which is a way round the vote");
            check.fail(message, "enable both").run(format!("privo pam enable {head}"));
        }
    }
    // A login form goes with its head, and a service that this host lacks lets nobody past.
    let is_own = |service: &&String| head(service) == *service && all.contains(*service);
    for service in named.iter().copied().filter(is_own).filter(|service| is(service, State::Disabled)) {
        let message = format!("a rule names {service}, but {service} does not ask the voters");
        check
            .warn(message, "enable it, with a root shell kept open")
            .run(format!("privo pam enable {service}"));
    }
    if family("sudo").iter().any(|service| enabled.contains(service)) {
        let found = sudoers::examine(|service| is(service, State::Enabled));
        found.skips.into_iter().for_each(|skip| _ = check.fail(skip, "edit that file with visudo"));
        found.doubts.into_iter().for_each(|doubt| check.skip(doubt, "run this as root, or look there"));
    }
    check.or_ok(match enabled.as_slice() {
        [] => "no service asks the voters, and no rule says that one should".into(),
        services => format!("these ask the voters: {}", services.join(", ")),
    });
}

/// The service through which `privo-exec` checks accounts and opens sessions.
pub(crate) fn check_helper(check: &mut Check) {
    const SERVICE: &str = "privo-exec";
    match stack::read(SERVICE) {
        Ok(Some((path, text))) => {
            for file in stack::missing_includes(&text) {
                let message =
                    format!("{} includes {}, which is missing", output::path(&path), output::path(file));
                check.fail(message, "include what /etc/pam.d/sudo does");
            }
        }
        Ok(None) => _ = check.fail(format!("there is no PAM service {SERVICE}"), REINSTALL),
        Err(error) => check.skip(error, "run this as root"),
    }
}

fn services(rule: &Rule) -> impl Iterator<Item = &String> {
    let services = match &rule.scope {
        Scope::Services(services) => services.as_slice(),
        Scope::Commands { .. } => &[],
    };
    services.iter().filter(|service| service_name(service).is_ok())
}

/// The service whose login form this is, or itself.
fn head(service: &str) -> &str {
    FAMILIES.into_iter().find(|[_, login]| *login == service).map_or(service, |[head, _]| head)
}
