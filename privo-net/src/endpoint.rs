//! The UDP sockets and QUIC's settings: dialling a peer, and answering one.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use aws_lc_rs::hmac;
use privo_core::{Digest, PublicKey, SecretKey};
use quinn::congestion::CubicConfig;
use quinn::{Connection, Endpoint, EndpointConfig, TransportConfig};
use quinn_proto::HashedConnectionIdGenerator;
use socket2::{Domain, Socket, Type};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use crate::cause::{Cause, Farewell};
use crate::tls::Identity;

/// A dead peer is noticed after the sum of these two at the latest. Keep-alives are nearly all that
/// an idle daemon does.
const KEEP_ALIVE: Duration = Duration::from_secs(3);
const IDLE: Duration = Duration::from_secs(8);
/// The bytes that a new link may send in one round trip. A link is mostly silent, so its window has
/// little cause to grow, and QUIC's usual 12 kB would spread a large deal over several round trips.
/// Sending is still paced, and a loss shrinks the window as ever.
const FIRST_WINDOW: u64 = 128 << 10;
/// QUIC repeats its first packet at doubling intervals. Starting afresh this often keeps them
/// short, so that a peer that comes back is found at once.
const DIAL: Duration = Duration::from_secs(3);
/// The head start of each of a name's addresses over the next.
const STAGGER: Duration = Duration::from_millis(200);

/// Handshakes in progress, in all and from one IP address. A further one ends an older one.
const MAX_HANDSHAKES: usize = 256;
const MAX_HANDSHAKES_PER_ADDRESS: usize = 64;
/// From this many on, callers must first show that they receive at their address.
const VALIDATE_FROM: usize = 16;

/// Where a daemon answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listen {
    /// On every interface, by IPv4 and, unless it is off, IPv6.
    Port(u16),
    Address(SocketAddr),
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("`{0}` is not an address to listen on; write IP:PORT, [IPv6]:PORT or :PORT")]
    Address(String),
    #[error("cannot listen on UDP {0}: {1}; free it, or name another address with --listen")]
    Listen(Listen, io::Error),
    #[error("cannot open a UDP socket: {0}")]
    Socket(io::Error),
}

impl Listen {
    /// The default for a daemon whose charter gives it `address`: that port on every interface,
    /// since the address may be a name or a NAT's. A loopback address is taken literally.
    pub fn for_charter_address(address: &str) -> Result<Self, StartError> {
        match address.parse::<SocketAddr>() {
            Ok(literal) if literal.ip().to_canonical().is_loopback() => Ok(Self::Address(literal)),
            _ => (address.rsplit_once(':').and_then(|(_, port)| port.parse().ok()))
                .map(Self::Port)
                .ok_or_else(|| StartError::Address(address.into())),
        }
    }

    fn open(self, config: EndpointConfig, server: Option<quinn::ServerConfig>) -> io::Result<Endpoint> {
        Endpoint::new(config, server, self.bind()?, Arc::new(quinn::TokioRuntime))
    }

    fn bind(self) -> io::Result<UdpSocket> {
        match self {
            Self::Address(address) => bind(address),
            Self::Port(port) => match bind((Ipv6Addr::UNSPECIFIED, port).into()) {
                Err(error) if error.kind() != io::ErrorKind::AddrInUse => {
                    bind((Ipv4Addr::UNSPECIFIED, port).into())
                }
                result => result,
            },
        }
    }
}

/// The argument of `--listen`.
impl std::str::FromStr for Listen {
    type Err = StartError;

    fn from_str(text: &str) -> Result<Self, StartError> {
        let port = text.strip_prefix(':').and_then(|port| port.parse().ok()).map(Self::Port);
        port.or_else(|| text.parse().ok().map(Self::Address)).ok_or_else(|| StartError::Address(text.into()))
    }
}

impl std::fmt::Display for Listen {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Port(port) => write!(f, "port {port}"),
            Self::Address(address) => address.fmt(f),
        }
    }
}

