//! What `privo doctor` says of PAM.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use privo_core::charter::{Rule, Scope};

use super::stack::{self, MODULE, State};
use super::{FAMILIES, all_services, family, is_installed, misplaced, modules, notes, service_name, sudoers};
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
    for module in modules().iter().filter(|module| is_open(module)) {
        check.fail(format!("an account other than root can change {}", output::path(module)), REINSTALL);
    }
    for (path, _) in enabled.iter().filter_map(|service| stack::read(service).ok()?) {
        if is_open(&path) {
            let message = format!("an account other than root can change {}", output::path(path));
            check.fail(message, "give it to root with mode 644, and then read every line of it");
        }
    }
    for service in &all {
        match stack::state(service) {
            Err(error) => check.skip(error, "mend that file, or run this as root"),
            Ok(State::Misplaced) if head(service) == service || !is(head(service), State::Misplaced) => {
                let command = format!("privo pam enable --repair {}", head(service));
                check.fail(misplaced(service), "put the line back in its place").run(command);
            }
            Ok(State::Enabled) if !named.contains(service) => {
                let message =
                    format!("{service} asks the voters, but no rule here names it, so it lets nobody in");
                let advice =
                    format!("add it to a rule's `services`, or run `privo pam disable {}`", head(service));
                check.fail(message, advice);
            }
            // A login form goes with its head.
            Ok(State::Disabled)
                if notes::has(service) && (head(service) == service || !notes::has(head(service))) =>
            {
                let message = format!("{service} was enabled, but has lost its line and asks nobody");
                let advice = format!(
                    "enable it again; if it is meant to need no vote, run `privo pam disable {service}`"
                );
                check.fail(message, advice).run(format!("privo pam enable {service}"));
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
    let is_to_come = |service: &&String| is(service, State::Disabled) && !notes::has(service);
    for service in named.iter().copied().filter(is_own).filter(is_to_come) {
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

fn is_open(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.uid() != 0 || file.mode() & 0o022 != 0)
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
