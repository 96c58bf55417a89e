//! `privo-exec` with the real daemons, rsyslog and Ansible.

use nix::sys::signal::Signal;
use privo_tests::{ANYTHING, Deployment, Rsyslog, Run, User, sandbox, wait_until, write};

use super::{GENEROUS, as_root, configure_sudo};

#[test]
fn a_vote_decides_and_rsyslog_hears_of_it() {
    sandbox(|| {
        let (mesh, rsyslog) = (Deployment::start(4, ANYTHING), Rsyslog::start());
        let alice = User::add("alice");
        write("/srv/file", 0o600, "secret\n");
        as_root("setfacl -m u:privocracy-user:r /srv/file");
        alice.sh("cat /srv/file").fails_with("Permission denied");
        let expect = |level: &str, before: &str, id: &str, after: &str| {
            let fields =
                format!("TTY=unknown ; PWD=/home/alice ; USER=privocracy-user ; TSID={id} ; {after}");
            let (start, end) =
                (format!("authpriv.{level} "), format!(" privo-exec:    alice : {before}{fields}"));
            wait_until(&end, || {
                rsyslog.lines().iter().any(|line| line.starts_with(&start) && line.ends_with(&end))
            });
        };

        let mut process = alice.start(&["privo-exec", "cat", "/srv/file"]);
        let id = mesh.vote("yyny");
        let output = process.wait();
        assert_eq!((output.success().as_str(), output.stderr.as_str()), ("secret\n", ""));
        expect("notice", "vote requested ; ", &id, "COMMAND=/usr/bin/cat /srv/file");
        expect("notice", "", &id, "COMMAND=/usr/bin/cat /srv/file");
        expect("notice", "", &id, "COMMAND=/usr/bin/cat /srv/file ; EXIT=0");

        let mut process = alice.start(&["privo-exec", "cat", "/srv/file"]);
        let id = mesh.vote("ynny");
        assert_eq!(process.wait().exits(1).fails_with("rejected").stdout, "");
        expect("alert", "request rejected ; ", &id, "COMMAND=/usr/bin/cat /srv/file");

        let mut process = alice.script("privo-exec --emergency --reason fire sh -c 'kill $$'").start();
        let id = mesh.vote("yyy-");
        process.wait();
        expect("notice", "", &id, "EMERGENCY=yes ; COMMAND=/usr/bin/sh -c 'kill $$' ; SIGNAL=TERM");

        let log: Vec<_> = mesh.log().iter().map(|entry| entry["outcome"].clone()).collect();
        assert_eq!(log, ["approved", "rejected", "approved"]);
        assert_eq!(mesh.log()[0]["exit_status"], 0);
    });
}

#[test]
fn commands_are_escaped_and_split_as_sudo_does() {
    sandbox(|| {
        let (mesh, rsyslog) = (Deployment::start(2, GENEROUS), Rsyslog::start());
        let _voters = mesh.approve_all();
        configure_sudo();
        let alice = User::add("alice");
        let logged = ["sudo", "privo-exec"].map(|program| {
            let words = r#"'a b' "it's" 'x\y' $'new\nline\e[2J' é '"' $(seq 1000 1500) last"#;
            alice.sh(&format!("{program} A=b true {words}")).success();
            let tag = format!(" {program}:    alice : ");
            let mut lines = Vec::new();
            wait_until("the last line", || {
                let all = rsyslog.lines();
                let own = all.iter().filter_map(|line| Some(line.split_once(&tag)?.1.to_owned()));
                lines =
                    own.skip_while(|line| !line.starts_with("PWD=") && !line.starts_with("TTY=")).collect();
                lines.iter().any(|line| line.ends_with(" last"))
            });
            assert!(lines.iter().all(|line| "   alice : ".len() + line.len() <= 960));
            let all = lines.join("\n").replace("\n(command continued) ", " ");
            all.lines().next().unwrap().split_once(" ; ENV=").unwrap().1.to_owned()
        });
        assert_eq!(logged[0], logged[1]);

        alice.sh("mkdir 'x ; USER=root'; cd x*; privo-exec -u daemon true").exits(1);
        let line =
            rsyslog.expect("request refused ; TTY=unknown ; PWD=/home/alice/x #073 USER=root ; USER=daemon");
        assert!(line.starts_with("authpriv.alert "));
        assert_eq!(mesh.log()[1]["outcome"], "refused");
    });
}

#[test]
fn the_end_of_the_process_clears_every_inbox() {
    sandbox(|| {
        let (mesh, alice) = (Deployment::start(4, ANYTHING), User::add("alice"));
        for signal in [Signal::SIGINT, Signal::SIGKILL] {
            let process = alice.start(&["privo-exec", "id"]);
            mesh.voters.iter().for_each(|voter| drop(voter.next_request()));
            process.signal(signal);
            wait_until("empty inboxes", || mesh.voters.iter().all(|voter| voter.pending().is_empty()));
        }
        wait_until("the log", || {
            mesh.log().iter().filter(|entry| entry["outcome"] == "withdrawn").count() == 2
        });
    });
}

#[test]
fn an_outage_is_waited_out_but_named_if_it_came_first() {
    sandbox(|| {
        let (mesh, alice) = (Deployment::start(4, ANYTHING), User::add("alice"));
        let mut process = alice.start(&["privo-exec", "echo", "ran"]);
        mesh.voters.iter().for_each(|voter| drop(voter.next_request()));
        for daemon in [&mesh.host, &mesh.voters[2].daemon, &mesh.voters[3].daemon] {
            daemon.kill();
        }
        mesh.start_all();
        mesh.vote("yyyy");
        assert_eq!(process.wait().success(), "ran\n");

        mesh.voters[2..].iter().for_each(|voter| drop(voter.daemon.stop()));
        wait_until("the host to notice", || !alice.run(&["privo", "status"]).status.success());
        let output = alice.run(&["privo-exec", "id"]);
        output.exits(1).fails_with("cannot be decided: 2 of 4 voters are reachable, 3 are needed");
        output.fails_with("\n  unreachable: v3 (").fails_with("), v4 (");
    });
}

#[test]
fn an_ansible_play_becomes_another_user() {
    sandbox(|| {
        let mesh = Deployment::start(2, GENEROUS);
        let _voters = mesh.approve_all();
        let alice = User::add("alice");
        let play = "
- hosts: localhost
  connection: local
  gather_facts: false
  become: true
  vars: { ansible_become_exe: privo-exec, ansible_python_interpreter: /usr/bin/python3 }
  tasks:
    - shell: id -un > /srv/root
    - shell: id -un > /tmp/user
      become_user: privocracy-user
      vars: { ansible_pipelining: true }
";
        alice.write("play.yml", 0o644, play);
        alice.command("ansible-playbook").arg("play.yml").env("LC_ALL", "C.UTF-8").run().success();
        assert_eq!(as_root("cat /srv/root /tmp/user"), "root\nprivocracy-user\n");
        assert_eq!(mesh.log().iter().filter(|entry| entry["exit_status"] == 0).count(), 2);
    });
}
