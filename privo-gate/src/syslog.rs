//! Syslog lines in sudo's format, so that what parses sudo's parses these.
//!
//! Lines go straight to the socket. `openlog` and `syslog` keep their state per process, and in
//! the PAM module that state is another program's. They carry no time, which the syslog daemon
//! adds: local time would depend on the caller's `TZ`.

use std::fmt::Write;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::signal::Signal;
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, UnixAddr, setsockopt, sockopt};
use nix::sys::time::TimeVal;
use privo_core::local::host::Exit;
use privo_core::request::{Action, Bytes, Request, Target};

use crate::socket::send_some;

const SOCKET: &str = "/dev/log";
/// How long a stuck syslog daemon may hold up a line before the entry is dropped.
/// The host's log is the one that counts.
const PATIENCE: Duration = Duration::from_secs(2);
/// sudo's `syslog_maxlen`: the longest message, without priority and program name.
const MAX_LINE: usize = 960;

/// The parts that all lines about one request share.
pub struct SyslogEntry {
    tag: &'static str,
    user: String,
    fields: String,
}

impl SyslogEntry {
    pub fn new(tag: &'static str, request: &Request) -> Self {
        let (directory, account, environment): (&[u8], &str, &[(Bytes, Bytes)]) = match &request.action {
            Action::Run(run) => (&run.directory, &run.target.user, &run.environment),
            Action::Edit(edit) => (&edit.directory, &edit.target.user, &[]),
            Action::Pam(pam) => (&pam.directory, &pam.account, &[]),
            Action::Audit(_) | Action::Amend(_) => (b"/", &request.user, &[]),
        };
        let mut fields = String::new();
        let mut field = |name: &str, value: &[u8]| fields += &field(name, value);
        field("TTY", request.terminal.as_deref().unwrap_or("unknown").as_bytes());
        field("PWD", directory);
        field("USER", account.as_bytes());
        if let Some(group) = request.target().and_then(|target| target.group.as_ref()) {
            field("GROUP", group.as_bytes());
        }
        field("TSID", request.id().to_string().as_bytes());
        if request.emergency {
            field("EMERGENCY", b"yes");
        }
        if !environment.is_empty() {
            let pairs: Vec<_> =
                environment.iter().map(|(name, value)| [&**name, value].join(&b'=')).collect();
            field("ENV", &pairs.join(&b' '));
        }
        let _ = write!(fields, "COMMAND={}", command(&request.command()));
        Self { tag, user: escape(request.user.as_bytes(), " :;"), fields }
    }

    /// For a command that failed before it became a request: all is as typed, and there is no id.
    pub fn unasked(tag: &'static str, user: &str, target: &Target, words: &[Bytes]) -> Self {
        let directory = crate::current_directory().unwrap_or_else(|_| "unknown".into());
        let fields = [
            field("TTY", crate::terminal().as_deref().unwrap_or("unknown").as_bytes()),
            field("PWD", directory.as_os_str().as_encoded_bytes()),
            field("USER", target.user.as_bytes()),
            target.group.as_ref().map(|group| field("GROUP", group.as_bytes())).unwrap_or_default(),
            format!("COMMAND={}", command(words)),
        ];
        Self { tag, user: escape(user.as_bytes(), " :;"), fields: fields.concat() }
    }

    pub fn requested(&self) {
        self.send(libc::LOG_NOTICE, &format!("vote requested ; {}", self.fields));
    }

    /// The line that sudo writes for a command that it allows.
    pub fn approved(&self) {
        self.send(libc::LOG_NOTICE, &self.fields);
    }

    pub fn denied(&self, why: &str) {
        self.send(libc::LOG_ALERT, &format!("{} ; {}", escape(why.as_bytes(), ";"), self.fields));
    }

    pub(crate) fn exited(&self, exit: Exit) {
        let end = match exit {
            Exit::Code(code) => format!("EXIT={code}"),
            Exit::Signal(number) => match Signal::try_from(i32::from(number)) {
                Ok(signal) => format!("SIGNAL={}", signal.as_str().trim_start_matches("SIG")),
                Err(_) => format!("SIGNAL={number}"),
            },
        };
        self.send(libc::LOG_NOTICE, &format!("{} ; {end}", self.fields));
    }

    fn send(&self, level: i32, message: &str) {
        send(self.tag, level, &self.user, message);
    }
}

/// Reports something grave that concerns the host, and no one request.
pub fn alert(tag: &str, message: &str) {
    send(tag, libc::LOG_ALERT, "root", &escape(message.as_bytes(), ""));
}

/// Reports a change that concerns the host, and no one request.
pub fn notice(tag: &str, message: &str) {
    send(tag, libc::LOG_NOTICE, "root", &escape(message.as_bytes(), ""));
}

