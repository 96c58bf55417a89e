//! The shipped `notify` commands, with real curl and jq, against listeners on the sandbox's loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use base64::prelude::{BASE64_STANDARD, Engine};
use privo_core::request::Request;
use privo_tests::{PATIENCE, Run, User, sandbox, source_directory, wait_for, write};
use serde_json::Value;

use super::stand_in::{DIRECTORY, StandIn, privo};

const REASON: &str = "@/etc/passwd <!channel> @all ``` [a](b) é\r\n.\r\nBcc: eve@example.org";

/// Runs an example on a hostile emergency, and returns the connection that it makes.
fn call(example: &str, url: &str, more: &str) -> BufReader<TcpStream> {
    let (daemon, listener) = (StandIn::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    listener.set_nonblocking(true).unwrap();
    write(
        "/srv/options",
        0o600,
        format!("url = \"{}\"\n", url.replace("HERE", &listener.local_addr().unwrap().to_string())),
    );
    write("/srv/example", 0o755, std::fs::read(source_directory().join("etc/notify").join(example)).unwrap());
    User::root().run(&["/srv/example"]).fails_with("give the path of a file");
    write(
        format!("{DIRECTORY}/voter.toml"),
        0o600,
        format!("notify = ['/srv/example', '/srv/options', {more}]"),
    );
    let request = daemon.request(&["/bin/echo", "$(id)"]);
    let request =
        Request {
            emergency: true, user: "=?utf-8?q?x?=\r\nBcc: é".into(), reason: REASON.into(), ..request
        };
    privo(&["notify", "--serve"]).start();
    let _feed = daemon.list(&[&request]);
    let (stream, _) = wait_for("the example to connect", || listener.accept().ok());
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    BufReader::new(stream)
}

fn read_until(stream: &mut BufReader<TcpStream>, end: &str) -> String {
    let mut text = String::new();
    while !text.ends_with(end) {
        assert!(stream.read_line(&mut text).unwrap() > 0, "{text}");
    }
    text
}

/// The head and the body.
fn http(mut stream: BufReader<TcpStream>) -> (String, String) {
    let head = read_until(&mut stream, "\r\n\r\n");
    let length = head.lines().find_map(|line| line.strip_prefix("Content-Length: ")).unwrap();
    let mut body = vec![0; length.parse().unwrap()];
    stream.read_exact(&mut body).unwrap();
    stream.get_mut().write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
    (head, String::from_utf8(body).unwrap())
}

#[test]
fn ntfy_gets_the_requesters_words_in_the_body_only() {
    sandbox(|| {
        let (head, body) = http(call("ntfy", "http://HERE/topic", ""));
        assert!(
            head.starts_with("POST /topic ") && head.contains("\r\nPriority: 5\r\n") && !head.contains("Bcc"),
            "{head}"
        );
        assert!(
            body.starts_with("EMERGENCY request ") && body.contains("\nCommand: /bin/echo '$(id)'\n"),
            "{body}"
        );
        assert!(body.contains("\nReason: @/etc/passwd <!channel>") && !body.contains("root:"), "{body}");
    });
}

#[test]
fn a_chat_message_mentions_nobody_and_stays_in_its_code_block() {
    sandbox(|| {
        let (head, body) = http(call("chat", "http://HERE/hooks/secret", ""));
        assert!(head.starts_with("POST /hooks/secret ") && head.contains("application/json"), "{head}");
        let body: Value = serde_json::from_str(&body).unwrap();
        let text =
            body["text"].as_str().unwrap().strip_prefix("```\n").unwrap().strip_suffix("\n```").unwrap();
        assert!(text.contains("&lt;!channel&gt;") && !text.contains(['@', '`', '<', '>']), "{text}");
    });
}

#[test]
fn a_mail_has_our_headers_and_one_recipient() {
    sandbox(|| {
        let mut stream = call("email", "smtp://HERE", "'from@example.org', 'to@example.org'");
        let mut exchange = |reply: &str, end: &str| {
            stream.get_mut().write_all(format!("{reply}\r\n").as_bytes()).unwrap();
            read_until(&mut stream, end)
        };
        exchange("220 test", "\r\n");
        let commands = ["250 ok"; 3].map(|reply| exchange(reply, "\r\n"));
        assert_eq!(
            commands,
            ["MAIL FROM:<from@example.org>\r\n", "RCPT TO:<to@example.org>\r\n", "DATA\r\n"]
        );
        let mail = exchange("354 go on", "\r\n.\r\n");
        let (head, body) = mail.split_once("\r\n\r\n").unwrap();
        assert!(head.is_ascii() && !head.contains("=?") && !head.contains("\nBcc"), "{head}");
        assert!(head.contains("\r\nSubject: EMERGENCY request "), "{head}");
        let body =
            String::from_utf8(BASE64_STANDARD.decode(body.replace(['\r', '\n', '.'], "")).unwrap()).unwrap();
        assert!(
            body.contains("WARNING: This is an EMERGENCY") && body.contains("é<U+000D><U+000A>.<U+000D>"),
            "{body}"
        );
    });
}
