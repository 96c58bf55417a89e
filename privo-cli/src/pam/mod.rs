//! `privo pam`: puts the module into a service's stack, takes it out, and says how things stand.

pub(crate) mod checks;
pub(crate) mod notes;
mod stack;
mod sudoers;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use privo_core::charter::Scope;
use serde::Serialize;

use self::stack::{DIRECTORIES, LINE, MODULE, State};
use crate::error::{Context, Result, fail};
use crate::place::Place;
use crate::{files, output, status};

/// Services with the one that their login form uses. Either alone would leave a way round the vote.
const FAMILIES: [[&str; 2]; 2] = [["sudo", "sudo-i"], ["su", "su-l"]];

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a service ask the voters (with sudo, sudo-i too; with su, su-l)
    Enable {
        #[arg(value_parser = service_name)]
        service: String,
        /// Also move a line that is misplaced, with no moment in which the service does not ask
        #[arg(long)]
        repair: bool,
    },
    /// Take the module out again; this needs no daemon and no charter
    Disable {
        #[arg(value_parser = service_name)]
        service: String,
    },
    /// Say whether a service asks the voters, and exit 0 only if it does
    Status {
        #[arg(value_parser = service_name)]
        service: String,
        /// Print one JSON object for each service
        #[arg(long)]
        json: bool,
    },
}

#[derive(Serialize)]
struct Report {
    service: String,
    enabled: bool,
    warnings: Vec<String>,
}

