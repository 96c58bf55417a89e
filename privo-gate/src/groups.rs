//! Keeps an outage of the group database from choosing the rule.

use std::collections::BTreeSet;
use std::ptr;

use privo_core::charter::Charter;
use privo_core::request::Request;

use crate::{Error, Group};

/// Fails if a group that cannot be looked up would give `request` an earlier rule, which may be
/// stricter. When a source is down, `getgrouplist` reports nothing: it only returns fewer groups.
pub(crate) fn check(charter: &Charter, mut request: Request) -> Result<Request, Error> {
    let Some(rule) = charter.rule_for(&request) else { return Ok(request) };
    let earlier = charter.rules.iter().take_while(|earlier| !ptr::eq(*earlier, rule));
    let named: BTreeSet<&str> =
        earlier.flat_map(|rule| &rule.users).filter_map(|entry| entry.strip_prefix('%')).collect();
    for group in named {
        request.groups.push(group.into());
        let matters = charter.rule_for(&request).is_some_and(|other| !ptr::eq(other, rule));
        request.groups.pop();
        if matters && Group::by_name(group)?.is_none() {
            return Err(Error::RuleGroup(group.into()));
        }
    }
    Ok(request)
}
