//! `privo-exec -e`.

use std::fs;

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;
use privo_core::local::host::Exit;
use privo_core::request::{Action, EditStep};
use privo_core::verdict::Outcome;
use privo_tests::{ANYTHING, Output, Process, Run, User, sandbox, wait_until, write};

use super::as_root;
use super::stand_in::{Asked, StandIn};

const FILE: &str = "/srv/conf/app";

/// The file is root's, and the target may write it by an ACL.
fn set_up(mode: u32) -> (StandIn, User) {
    let host = StandIn::start(ANYTHING);
    reset(mode);
    (host, User::add("alice"))
}

fn reset(mode: u32) {
    as_root("rm -rf /srv/conf");
    write(FILE, mode, "a\nold\n");
    as_root(&format!("setfacl -m u:privocracy-user:rw {FILE}"));
}

fn edit(alice: &User, editor: &str, file: &str) -> Process {
    alice.command("privo-exec").args(["-e", file]).env("EDITOR", editor).start()
}

fn step(asked: &Asked) -> EditStep {
    let Action::Edit(edit) = &asked.request.action else { panic!("{:?}", asked.request) };
    edit.step.clone()
}

#[track_caller]
fn kept_copy(alice: &User, output: &Output) -> String {
    let (_, path) = output.exits(1).stderr.split_once("your edit is kept in ").expect(&output.stderr);
    alice.run(&["cat", path.trim()]).success()
}

#[test]
fn the_voters_vote_on_the_diff_and_the_file_keeps_its_attributes() {
    sandbox(|| {
        let (host, alice) = set_up(0o644);
        let attributes = || as_root(&format!("stat -c '%i %U %G %a' {FILE}; getfacl -p {FILE}"));
        let before = attributes();
        let mut process = edit(&alice, "grep ^Uid /proc/$$/status; sed -i s/old/new/", FILE);
        let asked = host.next();
        let EditStep::Write { diff, before: Some(_), .. } = step(&asked) else { panic!() };
        assert_eq!(diff, "@@ -1,2 +1,2 @@\n a\n-old\n+new\n".into());
        alice.sh("echo evil | tee /var/tmp/privo-exec.*/app").success();
        asked.approve();
        assert_eq!(process.wait().success(), format!("Uid:{}\n", format!("\t{}", alice.uid).repeat(4)));
        assert_eq!((fs::read_to_string(FILE).unwrap().as_str(), attributes()), ("a\nnew\n", before));
        assert_eq!(host.exits(), [Exit::Code(0)]);

        assert!(edit(&alice, "true", FILE).wait().exits(0).stderr.contains("unchanged"));
        assert_eq!((host.requests().len(), as_root("ls /var/tmp").as_str()), (1, ""));
    });
}

#[test]
fn reading_what_the_caller_cannot_is_a_first_vote() {
    sandbox(|| {
        let (host, alice) = set_up(0o600);
        let mut process = edit(&alice, "cat", FILE);
        host.next().decide(Outcome::Rejected);
        assert_eq!(process.wait().exits(1).stdout, "");

        // Another file is moved to the name that the voters saw.
        let mut process = edit(&alice, "cat", FILE);
        let asked = host.next();
        as_root(&format!("cp -a {FILE} /srv/conf/other; mv /srv/conf/other {FILE}"));
        asked.approve();
        assert_eq!(process.wait().fails_with("changed meanwhile").stdout, "");

        let mut process = edit(&alice, "sed -i s/old/new/", FILE);
        let asked = host.next();
        assert_eq!((step(&asked), as_root("ls /var/tmp").as_str()), (EditStep::Read, ""));
        asked.approve();
        let asked = host.next();
        User::add("eve").sh("cat /var/tmp/privo-exec.*/app").exits(1);
        asked.approve();
        process.wait().success();
        assert_eq!(fs::read_to_string(FILE).unwrap(), "a\nnew\n");

        // It is the target who reads, not root.
        let mut process = edit(&alice, "cat", "/etc/shadow");
        host.next().approve();
        assert_eq!(process.wait().fails_with("Permission denied").stdout, "");
    });
}

