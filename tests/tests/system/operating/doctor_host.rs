//! What `privo doctor` finds in a host's own files, and that its mends work.

use privo_tests::*;

use super::{Doctor, ITS_COMMAND, as_root, healthy, line};

#[test]
fn a_healthy_host_passes_for_root_and_a_user_is_told_what_was_skipped() {
    sandbox(|| {
        let (root, alice) = (Doctor::of(&User::root()), Doctor::of(&User::add("alice")));
        root.finds("failed charter: this host has joined no charter");
        let _deployment = healthy(ANYTHING);
        let checks = |doctor: &Doctor, result: &str| {
            let findings = doctor.findings().into_iter().filter(|finding| finding["result"] == result);
            findings.map(|it| it["check"].as_str().unwrap().to_owned()).collect::<Vec<_>>().join(" ")
        };
        let all = "accounts helper permissions charter rules disk syslog daemon udp links agreement clocks elections pam";
        assert_eq!([checks(&root, "ok"), checks(&root, "skipped")], [all, ""]);
        assert_eq!([checks(&alice, "ok"), checks(&alice, "skipped")], [all, "accounts permissions"]);

        as_root("chmod u-s /usr/bin/privo-exec");
        let shown = alice.command().run().exits(1).stdout.clone();
        assert!(shown.contains("  FAILED   helper       /usr/bin/privo-exec has mode 755"), "{shown}");
        assert!(shown.contains(" # chmod 4755 /usr/bin/privo-exec\n"), "{shown}");
        assert!(shown.ends_with("1 failure, 0 warnings, 2 skipped.\n"), "{shown}");
    });
}

#[test]
fn the_helper_and_the_accounts() {
    sandbox(|| {
        let (_deployment, alice) = (healthy(ANYTHING), User::add("alice"));
        let (root, user) = (Doctor::of(&User::root()), "privocracy-user");
        let reinstall =
            &format!("{}/scripts/install {}", source_directory().display(), build_directory().display());
        let with_uid = |uid: &str| {
            format!("cp /etc/passwd /srv; sed -i -E 's/^({user}:x):[0-9]+/\\1:{uid}/' /etc/passwd")
        };
        root.mends(&[
            ("chmod u-s /usr/bin/privo-exec", "failed helper: /usr/bin/privo-exec has mode 755", ITS_COMMAND),
            ("mount -o remount,bind,nosuid /usr", "failed helper: the file system of", ITS_COMMAND),
            (
                "rm /etc/pam.d/privo-exec",
                "failed helper: there is no PAM service",
                "cp /etc/pam.d/sudo /etc/pam.d/privo-exec",
            ),
            (
                "echo @include system-auth >> /etc/pam.d/privo-exec",
                "failed helper: /etc/pam.d/privo-exec includes system-auth",
                "sed -i /system-auth/d /etc/pam.d/privo-exec",
            ),
            (
                "gpasswd -a alice privocracy-user",
                "warning accounts: alice is in the group privocracy-user",
                ITS_COMMAND,
            ),
            (
                "gpasswd -a privocracy-user privocracy-host",
                "warning accounts: privocracy-user is in the group privocracy-host",
                ITS_COMMAND,
            ),
            (
                "gpasswd -a privocracy-user sudo",
                "warning accounts: privocracy-user is in the group sudo",
                ITS_COMMAND,
            ),
            (
                "usermod -g privocracy-user alice",
                "warning accounts: alice has the group",
                "usermod -g alice alice",
            ),
            (
                "usermod -g users privocracy-user",
                "warning accounts: the group of privocracy-user",
                ITS_COMMAND,
            ),
            ("passwd -d privocracy-user", "failed accounts: privocracy-user has a password", ITS_COMMAND),
            (
                "runuser -l privocracy-user -c 'mkdir .ssh; echo key > .ssh/authorized_keys'",
                "failed accounts: /var/lib/privocracy/user/.ssh",
                ITS_COMMAND,
            ),
            (
                "runuser -l privocracy-user -c 'echo key > .ssh/authorized_keys2'",
                "failed accounts: /var/lib/privocracy/user/.ssh/authorized_keys2",
                ITS_COMMAND,
            ),
            (
                "install -D /dev/null /var/lib/systemd/linger/privocracy-user",
                "warning accounts: /var/lib/systemd/linger/privocracy-user lets",
                "rm /var/lib/systemd/linger/privocracy-user",
            ),
            (&with_uid("0"), "failed accounts: privocracy-user has root's uid", "cp /srv/passwd /etc"),
            (&with_uid(&alice.uid.to_string()), "failed accounts: alice has the uid", "cp /srv/passwd /etc"),
        ]);

        let hidden = alice.sh("cp /usr/bin/true privo-exec; PATH=$HOME:$PATH privo doctor").success();
        assert!(hidden.contains("/home/alice/privo-exec comes before /usr/bin/privo-exec in PATH"));
        let unprivileged = alice.run(&["setpriv", "--no-new-privs", "privo", "doctor"]);
        assert!(unprivileged.exits(1).stdout.contains("this session has no_new_privs"));

        // To make that program setuid again would give root to whoever changed it.
        as_root(&format!("chown alice /usr/bin/privo-exec; userdel {user}"));
        let helper = root.findings().into_iter().filter(|finding| finding["check"] == "helper");
        let helper: Vec<_> = helper.map(|finding| (line(&finding), finding["command"].is_null())).collect();
        assert_eq!(
            helper,
            [("failed helper: an account other than root can change /usr/bin/privo-exec".into(), true)]
        );
        root.finds("failed accounts: there is no account privocracy-user");
        as_root(reinstall);
        assert_eq!(root.problems().len(), 1);
        root.finds("warning daemon: privo-hostd was replaced");
    });
}

