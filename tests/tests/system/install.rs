//! `make install` and `make uninstall`.

use std::fs;
use std::os::unix::fs::symlink;

use privo_tests::{
    ANYTHING, Deployment, Output, User, build_directory, sandbox, source_directory, syslog, wait_until, write,
};

/// Runs make as if `make build` had left the programs under test.
pub(crate) fn make(user: &User, arguments: &str) -> Output {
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
        let installed = files();
        for expected in [
            "etc/logrotate.d/privocracy-host 644",
            "etc/pam.d/privo-exec 644",
            "etc/rsyslog.d/30-privocracy.conf 644",
            "usr/bin/privo 755",
            "usr/bin/privo-exec 4755",
            "usr/bin/privo-hostd 755",
            "usr/bin/privo-voterd 755",
            "usr/lib/security/pam_privocracy.so 644",
            "usr/lib/systemd/system/privo-hostd.service 644",
            "usr/lib/systemd/system/privo-voterd@.service 644",
            "usr/lib/systemd/user/privo-voterd.service 644",
            "usr/lib/sysusers.d/privocracy.conf 644",
            "usr/lib/tmpfiles.d/privocracy.conf 644",
            "usr/share/doc/privocracy/host.toml.example 644",
            "usr/share/doc/privocracy/sudoers.example 644",
            "usr/share/man/man1/privo.1.gz 644",
            "usr/share/zsh/vendor-completions/_privo 644",
        ] {
            assert!(installed.lines().any(|line| line == expected), "no {expected} in\n{installed}");
        }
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

#[test]
fn the_packages_files_are_left_to_the_package_manager() {
    sandbox(|| {
        write("/usr/share/privocracy/packaged", 0o644, "");
        for target in ["install", "uninstall"] {
            make(&User::root(), target).fails_with("installed from packages");
        }
        assert!(fs::exists("/usr/bin/privo-exec").unwrap());
    });
}

/// Runs `script` with the functions of the host package's scripts.
fn with_hooks(script: &str) -> Output {
    let hooks = source_directory().join("packaging/hooks");
    let script = format!(". {0}/common.sh; . {0}/host.sh; {script}", hooks.display());
    User::root().run(&["sh", "-ec", &script])
}

/// What the packages run before they remove the module.
fn remove_host() -> Output {
    with_hooks("host_removing")
}

#[test]
fn an_upgrade_spares_a_daemon_that_could_not_start_and_reports_one_that_did_not() {
    sandbox(|| {
        let deployment = Deployment::start(2, ANYTHING);
        let systemd = "may() { [ $2 = privo-hostd.service ]; }; systemctl() { echo $1; }; sleep() { :; }";
        let upgrade = || with_hooks(&format!("{systemd}; host_installed"));
        let sound = upgrade();
        assert!(sound.success().contains("try-restart") && sound.stderr.is_empty(), "{sound}");

        write("/etc/privocracy/host.toml", 0o644, "[kafak]\n");
        let spared = upgrade();
        assert!(!spared.success().contains("try-restart"), "{spared}");
        assert!(spared.stderr.contains("kafak") && spared.stderr.contains("NOT RESTARTED"), "{spared}");

        fs::remove_file("/etc/privocracy/host.toml").unwrap();
        deployment.host.kill();
        assert!(upgrade().stderr.contains("DID NOT COME BACK"));
        wait_until("the alert", || syslog().iter().any(|line| line.contains("DID NOT COME BACK")));
    });
}

#[test]
fn removing_the_package_takes_out_every_pam_line_or_none() {
    sandbox(|| {
        let root = User::root();
        let stacks = || root.sh("cd /etc/pam.d; sha256sum *; stat -c '%n %a' *").success();
        let gate = "sed -i '1i account requisite pam_privocracy.so'";
        write("/etc/pam.d/a-first", 0o640, "account include z-last\n");
        write("/etc/pam.d/z-last", 0o644, "account required pam_unix.so\n");
        write("/etc/pam.d/sudo~", 0o644, "account requisite pam_privocracy.so\n");
        let plain = stacks();
        root.sh(&format!("cd /etc/pam.d; {gate} sudo sudo-i a-first z-last")).success();

        let jump = "account [success=1 default=ignore] pam_unix.so\naccount requisite pam_privocracy.so\n";
        write("/etc/pam.d/jumps", 0o644, jump);
        let gated = stacks();
        remove_host().fails_with("nothing was removed").fails_with("/etc/pam.d: jumps\n");
        assert_eq!(stacks(), gated);

        fs::remove_file("/etc/pam.d/jumps").unwrap();
        write("/usr/lib/pam.d/vendor", 0o644, "account requisite pam_privocracy.so\n");
        remove_host().fails_with("nothing was removed").fails_with("/usr/lib/pam.d/vendor");
        fs::remove_file("/usr/lib/pam.d/vendor").unwrap();
        let removed = remove_host();
        assert!(removed.exits(0).stderr.contains("WITHOUT A VOTE"));
        assert_eq!(stacks(), plain);
        let is_alert = |line: &String| line.contains("no more votes for: a-first sudo sudo-i z-last");
        wait_until("the alert", || syslog().iter().any(is_alert));

        let lost = || with_hooks("host_installed").stderr.contains("sudo was enabled, but");
        assert!(lost());
        root.sh("privo pam disable sudo").success();
        assert!(!lost());
    });
}

#[test]
fn each_familys_pam_file_checks_the_password_and_opens_a_session() {
    sandbox(|| {
        let (root, alice) = (User::root(), User::add("alice").with_password("sesame"));
        let shared = ["auth", "account", "session"].map(|stage| format!("{stage} required pam_unix.so\n"));
        write("/etc/pam.d/system-auth", 0o644, shared.concat());
        for family in ["debian", "redhat", "suse"] {
            fs::remove_file("/etc/pam.d/privo-exec").unwrap();
            make(&root, &format!("install MANUAL=no FAMILY={family}")).success();
            let stages = format!("pamtester privo-exec {} authenticate acct_mgmt open_session", alice.name);
            root.sh(&format!("echo sesame | {stages}")).success();
            // Without the delay that follows a wrong password.
            root.sh("sed -i '/^auth.*pam_unix/s/$/ nodelay/' /etc/pam.d/{system,common}-auth").success();
            root.sh(&format!("echo wrong | {stages}")).fails_with("Authentication failure");
        }
        make(&root, "install FAMILY=other").fails_with("give debian, redhat or suse");
    });
}
