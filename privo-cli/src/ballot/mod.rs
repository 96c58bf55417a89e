//! A request as a voter reads it: all of it, and in a form that its requester cannot disguise.
//!
//! Every string in a [`Ballot`] has been through [`privo_core::text`], and has no newline.

mod influences;
mod layout;
mod rows;
mod summary;
mod warnings;
mod width;

use privo_core::charter::{Charter, Lineage, Tally, duration_text};
use privo_core::codec::Format;
use privo_core::decision::Terms;
use privo_core::local::voter::Pending;
use privo_core::request::{
    Action, Asker, Audit, Bytes, Edit, EditStep, Pam, Request, Run, Source, Stdin, Target,
};
use privo_core::{Digest, text};

pub(crate) use layout::{terminal_width, wrap};
pub(crate) use rows::{Kind, Row, Rows};
pub(crate) use summary::{Summary, cut};
pub(crate) use warnings::{exposure, in_short};
pub(crate) use width::for_cells;

use crate::charter::{Changes, title};
use crate::output;

#[derive(Default)]
pub(crate) struct Ballot {
    title: String,
    /// Printed first, so that no length of them can push the command off the screen.
    attachments: Vec<Attachment>,
    /// What a requester can make long comes before the command, for the same reason.
    fields: Vec<(&'static str, String)>,
    warnings: Vec<String>,
    order: Order,
    /// Whether nothing but its hash says what the program is.
    only_hash: bool,
}

/// Where the attachments stand.
#[derive(Clone, Copy, Default, PartialEq)]
enum Order {
    /// For a terminal that scrolls, where the end stays in sight.
    #[default]
    AttachmentsFirst,
    /// For a page that is read from its top.
    CommandFirst,
}

/// A script, an input, a diff, an amendment's changes, or the request that an audit would open.
struct Attachment {
    title: String,
    lines: Vec<String>,
}

/// All of a request, for one that no longer waits for a ballot, and was made under `charter`.
pub(crate) fn describe(request: &Request, charter: &Charter) -> String {
    let rule = charter.admit(request).ok().map(|terms| ("Rule", text::line(terms.rule.as_bytes())));
    let ballot = Ballot::new(request, rule.into_iter().collect(), &[charter], true, Order::AttachmentsFirst);
    ballot.render(layout::terminal_width())
}

/// All of a request that has been in the inbox for `waited` seconds.
pub(crate) fn present(pending: &Pending, waited: u64, lineage: &Lineage) -> String {
    Ballot::waiting(pending, waited, lineage, Order::AttachmentsFirst).render(layout::terminal_width())
}

/// What the voters would be shown of an amendment, for its author.
pub(crate) fn preview(next: &Charter, lineage: &Lineage) -> String {
    let title = format!("Amendment of {}", title(lineage.current()));
    let mut ballot = Ballot { title, ..Ballot::default() };
    ballot.amend(next, &lineage.charters().collect::<Vec<_>>());
    ballot.render(layout::terminal_width())
}

fn deadline(pending: &Pending, waited: u64) -> String {
    let expiry = duration_text(pending.expiry_in.saturating_sub(waited));
    match pending.timeout_in.saturating_sub(waited) {
        0 => format!("closes as soon as a quorum has voted; expires in {expiry}"),
        timeout => format!("may close without you in {}; expires in {expiry}", duration_text(timeout)),
    }
}

impl Ballot {
    /// For the inbox and for notifications, which keep the time left themselves.
    pub(crate) fn of(pending: &Pending, lineage: &Lineage) -> Self {
        let mut ballot = Self::waiting(pending, 0, lineage, Order::CommandFirst);
        ballot.fields.retain(|(label, _)| *label != "Deadline");
        ballot
    }

    pub(crate) fn title(&self) -> &str {
        &self.title
    }

