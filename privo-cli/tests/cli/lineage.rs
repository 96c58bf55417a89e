//! Joining, recovering and restoring a voter whose charter has been amended.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Output;

use privo_core::charter::{Amendment, Charter, Lineage};
use privo_core::codec::Format;
use privo_core::verdict::Certificate;
use privo_core::{SecretKey, VoterId};
use tempfile::TempDir;

use crate::{fails, json, members, privo, stdout};

/// The export of `lineage(&[2, 3])`.
const FIXTURE: &str = include_str!("../../fixtures/charter-export-1.txt");

/// The voter `v01`, in the directory `state`.
struct Voter(TempDir);

fn key(seed: usize) -> SecretKey {
    SecretKey::from_seed(&[seed as u8; 32])
}

/// One amendment for each weight that `v01` is given.
fn lineage(weights: &[u64]) -> Lineage {
    let charter = |weight| Charter::from_toml(members(&[weight, 1, 1, 1]).as_bytes()).unwrap();
    let mut lineage = Lineage::new(charter(1));
    for &weight in weights {
        let charter = charter(weight).after(lineage.current());
        let digest = Amendment::digest(charter.fingerprint());
        let signatures = (0..3).map(|voter| (VoterId::new(voter), key(voter + 1).sign(&digest)));
        lineage.extend(Amendment { charter, certificate: Certificate(signatures.collect()) }).unwrap();
    }
    lineage
}

fn export(weights: &[u64]) -> String {
    stdout(Voter::under(weights).run(&["charter", "export"]))
}

impl Voter {
    fn new() -> Self {
        let voter = Self(tempfile::tempdir().unwrap());
        fs::create_dir(voter.file("")).unwrap();
        fs::write(voter.file("key"), key(1).to_text().as_bytes()).unwrap();
        voter
    }

    /// As after its daemon has run.
    fn under(weights: &[u64]) -> Self {
        let voter = Self::new();
        fs::write(voter.file("charter"), lineage(weights).encode()).unwrap();
        fs::write(voter.file("voter.db"), format!("SQLite format 3\0{weights:?}")).unwrap();
        voter
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.path().join("state").join(name)
    }

    fn run(&self, arguments: &[&str]) -> Output {
        privo(self.0.path(), &[arguments, &["--dir", "state"]].concat())
    }

    fn on(&self, text: &str, command: &[&str]) -> Output {
        fs::write(self.0.path().join("file"), text).unwrap();
        self.run(&[command, &["file"]].concat())
    }

    fn join(&self, text: &str) -> Output {
        self.on(text, &["join", "voter"])
    }

    fn recover(&self, text: &str) -> Output {
        self.on(text, &["join", "voter", "--recover"])
    }

    fn lineage(&self) -> Lineage {
        Lineage::decode(&fs::read(self.file("charter")).unwrap()).unwrap()
    }
}

#[test]
fn the_export_of_version_1_opens_and_gives_the_current_fingerprint() {
    let fingerprint = lineage(&[2, 3]).current().fingerprint();
    for text in [FIXTURE.to_owned(), format!("\u{feff}{}", FIXTURE.replace('\n', " \r\n"))] {
        let joined = stdout(Voter::new().join(&text));
        assert_eq!(joined, format!("Joined as voter v01. Fingerprint of charter 2:\n{fingerprint}\n"));
    }
    assert_eq!(export(&[2, 3]), FIXTURE);
}

#[test]
fn a_damaged_export_is_refused() {
    let (voter, end) = (Voter::new(), FIXTURE.len() - 3);
    let digit = if &FIXTURE[end..=end] == "0" { "1" } else { "0" };
    fails(
        voter.join(&format!("{}{digit}{}", &FIXTURE[..end], &FIXTURE[end + 1..])),
        "certificate in it is false",
    );
    fails(voter.join(&FIXTURE[..end]), "cut short");
    fails(voter.join(&FIXTURE.replace("export 1", "export 2")), "only version 1");
    assert!(!voter.file("charter").exists());
}

#[test]
fn join_goes_forward_only() {
    let voter = Voter::under(&[2]);
    stdout(voter.join(&export(&[2, 3])));
    for older in [export(&[2]), members(&[1; 4])] {
        assert!(stdout(voter.join(&older)).contains("charter 2:"));
    }
    fails(voter.join(&export(&[2, 4, 5])), "other amendments of the same founding charter");
    assert_eq!(voter.lineage(), lineage(&[2, 3]));
}

#[test]
fn an_amended_charters_text_is_not_taken_for_the_founding_one() {
    let (old, new) = (Voter::under(&[2]), Voter::new());
    let shown = stdout(old.run(&["charter", "show"]));
    for text in [shown.clone(), shown.replace("weight = 2", "weight = 3")] {
        fails(new.join(&text), "privo charter export");
    }
    fails(old.join(&members(&[2, 1, 1, 1])), "the text of charter 1");
    let edited = lineage(&[]).current().to_toml().replace("weight = 1", "weight = 2");
    assert!(String::from_utf8_lossy(&new.join(&edited).stderr).contains("it is the wrong file"));
}

