//! The triggers that capture a coordinator's writes, and refuse those that only a coordinator may make.
//!
//! One trigger for each event does both, because the server reads every `WHEN` anew for each statement. A safe write
//! from another client pays for that one condition, and calls nothing.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use tenet_runtime::plan::{ColumnId, RelationId, Type, Write};

use super::branch::{TOKEN, is_claimed, offered};
use super::capture::differs;
use super::names::Names;
use super::native::{Native, native};
use super::report::raise_malformed;
use super::text::{Code, printable, string};
use super::truncate::TruncateGuard;
use crate::coordination::Guard;
use crate::query::{Renderer, all, any, list};
use crate::{Target, Unsupported};

/// Each event, with the halves of a change that it has.
const EVENTS: [(&str, &[Write]); 3] = [
    ("insert", &[Write::Insert]),
    ("update", &[Write::Insert, Write::Delete]),
    ("delete", &[Write::Delete]),
];

pub(super) struct Gates<'a> {
    target: &'a Target<'a>,
    names: &'a Names,
    renderer: &'a Renderer<'a>,
    guards: Vec<Guard<'a>>,
}

impl<'a> Gates<'a> {
    pub fn new(target: &'a Target<'a>, names: &'a Names, renderer: &'a Renderer<'a>) -> Self {
        Gates {
            target,
            names,
            renderer,
            guards: target.guards(),
        }
    }

    pub fn statements(&self) -> Result<Vec<String>, Unsupported> {
        let mut statements = Vec::new();
        for id in self.captured() {
            let table = self.renderer.table(id);
            let mut triggers = Code::default();
            for (event, writes) in EVENTS {
                let name = self.name(id, event);
                let (body, calls) = self.gate(id, writes)?;
                let function = format!("{}.{name}()", self.names.schema);
                statements.push(format!(
                    "CREATE FUNCTION {function} RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER\n{} AS {}",
                    self.settings(id),
                    body.body(Code::default())
                ));
                let when = calls.map_or(String::new(), |calls| format!(" WHEN ({calls})"));
                triggers.append(Code::of([
                    format!(
                        "CREATE TRIGGER {name} AFTER {} ON {table} FOR EACH ROW{when} EXECUTE FUNCTION {function};",
                        event.to_uppercase()
                    ),
                    format!("ALTER TABLE {table} ENABLE ALWAYS TRIGGER {name};"),
                ]));
            }
            let (function, on_truncate) = self.truncate(id);
            statements.push(function);
            triggers.append(on_truncate);
            statements.push(format!("DO {}", triggers.body(Code::default())));
        }
        Ok(statements)
    }

    /// The relations whose changes a coordinator may have to judge. A unique index speaks for itself.
    fn captured(&self) -> BTreeSet<RelationId> {
        let target = self.target;
        let rules = target
            .rules()
            .filter(|rule| native(target, rule) != Some(Native::Key));
        let read = rules.flat_map(|rule| &rule.polarity).map(|it| it.relation);
        read.filter(|id| target.plan.relation(*id).site == Some(target.site))
            .collect()
    }

    fn name(&self, id: RelationId, event: &str) -> String {
        (self.names).bare(&["gate", event, &self.target.plan.relation(id).name])
    }

    /// Each setting costs every call, so there are only those that the relation's values depend on.
    fn settings(&self, id: RelationId) -> String {
        let columns = &self.target.plan.relation(id).columns;
        let has = |ty| columns.iter().any(|column| column.ty == ty);
        let mut settings = "SET search_path = pg_catalog, pg_temp".to_owned();
        if has(Type::Float) {
            settings += " SET extra_float_digits = 1";
        }
        if has(Type::Timestamp) && self.target.catalog.is_none() {
            settings += " SET timezone = 'UTC'";
        }
        settings
    }

