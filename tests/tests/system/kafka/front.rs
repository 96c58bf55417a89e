//! What hosts dial in place of the broker. It passes their requests on, and adds what Tansu lacks:
//! TLS, SASL, Kafka's default limit on a batch, and outages.

use std::io::{self, ErrorKind};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

use aws_lc_rs::{digest, hmac, pbkdf2};
use base64::prelude::{BASE64_STANDARD, Engine};
use privo_tests::{Run, User};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::broker::{Stream, Upstream};

/// Kafka's `message.max.bytes`.
const MAX_BATCH: usize = 1_048_588;
const PRODUCE: i16 = 0;
const METADATA: i16 = 3;
const SASL_HANDSHAKE: i16 = 17;
const API_VERSIONS: i16 = 18;
const SASL_AUTHENTICATE: i16 = 36;
const AUTHENTICATION_FAILED: u8 = 58;

pub(super) struct Front(Arc<Shared>);

#[derive(Default)]
pub(super) struct Guard {
    pub(super) tls: Option<Arc<ServerConfig>>,
    /// The mechanism, the user and the password.
    pub(super) sasl: Option<[&'static str; 3]>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    Up,
    /// Closes every connection.
    Down,
    /// Takes requests and answers none, until it is in another state.
    Hung,
}

struct Shared {
    upstream: Upstream,
    port: u16,
    guard: Guard,
    state: Mutex<State>,
    compress: AtomicBool,
}

/// One connection's way through SASL.
#[derive(Default)]
struct Login {
    is_done: bool,
    /// SCRAM's first two messages.
    transcript: Option<String>,
}

impl Front {
    pub(super) fn start(upstream: &Upstream, port: u16, guard: Guard) -> Self {
        let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
        let (upstream, state, compress) = (upstream.clone(), Mutex::new(State::Up), AtomicBool::new(false));
        let front = Self(Arc::new(Shared { upstream, port, guard, state, compress }));
        let shared = front.0.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let shared = shared.clone();
                thread::spawn(move || shared.serve(client));
            }
        });
        front
    }

    pub(super) fn set(&self, state: State) {
        *self.0.state.lock().unwrap() = state;
    }

    pub(super) fn compress_next_batch(&self) {
        self.0.compress.store(true, SeqCst);
    }
}

impl Shared {
    fn serve(&self, client: TcpStream) -> io::Result<()> {
        let mut client: Box<dyn Stream> = match &self.guard.tls {
            Some(config) => {
                Box::new(StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), client))
            }
            None => Box::new(client),
        };
        let (mut broker, mut login) = (self.upstream.connect()?, Login::default());
        loop {
            let mut request = receive(&mut *client)?;
            let state = || *self.state.lock().unwrap();
            if state() != State::Up {
                privo_tests::wait_until("the end of the outage", || state() != State::Hung);
                return Ok(());
            }
            let (key, version) = (short(&request, 0), short(&request, 2));
            let body = 10 + short(&request, 8) as usize;
            let answer = match (key, self.guard.sasl) {
                (SASL_HANDSHAKE, Some([mechanism, ..])) => {
                    [&request[4..8], &[0, 0, 0, 0, 0, 1, 0, mechanism.len() as u8], mechanism.as_bytes()]
                        .concat()
                }
                (SASL_AUTHENTICATE, Some(account)) => {
                    [&request[4..8], &login.answer(account, version, &request[body..])].concat()
                }
                (_, Some(_)) if key != API_VERSIONS && !login.is_done => return Ok(()),
                _ if request.len() > MAX_BATCH => return Ok(()),
                _ => {
                    if key == PRODUCE && self.compress.swap(false, SeqCst) {
                        request = [&request[..body], &compress(&request[body..])].concat();
                    }
                    send(&mut *broker, &request)?;
                    let answer = receive(&mut *broker)?;
                    if key == METADATA { self.advertise(version, &answer) } else { answer }
                }
            };
            send(&mut *client, &answer)?;
        }
    }

    /// Puts this front's address in the place of the broker's.
    fn advertise(&self, version: i16, metadata: &[u8]) -> Vec<u8> {
        let brokers = if version >= 3 { 8 } else { 4 };
        assert_eq!(metadata[brokers..][..4], [0, 0, 0, 1], "the tests need a cluster of one broker");
        let host = brokers + 8;
        let rest = host + 2 + short(metadata, host) as usize + 4;
        [&metadata[..host], b"\0\x09localhost\0\0", &self.port.to_be_bytes(), &metadata[rest..]].concat()
    }
}