pub(crate) fn run(args: Args, dir: Option<PathBuf>) -> Result<ExitCode> {
    if dir.is_some() {
        fail!("PAM is set up on a host; leave out --dir");
    }
    let (service, wanted, json) = match &args.action {
        Action::Enable { service, repair } => (service, enable(service, *repair).map(|()| true)?, false),
        Action::Disable { service } => (service, disable(service).map(|()| false)?, false),
        Action::Status { service, json } => (service, true, *json),
    };
    let reports = reports(service)?;
    for report in &reports {
        if json {
            output::json(report)?;
        } else {
            output::line(format!(
                "{}: {}",
                report.service,
                if report.enabled { "enabled" } else { "not enabled" }
            ))?;
            report.warnings.iter().for_each(|warning| output::note(format!("warning: {warning}")));
        }
    }
    Ok(if reports.iter().all(|report| report.enabled == wanted) {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn enable(service: &str, repair: bool) -> Result<()> {
    let _lock = lock()?;
    require(service)?;
    if !is_installed() {
        fail!("{MODULE} is not installed, so {service} would let nobody in; run `make install` first");
    }
    if !services_with_rules()?.contains(service) {
        fail!(
            "no rule for this host names {service}, so it would let nobody in; \
             the charter needs a rule with `services = [\"{service}\"]`"
        );
    }
    let cannot = format!("no election could finish now, so {service} would let nobody in");
    if let Some(why) = status::obstacle(&status::ask(&Place::Host).context(&cannot)?) {
        fail!("{cannot}: {why}");
    }
    // Refuse before the first change, not between two. What a login form needs after a repair
    // shows only then, since it may include the misplaced line.
    let is_repair = repair && stack::state(service)? == State::Misplaced;
    for member in family(service).into_iter().filter(|member| !is_repair || *member == service) {
        addition(service, member, repair)?;
    }
    // One by one, since `sudo-i` may include `sudo` and must not ask twice.
    for member in family(service) {
        if let Some(text) = addition(service, member, repair)? {
            write(member, &text)?;
        }
        notes::add(member);
    }
    Ok(())
}

/// The new text of the file of `service`, which is in the family of `head`, if it needs one.
fn addition(head: &str, service: &str, repair: bool) -> Result<Option<Vec<u8>>> {
    let Some((path, mut text)) = stack::read(service)? else { return Ok(Some(login_file(head))) };
    match stack::state(service)? {
        State::Enabled => return Ok(None),
        State::Misplaced if repair => text = without_lines(&path, &text)?,
        State::Misplaced => fail!("{}; `privo pam enable --repair {head}` moves it", misplaced(service)),
        State::Disabled => {}
    }
    let rest = stack::account_stack(&text)?;
    match State::of(&rest) {
        State::Enabled => check_editable(&path).map(|()| Some(text)),
        State::Misplaced => fail!("{}; mend the file that it gets it from", misplaced(service)),
        // Our line would then be the whole stack, and switch off the checks of `other`.
        State::Disabled if rest.is_empty() => {
            fail!("{} has no account stage of its own; add `account include other` to it", output::path(path))
        }
        // Where sudo-i is a link to sudo, enabling that one enables both.
        State::Disabled if service != head && is_link_to(head, &path) => Ok(None),
        State::Disabled => check_editable(&path).map(|()| Some(stack::with_line(&text))),
    }
}

fn without_lines(path: &Path, text: &[u8]) -> Result<Vec<u8>> {
    let Some(rest) = stack::without_lines(text) else {
        fail!("a jump in {} may count the module's line; take it out by hand", output::path(path));
    };
    Ok(rest)
}

fn disable(head: &str) -> Result<()> {
    let _lock = lock()?;
    require(head)?;
    for service in family(head) {
        let Some((path, text)) = stack::read(service)? else { continue };
        let rest = without_lines(&path, &text)?;
        if FAMILIES.into_iter().any(|[first, _]| {
            text == login_file(first) && stack::state(first).is_ok_and(|state| state == State::Disabled)
        }) {
            fs::remove_file(&path).context(format!("cannot remove {}", output::path(&path)))?;
        } else if rest != text {
            check_editable(&path)?;
            write(service, &rest)?;
        }
    }
    for service in family(head) {
        if stack::state(service)? != State::Disabled {
            fail!("{service} still gets the module from a file that it includes; disable that one");
        }
    }
    family(head).into_iter().for_each(notes::remove);
    Ok(())
}

fn reports(service: &str) -> Result<Vec<Report>> {
    require(service)?;
    let is_enabled = |service: &str| stack::state(service).is_ok_and(|state| state == State::Enabled);
    let mut reports = Vec::new();
    for name in family(service) {
        let state = stack::state(name)?;
        let warnings = if state == State::Misplaced { vec![misplaced(name)] } else { Vec::new() };
        reports.push(Report { service: name.into(), enabled: state == State::Enabled, warnings });
    }
    if !reports[0].enabled {
        return Ok(reports);
    }
    let warnings = &mut reports[0].warnings;
    if !is_installed() {
        warnings.push(format!("{MODULE} is not installed, so {service} lets nobody in"));
    }
    // Other services may get the line through an include, as su-l does from su.
    match services_with_rules() {
        Err(error) => warnings.push(format!("{service} lets nobody in: {error}")),
        Ok(named) => {
            warnings.extend(all_services().into_iter().filter_map(|other| match stack::state(&other) {
                Ok(State::Misplaced) if !family(service).contains(&other.as_str()) => Some(misplaced(&other)),
                Ok(State::Enabled) if !named.contains(&other) => Some(format!(
                    "{other} has the module but no rule for this host names it, so it lets nobody in"
                )),
                _ => None,
            }))
        }
    }
    if family("sudo").contains(&service) {
        let sudoers::Findings { skips, doubts } = sudoers::examine(is_enabled);
        let is_skipped = !skips.is_empty();
        warnings.extend(skips.into_iter().chain(doubts));
        reports.iter_mut().for_each(|report| report.enabled &= !is_skipped);
    }
    Ok(reports)
}

fn family(service: &str) -> Vec<&str> {
    FAMILIES.into_iter().find(|[head, _]| *head == service).map_or(vec![service], Vec::from)
}

/// For a login form that has no file, and would fall back to the service `other`.
fn login_file(head: &str) -> Vec<u8> {
    let stages = ["auth", "account", "password", "session"].map(|stage| format!("{stage} include {head}\n"));
    let comment = format!("# Written by `privo pam enable {head}`, so that its login form needs a vote too.");
    format!("#%PAM-1.0\n{comment}\n{}", stages.concat()).into()
}

fn misplaced(service: &str) -> String {
    format!("{service} has the module, but not once and as the first account line, `{}`", LINE.trim_end())
}

fn service_name(name: &str) -> std::result::Result<String, &'static str> {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "-_.".contains(c);
    if name.is_empty() || name.starts_with('.') || !name.chars().all(is_plain) {
        return Err("a service is the name of a file in /etc/pam.d, in lower case, such as sudo");
    }
    Ok(name.into())
}

fn require(service: &str) -> Result<()> {
    if stack::read(service)?.is_none() {
        fail!("there is no PAM service {service}; its name is that of a file in {}", DIRECTORIES[0]);
    }
    Ok(())
}

fn all_services() -> BTreeSet<String> {
    let files = DIRECTORIES.into_iter().flat_map(fs::read_dir).flatten().flatten();
    files.filter_map(|file| service_name(file.file_name().to_str()?).ok()).collect()
}

fn services_with_rules() -> Result<BTreeSet<String>> {
    let gate = privo_gate::Gate::open("privo").map_err(crate::error::Error::new)?;
    let is_here = |hosts: &[String]| hosts.iter().any(|host| host == "*" || host == gate.host());
    let rules = gate.charter().rules.iter().filter(|rule| is_here(&rule.hosts));
    let services = rules.flat_map(|rule| match &rule.scope {
        Scope::Services(services) => services.clone(),
        Scope::Commands { .. } => Vec::new(),
    });
    Ok(services.collect())
}

fn is_installed() -> bool {
    !modules().is_empty()
}

/// The real path of each copy of the module that lies beside PAM's own.
pub(crate) fn modules() -> BTreeSet<PathBuf> {
    let bases = ["/usr/lib", "/usr/lib64", "/lib", "/lib64"];
    let multiarch = bases.into_iter().flat_map(fs::read_dir).flatten().flatten().map(|entry| entry.path());
    let directories = bases.map(PathBuf::from).into_iter().chain(multiarch).map(|path| path.join("security"));
    let pams = directories.filter(|directory| directory.join("pam_deny.so").exists());
    pams.filter_map(|directory| directory.join(MODULE).canonicalize().ok()).collect()
}

fn is_link_to(service: &str, path: &Path) -> bool {
    fs::canonicalize(path).is_ok_and(|target| target == Path::new(DIRECTORIES[0]).join(service))
}

fn check_editable(path: &Path) -> Result<()> {
    if path.is_symlink() {
        fail!(
            "{} is a symbolic link, which other services or a tool may share; edit it by hand",
            output::path(path)
        );
    }
    Ok(())
}

/// Keeps two runs from losing each other's change.
fn lock() -> Result<File> {
    if !nix::unistd::geteuid().is_root() {
        fail!("only root can change a PAM service; run this as root");
    }
    // Not the directory itself, on which any user could hold a lock.
    let path = "/run/privocracy-pam.lock";
    let file =
        std::os::unix::fs::OpenOptionsExt::mode(File::options().create(true).append(true), 0o600).open(path);
    file.and_then(|file| file.lock().map(|()| file)).context(format!("cannot lock {path}"))
}

/// Always in the administrator's directory, where it overrides the distribution's file.
fn write(service: &str, text: &[u8]) -> Result<()> {
    let path = Path::new(DIRECTORIES[0]).join(service);
    let mode = path.metadata().map_or(0o644, |file| file.mode() & 0o777);
    files::replace(&path, text, mode).context(format!("cannot write {}", output::path(&path)))
}