pub(crate) struct Endpoints {
    identity: Identity,
    config: EndpointConfig,
    server: quinn::ServerConfig,
    /// A socket of its own, since the listener's address need not reach every peer.
    dialler: Endpoint,
    listener: Mutex<Option<(Listen, Endpoint)>>,
}

impl Endpoints {
    pub(crate) fn open(
        key: &SecretKey,
        known: impl Fn(&PublicKey) -> bool + Send + Sync + 'static,
    ) -> Result<Self, StartError> {
        let (identity, config) = (Identity::new(key), endpoint_config(key));
        let mut server = quinn::ServerConfig::with_crypto(identity.server(known));
        server.transport_config(transport()).max_incoming(MAX_HANDSHAKES).incoming_buffer_size(16 << 10);
        let dialler = Listen::Port(0).open(config.clone(), None).map_err(StartError::Socket)?;
        Ok(Self { identity, config, server, dialler, listener: Mutex::new(None) })
    }

    /// Returns the listener if it is a new one. The old one is closed only then.
    pub(crate) fn listen(&self, listen: Option<Listen>) -> Result<Option<Endpoint>, StartError> {
        let mut listener = self.listener.lock().expect("nothing panics under this lock");
        if listener.as_ref().map(|(at, _)| *at) == listen {
            return Ok(None);
        }
        let open = |at: Listen| {
            at.open(self.config.clone(), Some(self.server.clone()))
                .map_err(|error| StartError::Listen(at, error))
        };
        let new = listen.map(open).transpose()?;
        if let Some((_, old)) = std::mem::replace(&mut *listener, listen.zip(new.clone())) {
            old.close(Farewell::ShutDown.code(), b"");
        }
        Ok(new)
    }

