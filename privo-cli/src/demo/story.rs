//! The story. Whatever ballots are cast, each step checks that the programs did what those call for.

use privo_sandbox::Account;

use super::screen::{self, heading, pause, quote, say};
use super::stage::{CONTENTS, Ended, FILE, RULE, Running, Stage, run, wait_for};
use crate::error::{Context, Result, fail};
use crate::output;

/// How many of the four voters are a majority.
const MAJORITY: usize = 3;

struct Election<'a> {
    stage: &'a Stage,
    asker: Running,
    id: String,
    /// In the voters' order.
    ballots: Vec<bool>,
}

pub(super) fn play(stage: &Stage) -> Result<()> {
    introduce(stage)?;
    pause()?;
    let first = read_the_file(stage)?;
    pause()?;
    let second = empty_the_file(stage)?;
    pause()?;
    show_syslog(stage, [&first, &second])?;
    pause()?;
    emergency(stage)?;
    pause()?;
    audit(stage, &second)?;
    pause()?;
    heading("6. The host's log")?;
    check(show(&stage.root, &["privo", "log"])?.success, "the log can be read")?;
    check(show(&stage.root, &["privo", "log", "verify"])?.success, "the log is whole")?;
    say("Every step came out right.")
}

fn introduce(stage: &Stage) -> Result<()> {
    heading("Privocracy: sudo by secret ballot")?;
    say("This is a throwaway copy of your machine. In it, a host and four voters, each\n\
         with an account and a daemon, are linked over QUIC. Their charter has one rule:\n")?;
    quote(RULE)?;
    check(show(&stage.alice, &["privo", "status"])?.success, "the voters are ready")?;
    if screen::is_interactive() {
        say("You cast all the ballots. Ctrl-C ends the demo at any time.")?;
    }
    Ok(())
}

fn read_the_file(stage: &Stage) -> Result<Election<'_>> {
    heading("1. alice needs a file")?;
    say(&format!(
        "{FILE} is root's. An ACL opens it to privocracy-user, the account that\napproved commands run as."
    ))?;
    let denied = show(&stage.alice, &["cat", FILE])?;
    check(!denied.success && denied.output.contains("Permission denied"), "alice cannot read the file")?;
    say("So she asks. The command waits while the voters decide.")?;
    let mut election =
        Election::open(stage, &stage.alice, &["privo-exec", "--reason", "budget review", "cat", FILE])?;
    election.cast(&[true, true, false, true])?;
    election.close_on_reading()?;
    say("Each ballot was split into shares among the voters' daemons. They worked out the\n\
         outcome together, and none of them learnt another's ballot, or even the count.")?;
    Ok(election)
}

fn empty_the_file(stage: &Stage) -> Result<Election<'_>> {
    heading("2. alice asks for too much")?;
    let words = ["privo-exec", "--reason", "tidying up", "truncate", "--size=0", FILE];
    let mut election = Election::open(stage, &stage.alice, &words)?;
    election.cast(&[false, true, false, false])?;
    election.close()?;
    let contents = std::fs::read_to_string(FILE).context("cannot read the file")?;
    if election.passes() {
        check(contents.is_empty(), "the approved command ran")?;
        say("The voters let it through, so the file is empty. The demo fills it again.")?;
        std::fs::write(FILE, CONTENTS).context("cannot write the file")?;
    } else {
        check(contents == CONTENTS, "the rejected command did not run")?;
        say("Nothing ran, and the file is as it was.")?;
    }
    Ok(election)
}

fn show_syslog(stage: &Stage, elections: [&Election; 2]) -> Result<()> {
    // authpriv is facility 10.
    const LEVELS: [(&str, &str); 2] = [("<85>", "authpriv.notice "), ("<81>", "authpriv.alert ")];
    heading("3. What syslog got")?;
    say("The lines are in sudo's format, with the request's id as TSID.")?;
    for election in elections {
        let mut lines = stage.syslog.messages();
        lines.retain(|line| line.contains(&format!("TSID={}", election.id)));
        output::line("")?;
        for line in &lines {
            quote(&LEVELS.iter().fold(line.clone(), |line, (number, name)| line.replacen(number, name, 1)))?;
        }
        let alerts = lines.iter().filter(|line| line.starts_with(LEVELS[1].0)).count();
        let expected = if election.passes() { (3, 0) } else { (2, 1) };
        check((lines.len(), alerts) == expected, "syslog has the request, its verdict, and any exit")?;
    }
    Ok(())
}

fn emergency(stage: &Stage) -> Result<()> {
    heading("4. An emergency")?;
    say("v4 is asleep, and an ordinary election would wait an hour for that ballot. An\n\
         emergency is decided as soon as the missing ballots can no longer change it.")?;
    let words = ["privo-exec", "--emergency", "--reason", "salaries go out in five minutes", "cat", FILE];
    let mut election = Election::open(stage, &stage.alice, &words)?;
    election.cast(&[true, true, true])?;
    if election.yes() + 1 == MAJORITY {
        say(
            "Now it hangs on the last ballot, so somebody wakes v4. The outcome will show\nthe others how v4 voted.\n",
        )?;
        election.cast(&[true])?;
    }
    election.close_on_reading()
}

