//! Telling the user and syslog. `PAM_SILENT` is ignored: sudo always sets it, and a command that
//! waits for minutes has to say why.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;

use privo_gate::printable;

use crate::sys::{Handle, Item};
use crate::{Error, NAME, sudo};

pub(crate) fn tell(pam: &Handle, text: impl Display) {
    let line = format!("{NAME}: {text}");
    if !pam.item(Item::Service).is_some_and(|service| sudo::is_service(&service)) {
        return pam.converse(&line);
    }
    // Where Debian's sudo would put it. The conversation of sudo-rs drops it without a terminal.
    let line = line + "\n";
    let _ = match File::options().write(true).open("/dev/tty") {
        Ok(mut terminal) => terminal.write_all(line.as_bytes()),
        Err(_) => io::stderr().write_all(line.as_bytes()),
    };
}

pub(crate) fn failure(pam: &Handle, error: Error) {
    if !matches!(error, Error::Request(_)) {
        let service = printable(pam.item(Item::Service).unwrap_or_default());
        let _ = log(&format!("denied {service} to uid {}: {error}", nix::unistd::getuid()));
    }
    tell(pam, error);
}

/// Not through `pam_syslog`, which would leave a descriptor open in the program.
fn log(text: &str) -> io::Result<usize> {
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    socket.send_to(format!("<{}>{NAME}: {text}", libc::LOG_AUTHPRIV | libc::LOG_ERR).as_bytes(), "/dev/log")
}
