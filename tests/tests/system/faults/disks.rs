//! Full disks and damaged databases.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use privo_core::layout::{HOST_LOG, HOST_STATE, VOTER_DATABASE};
use privo_tests::*;

use super::{Requester, cast, hasty, past, runs, status, wait_healed};

/// A small file system in place of a daemon's directory.
struct Disk(PathBuf);

impl Disk {
    /// Starts `daemon` with its state and its messages on the new disk.
    fn under(daemon: &Daemon, directory: impl AsRef<Path>) -> Self {
        let mount = r#"cp -a "$0" /tmp/kept; mount -t tmpfs -o size=8m disk "$0"; cp -a /tmp/kept/. "$0""#;
        let path = directory.as_ref().to_str().unwrap();
        User::root().run(&["sh", "-ec", mount, path]).success();
        let disk = Self(path.into());
        disk.start(daemon);
        disk
    }

    fn start(&self, daemon: &Daemon) {
        daemon.start_under(&["sh", "-c", r#"exec "$1" 2>>"$0"/messages"#, self.0.to_str().unwrap()]);
    }

    /// Leaves no room, not even in the last page of the messages.
    fn fill(&self) {
        for name in ["filler", "messages"] {
            let mut file = File::options().create(true).append(true).open(self.0.join(name)).unwrap();
            assert_eq!(
                io::copy(&mut io::repeat(b'\n'), &mut file).unwrap_err().kind(),
                ErrorKind::StorageFull
            );
        }
    }

    fn free(&self) {
        fs::remove_file(self.0.join("filler")).unwrap();
    }
}

#[test]
fn a_voter_with_a_full_disk_says_so_loses_no_ballot_and_comes_back_by_itself() {
    sandbox(|| {
        let deployment = Deployment::new(4, ANYTHING);
        let (alice, v4) = (Requester::new(&deployment), &deployment.voters[3]);
        let disk = Disk::under(&v4.daemon, &v4.directory);
        deployment.start_all();
        let [mut before, mut during] = ["before", "during"].map(|name| alice.ask(name));
        v4.vote(&before.id, true);
        wait_until("the second request", || v4.pending().len() == 1);
        // An owner who is watching must not keep the daemon from starting over.
        let watch = v4.privo(&["vote", "--watch"]).stdin(std::process::Stdio::piped()).start();
        watch.expect("during");

        disk.fill();
        v4.privo(&["vote", &during.id]).feed("n\n").fails_with("privo-voterd");
        wait_until("the cause", || v4.privo(&["status"]).run().stderr.contains("disk is full"));
        wait_until("the host to miss it", || status(None)["reachable"] == 3);
        cast(&deployment, &before.id, "yyn-");

        disk.free();
        before.helper.wait().success();
        wait_until("the voter", || status(Some(v4))["ready"] == true);
        // The ballot that was not confirmed was not cast.
        cast(&deployment, &during.id, "yyny");
        during.helper.wait().success();
        assert!([before.id, during.id].iter().all(|id| past(v4, id)["counted"] == true));
        wait_healed(&deployment);
        alice.check();
    });
}

#[test]
fn a_host_with_a_full_disk_runs_nothing_and_catches_up_on_its_log() {
    sandbox(|| {
        let deployment = Deployment::new(4, ANYTHING);
        let alice = Requester::new(&deployment);
        let disk = Disk::under(&deployment.host, HOST_STATE);
        deployment.start_all();
        write("/tmp/hold", 0o644, "");
        let [mut running, mut open] = ["running", "open"].map(|name| alice.ask(name));
        cast(&deployment, &running.id, "yyyy");
        wait_until("the command", || runs() == ["running"]);

        disk.fill();
        alice.start("new").wait().fails_with("cannot write the command log");
        cast(&deployment, &open.id, "yyyy");
        open.helper.wait().fails_with("disk is full");
        fs::remove_file("/tmp/hold").unwrap();
        assert!(running.helper.wait().exits(0).stderr.contains("disk is full"));
        assert_eq!(runs(), ["running"]);

        disk.free();
        wait_until("the exit in the log", || alice.row("running").unwrap()["exit_status"] == 0);
        wait_until("the refusal in the log", || alice.row("open").unwrap()["outcome"] == "refused");
        alice.run("after", "yyyy");
        wait_healed(&deployment);
        alice.check();
    });
}

/// Each way to damage a database, given the file and the place of a record in it.
const DAMAGES: [fn(&File, u64) -> io::Result<()>; 4] = [
    |file, _| file.write_all_at(&[0xff; 100], 0),
    |file, _| file.set_len(file.metadata()?.len() / 2),
    |file, _| file.write_all_at(&vec![0xff; file.metadata()?.len() as usize - 4096], 4096),
    |file, record| file.write_all_at(b"?", record),
];

/// Does each damage to the file in turn, where it holds `text`, and leaves the last.
fn damage(path: &Path, text: &str, mut check: impl FnMut(usize)) {
    let whole = fs::read(path).unwrap();
    let places = whole.windows(text.len()).enumerate().filter(|(_, bytes)| *bytes == text.as_bytes());
    let places: Vec<_> = places.map(|(place, _)| place as u64).collect();
    for (number, damage) in DAMAGES.iter().enumerate() {
        fs::write(path, &whole).unwrap();
        let file = File::options().write(true).open(path).unwrap();
        let times = if number == 3 { places.len() } else { 1 };
        places[..times].iter().for_each(|&place| damage(&file, place).unwrap());
        check(number);
    }
}

#[test]
fn a_voter_does_not_act_on_a_damaged_database_and_is_restored() {
    sandbox(|| {
        let deployment = Deployment::start(4, ANYTHING);
        let (alice, v4) = (Requester::new(&deployment), &deployment.voters[3]);
        let mut open = alice.ask("unharmed");
        v4.vote(&open.id, true);
        cast(&deployment, &open.id, "yy--");
        v4.daemon.stop().success();
        let database = v4.directory.join(VOTER_DATABASE);
        damage(&database, "unharmed", |_| {
            _ = v4.user.run(&["privo-voterd"]).fails_with("run `privo restore`")
        });

        // The others hold its ballot.
        cast(&deployment, &open.id, "--n-");
        open.helper.wait().success();

        fs::remove_file(database).unwrap();
        v4.privo(&["restore"]).run().success();
        deployment.start_all();
        let restored = privo_net::daemon::now();
        wait_until("the next second", || privo_net::daemon::now() > restored);
        assert_eq!(past(v4, &alice.run("after", "yyny"))["counted"], true);
        wait_healed(&deployment);
        alice.check();
    });
}

#[test]
fn a_voter_does_not_act_on_a_database_whose_write_ahead_log_is_damaged_or_gone() {
    sandbox(|| {
        let deployment = Deployment::start(4, ANYTHING);
        let (alice, v4) = (Requester::new(&deployment), &deployment.voters[3]);
        let mut open = alice.ask("unharmed");
        cast(&deployment, &open.id, "yy--");
        v4.vote(&open.id, true);
        v4.daemon.kill();
        let [database, log] = ["", "-wal"].map(|it| v4.directory.join(format!("{VOTER_DATABASE}{it}")));
        let (main, whole) = (fs::read(&database).unwrap(), fs::read(&log).unwrap());
        let mut changed = whole.clone();
        changed[whole.len() / 2] ^= 1;
        for damaged in [&changed[..], &whole[..whole.len() / 2], &[]] {
            v4.user.write(database.to_str().unwrap(), 0o600, &main);
            v4.user.write(log.to_str().unwrap(), 0o600, damaged);
            v4.user.run(&["privo-voterd"]).fails_with("has lost its last writes");
        }

        cast(&deployment, &open.id, "--y-");
        v4.privo(&["restore"]).run().success();
        deployment.start_all();
        v4.daemon.kill();
        deployment.start_all();
        open.helper.signal(nix::sys::signal::Signal::SIGKILL);
        open.helper.wait();
        wait_healed(&deployment);
    });
}

#[test]
fn a_damaged_log_is_found_out_and_a_new_one_shows_the_gap() {
    sandbox(|| {
        let deployment = Deployment::start(4, &hasty());
        let (alice, root) = (Requester::new(&deployment), User::root());
        alice.run("unharmed", "yyy-");
        deployment.host.stop().success();
        damage(Path::new(HOST_LOG), "unharmed", |number| {
            root.run(&["privo", "log", "verify"]).fails_with("log");
            // The daemon reads only the log's end, so one old record is for verification to find.
            if number < 3 {
                User::named("privocracy-host").run(&["privo-hostd"]).fails_with("move log.db* away");
                alice.start("unlogged").wait().fails_with("privo-hostd");
            }
        });

        root.sh(&format!("mv {HOST_LOG}* /root")).success();
        deployment.start_all();
        alice.run("after", "yyy-");
        assert_eq!(runs(), ["unharmed", "after"]);
        root.run(&["privo", "log", "verify"]).fails_with("--lost");
    });
}
