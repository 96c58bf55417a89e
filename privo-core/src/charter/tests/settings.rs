//! A host's own settings file.

use crate::charter::settings::{Kafka, Mechanism, Settings, password};

const EXAMPLE: &str = include_str!("../../../../etc/host.toml.example");

fn kafka(keys: &str) -> Kafka {
    Settings::from_toml(format!("[kafka]\n{keys}").as_bytes()).unwrap().kafka.unwrap()
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn the_example_reads_with_every_key_and_however_it_was_saved() {
    let every_key = EXAMPLE.replace("\n#:", "\n");
    let settings = Settings::from_toml(every_key.as_bytes()).unwrap();
    let Kafka { brokers, topic, tls, sasl } = settings.kafka.clone().unwrap();
    assert_eq!((brokers.len(), &*topic), (2, "privocracy"));
    assert!(tls.is_some_and(|tls| tls.ca_file.is_some() && tls.client.is_some()));
    assert_eq!(sasl.unwrap().mechanism, Mechanism::ScramSha512);
    assert_eq!(Settings::from_toml(&utf16(&every_key.replace('\n', "\r\n"))), Ok(settings));
    assert_eq!(Settings::from_toml(b"# nothing\n"), Ok(Settings { kafka: None }));
}

#[test]
fn tls_is_on_unless_every_broker_is_on_this_machine() {
    assert!(kafka("brokers = ['localhost:1', '127.0.0.1:1', '[::1]:1']").tls.is_none());
    assert!(kafka("brokers = ['localhost:1', 'localhost.example.org:1']").tls.is_some());
    assert!(kafka("brokers = ['localhost:1']\nca_file = '/a'").tls.is_some());
    assert!(kafka("brokers = ['example.org:1']\ntls = false").tls.is_none());
}

#[test]
fn a_mistake_has_its_line_and_its_mend_and_quotes_no_password() {
    let login = "sasl = 'PLAIN'\nusername = 'a'\npassword_file = '/a'";
    for (keys, line, mend) in [
        ("", 1, "add brokers = ["),
        ("brokers = []", 2, "a list of 1 to 64"),
        ("brokers = 'a:hunter2@b:1'", 2, "write a list"),
        ("brokers = [\n'b:1',\n'a:hunter2@b:1']", 4, "no scheme, user or password"),
        ("brokers = ['b:1,c:1']", 2, "its own \"HOST:PORT\""),
        ("brokers = ['[2001:db8::1]:1']", 2, "write its name"),
        ("broker = ['b:1']", 2, "the nearest known key is `brokers`"),
        ("brokers = ['b:1']\ntopic = 'a b'", 3, "use 1 to 249"),
        ("brokers = ['b:1']\npassword = 'hunter2'", 3, "password_file = "),
        ("brokers = ['b:1']\npassword = hunter2", 3, "not valid TOML"),
        ("brokers = ['b:1']\npasswd = 'hunter2'", 3, "unknown key"),
        ("brokers = ['b:1']\npassword_file = 'hunter2'", 3, "starting with /"),
        ("brokers = ['b:1']\nusername = 'a'", 1, "add sasl = "),
        ("brokers = ['b:1']\nsasl = 'gssapi'", 3, "scram-sha-512"),
        ("brokers = ['b:1']\nsasl = 'plain'\nusername = 'a'", 1, "add password_file"),
        ("brokers = ['b:1']\ncert_file = '/a'", 1, "add key_file"),
        ("brokers = ['b:1']\ntls = false\nca_file = '/a'", 3, "set tls = true"),
        (&format!("brokers = ['b:1']\ntls = false\n{login}"), 4, "in the clear"),
    ] {
        let error = Settings::from_toml(format!("[kafka]\n{keys}").as_bytes()).unwrap_err();
        assert!(error.line == Some(line) && error.message.contains(mend), "{keys}: {error}");
        assert!(!format!("{error:?}").contains("hunter2"), "{error:?}");
    }
    assert!(Settings::from_toml(b"topic = 'a'").unwrap_err().message.contains("belongs under [kafka]"));
}

#[test]
fn a_password_is_one_line_with_its_spaces() {
    assert_eq!(password(b" p w \n").unwrap(), " p w ");
    assert_eq!(password(&utf16("pä\r\n")).unwrap(), "pä");
    assert!(password(b"\n").is_err() && password(b"a\nb\n").is_err());
}
