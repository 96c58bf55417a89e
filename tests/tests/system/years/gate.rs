//! The gate against a daemon that offers what amendments the test likes, and approves everything.

use std::fs;
use std::os::unix::net::UnixListener;
use std::sync::{Arc, Mutex};

use nix::unistd::{Uid, seteuid};
use privo_core::charter::{Amendment, Charter, Lineage};
use privo_core::codec::Format;
use privo_core::layout::{HOST_ACCOUNT, HOST_CHARTER, HOST_NEWEST, HOST_SOCKET, VOTER_KEY};
use privo_core::local::host::{Call, Reply};
use privo_core::verdict::{Certificate, Outcome, Statement, Verdict};
use privo_core::{Digest, SecretKey, VoterId};
use privo_gate::socket::{receive, send};
use privo_tests::*;

use super::{ALERT, expect_syslog};

#[derive(Default)]
struct Script {
    /// Each with the fingerprint after which it is offered.
    offers: Vec<(Digest, Amendment)>,
    signers: Vec<SecretKey>,
    /// In place of a verdict.
    ending: Option<Amendment>,
    drops_start: bool,
    starts: Vec<Call>,
}

fn certify(digest: &Digest, keys: &[SecretKey]) -> Certificate {
    Certificate(keys.iter().enumerate().map(|(index, key)| (VoterId::new(index), key.sign(digest))).collect())
}

fn amend(parent: &Charter, voters: &[SecretKey], signers: &[SecretKey]) -> Amendment {
    let mut charter = parent.clone().after(parent);
    charter.voters.iter_mut().zip(voters).for_each(|(voter, key)| voter.key = key.public());
    Amendment { certificate: certify(&Amendment::digest(charter.fingerprint()), signers), charter }
}

/// The daemon's script, the founding charter, its voters' keys, and four other keys.
fn stage() -> (Arc<Mutex<Script>>, Charter, Vec<SecretKey>, Vec<SecretKey>) {
    let voters = Deployment::new(4, ANYTHING).voters;
    let read = |voter: &Voter| fs::read_to_string(voter.directory.join(VOTER_KEY)).unwrap();
    let keys: Vec<_> = voters.iter().map(|voter| SecretKey::from_text(&read(voter)).unwrap()).collect();
    let script = Arc::new(Mutex::new(Script { signers: keys.clone(), ..Script::default() }));
    seteuid(User::named(HOST_ACCOUNT).uid).unwrap();
    let listener = UnixListener::bind(HOST_SOCKET);
    seteuid(Uid::from_raw(0)).unwrap();
    let (listener, shared) = (listener.unwrap(), script.clone());
    std::thread::spawn(move || {
        for stream in listener.incoming().map(Result::unwrap) {
            let reply = receive(&stream).ok().and_then(|call| shared.lock().unwrap().answer(call));
            let _ = reply.map(|reply| send(&stream, &reply));
        }
    });
    let founding = Lineage::decode(&fs::read(HOST_CHARTER).unwrap()).unwrap().founding().clone();
    (script, founding, keys, (1..=4).map(|seed| SecretKey::from_seed(&[seed; 32])).collect())
}

impl Script {
    fn answer(&mut self, call: Call) -> Option<Reply> {
        Some(match (&call, &self.ending) {
            (Call::Amendments { after }, _) => {
                let next = self.offers.iter().filter(|(parent, _)| parent == after);
                Reply::Amendments(next.map(|(_, amendment)| amendment.clone()).collect())
            }
            (Call::Ask(_), Some(amendment)) => Reply::Amended(Box::new(amendment.clone())),
            (Call::Ask(request), None) => {
                let outcome = Outcome::Approved;
                let statement = Statement { request: request.id(), outcome, count: None, roll: None };
                Reply::Verdict(Verdict {
                    certificate: certify(&statement.digest(), &self.signers),
                    statement,
                })
            }
            (Call::Start(_) | Call::StartAgain(_), _) => {
                self.starts.push(call);
                (!std::mem::take(&mut self.drops_start)).then_some(Reply::Logged)?
            }
            _ => Reply::Logged,
        })
    }
}

