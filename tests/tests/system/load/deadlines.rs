//! How long the host daemon waits for a client. Its clock stands still, and moves only when told.

use std::fs;
use std::io::Write;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use privo_core::layout::HOST_SOCKET;
use privo_core::local::host::{Call, Reply};
use privo_gate::socket;
use privo_tests::*;

use crate::host_daemon::{connect, log_refusal};

#[test]
fn a_client_has_thirty_seconds_to_make_a_call_or_take_a_reply() {
    sandbox(|| {
        let (deployment, alice) = (Deployment::new(2, ANYTHING), User::add("alice"));
        set_clock(0);
        deployment.host.start_under(&[
            "env",
            "LD_PRELOAD=/usr/$LIB/faketime/libfaketimeMT.so.1",
            "FAKETIME_TIMESTAMP_FILE=/tmp/clock",
            "FAKETIME_NO_CACHE=1",
            "FAKETIME_DONT_FAKE_MONOTONIC=0",
            "NO_FAKE_STAT=1",
        ]);
        wait_until("the host daemon", || UnixStream::connect(HOST_SOCKET).is_ok());
        let long = log_refusal("alice", &"x".repeat(2 << 20));

        // Each has had an answer, so the daemon has taken it up at second 0.
        let [silent, halting, deaf, lively] = [(); 4].map(|()| connect(&alice));
        [&silent, &halting, &deaf, &lively].into_iter().for_each(ask_status);
        socket::send(&deaf, &Call::Show { prefix: long }).unwrap();
        wait_until("the start of a reply that no socket can hold", || shows(&deaf, PollFlags::POLLIN));
        let are_closed = || {
            // A call wakes the daemon, which then looks at its clock.
            (0..3).for_each(|_| ask_status(&lively));
            [&silent, &halting, &deaf].map(|client| shows(client, PollFlags::POLLHUP))
        };
        assert_eq!(are_closed(), [false; 3]);

        set_clock(29);
        (&halting).write_all(&[0, 0, 0, 2, 1]).unwrap();
        assert_eq!(are_closed(), [false; 3]);
        set_clock(31);
        wait_until("all three to be closed", || are_closed() == [true; 3]);
    });
}

fn set_clock(second: u32) {
    write("/tmp/clock.new", 0o644, format!("2027-01-01 00:00:{second:02}\n"));
    fs::rename("/tmp/clock.new", "/tmp/clock").unwrap();
}

fn ask_status(client: &UnixStream) {
    socket::send(client, &Call::Status).unwrap();
    assert!(matches!(socket::receive(client).unwrap(), Reply::Status(_)));
}

fn shows(client: &UnixStream, event: PollFlags) -> bool {
    let mut polled = [PollFd::new(client.as_fd(), event)];
    poll(&mut polled, PollTimeout::ZERO).unwrap();
    polled[0].revents().unwrap().contains(event)
}