    pub(crate) fn listener(&self) -> Option<Endpoint> {
        self.listener
            .lock()
            .expect("nothing panics under this lock")
            .as_ref()
            .map(|(_, endpoint)| endpoint.clone())
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = Endpoint> + use<> {
        self.listener().into_iter().chain([self.dialler.clone()])
    }

    /// Resolves `address` anew, and returns the first connection on which `peer` proves its key.
    pub(crate) async fn dial(&self, peer: PublicKey, address: &str) -> Result<Connection, Cause> {
        let addresses = tokio::net::lookup_host(address).await.map_err(|_| Cause::CannotResolve)?;
        self.dial_any(peer, addresses).await
    }

    async fn dial_any(
        &self,
        peer: PublicKey,
        addresses: impl Iterator<Item = SocketAddr>,
    ) -> Result<Connection, Cause> {
        let mut config = quinn::ClientConfig::new(self.identity.client(peer));
        config.transport_config(transport());
        let has_ipv6 = self.dialler.local_addr().is_ok_and(|local| local.is_ipv6());
        let mut attempts = JoinSet::new();
        for (position, address) in (0..).zip(addresses.filter(|address| has_ipv6 || address.is_ipv4())) {
            let (dialler, config) = (self.dialler.clone(), config.clone());
            attempts.spawn(async move {
                sleep(STAGGER * position).await;
                let handshake = dialler.connect_with(config, address, "peer").map_err(|_| Cause::Lost)?;
                Ok(timeout(DIAL, handshake).await.map_err(|_| Cause::TimedOut)??)
            });
        }
        let mut cause = if attempts.is_empty() { Cause::NoIpv6 } else { Cause::TimedOut };
        while let Some(attempt) = attempts.join_next().await {
            match attempt {
                Ok(Ok(connection)) => return Ok(connection),
                // An answer from one address says more than silence from another.
                Ok(Err(Cause::TimedOut)) | Err(_) => {}
                Ok(Err(answer)) => cause = answer,
            }
        }
        Err(cause)
    }
}

/// Completes the handshakes of those who call `listener`, until it is closed.
pub(crate) async fn answer(listener: Endpoint, connected: impl Fn(Connection)) {
    let mut handshakes = JoinSet::new();
    // Oldest first.
    let mut callers: Vec<(IpAddr, AbortHandle)> = Vec::new();
    loop {
        tokio::select! {
            biased;
            Some(ended) = handshakes.join_next_with_id() => {
                let id = ended.as_ref().map_or_else(|error| error.id(), |(id, _)| *id);
                callers.retain(|(_, task)| task.id() != id);
                if let Ok((_, Ok(Ok(connection)))) = ended {
                    connected(connection);
                }
            }
            incoming = listener.accept() => {
                let Some(incoming) = incoming else { return };
                if callers.len() >= VALIDATE_FROM && !incoming.remote_address_validated() {
                    // Fails only for a caller that has been validated.
                    _ = incoming.retry();
                    continue;
                }
                let caller = source(incoming.remote_address().ip());
                if let Some(place) = to_end(callers.iter().map(|(source, _)| *source), caller) {
                    callers.remove(place).1.abort();
                }
                callers.push((caller, handshakes.spawn(timeout(DIAL, incoming))));
            }
        }
    }
}

/// What counts as one address: any IPv6 machine may have a whole /64.
fn source(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

/// Which of the handshakes in progress must end for `caller`'s to begin: the oldest of an address
/// that has the most. A true peer needs only one round trip, so those that stall cannot keep it out.
fn to_end(mut others: impl ExactSizeIterator<Item = IpAddr> + Clone, caller: IpAddr) -> Option<usize> {
    let mut counts = HashMap::<IpAddr, usize>::new();
    others.clone().for_each(|other| *counts.entry(other).or_default() += 1);
    if counts.get(&caller).is_some_and(|&own| own >= MAX_HANDSHAKES_PER_ADDRESS) {
        return others.position(|other| other == caller);
    }
    let most = counts.values().max().filter(|_| others.len() >= MAX_HANDSHAKES)?;
    others.position(|other| counts[&other] == *most)
}

fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.ip() == Ipv6Addr::UNSPECIFIED {
        socket.set_only_v6(false)?;
    }
    // All peers speak at once in each step of an election. The kernel caps this at `rmem_max`.
    socket.set_recv_buffer_size(4 << 20)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// The keys for connection ids and stateless resets (RFC 9000, section 10.3) outlive the process.
/// So a daemon that was killed answers the first packet of a stale connection with a reset that the
/// peer believes, and the peer dials again without waiting for [`IDLE`].
fn endpoint_config(key: &SecretKey) -> EndpointConfig {
    let reset = Digest::of("privocracy/1/stateless-reset", key.seed());
    let ids = Digest::of("privocracy/1/connection-ids", key.seed());
    let ids = u64::from_le_bytes(std::array::from_fn(|i| ids.0[i]));
    let mut config = EndpointConfig::new(Arc::new(hmac::Key::new(hmac::HMAC_SHA256, &reset.0)));
    config.cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(ids)));
    config
}

