//! What voters remember of a host's log.

use privo_core::layout::HOST_LOG;
use privo_tests::*;

use super::*;

/// The backup and the restore of docs/recovery.md.
const BACK_UP: &str =
    "tar -C / -cf /srv/host.tar --exclude var/lib/privocracy/user etc/privocracy var/lib/privocracy";
const RESTORE: &str = "rm -rf /etc/privocracy /var/lib/privocracy/host; tar -C / -xpf /srv/host.tar";

#[test]
fn a_log_from_a_backup_shows_as_cut_off_until_the_loss_is_accepted() {
    sandbox(|| {
        let (deployment, root, _) = (Deployment::start(4, ANYTHING), User::root(), User::add("alice"));
        run_one(&deployment);
        deployment.host.stop().success();
        root.sh(BACK_UP).success();
        let early = root.run(&["privo", "log", "export"]).success();
        deployment.start_all();
        run_one(&deployment);
        wait_until("all voters", || verify(&["--json"]).json()[0]["voters"] == 4);
        deployment.host.stop().success();

        let as_voter = |export: &str| {
            deployment.voters[0].user.command("privo").args(["log", "verify", "-", "--as-voter"]).feed(export)
        };
        as_voter(&root.run(&["privo", "log", "export"]).success()).success();
        as_voter(&early)
            .fails_with("entry 6 of web1: it is cut off here, and this voter remembers entries up to 9");

        root.sh(RESTORE).success();
        verify(&[]).fails_with("entry 6 of web1: it is cut off here");
        deployment.start_all();
        expect_syslog(ALERT, "the command log was cut off or rewritten");
        (0..2).for_each(|_| run_one(&deployment));
        let found = verify(&[]).fails_with("entry 6 of web1: it was cut off or rewritten").stderr.clone();
        assert_eq!(count("gap"), 1);
        verify(&["--lost", found.split_whitespace().last().unwrap()]).success();

        // Root holds the key, and can do without the entry that tells of the gap.
        deployment.host.stop().success();
        deployment.voters.iter().for_each(|voter| drop(voter.daemon.stop()));
        root.sh(&format!("rm {HOST_LOG}*")).success();
        deployment.host.start();
        wait_until("the host daemon", || deployment.host.output().contains("serves"));
        (0..8).for_each(|number| drop(crate::host_daemon::log_refusal("bob", &number.to_string())));
        verify(&[]).fails_with("0 of 4 voters gave a signed answer, 2 are needed");
        assert!(verify(&["--offline"]).exits(0).stderr.contains("a cut-off end would not show"));
        deployment.host.stop().success();
        deployment.voters.iter().for_each(|voter| voter.daemon.start());
        deployment.wait_ready();
        verify(&[]).fails_with("entry 9 of web1: it is not the one that voter v");
    });
}
