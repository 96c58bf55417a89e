//! Which rule a request falls under. The helper, the host daemon and every voter each work this
//! out from their own charter: nobody takes a rule or a weight on another's word.

use serde::{Deserialize, Serialize};

use super::{Charter, Pattern, Rule, Scope, StdinPolicy};
use crate::Digest;
use crate::codec::Format;
use crate::decision::Terms;
use crate::layout::HOST_ACCOUNT;
use crate::request::{Action, Asker, Audit, MAX_REASON, MAX_REVIEWED, Request, Run, Stdin};

/// What an audit may add to the request that it carries.
const AUDIT_WRAPPING: usize = 128 << 10;
/// It leaves room for an audit, and for an audit of that, so nobody escapes one by padding.
pub const MAX_REQUEST: usize = Request::LIMIT - 2 * AUDIT_WRAPPING;

/// Why a request gets no vote.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    #[error("it was made under another charter than the one in force; see `privo status`")]
    OtherCharter,
    #[error("no rule allows it; `privo-exec -l` lists the rules that apply to you")]
    NoRule,
    #[error("the request is larger than the limit of {} KiB", MAX_REQUEST >> 10)]
    TooLarge,
    #[error("the input is larger than the limit of {} MiB", MAX_REVIEWED >> 20)]
    InputTooLarge,
    #[error("the reason is longer than the limit of {MAX_REASON} bytes")]
    ReasonTooLong,
    #[error("it needs a reason; give one with --reason")]
    NeedsReason,
    #[error("its rule allows no emergencies")]
    NoEmergency,
    #[error("its rule does not allow setting environment variables")]
    NoSetenv,
    #[error("its rule allows only input that the voters see; use --review-stdin or </dev/null")]
    UnreviewedInput,
    #[error("only voters and the charter's `governance.users` may ask for this")]
    NotGovernor,
    #[error("the election to be audited has no valid verdict")]
    BadSubject,
    #[error("no ballots were counted in that election, so there is nothing to open")]
    NothingToOpen,
    #[error("that election is past the charter's `audit_window`, and its shares are erased")]
    PastWindow,
    #[error("too few of the voters that hold that election's shares are still in the charter")]
    HoldersGone,
    #[error("the proposed charter does not amend the one in force; propose it again")]
    NotNext,
}

impl Charter {
    /// The terms of the election on `request`, or why there will be none.
    pub fn admit(&self, request: &Request) -> Result<Terms, Refusal> {
        self.admit_among(request, |_| Some(self))
    }

