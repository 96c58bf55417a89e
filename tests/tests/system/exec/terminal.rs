//! A person at a terminal. Where the vote plays no part, Debian's sudo takes the same steps.

use std::os::unix::process::ExitStatusExt;

use nix::sys::termios::LocalFlags;
use privo_core::local::host::{Exit, Reply};
use privo_tests::{Pty, User, sandbox, wait_until, write};

use super::stand_in::StandIn;
use super::{GENEROUS, as_root, configure_sudo};

/// Words on the screen are made by the commands, so that the echo of what is typed cannot match.
fn with_both(steps: impl Fn(&User, &str)) {
    sandbox(|| {
        let _host = StandIn::start(GENEROUS).approve_all();
        configure_sudo();
        let alice = User::add("alice");
        for program in ["sudo", "privo-exec"] {
            println!("with {program}");
            steps(&alice, program);
        }
    });
}

fn wait_raw(terminal: &Pty) {
    wait_until("a raw terminal", || !terminal.termios().local_flags.contains(LocalFlags::ICANON));
}

fn is_running(name: &str) -> bool {
    User::root().run(&["pgrep", "-x", "-r", "R,S,D,T", name]).status.success()
}

#[test]
fn the_command_has_its_own_terminal_of_the_same_size() {
    with_both(|alice, sudo| {
        let script = "trap 'stty size' WINCH; tty; stty size; while sleep 0.02; do :; done";
        let mut terminal = alice.pty(&[sudo, "sh", "-c", script]);
        let before = terminal.expect("24 80\r\n");
        assert!(
            before.contains("/dev/pts/") && !before.contains(&format!("{}\r", terminal.path)),
            "{before}"
        );
        terminal.resize(50, 132);
        terminal.expect("50 132\r\n");
        terminal.send("\x03");
        assert_eq!(terminal.wait().signal(), Some(2));
    });
}

#[test]
fn the_terminal_is_restored_however_the_command_ends() {
    with_both(|alice, sudo| {
        write("/srv/broken", 0o755, "#!/no/such/interpreter\n");
        for command in ["sh -c 'stty raw -echo'", "sh -c 'stty raw; kill -KILL $$'", "/srv/broken"] {
            let script = format!("a=$(stty -g); {sudo} {command}; test $a = $(stty -g)");
            assert!(alice.pty(&["bash", "-c", &script]).wait().success(), "{command}");
        }
        let mut terminal = alice.pty(&[sudo, "sh", "-c", "echo up; exec cat"]);
        terminal.expect("up");
        wait_raw(&terminal);
        alice.sh(&format!("kill {}", terminal.pid())).success();
        assert_eq!(terminal.wait().signal(), Some(15));
        assert!(terminal.termios().local_flags.contains(LocalFlags::ICANON | LocalFlags::ECHO));
    });
}

#[test]
fn ctrl_z_and_fg() {
    with_both(|alice, sudo| {
        let mut shell = alice.shell();
        shell.send(format!("{sudo} sh -c 'echo up$?; read x; stty size; echo got $x'\r"));
        shell.expect("up0");
        for _ in 0..2 {
            wait_raw(&shell);
            // The signal that continues it would cancel a Ctrl-Z that came just before.
            wait_until("the command to read", || as_root("ps -o s= -u privocracy-user") == "S\n");
            shell.send("\x1a");
            shell.expect("Stopped");
            shell.expect("ready> ");
            shell.resize(30, 90);
            shell.send("fg\r");
        }
        wait_raw(&shell);
        shell.send("it\r");
        shell.expect("30 90\r\ngot it\r\n");
        shell.expect("ready> ");
    });
}

#[test]
fn a_job_in_the_background_stops_when_it_reads() {
    with_both(|alice, sudo| {
        let mut shell = alice.shell();
        shell.send(format!("set -b; {sudo} sh -c 'echo up$?; read x; echo got $x' &\r"));
        shell.expect("Stopped");
        shell.send("fg\r");
        wait_raw(&shell);
        shell.send("it\r");
        shell.expect("got it");
    });
}

#[test]
fn a_command_in_a_pipeline_gets_the_keys_when_it_asks() {
    with_both(|alice, sudo| {
        let mut shell = alice.shell();
        shell.send(format!("echo in | {sudo} sh -c 'read a; read b < /dev/tty; echo $a-$b' | cat\r"));
        wait_raw(&shell);
        shell.send("key\r");
        shell.expect("in-key");
    });
}

