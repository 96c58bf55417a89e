//! One path of the command line: the walk below it, and the report.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use nix::unistd::getuid;
use privo_core::layout::DEFAULT_TARGET;
use privo_gate::{Account, printable};

use super::acl::Rights;
use super::change::{Change, Level};
use super::node::{self, Found, Node};
use super::{Args, Target, risks};
use crate::error::Result;
use crate::output;

/// Each level holds a descriptor.
const MAX_DEPTH: usize = 256;

pub(super) struct Pass<'a> {
    change: Change,
    args: &'a Args,
    target: &'a Target,
    /// The real path, and what the target has there now.
    result: Option<(PathBuf, Rights)>,
    seen: usize,
    changed: usize,
    warnings: Remarks,
    failures: Remarks,
}

/// Each text with the first file that it is about, and how many more there are.
#[derive(Default)]
struct Remarks(BTreeMap<String, (PathBuf, usize)>);

impl<'a> Pass<'a> {
    pub(super) fn over(path: &Path, change: Change, args: &'a Args, target: &'a Target) -> Self {
        let (warnings, failures) = Default::default();
        let mut pass = Self { change, args, target, result: None, seen: 0, changed: 0, warnings, failures };
        if let Err(error) = node::find(path).and_then(|found| pass.start(&found)) {
            pass.fail(path, &error);
        }
        pass
    }

    /// Returns whether everything was done.
    pub(super) fn report(&self) -> Result<bool> {
        if let Some(summary) = self.summary() {
            output::line(summary)?;
        }
        self.warnings.lines().for_each(|line| output::note(format_args!("warning: {line}")));
        self.failures.lines().for_each(|line| output::note(format_args!("privo: cannot change {line}")));
        Ok(self.failures.0.is_empty())
    }

    fn start(&mut self, found: &Found) -> io::Result<()> {
        let rights = self.visit(&found.node, 0);
        self.result = rights.as_ref().ok().map(|&rights| (found.node.path.clone(), rights));
        if self.changed > 0 && !self.args.dry_run {
            // What is below a directory stays changed when the directory itself fails.
            let summary = self.summary().unwrap_or_else(|| {
                let (name, count) = (&self.target.name, self.changed);
                let below =
                    format!("the entry of {name} changed on {count} of the files and directories below it");
                self.warnings.add(&found.node.path, below.clone());
                format!("{}: {below}", output::path(&found.node.path))
            });
            let caller = Account::by_uid(getuid()).map_or(getuid().to_string(), |caller| caller.name);
            privo_gate::notice("privo", &format!("ACL changed by {caller}: {summary}"));
        }
        rights?;
        let Change::Grant { level, .. } = self.change else { return Ok(()) };
        if let Some(names) = risks::replacers(&found.node, self.target).filter(|_| level == Level::Write) {
            let warning = format!("{names} can write its directory, and so replace it without a vote");
            self.warnings.add(&found.node.path, warning);
        }
        for directory in &found.crossed {
            if !self.target.can_cross(directory)? {
                self.warnings.add(&directory.path, self.blocked_by(directory));
            }
        }
        Ok(())
    }

    /// A directory changes after what is in it, so that the target cannot yet plant anything there.
    fn visit(&mut self, node: &Rc<Node>, depth: usize) -> io::Result<Rights> {
        let plan = self.change.plan(node, self.target)?;
        if self.args.recursive && node.about.is_dir() {
            if depth == MAX_DEPTH {
                return Err(io::Error::other(format!("it is {MAX_DEPTH} directories deep, the limit")));
            }
            for name in node.names()? {
                match node.child(&name).and_then(|child| self.visit_below(&child, depth + 1)) {
                    Err(error) if error.kind() != ErrorKind::NotFound => {
                        self.fail(&node.path.join(name), &error)
                    }
                    _ => {}
                }
            }
        }
        if !self.args.dry_run {
            plan.lists.iter().try_for_each(|(list, acl)| node.write(*list, acl))?;
        }
        (self.seen, self.changed) = (self.seen + 1, self.changed + usize::from(!plan.lists.is_empty()));
        plan.warnings.into_iter().for_each(|warning| self.warnings.add(&node.path, warning));
        Ok(plan.rights)
    }

    fn visit_below(&mut self, node: &Rc<Node>, depth: usize) -> io::Result<()> {
        let is_special = !node.about.is_file() && !node.about.is_dir();
        let why = match self.change {
            _ if node.about.is_symlink() => return Ok(()),
            _ if node.is_mount() => "a mount",
            Change::Grant { .. } if is_special => "a device, a socket or a pipe",
            _ => return self.visit(node, depth).map(drop),
        };
        self.warnings.add(&node.path, format!("left as it is, since it is {why}; name it to change it"));
        Ok(())
    }

    fn fail(&mut self, path: &Path, error: &io::Error) {
        let why = match error.kind() {
            ErrorKind::Unsupported => format!(
                "its file system has no POSIX ACLs; mount it with them, or give the file to the group of {} \
                 with chgrp and chmod",
                self.target.name
            ),
            ErrorKind::PermissionDenied if !getuid().is_root() => format!("{error}; run this as root"),
            _ => error.to_string(),
        };
        self.failures.add(path, why);
    }

    fn blocked_by(&self, directory: &Node) -> String {
        let user = match &*self.args.user {
            DEFAULT_TARGET => String::new(),
            other => format!("--user {} ", output::path(other)),
        };
        format!(
            "{} cannot cross this directory, and so cannot reach what was granted; \
             run `privo grant --traverse {user}{}`",
            self.target.name,
            output::path(&directory.path)
        )
    }

    fn summary(&self) -> Option<String> {
        let (path, rights) = self.result.as_ref()?;
        let (has, changed) = if self.args.dry_run { ("would have", "to change") } else { ("has", "changed") };
        let rights = if *rights == Rights::NONE { "no access".into() } else { rights.to_string() };
        let extent = match (self.seen, self.changed) {
            (1, 0) => " (as before)".into(),
            (1, _) => String::new(),
            (seen, count) => format!(" ({count} of {seen} files and directories {changed})"),
        };
        Some(format!("{}: {} {has} {rights}{extent}", output::path(path), self.target.name))
    }
}

impl Remarks {
    fn add(&mut self, path: &Path, text: String) {
        self.0.entry(text).and_modify(|(_, more)| *more += 1).or_insert_with(|| (path.into(), 0));
    }

    fn lines(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(text, (first, more))| match more {
            0 => format!("{}: {}", output::path(first), printable(text)),
            _ => format!("{} and {more} more: {}", output::path(first), printable(text)),
        })
    }
}
