//! The voter's commands in real elections.

use std::process::Command;

use nix::sys::signal::Signal;
use privo_tests::{ANYTHING, Deployment, Run, User, Voter, sandbox, wait_for, wait_until};
use serde_json::{Value, json};

/// `privo` as a voter, on a machine that is a host too.
fn privo(voter: &Voter, arguments: &[&str]) -> Command {
    let mut command = voter.user.command("privo");
    command.args(arguments).arg("--dir").arg(&voter.directory);
    command
}

fn past(voter: &Voter, id: &str) -> Value {
    wait_for("the election's end", || {
        serde_json::from_str(&privo(voter, &["history", id, "--json"]).run().stdout).ok()
    })
}

#[test]
fn a_request_is_listed_shown_and_voted_on_at_a_terminal() {
    sandbox(|| {
        let deployment = Deployment::start(4, ANYTHING);
        let (v1, alice) = (&deployment.voters[0], User::add("alice"));
        let mut terminal = v1.user.pty(&["privo", "vote", "--watch", "--plain"]);
        terminal.expect("Waiting for requests");
        terminal.send("y\ry");
        terminal.expect("answers nothing");

        let mut withdrawn = alice.start(&["privo-exec", "--reason", "a test", "echo", "a b"]);
        let id = v1.next_request();
        let listed = v1.pending().remove(0);
        let fields = ["host", "user", "run_as", "command", "reason"].map(|field| listed[field].clone());
        assert_eq!(fields, ["web1", "alice", "privocracy-user", "/usr/bin/echo 'a b'", "a test"]);
        terminal.expect(&format!("Approve request {}", &id[..12]));
        withdrawn.signal(Signal::SIGINT);
        withdrawn.wait();
        terminal.expect("it was withdrawn");
        assert_eq!(past(v1, &id)["outcome"], "withdrawn");

        let mut asker = alice.start(&["privo-exec", "id"]);
        terminal.expect("Press Enter to go on. ");
        terminal.send("y\r");
        terminal.expect("to skip] ");
        terminal.send("n\r");
        terminal.expect("Ballot cast");
        let _others =
            [("y", 1), ("y", 2), ("n", 3)].map(|(answer, voter)| deployment.voters[voter].always(answer));
        asker.wait().fails_with("rejected");
    });
}

#[test]
fn status_follows_the_voters_and_a_watch_outlasts_their_restart() {
    sandbox(|| {
        let deployment = Deployment::start(4, ANYTHING);
        let alice = User::add("alice");
        let _watches = deployment.approve_all();
        assert_eq!(alice.run(&["privo", "status", "--json"]).json()[0]["needed"], 3);
        deployment.voters[2].daemon.stop();
        deployment.voters[3].daemon.stop();
        wait_until("status to fail", || !alice.run(&["privo", "status"]).status.success());
        let status = alice.run(&["privo", "status"]);
        assert!(
            status.exits(1).stdout.contains("2 of 4 voters are reachable, 3 are needed; unreachable: v3"),
            "{status}"
        );
        deployment.start_all();
        assert_eq!(alice.run(&["privo-exec", "id", "-un"]).success(), "privocracy-user\n");
    });
}

#[test]
fn history_and_audit_say_whose_weight_went_where() {
    sandbox(|| {
        let rest = "timeout = 0\nmax_weight = 0.5\n[[delegation]]\nfrom = 'v4'\nto = 'v1'\n[governance]\nusers = ['alice']";
        let deployment = Deployment::start(4, &format!("{ANYTHING}{rest}"));
        let (voters, alice) = (&deployment.voters, User::add("alice"));
        let mut asker = alice.start(&["privo-exec", "id"]);
        let id = deployment.vote("nyy-");
        asker.wait().fails_with("rejected");
        assert_eq!(past(&voters[3], &id)["delegated_to"], "v1");
        assert_eq!(past(&voters[0], &id)["carried"], json!(["v4"]));
        assert!(privo(&voters[3], &["history"]).run().success().contains("weight 1 delegated to v1"));

        User::add("bob").run(&["privo", "audit", &id]).exits(1);
        alice.run(&["privo", "audit", &"0".repeat(20)]).exits(1);
        assert!(voters.iter().all(|voter| voter.pending().is_empty()));

        let mut refused = alice.start(&["privo", "audit", &id[..12]]);
        deployment.vote("yynn");
        assert_eq!(refused.wait().fails_with("did not pass (rejected)").stdout, "");

        let mut passed = alice.start(&["privo", "audit", &id[..12], "--json", "--reason", "post-mortem"]);
        let ballot = voters[3].vote(&voters[3].next_request(), false).stdout;
        assert!(ballot.contains("post-mortem") && ballot.contains("|   Command:   /usr/bin/id"), "{ballot}");
        deployment.vote("yyy-");
        let line = |voter, vote, weight, carried: &[&str]| json!({"voter": voter, "vote": vote, "weight": weight, "carried": carried, "absent": ["v4"]});
        assert_eq!(
            passed.wait().json(),
            [line("v1", "no", 2, &["v4"]), line("v2", "yes", 1, &[]), line("v3", "yes", 1, &[])]
        );

        let _watches = deployment.approve_all();
        let table = voters[1].user.run(&["privo", "audit", &id]).success();
        assert!(
            table.contains("v1  no      weight 2, carrying v4") && table.contains("v4  absent"),
            "{table}"
        );
    });
}

#[test]
fn the_last_voter_of_an_undecided_emergency_is_warned() {
    sandbox(|| {
        let deployment = Deployment::start(4, &format!("{ANYTHING}emergency_timeout = '10m'"));
        let mut asker = User::add("alice").start(&["privo-exec", "--emergency", "--reason", "fire", "id"]);
        let id = deployment.vote("yyn-");
        let last = &deployment.voters[3];
        wait_until("the warning", || {
            last.user.run(&["privo", "vote", &id]).stdout.contains("may not stay secret")
        });
        assert!(last.vote(&id, true).stdout.contains("EMERGENCY"));
        asker.wait().success();
    });
}

#[test]
fn a_linked_directory_does_not_lead_past_a_strict_rule() {
    sandbox(|| {
        let strict =
            "[[rule]]\nname = 'strict'\nusers = ['*']\ncommands = ['/bin/rm **', '/srv/current/wipe']\n";
        let deployment = Deployment::start(2, &format!("{strict}{ANYTHING}"));
        let (v1, alice) = (&deployment.voters[0], User::add("alice"));
        User::root().sh("install -D /usr/bin/true /srv/v2/wipe && ln -s v2 /srv/current").success();
        alice
            .run(&["privo-exec", "/srv/v2/wipe"])
            .fails_with("rule strict names this directory by a symbolic link");
        let _asker = alice.start(&["privo-exec", "/bin/rm", "x"]);
        v1.next_request();
        assert_eq!(v1.pending()[0]["rule"], "strict");
    });
}
