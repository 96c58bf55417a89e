//! Delays UDP datagrams on the loopback interface.
//!
//! The relay has one socket that stands in for each of the daemons' sockets. What A sends to B's
//! stand-in reaches B from A's, so the answer comes back the same way. A voter's stand-in is at its
//! address in the charter; a dialler's is made when it first speaks.
//!
//! A datagram's delay counts from the kernel's time stamp, so the relay need not wake for each one.

use std::collections::{BTreeMap, HashMap};
use std::io::IoSliceMut;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::JoinHandle;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use nix::time::ClockId;

/// The longest that sockets go unread, and that a relay takes to stop.
const NAP: Duration = Duration::from_millis(2);
const PATIENCE_MS: u8 = 50;
const BUFFER: usize = 32 << 20;

/// It stops when dropped.
pub(crate) struct Relay {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

/// Where a stand-in listens, and for whom. One for nobody is silent, like a machine that is off.
pub(crate) type Route = (SocketAddr, Option<SocketAddr>);

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    bytes: AtomicU64,
    datagrams: AtomicU64,
}

struct Switch {
    delay: Duration,
    stand_ins: Vec<(UdpSocket, Option<SocketAddr>)>,
    /// The place of each socket's stand-in.
    places: HashMap<SocketAddr, usize>,
    /// By when they are due, and then by arrival.
    waiting: BTreeMap<(Duration, u64), Datagram>,
    arrivals: u64,
}

struct Datagram {
    from: usize,
    to: SocketAddr,
    bytes: Vec<u8>,
}

impl Relay {
    pub(crate) fn start(delay: Duration, routes: impl IntoIterator<Item = Route>) -> Self {
        let (stand_ins, places, waiting) = Default::default();
        let mut switch = Switch { delay, stand_ins, places, waiting, arrivals: 0 };
        routes.into_iter().for_each(|route| _ = switch.add(route));
        let shared = Arc::<Shared>::default();
        Self { shared: shared.clone(), thread: Some(std::thread::spawn(move || switch.run(&shared))) }
    }

    /// The bytes and the datagrams that it has passed on.
    pub(crate) fn forwarded(&self) -> (u64, u64) {
        (self.shared.bytes.load(Relaxed), self.shared.datagrams.load(Relaxed))
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        // It has reported its own panic.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Switch {
    fn run(mut self, shared: &Shared) {
        let mut buffer = vec![0; 1 << 16];
        while !shared.stop.load(Relaxed) {
            for place in self.readable() {
                while self.receive(place, &mut buffer).is_some() {}
            }
            let until = now();
            while let Some(first) = self.waiting.first_entry().filter(|first| first.key().0 <= until) {
                let Datagram { from, to, bytes } = first.remove();
                self.stand_ins[from].0.send_to(&bytes, to).expect("loopback takes every datagram");
                shared.bytes.fetch_add(bytes.len() as u64, Relaxed);
                shared.datagrams.fetch_add(1, Relaxed);
            }
            // Nothing that arrives meanwhile can be due sooner.
            if let Some(((due, _), _)) = self.waiting.first_key_value() {
                std::thread::sleep(due.saturating_sub(now()).min(NAP));
            }
        }
    }

    fn readable(&self) -> Vec<usize> {
        let mut sockets: Vec<_> =
            self.stand_ins.iter().map(|(socket, _)| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
        let _ = poll(&mut sockets, if self.waiting.is_empty() { PATIENCE_MS } else { 0 });
        (0..sockets.len()).filter(|&place| sockets[place].any() == Some(true)).collect()
    }

    /// `None` if nothing has come.
    fn receive(&mut self, place: usize, buffer: &mut [u8]) -> Option<()> {
        let (socket, to) = &self.stand_ins[place];
        let (mut parts, mut control) = ([IoSliceMut::new(buffer)], nix::cmsg_space!(TimeSpec));
        let message =
            recvmsg::<SockaddrIn>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::MSG_DONTWAIT);
        let message = message.ok()?;
        let Some(to) = *to else { return Some(()) };
        let Some(ControlMessageOwned::ScmTimestampns(sent)) = message.cmsgs().unwrap().next() else {
            unreachable!("time stamps are on");
        };
        let (sender, length) = (SocketAddr::V4(message.address?.into()), message.bytes);
        let known = self.places.get(&sender).copied();
        let from = known.unwrap_or_else(|| self.add(((Ipv4Addr::LOCALHOST, 0).into(), Some(sender))));
        self.arrivals += 1;
        let datagram = Datagram { from, to, bytes: buffer[..length].to_vec() };
        self.waiting.insert((Duration::from(sent) + self.delay, self.arrivals), datagram);
        Some(())
    }

    fn add(&mut self, (address, behind): Route) -> usize {
        let socket = UdpSocket::bind(address).unwrap();
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true).unwrap();
        // Only root may pass the system's limit.
        setsockopt(&socket, sockopt::RcvBufForce, &BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &BUFFER))
            .unwrap();
        self.places.extend(behind.map(|behind| (behind, self.stand_ins.len())));
        self.stand_ins.push((socket, behind));
        self.stand_ins.len() - 1
    }
}

/// The clock of the time stamps.
fn now() -> Duration {
    ClockId::CLOCK_REALTIME.now().expect("Linux has this clock").into()
}
