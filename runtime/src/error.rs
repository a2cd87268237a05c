use std::fmt;

use crate::Violation;
use crate::plan::FORMAT_VERSION;

/// Why a write, a commit or a load failed. Nothing of a failed transaction is kept.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Error {
    /// These rules would be broken, in the order of the plan.
    Violated(Vec<Violation>),
    /// A write does not fit the spec, such as a value of the wrong type or a forbidden null.
    InvalidWrite(String),
    /// A verdict depends on a value that its type cannot hold.
    Overflow(String),
    /// A plan is damaged, or of another version.
    InvalidPlan(String),
}

impl Error {
    /// The broken rules, if that is the reason.
    pub fn violations(&self) -> &[Violation] {
        match self {
            Error::Violated(violations) => violations,
            _ => &[],
        }
    }

    pub(crate) fn overflow(kind: &str, name: &str) -> Error {
        let name = name.escape_debug();
        Error::Overflow(format!(
            "overflow in {kind} `{name}`: a computed value does not fit its type"
        ))
    }

    pub(crate) fn wrong_version(version: u32) -> Error {
        Error::InvalidPlan(format!(
            "it has format version {version}, and this release reads version {FORMAT_VERSION}"
        ))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Violated(violations) => {
                for (position, violation) in violations.iter().enumerate() {
                    let separator = if position == 0 { "" } else { "\n" };
                    write!(f, "{separator}{violation}")?;
                }
                Ok(())
            }
            Error::InvalidWrite(message) | Error::Overflow(message) => f.write_str(message),
            Error::InvalidPlan(reason) => write!(f, "the plan cannot be used: {reason}"),
        }
    }
}

impl std::error::Error for Error {}
