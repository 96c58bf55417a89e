//! What `privo doctor` finds between the machines.

use std::os::unix::net::UnixListener;

use privo_core::layout::HOST_SOCKET;
use privo_tests::*;

use super::{Doctor, as_root};

#[test]
fn daemons_that_are_down_are_found_without_one_and_started_by_the_mend() {
    sandbox(|| {
        let (deployment, root) = (Deployment::new(2, ANYTHING), Doctor::of(&User::root()));
        let [v1, v2] = [0, 1].map(|index| &deployment.voters[index]);
        v1.daemon.start();
        wait_until("v1", || !root.problems().concat().contains("v1 at"));
        root.finds("warning udp: v2 at 127.0.0.1:7442 refuses UDP");

        as_root(
            "nft 'add table ip t; add chain ip t c { type filter hook output priority 0; udp dport 7441 drop; }'",
        );
        root.finds("warning udp: v1 at 127.0.0.1:7441 cannot be sent to");
        as_root("nft flush ruleset");

        let impostor = UnixListener::bind(HOST_SOCKET).unwrap();
        std::thread::spawn(move || impostor.incoming().for_each(drop));
        root.finds("failed daemon: /run/privocracy/host.sock is served by uid 0");
        as_root(&format!("rm {HOST_SOCKET}"));

        let start = |doctor: &Doctor, program: &str| {
            doctor.finds(&format!("failed daemon: {program} is not running"))["command"]
                .as_str()
                .unwrap()
                .to_owned()
        };
        User::root().script(&start(&root, "privo-hostd")).start();
        root.comes_to_find("failed elections: no election could finish: 1 of 2 voters");
        root.finds("warning links: there is no link to v2");

        let voter = Doctor::of_voter(v2);
        write("/usr/lib/systemd/user/privo-voterd.service", 0o644, "");
        as_root("mkdir -p /run/systemd/system");
        assert_eq!(start(&voter, "privo-voterd"), "systemctl --user enable --now privo-voterd");
        write("/etc/systemd/system/multi-user.target.wants/privo-voterd@v2.service", 0o644, "");
        assert_eq!(start(&voter, "privo-voterd"), "sudo systemctl enable --now privo-voterd@v2");
        as_root("rm -r /run/systemd");
        v2.user.script(&start(&voter, "privo-voterd")).start();
        [root, voter].iter().for_each(Doctor::comes_to_be_content);
    });
}

#[test]
fn a_firewall_a_bad_name_and_a_bad_clock() {
    sandbox(|| {
        write("/etc/nsswitch.conf", 0o644, "passwd: files\ngroup: files\nshadow: files\nhosts: files\n");
        let deployment = Deployment::with_charter(3, |voters, host| {
            format!("{}{host}\n{ANYTHING}", voters.concat().replace("127.0.0.1:7443", "third:7443"))
        });
        as_root(
            "nft 'add table ip t; add chain ip t c { type filter hook input priority 0; udp dport 7442 drop; }'",
        );
        let skewed = [
            "env",
            "LD_PRELOAD=/usr/$LIB/faketime/libfaketimeMT.so.1",
            "FAKETIME=+1h",
            "FAKETIME_DONT_FAKE_MONOTONIC=1",
            "NO_FAKE_STAT=1",
        ];
        deployment.voters[0].daemon.start_under(&skewed);
        // v3 dials both others, and v2 dials v1.
        deployment.voters[1..].iter().for_each(|voter| voter.daemon.start());
        deployment.host.start();
        let root = Doctor::of(&User::root());
        wait_until("two relays", || {
            User::root().run(&["privo", "status"]).stdout.matches("through another").count() == 2
        });
        let problems = root.problems().join("\n");
        for expected in [
            "warning udp: v2 at 127.0.0.1:7442 does not answer over UDP",
            "warning udp: v3 at third:7443 cannot be looked up",
            "warning links: v2 is reachable only through another voter",
            "warning clocks: the clock of v1 is ",
        ] {
            assert!(problems.contains(expected), "{problems}");
        }

        as_root("nft flush ruleset; echo 127.0.0.1 third >> /etc/hosts");
        Doctor::of_voter(&deployment.voters[0]).comes_to_find("warning clocks: this machine's clock differs");
        deployment.voters[0].daemon.stop();
        deployment.start_all();
        root.comes_to_be_content();
    });
}

#[test]
fn another_charter_and_another_key() {
    sandbox(|| {
        let (deployment, root) = (Deployment::new(3, ANYTHING), Doctor::of(&User::root()));
        let [v1, v2, v3] = [0, 1, 2].map(|index| &deployment.voters[index]);
        as_root("(cat /srv/charter.toml; echo 'timeout = 9') > /srv/other.toml");
        v2.privo(&["join", "voter", "/srv/other.toml"]).run().success();
        v3.user.sh("rm ~/.local/state/privocracy/key").success();
        v3.init();
        Doctor::of_voter(v3).finds("failed charter: the charter has no [[voter]] with this voter's key");
        v3.daemon.start_with(&["--listen", &v3.address]);
        [&v1.daemon, &v2.daemon, &deployment.host].into_iter().for_each(Daemon::start);
        for doctor in [&root, &Doctor::of_voter(v1)] {
            doctor.comes_to_find("warning agreement: v2 runs another charter");
            let finding = doctor.comes_to_find("warning links: there is no link to v3 (wrong key)");
            assert!(finding["advice"].as_str().unwrap().contains("has a new key"));
        }

        as_root("cp /home/v2/.local/state/privocracy/charter /etc/privocracy/charter");
        root.finds("failed agreement: the daemon runs charter");
        as_root("sed '/^..rule/,$d' /srv/charter.toml > /srv/other.toml");
        deployment.host.stop().success();
        as_root("rm /var/lib/privocracy/host/log.db*; privo join host /srv/other.toml");
        root.finds("warning rules: no rule is for this host");
    });
}
