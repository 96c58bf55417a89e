//! Asking voters what they remember of a log.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

use privo_core::PublicKey;
use privo_core::charter::{Charter, Lineage};
use privo_core::local::{host, voter};
use privo_core::log::{Challenge, Memory, SignedHead, Testimony, names_of};
use privo_hostd::log::Verifier;

use super::source;
use crate::daemon::Daemon;
use crate::error::{Context, Error, Result};
use crate::output;
use crate::place::Place;

/// How long the last voters are waited for, and how long those without whom it fails.
const FOR_ALL: Duration = Duration::from_secs(3);
const FOR_ENOUGH: Duration = Duration::from_secs(10);

/// Unchecked, by the key of the voter that each is said to come from.
type Answers = BTreeMap<PublicKey, Testimony>;

/// Tells `verifier` what the voters remember of this host, under each name that it has had. Returns
/// the fewest that answered for any name.
pub(super) fn ask_voters(lineage: &Lineage, name: &str, verifier: &mut Verifier) -> Result<usize> {
    let charter = lineage.current();
    let key = lineage.charters().rev().find_map(|it| Some(it.host_named(name)?.key));
    let mut fewest = charter.voters.len();
    for host in names_of(name, lineage) {
        let mut challenge = Challenge { nonce: [0; 32], host };
        getrandom::fill(&mut challenge.nonce).context("cannot get randomness for the voters to sign")?;
        let answers = gather(charter, &challenge)?;
        let memories = genuine(&answers, charter, &challenge);
        for (voter, head) in credible(&memories, key, charter.sizes().one_correct()) {
            verifier.remember(&format!("voter {voter}"), head);
        }
        verifier.require_if_remembered(&challenge.host);
        fewest = fewest.min(memories.len());
    }
    Ok(fewest)
}

/// Tells `verifier` what this account's voter remembers of all hosts, and returns their names.
pub(super) fn ask_own_voter(dir: Option<PathBuf>, verifier: &mut Verifier) -> Result<Vec<String>> {
    let daemon = Daemon::connect(&Place::voter(dir)?)?;
    daemon.send(&voter::Call::Heads)?;
    let mut hosts = Vec::new();
    loop {
        match daemon.receive()? {
            voter::Reply::Remembers(memory) => {
                memory.heads().for_each(|head| verifier.remember("this voter", head));
                hosts.push(memory.latest.host);
            }
            voter::Reply::End => return Ok(hosts),
            voter::Reply::Error(why) => return Err(daemon.refused(&why)),
            _ => return Err(daemon.unexpected()),
        }
    }
}

fn gather(charter: &Charter, challenge: &Challenge) -> Result<Answers> {
    let began = Instant::now();
    let is_done = |answers: &Answers| {
        answers.len() >= charter.voters.len()
            || began.elapsed() >= FOR_ENOUGH
            || began.elapsed() >= FOR_ALL && answers.len() >= charter.sizes().one_correct()
    };
    let trouble = match through_daemon(challenge, is_done) {
        Err(Error::DaemonDown(_)) if Daemon::connect(&Place::Host).is_err() => {
            match privo_hostd::recall(charter, challenge, is_done) {
                Ok(answers) => return Ok(answers),
                Err(why) => format!("cannot dial the voters: {why}"),
            }
        }
        Err(Error::DaemonDown(why)) => why,
        other => return other,
    };
    output::note(format_args!("warning: {trouble}"));
    Ok(Answers::new())
}

fn through_daemon(challenge: &Challenge, is_done: impl Fn(&Answers) -> bool) -> Result<Answers> {
    loop {
        let answers = source::ask(&host::Call::Heads(challenge.clone()), |reply| match reply {
            host::Reply::Heads(answers) => Some(Answers::from_iter(answers)),
            _ => None,
        })?;
        if is_done(&answers) {
            return Ok(answers);
        }
        sleep(Duration::from_millis(50));
    }
}

/// Each voter that signed its answer to this very challenge, and what it remembers.
fn genuine<'a>(
    answers: &'a Answers,
    charter: &'a Charter,
    challenge: &Challenge,
) -> Vec<(&'a str, Option<&'a Memory>)> {
    let signed = charter.voters.iter().filter_map(|voter| {
        let testimony = answers.get(&voter.key).filter(|it| it.answers(challenge, &voter.key))?;
        Some((voter.name.as_str(), testimony.memory.as_ref()))
    });
    signed.collect()
}

/// The heads that no lying voter can have made up, each with a voter who remembers it.
fn credible<'a>(
    memories: &[(&'a str, Option<&'a Memory>)],
    key: Option<PublicKey>,
    one_correct: usize,
) -> Vec<(&'a str, &'a SignedHead)> {
    let all = || memories.iter().filter_map(|&(voter, memory)| Some((voter, memory?)));
    let heads = all().flat_map(|(voter, memory)| memory.heads().map(move |head| (voter, head)));
    heads.filter(|(_, head)| head.is_credible(key, all().map(|(_, memory)| memory), one_correct)).collect()
}

#[cfg(test)]
mod tests {
    use privo_core::log::{Entry, Event};
    use privo_core::{Digest, SecretKey};

    use super::*;

    #[test]
    fn one_voter_with_a_replaced_key_cannot_make_up_a_head() {
        let [present, replaced] = [1, 2].map(|seed| SecretKey::from_seed(&[seed; 32]));
        let memory = |key| {
            let latest = SignedHead::of(&Entry::after(None, "h", 0, Event::Start(Digest([0; 32]))).sign(key));
            Memory { abandoned: vec![latest.clone()], latest }
        };
        let (new, old) = (memory(&present), memory(&replaced));
        let counts =
            |one, other| !credible(&[("v1", one), ("v2", other)], Some(present.public()), 2).is_empty();
        assert!(counts(Some(&new), None));
        assert!(!counts(Some(&old), None));
        assert!(counts(Some(&old), Some(&old)));
    }
}
