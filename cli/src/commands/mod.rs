//! One module a command, each with its arguments.

mod check;
mod compile;
mod completions;
mod explain;
mod history;
mod import;
mod install;
mod recover;
mod replay;
mod run;
mod serve;
mod uninstall;
mod verify;

use std::path::PathBuf;

use tenet_runtime::Plan;

use crate::failure::Failure;
use crate::input::Input;
use crate::report;

#[derive(clap::Subcommand)]
pub enum Command {
    Compile(compile::Compile),
    Explain(explain::Explain),
    Check(check::Check),
    Run(run::Run),
    Import(import::Import),
    Install(install::Install),
    Verify(verify::Verify),
    Uninstall(uninstall::Uninstall),
    Serve(serve::Serve),
    Recover(recover::Recover),
    Completions(completions::Completions),
    History(history::History),
    Replay(replay::Replay),
}

/// What a command that did its job found.
pub enum Outcome {
    /// All is well.
    Passed,
    /// A rule is broken, or a verdict was not the expected one.
    Failed,
}

impl Command {
    pub fn execute(self) -> Result<Outcome, Failure> {
        match self {
            Command::Compile(command) => command.execute(),
            Command::Completions(command) => command.execute(),
            Command::Explain(command) => command.execute(),
            Command::Check(command) => command.execute(),
            Command::Run(command) => command.execute(),
            Command::Import(command) => command.execute(),
            Command::Install(command) => command.execute(),
            Command::Verify(command) => command.execute(),
            Command::Uninstall(command) => command.execute(),
            Command::Serve(command) => command.execute(),
            Command::Recover(command) => command.execute(),
            Command::History(command) => command.execute(),
            Command::Replay(command) => command.execute(),
        }
    }
}

/// The first argument of every command.
#[derive(clap::Args)]
struct Spec {
    /// The .tenet file with the relations and their rules
    #[arg(value_name = "SPEC")]
    path: PathBuf,
}

impl Spec {
    /// Compiles the spec and shows its warnings.
    fn compile(&self) -> Result<Plan, Failure> {
        let source = Input::open(&self.path)?.into_spec()?;
        let name = self.path.to_string_lossy();
        let compilation = tenet_compiler::compile(&name, &source).map_err(Failure::Spec)?;
        report::diagnostics(&compilation.warnings);
        Ok(compilation.plan)
    }
}
