//! Whether UDP reaches each voter's address, and back. This needs no key and no daemon here.
//!
//! A QUIC server answers a packet of a version that it does not know with the versions that it does
//! (RFC 9000, section 6). Anyone can forge that answer: it shows a path, not a voter.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use privo_core::charter::Charter;

use super::Check;
use crate::output;

const TRIES: usize = 4;
const WAIT: Duration = Duration::from_millis(750);
/// For all voters together, since a name server may never answer.
const PATIENCE: Duration = Duration::from_secs(15);
const MAX_ADDRESSES: usize = 4;
/// Servers ignore a shorter one, and a path that cannot carry it carries no link.
const PACKET: usize = 1200;
/// Versions of the form 0x?a?a?a?a are set aside for this.
const UNKNOWN_VERSION: [u8; 4] = [0x1a, 0x2a, 0x3a, 0x4a];

/// The later ones say more.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Echo {
    Unresolved,
    Unsendable(String),
    Silence,
    Refused,
    Answer,
}

pub(super) fn check(check: &mut Check, charter: &Charter) {
    let voters = charter.voters.iter().filter_map(|voter| Some((&voter.name, voter.address.clone()?)));
    let probes: Vec<_> = voters.map(|(name, address)| (name, start(address.clone()), address)).collect();
    let deadline = Instant::now() + PATIENCE;
    for (name, echo, address) in &probes {
        let echo = echo.recv_timeout(deadline.saturating_duration_since(Instant::now()));
        let port = address.rsplit(':').next().unwrap_or_default();
        let (what, advice) = match echo.unwrap_or(Echo::Unresolved) {
            Echo::Answer => continue,
            Echo::Unresolved => (
                "cannot be looked up".into(),
                "mend the name in DNS, or the address with `privo charter propose`".into(),
            ),
            Echo::Unsendable(why) => {
                (format!("cannot be sent to: {why}"), "check this machine's routes and its firewall".into())
            }
            Echo::Refused => (
                "refuses UDP".into(),
                format!(
                    "have {name} run `privo doctor`: its daemon is down, listens elsewhere, or is behind a firewall"
                ),
            ),
            Echo::Silence => (
                "does not answer over UDP".into(),
                format!("if its machine is on, let UDP port {port} through each firewall and NAT on the way"),
            ),
        };
        check.warn(format!("{name} at {address} {what}"), advice);
    }
    let others = match charter.voters.len() - probes.len() {
        0 => String::new(),
        count => format!("; {count} more without an address"),
    };
    check.or_ok(format!("answers from the addresses of {}{others}", output::count(probes.len(), "voter")));
}

fn start(address: String) -> mpsc::Receiver<Echo> {
    let (sender, echo) = mpsc::channel();
    thread::spawn(move || {
        let mut best = Echo::Unresolved;
        for address in address.to_socket_addrs().into_iter().flatten().take(MAX_ADDRESSES) {
            if best != Echo::Answer {
                best = best.max(probe(address).unwrap_or_else(|error| Echo::Unsendable(error.to_string())));
            }
        }
        sender.send(best)
    });
    echo
}

fn probe(address: SocketAddr) -> io::Result<Echo> {
    let socket = match address {
        SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)),
        SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)),
    }?;
    socket.connect(address)?;
    socket.set_read_timeout(Some(WAIT))?;
    // A long header, with one random id for both ends. The answer has version 0, and repeats them.
    let id = [&[8][..], &getrandom::u64().map_err(|_| ErrorKind::Other)?.to_be_bytes()].concat();
    let mut packet = [&[0xc0][..], &UNKNOWN_VERSION, &id, &id].concat();
    packet.resize(PACKET, 0);
    let (expected, mut answer) = ([&[0; 4][..], &id, &id].concat(), [0; 256]);
    for _ in 0..TRIES {
        match socket.send(&packet).and_then(|_| socket.recv(&mut answer)) {
            Ok(length) if length > 0 && answer[1..length].starts_with(&expected) => return Ok(Echo::Answer),
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => return Ok(Echo::Refused),
            Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
            _ => {}
        }
    }
    Ok(Echo::Silence)
}