    pub(crate) fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn waiting(pending: &Pending, waited: u64, lineage: &Lineage, order: Order) -> Self {
        let terms =
            vec![("Rule", text::line(pending.rule.as_bytes())), ("Deadline", deadline(pending, waited))];
        let (request, charters) = (&pending.request, lineage.charters().collect::<Vec<_>>());
        let mut ballot = Self::new(request, terms, &charters, true, order);
        let terms = lineage.find(&request.charter).and_then(|charter| charter.admit(request).ok());
        if terms.is_some_and(|terms| terms.tally == Tally::Open) {
            ballot
                .warnings
                .push("The tally is open: the count is published, and can give your ballot away.".into());
        }
        ballot.warnings.extend(pending.exposure.map(exposure));
        ballot
    }

    /// `terms` are the fields that come from the election, and `charters` those that are known,
    /// oldest first. `nest` shows what an audit would open.
    fn new(
        request: &Request,
        terms: Vec<(&'static str, String)>,
        charters: &[&Charter],
        nest: bool,
        order: Order,
    ) -> Self {
        let id = request.id();
        let kind = if request.emergency { "EMERGENCY request" } else { "Request" };
        let mut ballot = Self {
            title: format!("{kind} {}", id.short()),
            attachments: Vec::new(),
            fields: vec![("Id", id.to_string()), ("Asked", output::time(request.time))],
            warnings: warnings::of(request),
            order,
            only_hash: false,
        };
        ballot.fields.extend(terms);
        if !request.groups.is_empty() {
            let groups: Vec<_> = request.groups.iter().map(String::as_bytes).collect();
            ballot.field("Groups", text::command(&groups));
        }
        let reason = text::prose(request.reason.as_bytes());
        ballot.field("Reason", if reason.is_empty() { "(none given)".into() } else { reason });
        let terminal = request.terminal.as_deref().map(|terminal| format!(", at {}", word(terminal)));
        ballot.field("Requester", word(&request.user) + &terminal.unwrap_or_default());
        match &request.asker {
            Asker::Host(host) => ballot.field("Host", word(host)),
            Asker::Voter(voter) => ballot.field("Host", format!("(none: the voter {} asks)", word(voter))),
        }
        match &request.action {
            Action::Run(run) => ballot.run(run, &request.command()),
            Action::Edit(edit) => ballot.edit(edit),
            Action::Pam(pam) => ballot.pam(pam, &request.command()),
            Action::Audit(audit) => ballot.audit(audit, charters, nest),
            Action::Amend(charter) => ballot.amend(charter, charters),
        }
        ballot
    }

    fn run(&mut self, run: &Run, command: &[Bytes]) {
        let Run {
            target,
            program,
            sha256,
            source,
            name,
            arguments: _,
            directory,
            login,
            environment,
            stdin,
            influences,
        } = run;
        self.field("Run as", account(target) + if *login { ", with a login environment" } else { "" });
        self.field("Directory", text::word(directory));
        for (name, value) in environment {
            self.field("Sets", format!("{}={}", text::word(name), text::word(value)));
        }
        self.influences(influences);
        let input = match stdin {
            Stdin::Keys => "none on stdin, but the requester's keys can reach it",
            Stdin::Empty => "none",
            Stdin::Terminal => "the requester's terminal",
            Stdin::Unreviewed => "a pipe or file that you do not see",
            Stdin::Reviewed(input) => {
                self.attach("Input", input);
                "exactly what is shown above"
            }
        };
        self.field("Input", input.into());
        let origin = match source {
            Source::InPlace => "runs from its path, which the requester cannot change",
            Source::Sealed { script: None } => {
                self.only_hash = true;
                "runs from a sealed copy, since the requester could change it"
            }
            Source::Sealed { script: Some(script) } => {
                self.attach("Script", script);
                "runs from a sealed copy of the script shown above"
            }
        };
        self.field("Program", origin.into());
        self.field("SHA-256", sha256.map_or("(the requester may not read the program)".into(), hex));
        if name != program && **name != *warnings::file_name(program) {
            self.field("Called as", text::word(name));
        }
        self.field("Command", text::command(command));
    }

    fn edit(&mut self, Edit { target, path, directory, step }: &Edit) {
        self.field("Run as", account(target));
        self.field("Directory", text::word(directory));
        let effect = match step {
            EditStep::Read => "gives the requester a copy of the file; writing it is a second vote".into(),
            EditStep::Write { before, after, diff } => {
                self.attach("Diff", diff);
                self.field(
                    "Before",
                    before.map_or("(no such file)".into(), |hash| format!("SHA-256 {}", hex(hash))),
                );
                self.field("After", format!("SHA-256 {}", hex(*after)));
                let verb = if before.is_some() { "changes" } else { "creates" };
                let there = if self.order == Order::CommandFirst { "below" } else { "above" };
                format!("{verb} the file as shown {there}")
            }
        };
        self.field("Effect", effect);
        self.field("Command", format!("sudoedit {}", text::word(path)));
    }

    fn pam(&mut self, pam: &Pam, command: &[Bytes]) {
        let Pam { service, program: _, arguments: _, directory, account, remote } = pam;
        self.field("Service", format!("{}, through PAM, for the account {}", word(service), word(account)));
        self.fields.extend(remote.as_deref().map(|remote| ("Remote", word(remote))));
        self.field("Directory", text::word(directory));
        self.field("Command", text::command(command));
    }

    fn audit(&mut self, Audit { subject, verdict }: &Audit, charters: &[&Charter], nest: bool) {
        let statement = &verdict.statement;
        if let Some(subject) = Request::decode(subject).ok().filter(|_| nest) {
            let opened = Self::new(
                &subject,
                vec![("Outcome", statement.outcome.to_string())],
                charters,
                false,
                Order::AttachmentsFirst,
            );
            let lines = opened.render(None).lines().map(String::from).collect();
            self.attachments.push(Attachment { title: "The election that would be opened".into(), lines });
        }
        self.field("Effect", format!("opens the ballots of a request that was {}", statement.outcome));
        self.field("Command", format!("audit {}", statement.request));
    }

    fn amend(&mut self, next: &Charter, charters: &[&Charter]) {
        match charters.iter().rposition(|known| Some(known.fingerprint()) == next.parent) {
            Some(at) => {
                let old = charters[at];
                let Changes { diff, in_words, warnings } = Changes::between(old, next, &charters[..=at]);
                let heading = "Diff (each block that changes, whole)".into();
                self.attachments.push(Attachment { title: heading, lines: diff });
                self.field("Effect", format!("replaces {}, and ends every open election", title(old)));
                self.fields.extend(in_words.into_iter().map(|change| ("Change", change)));
                self.warnings.extend(warnings);
                let (needed, n) = (Terms::for_amendment(old).least_yes, old.voters.len());
                self.field("Needs", format!("yes from {needed} of the {n} voters"));
            }
            None => {
                self.attach("Charter", next.to_toml().as_bytes());
                self.warnings
                    .push("The charter that it amends is not known here, so no change is marked.".into());
            }
        }
        self.field("Command", format!("amend {}", next.fingerprint()));
    }

    fn field(&mut self, label: &'static str, value: String) {
        self.fields.push((label, value));
    }

    fn attach(&mut self, what: &str, contents: &[u8]) {
        let lines: Vec<_> = text::lines(contents).collect();
        let ending =
            if contents.last().is_none_or(|&last| last == b'\n') { "" } else { ", no newline at the end" };
        let size =
            format!("{}, {}", output::count(lines.len(), "line"), output::count(contents.len(), "byte"));
        self.attachments.push(Attachment { title: format!("{what} ({size}{ending})"), lines });
    }
}

fn account(Target { user, group }: &Target) -> String {
    word(user) + &group.as_deref().map(|group| format!(", group {}", word(group))).unwrap_or_default()
}

fn word(name: &str) -> String {
    text::word(name.as_bytes())
}

fn hex(hash: [u8; 32]) -> String {
    Digest(hash).to_string()
}
