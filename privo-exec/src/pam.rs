//! The PAM service `privo-exec`: the caller's password and account, and the target's session.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr;
use std::rc::Rc;

use privo_gate::printable;

use crate::action::os;
use crate::environment::Environment;
use crate::error::{Error, Result, fail, say};
use crate::options::split_at_equals;
use crate::password::Prompter;

const TRIES: usize = 3;

// From Linux-PAM's `_pam_types.h`.
const SUCCESS: c_int = 0;
const BUF_ERR: c_int = 5;
const AUTH_ERR: c_int = 7;
const MAXTRIES: c_int = 11;
const NEW_AUTHTOK_REQD: c_int = 12;
const CONV_ERR: c_int = 19;
const ITEM_USER: c_int = 2;
const ITEM_TTY: c_int = 3;
const ITEM_RUSER: c_int = 8;
const PROMPT_ECHO_OFF: c_int = 1;
const PROMPT_ECHO_ON: c_int = 2;
const ERROR_MSG: c_int = 3;
const TEXT_INFO: c_int = 4;
const ESTABLISH_CRED: c_int = 0x2;
const DELETE_CRED: c_int = 0x4;
const SILENT: c_int = 0x8000;

#[repr(C)]
struct Message {
    style: c_int,
    text: *const c_char,
}

#[repr(C)]
struct Response {
    text: *mut c_char,
    code: c_int,
}

#[repr(C)]
struct Conversation {
    converse: unsafe extern "C" fn(c_int, *const *const Message, *mut *mut Response, *const c_void) -> c_int,
    data: *const c_void,
}

type Stage = unsafe extern "C" fn(*mut c_void, c_int) -> c_int;

#[link(name = "pam")]
unsafe extern "C" {
    fn pam_start(
        service: *const c_char,
        user: *const c_char,
        with: &Conversation,
        handle: &mut *mut c_void,
    ) -> c_int;
    fn pam_set_item(handle: *mut c_void, item: c_int, value: *const c_void) -> c_int;
    fn pam_getenvlist(handle: *mut c_void) -> *const *const c_char;
    fn pam_strerror(handle: *mut c_void, code: c_int) -> *const c_char;
    fn pam_authenticate(handle: *mut c_void, flags: c_int) -> c_int;
    fn pam_acct_mgmt(handle: *mut c_void, flags: c_int) -> c_int;
    fn pam_setcred(handle: *mut c_void, flags: c_int) -> c_int;
    fn pam_open_session(handle: *mut c_void, flags: c_int) -> c_int;
    fn pam_close_session(handle: *mut c_void, flags: c_int) -> c_int;
    fn pam_end(handle: *mut c_void, status: c_int) -> c_int;
}

pub(crate) struct Pam<'a> {
    handle: *mut c_void,
    /// libpam holds a pointer to it.
    prompter: Rc<Prompter<'a>>,
    has_credentials: bool,
    in_session: bool,
    /// The last stage's result, which `pam_end` hands to the modules' clean-ups.
    status: c_int,
}

impl<'a> Pam<'a> {
    pub(crate) fn start(user: &str, terminal: Option<&str>, prompter: Prompter<'a>) -> Result<Self> {
        let prompter = Rc::new(prompter);
        let conversation = Conversation { converse, data: Rc::as_ptr(&prompter).cast() };
        let (name, mut handle) = (c_string(user)?, ptr::null_mut());
        // SAFETY: libpam copies the strings and the conversation, whose data outlives the handle.
        if unsafe { pam_start(c"privo-exec".as_ptr(), name.as_ptr(), &conversation, &mut handle) } != SUCCESS
        {
            fail!("cannot start PAM; see /etc/pam.d/privo-exec");
        }
        let mut pam = Self { handle, prompter, has_credentials: false, in_session: false, status: SUCCESS };
        pam.set(ITEM_RUSER, user)?;
        if let Some(terminal) = terminal {
            pam.set(ITEM_TTY, &format!("/dev/{terminal}"))?;
        }
        Ok(pam)
    }

    pub(crate) fn authenticate(&mut self) -> Result<()> {
        for attempt in 1..=TRIES {
            let code = self.run(pam_authenticate, 0);
            self.prompter.take_failure()?;
            match code {
                AUTH_ERR if attempt < TRIES => say("wrong password; try again"),
                AUTH_ERR | MAXTRIES => break,
                code => return self.check(code, "cannot check your password"),
            }
        }
        fail!("{TRIES} incorrect password attempts")
    }

