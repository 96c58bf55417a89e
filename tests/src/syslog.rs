//! The sandbox's `/dev/log`: the harness listens there, unless a test starts rsyslog.

use std::fs;
use std::path::Path;
use std::sync::OnceLock;

use privo_sandbox::Syslog;

use crate::{User, wait_for, wait_until};

static LISTENER: OnceLock<Syslog> = OnceLock::new();

/// Every message so far, as sent: `<priority>time tag: text`.
pub fn syslog() -> Vec<String> {
    LISTENER.get().map(Syslog::messages).unwrap_or_default()
}

/// The distribution's rsyslog, writing the authorization facilities to `/var/log/auth.log`.
pub struct Rsyslog(());

impl Rsyslog {
    /// Takes over `/dev/log`, so that [`syslog`] gets no more.
    pub fn start() -> Self {
        // Not the machine's own configuration, which would drain the kernel's log. Each line is in
        // Debian's default format, after the facility and the level.
        let configuration = r#"
            module(load="imuxsock")
            template(name="line" type="string" string="%pri-text% %timereported:::date-rfc3339% %hostname% %syslogtag%%msg:::sp-if-no-1st-sp%%msg:::drop-last-lf%\n")
            auth,authpriv.* action(type="omfile" file="/var/log/auth.log" template="line")
        "#;
        fs::write("/etc/rsyslog.conf", configuration).unwrap();
        fs::remove_file("/dev/log").unwrap();
        User::root().start(&["rsyslogd", "-n", "-iNONE"]);
        wait_until("rsyslog's socket", || Path::new("/dev/log").exists());
        User::root().run(&["logger", "-p", "auth.debug", "rsyslog is up"]).success();
        let rsyslog = Self(());
        rsyslog.expect("rsyslog is up");
        rsyslog
    }

    /// Each is like `authpriv.notice TIME web1 tag: text`.
    pub fn lines(&self) -> Vec<String> {
        let text = fs::read("/var/log/auth.log").unwrap_or_default();
        let whole = text.split_inclusive(|&byte| byte == b'\n').filter_map(|line| line.strip_suffix(b"\n"));
        whole.map(|line| String::from_utf8_lossy(line).into_owned()).collect()
    }

    /// Waits for a line that holds `text`, and returns the first.
    #[track_caller]
    pub fn expect(&self, text: &str) -> String {
        wait_for(&format!("{text:?} in auth.log"), || {
            self.lines().into_iter().find(|line| line.contains(text))
        })
    }
}

pub(crate) fn listen() {
    LISTENER.get_or_init(|| Syslog::listen().unwrap());
}