fn audit(stage: &Stage, subject: &Election) -> Result<()> {
    heading("5. An audit")?;
    say(
        "v1 wants to know who was for emptying the file. Ballots stay secret unless the\nvoters agree to open them.",
    )?;
    let asker = &stage.voters[0];
    // On a machine that is also a host, only --dir makes it the voter who asks.
    let (id, directory) = (&subject.id[..12], ".local/state/privocracy");
    let words = ["privo", "--dir", directory, "audit", id, "--reason", "who was for this?"];
    let mut election = Election::open(stage, asker, &words)?;
    election.cast(&[true, false, true, true])?;
    let opened = election.close()?;
    for (voter, &yes) in stage.voters.iter().zip(&subject.ballots) {
        let row = opened.output.lines().find(|line| line.split_whitespace().next() == Some(&voter.name));
        let shown = row.and_then(|row| row.split_whitespace().find(|word| matches!(*word, "yes" | "no")));
        let expected = election.passes().then_some(if yes { "yes" } else { "no" });
        check(shown == expected, "the audit shows the ballots as cast if it passes, and none if not")?;
    }
    Ok(())
}

impl<'a> Election<'a> {
    /// Runs a command that asks the voters, and shows the request as the first of them sees it.
    fn open(stage: &'a Stage, user: &Account, words: &[&str]) -> Result<Self> {
        screen::command(&user.name, words)?;
        let mut asker = Running::start(user, words, "")?;
        let first = &stage.voters[0];
        let id = wait_for("the request to reach the voters", || {
            if asker.has_ended() {
                fail!("the request ended before anyone voted:\n{}", asker.wait()?.output.trim_end());
            }
            Ok(inbox(first)?.pop())
        })?;
        screen::command(&first.name, &["privo", "vote"])?;
        let skipped = Running::start(first, &["privo", "vote", &id], "skip\n")?.wait()?;
        let Some((ballot, _)) = skipped.output.split_once("Approve request") else {
            fail!("`privo vote` did not show the request:\n{}", skipped.output.trim_end());
        };
        quote(ballot)?;
        output::line("")?;
        Ok(Self { stage, asker, id, ballots: Vec::new() })
    }

    /// Casts the next voters' ballots. `in_story` has them for when nobody chooses others.
    fn cast(&mut self, in_story: &[bool]) -> Result<()> {
        for (voter, &in_story) in self.stage.voters[self.ballots.len()..].iter().zip(in_story) {
            let yes = screen::ballot(&voter.name, in_story)?;
            wait_for("the request to reach the voter", || {
                Ok(inbox(voter)?.contains(&self.id).then_some(()))
            })?;
            Running::start(voter, &["privo", "vote", &self.id], if yes { "y\n" } else { "n\n" })?
                .wait()?
                .success()?;
            self.ballots.push(yes);
        }
        Ok(())
    }

    /// Shows how the command that asked has ended.
    fn close(&mut self) -> Result<Ended> {
        let ended = self.asker.wait()?;
        let outcome = if ended.success { "Approved" } else { "Not approved" };
        say(&format!(
            "{outcome}. The waiting command ends{}",
            if ended.output.is_empty() { "." } else { ":\n" }
        ))?;
        quote(&ended.output)?;
        check(ended.success == self.passes(), "the outcome is the majority's")?;
        Ok(ended)
    }

    fn close_on_reading(&mut self) -> Result<()> {
        let was_read = self.close()?.output.contains(CONTENTS);
        check(was_read == self.passes(), "the file is read if the voters approve, and only then")
    }

    fn yes(&self) -> usize {
        self.ballots.iter().filter(|&&yes| yes).count()
    }

    fn passes(&self) -> bool {
        self.yes() >= MAJORITY
    }
}

/// The ids of the requests that wait for a voter, oldest first.
fn inbox(voter: &Account) -> Result<Vec<String>> {
    let pending = run(voter, &["privo", "pending", "--json"])?;
    let ids = pending.json().iter().filter_map(|request| Some(request["id"].as_str()?.to_owned())).collect();
    pending.success().map(|_| ids)
}

/// Runs a command, and shows it with its output.
fn show(user: &Account, words: &[&str]) -> Result<Ended> {
    screen::command(&user.name, words)?;
    let ended = run(user, words)?;
    quote(&ended.output).map(|()| ended)
}

fn check(holds: bool, claim: &str) -> Result<()> {
    if !holds {
        fail!("the demo went wrong; it expected that {claim}");
    }
    Ok(())
}