fn transport() -> Arc<TransportConfig> {
    let (mut config, mut congestion) = (TransportConfig::default(), CubicConfig::default());
    congestion.initial_window(FIRST_WINDOW);
    config
        .congestion_controller_factory(Arc::new(congestion))
        .max_concurrent_bidi_streams(1u8.into())
        .max_concurrent_uni_streams(0u8.into())
        .datagram_receive_buffer_size(None)
        .stream_receive_window((1u32 << 20).into())
        .receive_window((1u32 << 20).into())
        .send_window(1 << 20)
        .initial_rtt(Duration::from_millis(100))
        .keep_alive_interval(Some(KEEP_ALIVE))
        .max_idle_timeout(Some(IDLE.try_into().expect("seconds are in range")));
    Arc::new(config)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_loopback_address_of_the_charter_is_taken_literally() {
        let default = |address| Listen::for_charter_address(address).unwrap().to_string();
        assert_eq!(default("vote1.example.org:7440"), "port 7440");
        assert_eq!(default("192.0.2.1:7440"), "port 7440");
        assert_eq!(default("[2001:db8::1]:7440"), "port 7440");
        assert_eq!(default("127.0.0.2:7440"), "127.0.0.2:7440");
        assert_eq!(default("[::1]:7440"), "[::1]:7440");
        assert_eq!(":7441".parse::<Listen>().unwrap(), Listen::Port(7441));
        assert!("vote1".parse::<Listen>().unwrap_err().to_string().contains("IP:PORT"));
    }

    #[test]
    fn handshakes_are_bounded_at_the_cost_of_the_address_with_the_most() {
        let at = |last: usize| IpAddr::from([127, 0, 0, last as u8]);
        let mut others = vec![at(1)];
        others.resize(MAX_HANDSHAKES_PER_ADDRESS, at(2));
        assert_eq!(to_end(others.iter().copied(), at(2)), None);
        others.push(at(2));
        assert_eq!([1, 2].map(|caller| to_end(others.iter().copied(), at(caller))), [None, Some(1)]);
        others.extend((others.len()..MAX_HANDSHAKES).map(at));
        assert_eq!(to_end(others.iter().copied(), at(3)), Some(1));

        let source = |text: &str| source(text.parse().unwrap());
        assert_eq!(source("2001:db8::1"), source("2001:db8::ffff:0:0:2"));
        assert_ne!(source("2001:db8::1"), source("2001:db8:0:1::1"));
        assert_ne!(source("::ffff:192.0.2.1"), source("::ffff:192.0.2.2"));
    }

    #[tokio::test]
    async fn handshakes_that_stall_do_not_keep_out_a_peer_at_the_same_address() {
        let [ours, theirs] = [1, 2].map(|seed| SecretKey::from_seed(&[seed; 32]));
        let answering = Endpoints::open(&theirs, |_| true).unwrap();
        let listener = answering.listen("127.0.0.1:0".parse().ok()).unwrap().unwrap();
        let (back, peer) = (listener.local_addr().unwrap(), theirs.public());
        tokio::spawn(answer(listener.clone(), std::mem::forget));

        // Of the answers, only the demand to prove the address gets through.
        let relay = tokio::net::UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let front = relay.local_addr().unwrap();
        tokio::spawn(async move {
            const RETRY: u8 = 0xb0;
            let (mut packet, mut caller) = ([0; 2048], back);
            while let Ok((length, from)) = relay.recv_from(&mut packet).await {
                caller = if from == back { caller } else { from };
                if from != back || packet[0] & RETRY == RETRY {
                    _ = relay.send_to(&packet[..length], if from == back { caller } else { back }).await;
                }
            }
        });
        let ours = Endpoints::open(&ours, |_| false).unwrap();
        let config = quinn::ClientConfig::new(ours.identity.client(peer));
        let mut stalled = Vec::new();
        while listener.open_connections() < MAX_HANDSHAKES_PER_ADDRESS {
            stalled.push(ours.dialler.connect_with(config.clone(), front, "peer").unwrap());
            sleep(Duration::from_millis(1)).await;
        }

        ours.dial_any(peer, [back].into_iter()).await.unwrap();
        // It did not have to wait for the others to time out.
        assert!(listener.open_connections() >= MAX_HANDSHAKES_PER_ADDRESS);
    }

    #[tokio::test]
    async fn a_silent_address_and_a_wrong_key_do_not_hide_the_right_one() {
        let [ours, theirs, other] = [1, 2, 3].map(|seed| SecretKey::from_seed(&[seed; 32]));
        let serve = |key| {
            let endpoints = Endpoints::open(key, |_| true).unwrap();
            let listener = endpoints.listen("127.0.0.1:0".parse().ok()).unwrap().unwrap();
            let address = listener.local_addr().unwrap();
            tokio::spawn(answer(listener, std::mem::forget));
            address
        };
        let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
        let addresses = [silent.local_addr().unwrap(), serve(&other), serve(&theirs)];
        let ours = Endpoints::open(&ours, |_| false).unwrap();
        let connection = ours.dial_any(theirs.public(), addresses.into_iter()).await.unwrap();
        assert_eq!(connection.remote_address().port(), addresses[2].port());
    }
}
