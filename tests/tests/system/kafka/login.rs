//! The settings file, TLS and SASL.

use std::sync::Arc;

use nix::sys::signal::Signal::SIGTERM;
use privo_core::layout::{HOST_ACCOUNT, HOST_SETTINGS};
use privo_tests::{ANYTHING, Deployment, User, sandbox, syslog, write};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};

use super::broker::with_broker;
use super::front::{Front, Guard};
use super::hosts::{Host, PORT};

const PASSWORD: &str = "correct horse";
const CLIENT: &str = "cert_file = '/srv/web1.pem'\nkey_file = '/srv/web1.key'\n";

fn secret(path: &str, contents: &str) {
    write(path, 0o640, contents);
    User::root().run(&["chgrp", HOST_ACCOUNT, path]).success();
}

fn login(mechanism: &str) -> String {
    format!("sasl = '{mechanism}'\nusername = 'web1'\npassword_file = '/srv/password'\n")
}

/// The authority `ca`, and under it `localhost`, `elsewhere` and `web1`, all in /srv.
fn make_certificates() {
    let script = "set -e; cd /srv
        new() { n=$1; shift; openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \
            -subj /CN=$n -keyout $n.key -out $n.pem $*; }
        new ca
        for n in localhost elsewhere web1; do
            new $n -CA ca.pem -CAkey ca.key -addext subjectAltName=DNS:$n -addext basicConstraints=CA:FALSE
        done
        chgrp privocracy-host web1.key; chmod 640 web1.key";
    User::root().sh(script).success();
}

/// It asks for a client certificate.
fn tls(name: &str) -> Option<Arc<ServerConfig>> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let certificate = |name| CertificateDer::from_pem_file(format!("/srv/{name}.pem")).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(certificate("ca")).unwrap();
    let clients =
        WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build().unwrap();
    let config = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions().unwrap();
    let key = PrivateKeyDer::from_pem_file(format!("/srv/{name}.key")).unwrap();
    Some(Arc::new(
        config.with_client_cert_verifier(clients).with_single_cert(vec![certificate(name)], key).unwrap(),
    ))
}

#[test]
fn tls_checks_the_brokers_authority_and_name_and_shows_the_hosts_certificate() {
    with_broker(|broker| {
        let (_deployment, mut host) = (Deployment::new(2, ANYTHING), Host::first());
        make_certificates();
        Front::start(&broker.upstream, PORT, Guard { tls: tls("localhost"), sasl: None });
        Front::start(&broker.upstream, PORT + 1, Guard { tls: tls("elsewhere"), sasl: None });
        let all = format!("ca_file = '/srv/ca.pem'\n{CLIENT}");
        for (port, keys, trouble) in [
            (PORT, format!("ca_file = '/srv/elsewhere.pem'\n{CLIENT}"), "UnknownIssuer"),
            (PORT + 1, all.clone(), "not valid for name"),
            (PORT, "ca_file = '/srv/ca.pem'".into(), "cannot connect"),
            (PORT, String::new(), "cannot connect"),
        ] {
            host.configure(&broker, port, &keys);
            host.start();
            host.expect_trouble(trouble);
            host.stop(SIGTERM);
        }
        host.configure(&broker, PORT, &all);
        host.start();
        host.wait_up_to_date();
        assert!(broker.records().iter().any(|record| record["event"] == "joined"));
    });
}

#[test]
fn each_sasl_mechanism_logs_in_and_a_new_password_needs_no_restart() {
    with_broker(|broker| {
        let (_deployment, mut host) = (Deployment::new(2, ANYTHING), Host::first());
        make_certificates();
        for (mechanism, port) in ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"].into_iter().zip(PORT..) {
            let guard = Guard { tls: tls("localhost"), sasl: Some([mechanism, "web1", PASSWORD]) };
            Front::start(&broker.upstream, port, guard);
            secret("/srv/password", "wrong horse\n");
            host.configure(&broker, port, &format!("ca_file = '/srv/ca.pem'\n{CLIENT}{}", login(mechanism)));
            host.start();
            host.expect_trouble("SaslAuthenticationFailed");
            let status = host.run("root", &["privo", "status"]).stdout;
            secret("/srv/password", &format!("{PASSWORD}\r\n"));
            host.wait_up_to_date();
            let said = format!("{status}{}{:?}", host.stop(SIGTERM), syslog());
            assert!(said.contains("working again") && !said.contains("horse"), "{said}");
        }
    });
}

#[test]
fn bad_settings_and_exposed_secrets_keep_the_daemon_from_starting() {
    sandbox(|| {
        let (_deployment, daemon) = (Deployment::new(2, ANYTHING), User::named(HOST_ACCOUNT));
        let refused = |why: &str| {
            for words in [&["privo-hostd"][..], &["privo-hostd", "--check"]] {
                assert!(!daemon.run(words).fails_with(why).stderr.contains("horse"));
            }
        };
        let kafka = "[kafka]\nbrokers = ['localhost:9092']\n";
        write(HOST_SETTINGS, 0o644, format!("{kafka}password = '{PASSWORD}'"));
        refused("/etc/privocracy/host.toml: line 3: a password does not belong in this file");
        write(HOST_SETTINGS, 0o666, kafka);
        refused("host.toml: other accounts can change it");
        write(HOST_SETTINGS, 0o644, format!("{kafka}ca_file = '/etc/passwd'"));
        refused("/etc/passwd: it holds no certificate");
        write(HOST_SETTINGS, 0o644, format!("{kafka}{}", login("plain")));
        refused("/srv/password: cannot read it");
        write(HOST_SETTINGS, 0o644, format!("{kafka}{}", login("plain")));
        write("/srv/password", 0o644, PASSWORD);
        refused("/srv/password: other accounts can read this secret; run `chown");
        write("/srv/password", 0o600, PASSWORD);
        refused("/srv/password: privocracy-host cannot read it; run `chown");
        secret("/srv/password", PASSWORD);
        assert!(daemon.run(&["privo-hostd", "--check"]).success().contains("localhost:9092"));
    });
}