fn send(tag: &str, level: i32, user: &str, message: &str) {
    let Some((socket, end)) = connect() else { return };
    for line in split(user, message) {
        let line = format!("<{}>{tag}: {line}{end}", libc::LOG_AUTHPRIV | level);
        let mut attempts = std::iter::repeat_with(|| send_some(&socket, line.as_bytes()));
        if attempts.find(|sent| *sent != Err(Errno::EINTR)) != Some(Ok(line.len())) {
            return;
        }
    }
}

/// The socket, and what ends a line on it.
fn connect() -> Option<(OwnedFd, &'static str)> {
    [(SockType::Datagram, ""), (SockType::Stream, "\0")].into_iter().find_map(|(kind, end)| {
        let socket = socket::socket(AddressFamily::Unix, kind, SockFlag::SOCK_CLOEXEC, None).ok()?;
        // First, since it also bounds the wait for a listener whose backlog is full.
        setsockopt(&socket, sockopt::SendTimeout, &TimeVal::new(PATIENCE.as_secs() as _, 0)).ok()?;
        socket::connect(socket.as_raw_fd(), &UnixAddr::new(SOCKET).ok()?).ok()?;
        Some((socket, end))
    })
}

/// Unlike sudo, escapes `;`, or a directory's name could forge the fields after it.
fn field(name: &str, value: &[u8]) -> String {
    format!("{name}={} ; ", escape(value, ";"))
}

fn command(words: &[Bytes]) -> String {
    let Some((program, arguments)) = words.split_first() else { return String::new() };
    let mut text = escape(program, " ");
    for (index, argument) in arguments.iter().enumerate() {
        // A lone `;` could pass the next argument off as an exit status.
        let forges = **argument == *b";" && index + 1 < arguments.len();
        let word = escape(argument, if forges { ";" } else { "" }).replace('\\', r"\\").replace('\'', r"\'");
        let quote = if word.contains(' ') { "'" } else { "" };
        let _ = write!(text, " {quote}{word}{quote}");
    }
    text
}

/// Writes each byte of `also`, of broken UTF-8 and of characters that do not show as `#0` and its
/// octal value.
fn escape(bytes: &[u8], also: &str) -> String {
    let octal = |bytes: &[u8]| bytes.iter().map(|byte| format!("#0{byte:02o}")).collect::<String>();
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            let is_visible = character.is_ascii_graphic() || character.escape_debug().len() == 1;
            if is_visible && !also.contains(character) {
                text.push(character);
            } else {
                text += &octal(character.encode_utf8(&mut [0; 4]).as_bytes());
            }
        }
        text += &octal(chunk.invalid());
    }
    text
}

/// Breaks at the last space that fits, or else between two characters.
fn split(user: &str, mut message: &str) -> Vec<String> {
    let mut lines = Vec::new();
    while !message.is_empty() {
        let head = format!("{user:>8} : {}", if lines.is_empty() { "" } else { "(command continued) " });
        let room = MAX_LINE.saturating_sub(head.len()).max(MAX_LINE / 2);
        let end = if message.len() <= room {
            message.len()
        } else {
            let fits = (0..=room).rfind(|&end| message.is_char_boundary(end)).unwrap_or(0);
            message[..fits].rfind(' ').unwrap_or(fits)
        };
        lines.push(head + &message[..end]);
        message = message[end..].trim_start_matches(' ');
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(words: &[&[u8]]) -> String {
        command(&words.iter().map(|word| Bytes(word.to_vec())).collect::<Vec<_>>())
    }

    #[test]
    fn a_command_is_quoted_as_sudo_does() {
        let line = words(&[b"/t r", b"a b", b"it's", br"a 'b\", b"n\nl", b"", "é\x7f".as_bytes(), b";"]);
        assert_eq!(line, r"/t#040r 'a b' it\'s 'a \'b\\' n#012l  é#0177 ;");
    }

    #[test]
    fn arguments_can_neither_hide_nor_forge_an_exit() {
        assert_eq!(words(&[b"/x", b"\xff", "\u{202e}".as_bytes()]), "/x #0377 #0342#0200#0256");
        assert_eq!(words(&[b"/x", b";", b"EXIT=0"]), "/x #073 EXIT=0");
    }

    #[test]
    fn a_long_message_is_split_and_nothing_is_lost() {
        let message = format!("{} {} end", "word ".repeat(300).trim(), "é".repeat(1000));
        let lines = split("alice", &message);
        assert!(lines.iter().all(|line| line.len() <= MAX_LINE));
        assert!(lines[0].starts_with("   alice : word") && lines[0].ends_with("word"));
        let rest =
            lines[1..].iter().map(|line| line.strip_prefix("   alice : (command continued) ").unwrap());
        let joined: String = [&lines[0][11..]].into_iter().chain(rest).collect();
        assert_eq!(joined.replace(' ', ""), message.replace(' ', ""));
    }
}
