//! The triggers that queue changed rows.
//!
//! A transaction's first change inserts its row in the queue, which arms the judge. Later ones are appended to that
//! row while it is small, and then go to the overflow table.

use tenet_runtime::plan::{ColumnId, RelationId, Type};

use super::design::{Design, Sessions, Watched};
use super::dialect::{lacks_zone, type_name};
use super::names::Names;
use super::text::{Code, string};
use super::truncate::TruncateGuard;
use crate::dialect::Unsupported;
use crate::query::{Renderer, any, column, list};

/// The number of changes from which a transaction's row in the queue takes no more.
pub(super) const FULL: usize = 32;

const IS_REPLICA: &str =
    "pg_catalog.current_setting('session_replication_role') OPERATOR(pg_catalog.=) 'replica'";

/// The queue's columns for the rows that a relation gained and lost.
pub(super) fn queue_columns(relation: RelationId) -> [String; 2] {
    ["gained", "lost"].map(|side| format!("{side}_{}", relation.0))
}

/// The types of captured rows, and the tables that hold them and the locks.
pub(super) fn tables(design: &Design<'_>, names: &Names) -> Vec<String> {
    let mut statements = Vec::new();
    let mut columns =
        vec!["id xid8 NOT NULL, size bigint, again boolean, replica boolean".to_owned()];
    let mut storage = vec!["ENABLE ROW LEVEL SECURITY".to_owned()];
    for &relation in design.watched.keys() {
        let declared = design.plan().relation(relation).columns.iter().enumerate();
        let fields = declared.map(|(position, field)| {
            let collation = if field.ty == Type::Text {
                " COLLATE \"C\""
            } else {
                ""
            };
            format!("{} {}{collation}", column(position), type_name(field.ty))
        });
        let ty = names.row_type(design.plan(), relation);
        statements.push(format!(
            "CREATE TYPE {ty} AS ({}, present boolean)",
            list(fields)
        ));
        for name in queue_columns(relation) {
            columns.push(format!("{name} {ty}[]"));
            storage.push(format!("ALTER {name} SET STORAGE EXTERNAL"));
        }
    }
    let (queue, overflow, locks) = (names.queue(), names.overflow(), names.locks());
    let (columns, storage) = (columns.join(",\n  "), list(storage));
    // Row-level security with no policy keeps other roles out even if they are granted all tables. Lock rows are
    // logged, since a prepared transaction must still hold them after a crash.
    statements.extend([
        format!("CREATE UNLOGGED TABLE {queue} (\n  {columns},\n  CONSTRAINT {} PRIMARY KEY (id)\n) WITH (vacuum_truncate = false)", names.bare(&["queue", "id"])),
        format!("ALTER TABLE {queue} {storage}"),
        format!("CREATE UNLOGGED TABLE {overflow} (LIKE {queue} INCLUDING STORAGE)"),
        format!("CREATE INDEX {} ON {overflow} (id)", names.bare(&["overflow", "id"])),
        format!("ALTER TABLE {overflow} ENABLE ROW LEVEL SECURITY"),
        format!("CREATE TABLE {locks} (slot bigint CONSTRAINT {} PRIMARY KEY, taken boolean) WITH (fillfactor = 70)", names.bare(&["locks", "slot"])),
        format!("ALTER TABLE {locks} ENABLE ROW LEVEL SECURITY"),
    ]);
    statements
}

/// Writes the capture of one relation.
pub(super) struct Capture<'a> {
    pub design: &'a Design<'a>,
    pub names: &'a Names,
    pub renderer: &'a Renderer<'a>,
    pub relation: RelationId,
    pub watched: &'a Watched,
}