#[test]
fn it_takes_no_forged_charter_and_never_goes_back_to_an_older_one() {
    sandbox(|| {
        let ((script, founding, old, new), alice) = (stage(), User::add("alice"));
        let run = || alice.run(&["privo-exec", "true"]);
        let play = |offers: &[(&Charter, &Amendment)], signers: &[SecretKey]| {
            let offers = offers.iter().map(|(after, it)| (after.fingerprint(), (*it).clone())).collect();
            *script.lock().unwrap() = Script { offers, signers: signers.into(), ..Script::default() };
        };
        for signers in [&new[..], &old[..2]] {
            play(&[(&founding, &amend(&founding, &new, signers))], &new);
            run().fails_with("gave a false amendment");
        }
        expect_syslog(ALERT, "false amendment");
        assert!(!fs::exists(HOST_NEWEST).unwrap());

        let first = amend(&founding, &old, &old);
        let second = amend(&first.charter, &new, &old);
        play(&[(&founding, &first), (&first.charter, &second)], &new);
        let helpers: Vec<_> = (0..6).map(|_| alice.start(&["privo-exec", "true"])).collect();
        helpers.into_iter().for_each(|mut helper| drop(helper.wait().success()));

        // The voters who were replaced still hold their keys.
        play(&[], &old);
        run().fails_with("gave a false verdict");
        play(&[(&second.charter, &first)], &old);
        run().fails_with("does not amend the charter in force");
        play(&[], &new);
        run().success();

        User::root().run(&["chown", HOST_ACCOUNT, HOST_NEWEST]).success();
        run().fails_with("must belong to root");
    });
}

#[test]
fn privo_does_not_step_back_to_the_joined_charter_either() {
    sandbox(|| {
        let ((script, founding, old, new), alice) = (stage(), User::add("alice"));
        // Unlike the helper, `privo` connects with its caller's rights.
        User::root().run(&["chmod", "666", HOST_SOCKET]).success();
        let offers = vec![(founding.fingerprint(), amend(&founding, &new, &old))];
        *script.lock().unwrap() = Script { offers, signers: new, ..Script::default() };
        alice.run(&["privo-exec", "true"]).success();
        let show = || alice.run(&["privo", "charter", "show"]);
        let amended = show();
        assert!(amended.success().contains("# number 1") && amended.stderr.is_empty(), "{amended}");

        script.lock().unwrap().offers.clear();
        for command in [["privo", "charter", "export"], ["privo", "audit", "abcdef12"]] {
            alice.run(&command).fails_with("this host has seen charter 1");
        }
        assert_eq!(show().success(), amended.stdout);

        // The backup and the restore of docs/recovery.md, on a new machine.
        let moved = "set -e; tar -C / -cf /srv/host.tar --exclude var/lib/privocracy/user etc/privocracy var/lib/privocracy
            rm -r /etc/privocracy /var/lib/privocracy/{host,newest} /run/privocracy/host.sock
            tar -C / -xpf /srv/host.tar";
        User::root().sh(moved).success();
        let alone = show();
        assert!(alone.success() == amended.stdout && alone.stderr.contains("does not answer"), "{alone}");
        alice.run(&["privo", "status"]).fails_with("privo-hostd is not running");
    });
}

#[test]
fn a_host_that_was_used_keeps_its_charter_without_its_log() {
    sandbox(|| {
        let (_stage, root) = (stage(), User::root());
        User::add("alice").run(&["privo-exec", "true"]).success();
        root.sh("{ cat /srv/charter.toml; echo 'quorum = 4'; } > /srv/other.toml").success();
        let join = || root.run(&["privo", "join", "host", "/srv/other.toml"]);
        join().fails_with("already runs under another charter");
        fs::remove_file(privo_core::layout::HOST_USED).unwrap();
        join().success();
    });
}

#[test]
fn an_amendment_that_ends_a_wait_is_checked_and_kept() {
    sandbox(|| {
        let ((script, founding, old, new), alice) = (stage(), User::add("alice"));
        for (ending, words) in [
            (Some(amend(&founding, &new, &new)), "gave a false amendment"),
            (Some(amend(&founding, &new, &old)), "the charter was amended before its verdict; ask again"),
            (None, "gave a false verdict"),
        ] {
            script.lock().unwrap().ending = ending;
            alice.run(&["privo-exec", "true"]).fails_with(words);
        }
    });
}

#[test]
fn a_start_that_got_no_answer_is_repeated_as_such() {
    sandbox(|| {
        let (script, ..) = stage();
        script.lock().unwrap().drops_start = true;
        User::add("alice").run(&["privo-exec", "true"]).success();
        assert!(matches!(script.lock().unwrap().starts[..], [Call::Start(a), Call::StartAgain(b)] if a == b));
    });
}