    /// `earlier` finds the charter of an audited election.
    pub(super) fn admit_among<'a>(
        &self,
        request: &Request,
        earlier: impl Fn(&Digest) -> Option<&'a Self>,
    ) -> Result<Terms, Refusal> {
        if request.charter != self.fingerprint() {
            return Err(Refusal::OtherCharter);
        }
        let fits = match &request.action {
            Action::Audit(audit) => {
                request.encoded_len() <= Request::LIMIT.min(audit.subject.len() + AUDIT_WRAPPING)
            }
            _ => request.encoded_len() <= MAX_REQUEST,
        };
        if !fits {
            return Err(Refusal::TooLarge);
        }
        if request.reason.len() > MAX_REASON {
            return Err(Refusal::ReasonTooLong);
        }
        if request.action.is_governance() {
            self.check_governor(request)?;
        }
        match &request.action {
            Action::Audit(audit) => {
                return self.check_audit(request, audit, earlier).map(|()| Terms::for_audit(self));
            }
            Action::Amend(next) if next.follows(self) => return Ok(Terms::for_amendment(self)),
            Action::Amend(_) => return Err(Refusal::NotNext),
            Action::Run(_) | Action::Edit(_) | Action::Pam(_) => {}
        }
        let rule = self.rule_for(request).ok_or(Refusal::NoRule)?;
        rule.check(request)?;
        let requester = self.voters.iter().position(|voter| voter.logins.contains(&request.user));
        Ok(Terms::for_rule(self, rule, requester.map(crate::VoterId::new), request.emergency))
    }

    /// The first rule that matches. If it then forbids something that the request wants, the
    /// request is refused: it does not fall through to a later rule.
    pub fn rule_for(&self, request: &Request) -> Option<&Rule> {
        let command = request.command();
        self.rules.iter().find(|rule| rule.matches(request, |pattern| pattern.matches(&command)))
    }

    /// A rule that was meant for `request` and missed it, because one of its patterns names a
    /// directory by a symbolic link. Only a host can tell, and it must then refuse: the request
    /// would fall through to a rule that may be laxer. `resolve` gives a directory's real path.
    pub fn rule_missed(&self, request: &Request, resolve: impl Fn(&str) -> Option<String>) -> Option<&Rule> {
        let command = request.command();
        let meant = |pattern: &Pattern| pattern.resolved(&resolve).is_some_and(|real| real.matches(&command));
        self.rules
            .iter()
            .take_while(|rule| !rule.matches(request, |pattern| pattern.matches(&command)))
            .find(|rule| rule.matches(request, meant))
    }

    /// Whether this account may ask for audits and amendments from a host.
    pub fn may_govern(&self, user: &str, groups: &[String]) -> bool {
        lists(&self.governance.users, user, groups)
    }

    fn check_governor(&self, request: &Request) -> Result<(), Refusal> {
        if matches!(request.asker, Asker::Host(_)) && !self.may_govern(&request.user, &request.groups) {
            return Err(Refusal::NotGovernor);
        }
        if request.emergency { Err(Refusal::NoEmergency) } else { Ok(()) }
    }

    fn check_audit<'a>(
        &self,
        request: &Request,
        audit: &Audit,
        earlier: impl Fn(&Digest) -> Option<&'a Self>,
    ) -> Result<(), Refusal> {
        let subject = Request::decode(&audit.subject).map_err(|_| Refusal::BadSubject)?;
        let age = request.time.saturating_sub(subject.time);
        let then = earlier(&subject.charter).ok_or(Refusal::BadSubject)?;
        let _ = audit.verdict.verify(subject, then).map_err(|_| Refusal::BadSubject)?;
        if audit.verdict.statement.roll.is_none() {
            return Err(Refusal::NothingToOpen);
        }
        if !self.can_audit(then) {
            return Err(Refusal::HoldersGone);
        }
        // This comes last, since a voter that still holds the shares overrules it.
        if age < self.governance.audit_window.min(then.governance.audit_window) {
            Ok(())
        } else {
            Err(Refusal::PastWindow)
        }
    }
}

impl Rule {
    /// Whether the rule is for this user on this host, whatever they ask.
    pub fn applies_to(&self, host: &str, user: &str, groups: &[String]) -> bool {
        self.hosts.iter().any(|name| name == "*" || name == host) && lists(&self.users, user, groups)
    }

    fn matches(&self, request: &Request, allows: impl Fn(&Pattern) -> bool) -> bool {
        let Asker::Host(host) = &request.asker else { return false };
        self.applies_to(host, &request.user, &request.groups)
            && match (&self.scope, &request.action, request.target()) {
                (Scope::Services(services), Action::Pam(pam), _) => services.contains(&pam.service),
                (Scope::Commands { run_as, commands }, _, Some(target)) => {
                    Scope::lists_target(run_as, &target.user) && commands.iter().any(allows)
                }
                _ => false,
            }
    }

    fn check(&self, request: &Request) -> Result<(), Refusal> {
        if request.emergency && !self.emergency {
            return Err(Refusal::NoEmergency);
        }
        if (request.emergency || self.require_reason) && request.reason.trim().is_empty() {
            return Err(Refusal::NeedsReason);
        }
        let Action::Run(Run { environment, stdin, .. }) = &request.action else { return Ok(()) };
        if !environment.is_empty() && !self.setenv {
            return Err(Refusal::NoSetenv);
        }
        match stdin {
            Stdin::Reviewed(input) if input.len() > MAX_REVIEWED => Err(Refusal::InputTooLarge),
            Stdin::Terminal | Stdin::Unreviewed | Stdin::Keys if self.stdin == StdinPolicy::Reviewed => {
                Err(Refusal::UnreviewedInput)
            }
            _ => Ok(()),
        }
    }
}

impl Scope {
    /// `*` leaves out root, and the host daemon's account, which could rewrite the command log.
    pub fn lists_target(run_as: &[String], target: &str) -> bool {
        run_as.iter().any(|name| name == target || name == "*" && !["root", HOST_ACCOUNT].contains(&target))
    }
}

fn lists(entries: &[String], user: &str, groups: &[String]) -> bool {
    entries.iter().any(|entry| match entry.strip_prefix('%') {
        Some(group) => groups.iter().any(|name| name == group),
        None => entry == "*" || entry == user,
    })
}
