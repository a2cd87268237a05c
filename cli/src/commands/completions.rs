//! `tenet completions`

use std::io::Write;

use clap::CommandFactory;
use clap_complete::Shell;

use super::Outcome;
use crate::Arguments;
use crate::failure::Failure;
use crate::report::Output;

/// Print a script with which a shell completes Tenet's commands and options
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tenet completions bash > ~/.local/share/bash-completion/completions/tenet
  tenet completions fish > ~/.config/fish/completions/tenet.fish")]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "tenet", &mut script);
        Output::plain().finish(|out| out.write_all(&script))?;
        Ok(Outcome::Passed)
    }
}
