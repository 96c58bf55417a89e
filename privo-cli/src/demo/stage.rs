//! The deployment inside the sandbox, and running programs on it.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use privo_core::layout::{DEFAULT_TARGET, HOST_ACCOUNT, HOST_SOCKET};
use privo_sandbox::{Account, HOST, Syslog};

use crate::error::{Context, Result, fail};
use crate::output;

pub(super) const PROGRAMS: [&str; 4] = ["privo", "privo-exec", "privo-hostd", "privo-voterd"];
/// The name under which the directory of the programs is shared with the sandbox.
pub(super) const SHARE: &str = "programs";

pub(super) const FILE: &str = "/var/payroll.csv";
pub(super) const CONTENTS: &str = "team,salaries\noperations,412000\nresearch,655000\n";
/// The times are long, so that an election waits for someone who reads slowly.
pub(super) const RULE: &str = r#"[[rule]]
name = "default"
users = ["alice"]
threshold = "majority"
timeout = "1h"
emergency_timeout = "1h"
expiry = "2h"
"#;

const CHARTER: &str = "/tmp/charter.toml";
const DAEMONS_OUTPUT: &str = "/tmp/daemons.log";
/// The machine's own stack may differ by distribution, or need services that the sandbox lacks.
const PAM_SERVICE: &str =
    "auth required pam_deny.so\naccount required pam_permit.so\nsession required pam_permit.so\n";
/// How long any one step may take.
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) struct Stage {
    pub(super) root: Account,
    pub(super) alice: Account,
    pub(super) voters: Vec<Account>,
    pub(super) syslog: Syslog,
}

pub(super) struct Running {
    name: String,
    child: Child,
    output: File,
}

pub(super) struct Ended {
    name: String,
    pub(super) success: bool,
    /// Stdout and stderr together.
    pub(super) output: String,
}

impl Stage {
    /// Installs the programs, founds the charter, starts the daemons and waits until they are ready.
    pub(super) fn set() -> Result<Self> {
        let (stage, host) = Self::install().context("cannot set up the sandbox")?;
        let mut charter = String::new();
        for (voter, port) in stage.voters.iter().zip(7441..) {
            let address = format!("127.0.0.1:{port}");
            charter += &block(voter, &["voter", &voter.name, "--address", &address])?;
        }
        charter += &block(&stage.root, &["host", HOST])?;
        fs::write(CHARTER, charter + RULE).context("cannot write the charter")?;

        for voter in &stage.voters {
            run(voter, &["privo", "join", "voter", CHARTER])?.success()?;
            start_daemon(voter, "privo-voterd").context("cannot start privo-voterd")?;
        }
        run(&stage.root, &["privo", "join", "host", CHARTER])?.success()?;
        start_daemon(&host, "privo-hostd").context("cannot start privo-hostd")?;
        wait_for("the daemons to link up", || {
            let status = run(&stage.root, &["privo", "status", "--json"])?;
            let reachable = status.json().first().and_then(|status| status["reachable"].as_u64());
            Ok((status.success && reachable == Some(stage.voters.len() as u64)).then_some(()))
        })?;
        Ok(stage)
    }

    /// Also returns the host daemon's account.
    fn install() -> io::Result<(Self, Account)> {
        for name in PROGRAMS {
            let path = Path::new("/usr/bin").join(name);
            // The machine's own copy may be a link.
            let _ = fs::remove_file(&path);
            fs::copy(privo_sandbox::shared(SHARE).join(name), &path)?;
            fs::set_permissions(
                &path,
                Permissions::from_mode(if name == "privo-exec" { 0o4755 } else { 0o755 }),
            )?;
        }
        fs::create_dir_all("/etc/pam.d")?;
        let _ = fs::remove_file("/etc/pam.d/privo-exec");
        fs::write("/etc/pam.d/privo-exec", PAM_SERVICE)?;

        let host = Account::add(HOST_ACCOUNT)?;
        let run = Path::new(HOST_SOCKET).parent().expect("the socket has a directory");
        fs::create_dir(run)?;
        nix::unistd::chown(run, Some(host.uid), Some(host.gid))?;

        let _ = fs::remove_file(FILE);
        fs::write(FILE, CONTENTS)?;
        grant(Path::new(FILE), &Account::add(DEFAULT_TARGET)?)?;

        let voters = ["v1", "v2", "v3", "v4"].into_iter().map(Account::add).collect::<io::Result<_>>()?;
        let (root, alice) = (Account::find("root")?, Account::add("alice")?);
        Ok((Self { root, alice, voters, syslog: Syslog::listen()? }, host))
    }
}

