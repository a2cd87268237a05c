//! One line of a change stream.

use std::mem;

use tenet_runtime::Plan;

use super::change::{Catalog, Changes, read_changes};
use super::repeated;
use super::scanner::Scanner;
use crate::input::Line;
use crate::wording::unknown;

/// What becomes of a transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Accepted,
    Rejected,
    Error,
}

impl Verdict {
    const ALL: [Verdict; 3] = [Verdict::Accepted, Verdict::Rejected, Verdict::Error];

    pub fn name(self) -> &'static str {
        match self {
            Verdict::Accepted => "accepted",
            Verdict::Rejected => "rejected",
            Verdict::Error => "error",
        }
    }

    pub fn named(name: &str) -> Option<Verdict> {
        Verdict::ALL.into_iter().find(|v| v.name() == name)
    }

    fn read(scanner: &mut Scanner<'_>) -> Result<Verdict, String> {
        let name = scanner.string("a verdict in quotes")?;
        Verdict::named(&name)
            .ok_or_else(|| unknown("verdict", &name, Verdict::ALL.map(Verdict::name)))
    }
}

/// What a transaction is called in the output.
#[derive(Clone, Copy)]
pub enum Id<'a> {
    /// A JSON string or number, exactly as it was written.
    Given(&'a str),
    /// The number of its line.
    Line(u64),
}

impl<'a> Id<'a> {
    fn read(scanner: &mut Scanner<'a>) -> Result<Self, String> {
        match scanner.peek() {
            Some(b'"' | b'-' | b'0'..=b'9') => scanner.raw().map(Id::Given),
            _ => Err("`id` must be a string or a number".to_owned()),
        }
    }
}

/// What a line says about itself.
pub struct Transaction<'a> {
    pub id: Id<'a>,
    pub expected: Verdict,
    /// Why the line is no valid transaction, if it is not. Its changes must not be applied then.
    pub fault: Option<String>,
}

pub struct TransactionReader<'p> {
    catalog: Catalog<'p>,
}

impl<'p> TransactionReader<'p> {
    pub fn new(plan: &'p Plan) -> Self {
        let catalog = Catalog::new(plan);
        TransactionReader { catalog }
    }

    /// Reads a line, and adds its writes to `changes`.
    pub fn read<'a>(&self, line: Line<'a>, changes: &mut Changes<'a>) -> Transaction<'a> {
        let mut transaction = Transaction {
            id: Id::Line(line.number),
            expected: Verdict::Accepted,
            fault: None,
        };
        let result = line.text.and_then(|text| {
            self.read_fields(text, &mut transaction, changes)
                .inspect_err(|_| salvage(text, &mut transaction))
        });
        transaction.fault = result.err();
        transaction
    }

    fn read_fields<'a>(
        &self,
        text: &'a str,
        transaction: &mut Transaction<'a>,
        changes: &mut Changes<'a>,
    ) -> Result<(), String> {
        const FIELDS: [&str; 3] = ["id", "changes", "expect"];

        let first = |seen: &mut bool| !mem::replace(seen, true);
        let (mut has_id, mut has_changes, mut has_expect) = (false, false, false);
        let mut scanner = Scanner::new(text);
        scanner.object("a JSON object", |scanner, field| match field {
            "id" if first(&mut has_id) => Id::read(scanner).map(|id| transaction.id = id),
            "changes" if first(&mut has_changes) => read_changes(scanner, &self.catalog, changes),
            "expect" if first(&mut has_expect) => {
                Verdict::read(scanner).map(|verdict| transaction.expected = verdict)
            }
            _ if FIELDS.contains(&field) => Err(repeated(field)),
            _ => Err(unknown("field", field, FIELDS)),
        })?;
        scanner.end()?;
        if !has_changes {
            return Err("`changes` is missing".to_owned());
        }
        Ok(())
    }
}

/// Finds `id` and `expect` in a faulty line, where they may come after the fault.
fn salvage<'a>(text: &'a str, transaction: &mut Transaction<'a>) {
    // This stops where the JSON breaks. One error is enough for a line, so none is kept.
    let _ = Scanner::new(text).object("a JSON object", |scanner, field| {
        let mut value = Scanner::new(scanner.raw()?);
        match field {
            "id" => transaction.id = Id::read(&mut value).unwrap_or(transaction.id),
            "expect" => {
                transaction.expected = Verdict::read(&mut value).unwrap_or(transaction.expected);
            }
            _ => {}
        }
        Ok(())
    });
}
