//! `make install` and `make uninstall`.

use std::fs;
use std::os::unix::fs::symlink;

use privo_tests::{Output, User, build_directory, sandbox, source_directory, write};

/// Runs make as if `make build` had left the programs under test.
fn make(user: &User, arguments: &str) -> Output {
    if fs::create_dir("/tmp/target").is_ok() {
        symlink(build_directory(), "/tmp/target/release").unwrap();
    }
    user.sh(&format!(
        "umask 077; make -sC {} CARGO_TARGET_DIR=/tmp/target {arguments}",
        source_directory().display()
    ))
}

#[test]
fn with_destdir_only_that_directory_changes() {
    sandbox(|| {
        let root = User::root();
        root.sh("userdel privocracy-user; userdel privocracy-host; rm -r /usr/bin/privo* /run/privocracy")
            .success();
        let machine = || root.sh("cat /etc/{passwd,group}; ls /usr/bin /run /etc/pam.d").success();
        let before = machine();
        make(&root, "install DESTDIR='/tmp/a b' PAMDIR=/usr/lib/security").success();
        assert_eq!(machine(), before);

        let files = || root.sh("cd '/tmp/a b'; find . -type f -printf '%P %m\n' | sort").success();
        let expected = [
            "etc/pam.d/privo-exec 644",
            "usr/bin/privo 755",
            "usr/bin/privo-exec 4755",
            "usr/bin/privo-hostd 755",
            "usr/bin/privo-voterd 755",
            "usr/lib/security/pam_privocracy.so 644",
            "usr/lib/sysusers.d/privocracy.conf 644",
            "usr/lib/tmpfiles.d/privocracy.conf 644",
            "usr/share/doc/privocracy/host.toml.example 644",
            "usr/share/doc/privocracy/sudoers.example 644",
        ];
        assert_eq!(files().lines().collect::<Vec<_>>(), expected);
        assert_eq!(root.sh("find '/tmp/a b' -type d ! -perm 755").success(), "");

        make(&root, "uninstall DESTDIR='/tmp/a b' PAMDIR=/usr/lib/security").success();
        assert_eq!(files(), "");
    });
}

#[test]
fn the_directories_are_those_of_the_tmpfiles_entry() {
    sandbox(|| {
        let entry = fs::read_to_string("/usr/lib/tmpfiles.d/privocracy.conf").unwrap();
        assert!(entry.contains("/run/privocracy "));
        for line in entry.lines() {
            let words: Vec<&str> = line.split_whitespace().collect();
            let found = User::root().run(&["stat", "--printf", "d %n 0%a %U %G", words[1]]).success();
            assert_eq!(found, words.join(" "));
        }
    });
}

#[test]
fn installing_again_and_uninstalling_lose_nothing_and_lock_nobody_out() {
    sandbox(|| {
        let root = User::root();
        root.run(&["privo", "init", "host", "web1"]).success();
        write("/etc/pam.d/privo-exec", 0o644, "# edited\n");
        let kept = || root.sh("cat /var/lib/privocracy/host/key /etc/passwd | sha256sum").success();
        let before = kept();
        make(&root, "install").success();
        assert_eq!(fs::read_to_string("/etc/pam.d/privo-exec").unwrap(), "# edited\n");

        write("/etc/pam.d/gated", 0o644, "account requisite pam_privocracy.so\n");
        make(&root, "uninstall").fails_with("still in /etc/pam.d/gated");
        root.run(&["privo", "pam", "disable", "gated"]).success();
        make(&root, "uninstall").success();
        assert!(!fs::exists("/usr/bin/privo-exec").unwrap());
        assert_eq!(kept(), before);
    });
}

#[test]
fn it_says_what_it_lacks() {
    sandbox(|| {
        make(&User::root(), "install CARGO_TARGET_DIR=/tmp/none").fails_with("run `make build` first");
        // Copies, since the checkout may be closed to other users.
        let (source, build) = (source_directory(), build_directory());
        let copy = format!("cp -r {}/scripts /tmp; chmod -R a+rX /tmp/scripts", source.display());
        User::root().sh(&copy).success();
        User::add("alice").run(&["/tmp/scripts/install", build.to_str().unwrap()]).fails_with("needs root");
    });
}
