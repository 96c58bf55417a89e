//! A syslog daemon that is stuck, or gone.

use std::fs;
use std::os::unix::net::{UnixDatagram, UnixListener, UnixStream};

use nix::sys::socket::{Backlog, listen};
use privo_tests::*;

use super::Requester;

const SOCKET: &str = "/dev/log";

#[test]
fn a_syslog_that_is_gone_or_stuck_holds_no_command_up_for_good() {
    sandbox(|| {
        let deployment = Deployment::start(2, ANYTHING);
        let alice = Requester::new(&deployment);
        // The distribution's modules log through the C library, which would wait for ever.
        write(
            "/etc/pam.d/privo-exec",
            0o644,
            "account required pam_permit.so\nsession required pam_permit.so\n",
        );
        fs::remove_file(SOCKET).unwrap();
        alice.run("gone", "yy");

        let (_deaf, sender) = (UnixDatagram::bind(SOCKET).unwrap(), UnixDatagram::unbound().unwrap());
        sender.set_nonblocking(true).unwrap();
        while sender.send_to(b"filler", SOCKET).is_ok() {}
        alice.run("datagram", "yy");

        fs::remove_file(SOCKET).unwrap();
        let deaf = UnixListener::bind(SOCKET).unwrap();
        listen(&deaf, Backlog::new(0).unwrap()).unwrap();
        let _filler = UnixStream::connect(SOCKET).unwrap();
        alice.run("stream", "yy");
        alice.check();
    });
}
