//! `privo`, the command for voters and administrators. Each subcommand has a module with its
//! `Args` and a `run`.

mod access;
mod asking;
mod audit;
mod ballot;
mod charter;
mod daemon;
mod delegate;
mod demo;
mod doctor;
mod error;
mod files;
mod follow;
mod history;
mod init;
mod join;
mod left;
mod log;
mod notify;
mod output;
mod pam;
mod pending;
mod place;
mod recover;
mod restore;
mod sharing;
mod status;
mod vote;
mod weighing;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::Result;

/// Sudo by secret ballot: set up voters and hosts, vote, and see what was decided.
#[derive(Parser)]
#[command(name = "privo", version)]
struct Cli {
    /// The voter's directory [default: $XDG_STATE_HOME/privocracy]
    #[arg(long, global = true, value_name = "DIR")]
    dir: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Make a key, and print the block that puts it in a charter
    Init(init::Args),
    /// Pin the founding charter, and print the fingerprint of the one in force
    Join(join::Args),
    /// Check, print, try out or amend a charter
    Charter(charter::Args),
    /// List your delegations, or propose a change to them
    Delegate(delegate::Args),
    /// Bring a voter back from a backup
    Restore(restore::Args),
    /// Read, verify or export this host's command log
    Log(log::Args),
    /// Show who is reachable; exits 0 only if an election could finish now
    Status(status::Args),
    /// List the requests that wait for your ballot
    Pending(pending::Args),
    /// Show a request, and read your ballot from stdin: y or n
    Vote(vote::Args),
    /// Check how you are told of requests: on the desktop, and by your own command
    Notify(notify::Args),
    /// List past elections, and what became of your weight in each
    History(history::Args),
    /// Ask the voters to open the ballots of a past election, and wait
    Audit(audit::Args),
    /// Found a new charter on this host without a vote, when too many voters are gone (as root)
    Recover(recover::Args),
    /// Make sudo, or another PAM service, ask the voters
    Pam(pam::Args),
    /// Let approved commands use a file, by an entry in its ACL
    Grant(access::Grant),
    /// Take that entry out again
    Revoke(access::Args),
    /// Check this host or voter, and say how to mend what is wrong; exits 0 unless a check failed
    Doctor(doctor::Args),
    /// Try a whole deployment in a throwaway sandbox
    Demo,
}

fn main() -> ExitCode {
    run(Cli::parse()).unwrap_or_else(|error| error.report())
}

fn run(cli: Cli) -> Result<ExitCode> {
    match cli.command {
        Command::Init(args) => init::run(args, cli.dir),
        Command::Join(args) => join::run(args, cli.dir),
        Command::Charter(args) => charter::run(args, cli.dir),
        Command::Delegate(args) => delegate::run(args, cli.dir),
        Command::Restore(args) => restore::run(args, cli.dir),
        Command::Log(args) => log::run(args, cli.dir),
        Command::Status(args) => status::run(args, cli.dir),
        Command::Pending(args) => pending::run(args, cli.dir),
        Command::Vote(args) => vote::run(args, cli.dir),
        Command::Notify(args) => notify::run(args, cli.dir),
        Command::History(args) => history::run(args, cli.dir),
        Command::Audit(args) => audit::run(args, cli.dir),
        Command::Recover(args) => recover::run(args, cli.dir),
        Command::Pam(args) => pam::run(args, cli.dir),
        Command::Grant(args) => access::grant(args, cli.dir),
        Command::Revoke(args) => access::revoke(args, cli.dir),
        Command::Doctor(args) => doctor::run(args, cli.dir),
        Command::Demo => demo::run(cli.dir),
    }
}
