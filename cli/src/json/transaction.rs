//! One line of a change stream.

use std::borrow::Cow;
use std::mem;

use tenet_coordinator::{Assignments, Change, Request, Step};
use tenet_runtime::Plan;
use tenet_runtime::plan::RelationId;

use super::cells::{Purpose, read_cells};
use super::change::{Catalog, Changes, read_changes};
use super::repeated;
use super::scanner::Scanner;
use super::steps::read_steps;
use crate::input::Line;
use crate::wording::unknown;

/// What becomes of a transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Accepted,
    Rejected,
    Error,
    /// It met a wait or a failure that may pass.
    Retry,
    /// Its outcome is not known yet.
    Pending,
}

impl Verdict {
    /// Those that a transaction may expect.
    const FINAL: [Verdict; 3] = [Verdict::Accepted, Verdict::Rejected, Verdict::Error];

    pub fn name(self) -> &'static str {
        match self {
            Verdict::Accepted => "accepted",
            Verdict::Rejected => "rejected",
            Verdict::Error => "error",
            Verdict::Retry => "retry",
            Verdict::Pending => "pending",
        }
    }

    pub fn named(name: &str) -> Option<Verdict> {
        Verdict::FINAL.into_iter().find(|v| v.name() == name)
    }

    fn read(scanner: &mut Scanner<'_>) -> Result<Verdict, String> {
        let name = scanner.string("a verdict in quotes")?;
        Verdict::named(&name)
            .ok_or_else(|| unknown("verdict", &name, Verdict::FINAL.map(Verdict::name)))
    }
}

/// What a transaction is called in the output.
#[derive(Clone, Copy)]
pub enum Id<'a> {
    /// A JSON string or number, exactly as it was written.
    Given(&'a str),
    /// The number of its line.
    Line(u64),
    /// It has neither.
    Absent,
}

impl<'a> Id<'a> {
    /// What the coordinator knows it by, if it is given. A number is the same as its digits in quotes.
    pub fn text(self) -> Option<Cow<'a, str>> {
        match self {
            Id::Given(json) => Some(Scanner::new(json).string("").unwrap_or(json.into())),
            Id::Line(_) | Id::Absent => None,
        }
    }

    /// The id near the start of a request that is refused unread.
    pub fn within(request: &'a [u8]) -> Id<'a> {
        const SEARCHED: usize = 4096;
        let start = request[..request.len().min(SEARCHED)].utf8_chunks().next();
        let (text, mut id) = (start.map_or("", |chunk| chunk.valid()), Id::Absent);
        let _ = Scanner::new(text).object("", |scanner, field| {
            let mut value = Scanner::new(scanner.raw()?);
            // A number at the very end may be cut short.
            if field == "id" && scanner.peek().is_some() {
                id = Id::read(&mut value)?;
            }
            Ok(())
        });
        id
    }

    pub fn read(scanner: &mut Scanner<'a>) -> Result<Self, String> {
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
    /// Its `steps`, if it has those in place of `changes`.
    pub steps: Option<Vec<Step>>,
}

impl Transaction<'_> {
    /// What to send to the coordinator, or the fault.
    pub fn into_request(self, changes: &Changes<'_>) -> Result<Request, String> {
        let id = self.id.text();
        match (self.fault, self.steps) {
            (Some(fault), _) => Err(fault),
            (None, Some(steps)) => Ok(Request::new(id.as_deref(), steps)),
            (None, None) => Ok(Request::new(id.as_deref(), changes.owned())),
        }
    }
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
            steps: None,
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
        const FIELDS: [&str; 4] = ["id", "changes", "steps", "expect"];

        let first = |seen: &mut bool| !mem::replace(seen, true);
        let (mut has_id, mut has_changes, mut has_expect) = (false, false, false);
        let mut scanner = Scanner::new(text);
        scanner.object("a JSON object", |scanner, field| match field {
            "id" if first(&mut has_id) => Id::read(scanner).map(|id| transaction.id = id),
            "changes" if first(&mut has_changes) => read_changes(scanner, &self.catalog, changes),
            "steps" if transaction.steps.is_none() => {
                read_steps(scanner, self.catalog.plan).map(|steps| transaction.steps = Some(steps))
            }
            "expect" if first(&mut has_expect) => {
                Verdict::read(scanner).map(|verdict| transaction.expected = verdict)
            }
            _ if FIELDS.contains(&field) => Err(repeated(field)),
            _ => Err(unknown("field", field, FIELDS)),
        })?;
        scanner.end()?;
        match (has_changes, transaction.steps.is_some()) {
            (false, false) => Err("`changes` is missing".to_owned()),
            (true, true) => Err("a transaction has `changes` or `steps`, not both".to_owned()),
            _ => Ok(()),
        }
    }
}

/// The parts of a transaction, for requests of other shapes.
impl TransactionReader<'_> {
    /// Reads a list of changes.
    pub fn changes(&self, scanner: &mut Scanner<'_>) -> Result<Vec<Change>, String> {
        let mut changes = Changes::default();
        read_changes(scanner, &self.catalog, &mut changes)?;
        Ok(changes.owned().collect())
    }

    /// Reads the name of a relation or an item.
    pub fn relation(&self, scanner: &mut Scanner<'_>) -> Result<RelationId, String> {
        self.catalog
            .find(&scanner.string("a relation's name in quotes")?)
    }

    /// Reads a `where`.
    pub fn selection(
        &self,
        scanner: &mut Scanner<'_>,
        relation: RelationId,
    ) -> Result<Assignments, String> {
        let (relation, mut cells) = (self.catalog.plan.relation(relation), Vec::new());
        read_cells(scanner, relation, Purpose::Select, &mut cells)?;
        Ok(cells
            .into_iter()
            .map(|(column, value)| (column, value.into_owned()))
            .collect())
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
