//! TLS and SASL, from the files that the settings name.

use std::path::Path;
use std::sync::Arc;

use privo_core::charter::settings::{self, Kafka, Mechanism, Sasl, Tls};
use privo_core::layout::HOST_SETTINGS;
use rskafka::client::{ClientBuilder, Credentials, SaslConfig};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use crate::settings::{Secrecy, SettingsError, read};

/// Reads the files anew, so that a new password or certificate needs no restart.
pub(super) fn client(settings: &Kafka) -> Result<ClientBuilder, SettingsError> {
    let mut client = ClientBuilder::new(settings.brokers.clone());
    if let Some(settings) = &settings.tls {
        client = client.tls_config(Arc::new(tls(settings)?));
    }
    if let Some(settings) = &settings.sasl {
        client = client.sasl_config(sasl(settings)?);
    }
    Ok(client)
}

fn tls(settings: &Tls) -> Result<ClientConfig, SettingsError> {
    // By name, because rskafka makes rustls compile a second provider, which nothing here uses.
    let config = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .expect("the provider has TLS 1.2 and 1.3")
        .with_root_certificates(authorities(settings.ca_file.as_deref())?);
    let Some((cert_file, key_file)) = &settings.client else { return Ok(config.with_no_client_auth()) };
    let key = PrivateKeyDer::from_pem_slice(&read(key_file, Secrecy::Secret)?).map_err(|_| {
        SettingsError::new(key_file, "it holds no private key; save the key as PEM, without a passphrase")
    })?;
    config.with_client_auth_cert(certificates(cert_file)?, key).map_err(|error| {
        SettingsError::new(key_file, format!("it is not a usable key for `cert_file`: {error}"))
    })
}

fn authorities(file: Option<&Path>) -> Result<RootCertStore, SettingsError> {
    let mut roots = RootCertStore::empty();
    match file {
        Some(file) => certificates(file)?.into_iter().try_for_each(|certificate| {
            roots.add(certificate).map_err(|why| SettingsError::new(file, format!("a certificate: {why}")))
        })?,
        None => _ = roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs),
    }
    if roots.is_empty() {
        let why = "this system trusts no certificate authority; install ca-certificates, or set `ca_file`";
        return Err(SettingsError::new(Path::new(HOST_SETTINGS), why));
    }
    Ok(roots)
}

fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, SettingsError> {
    let bytes = read(file, Secrecy::Public)?;
    let pem = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let found = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
    found.ok().filter(|found| !found.is_empty()).ok_or_else(|| {
        SettingsError::new(file, "it holds no certificate, or a damaged one; save certificates as PEM")
    })
}

fn sasl(Sasl { mechanism, username, password_file }: &Sasl) -> Result<SaslConfig, SettingsError> {
    let password = settings::password(&read(password_file, Secrecy::Secret)?)
        .map_err(|error| SettingsError::new(password_file, error))?;
    // Its `Debug` shows the password: it goes to rskafka and nowhere else.
    let credentials = Credentials::new(username.clone(), password);
    Ok(match mechanism {
        Mechanism::Plain => SaslConfig::Plain(credentials),
        Mechanism::ScramSha256 => SaslConfig::ScramSha256(credentials),
        Mechanism::ScramSha512 => SaslConfig::ScramSha512(credentials),
    })
}
