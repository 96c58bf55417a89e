//! What the daemon knows of the voters. A voter that is away is a warning until too many are.

use privo_core::charter::{Charter, duration_text};
use privo_core::local::{Passed, Reach, Status, VoterStatus};
use privo_net::Cause;

use super::Check;
use super::daemon::Service;
use crate::place::Place;
use crate::status::{self, NOTABLE_SKEW};
use crate::{output, sharing};

/// As both daemons word it.
const OTHER_CHARTER: &str = "runs another charter";

pub(super) fn check_links(check: &mut Check, status: &Status) {
    for VoterStatus { name, reach, faults, .. } in &status.voters {
        match reach {
            Reach::Unreachable(cause) if cause != OTHER_CHARTER => {
                check.warn(format!("there is no link to {name} ({cause})"), link_advice(name, cause));
            }
            Reach::Relayed => {
                let advice = "give one of the two an address that the other can reach, or requests depend on the relay";
                check.warn(format!("{name} is reachable only through another voter"), advice);
            }
            Reach::Unreachable(_) | Reach::Direct => {}
        }
        for fault in faults {
            let advice = format!(
                "if {name} was put back from a copy, it needs `privo restore`; if nothing explains it, remove \
                 {name} by amendment"
            );
            check.warn(format!("{name} {fault}"), advice);
        }
    }
    check.or_ok("every voter has proved its key, and none has been caught misbehaving");
}

pub(super) fn check_agreement(check: &mut Check, place: &Place, status: &Status, charter: &Charter) {
    // An amendment may have come into force since `charter` was read.
    if status.charter != charter.fingerprint()
        && place.charter().is_ok_and(|now| now.fingerprint() != status.charter)
    {
        let (runs, kept) = (status.charter.short(), charter.fingerprint().short());
        let message = format!("the daemon runs charter {runs}, and the one in force here is {kept}");
        let advice = "restart it, and let it catch up with the voters";
        check.fail(message, advice).run(Service::of(place).restart());
    }
    for voter in status.voters.iter().filter(|voter| voter.reach == Reach::Unreachable(OTHER_CHARTER.into()))
    {
        let advice = "just after an amendment, wait; otherwise compare `privo charter show`, and have whoever \
                      has the wrong one join again";
        check.warn(format!("{} {OTHER_CHARTER}", voter.name), advice);
    }
    for Passed { request, waits_for } in &status.passed {
        let advice = match waits_for.as_slice() {
            [] => "wait for the voters to agree on the next charter".into(),
            voters => format!("have {} online together with all the others", voters.join(", ")),
        };
        check.warn(format!("amendment {} has passed, and is not in force yet", request.short()), advice);
    }
    let (voters, fingerprint) =
        (output::count(status.reachable(), "reachable voter"), status.charter.short());
    check.or_ok(format!("the daemon and {voters} run charter {fingerprint}"));
}

pub(super) fn check_clocks(check: &mut Check, status: &Status) {
    const SET: &str = "keep it set by NTP, as with `timedatectl set-ntp true`";
    if status::own_clock_is_off(status) {
        check.warn("this machine's clock differs from most voters'", SET);
        return;
    }
    for VoterStatus { name, clock_ahead, .. } in &status.voters {
        if let Some(ahead) = clock_ahead.filter(|ahead| ahead.unsigned_abs() >= NOTABLE_SKEW) {
            let (skew, way) =
                (duration_text(ahead.unsigned_abs()), if ahead > 0 { "ahead" } else { "behind" });
            check.warn(format!("the clock of {name} is {skew} {way}"), format!("have {name} {SET}"));
        }
    }
    check.or_ok(format!("no linked voter's clock is {NOTABLE_SKEW} seconds off"));
}

pub(super) fn check_elections(check: &mut Check, status: &Status) {
    let (reachable, all, needed) = (status.reachable(), status.voters.len(), status.needed);
    if let Some(why) = status::obstacle(status) {
        let advice = match reachable < needed {
            true => "bring the voters back; if too many are gone for good, see `privo recover`",
            false => "have each voter that is waited for run `privo doctor`",
        };
        check.fail(format!("no election could finish: {why}"), advice);
    }
    check.or_ok(format!("{reachable} of {all} voters are reachable, {needed} are needed"));
}

pub(super) fn check_kafka(check: &mut Check, place: &Place) {
    let Ok(Some(sharing)) = sharing::ask(place) else { return };
    if let Some(trouble) = &sharing.trouble {
        check.warn(trouble, "check the brokers, and their settings in /etc/privocracy/host.toml");
    } else if sharing.unread.is_none() {
        check.warn("no broker has answered yet", "check the brokers, if this lasts");
    }
    for finding in &sharing.findings {
        check.warn(finding, format!("run `privo log verify` as root on {}", finding.host));
    }
    check.or_ok(format!("the log is shared in the topic {}", sharing.topic));
}

fn link_advice(name: &str, cause: &str) -> String {
    let is = |known: Cause| cause == known.to_string();
    if is(Cause::WrongKey) {
        format!("another daemon answers at its address, or {name} has a new key; amend the charter to match")
    } else if is(Cause::UnknownToPeer) {
        format!("the charter of {name} lacks our key; compare `privo charter show`")
    } else if is(Cause::OtherVersion) {
        "install the same release on both machines".into()
    } else if is(Cause::NoAddress) {
        format!("{name} has to dial in: its daemon must run, and this one needs an address that it can reach")
    } else {
        format!("see what `udp` says of it, and have {name} run `privo doctor`")
    }
}