#[test]
fn an_edit_that_is_not_written_is_kept() {
    sandbox(|| {
        let (host, alice) = set_up(0o644);
        for (meanwhile, cause) in [
            ("echo theirs >> app", "changed meanwhile"),
            ("mv app real; ln -s real app", "symbolic link"),
            ("cd ..; rm -rf real; mv conf real; ln -s real conf", "symbolic link"),
            ("setfacl -b app", "Permission denied"),
        ] {
            let mut process = edit(&alice, "sed -i s/old/new/", FILE);
            let asked = host.next();
            as_root(&format!("cd /srv/conf; {meanwhile}"));
            asked.approve();
            assert_eq!(kept_copy(&alice, process.wait().fails_with(cause)), "a\nnew\n");
            assert!(fs::read_to_string(FILE).unwrap().starts_with("a\nold\n"));
            reset(0o644);
        }
        let mut process = edit(&alice, "sed -i s/old/new/", FILE);
        host.next().decide(Outcome::Rejected);
        assert_eq!(kept_copy(&alice, &process.wait()), "a\nnew\n");

        let mut process = edit(&alice, "sed -i s/old/new/", FILE);
        let _asked = host.next();
        process.signal(nix::sys::signal::Signal::SIGTERM);
        process.wait().fails_with("your edit is kept in /var/tmp/");

        let failing = edit(&alice, "f() { echo half > $1; false; }; f", FILE).wait();
        assert_eq!(kept_copy(&alice, &failing), "half\n");
        edit(&alice, "truncate -s 1025K", FILE).wait().fails_with("limit of 1 MiB").fails_with("is kept in");
        edit(&alice, "ln -sf /etc/shadow", FILE).wait().fails_with("Permission denied");
        assert_eq!(fs::read_to_string(FILE).unwrap(), "a\nold\n");
    });
}

#[test]
fn new_files_links_and_full_disks() {
    sandbox(|| {
        let (host, alice) = set_up(0o644);
        let host = host.approve_all();
        as_root("mkdir /srv/d; mount -t tmpfs -o size=8k none /srv/d; ln -s app /srv/conf/link");
        alice.sh("umask 0; EDITOR='echo hi >' privo-exec -e /srv/d/a /srv/d/b").success();
        assert_eq!(as_root("cd /srv/d; stat -c '%U %a' a; cat a b"), "privocracy-user 644\nhi\nhi\n");

        let full = edit(&alice, "seq 9999 >", "/srv/d/a").wait();
        assert!(kept_copy(&alice, full.fails_with("No space left")).ends_with("9999\n"));
        assert_eq!(as_root("cat /srv/d/a"), "hi\n");

        // The caller's limit on file size must not cut the write short.
        alice
            .sh(&format!("ulimit -Sf 1; EDITOR='ulimit -f unlimited; seq 999 >' privo-exec -e {FILE}"))
            .success();
        assert!(fs::read_to_string(FILE).unwrap().ends_with("\n999\n"));

        let asked = host.requests().len();
        for (file, cause) in [
            ("/srv/conf/link", "symbolic link"),
            ("/dev/null", "not a regular file"),
            ("/srv", "not a regular file"),
            ("/proc/self/maps", "not a regular file"),
            ("/no/such/file", "does not exist"),
        ] {
            edit(&alice, "cat", file).wait().exits(1).fails_with(cause);
        }
        assert_eq!(host.requests().len(), asked);
    });
}

#[test]
fn a_reader_cannot_block_an_edit_and_no_edit_is_setuid() {
    sandbox(|| {
        let (host, alice) = set_up(0o644);
        let _host = host.approve_all();
        let reader = User::add("eve").start(&["flock", "-s", FILE, "sh", "-c", "echo held; sleep 300"]);
        reader.expect("held");
        edit(&alice, "echo new >", FILE).wait().success();
        for bit in ["u+s", "u-s,g+s"] {
            as_root(&format!("chmod {bit} {FILE}"));
            edit(&alice, "echo evil >", FILE).wait().exits(1).fails_with("setuid or setgid");
        }
        assert_eq!(fs::read_to_string(FILE).unwrap(), "new\n");
    });
}

#[test]
fn edits_take_turns_and_a_crash_leaves_both_versions() {
    sandbox(|| {
        let (host, alice) = set_up(0o644);
        let _host = host.approve_all();
        edit(&alice, "echo old >", FILE).wait().success();
        assert_eq!(as_root("cd /var/lib/privocracy/edits; stat -c '%U %a' .; ls"), "root 700\nlock\n");

        let lock = fs::File::options().write(true).open("/var/lib/privocracy/edits/lock").unwrap();
        let all = libc::flock { l_type: libc::F_WRLCK as _, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
        fcntl(&lock, FcntlArg::F_SETLK(&all)).unwrap();
        let mut process = edit(&alice, "echo new >", FILE);
        wait_until("the edit to wait", || fs::read_to_string("/proc/locks").unwrap().contains("-> POSIX"));
        process.signal(nix::sys::signal::Signal::SIGKILL);
        process.wait();
        let versions = format!("cat {FILE} /var/lib/privocracy/edits/*.old /var/tmp/privo-exec.*/app");
        assert_eq!(as_root(&versions), "old\nold\nnew\n");
    });
}
