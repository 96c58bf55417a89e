//! The caller's copy of a file and their editor. All of it has the caller's rights and no more.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::mkdtemp;

use crate::edit::read_limited;
use crate::error::{Context, Result, fail, shown};
use crate::identity::Caller;
use crate::program::open_regular;

/// In `/var/tmp`, so that it outlasts a reboot.
const TEMPLATE: &str = "/var/tmp/privo-exec.XXXXXX";
const DEFAULT_EDITORS: [&str; 2] = ["/usr/bin/editor", "/usr/bin/vi"];

/// It stays on disk unless [`Draft::remove`] is called.
pub(crate) struct Draft<'a> {
    caller: &'a Caller,
    directory: PathBuf,
    pub(crate) path: PathBuf,
}

impl<'a> Draft<'a> {
    /// The copy has the file's own name, by which editors choose their mode.
    pub(crate) fn create(caller: &'a Caller, of: &Path, content: &[u8]) -> Result<Self> {
        caller.act(|| {
            let directory = mkdtemp(TEMPLATE).context("cannot make a directory in /var/tmp")?;
            let path = directory.join(of.file_name().unwrap_or_default());
            fs::write(&path, content).context(format!("cannot write {}", shown(&path)))?;
            Ok(Self { caller, directory, path })
        })
    }

    pub(crate) fn run_editor(&self) -> Result<()> {
        let chosen =
            ["SUDO_EDITOR", "VISUAL", "EDITOR"].into_iter().find_map(|name| self.caller.variable(name));
        let installed = || DEFAULT_EDITORS.into_iter().find(|path| Path::new(path).exists()).map(OsStr::new);
        let Some(editor) = chosen.or_else(installed) else { fail!("no editor is installed; set EDITOR") };
        let cannot = format!("cannot run {}", shown(editor));
        let mut script = editor.to_os_string();
        script.push(" \"$@\"");

        privo_gate::interrupts().thread_block().context(&cannot)?;
        let status = self.caller.command("/bin/sh").arg("-c").arg(script).arg("sh").arg(&self.path).status();
        // Keys pressed in the editor were meant for it, and must not withdraw the request.
        let keys = SignalFd::with_flags(
            &SigSet::from_iter([Signal::SIGINT, Signal::SIGQUIT]),
            SfdFlags::SFD_NONBLOCK,
        );
        keys.context(&cannot)?.for_each(drop);
        let status = status.context(cannot)?;
        if !status.success() {
            fail!("the editor failed ({status}), so nothing is asked");
        }
        Ok(())
    }

    pub(crate) fn read(&self) -> Result<Vec<u8>> {
        // An editor need not have waited for the disk, and this copy is to outlast a crash.
        let read =
            || open_regular(&self.path).and_then(|file| file.sync_all().and_then(|()| read_limited(&file)));
        self.caller.act(|| read().context(format!("cannot read {}", shown(&self.path))))
    }

    pub(crate) fn remove(self) {
        let _ = self.caller.act(|| fs::remove_dir_all(&self.directory).context("cannot remove the copy"));
    }
}
