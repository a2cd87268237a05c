//! The statements that look for violations of one denial.

use tenet_runtime::plan::{Check, ColumnId, RelationKind, Type, VariableId, Version, Write};

use super::cycles::Graph;
use super::design::{Design, Duty, Method};
use super::names::Names;
use super::report::{note_violation, witnesses};
use super::text::{Code, string};
use crate::dialect::{Term, Unsupported};
use crate::query::{Frame, Renderer, Select, all, column, named};

pub(super) struct Checks<'a> {
    pub design: &'a Design<'a>,
    pub names: &'a Names,
    pub renderer: &'a Renderer<'a>,
    pub duty: &'a Duty<'a>,
}

impl<'a> Checks<'a> {
    pub fn whole(&self) -> Result<Code, Unsupported> {
        let Duty {
            constraint,
            denial,
            method,
            ..
        } = *self.duty;
        let mut frame = self.renderer.frame(&constraint.scope);
        let graph = Graph::kept_acyclic(self.design.plan(), constraint, denial);
        if let Some(graph) = graph.filter(|_| method == Method::Cycles) {
            frame.range(denial.rule.variables[0], graph.new_paths(self.renderer)?);
        }
        let rows = frame.query(&denial.rule.body)?;
        self.verdict(frame, rows)
    }

    /// `keys` is an array of values of the column.
    pub fn by_key(
        &self,
        variable: VariableId,
        column: ColumnId,
        keys: &str,
    ) -> Result<Code, Unsupported> {
        let mut frame = self.renderer.frame(&self.duty.constraint.scope);
        let mut rows = frame.query(&self.duty.denial.rule.body)?;
        let cell = &frame.row(variable)?[column.index()];
        rows.conditions.push(match (cell.ty, &cell.stored) {
            (Type::Text, Some(_)) => format!("({cell} COLLATE \"default\") = ANY ({keys})"),
            _ => format!("{cell} = ANY ({keys})"),
        });
        self.verdict(frame, rows)
    }

    pub fn by_row(&self, check: &Check) -> Result<Code, Unsupported> {
        let (scope, rule) = (&self.duty.constraint.scope, &self.duty.denial.rule);
        let stands_in = self.duty.method == Method::InReplicaRole;
        // Other sessions rely on the foreign key and take no lock rows, so this must lock the parent as it does.
        let renderer = match stands_in && check.write == Write::Insert {
            true => self.renderer.with_locking("FOR KEY SHARE"),
            false => self.renderer.clone(),
        };
        let changed = match check.write {
            Write::Insert => Version::Inserted,
            Write::Delete => Version::Deleted,
        };
        let mut frame = renderer.frame(scope);
        frame.range(
            check.row,
            renderer.source(scope.variable(check.row).relation, changed)?,
        );
        let mut rows = frame.propose(check)?;
        if !rule.recheck.is_empty() && !rule.variables.contains(&check.row) {
            (frame, rows) = self.distinct(&frame, &rows)?;
        }
        frame.require(&mut rows, &rule.recheck)?;

        let mut code = Code::default();
        if stands_in && check.write == Write::Delete {
            let message = format!(
                "in the replica role, a delete under constraint \"{}\" can be checked only at READ COMMITTED",
                self.duty.constraint.name
            );
            code.when(
                "current_setting('transaction_isolation') <> 'read committed'",
                Code::of([format!(
                    "RAISE feature_not_supported USING MESSAGE = {};",
                    string(&message)
                )]),
            );
        }
        code.append(self.verdict(frame, rows)?);
        Ok(code)
    }

    /// The different bindings of the rule among some rows, found before anything more is asked of them.
    fn distinct(
        &self,
        frame: &Frame<'a>,
        rows: &Select,
    ) -> Result<(Frame<'a>, Select), Unsupported> {
        let alias = self.renderer.alias();
        let mut outer = self.renderer.frame(&self.duty.constraint.scope);
        let mut cells = Vec::new();
        for &variable in &self.duty.denial.rule.variables {
            let row = frame.row(variable)?;
            let renamed = row.iter().zip(cells.len()..);
            let renamed =
                renamed.map(|(cell, at)| Term::new(format!("{alias}.{}", column(at)), cell.ty));
            outer.bind(variable, renamed.collect());
            cells.extend(row.iter().map(|cell| cell.sql.clone()));
        }
        if cells.is_empty() {
            cells.push("true".to_owned());
        }
        let inner = rows.sql_with(&format!("DISTINCT {}", named(cells)), "OFFSET 0");
        let mut select = self.renderer.select();
        select.from.push(format!("({inner}) AS {alias}"));
        Ok((outer, select))
    }

    /// Asks first only whether there is a binding, since a statement that could describe one is slower to start.
    fn verdict(&self, frame: Frame<'a>, rows: Select) -> Result<Code, Unsupported> {
        let mut code = Code::of([format!("{} INTO is_violated;", rows.sql("true"))]);
        let (frame, rows) = match self.design.tolerates(self.duty) {
            true => {
                let (frame, mut rows) = self.distinct(&frame, &rows)?;
                rows.conditions
                    .push(format!("NOT {}", self.violated_before(&frame)?));
                (frame, rows)
            }
            false => (frame, rows),
        };
        let shown = frame.shown(self.duty.constraint, &self.duty.denial.rule.variables)?;
        let described = witnesses(self.renderer, &rows, &shown, |relation, column| {
            let watched = self.design.watched.get(&relation);
            watched.is_none_or(|watched| watched.columns.contains(&column))
        });
        let mut on_failure = Code::of([format!("witnesses := {described};")]);
        on_failure.append(note_violation(
            self.names,
            self.design.plan(),
            self.duty.constraint,
        ));
        code.when("is_violated", on_failure);
        Ok(code)
    }

    /// Whether a binding's rows were there before the transaction, and violated the denial then.
    fn violated_before(&self, frame: &Frame<'a>) -> Result<String, Unsupported> {
        let rule = &self.duty.denial.rule;
        let mut conditions = Vec::new();
        for &variable in &rule.variables {
            conditions.push(self.was_there(variable, frame.row(variable)?)?);
        }
        conditions.push(frame.before().query(&rule.body)?.exists());
        Ok(all(conditions))
    }

    /// A row is the same if it agrees on the key and on what the rule reads of it.
    fn was_there(&self, variable: VariableId, row: &[Term]) -> Result<String, Unsupported> {
        let id = self.duty.constraint.scope.variable(variable).relation;
        let relation = self.design.plan().relation(id);
        let read = self
            .duty
            .denial
            .rule
            .columns_read(&self.duty.constraint.scope, variable)
            .iter();
        let identity: Vec<_> = read.chain(relation.key.iter().flatten()).collect();
        let project =
            |row: &[Term]| Vec::from_iter(identity.iter().map(|id| row[id.index()].clone()));
        let copies = |renderer: &Renderer<'_>, version| {
            let (mut select, other) = renderer.scan(id, &renderer.source(id, version)?)?;
            select
                .conditions
                .push(renderer.same_row(&project(&other), &project(row)));
            Ok(select.scalar("count(*)"))
        };
        let (gained, lost) = match relation.kind {
            RelationKind::View => (
                copies(self.renderer, Version::Current)?,
                copies(&self.renderer.before(), Version::Current)?,
            ),
            _ => (
                copies(self.renderer, Version::Inserted)?,
                copies(self.renderer, Version::Deleted)?,
            ),
        };
        Ok(format!("{gained} <= {lost}"))
    }
}