#[test]
fn the_files_of_a_host() {
    sandbox(|| {
        let (_deployment, _) = (healthy(ANYTHING), User::add("alice"));
        let root = Doctor::of(&User::root());
        for (damage, start) in [
            ("setfacl -m u:alice:rwx /etc/privocracy", "/etc/privocracy has mode 775, and is open"),
            ("chmod 700 /etc/privocracy", "/etc/privocracy has mode 700, and keeps out"),
            ("chown alice /etc/privocracy/charter", "/etc/privocracy/charter belongs to alice"),
            ("chmod 600 /etc/privocracy/name", "/etc/privocracy/name has mode 600"),
            ("mkdir -m 777 /var/lib/privocracy/newest", "/var/lib/privocracy/newest has mode 777"),
            ("chmod 755 /var/lib/privocracy/host", "/var/lib/privocracy/host has mode 755"),
            ("chmod 644 /var/lib/privocracy/host/key", "/var/lib/privocracy/host/key has mode 644"),
            ("chown root /var/lib/privocracy/host/log.db", "/var/lib/privocracy/host/log.db belongs to root"),
            ("chmod 777 /run/privocracy", "/run/privocracy has mode 777"),
            ("rmdir /var/lib/privocracy/user", "/var/lib/privocracy/user is missing"),
        ] {
            root.mends(&[(damage, &format!("failed permissions: {start}"), ITS_COMMAND)]);
        }
        as_root("cp -a /etc/privocracy /srv/good");
        let restore = "rm /etc/privocracy/*; cp -a /srv/good/* /etc/privocracy";
        root.mends(&[
            (
                "ln -sf /srv/good/charter /etc/privocracy",
                "failed permissions: /etc/privocracy/charter is a symbolic",
                restore,
            ),
            (
                "truncate -s -1 /etc/privocracy/charter",
                "failed charter: cannot use /etc/privocracy/charter",
                restore,
            ),
            ("echo > /etc/privocracy/key.pub", "failed charter: the key at", restore),
            (
                "echo db9 > /etc/privocracy/name",
                "failed charter: the charter calls this host web1",
                ITS_COMMAND,
            ),
            (
                "echo '[kafak]' > /etc/privocracy/host.toml",
                "failed settings: /etc/privocracy/host.toml",
                restore,
            ),
            (
                "install -m 600 /dev/null /etc/privocracy/host.toml",
                "failed settings: /etc/privocracy/host.toml: privocracy-host cannot read",
                restore,
            ),
            ("mv /dev/log /dev/away", "warning syslog: nothing listens", "mv /dev/away /dev/log"),
        ]);
        let state = "/var/lib/privocracy/host";
        for (options, start) in [
            ("size=100M", "warning disk: 100 MiB"),
            ("size=7M", "failed disk: 7 MiB"),
            ("ro", "failed disk: /var/lib/privocracy/host is read-only"),
        ] {
            root.mends(&[(
                &format!("mount -t tmpfs -o {options} none {state}"),
                start,
                &format!("umount {state}"),
            )]);
        }
    });
}

#[test]
fn rules_and_pam() {
    sandbox(|| {
        let rules = "[[rule]]\nname = 'ops'\nusers = ['%ops']\nrun_as = ['deploy']\n\
                     [[rule]]\nusers = ['*']\nservices = ['sudo', 'sudo-i']\n";
        as_root("groupadd ops; useradd deploy");
        write("/etc/sudoers", 0o440, "root ALL = (ALL) ALL\n");
        let (_deployment, root) = (Deployment::start(2, rules), Doctor::of(&User::root()));
        let line = "account requisite pam_privocracy.so";
        root.mends(&[
            (":", "warning pam: a rule names sudo, but", ITS_COMMAND),
            ("sed -i /pam_privocracy/d /etc/pam.d/sudo*", "failed pam: sudo was enabled, but", ITS_COMMAND),
            ("privo pam disable sudo", "warning pam: a rule names sudo, but", ITS_COMMAND),
            (
                "chmod 666 /etc/pam.d/sudo",
                "failed pam: an account other than root",
                "chmod 644 /etc/pam.d/sudo",
            ),
            (
                "chmod o+w /usr/lib/*/security/pam_privocracy.so",
                "failed pam: an account other than root",
                "chmod o-w /usr/lib/*/security/pam_privocracy.so",
            ),
            ("userdel deploy", "warning rules: rule ops runs commands as deploy", "useradd deploy"),
            (
                "sed -i /pam_privocracy/d /etc/pam.d/sudo-i",
                "failed pam: sudo asks the voters and sudo-i does not",
                ITS_COMMAND,
            ),
            (
                "sed -i 's/requisite pam_privo/optional pam_privo/' /etc/pam.d/sudo",
                "failed pam: sudo has the module, but not",
                ITS_COMMAND,
            ),
            (
                &format!("echo {line} > /etc/pam.d/test"),
                "failed pam: test asks the voters, but no rule",
                "privo pam disable test",
            ),
            (
                "echo 'Defaults !pam_acct_mgmt' >> /etc/sudoers",
                "failed pam: /etc/sudoers:2: `!pam_acct_mgmt`",
                "sed -i 2d /etc/sudoers",
            ),
        ]);
        root.finds("ok pam: these ask the voters: sudo, sudo-i");
        as_root("groupdel ops");
        assert!(root.finds("warning rules: rule ops is for the group ops")["command"].is_null());
        Doctor::of(&User::add("alice")).finds("skipped pam: /etc/sudoers is not checked");
        as_root("rm /usr/lib/*/security/pam_privocracy.so");
        root.finds("failed pam: pam_privocracy.so is not installed");
    });
}
