//! A voter's own settings: how they hear of requests.
//!
//! A command's arguments may hold a token, so an error never quotes a line or a value.

use ::toml::de::{DeTable, DeValue};

use super::table::{Section, Table};
use super::{Mistake, TextError, encoding, syntax, value};

/// The largest settings file, in bytes.
pub const MAX_SETTINGS: usize = 64 << 10;
const MAX_NOTIFY_TIMEOUT: u64 = 600;
const MAX_DESKTOP_LINES: u32 = 40;

const TOP: Section = Section {
    name: "",
    header: "a voter's settings",
    keys: &["notify", "notify_timeout", "remind", "desktop", "desktop_lines"],
};

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VoterSettings {
    /// A program's absolute path, and its arguments. Empty if there is none.
    pub notify: Vec<String>,
    /// The seconds that one run of it may take.
    pub notify_timeout: u64,
    /// How many seconds before the timeout to remind, if at all.
    pub remind: Option<u64>,
    pub desktop: Desktop,
    /// How many lines of a notification the desktop shows. `None` leaves that to an estimate.
    pub desktop_lines: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Desktop {
    /// Notifications, with Approve and Reject where the whole request fits.
    Buttons,
    /// Notifications that point to the inbox.
    Plain,
    Off,
}

impl Default for VoterSettings {
    fn default() -> Self {
        Self {
            notify: Vec::new(),
            notify_timeout: 30,
            remind: Some(60),
            desktop: Desktop::Buttons,
            desktop_lines: None,
        }
    }
}

impl VoterSettings {
    /// Reads and validates the settings, in UTF-8 or UTF-16.
    pub fn from_toml(bytes: &[u8]) -> Result<Self, TextError> {
        if bytes.len() > MAX_SETTINGS {
            let message = format!("the file is larger than the limit of {} KiB", MAX_SETTINGS >> 10);
            return Err(TextError { line: None, excerpt: None, message });
        }
        let source = encoding::decode(bytes)?;
        let locate = |mistake: Mistake| TextError { excerpt: None, ..mistake.locate(&source) };
        let document = DeTable::parse(&source).map_err(|error| locate(syntax(&source, &error)))?;
        settings(document.get_ref()).map_err(locate)
    }
}

fn settings<'a>(document: &'a DeTable<'a>) -> Result<VoterSettings, Mistake> {
    let (table, default) = (Table::new(&TOP, document, 0)?, VoterSettings::default());
    Ok(VoterSettings {
        notify: table.optional("notify", command)?.unwrap_or(default.notify),
        notify_timeout: table.optional("notify_timeout", timeout)?.unwrap_or(default.notify_timeout),
        remind: table.optional("remind", remind)?.unwrap_or(default.remind),
        desktop: table.optional("desktop", desktop)?.unwrap_or(default.desktop),
        desktop_lines: table.optional("desktop_lines", |lines| value::whole(lines, 1, MAX_DESKTOP_LINES))?,
    })
}

fn command(command: &DeValue) -> Result<Vec<String>, String> {
    const FORM: &str = "no shell is used, so write the program's whole path and each argument in a list, \
                        such as [\"/usr/share/privocracy/notify/ntfy\", \"/home/dana/ntfy.curl\"]";
    let word = |word: &DeValue| match word.as_str() {
        Some(_) => value::string(word).map_err(|_| "this holds an invisible or control character; retype it"),
        None => Err(FORM),
    };
    let words: Vec<String> = match command {
        DeValue::Array(words) => words.iter().map(|entry| word(entry.get_ref())).collect::<Result<_, _>>()?,
        DeValue::String(program) if !program.contains(' ') => vec![word(command)?],
        _ => return Err(FORM.into()),
    };
    if words.first().is_some_and(|program| !program.starts_with('/')) {
        return Err("write the program's whole path, starting with /; ~ and $HOME are not expanded".into());
    }
    Ok(words)
}

fn timeout(timeout: &DeValue) -> Result<u64, String> {
    match value::duration(timeout)? {
        seconds @ 1..=MAX_NOTIFY_TIMEOUT => Ok(seconds),
        _ => Err("write a duration from \"1s\" to \"10m\"".into()),
    }
}

fn remind(remind: &DeValue) -> Result<Option<u64>, String> {
    match (remind.as_bool(), value::duration(remind)) {
        (Some(wanted), _) => Ok(VoterSettings::default().remind.filter(|_| wanted)),
        (None, Ok(seconds @ 1..)) => Ok(Some(seconds)),
        (None, _) => Err("write how long before the timeout, such as \"90s\" or \"5m\", or false".into()),
    }
}

fn desktop(desktop: &DeValue) -> Result<Desktop, String> {
    match (desktop.as_bool(), &*desktop.as_str().unwrap_or_default().trim().to_ascii_lowercase()) {
        (Some(true), _) | (_, "buttons") => Ok(Desktop::Buttons),
        (_, "plain") => Ok(Desktop::Plain),
        (Some(false), _) | (_, "off") => Ok(Desktop::Off),
        _ => Err("write \"buttons\", \"plain\" or \"off\"".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_is_read_however_the_file_was_saved() {
        let text = "notify = ['/bin/x', 'a b', '']\r\nnotify_timeout = '1m'\r\nremind = false\r\n\
                    desktop = 'Plain'\r\ndesktop_lines = 9\r\n";
        let expected = VoterSettings {
            notify: vec!["/bin/x".into(), "a b".into(), String::new()],
            notify_timeout: 60,
            remind: None,
            desktop: Desktop::Plain,
            desktop_lines: Some(9),
        };
        let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.as_bytes().to_vec(), utf16] {
            assert_eq!(VoterSettings::from_toml(&bytes).unwrap(), expected);
        }
        assert_eq!(VoterSettings::from_toml(b"").unwrap(), VoterSettings::default());
        assert_eq!(VoterSettings::from_toml(b"notify = '/bin/x'").unwrap().notify, ["/bin/x"]);
    }

    #[test]
    fn a_mistake_has_its_line_and_a_way_to_mend_it_and_quotes_no_value() {
        for (line, mend) in [
            ("notify = '/bin/x TOKEN'", "no shell is used"),
            ("notify = ['/bin/x', 5]", "no shell is used"),
            ("notify = ['~/x', 'TOKEN']", "whole path"),
            ("notify = ['/bin/x', 'TOKEN\u{200b}']", "invisible"),
            ("notify = ['/bin/x', TOKEN]", "not valid TOML"),
            ("notfy = ['TOKEN']", "the nearest known key is `notify`"),
            ("notify_timeout = '1h'", "to \"10m\""),
            ("remind = 0", "or false"),
            ("desktop = 'TOKEN'", "\"plain\""),
            ("desktop_lines = 0", "from 1 to 40"),
        ] {
            let error = VoterSettings::from_toml(format!("# mine\n{line}\n").as_bytes()).unwrap_err();
            assert!(error.line == Some(2) && error.message.contains(mend), "{line}: {error}");
            assert!(!format!("{error:?}").contains("TOKEN"), "{error:?}");
        }
        let error = VoterSettings::from_toml(&[b'\n'; MAX_SETTINGS + 1]).unwrap_err();
        assert!(error.message.contains("64 KiB"));
    }
}
