//! The border with libpam: the entry points, and the two calls back.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr;

use crate::{Error, account, allows, report};

// From <security/_pam_types.h>.
const PAM_SUCCESS: c_int = 0;
const PAM_PERM_DENIED: c_int = 6;
const PAM_ERROR_MSG: c_int = 3;

#[derive(Clone, Copy)]
pub(crate) enum Item {
    Service = 1,
    User = 2,
    RemoteHost = 4,
}

#[link(name = "pam")]
unsafe extern "C" {
    fn pam_get_item(pam: *const c_void, item: c_int, value: *mut *const c_void) -> c_int;
    fn pam_prompt(
        pam: *mut c_void,
        style: c_int,
        answer: *mut *mut c_char,
        format: *const c_char,
        ...
    ) -> c_int;
}

/// libpam's handle. It is made only in an entry point, and lives no longer than that call.
pub(crate) struct Handle(*mut c_void);

impl Handle {
    pub(crate) fn item(&self, item: Item) -> Option<Vec<u8>> {
        let mut value = ptr::null();
        // SAFETY: the handle is live. Each `Item` is null or a C string, which is copied at once.
        unsafe {
            let found = pam_get_item(self.0, item as c_int, &mut value) == PAM_SUCCESS && !value.is_null();
            found.then(|| CStr::from_ptr(value.cast()).to_bytes().to_vec())
        }
    }

    /// Sends a line through the program's conversation: as an error, because programs mix
    /// information into the stdout of the command that they go on to run.
    pub(crate) fn converse(&self, text: &str) {
        let Ok(text) = CString::new(text) else { return };
        // SAFETY: the handle is live, the format takes one C string, and no answer is asked for.
        unsafe { pam_prompt(self.0, PAM_ERROR_MSG, ptr::null_mut(), c"%s".as_ptr(), text.as_ptr()) };
    }

    fn run(&self, stage: impl FnOnce() -> Result<(), Error>) -> c_int {
        if !self.0.is_null() && allows(stage, |error| report::failure(self, error)) {
            PAM_SUCCESS
        } else {
            PAM_PERM_DENIED
        }
    }
}

/// # Safety
///
/// As libpam calls it: `pam` is a live handle, and `words` points to `count` C strings.
#[unsafe(no_mangle)]
unsafe extern "C" fn pam_sm_acct_mgmt(
    pam: *mut c_void,
    _flags: c_int,
    count: c_int,
    words: *const *const c_char,
) -> c_int {
    let pam = Handle(pam);
    pam.run(|| {
        // SAFETY: by this function's contract.
        let word = |index| unsafe { CStr::from_ptr(*words.offset(index)) }.to_bytes();
        account(&pam, &(0..count as isize).map(word).collect::<Vec<_>>())
    })
}

/// A line in another stage is a mistake, which should be explained and should grant nothing.
macro_rules! deny_in {
    ($($stage:ident),*) => {$(
        /// # Safety
        ///
        /// As libpam calls it: `pam` is a live handle.
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $stage(pam: *mut c_void, _: c_int, _: c_int, _: *const *const c_char) -> c_int {
            Handle(pam).run(|| Err(Error::Stage))
        }
    )*};
}

deny_in!(pam_sm_authenticate, pam_sm_setcred, pam_sm_chauthtok, pam_sm_open_session, pam_sm_close_session);