    pub(crate) fn check_account(&mut self) -> Result<()> {
        match self.run(pam_acct_mgmt, SILENT) {
            NEW_AUTHTOK_REQD => fail!("your password has expired; change it with `passwd`"),
            code => self.check(code, "PAM refuses your account, which may be expired or locked"),
        }
    }

    /// Returns the variables that the session's modules set.
    pub(crate) fn open_session(&mut self, user: &str) -> Result<Environment> {
        self.set(ITEM_USER, user)?;
        // Many stacks fail this where no password was asked. Without it a command has less, not more.
        self.run(pam_setcred, ESTABLISH_CRED | SILENT);
        self.has_credentials = true;
        let code = self.run(pam_open_session, SILENT);
        self.check(code, "cannot open a PAM session")?;
        self.in_session = true;

        let mut variables = Environment::new();
        // SAFETY: the list is null, or holds C strings up to a null. It is ours, and never freed.
        unsafe {
            let mut entry = pam_getenvlist(self.handle);
            while !entry.is_null() && !(*entry).is_null() {
                let pair = split_at_equals(CStr::from_ptr(*entry).to_bytes());
                variables.extend(pair.map(|(name, value)| (os(name).into(), os(value).into())));
                entry = entry.add(1);
            }
        }
        Ok(variables)
    }

    /// After a fork, only one of the two processes may end the transaction.
    pub(crate) fn leave_to_child(self) {
        std::mem::forget(self);
    }

    fn run(&mut self, stage: Stage, flags: c_int) -> c_int {
        // SAFETY: the handle is live, and every stage takes it and a number.
        self.status = unsafe { stage(self.handle, flags) };
        self.status
    }

    fn set(&mut self, item: c_int, value: &str) -> Result<()> {
        let value = c_string(value)?;
        // SAFETY: the handle is live, and these items are strings, which libpam copies.
        let code = unsafe { pam_set_item(self.handle, item, value.as_ptr().cast()) };
        self.check(code, "cannot set up PAM")
    }

    fn check(&self, code: c_int, what: &str) -> Result<()> {
        if code != SUCCESS {
            // SAFETY: it returns a static string for every code.
            let cause = unsafe { CStr::from_ptr(pam_strerror(self.handle, code)) };
            fail!("{what}: {}", printable(cause.to_bytes()));
        }
        Ok(())
    }
}

impl Drop for Pam<'_> {
    fn drop(&mut self) {
        if self.in_session {
            self.run(pam_close_session, SILENT);
        }
        if self.has_credentials {
            self.run(pam_setcred, DELETE_CRED | SILENT);
        }
        self.run(pam_end, self.status);
    }
}

/// # Safety
/// For libpam to call: `messages` holds `count` pointers, and `data` is a live [`Prompter`].
unsafe extern "C" fn converse(
    count: c_int,
    messages: *const *const Message,
    responses: *mut *mut Response,
    data: *const c_void,
) -> c_int {
    let Ok(count @ 1..) = usize::try_from(count) else { return CONV_ERR };
    // SAFETY: by the contract above.
    let (messages, prompter) =
        unsafe { (std::slice::from_raw_parts(messages, count), &*data.cast::<Prompter>()) };
    let mut answers = Vec::new();
    for &message in messages {
        // SAFETY: each message is valid.
        let Message { style, text } = unsafe { message.read() };
        if ![PROMPT_ECHO_OFF, PROMPT_ECHO_ON, ERROR_MSG, TEXT_INFO].contains(&style) {
            return CONV_ERR;
        }
        // SAFETY: in these styles, unlike in a binary prompt, the text is null or a C string.
        let text = if text.is_null() { c"" } else { unsafe { CStr::from_ptr(text) } }.to_string_lossy();
        if style == PROMPT_ECHO_OFF || style == PROMPT_ECHO_ON {
            let Some(answer) = prompter.ask(&text, style == PROMPT_ECHO_ON) else { return CONV_ERR };
            answers.push(Some(answer));
        } else {
            text.lines().for_each(|line| say(printable(line)));
            answers.push(None);
        }
    }
    // SAFETY: the array has `count` zeroed entries, and `strndup` reads no more than an answer's
    // length. libpam frees both.
    unsafe {
        let array = libc::calloc(count, size_of::<Response>()).cast::<Response>();
        if array.is_null() {
            return BUF_ERR;
        }
        for (index, answer) in answers.iter().enumerate() {
            if let Some(answer) = answer {
                (*array.add(index)).text = libc::strndup(answer.as_ptr().cast(), answer.len());
            }
        }
        *responses = array;
    }
    SUCCESS
}

fn c_string(text: &str) -> Result<CString> {
    CString::new(text).map_err(|_| Error("a name holds a NUL".into()))
}
