//! The calling program, from the kernel. PAM itself knows nothing about it.

use std::fs;
use std::os::unix::ffi::OsStringExt;

use privo_core::request::Bytes;

use crate::{Error, sudo};

pub(crate) const PROGRAM: &str = "/proc/self/exe";
const COMMAND_LINE: &str = "/proc/self/cmdline";

pub(crate) struct Caller {
    pub(crate) program: Bytes,
    /// Without `argv[0]`, which the caller chooses freely.
    pub(crate) arguments: Vec<Bytes>,
    pub(crate) directory: Bytes,
}

impl Caller {
    pub(crate) fn find(service: &str) -> Result<Self, Error> {
        let program = link(PROGRAM)?;
        let line = fs::read(COMMAND_LINE).map_err(|error| Error::Proc(COMMAND_LINE, error))?;
        let mut words = line.strip_suffix(b"\0").unwrap_or(&line).split(|&byte| byte == 0);
        let name = words.next().unwrap_or_default();
        let mut arguments: Vec<Bytes> = words.map(|word| Bytes(word.to_vec())).collect();
        if sudo::may_be(service, &program) {
            // This counts the pointers that the kernel passed, whatever became of their strings.
            let typed = std::env::args_os().len().saturating_sub(1);
            arguments = sudo::as_typed(name, arguments, typed)?;
        } else if arguments.iter().all(|argument| argument.is_empty()) {
            // The padding after a title that the program wrote over its arguments, as sshd does.
            arguments.clear();
        }
        let directory = Bytes(privo_gate::current_directory()?.into_os_string().into_vec());
        Ok(Self { program, arguments, directory })
    }
}

fn link(path: &'static str) -> Result<Bytes, Error> {
    let target = fs::read_link(path).map_err(|error| Error::Proc(path, error))?;
    Ok(Bytes(target.into_os_string().into_vec()))
}
