use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::{fails, members, privo, stdout};

const STATE: &str = ".local/state/privocracy";

fn mode(path: impl AsRef<Path>) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o7777
}

#[test]
fn init_makes_a_private_key_once() {
    let home = tempfile::tempdir().unwrap();
    let (home, key) = (home.path(), home.path().join(STATE).join("key"));
    fails(privo(home, &["init", "voter", "a\"b"]), "cannot be a name");
    fails(privo(home, &["init", "voter", "a", "--address", "example.org"]), "HOST:PORT");
    assert!(!key.exists());

    let block = stdout(privo(home, &["init", "voter", "a", "--address", "[::1]:7440"]));
    assert_eq!([mode(home.join(STATE)), mode(&key)], [0o700, 0o600]);
    let secret = fs::read(&key).unwrap();
    fails(privo(home, &["init", "voter", "a", "--address", "[::1]:7440"]), &block);
    assert_eq!(fs::read(&key).unwrap(), secret);
    assert_eq!(fs::read_dir(home.join(STATE)).unwrap().count(), 1);
}

#[test]
fn init_closes_only_an_empty_directory() {
    let home = tempfile::tempdir().unwrap();
    let home = home.path();
    for name in ["empty", "used", "used/file"] {
        fs::create_dir(home.join(name)).unwrap();
        fs::set_permissions(home.join(name), PermissionsExt::from_mode(0o755)).unwrap();
    }
    stdout(privo(home, &["init", "voter", "a", "--dir", "empty"]));
    fails(privo(home, &["init", "voter", "a", "--dir", "used"]), "chmod 700");
    assert_eq!([mode(home.join("empty")), mode(home.join("used"))], [0o700, 0o755]);
}

#[test]
fn a_charter_can_change_until_the_daemon_has_state() {
    let home = tempfile::tempdir().unwrap();
    let home = home.path();
    let join = |text: &str| {
        fs::write(home.join("charter.toml"), text).unwrap();
        privo(home, &["join", "voter", "charter.toml"])
    };
    let show = || privo(home, &["charter", "show", "--dir", STATE]);
    fails(join(&members(&[1, 1])), "run `privo init voter` first");
    let block = stdout(privo(home, &["init", "voter", "a"]));
    fails(show(), "run `privo join voter FILE`");
    let unnamed = join(&members(&[1, 1]));
    assert!(String::from_utf8_lossy(&unnamed.stderr).contains("waits for an amendment"));
    assert!(stdout(unnamed).contains("not as a voter yet"));

    let (first, second) = (members(&[1]) + &block, members(&[1, 1]) + &block);
    assert!(String::from_utf8_lossy(&join(&first).stderr).contains("two voters cannot keep their ballots"));
    let joined = stdout(join(&second));
    let shown = stdout(show());
    assert!(shown.contains(joined.lines().last().unwrap()) && shown.contains("v02"), "{shown}");

    fs::write(home.join(STATE).join("voter.db"), "").unwrap();
    fails(join(&first), "already runs under another charter");
    assert_eq!(stdout(show()), shown);
    assert_eq!(stdout(join(&shown)), joined);
    fails(privo(home, &["pending"]), "privo-voterd is not running");
}
