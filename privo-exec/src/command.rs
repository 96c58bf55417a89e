//! The last step, in the command's own process. What runs is read from the approved request.

use std::convert::Infallible;
use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::SigSet;
use privo_core::request::{Action, Stdin};
use privo_gate::Started;

use crate::action::os;
use crate::environment::{self, Environment};
use crate::error::{Context, Result, fail, shown};
use crate::identity::{Caller, Target};
use crate::limits::Limits;
use crate::program::{Program, sealed_copy};
use crate::sys;

pub(crate) struct Launch<'a> {
    pub(crate) program: &'a Program,
    pub(crate) caller: &'a Caller,
    pub(crate) target: &'a Target,
    /// Whether the program is the caller's shell, by `-s`.
    pub(crate) shell: bool,
    pub(crate) session: Environment,
    pub(crate) limits: Limits,
}

impl Launch<'_> {
    pub(crate) fn exec(self, started: &Started) -> Result<Infallible> {
        let Action::Run(run) = &started.request().action else { fail!("the approval is not for a command") };
        let cannot = format!("cannot run {}", shown(os(&run.program)));
        sys::close_on_exec().context(&cannot)?;

        let mut command = Command::new(self.program.executable().context(&cannot)?);
        command.arg0(os(&run.name)).args(run.arguments.iter().map(|argument| os(argument)));
        command.env_clear().envs(environment::complete(
            run,
            self.shell,
            self.caller,
            self.target,
            self.session,
        ));
        match &run.stdin {
            Stdin::Reviewed(input) => command.stdin(sealed_copy(&input[..], false).context(&cannot)?),
            Stdin::Empty | Stdin::Keys => command.stdin(File::open("/dev/null").context(&cannot)?),
            Stdin::Terminal | Stdin::Unreviewed => &mut command,
        };

        self.limits.apply()?;
        setrlimit(Resource::RLIMIT_CORE, 0, 0).context(&cannot)?;
        self.target.ids.become_for_good()?;
        enter(Path::new(os(&run.directory)))?;
        SigSet::empty().thread_set_mask().context(&cannot)?;
        Err(command.exec()).context(cannot)
    }
}

/// The caller's directory is inherited, as under sudo, even if the target could not reach it. Any
/// other is entered as the target. Either way it must have the name that the voters saw.
fn enter(directory: &Path) -> Result<()> {
    let is_there = || privo_gate::current_directory().is_ok_and(|current| current == directory);
    if !is_there() {
        std::env::set_current_dir(directory).context(format!("cannot change to {}", shown(directory)))?;
        if !is_there() {
            fail!("{} now lies behind a symbolic link; ask for its real path", shown(directory));
        }
    }
    Ok(())
}