    fn guards(&self, id: RelationId) -> impl Iterator<Item = &Guard<'a>> {
        self.guards.iter().filter(move |guard| guard.relation == id)
    }

    /// The body of a trigger's function, and the condition for calling it unless it is always called.
    fn gate(
        &self,
        id: RelationId,
        writes: &[Write],
    ) -> Result<(Code, Option<String>), Unsupported> {
        let mut calls = IndexSet::from([is_claimed(self.names)]);
        let mut is_always_called = false;
        let mut code = Code::default();
        if writes.contains(&Write::Insert) {
            for (is_malformed, refusal) in self.malformed(id)? {
                code.when(&is_malformed, refusal);
                calls.insert(is_malformed);
            }
        }
        code.append(self.capture(id, writes)?);
        code.when("FOUND", Code::of(["RETURN NULL;"]));

        let mut refused = IndexSet::new();
        for guard in self.guards(id).filter(|it| writes.contains(&it.write)) {
            let mut conditions = Vec::new();
            if writes.len() > 1 {
                if guard.columns.is_empty() {
                    continue;
                }
                conditions.push(differs(self.renderer, id, guard.columns)?);
            }
            let unfiltered = conditions.len();
            let row = self.renderer.stored_row(id, alias(guard.write))?;
            let filter = self.renderer.over_row(id, &row, guard.filter)?;
            conditions.extend(filter.into_iter().map(|term| term.sql));
            if refused.insert(all(&conditions)) {
                code.when(&format!("({})", all(&conditions)), raise_guard(guard));
            }
            // Without the catalog, a filter may depend on the writer's time zone, so the function must decide.
            if self.target.catalog.is_none() {
                conditions.truncate(unfiltered);
            }
            is_always_called |= conditions.is_empty();
            calls.insert(all(&conditions));
        }
        code.when(
            &is_claimed(self.names),
            Code::of([
                "RAISE insufficient_privilege USING MESSAGE =",
                "  'this transaction is not the Tenet coordinator''s, or the coordinator has checked it already';",
            ]),
        );
        code.line("RETURN NULL;");
        Ok((code, (!is_always_called).then(|| any(calls))))
    }

    /// A test and a refusal for each column that the coordinator's rules read, and that can hold what is no value.
    fn malformed(&self, id: RelationId) -> Result<Vec<(String, Code)>, Unsupported> {
        let reads = self.target.coordinated().flat_map(|rule| &rule.polarity);
        let reads = reads.filter(|read| read.relation == id);
        let columns: BTreeSet<&ColumnId> = reads.flat_map(|read| &read.columns).collect();
        let row = self.renderer.stored_row(id, "NEW")?;
        let tests = columns.into_iter().filter_map(|&column| {
            let cell = &row[column.index()];
            let stored = cell.stored.as_ref()?;
            let is_malformed = self.renderer.dialect.is_malformed(stored, cell.ty)?;
            let refusal = raise_malformed(self.target.plan.relation(id), column, stored);
            Some((is_malformed, refusal))
        });
        Ok(tests.collect())
    }

    /// The secret never enters a variable, whose value any role could have printed with a plan.
    fn capture(&self, id: RelationId, writes: &[Write]) -> Result<Code, Unsupported> {
        let mut sides = Vec::new();
        for write in [Write::Insert, Write::Delete] {
            let row = self.renderer.stored_row(id, alias(write))?;
            let cells = row.iter().map(|cell| self.renderer.dialect.output(cell));
            sides.push(match writes.contains(&write) {
                true => format!("CAST(ARRAY[{}] AS text[])", list(cells)),
                false => "NULL".to_owned(),
            });
        }
        let names = self.names;
        Ok(Code::of([
            format!(
                "INSERT INTO {} (id, relation, gained, lost)",
                names.captured()
            ),
            format!("SELECT pg_current_xact_id(), {}, {}", id.0, list(sides)),
            format!(
                "FROM {} AS s WHERE {TOKEN} = {};",
                names.secret(),
                offered(names)
            ),
        ]))
    }

    /// `TRUNCATE` reports no rows, so not even a coordinator may use it.
    fn truncate(&self, id: RelationId) -> (String, Code) {
        let table = self.renderer.table(id);
        let mut body = Code::default();
        let message =
            format!("cannot truncate {table}: the Tenet coordinator must see each row that goes");
        body.when(
            &is_claimed(self.names),
            Code::of([format!(
                "RAISE feature_not_supported USING HINT = 'Use DELETE.', MESSAGE = {};",
                string(&printable(&message))
            )]),
        );
        let against_losses = self.guards(id).find(|guard| guard.write == Write::Delete);
        body.append(against_losses.map_or(Code::of(["RETURN NULL;"]), raise_guard));
        let referrer = format!("{}.{}", self.names.schema, self.name(id, "referrer"));
        let guard = TruncateGuard {
            names: self.names,
            table: &table,
            name: self.name(id, "truncate"),
            referrer: against_losses.map(|_| referrer),
        };
        (guard.function(body), guard.triggers())
    }
}

fn alias(write: Write) -> &'static str {
    match write {
        Write::Insert => "NEW",
        Write::Delete => "OLD",
    }
}

fn raise_guard(guard: &Guard<'_>) -> Code {
    Code::of([format!(
        "RAISE insufficient_privilege USING CONSTRAINT = {}, MESSAGE = {};",
        string(&guard.constraint.name),
        string(&printable(&guard.message()))
    )])
}
