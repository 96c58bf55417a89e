//! TLS 1.3 with raw public keys (RFC 7250) in both directions.
//!
//! The only key exchange is X25519MLKEM768, because a recording of the links holds shares.
//! Sessions are never resumed, so every connection proves its key against the present roster.

use std::fmt;
use std::sync::Arc;

use privo_core::{PublicKey, SecretKey};
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{CryptoProvider, aws_lc_rs, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};
use zeroize::Zeroizing;

/// Names the version of everything in this crate that goes over a link.
const ALPN: &[u8] = b"privocracy/1";

// The DER that precedes the 32 bytes of an Ed25519 key (RFC 8410).
const PUBLIC_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const SECRET_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

pub(crate) struct Identity {
    provider: Arc<CryptoProvider>,
    key: Arc<CertifiedKey>,
}

impl Identity {
    pub(crate) fn new(key: &SecretKey) -> Self {
        let kx_groups = vec![aws_lc_rs::kx_group::X25519MLKEM768];
        let provider = Arc::new(CryptoProvider { kx_groups, ..aws_lc_rs::default_provider() });
        let secret = Zeroizing::new([SECRET_PREFIX, key.seed()].concat());
        let signer = aws_lc_rs::sign::any_supported_type(&PrivateKeyDer::Pkcs8(secret.as_slice().into()))
            .expect("any 32 bytes are an Ed25519 seed");
        let public = [PUBLIC_PREFIX, &key.public().0].concat();
        Self { provider, key: Arc::new(CertifiedKey::new(vec![public.into()], signer)) }
    }

    /// For dialling the holder of `peer`, and nobody else.
    pub(crate) fn client(&self, peer: PublicKey) -> Arc<QuicClientConfig> {
        let mut config = rustls::ClientConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .expect("the provider has TLS 1.3")
            .dangerous()
            .with_custom_certificate_verifier(self.verifier(move |key| *key == peer))
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(self.key.clone())));
        config.alpn_protocols = vec![ALPN.into()];
        config.resumption = Resumption::disabled();
        config.enable_sni = false;
        Arc::new(config.try_into().expect("the provider has QUIC's initial cipher suite"))
    }

    /// For answering those whose keys are `known` at the time of the handshake.
    pub(crate) fn server(
        &self,
        known: impl Fn(&PublicKey) -> bool + Send + Sync + 'static,
    ) -> Arc<QuicServerConfig> {
        let mut config = rustls::ServerConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .expect("the provider has TLS 1.3")
            .with_client_cert_verifier(self.verifier(known))
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(self.key.clone())));
        config.alpn_protocols = vec![ALPN.into()];
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Arc::new(config.try_into().expect("the provider has QUIC's initial cipher suite"))
    }

    fn verifier(&self, known: impl Fn(&PublicKey) -> bool + Send + Sync + 'static) -> Arc<Verifier> {
        Arc::new(Verifier { provider: self.provider.clone(), known: Box::new(known) })
    }
}

/// The key that the other side of `connection` proved to hold.
pub(crate) fn proven_key(connection: &quinn::Connection) -> Option<PublicKey> {
    let presented = connection.peer_identity()?.downcast::<Vec<CertificateDer<'static>>>().ok()?;
    parse(presented.first()?)
}

fn parse(der: &[u8]) -> Option<PublicKey> {
    Some(PublicKey(der.strip_prefix(PUBLIC_PREFIX)?.try_into().ok()?))
}

struct Verifier {
    provider: Arc<CryptoProvider>,
    known: Box<dyn Fn(&PublicKey) -> bool + Send + Sync>,
}

impl Verifier {
    /// A key that is not known gets the alert `access_denied`.
    fn check_key(&self, presented: &[u8], further: &[CertificateDer<'_>]) -> Result<(), Error> {
        match parse(presented) {
            Some(key) if further.is_empty() && (self.known)(&key) => Ok(()),
            _ => Err(CertificateError::ApplicationVerificationFailure.into()),
        }
    }

    fn check_signature(
        &self,
        message: &[u8],
        presented: &[u8],
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls13_signature_with_raw_key(message, &presented.into(), signature, algorithms)
    }
}

/// The methods that rustls's two verifier traits have in common.
macro_rules! raw_ed25519_only {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            presented: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.check_signature(message, presented, signature)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Verifier {
    raw_ed25519_only!();

    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        further: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check_key(presented, further).map(|()| ServerCertVerified::assertion())
    }
}

impl ClientCertVerifier for Verifier {
    raw_ed25519_only!();

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        presented: &CertificateDer<'_>,
        further: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check_key(presented, further).map(|()| ClientCertVerified::assertion())
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Verifier")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether each side ends up with a connection that works.
    async fn connects(client: Identity, server: Identity, expected: PublicKey) -> bool {
        let loopback = "127.0.0.1:0".parse().unwrap();
        let config = quinn::ServerConfig::with_crypto(server.server(|_| true));
        let server = quinn::Endpoint::server(config, loopback).unwrap();
        let endpoint = quinn::Endpoint::client(loopback).unwrap();
        let config = quinn::ClientConfig::new(client.client(expected));
        let dial = endpoint.connect_with(config, server.local_addr().unwrap(), "peer").unwrap();
        let (dialled, answered) = tokio::join!(dial, async { server.accept().await.unwrap().await });
        dialled.is_ok() && answered.is_ok()
    }

    #[tokio::test]
    async fn showing_a_key_is_not_holding_it() {
        let [a, b, c] = [1, 2, 3].map(|seed| SecretKey::from_seed(&[seed; 32]));
        let posing_as = |key| {
            let mut identity = Identity::new(&c);
            let shown = Identity::new(key).key.cert.clone();
            identity.key = Arc::new(CertifiedKey::new(shown, identity.key.key.clone()));
            identity
        };
        assert!(connects(Identity::new(&a), Identity::new(&b), b.public()).await);
        assert!(!connects(posing_as(&a), Identity::new(&b), b.public()).await);
        assert!(!connects(Identity::new(&a), posing_as(&b), b.public()).await);
    }

    #[tokio::test]
    async fn a_classical_key_exchange_is_refused_by_both_sides() {
        let [a, b] = [1, 2].map(|seed| SecretKey::from_seed(&[seed; 32]));
        let classical = |key| {
            let kx_groups = vec![aws_lc_rs::kx_group::X25519];
            let provider = Arc::new(CryptoProvider { kx_groups, ..aws_lc_rs::default_provider() });
            Identity { provider, ..Identity::new(key) }
        };
        assert!(connects(classical(&a), classical(&b), b.public()).await);
        assert!(!connects(classical(&a), Identity::new(&b), b.public()).await);
        assert!(!connects(Identity::new(&a), classical(&b), b.public()).await);
    }
}
