//! A listener on the sandbox's `/dev/log`.

use std::fs::{self, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::sync::{Arc, Mutex};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::Doing;

#[derive(Clone)]
pub struct Syslog(Arc<Received>);

struct Received {
    socket: UnixDatagram,
    messages: Mutex<Vec<String>>,
}

impl Syslog {
    pub fn listen() -> io::Result<Self> {
        let socket = UnixDatagram::bind("/dev/log").doing("listen on /dev/log")?;
        fs::set_permissions("/dev/log", Permissions::from_mode(0o666))?;
        socket.set_nonblocking(true)?;
        let received = Arc::new(Received { socket, messages: Mutex::default() });
        let syslog = Self(received.clone());
        // Senders block once a few messages are queued.
        std::thread::spawn(move || {
            loop {
                let _ =
                    poll(&mut [PollFd::new(received.socket.as_fd(), PollFlags::POLLIN)], PollTimeout::NONE);
                received.take_in();
            }
        });
        Ok(syslog)
    }

    /// Every message sent so far, as sent: `<priority>time tag: text`.
    pub fn messages(&self) -> Vec<String> {
        self.0.take_in();
        self.0.messages.lock().expect("no holder panics").clone()
    }
}

impl Received {
    fn take_in(&self) {
        let mut messages = self.messages.lock().expect("no holder panics");
        let mut buffer = [0; 1 << 16];
        while let Ok(length) = self.socket.recv(&mut buffer) {
            messages.push(String::from_utf8_lossy(&buffer[..length]).into_owned());
        }
    }
}
