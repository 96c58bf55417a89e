//! What a grant or a revocation makes of one file's lists, and what there is to say of it.

use std::io;

use super::acl::{Acl, Rights};
use super::node::{List, Node};
use super::{Target, risks};

#[derive(Clone, Copy)]
pub(super) enum Change {
    /// With `default`, a directory's default list gets the entry too.
    Grant {
        level: Level,
        default: bool,
    },
    Revoke,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    Traverse,
    Read,
    Write,
}

#[derive(Default)]
pub(super) struct Plan {
    /// The lists that differ from what the file has.
    pub(super) lists: Vec<(List, Acl)>,
    /// What the target has afterwards.
    pub(super) rights: Rights,
    pub(super) warnings: Vec<String>,
}

impl Change {
    pub(super) fn plan(self, node: &Node, target: &Target) -> io::Result<Plan> {
        match self {
            Self::Grant { level, default } => grant(node, target, level, default && node.about.is_dir()),
            Self::Revoke => revoke(node, target),
        }
    }
}

fn grant(node: &Node, target: &Target, level: Level, default: bool) -> io::Result<Plan> {
    let (before, mut plan, name) = (node.access()?, Plan::default(), &target.name);
    let runs = node.about.is_dir() || before.owner.meets(Rights::EXECUTE);
    let reads = if runs { Rights::READ | Rights::EXECUTE } else { Rights::READ };
    let (wanted, guarded) = match level {
        Level::Traverse if !node.about.is_dir() => return Err(io::ErrorKind::NotADirectory.into()),
        // An entry takes the place of all that the account had otherwise.
        Level::Traverse => (target.rights_under(&before, node) | Rights::EXECUTE, None),
        Level::Read => (reads, Some((Rights::READ, "read"))),
        Level::Write => (reads | Rights::WRITE, Some((Rights::WRITE, "write"))),
    };
    if let Some(why) = risks::refusal(node, wanted) {
        return Err(io::Error::other(why));
    }
    if node.may_be_planted() {
        return Err(io::Error::other(
            "it has another name, and another account could have made this hard link; \
             grant it by a name in a directory that only root can write",
        ));
    }

    let mut after = before.clone();
    if !target.owns(node) {
        plan.give(&mut after, wanted, node, target);
    } else if before.owner != wanted {
        plan.warnings.push(format!("{name} owns it, so no ACL binds it; give it to root with chown"));
    }
    plan.rights = target.rights_under(&after, node);
    if let Some((right, verb)) = guarded {
        if let Some(how) = risks::hands_over(node, wanted) {
            plan.warnings.push(format!("this can hand over root, since {how}"));
        }
        let outsiders = risks::outsiders(node, &after, right, target).join(", ");
        if !outsiders.is_empty() {
            plan.warnings.push(format!("{outsiders} can {verb} it without a vote; see chown and chmod"));
        }
    }
    if default {
        plan.give_to_new_files(&after, wanted, node, target)?;
    }
    if after != before {
        plan.lists.push((List::Access, after));
    }
    Ok(plan)
}

fn revoke(node: &Node, target: &Target) -> io::Result<Plan> {
    let (before, mut plan, name) = (node.access()?, Plan::default(), &target.name);
    let mut after = before.clone();
    after.revoke(target.uid);
    if target.rights_under(&after, node).meets(!target.rights_under(&before, node)) {
        // The entry holds back something that the account would get otherwise.
        let kept = target.rights_under(&after, node) & target.rights_under(&before, node);
        after = before.clone();
        after.grant(target.uid, kept);
        plan.warnings.push(format!("{name} keeps an entry of {kept}, since it would have more without one"));
    } else if target.owns(node) {
        plan.warnings.push(format!("{name} owns it, so no ACL binds it; give it to root with chown"));
    } else if target.rights_under(&after, node).meets(!after.other | Rights::WRITE) {
        let left = target.rights_under(&after, node);
        plan.warnings.push(format!("{name} still has {left}, by a group or as anyone has; see getfacl"));
    }
    plan.rights = target.rights_under(&after, node);
    if after != before {
        plan.lists.push((List::Access, after));
    }

    if let Some(mut default) = node.read(List::Default)?.filter(|default| default.names(target.uid)) {
        default.revoke(target.uid);
        if default.is_plain() {
            // It may have been there before the grant, and removing it could open new files to more.
            let warning = "its default ACL stays, and overrides the umask; `setfacl -k` removes it";
            plan.warnings.push(warning.into());
        }
        plan.lists.push((List::Default, default));
    }
    Ok(plan)
}

impl Plan {
    fn give(&mut self, acl: &mut Acl, rights: Rights, node: &Node, target: &Target) {
        for who in acl.grant(target.uid, rights) {
            let name = risks::name(who, node);
            self.warnings.push(format!("the entry of {name} is cut to what the old mask let through"));
        }
    }

    /// A new default list starts from the directory's own mode, as with `setfacl`.
    fn give_to_new_files(
        &mut self,
        access: &Acl,
        rights: Rights,
        node: &Node,
        target: &Target,
    ) -> io::Result<()> {
        let before = node.read(List::Default)?;
        let mut after = before.clone().unwrap_or_else(|| access.plain());
        if before.is_none() && (after.other != Rights::NONE || after.group() != Rights::NONE) {
            self.warnings.push(format!(
                "the umask no longer applies in it: new files give their group up to {} and everyone up to {}",
                after.group(),
                after.other
            ));
        }
        self.give(&mut after, rights, node, target);
        if before.as_ref() != Some(&after) {
            self.lists.push((List::Default, after));
        }
        Ok(())
    }
}
