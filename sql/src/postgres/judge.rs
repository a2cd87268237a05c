//! The function that a deferred trigger on the queue calls once for each transaction.
//!
//! It takes the changes out of the queue, nets them, notes which locks and checks they call for, takes the locks,
//! and only then checks, in statements of their own that see what the last holder committed. Much of a small
//! commit's cost is in starting statements, so all that can be is done in expressions, which PL/pgSQL runs itself.

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{ColumnId, Expr, Lock, RelationId, Write};

use super::capture::{FULL, queue_columns};
use super::changes::arrays;
use super::checks::Checks;
use super::design::{Design, Duty, Method};
use super::dialect::{cast, type_name};
use super::locks::{acquire, is_redundant};
use super::names::Names;
use super::report::{raise, raise_malformed};
use super::text::{Code, printable};
use crate::dialect::{Stored, Unsupported};
use crate::query::{Renderer, all, any, column, list};

/// What to do for a changed row, by the columns that must differ and then by the write.
type Reactions = IndexMap<Vec<ColumnId>, [IndexSet<String>; 2]>;

struct Judge<'a> {
    design: &'a Design<'a>,
    names: &'a Names,
    renderer: &'a Renderer<'a>,
    declarations: Code,
    /// By relation, and by whether they are only for the replica role.
    reactions: IndexMap<(RelationId, bool), Reactions>,
}

pub(super) fn statements<'a>(
    design: &'a Design<'a>,
    names: &'a Names,
    renderer: &'a Renderer<'a>,
) -> Result<Vec<String>, Unsupported> {
    let mut judge = Judge {
        design,
        names,
        renderer,
        declarations: Code::of([
            "queued bigint; as_replica boolean; slots bigint[]; stripes bigint[];",
            "is_violated boolean; witnesses text; broken text[]; messages text[]; details text[];",
        ]),
        reactions: IndexMap::new(),
    };
    let body = judge.body()?.body(judge.declarations);
    let zone = match design.target.catalog {
        Some(_) => "",
        None => "\nSET timezone = 'UTC'",
    };
    let (function, trigger, queue) = (names.judge(), names.bare(&["judge"]), names.queue());
    // A plan is kept for the whole session, so one that scans a table while it is small would go on to scan it when
    // it is large. Under `SERIALIZABLE` a scan also conflicts with every other writer.
    Ok(vec![
        format!(
            "CREATE FUNCTION {function}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER\n\
             SET search_path = pg_catalog, pg_temp SET row_security = off{zone}\n\
             SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS {body}"
        ),
        format!(
            "CREATE CONSTRAINT TRIGGER {trigger} AFTER INSERT ON {queue} \
             INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION {function}()"
        ),
        format!("ALTER TABLE {queue} ENABLE ALWAYS TRIGGER {trigger}"),
    ])
}

impl<'a> Judge<'a> {
    fn body(&mut self) -> Result<Code, Unsupported> {
        let design = self.design;
        let (mut checks, mut as_replica) = (Code::default(), Code::default());
        for (number, duty) in design.duties.iter().enumerate() {
            let checks = match duty.method {
                Method::InReplicaRole => &mut as_replica,
                _ => &mut checks,
            };
            checks.line(format!("-- {}", printable(&duty.constraint.name)));
            checks.append(self.duty(number, duty)?);
        }

        let mut code = self.dequeue();
        let mut defer = Code::of([format!("SET CONSTRAINTS {} DEFERRED;", self.names.judge())]);
        defer.append(self.requeue(false));
        code.line("-- Called from another trigger, as under SET CONSTRAINTS IMMEDIATE, this sees half a statement.");
        code.when(
            "pg_trigger_depth() > 1 AND NEW.again IS NULL",
            defer.clone(),
        );
        if design.needs_history {
            code.line("-- Only a commit puts off the second call, so its depth tells whether this is the end.");
            code.when("NEW.again IS NULL", self.requeue(true));
        }
        code.when(&format!("queued >= {FULL}"), self.gather_overflow());
        for &relation in design.watched.keys() {
            code.append(self.react(relation));
        }
        code.append(acquire(design, self.names));
        code.when("as_replica", as_replica);
        code.append(checks);

        let mut refusal =
            Code::of(["-- A deferred trigger of the application's may yet put it right."]);
        refusal.when("NEW.again IS NULL", self.requeue(true));
        refusal.append(raise());
        code.when("broken IS NOT NULL", refusal);
        if design.needs_history {
            code.when("pg_trigger_depth() > 1", defer);
        }
        code.line("RETURN NULL;");
        Ok(code)
    }

    /// Each column of the queue, with the variable that takes it.
    fn queued(&self) -> (Vec<String>, Vec<String>) {
        let own = [("size", "queued"), ("replica", "as_replica")];
        let own = own.map(|(column, variable)| (column.to_owned(), variable.to_owned()));
        let relations = self.design.watched.keys();
        let rows = relations.flat_map(|&id| queue_columns(id).into_iter().zip(arrays(id)));
        own.into_iter().chain(rows).unzip()
    }

