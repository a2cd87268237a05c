//! What can go wrong, divided by what to do about it.

use std::fmt;

use tenet_runtime::{Plan, Violation};
use tenet_sql::Unsupported;

/// Why a command could not do its job.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Error {
    /// A URL or an option is wrong.
    Invalid(String),
    /// A database could not be reached, or failed a statement.
    Database(String),
    /// A database could not compute a value exactly. Its transaction can go on.
    Inexact(String),
    /// The real tables are not as the spec declares them, in each of these ways.
    Mismatch(Vec<String>),
    /// Installing would give less than the spec asks, for each of these reasons.
    Refused(Vec<String>),
    /// The rows that are already there break these rules.
    Violated(Vec<Violation>),
}

impl Error {
    /// A driver's error, with its causes.
    pub fn database(error: impl std::error::Error) -> Error {
        let mut text = error.to_string();
        for cause in std::iter::successors(error.source(), |cause| cause.source()) {
            let cause = cause.to_string();
            if !text.contains(&cause) {
                text = format!("{text}: {cause}");
            }
        }
        Error::Database(text)
    }

    /// Says what a database was failing to do.
    pub(crate) fn during(self, task: impl fmt::Display) -> Error {
        match self {
            Error::Database(cause) | Error::Inexact(cause) => {
                Error::Database(format!("{task}: {cause}"))
            }
            other => other,
        }
    }

    /// Says which site it is from, if the plan has several.
    pub fn at_site(self, plan: &Plan, site: &str) -> Error {
        match self {
            _ if plan.sites.len() == 1 => self,
            Error::Database(text) => Error::Database(format!("site `{site}`: {text}")),
            Error::Invalid(text) => Error::Invalid(format!("site `{site}`: {text}")),
            other => other,
        }
    }

    /// The results from several sites, or else all their errors of the first one's kind.
    pub fn gather<T>(results: impl IntoIterator<Item = Result<T, Error>>) -> Result<Vec<T>, Error> {
        let (mut values, mut first) = (Vec::new(), None);
        for result in results {
            match (result, &mut first) {
                (Ok(value), _) => values.push(value),
                (Err(error), None) => first = Some(error),
                (Err(Error::Violated(more)), Some(Error::Violated(all))) => all.extend(more),
                (Err(Error::Mismatch(more)), Some(Error::Mismatch(all)))
                | (Err(Error::Refused(more)), Some(Error::Refused(all))) => {
                    let new: Vec<String> =
                        more.into_iter().filter(|it| !all.contains(it)).collect();
                    all.extend(new);
                }
                (Err(_), Some(_)) => {}
            }
        }
        first.map_or(Ok(values), Err)
    }
}

impl From<Unsupported> for Error {
    fn from(unsupported: Unsupported) -> Self {
        Error::Refused(vec![unsupported.0])
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn listed(
            f: &mut fmt::Formatter<'_>,
            heading: &str,
            items: &[impl fmt::Display],
        ) -> fmt::Result {
            f.write_str(heading)?;
            items.iter().try_for_each(|item| write!(f, "\n  {item}"))
        }

        match self {
            Error::Invalid(text) | Error::Database(text) | Error::Inexact(text) => {
                f.write_str(text)
            }
            Error::Mismatch(ways) => listed(f, "the database does not match the spec", ways),
            Error::Refused(reasons) => listed(f, "not every rule can be enforced", reasons),
            Error::Violated(broken) => listed(f, "the existing rows break the rules", broken),
        }
    }
}

impl std::error::Error for Error {}