impl Capture<'_> {
    pub fn statements(&self) -> Result<Vec<String>, Unsupported> {
        let Watched {
            inserts, deletes, ..
        } = *self.watched;
        let [gained, lost] = queue_columns(self.relation);
        let mut statements = Vec::new();
        let (mut if_alone, mut otherwise) = (Code::default(), Code::default());
        let lines = |statements: Vec<String>| Code::of(statements.into_iter().map(|s| s + ";"));

        for (event, row, column, sessions) in [
            ("insert", "NEW", &gained, inserts),
            ("delete", "OLD", &lost, deletes),
        ] {
            if sessions == Sessions::None {
                continue;
            }
            statements.push(self.row_function(event, &[(column, row)]));
            otherwise.append(lines(self.row_trigger(event, None, sessions)));
            // Logical replication fires no statement triggers.
            if_alone.append(lines(self.row_trigger(
                event,
                Some(IS_REPLICA),
                Sessions::Replica,
            )));
            if sessions == Sessions::All {
                let kind = format!("{event}s");
                statements.push(self.statement_function(&kind, column));
                if_alone.line(format!(
                    "CREATE TRIGGER {} AFTER {} ON {} REFERENCING {row} TABLE AS changed EXECUTE FUNCTION {}();",
                    self.trigger_name(&kind),
                    event.to_uppercase(),
                    self.table(),
                    self.function_name(&kind),
                ));
            }
        }
        let mut choice = Code::of([
            "-- A statement trigger misses the writes that name another table of a hierarchy.",
        ]);
        let in_hierarchy = format!(
            "EXISTS (SELECT FROM pg_class WHERE oid = {0} AND relkind = 'p') \
             OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = {0})",
            self.regclass()
        );
        choice.either(&in_hierarchy, otherwise, if_alone);
        statements.push(format!("DO {}", choice.body(Code::default())));

        if !self.watched.columns.is_empty() {
            statements.push(self.row_function("update", &[(&gained, "NEW"), (&lost, "OLD")]));
            let differs = differs(self.renderer, self.relation, &self.watched.columns)?;
            statements.extend(self.row_trigger("update", Some(&differs), inserts.max(deletes)));
        }
        statements.extend(self.truncate_guard());
        Ok(statements)
    }

    fn table(&self) -> String {
        self.renderer.table(self.relation)
    }

    fn regclass(&self) -> String {
        format!("CAST({} AS regclass)", string(&self.table()))
    }

    fn trigger_name(&self, kind: &str) -> String {
        (self.names).bare(&[kind, &self.design.plan().relation(self.relation).name])
    }

    fn function_name(&self, kind: &str) -> String {
        format!("{}.{}", self.names.schema, self.trigger_name(kind))
    }

    fn captured(&self, alias: &str) -> String {
        let plan = self.design.plan();
        let cells = plan.relation(self.relation).column_ids().map(|id| {
            match self.watched.columns.contains(&id) {
                true => format!("{alias}.{}", self.renderer.column_name(self.relation, id)),
                false => "NULL".to_owned(),
            }
        });
        let ty = self.names.row_type(plan, self.relation);
        format!("CAST(ROW({}, true) AS {ty})", list(cells))
    }

    fn row_function(&self, kind: &str, rows: &[(&String, &str)]) -> String {
        let arrays = (rows.iter()).map(|(_, alias)| format!("ARRAY[{}]", self.captured(alias)));
        let columns: Vec<_> = rows.iter().map(|(column, _)| *column).collect();
        let values = format!("1, {}", list(arrays));
        self.function(kind, true, &columns, |first| {
            format!("VALUES ({first}, {values})")
        })
    }

    fn statement_function(&self, kind: &str, column: &String) -> String {
        let row = self.captured("c");
        self.function(kind, false, &[column], |first| {
            format!(
                "SELECT {first}, pg_catalog.count(*), pg_catalog.array_agg({row}) FROM changed AS c \
                 HAVING pg_catalog.count(*) OPERATOR(pg_catalog.>) 0"
            )
        })
    }

    /// Every name in the function has its schema, operators too. Setting the search path would cost each write more.
    fn function(
        &self,
        kind: &str,
        per_row: bool,
        arrays: &[&String],
        rows: impl Fn(&str) -> String,
    ) -> String {
        let (mut columns, mut first) = (
            "id".to_owned(),
            "pg_catalog.pg_current_xact_id()".to_owned(),
        );
        let mut merged = vec!["size = q.size OPERATOR(pg_catalog.+) excluded.size".to_owned()];
        merged.extend(arrays.iter().map(|column| {
            format!("{column} = pg_catalog.array_cat(q.{column}, excluded.{column})")
        }));
        if per_row && self.design.has_replica_duties() {
            columns += ", replica";
            first += &format!(", {IS_REPLICA}");
            merged.push("replica = q.replica OR excluded.replica".to_owned());
        }
        let (columns, rows) = (format!("({columns}, size, {})", list(arrays)), rows(&first));
        let mut code = Code::of([
            format!("INSERT INTO {} AS q {columns}", self.names.queue()),
            rows.clone(),
            format!("ON CONFLICT (id) DO UPDATE SET {}", list(merged)),
            format!("WHERE q.size OPERATOR(pg_catalog.<) {FULL};"),
        ]);
        let overflow = format!("INSERT INTO {} {columns}", self.names.overflow());
        code.when("NOT FOUND", Code::of([overflow, rows + ";"]));
        code.line("RETURN NULL;");
        format!(
            "CREATE FUNCTION {}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER{} AS {}",
            self.function_name(kind),
            if self.may_lack_zone() {
                " SET timezone = 'UTC'"
            } else {
                ""
            },
            code.body(Code::default())
        )
    }

    fn may_lack_zone(&self) -> bool {
        let table = self.design.target.table(self.relation);
        self.watched.columns.iter().any(|&id| {
            let declared = self.design.plan().relation(self.relation).column(id);
            let real = table.and_then(|table| table.column(&declared.name));
            declared.ty == Type::Timestamp && real.is_none_or(lacks_zone)
        })
    }

    fn row_trigger(&self, event: &str, when: Option<&str>, sessions: Sessions) -> Vec<String> {
        let (name, table) = (self.trigger_name(event), self.table());
        let when = when.map_or(String::new(), |when| format!(" WHEN ({when})"));
        let mode = if sessions == Sessions::All {
            "ALWAYS"
        } else {
            "REPLICA"
        };
        vec![
            format!(
                "CREATE TRIGGER {name} AFTER {} ON {table} FOR EACH ROW{when} EXECUTE FUNCTION {}()",
                event.to_uppercase(),
                self.function_name(event)
            ),
            format!("ALTER TABLE {table} ENABLE {mode} TRIGGER {name}"),
        ]
    }

    /// `TRUNCATE` reports no rows, and hides them from older snapshots too, so it is refused where it could matter.
    fn truncate_guard(&self) -> Vec<String> {
        let refusal = Code::of([
            "RAISE feature_not_supported USING HINT = 'Use DELETE, which is checked.',".to_owned(),
            format!(
                "  MESSAGE = format('cannot truncate %s: Tenet could not check the rules that read it', {});",
                string(&self.table())
            ),
        ]);
        let mut body = Code::default();
        if self.watched.losses_matter {
            body = refusal;
        } else {
            let [gained, _] = queue_columns(self.relation);
            let has_changes = format!(
                "EXISTS (SELECT FROM {} WHERE id = pg_current_xact_id() AND ({gained} IS NOT NULL OR size >= {FULL}))",
                self.names.queue()
            );
            body.when(&has_changes, refusal);
            body.line("RETURN NULL;");
        }

        let guard = TruncateGuard {
            names: self.names,
            table: &self.table(),
            name: self.trigger_name("truncate"),
            referrer: (self.watched.losses_matter).then(|| self.function_name("guard")),
        };
        vec![
            guard.function(body),
            format!("DO {}", guard.triggers().body(Code::default())),
        ]
    }
}

/// Whether an update changed one of these columns. `UPDATE OF` would miss what a `BEFORE` trigger sets.
pub(super) fn differs<'c>(
    renderer: &Renderer<'_>,
    relation: RelationId,
    columns: impl IntoIterator<Item = &'c ColumnId>,
) -> Result<String, Unsupported> {
    let old = renderer.stored_row(relation, "OLD")?;
    let new = renderer.stored_row(relation, "NEW")?;
    Ok(any(columns.into_iter().map(|id| {
        let [old, new] = [&old, &new].map(|row| match &row[id.index()] {
            cell if cell.ty == Type::Text => &cell.sql,
            cell => cell.stored.as_ref().map_or(&cell.sql, |stored| &stored.sql),
        });
        format!("{old} IS DISTINCT FROM {new}")
    })))
}
