//! Refusals that only the host can make, and what syslog hears of them.

use privo_tests::{ANYTHING, User, sandbox, syslog, wait_until, write};

use super::as_root;
use super::stand_in::StandIn;

#[track_caller]
fn alerts(start: &str, end: &str) {
    let start = format!("<81>privo-exec:    alice : {start}");
    wait_until(&start, || syslog().iter().any(|line| line.starts_with(&start) && line.ends_with(end)));
}

#[test]
fn a_group_that_cannot_be_looked_up_leads_to_no_later_rule() {
    sandbox(|| {
        let strict = "[[rule]]\nname = 'strict'\nusers = ['%contractors']\ncommands = ['/usr/bin/id']\n";
        let (host, alice) =
            (StandIn::start(&format!("{strict}{ANYTHING}")).approve_all(), User::add("alice"));
        alice.sh("privo-exec id").exits(1).fails_with("the group contractors");
        assert!(host.requests().is_empty());
        alice.sh("privo-exec true").success();
        as_root("groupadd contractors");
        alice.sh("privo-exec id").success();
    });
}

#[test]
fn a_hidden_link_in_a_rule_shows_only_after_a_vote() {
    sandbox(|| {
        let linked = "[[rule]]\nname = 'linked'\nusers = ['alice']\n\
            commands = ['/srv/secret/current/tool', 'sudoedit /srv/secret/current/tool']\n";
        let (host, alice) =
            (StandIn::start(&format!("{linked}{ANYTHING}")).approve_all(), User::add("alice"));
        write("/srv/secret/v7/tool", 0o755, "#!/bin/sh\n");
        as_root("cd /srv/secret; ln -s v7 current; chown privocracy-user .; chmod 700 .");
        for guess in ["v6", "v7"] {
            alice.sh(&format!("privo-exec -l /srv/secret/{guess}/tool")).success();
        }
        for flag in ["", "-e"] {
            alice.sh(&format!("privo-exec {flag} /srv/secret/v7/tool")).exits(1).fails_with("rule linked");
        }
        assert_eq!((host.requests().len(), host.starts()), (2, 0));
        alerts("not started, rule linked", "COMMAND=/srv/secret/v7/tool");
    });
}

#[test]
fn syslog_hears_why_an_approved_command_was_not_started() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING), User::add("alice"));
        as_root("cp /usr/bin/touch /srv/tool; cp -a /etc/pam.d/privo-exec /srv/service");
        for (meanwhile, why, undo) in [
            ("echo >> /srv/tool", "/srv/tool changed during the vote", ":"),
            ("usermod -aG alice privocracy-user", "the account privocracy-user changed", ":"),
            ("chage -E 1 alice", "PAM refuses your account", "chage -E -1 alice"),
        ] {
            let mut helper = alice.start(&["privo-exec", "/srv/tool", "/tmp/ran"]);
            let asked = host.next();
            as_root(meanwhile);
            asked.approve();
            helper.wait().exits(1).fails_with(why);
            let id = asked.request.id();
            alerts(&format!("not started, {why}"), &format!("TSID={id} ; COMMAND=/srv/tool /tmp/ran"));
            as_root(undo);
        }

        let host = host.approve_all();
        as_root("echo session requisite pam_deny.so >> /etc/pam.d/privo-exec");
        alice.sh("privo-exec /srv/tool /tmp/ran").exits(1);
        alerts("not started, cannot open a PAM session", "COMMAND=/srv/tool /tmp/ran");
        assert_eq!(host.starts(), 0);

        as_root("cp -a /srv/service /etc/pam.d/privo-exec");
        host.break_log();
        alice.sh("privo-exec /srv/tool /tmp/ran").exits(1);
        alerts("not started, host daemon failed ; ", "COMMAND=/srv/tool /tmp/ran");
        assert_eq!(syslog().iter().filter(|line| line.contains(" : not started, ")).count(), 5);
        assert!(!std::path::Path::new("/tmp/ran").exists());
    });
}

#[test]
fn syslog_hears_why_an_approved_edit_was_not_started() {
    sandbox(|| {
        let (host, alice) = (StandIn::start(ANYTHING), User::add("alice"));
        write("/srv/app", 0o666, "old\n");
        let mut helper = alice.start(&["env", "EDITOR=sed -i s/old/new/", "privo-exec", "-e", "/srv/app"]);
        let asked = host.next();
        as_root("chage -E 1 alice");
        asked.approve();
        helper.wait().exits(1);
        alerts("not started, PAM refuses your account", "COMMAND=sudoedit /srv/app");
        assert_eq!((as_root("cat /srv/app").as_str(), host.starts()), ("old\n", 0));
    });
}

#[test]
fn syslog_hears_of_failures_before_there_is_a_request() {
    sandbox(|| {
        let (_host, alice) = (StandIn::start(ANYTHING), User::add("alice"));
        for (words, why, end) in [
            ("-u nemo id", "unknown user nemo", "PWD=/home/alice ; USER=nemo ; COMMAND=id"),
            ("-g nemo id", "unknown group nemo", "USER=privocracy-user ; GROUP=nemo ; COMMAND=id"),
            ("nosuch 'a b'", "nosuch: command not found ; TTY=unknown", "COMMAND=nosuch 'a b'"),
            ("-e /dev/null", "cannot edit /dev/null", "COMMAND=sudoedit /dev/null"),
        ] {
            alice.sh(&format!("privo-exec {words}")).exits(1);
            alerts(&format!("not asked, {why}"), end);
        }
        alice.sh("yes | privo-exec --review-stdin true").exits(1);
        alerts("--review-stdin takes at most", "COMMAND=/usr/bin/true");
        as_root("rm /etc/privocracy/charter");
        alice.sh("privo-exec id").exits(1);
        alerts("not asked, this host has joined no charter", "COMMAND=id");
    });
}