impl Login {
    /// The body of the answer to a SaslAuthenticate, which is in the compact form from version 2 on.
    fn answer(&mut self, account: [&str; 3], version: i16, body: &[u8]) -> Vec<u8> {
        assert_eq!(version, 2);
        let length = body[1..].iter().position(|byte| byte & 0x80 == 0).unwrap() + 1;
        let message = str::from_utf8(&body[1 + length..body.len() - 1]).unwrap();
        let (error, reply) =
            self.step(account, message).map_or((AUTHENTICATION_FAILED, "".into()), |it| (0, it));
        let length = reply.len() + 1;
        let length =
            if length < 0x80 { vec![length as u8] } else { vec![length as u8 | 0x80, (length >> 7) as u8] };
        [&[0, 0, error, 0], &length[..], reply.as_bytes(), &[0; 9]].concat()
    }

    /// The server's side of RFC 4616 and RFC 5802.
    fn step(&mut self, [mechanism, user, password]: [&str; 3], message: &str) -> Option<String> {
        const SALT: &[u8] = b"pepper";
        let (mac, derivation) = match mechanism {
            "SCRAM-SHA-256" => (hmac::HMAC_SHA256, pbkdf2::PBKDF2_HMAC_SHA256),
            "SCRAM-SHA-512" => (hmac::HMAC_SHA512, pbkdf2::PBKDF2_HMAC_SHA512),
            _ => {
                self.is_done = message == format!("\0{user}\0{password}");
                return self.is_done.then(String::new);
            }
        };
        let Some(transcript) = self.transcript.take() else {
            let first = message.strip_prefix("n,,")?;
            let nonce = first.strip_prefix(&format!("n={user},r="))?;
            let challenge = format!("r={nonce}front,s={},i=4096", BASE64_STANDARD.encode(SALT));
            self.transcript = Some(format!("{first},{challenge}"));
            return Some(challenge);
        };
        let (last, proof) = message.rsplit_once(",p=")?;
        let (transcript, hash) = (format!("{transcript},{last}"), mac.digest_algorithm());
        let sign =
            |key: &[u8], text: &str| hmac::sign(&hmac::Key::new(mac, key), text.as_bytes()).as_ref().to_vec();
        let mut salted = vec![0; hash.output_len()];
        pbkdf2::derive(derivation, 4096.try_into().unwrap(), SALT, password.as_bytes(), &mut salted);
        let key = sign(&salted, "Client Key");
        let signature = sign(digest::digest(hash, &key).as_ref(), &transcript);
        let expected: Vec<u8> = key.iter().zip(signature).map(|(a, b)| a ^ b).collect();
        self.is_done = proof == BASE64_STANDARD.encode(expected);
        let verifier = sign(&sign(&salted, "Server Key"), &transcript);
        self.is_done.then(|| format!("v={}", BASE64_STANDARD.encode(verifier)))
    }
}

/// Compresses the one batch of a Produce with gzip, as another producer might.
fn compress(produce: &[u8]) -> Vec<u8> {
    // After the transaction's id, the acks, the time-out, one topic, one partition and the length.
    let batch = 12 + 2 + short(produce, 12) as usize + 12;
    let (header, records) = produce[batch..].split_at(61);
    let mut new = [header, &User::root().command("gzip").feed(records).bytes].concat();
    new[22] |= 1;
    let (length, sum) = (new.len() as u32, crc32c::crc32c(&new[21..]));
    new[8..12].copy_from_slice(&(length - 12).to_be_bytes());
    new[17..21].copy_from_slice(&sum.to_be_bytes());
    [&produce[..batch - 4], &length.to_be_bytes(), &new].concat()
}

fn short(bytes: &[u8], at: usize) -> i16 {
    i16::from_be_bytes([bytes[at], bytes[at + 1]])
}

fn receive(stream: &mut dyn Stream) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    // Such as a TLS handshake on a plain port.
    if length[0] > 0 {
        return Err(ErrorKind::InvalidData.into());
    }
    let mut frame = vec![0; u32::from_be_bytes(length) as usize];
    stream.read_exact(&mut frame).map(|()| frame)
}

fn send(stream: &mut dyn Stream, frame: &[u8]) -> io::Result<()> {
    stream.write_all(&[&(frame.len() as u32).to_be_bytes(), frame].concat()).and_then(|()| stream.flush())
}