    fn dequeue(&self) -> Code {
        let (columns, variables) = self.queued();
        Code::of([
            format!("DELETE FROM {} WHERE id = NEW.id", self.names.queue()),
            format!(
                "RETURNING {} INTO STRICT {};",
                list(columns),
                list(variables)
            ),
        ])
    }

    /// Puts the changes back, which calls the judge again.
    fn requeue(&self, again: bool) -> Code {
        let (columns, variables) = self.queued();
        let again = if again { "true" } else { "NULL" };
        Code::of([
            format!(
                "INSERT INTO {} (id, again, {})",
                self.names.queue(),
                list(columns)
            ),
            format!("VALUES (NEW.id, {again}, {});", list(variables)),
            "RETURN NULL;".to_owned(),
        ])
    }

    fn gather_overflow(&self) -> Code {
        let rows = format!("FROM {} AS o WHERE o.id = NEW.id", self.names.overflow());
        let mut code = Code::default();
        let (columns, variables) = self.queued();

        for (column, variable) in columns.iter().zip(&variables).skip(2) {
            code.line(format!(
                "{variable} := {variable} || ARRAY(SELECT unnest(o.{column}) {rows});"
            ));
        }
        if self.design.has_replica_duties() {
            code.line(format!(
                "as_replica := as_replica OR EXISTS (SELECT {rows} AND o.replica);"
            ));
        }
        code.line(format!("DELETE {rows};"));
        code.line("PERFORM set_config('plan_cache_mode', 'force_custom_plan', true);");

        code
    }

    /// Registers what a duty needs to hear of the changes, and returns its checks.
    fn duty(&mut self, number: usize, duty: &'a Duty<'a>) -> Result<Code, Unsupported> {
        let checks = Checks {
            design: self.design,
            names: self.names,
            renderer: self.renderer,
            duty,
        };
        let scope = &duty.constraint.scope;
        let (whole, keys) = (format!("whole_{number}"), format!("keys_{number}"));
        let mut code = Code::default();
        let mut keyed = None;
        match duty.method {
            Method::ByRow | Method::InReplicaRole => {
                for (position, check) in duty.denial.rule.checks.iter().enumerate() {
                    let due = format!("due_{number}_{position}");
                    self.declarations.line(format!("{due} boolean;"));
                    let relation = scope.variable(check.row).relation;
                    self.on(
                        duty,
                        relation,
                        check.write,
                        &check.columns,
                        format!("{due} := true;"),
                    );
                    code.when(&due, checks.by_row(check)?);
                }
            }
            Method::Whole | Method::Cycles => {
                self.declarations.line(format!("{whole} boolean;"));
                code.when(&whole, checks.whole()?);
            }
            Method::ByKey(variable, column) => {
                let relation = self
                    .design
                    .plan()
                    .relation(scope.variable(variable).relation);
                let declared = relation.column(column);
                keyed = Some(declared);
                self.declarations
                    .line(format!("{keys} {}[];", type_name(declared.ty)));
                let mut by_key = Code::default();
                by_key.when(
                    &format!("{keys} IS NOT NULL"),
                    checks.by_key(variable, column, &keys)?,
                );
                match declared.nullable {
                    true => code.either(
                        &format!("array_position({keys}, NULL) > 0"),
                        checks.whole()?,
                        by_key,
                    ),
                    false => code = by_key,
                }
            }
        }

        for lock in &duty.denial.locks {
            let row = self
                .renderer
                .value_row(lock.relation, &cursor(lock.relation, lock.write));
            let key = self.renderer.over_row(lock.relation, &row, &lock.key)?;
            let filter = self.renderer.over_row(lock.relation, &row, &lock.filter)?;
            let mut filter: Vec<String> = filter.into_iter().map(|term| term.sql).collect();
            let note = match (keyed, key.first()) {
                (Some(declared), Some(first)) => {
                    Some(format!("{keys} := {keys} || {};", cast(first, declared.ty)))
                }
                _ => matches!(duty.method, Method::Whole | Method::Cycles)
                    .then(|| format!("{whole} := true;")),
            };
            if let Some(note) = note {
                self.on(
                    duty,
                    lock.relation,
                    lock.write,
                    &lock.columns,
                    guarded(&filter, note),
                );
            }
            if let Some(space) = duty
                .space
                .filter(|_| !is_redundant(self.design, duty, lock))
            {
                let parts = lock.key.iter().zip(&key);
                let nullable = parts.filter(|(part, _)| self.may_be_null(lock, part));
                filter.extend(nullable.map(|(_, part)| format!("{part} IS NOT NULL")));
                let request = guarded(&filter, space.request(lock.mode, &key));
                self.on(duty, lock.relation, lock.write, &lock.columns, request);
            }
        }
        Ok(code)
    }

