//! The `tenet` command.
//!
//! Bytes become text in [`input`], text becomes rows in [`data`] and transactions in [`json`], and results
//! become text again in [`report`]. Each of the [`commands`] joins these to the compiler and the runtime, and
//! [`serve`] puts the coordinator behind HTTP.

mod commands;
mod data;
mod failure;
#[cfg(test)]
mod fuzzing;
mod input;
mod interrupt;
mod json;
mod names;
mod report;
mod serve;
mod sites;
mod wording;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::{Command, Outcome};

/// State a rule once and have every write checked against it.
#[derive(Parser)]
#[command(name = "tenet", version, after_help = AFTER_HELP)]
struct Arguments {
    #[command(subcommand)]
    command: Command,

    /// The encoding of files that are not Unicode [default: windows-1252, where that is plausible]
    #[arg(long, global = true, value_name = "NAME", value_parser = input::encoding::named)]
    #[arg(help_heading = "Reading files")]
    encoding: Option<&'static encoding_rs::Encoding>,
}

const AFTER_HELP: &str = "\
Example:
  tenet run shop.tenet changes.jsonl

Exit status:
  0  all is well
  1  a rule is broken, or a verdict was not the expected one
  2  the command could not do its job";

fn main() -> ExitCode {
    let arguments = Arguments::try_parse().unwrap_or_else(|error| {
        let (text, hidden) = (
            error.to_string(),
            sites::without_passwords(&error.to_string()),
        );
        if text == hidden {
            error.exit();
        }
        report::aside(|out| out.write_all(hidden.as_bytes()));
        std::process::exit(2)
    });
    if let Some(encoding) = arguments.encoding {
        input::encoding::declare(encoding);
    }
    match arguments.command.execute() {
        Ok(Outcome::Passed) => ExitCode::SUCCESS,
        Ok(Outcome::Failed) => ExitCode::from(1),
        Err(failure) => {
            failure.print();
            ExitCode::from(2)
        }
    }
}
