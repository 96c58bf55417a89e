//! What the module has to know about sudo and sudo-rs.

use std::ffi::OsStr;
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use privo_core::request::Bytes;

use crate::Error;
use crate::caller::{Caller, PROGRAM};

/// The last two are for systems that have both programs.
const FILE_NAMES: [&[u8]; 3] = [b"sudo", b"sudo-rs", b"sudo.ws"];

/// Whether this is the system's own sudo, asked only to list rights or to check a password. It is
/// the one thing that needs no vote.
pub(crate) fn runs_nothing(service: &str, caller: &Caller) -> bool {
    let only_root_writes = |file: &Metadata| file.uid() == 0 && file.mode() & 0o022 == 0;
    let mut directories = Path::new(OsStr::from_bytes(&caller.program)).ancestors().skip(1);
    service == "sudo"
        && matches!(&caller.arguments[..], [only] if matches!(&**only, b"-l" | b"-v"))
        && FILE_NAMES.contains(&file_name(&caller.program))
        && fs::metadata(PROGRAM).is_ok_and(|file| only_root_writes(&file) && file.mode() & libc::S_ISUID != 0)
        && directories.all(|path| fs::symlink_metadata(path).is_ok_and(|file| only_root_writes(&file)))
}

/// Whether the arguments should be read as sudo's. Being wrong about that grants nothing.
pub(crate) fn may_be(service: &str, program: &[u8]) -> bool {
    is_service(service.as_bytes()) || FILE_NAMES.contains(&file_name(program))
}

pub(crate) fn is_service(service: &[u8]) -> bool {
    matches!(service, b"sudo" | b"sudo-i")
}

/// Closes the two gaps through which a caller could show voters one command and get another.
/// `name` is `argv[0]`, and `typed` the number of arguments that sudo was started with.
pub(crate) fn as_typed(name: &[u8], mut arguments: Vec<Bytes>, typed: usize) -> Result<Vec<Bytes>, Error> {
    // sudo cuts the list of `--preserve-env=A,B` apart where it lies, so that B would pass for the
    // command.
    if arguments.len() != typed {
        let is_list =
            |index: &usize| arguments[*index].starts_with(b"--pr") && arguments[*index].contains(&b'=');
        let lists: Vec<usize> = (0..arguments.len()).filter(is_list).collect();
        let (&[list], Some(cuts)) = (&lists[..], arguments.len().checked_sub(typed)) else {
            return Err(Error::SudoArguments);
        };
        let pieces = arguments.get(list..=list + cuts).ok_or(Error::SudoArguments)?;
        let whole = pieces.iter().map(|piece| &**piece).collect::<Vec<_>>().join(&b',');
        arguments.splice(list..=list + cuts, [Bytes(whole)]);
    }
    // Under the name `sudoedit` it edits the file that it would otherwise run. Versions differ on
    // which other names count.
    match file_name(name) {
        b"sudoedit" => arguments.insert(0, "-e".into()),
        b"sudo" => {}
        _ if name.windows(4).any(|part| part == b"edit") => return Err(Error::SudoName),
        _ => {}
    }
    Ok(arguments)
}

fn file_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(name: &str, arguments: &str, typed: usize) -> Option<String> {
        let arguments =
            as_typed(name.as_bytes(), arguments.split(' ').map(Bytes::from).collect(), typed).ok()?;
        Some(arguments.iter().map(|word| String::from_utf8_lossy(word)).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn a_list_that_sudo_cut_is_joined_or_refused() {
        assert_eq!(shown("sudo", "-n --preserve-env=A B C id", 3).unwrap(), "-n --preserve-env=A,B,C id");
        assert_eq!(shown("sudo", "--pr=A --pr=B id", 3).unwrap(), "--pr=A --pr=B id");
        assert_eq!(shown("sudo", "--pr=A --pr=B C id", 3), None);
        assert_eq!(shown("sudo", "a b", 1), None);
        assert_eq!(shown("sudo", "a b --pr=A", 2), None);
        assert_eq!(shown("sudo", "--pr=A", 2), None);
    }

    #[test]
    fn a_name_that_may_mean_editing_is_shown_or_refused() {
        assert_eq!(shown("/usr/bin/sudoedit", "f", 1).unwrap(), "-e f");
        assert_eq!(shown("/home/editor/sudo", "f", 1).unwrap(), "f");
        for name in ["sudoedit/", "sudoedit-rs", "lt-sudoedit", "myedit"] {
            assert_eq!(shown(name, "f", 1), None, "{name}");
        }
    }
}
