//! Turns what either format says into events, and checks that they make sense together.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use tenet_runtime::plan::{RelationKind, SiteId, Type};
use tenet_runtime::{Plan, Printable, Value};

use super::sagas::Sagas;
use super::{History, Names, json, textbook};
use crate::rows::{canonical_name, told_cells};
use crate::{Begin, Event, Item, Op, Scope, TransactionId};

/// Reads a [`History`] line by line. Each line is one event in JSON, or any number in the textbook form.
#[derive(Debug)]
pub struct Reader {
    history: History,
    names: Names,
    /// For each name of an item, the item.
    items: Vec<Item>,
    progress: Vec<Progress>,
    sagas: Sagas,
    line: usize,
}

/// Why a text is not a history.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Malformed {
    /// The line at fault, from 1.
    pub line: usize,
    /// What is wrong with it. Control characters are escaped.
    pub cause: String,
}

#[derive(Clone, Copy, Debug)]
enum Progress {
    Global,
    Local(Option<SiteId>),
    Ended { line: usize },
}

/// A value as it is written.
#[derive(Clone)]
pub(crate) enum Written<'a> {
    Quoted(Cow<'a, str>),
    Bare(&'a str),
}

impl Reader {
    /// A reader of histories over a plan's sites and items.
    pub fn new(plan: Arc<Plan>) -> Reader {
        let mut names = Names::default();
        let mut items = Vec::new();
        // A scheduler may add a read of any declared item, so all have their numbers from the start.
        for item in Item::declared(&plan) {
            let name = &*plan.relation(item.relation).name;
            names.items.insert(name.into());
            items.push(item);
        }
        Reader {
            history: History {
                plan,
                names: Arc::default(),
                events: Vec::new(),
                lines: Vec::new(),
                transactions: Vec::new(),
                doubts: Vec::new(),
            },
            names,
            items,
            progress: Vec::new(),
            sagas: Sagas::default(),
            line: 0,
        }
    }

    /// Takes the next line. Blank ones must be given too, since they count.
    pub fn line(&mut self, text: &str) -> Result<(), Malformed> {
        self.line += 1;
        let text = text.trim_start_matches('\u{feff}').trim();
        let read = if text.starts_with('{') {
            json::read(self, text)
        } else {
            textbook::read(self, text)
        };
        read.map_err(|cause| Malformed::new(self.line, &cause))
    }

    /// The history, in which the transactions that have not ended commit.
    pub fn finish(mut self) -> History {
        for (transaction, progress) in self.history.transactions().zip(self.progress) {
            if !matches!(progress, Progress::Ended { .. }) {
                let op = Op::Commit;
                self.history.push(Event { transaction, op }, None);
            }
        }
        self.history.names = Arc::new(self.names);
        self.sagas.infer_types(&mut self.history);
        self.history
    }

    pub(super) fn add(&mut self, name: &str, op: Op) -> Result<(), String> {
        let known = self.names.transactions.get_index_of(name);
        let number = known.unwrap_or(self.progress.len());
        let transaction = TransactionId(number as u64);
        if known.is_none() {
            self.names.transactions.insert(name.into());
            self.progress.push(match &op {
                Op::Begin(begin) if begin.scope == Scope::Local => Progress::Local(None),
                _ => Progress::Global,
            });
            if !matches!(op, Op::Begin(_)) {
                let op = Op::Begin(Box::<Begin>::default());
                self.history.push(Event { transaction, op }, None);
            }
        }
        let fault = |fault: &str| Err(format!("transaction {} {fault}", quoted(name)));
        match (self.progress[number], &op, op.site()) {
            (Progress::Ended { line }, ..) => return fault(&format!("has ended, on line {line}")),
            (_, Op::Begin(_), _) if known.is_some() => return fault("has already begun"),
            (_, Op::Commit | Op::Abort, _) => {
                self.progress[number] = Progress::Ended { line: self.line };
            }
            (Progress::Local(Some(home)), _, Some(site)) if site != home => {
                let [home, site] = [home, site].map(|id| &self.history.plan.sites[id.index()]);
                return fault(&format!("is local to `{home}`, and cannot reach `{site}`"));
            }
            (Progress::Local(None), _, site) => self.progress[number] = Progress::Local(site),
            _ => {}
        }
        (self.sagas).check(&self.history, (transaction, name), &op, self.line)?;
        let line = Some(self.line);
        self.history.push(Event { transaction, op }, line);
        Ok(())
    }

    pub(super) fn site(&self, name: &str) -> Result<SiteId, String> {
        let position = self.history.plan.sites.iter().position(|site| site == name);
        let unknown = || format!("the spec has no site {}", quoted(name));
        position.map(SiteId::from).ok_or_else(unknown)
    }

    /// What a read or a write is of.
    pub(super) fn access(
        &mut self,
        name: &str,
        value: Option<Written<'_>>,
    ) -> Result<(Item, Option<Value<'static>>), String> {
        let item = match self.names.items.get_index_of(name) {
            Some(number) => self.items[number],
            None => self.new_row(name)?,
        };
        let relation = self.history.plan.relation(item.relation);
        let value = value.map(|value| match (relation.kind, relation.columns.first()) {
            (RelationKind::Item, Some(column)) => typed(column.ty, value),
            // A value that names no column may mean anything, and tells nothing unless it fits.
            _ if !matches!(value, Written::Bare(json) if json.starts_with('{')) => {
                Ok(row_value(value))
            }
            _ => (told_cells(relation, &value).into_iter())
                .try_for_each(|cell| cell.map(drop))
                .map(|()| row_value(value)),
        });
        let faulty = |cause| format!("the value of {}: {cause}", quoted(name));
        Ok((item, value.transpose().map_err(faulty)?))
    }

    fn new_row(&mut self, name: &str) -> Result<Item, String> {
        let plan = &self.history.plan;
        // A relation's own name may have a slash in it.
        let mut prefixes = name.match_indices('/').map(|(at, _)| &name[..at]);
        let table = prefixes.find_map(|prefix| plan.relation_named(prefix));
        let Some(id) = table.or_else(|| plan.relation_named(name)) else {
            return Err(format!("the spec has no item or relation {}", quoted(name)));
        };
        let relation = plan.relation(id);
        let declared = &relation.name;
        let item = match (relation.kind, relation.site) {
            (RelationKind::Table, Some(site)) if name.len() > declared.len() + 1 => Item {
                id: crate::ItemId(self.items.len() as u64),
                relation: id,
                site,
            },
            (RelationKind::Table, _) => {
                return Err(format!(
                    "`{declared}` is a relation: name one of its rows, as in `{declared}/1`"
                ));
            }
            (RelationKind::Item, _) => return Err(format!("the item `{declared}` has no rows")),
            (RelationKind::View, _) => {
                return Err(format!("`{declared}` is a view, which is stored nowhere"));
            }
        };
        let (number, is_new) =
            (self.names.items).insert_full(canonical_name(plan, id, name).into());
        self.items.extend(is_new.then_some(item));
        Ok(self.items[number])
    }
}

pub(crate) fn typed(ty: Type, value: Written<'_>) -> Result<Value<'static>, String> {
    let text = match &value {
        Written::Bare("null") => return Ok(Value::Null),
        Written::Quoted(_) if matches!(ty, Type::Int | Type::Float | Type::Bool) => {
            return Err(format!("a value of type {ty} has no quotes"));
        }
        Written::Quoted(text) => &**text,
        Written::Bare(text) => text,
    };
    Value::parse(ty, text)
        .map(Value::into_owned)
        .map_err(|error| error.to_string())
}

/// The value of a row is kept as JSON. Null says that there is no such row.
fn row_value(value: Written<'_>) -> Value<'static> {
    let string = |text: &str| serde_json::Value::from(text).to_string();
    Value::Text(Cow::Owned(match value {
        Written::Bare("null") => return Value::Null,
        Written::Bare(text) if json::split_value(text).is_ok_and(|(_, rest)| rest.is_empty()) => {
            text.to_owned()
        }
        Written::Bare(text) => string(text),
        Written::Quoted(text) => string(&text),
    }))
}

/// The start of a user's text, in backticks.
pub(super) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("`{}…`", &text[..end]),
        None => format!("`{text}`"),
    }
}

impl Malformed {
    pub(super) fn new(line: usize, cause: &str) -> Malformed {
        let cause = Printable(cause).to_string();
        Malformed { line, cause }
    }
}

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.cause)
    }
}

impl std::error::Error for Malformed {}