#[test]
fn a_pager_loses_no_key() {
    sandbox(|| {
        let _host = StandIn::start(GENEROUS).approve_all();
        let mut shell = User::add("alice").shell();
        // The command is still running, held up by the pipe, while the pager reads keys.
        shell.send("privo-exec seq -f line%g. 900000 | less\r");
        shell.expect("line23.");
        for line in 24..60 {
            shell.send("j");
            shell.expect(&format!("line{line}."));
        }
        assert!(is_running("seq"));
        shell.send("q");
        shell.expect("ready> ");
        assert!(shell.termios().local_flags.contains(LocalFlags::ICANON | LocalFlags::ECHO));

        // A pager that is busy finds its keys when it comes back for them.
        let busy = "read; echo busy$?; until test -e /tmp/go; do sleep 0.02; done; head -n1 /dev/tty | rev";
        shell.send(format!("privo-exec yes | {{ {busy}; }}\r"));
        shell.expect("busy0");
        shell.send("keys\r");
        shell.expect("keys");
        as_root("touch /tmp/go");
        shell.expect("syek");
        shell.expect("ready> ");

        shell.send("x=$(privo-exec head -n1); echo got $x\r");
        wait_raw(&shell);
        shell.send("it\r");
        shell.expect("got it");

        shell.send("privo-exec sh -c 'echo up$? >&2; exec sleep 600' | cat\r");
        shell.expect("up0\r\n");
        shell.send("\x1a");
        shell.expect("Stopped");
        shell.send("fg\r");
        wait_until("sleep to go on", || as_root("ps -o s= -C sleep") == "S\n");
        shell.send("\x03");
        wait_until("the end of sleep", || !is_running("sleep"));
    });
}

#[test]
fn a_hang_up_reaches_the_command_and_nothing_spins() {
    sandbox(|| {
        let host = StandIn::start(GENEROUS).approve_all();
        let alice = User::add("alice");
        let mut terminal = alice.pty(&["privo-exec", "sh", "-c", "echo up; exec sleep 600"]);
        terminal.expect("up");
        terminal.hang_up();
        assert_eq!((terminal.wait().signal(), host.exits()), (Some(1), vec![Exit::Signal(1)]));

        let script = "trap 'touch /tmp/hung-up' HUP; echo up; until test -e /tmp/go; do sleep 0.02; done";
        let mut terminal = alice.pty(&["privo-exec", "sh", "-c", script]);
        terminal.expect("up");
        terminal.hang_up();
        wait_until("the signal", || std::path::Path::new("/tmp/hung-up").exists());
        // A process that spins is never asleep.
        wait_until("both processes to sleep", || as_root("ps -o s= -C privo-exec") == "S\nS\n");
        as_root("touch /tmp/go");
        assert!(terminal.wait().success());
    });
}

#[test]
fn what_runs_on_in_the_background_is_left_alone_and_takes_no_keys() {
    sandbox(|| {
        let _host = StandIn::start(GENEROUS).approve_all();
        let mut shell = User::add("alice").shell();
        shell.send("privo-exec sh -c 'sleep 600 &'; privo-exec -b sh -c 'echo up$?; exec cat'\r");
        shell.expect("up0");
        wait_until("cat to wait", || User::root().sh("ps -o s= -C cat,privo-exec").stdout == "S\nS\nS\n");
        shell.send("echo mine$?\r");
        shell.expect("mine0");
        assert!(is_running("sleep"));
    });
}

#[test]
fn the_wait_shows_at_a_terminal_and_ctrl_c_withdraws() {
    sandbox(|| {
        let host = StandIn::start(GENEROUS);
        let (alice, start) = (User::add("alice"), std::time::Instant::now());
        let mut terminal = alice.pty(&["privo-exec", "id"]);
        let asked = host.next();
        assert_eq!(asked.request.terminal.as_deref(), terminal.path.strip_prefix("/dev/"));
        asked.reply(Reply::Progress { voted: 2 });
        terminal.expect(&format!("request {}: 2 of 4 have voted, 5", asked.request.id().short()));
        terminal.expect("s left");
        assert!(start.elapsed().as_secs() >= 2, "a quick vote must leave no trace");
        terminal.send("\x03");
        terminal.expect("is withdrawn");
        assert_eq!(terminal.wait().signal(), Some(2));
        assert!(asked.is_withdrawn());
    });
}

#[test]
fn what_is_typed_during_the_vote_reaches_the_command() {
    sandbox(|| {
        let host = StandIn::start(GENEROUS);
        let mut terminal = User::add("alice").pty(&["privo-exec", "sh", "-c", "echo got $(wc -c)"]);
        let asked = host.next();
        terminal.send("one\rtwo\x04\x04.");
        terminal.expect(".");
        asked.approve();
        terminal.expect("got 7");
    });
}

#[test]
fn a_command_without_a_terminal_still_obeys_ctrl_z_and_ctrl_c() {
    sandbox(|| {
        let host = StandIn::start(GENEROUS).approve_all();
        let mut shell = User::add("alice").shell();
        shell.send("echo 'echo up$?; exec sleep 600' | privo-exec --review-stdin sh\r");
        shell.expect("up0");
        wait_until("sleep", || is_running("sleep"));
        shell.send("\x1a");
        shell.expect("Stopped");
        assert_eq!(as_root("ps -o s= -C sleep"), "T\n");
        shell.send("fg\r");
        wait_until("sleep to go on", || as_root("ps -o s= -C sleep") == "S\n");
        shell.send("\x03");
        wait_until("the exit", || host.exits() == [Exit::Signal(2)]);
    });
}
