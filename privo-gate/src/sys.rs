//! The calls that have no safe wrapper in `nix`.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int};
use std::mem::MaybeUninit;
use std::ptr;

use nix::errno::Errno;
use nix::sys::signal::Signal;
use nix::unistd::Gid;

/// The largest entry of the group database, members included: some millions of them.
const MAX_GROUP_ENTRY: usize = 128 << 20;

pub(crate) fn is_ignored(signal: Signal) -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: with no new action, the call only writes the old one to valid memory, and zeroes are
    // a valid `sigaction` should it fail.
    unsafe {
        libc::sigaction(signal as c_int, ptr::null(), action.as_mut_ptr());
        action.assume_init().sa_sigaction == libc::SIG_IGN
    }
}

pub(crate) fn is_pending(signal: Signal) -> bool {
    let mut set = MaybeUninit::<libc::sigset_t>::zeroed();
    // SAFETY: both calls get a valid pointer to an initialised set.
    unsafe {
        libc::sigpending(set.as_mut_ptr()) == 0 && libc::sigismember(set.as_ptr(), signal as c_int) == 1
    }
}

/// The kernel's own answer, which starts with `(unreachable)` for a directory outside this root.
pub(crate) fn getcwd() -> nix::Result<Vec<u8>> {
    let mut buffer = vec![0_u8; libc::PATH_MAX as usize];
    // SAFETY: the kernel writes at most the buffer's length to it.
    let length =
        Errno::result(unsafe { libc::syscall(libc::SYS_getcwd, buffer.as_mut_ptr(), buffer.len()) })?;
    // The length counts a NUL.
    buffer.truncate((length as usize).saturating_sub(1));
    Ok(buffer)
}

pub(crate) enum GroupKey<'a> {
    Id(Gid),
    Name(&'a CStr),
}

/// A group's name and id. `nix` gives up on entries past 1 MiB, and `uzers` reports a failing
/// directory as "no such group", which could take a requester past a rule meant for them.
pub(crate) fn group(key: &GroupKey) -> nix::Result<Option<(Vec<u8>, Gid)>> {
    let mut buffer: Vec<c_char> = vec![0; 16 << 10];
    loop {
        let mut entry = MaybeUninit::<libc::group>::uninit();
        let mut found = ptr::null_mut();
        let (entry, start, size) = (entry.as_mut_ptr(), buffer.as_mut_ptr(), buffer.len());
        // SAFETY: every pointer is valid for the call, and `size` is the buffer's.
        let code = unsafe {
            match key {
                GroupKey::Id(gid) => libc::getgrgid_r(gid.as_raw(), entry, start, size, &mut found),
                GroupKey::Name(name) => libc::getgrnam_r(name.as_ptr(), entry, start, size, &mut found),
            }
        };
        match code {
            0 | libc::ENOENT if found.is_null() => return Ok(None),
            0 => {
                // SAFETY: `found` points to the filled entry, whose name lies in the live buffer.
                let (name, gid) = unsafe { (CStr::from_ptr((*found).gr_name), (*found).gr_gid) };
                return Ok(Some((name.to_bytes().to_vec(), Gid::from_raw(gid))));
            }
            libc::ERANGE if size < MAX_GROUP_ENTRY => buffer = vec![0; size * 2],
            code => return Err(Errno::from_raw(code)),
        }
    }
}
