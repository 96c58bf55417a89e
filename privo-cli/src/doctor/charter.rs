//! The key, the charter that is in force here, and whether its rules fit this machine.

use std::collections::BTreeSet;
use std::io::ErrorKind;

use nix::unistd::geteuid;
use privo_core::PublicKey;
use privo_core::charter::{Charter, Rule, Scope};
use privo_core::layout::{HOST_NAME, HOST_PUBLIC_KEY};
use privo_gate::{Account, Group};

use super::Check;
use crate::output;
use crate::place::Place;

const RESTORE: &str = "mend the permissions if they failed above; otherwise restore it from a backup";

pub(super) fn check(check: &mut Check, place: &Place) -> Option<Charter> {
    let (role, key) = (place.role(), key(check, place));
    if place.charter_path().symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        check.fail(format!("this {role} has joined no charter"), format!("run `privo join {role} FILE`"));
        return None;
    }
    let charter = place.charter().map_err(|error| _ = check.fail(error, RESTORE)).ok()?;
    let Some(key) = key else { return Some(charter) };
    let name = match place {
        Place::Host => charter.host_with(&key).map(|host| &host.name),
        Place::Voter(_) => charter.voter_with(&key).map(|voter| &charter.voters[voter.index()].name),
    };
    match (name, place) {
        (None, _) => {
            let advice = "add the block that `privo init` printed, with `privo charter propose`";
            check.fail(format!("the charter has no [[{role}]] with this {role}'s key, {key}"), advice);
        }
        (Some(name), Place::Host) if *name != host_name() => {
            let message = format!("the charter calls this host {name}, and {HOST_NAME} does not");
            let command = format!("install -m 644 <(echo {}) {HOST_NAME}", output::path(name));
            check.fail(message, "put that name there, and restart the daemon").run(command);
        }
        (Some(name), _) => {
            let (number, fingerprint) = (charter.number, charter.fingerprint());
            check.or_ok(format!("{role} {name} of charter {number}, {fingerprint}"));
        }
    }
    Some(charter)
}

/// A rule that names what this host lacks fails only when someone needs it.
pub(super) fn check_rules(check: &mut Check, charter: &Charter) {
    let (rules, mut seen) = (rules_here(charter), BTreeSet::new());
    if rules.is_empty() {
        check.warn(
            "no rule is for this host, so every request is refused",
            "add one with `privo charter propose`",
        );
    }
    for Rule { name, users, scope, .. } in &rules {
        for group in users.iter().filter(|entry| entry.starts_with('%') && seen.insert(*entry)) {
            let group = &group[1..];
            if !matches!(Group::by_name(group), Ok(Some(_))) {
                let message = format!("rule {name} is for the group {group}, which this host cannot look up");
                // No command: the gate refuses requests in an outage only while the look-up fails.
                let advice = "check the directory service; make the group only if no directory has it, \
                              since a local one would let its members past this rule in an outage";
                check.warn(message, advice);
            }
        }
        let Scope::Commands { run_as, .. } = scope else { continue };
        for account in run_as.iter().filter(|account| *account != "*" && seen.insert(*account)) {
            if Account::by_name(account).is_err() {
                let message =
                    format!("rule {name} runs commands as {account}, which this host cannot look up");
                check.warn(message, "make the account, or limit the rule with `hosts`");
            }
        }
    }
    check.or_ok(format!(
        "{} for this host, which has their groups and accounts",
        output::count(rules.len(), "rule")
    ));
}

pub(super) fn rules_here(charter: &Charter) -> Vec<&Rule> {
    let here = host_name();
    charter.rules.iter().filter(|rule| rule.hosts.iter().any(|host| host == "*" || *host == here)).collect()
}

fn key(check: &mut Check, place: &Place) -> Option<PublicKey> {
    let make = format!("run `privo init {} NAME`, or restore the key from a backup", place.role());
    if matches!(place, Place::Voter(_)) || geteuid().is_root() {
        return place.public_key().map_err(|error| _ = check.fail(error, make)).ok();
    }
    // The `permissions` check has said that the secret key is out of sight.
    let key = std::fs::read_to_string(HOST_PUBLIC_KEY).ok().and_then(|text| text.trim().parse().ok());
    if key.is_none() {
        check.fail(format!("cannot read this host's key from {HOST_PUBLIC_KEY}"), make);
    }
    key
}

fn host_name() -> String {
    std::fs::read_to_string(HOST_NAME).unwrap_or_default().trim_ascii_end().into()
}