    fn may_be_null(&self, lock: &Lock, part: &Expr) -> bool {
        let relation = self.design.plan().relation(lock.relation);
        !matches!(part, Expr::Column(_, id) if !relation.column(*id).nullable)
    }

    fn on(
        &mut self,
        duty: &Duty<'_>,
        relation: RelationId,
        write: Write,
        columns: &[ColumnId],
        action: String,
    ) {
        let mut columns = columns.to_vec();
        // A tolerated row is a new one under another key.
        if self.design.tolerates(duty) && write == Write::Insert {
            columns.extend(self.design.plan().relation(relation).key.iter().flatten());
            columns.sort_unstable();
            columns.dedup();
        }
        let in_replica_role = duty.method == Method::InReplicaRole;
        let reactions = self
            .reactions
            .entry((relation, in_replica_role))
            .or_default();
        reactions.entry(columns).or_default()[write as usize].insert(action);
    }

    /// Nets a relation's change and goes through it. A new and an old row that agree on some columns cancel out for
    /// whatever reads only those, so it is sound to pair them in any way, and best to pair them by key.
    fn react(&mut self, relation: RelationId) -> Code {
        let plan = self.design.plan();
        let (declared, ty) = (plan.relation(relation), self.names.row_type(plan, relation));
        let [new, old] = arrays(relation);
        let [new_row, old_row] =
            &[Write::Insert, Write::Delete].map(|write| cursor(relation, write));
        self.declarations.line(format!(
            "{new} {ty}[]; {old} {ty}[]; {new_row} {ty}; {old_row} {ty};"
        ));

        let key = declared
            .key
            .iter()
            .flatten()
            .map(|id| format!("t.{}", column(id.index())));
        let order = list(key.chain(["t.present".to_owned()]));
        let less = |a: &str, b: &str| {
            format!(
                "ARRAY(SELECT CAST(ROW(t.*) AS {ty}) FROM (SELECT * FROM unnest({a}) \
                 EXCEPT ALL SELECT * FROM unnest({b})) AS t ORDER BY {order})"
            )
        };
        let mut code = Code::default();
        code.when(
            &format!(
                "cardinality({new}) * CAST(cardinality({old}) AS bigint) > 1 OR {new} = {old}"
            ),
            Code::of([
                format!("SELECT {},", less(&new, &old)),
                format!("  {} INTO {new}, {old};", less(&old, &new)),
            ]),
        );

        let mut each = Code::of([format!("{new_row} := {new}[i]; {old_row} := {old}[i];")]);
        each.append(self.refuse_malformed(relation, new_row));
        each.append(self.pair(relation, false));
        each.when("as_replica", self.pair(relation, true));
        let size = format!("greatest(cardinality({new}), cardinality({old}), 0)");
        code.block(format!("FOR i IN 1 .. {size} LOOP"), each, "END LOOP;");
        let mut whole = Code::of([format!("-- {}", printable(&declared.name))]);
        whole.when(&format!("{new} IS NOT NULL OR {old} IS NOT NULL"), code);
        whole
    }

    /// What to do for one new and one old row, either of which may be absent.
    fn pair(&self, relation: RelationId, in_replica_role: bool) -> Code {
        let rows = [Write::Insert, Write::Delete].map(|write| cursor(relation, write));
        let [new_row, old_row] = &rows;
        let mut code = Code::default();
        for (columns, actions) in self
            .reactions
            .get(&(relation, in_replica_role))
            .into_iter()
            .flatten()
        {
            let mut by_write = Code::default();
            for (row, actions) in rows.iter().zip(actions) {
                by_write.when(&format!("{row}.present"), Code::of(actions));
            }
            let fields = columns.iter().map(|id| column(id.index()));
            let differs = ["present".to_owned()].into_iter().chain(fields);
            let differs = differs
                .map(|field| format!("{new_row}.{field} IS DISTINCT FROM {old_row}.{field}"));
            code.when(&any(differs), by_write);
        }
        code
    }

    fn refuse_malformed(&self, relation: RelationId, row: &str) -> Code {
        let declared = self.design.plan().relation(relation);
        let mut code = Code::default();
        for &id in &self.design.watched[&relation].columns {
            let cell = Stored {
                sql: format!("{row}.{}", column(id.index())),
                column: None,
            };
            let ty = declared.column(id).ty;
            if let Some(is_malformed) = self.renderer.dialect.is_malformed(&cell, ty) {
                code.when(&is_malformed, raise_malformed(declared, id, &cell));
            }
        }
        code
    }
}

/// The variable that goes through the rows that a relation gained or lost.
fn cursor(relation: RelationId, write: Write) -> String {
    format!("{}_row", arrays(relation)[write as usize])
}

fn guarded(conditions: &[String], action: String) -> String {
    match conditions {
        // In parentheses, or the `THEN` of a `CASE` would end the condition.
        [_, ..] => format!("IF ({}) THEN {action} END IF;", all(conditions)),
        [] => action,
    }
}
