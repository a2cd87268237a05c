//! Why a command could not do its job.

use std::fmt::{self, Display};
use std::io;
use std::path::Path;

use tenet_compiler::Diagnostics;

use crate::report::{self, style::BAD};
use crate::sites::without_passwords;
use crate::wording::Printable;

/// Ends the command with status 2.
#[derive(Debug)]
pub enum Failure {
    /// The spec does not compile.
    Spec(Diagnostics),
    /// Several things of one kind: a heading, and a line for each.
    List(&'static str, Vec<String>),
    /// Anything else, in one line.
    Other(String),
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Failure::Other(message.to_string())
    }

    /// The system refused to do something to a file, such as to `read` it.
    pub fn io(verb: &str, path: &Path, error: &io::Error) -> Self {
        Failure::new(format_args!("cannot {verb} {}: {error}", path.display()))
    }

    /// Standard output could not be written.
    pub fn output(error: io::Error) -> Self {
        Failure::new(format_args!("cannot write the output: {error}"))
    }

    pub fn print(&self) {
        match self {
            Failure::Spec(diagnostics) => report::diagnostics(diagnostics),
            Failure::List(heading, lines) => report::aside(|out| {
                writeln!(out, "{BAD}error{BAD:#}: {heading}")?;
                lines
                    .iter()
                    .try_for_each(|line| writeln!(out, "  {}", Printable(line)))
            }),
            Failure::Other(message) => {
                let message = without_passwords(message);
                report::aside(|out| writeln!(out, "{BAD}error{BAD:#}: {}", Printable(&message)));
            }
        }
    }
}

/// The form for logs.
impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Failure::Spec(diagnostics) => f.write_str(&diagnostics.render(false)),
            Failure::List(heading, lines) => write!(f, "{heading}: {}", lines.join("; ")),
            Failure::Other(message) => f.write_str(&without_passwords(message)),
        }
    }
}

impl From<tenet_runtime::Error> for Failure {
    fn from(error: tenet_runtime::Error) -> Self {
        Failure::new(error)
    }
}

impl From<tenet_coordinator::Error> for Failure {
    fn from(error: tenet_coordinator::Error) -> Self {
        use tenet_coordinator::Error;

        match error {
            Error::Mismatch(ways) => Failure::List("the database does not match the spec", ways),
            Error::Refused(reasons) => Failure::List("not every rule can be enforced", reasons),
            other => Failure::new(other.to_string().replace('\n', "; ")),
        }
    }
}

/// Something wrong on one line of a file.
#[derive(Debug)]
pub struct LineError {
    pub line: u64,
    pub message: String,
}

impl LineError {
    pub fn new(line: u64, message: impl Display) -> Self {
        let message = message.to_string();
        LineError { line, message }
    }

    pub fn in_file(self, path: &Path) -> Failure {
        let LineError { line, message } = self;
        Failure::new(format_args!("{}, line {line}: {message}", path.display()))
    }
}
