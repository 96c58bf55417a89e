//! Looks in sudoers for the settings that take sudo past the module.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::{files, output};

const FILES: [&str; 2] = ["/etc/sudoers", "/etc/sudoers-rs"];
const SERVICE_SETTINGS: [&str; 3] = ["pam_service", "pam_login_service", "pam_askpass_service"];
const MAX_FILE: usize = 64 << 20;

pub(super) struct Findings {
    /// Settings under which sudo asks nobody.
    pub(super) skips: Vec<String>,
    /// Places that could hold more, and could not be read.
    pub(super) doubts: Vec<String>,
}

/// `is_enabled` tells whether the module gates a service.
pub(super) fn examine(is_enabled: impl Fn(&str) -> bool) -> Findings {
    let (mut found, mut doubts) = (Vec::new(), Vec::new());
    let mut paths: Vec<PathBuf> = FILES.map(PathBuf::from).into();
    let mut read = std::collections::HashSet::new();
    while let Some(path) = paths.pop() {
        if !read.insert(fs::canonicalize(&path).unwrap_or(path.clone())) {
            continue;
        }
        let shown = output::path(&path);
        let unchecked = |why: &dyn std::fmt::Display| {
            format!("{shown} is not checked for settings that skip the vote: {why}")
        };
        let text = match files::read(&path, MAX_FILE) {
            Ok(text) if text.len() <= MAX_FILE => String::from_utf8_lossy(&text).into_owned(),
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            other => {
                doubts
                    .push(other.map_or_else(|error| unchecked(&error), |_| unchecked(&"it is over 64 MiB")));
                continue;
            }
        };
        for (number, line) in logical_lines(&text) {
            paths.extend(included(&line, path.parent().unwrap_or(Path::new("/"))));
            for what in skips(&line, &is_enabled) {
                found.push(format!(
                    "{shown}:{number}: {what}, so sudo can run commands without a vote; remove it"
                ));
            }
        }
    }
    let switch = fs::read_to_string("/etc/nsswitch.conf").unwrap_or_default();
    let sources = switch.lines().filter_map(|line| line.split('#').next()?.trim().strip_prefix("sudoers:"));
    if sources.flat_map(str::split_whitespace).any(|source| matches!(source, "ldap" | "sss")) {
        doubts
            .push("sudo also reads settings from a directory server; look there for `!pam_acct_mgmt`".into());
    }
    Findings { skips: found, doubts }
}

/// With the number of the line that each starts on.
fn logical_lines(text: &str) -> Vec<(usize, String)> {
    let mut lines: Vec<(usize, String)> = Vec::new();
    for (index, line) in text.lines().map(str::trim).enumerate() {
        match lines.last_mut().filter(|(_, last)| last.ends_with('\\') && !last.starts_with('#')) {
            Some((_, last)) => last.replace_range(last.len() - 1.., &format!(" {line}")),
            None => lines.push((index + 1, line.into())),
        }
    }
    lines
}

fn included(line: &str, directory: &Path) -> Vec<PathBuf> {
    let Some((word, path)) = line.strip_prefix(['@', '#']).and_then(|line| line.split_once([' ', '\t']))
    else {
        return Vec::new();
    };
    let host = nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
    let path = path.trim().trim_matches('"').replace("\\ ", " ");
    let path = directory.join(path.replace("%h", host.split('.').next().unwrap_or_default()));
    // sudo passes over backups and packages' leftovers.
    let is_read = |name: &str| !name.contains('.') && !name.ends_with('~');
    match word {
        "include" => vec![path],
        "includedir" => (fs::read_dir(path).into_iter().flatten().flatten())
            .filter(|entry| is_read(&entry.file_name().to_string_lossy()))
            .map(|entry| entry.path())
            .collect(),
        _ => Vec::new(),
    }
}

fn skips(line: &str, is_enabled: impl Fn(&str) -> bool) -> Vec<String> {
    let Some(settings) = line.strip_prefix("Defaults") else { return Vec::new() };
    // `#` starts a comment, unless it starts a uid.
    let is_comment = |&(at, _): &(usize, &str)| !settings[at + 1..].starts_with(|c: char| c.is_ascii_digit());
    let settings = settings.match_indices('#').find(is_comment).map_or(settings, |(at, _)| &settings[..at]);
    let spaced = settings.replace([',', '"', '='], " ").replace('!', " ! ");
    let words: Vec<&str> = spaced.split_whitespace().collect();
    let skip = |pair: &[&str]| match *pair {
        ["!", "pam_acct_mgmt"] => Some("`!pam_acct_mgmt` turns the account stage off".to_owned()),
        [setting, service] if SERVICE_SETTINGS.contains(&setting) && !is_enabled(service) => {
            Some(format!("`{setting}` names the service {}, which is not enabled", output::path(service)))
        }
        _ => None,
    };
    words.windows(2).filter_map(skip).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(text: &str) -> Vec<usize> {
        let lines = logical_lines(text).into_iter();
        lines
            .filter(|(_, line)| !skips(line, |service| service == "sudo").is_empty())
            .map(|(at, _)| at)
            .collect()
    }

    #[test]
    fn settings_that_skip_the_module_are_found() {
        let text = "Defaults:#1000 env_reset, \\\n ! pam_acct_mgmt\nDefaults>root pam_service = \"other\"\n";
        assert_eq!(found(text), [1, 3]);
    }

    #[test]
    fn harmless_settings_and_comments_are_not() {
        let text =
            "#Defaults !pam_acct_mgmt\nDefaults pam_acct_mgmt # !pam_acct_mgmt\nDefaults pam_service=sudo\n";
        assert_eq!(found(text), [0; 0]);
    }
}
