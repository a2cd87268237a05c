//! `tenet compile`

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use tenet_compiler::emit;

use super::{Outcome, Spec};
use crate::failure::Failure;
use crate::report::Output;

/// Show which writes can break which rules, or emit the compiled plan
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tenet compile shop.tenet
  tenet compile shop.tenet --emit rust -o src/plan.rs")]
pub struct Compile {
    #[command(flatten)]
    spec: Spec,

    /// What to write [default: table]
    #[arg(long, value_name = "FORM")]
    emit: Option<Form>,

    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// The same as --emit json
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Form {
    /// The polarity table: for each relation and rule, the writes that need a check
    Table,
    /// The whole plan, which the runtime can load
    Json,
    /// The rules as Datalog denials
    Datalog,
    /// The plan as static Rust data
    Rust,
}

impl Compile {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let form = match (self.emit, self.json) {
            (None | Some(Form::Json), true) => Form::Json,
            (Some(_), true) => {
                return Err(Failure::new("--json and --emit ask for different forms"));
            }
            (form, false) => form.unwrap_or(Form::Table),
        };
        let plan = self.spec.compile()?;
        let mut text = match form {
            Form::Table => emit::table(&plan),
            Form::Json => plan.to_json(),
            Form::Datalog => emit::datalog(&plan),
            Form::Rust => emit::rust(&plan),
        };
        if !text.ends_with('\n') {
            text.push('\n');
        }
        match &self.output {
            Some(path) => fs::write(path, text).map_err(|e| Failure::io("write", path, &e))?,
            None => Output::plain().finish(|out| out.write_all(text.as_bytes()))?,
        }
        Ok(Outcome::Passed)
    }
}