#[test]
fn a_recovery_leaves_a_lineage_for_good() {
    let voter = Voter::under(&[2]);
    let recover = |text: &str| voter.recover(text);
    fails(recover(&members(&[1; 4])), "joined that founding charter already");
    fails(voter.join(&members(&[1; 2])), "add --recover");
    assert!(stdout(recover(&members(&[1; 2]))).contains("charter 0:"));
    assert_eq!(voter.lineage().current().voters.len(), 2);
    let kept = voter.file(&format!("charter.left-{}", lineage(&[]).founding().fingerprint().short()));
    assert_eq!(fs::read(kept).unwrap(), lineage(&[2]).encode());
    fs::write(voter.file("voter.db-wal"), "what the daemon wrote").unwrap();
    fails(recover(&export(&[2])), "cannot go back");
}

#[test]
fn a_recovery_refuses_an_amended_charters_text() {
    let voter = Voter::under(&[2]);
    fails(voter.recover(&stdout(voter.run(&["charter", "show"]))), "an amended one");
    assert_eq!(voter.lineage(), lineage(&[2]));
}

#[test]
fn a_recovery_refuses_a_charter_without_this_voter() {
    let voter = Voter::under(&[2]);
    let others = members(&[1; 2]).replace(&key(1).public().to_string(), &key(9).public().to_string());
    fails(voter.recover(&others), "has this voter's key");
    assert_eq!(voter.lineage(), lineage(&[2]));
}

#[test]
fn a_recovery_can_be_undone_until_the_daemon_has_run() {
    let voter = Voter::under(&[2]);
    stdout(voter.recover(&members(&[1; 2])));
    stdout(voter.recover(&members(&[1; 3])));
    assert!(stdout(voter.recover(&members(&[1; 4]))).contains("charter 1:"));
    assert_eq!(voter.lineage(), lineage(&[2]));

    // The charter that was joined too soon is not spent.
    fs::write(voter.file("voter.db"), "what the daemon wrote under the old one").unwrap();
    stdout(voter.recover(&members(&[1; 2])));
    fs::write(voter.file("voter.db"), "and under the new one").unwrap();
    fails(voter.recover(&members(&[1; 4])), "cannot go back");
}

#[test]
fn a_restore_does_not_undo_a_recovery() {
    let (voter, early, moved) = (Voter::under(&[2]), Voter::under(&[2]), Voter::new());
    let restore = |to: &Voter, from: &Voter| to.run(&["restore", from.file("").to_str().unwrap()]);
    stdout(voter.recover(&members(&[1; 2])));
    fails(restore(&voter, &early), "left in a recovery");
    assert!(voter.lineage().current().voters.len() == 2 && !voter.file("restored").exists());

    stdout(restore(&moved, &voter));
    fails(restore(&moved, &early), "left in a recovery");
    fails(moved.recover(&members(&[1; 4])), "cannot go back");
}

#[test]
fn a_restore_keeps_what_it_replaces_and_the_newer_charter() {
    let (voter, backup) = (Voter::under(&[2, 3]), Voter::under(&[2]));
    let read = |path: PathBuf| fs::read(path).unwrap();
    let restore = || voter.run(&["restore", backup.file("").to_str().unwrap()]);
    fs::write(voter.file("voter.db-wal"), "newer").unwrap();
    let replaced = read(voter.file("voter.db"));
    assert!(stdout(restore()).contains("voter v01 under charter 2"));
    assert_eq!(read(voter.file("voter.db")), read(backup.file("voter.db")));
    assert!(voter.file("restored").exists() && !voter.file("voter.db-wal").exists());
    let modes = ["", "key", "voter.db"].map(|name| voter.file(name).metadata().unwrap().permissions().mode());
    assert_eq!(modes.map(|mode| mode & 0o777), [0o700, 0o600, 0o600]);
    let mut entries = voter.file("").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let kept = entries.find(|path| path.is_dir()).unwrap();
    assert_eq!([read(kept.join("voter.db")), read(kept.join("voter.db-wal"))], [replaced, b"newer".into()]);

    fs::remove_file(voter.file("restored")).unwrap();
    fs::write(backup.file("voter.db"), "a letter").unwrap();
    fails(restore(), "is no database");
    fs::remove_file(backup.file("key")).unwrap();
    fails(restore(), "holds no `key`");
    assert!(!voter.file("restored").exists());
}

#[test]
fn a_proposal_must_change_something_and_a_stale_one_is_pointed_out() {
    let voter = Voter::under(&[2, 3]);
    fails(voter.on(&members(&[3, 1, 1, 1]), &["charter", "propose"]), "changes nothing");
    let stale = voter.on(&lineage(&[2]).current().to_toml(), &["charter", "propose", "--dry-run"]);
    assert!(String::from_utf8_lossy(&stale.stderr).contains("may undo the amendments since"));
    assert!(stdout(stale).contains("In the voter \"v01\", weight goes from 3 to 2."));
    fails(voter.run(&["delegate", "set", "v01"]), "who are v02, v03, v04");
    fails(voter.run(&["delegate", "remove", "v02"]), "you do not delegate to v02");
    assert!(json(voter.run(&["delegate", "--json"])).is_empty());
}
