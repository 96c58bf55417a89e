//! What a request costs those who hold it. None of this decides whether a request gets a vote.

use crate::Allowance;
use crate::charter::{Charter, Pattern, Refusal, Rule, Scope};
use crate::request::{Action, Request};

/// What a word takes in memory beside its bytes: its place in a list, and a block of the heap.
const WORD: usize = 64;

impl Allowance {
    /// For the finished elections of replaced charters that one voter hands over. The keys that
    /// signed them may have been retired, and be in anyone's hands by now.
    pub const PAST_RECORDS: Self = Self { burst: 16 << 20, rate: 64 };
}

impl Request {
    /// About how much more it takes in memory than encoded, where an empty word is one byte.
    pub fn overhead(&self) -> usize {
        let words = match &self.action {
            Action::Run(run) => run.arguments.len() + 2 * (run.environment.len() + run.influences.len()),
            Action::Pam(pam) => pam.arguments.len(),
            Action::Amend(charter) => charter.words(),
            Action::Edit(_) | Action::Audit(_) => 0,
        };
        WORD * (self.groups.len() + words)
    }
}

impl Charter {
    /// Whether its voters can have held an election on `request`, and so whether a record of one is
    /// worth keeping. What an audit says of its subject is not judged: that takes earlier charters,
    /// and the shares that voters held then.
    pub fn could_have_elected(&self, request: &Request) -> bool {
        matches!(self.admit(request), Ok(_) | Err(Refusal::BadSubject | Refusal::PastWindow))
    }

    fn words(&self) -> usize {
        let in_pattern = |pattern: &Pattern| match pattern {
            Pattern::Anything => 1,
            Pattern::Command { arguments, .. } => 2 + arguments.len(),
        };
        let in_rule = |rule: &Rule| {
            let in_scope = match &rule.scope {
                Scope::Commands { run_as, commands } => {
                    run_as.len() + commands.iter().map(in_pattern).sum::<usize>()
                }
                Scope::Services(services) => services.len(),
            };
            rule.users.len() + rule.hosts.len() + in_scope
        };
        let logins: usize = self.voters.iter().map(|voter| voter.logins.len()).sum();
        logins
            + self.hosts.len()
            + self.governance.users.len()
            + self.rules.iter().map(in_rule).sum::<usize>()
    }
}
