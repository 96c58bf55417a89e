//! The holds on a command that are left to its requester, for the voters to see.

use std::collections::BTreeSet;
use std::path::Path;

use nix::sys::stat::{Mode, umask};
use nix::unistd::Uid;
use privo_core::request::{Bytes, Influence, Run};

use crate::action::os;
use crate::error::Result;
use crate::identity::Caller;
use crate::options::split_at_equals;
use crate::program::Program;
use crate::walk::is_changeable;
use crate::{environment, limits};

/// What sets a path apart within an option, a list or a line of shell.
const SEPARATORS: &[u8] = b"=@:,;<>|&()'\"` \t\n";
const USUAL_UMASK: Mode = Mode::S_IWGRP.union(Mode::S_IWOTH);

/// Call with the caller's rights.
pub(crate) fn find(run: &Run, program: &Program, caller: &Caller, target: Uid) -> Result<Vec<Influence>> {
    let directory = Path::new(os(&run.directory));
    let in_open_directory = is_changeable(directory, target);
    let words = run.arguments.iter().chain(run.environment.iter().map(|(_, value)| value));
    let named: BTreeSet<&[u8]> = words.flat_map(|word| paths_in(word)).chain(program.interpreter()).collect();
    let files = named.into_iter().filter(|name| {
        let path = directory.join(os(name));
        // Any word could name a file yet to be made there, and the directory's own entry says so.
        let is_covered = in_open_directory && !name.starts_with(b"/") && path.symlink_metadata().is_err();
        !name.is_empty() && !is_covered && is_changeable(&path, target)
    });

    let mut all: Vec<_> = files.map(|name| Influence::File(Bytes(name.into()))).collect();
    all.extend(in_open_directory.then_some(Influence::Directory));
    all.extend(environment::pointers(caller));
    let mask = umask(USUAL_UMASK);
    umask(mask);
    all.extend((mask != USUAL_UMASK).then_some(Influence::Umask(mask.bits())));
    all.extend(limits::still_low()?);
    Ok(all)
}

/// The parts of a word that a program may take for a path.
fn paths_in(word: &[u8]) -> impl Iterator<Item = &[u8]> {
    let pieces = word.split(|byte| SEPARATORS.contains(byte));
    pieces.chain([word]).chain(split_at_equals(word).map(|(_, value)| value)).flat_map(|piece| {
        // As in `-fFILE` and `-xf/FILE`.
        let option = piece.strip_prefix(b"-").filter(|rest| !rest.starts_with(b"-")).unwrap_or_default();
        let from_slash = option.iter().position(|&byte| byte == b'/').map(|at| &option[at..]);
        [Some(piece), option.get(1..), from_slash].into_iter().flatten()
    })
}
