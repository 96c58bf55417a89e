//! A host's files, and a voter's directory in an awkward place.

use privo_tests::{ANYTHING, Deployment, User, sandbox, wait_until};

#[test]
fn a_hosts_files_have_their_owners_whatever_the_umask() {
    sandbox(|| {
        let (root, alice) = (User::root(), User::add("alice"));
        alice.run(&["privo", "init", "host", "web1"]).fails_with("only root");
        root.run(&["privo", "init", "host", "web1", "--dir", "/srv"]).fails_with("leave out --dir");
        let listing = root.sh("set -e; umask 077; cd /srv; rm -r /etc/privocracy /var/lib/privocracy
            { privo init voter a --dir a; privo init voter b --dir b; privo init host web1; } > charter.toml
            privo join host charter.toml > /dev/null
            stat -c '%a %U' /etc/privocracy{,/charter,/name} /var/lib/privocracy{,/host,/host/key}
            cat /etc/privocracy/name");
        let owners =
            "755 root\n644 root\n644 root\n755 root\n700 privocracy-host\n600 privocracy-host\nweb1\n";
        assert_eq!(listing.success(), owners);
        assert!(alice.run(&["privo", "charter", "show"]).success().contains("name = \"web1\""));
        alice.run(&["privo", "status"]).fails_with("privo-hostd is not running");
        root.run(&["privo", "init", "host", "web1"]).fails_with("already exists");

        let linked = "cd /var/lib/privocracy/host; ln -sf /srv/a/key key; privo join host /srv/charter.toml";
        root.sh(linked).fails_with("cannot read the key");
    });
}

#[test]
fn the_daemons_account_cannot_rename_the_host_with_another_key() {
    sandbox(|| {
        let root = User::root();
        root.sh("set -e; cd /srv
            { privo init voter a --dir a; privo init voter b --dir b; privo init host dev1; } > charter.toml
            mv /var/lib/privocracy/host/key /var/lib/privocracy/host/dev1
            privo init host prod >> charter.toml; privo join host charter.toml")
            .success();
        let swap = ["mv", "/var/lib/privocracy/host/dev1", "/var/lib/privocracy/host/key"];
        User::named("privocracy-host").run(&swap).success();
        root.run(&["privo", "join", "host", "/srv/charter.toml"]).fails_with("is not the one that");
        assert_eq!(std::fs::read_to_string("/etc/privocracy/name").unwrap(), "prod\n");
    });
}

#[test]
fn daemons_that_have_run_keep_their_charter() {
    sandbox(|| {
        let deployment = Deployment::start(2, ANYTHING);
        User::root().sh("{ cat /srv/charter.toml; echo 'quorum = 1'; } > /srv/other.toml").success();
        for (user, role) in [(&User::root(), "host"), (&deployment.voters[0].user, "voter")] {
            user.run(&["privo", "join", role, "/srv/other.toml"]).fails_with("another charter");
            user.run(&["privo", "join", role, "/srv/charter.toml"]).success();
        }
    });
}

#[test]
fn a_voters_directory_may_be_longer_than_a_socket_address() {
    sandbox(|| {
        let deployment = Deployment::new(2, ANYTHING);
        let voter = &deployment.voters[0];
        let long = voter.user.home.join("d".repeat(200));
        std::fs::rename(&voter.directory, &long).unwrap();
        let dir = long.to_str().unwrap();
        voter.daemon.start_with(&["--dir", dir]);
        wait_until("the inbox", || voter.user.run(&["privo", "pending", "--dir", dir]).status.success());
        let status = voter.user.run(&["privo", "status", "--dir", dir]);
        assert!(status.exits(1).stdout.contains("key generation waits for"), "{status}");
    });
}