impl Running {
    /// `input` must fit in a pipe. Without any, stdin is `/dev/null`.
    pub(super) fn start(user: &Account, words: &[&str], input: &str) -> Result<Self> {
        let name = format!("`{}` as {}", words.join(" "), user.name);
        let start = || -> io::Result<_> {
            let output = tempfile::tempfile()?;
            let mut command = user.command(words[0])?;
            if !input.is_empty() {
                let (reader, mut writer) = io::pipe()?;
                writer.write_all(input.as_bytes())?;
                command.stdin(reader);
            }
            // An output that the command could read from would put a warning on every ballot.
            let sink = File::options().append(true).open(format!("/proc/self/fd/{}", output.as_raw_fd()))?;
            let child = command.args(&words[1..]).stdout(sink.try_clone()?).stderr(sink).spawn()?;
            Ok((child, output))
        };
        let (child, output) = start().context(format!("cannot start {name}"))?;
        Ok(Self { name, child, output })
    }

    pub(super) fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    pub(super) fn wait(&mut self) -> Result<Ended> {
        let status = wait_for(&self.name, || self.child.try_wait().context("cannot wait"))?;
        let mut output = String::new();
        let read = self.output.rewind().and_then(|()| self.output.read_to_string(&mut output));
        read.context(format!("cannot read the output of {}", self.name))?;
        Ok(Ended { name: self.name.clone(), success: status.success(), output })
    }
}

impl Ended {
    /// The output, if the program succeeded.
    pub(super) fn success(self) -> Result<String> {
        if !self.success {
            fail!("{} failed:\n{}", self.name, self.output.trim_end());
        }
        Ok(self.output)
    }

    /// The lines that are JSON.
    pub(super) fn json(&self) -> Vec<serde_json::Value> {
        self.output.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }
}

pub(super) fn run(user: &Account, words: &[&str]) -> Result<Ended> {
    Running::start(user, words, "")?.wait()
}

pub(super) fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(found) = probe()? {
            return Ok(found);
        }
        std::thread::sleep((start.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(200)));
    }
    fail!("gave up waiting for {what}")
}

pub(super) fn show_daemons_output() {
    if let Some(text) = fs::read_to_string(DAEMONS_OUTPUT).ok().filter(|text| !text.is_empty()) {
        output::note(format_args!("\nThe daemons said:\n{text}"));
    }
}

/// What `privo init` prints for the charter.
fn block(user: &Account, arguments: &[&str]) -> Result<String> {
    let init = user.command("privo").and_then(|mut privo| privo.arg("init").args(arguments).output());
    let init = init.context("cannot start privo")?;
    if !init.status.success() {
        fail!("`privo init` failed:\n{}", String::from_utf8_lossy(&init.stderr).trim_end());
    }
    Ok(String::from_utf8_lossy(&init.stdout).into_owned())
}

/// It ends with the sandbox.
fn start_daemon(user: &Account, program: &str) -> io::Result<()> {
    let log = File::options().create(true).append(true).open(DAEMONS_OUTPUT)?;
    user.command(program)?.stdout(Stdio::null()).stderr(log).spawn().map(drop)
}

/// What `chmod 600` and `setfacl -m u:USER:rw` would do, in the kernel's format for an ACL.
fn grant(path: &Path, user: &Account) -> io::Result<()> {
    const VERSION: u32 = 2;
    const NO_ID: u32 = u32::MAX;
    let [owner, named_user, group, mask, others] = [0x01_u16, 0x02, 0x04, 0x10, 0x20];
    let entries = [
        (owner, 6_u16, NO_ID),
        (named_user, 6, user.uid.as_raw()),
        (group, 0, NO_ID),
        (mask, 6, NO_ID),
        (others, 0, NO_ID),
    ];
    let mut acl = VERSION.to_le_bytes().to_vec();
    for (tag, permissions, id) in entries {
        acl.extend([&tag.to_le_bytes()[..], &permissions.to_le_bytes(), &id.to_le_bytes()].concat());
    }
    privo_sandbox::set_attribute(path, c"system.posix_acl_access", &acl)
}
