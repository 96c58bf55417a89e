//! What `privo grant` refuses, and what it warns of.

use privo_tests::*;

use super::access::{privo, target};
use super::as_root;

#[test]
fn no_link_that_another_account_could_have_made_leads_root_astray() {
    sandbox(|| {
        let (root, alice) = (User::root(), User::add("alice"));
        write("/srv/vault/secret", 0o600, "");
        alice.sh("mkdir app; ln -s /srv/vault/secret app/file; ln -s /srv/vault app/dir; ln -s /srv/vault /tmp/dir").success();
        // As alice could where `fs.protected_hardlinks` is off.
        as_root(
            "cd /srv; install -d -o alice shared; ln vault/secret shared/hard; ln -s /srv/vault/secret shared/moved",
        );
        for path in
            ["/home/alice/app/file", "/home/alice/app/dir/secret", "/tmp/dir/secret", "/srv/shared/moved"]
        {
            root.run(&["privo", "grant", path])
                .fails_with("a symbolic link that another account could have made");
        }
        privo("grant -R /home/alice/app");
        for arguments in ["shared/hard", "-R shared"] {
            root.sh(&format!("cd /srv; privo grant {arguments}"))
                .fails_with("could have made this hard link");
        }
        assert_eq!(["/srv/vault", "/srv/vault/secret"].map(target), ["r-x", "---"]);

        as_root("ln -s vault/../vault/secret /srv/link");
        assert_eq!(as_root("privo grant /srv/link"), "/srv/vault/secret: privocracy-user has rw-\n");
    });
}

#[test]
fn the_files_of_privocracy_itself_are_refused() {
    sandbox(|| {
        let _deployment = Deployment::new(2, ANYTHING);
        let lists = || {
            as_root(
                "getfacl -p /etc /var/lib; getfacl -Rp /etc/privocracy /var/lib/privocracy /run/privocracy /home/v1/.local/state/privocracy",
            )
        };
        let before = lists();
        for (arguments, why) in [
            ("/etc/privocracy/charter", "replace this host's charter"),
            ("-R /etc", "replace this host's charter"),
            ("/var/lib", "replace this host's charter"),
            ("/run/privocracy", "replace this host's charter"),
            ("/usr/bin/privo-hostd", "switch the vote off"),
            ("-R /usr/bin", "switch the vote off"),
            ("/etc/pam.d/sudo", "switch the vote off"),
            ("/usr/lib/*/security/pam_privocracy.so", "switch the vote off"),
            ("/usr/lib/systemd/system/privo-hostd.service", "switch the vote off"),
            ("--read-only /var/lib/privocracy/host/key", "for its daemon alone"),
            ("--read-only /home/v1/.local/state/privocracy/key", "for that voter alone"),
            ("--read-only -R /home/v1", "for that voter alone"),
        ] {
            User::root().sh(&format!("privo grant {arguments}")).exits(1).fails_with(why);
        }
        assert_eq!(lists(), before);
    });
}

#[test]
fn what_changed_below_a_directory_that_fails_is_reported_and_logged() {
    sandbox(|| {
        let alice = User::add("alice");
        as_root("mkdir /srv/app; install -m 600 -o alice /dev/null /srv/app/file");
        let changed = "/srv/app: the entry of privocracy-user changed on 1 of";
        alice.sh("privo grant -R /srv/app").fails_with("cannot change /srv/app").fails_with(changed);
        wait_until("the syslog line", || syslog().iter().any(|line| line.contains(changed)));
    });
}

#[test]
fn a_grant_that_hands_over_root_or_guards_nothing_is_warned_of() {
    sandbox(|| {
        User::add("alice").in_group("staff");
        as_root(
            "cd /srv; mkdir -m 777 open; touch config open/file everyones alices staffs owned; cp /usr/bin/true tool
             chmod 666 everyones; chown alice alices; chgrp staff staffs; chmod 664 staffs
             chown privocracy-user owned; mknod -m 600 disk b 0 0; mkdir -p /etc/cron.d",
        );
        for (arguments, warning) in [
            ("/etc/passwd", "hand over root, since root runs or obeys"),
            ("/etc/cron.d", "hand over root, since root runs or obeys"),
            ("/usr/local", "hand over root, since root runs or obeys"),
            ("tool", "hand over root, since it is a program of root's"),
            ("--read-only /etc/shadow", "hand over root, since it holds passwords"),
            ("--read-only disk", "hand over root, since a disk"),
            ("everyones", "everyone can write it without a vote"),
            ("alices", "alice can write it without a vote"),
            ("staffs", "the group staff can write it without a vote"),
            ("--read-only config", "everyone can read it without a vote"),
            ("open/file", "everyone can write its directory"),
            ("--read-only owned", "privocracy-user owns it"),
        ] {
            let warnings = privo(&format!("grant --dry-run {arguments}"));
            assert!(warnings.contains(warning), "{arguments}: {warnings}");
        }
        assert_eq!(privo("grant config"), "");
        assert!(privo("revoke everyones").contains("still has rw-"));
    });
}
