//! The table that holds the bindings of one denial.
//!
//! A binding is kept by value: the key of each of its rows, and the columns that the rule reads. Its `veto` is
//! set, and fails the commit, unless it was there at install and is `tolerated` as often as it occurs.

use indexmap::IndexSet;
use tenet_runtime::plan::{ColumnId, Constraint, Rule, Text, Type, VariableId, Version};

use super::reads::{Columns, Reads};
use super::{Builder, Object};
use crate::catalog::Column;
use crate::dialect::{Stored, Term, Unsupported};
use crate::query::{Frame, Row, Select, all, any, column, list};
use crate::sqlite::syntax::{one_line, text};

/// A row's description stays within SQLite's limit on the depth of an expression.
const CELLS_SHOWN: usize = 100;

pub struct Broken<'a> {
    builder: &'a Builder<'a>,
    pub constraint: &'a Constraint,
    pub rule: &'a Rule,
    pub reads: Reads<'a>,
    /// The start of the names of its objects.
    label: [Text; 2],
    pub table: String,
    /// What each of its columns `c0`, `c1`, … holds.
    cells: Vec<(VariableId, ColumnId)>,
}

impl<'a> Broken<'a> {
    pub fn new(builder: &'a Builder<'a>, constraint: &'a Constraint, number: usize) -> Self {
        let (plan, rule) = (builder.target.plan, &constraint.denials[number].rule);
        let reads = Reads::of(plan, &constraint.scope, &rule.body, &[]);
        let mut variables = rule.variables.to_vec();
        variables.sort_unstable();
        let mut cells = Vec::new();
        for variable in variables {
            let relation = plan.relation(reads.relation(variable));
            let mut columns: IndexSet<ColumnId> = relation.key.iter().flatten().copied().collect();
            columns.extend(reads.columns(variable));
            // A view has no key to show. But an old violation stays old whatever else changes in its row.
            if reads.is_view(variable) && !builder.target.allow_existing {
                columns.extend(relation.column_ids());
            }
            cells.extend(columns.into_iter().map(|column| (variable, column)));
        }
        let label = [constraint.name.clone(), number.to_string().into()];
        let table = builder.name(&[&label[0], &label[1]]);
        Broken {
            builder,
            constraint,
            rule,
            reads,
            label,
            table,
            cells,
        }
    }

    /// The name of another object of this denial.
    pub fn name(&self, parts: &[&str]) -> String {
        self.builder
            .name(&[&[&*self.label[0], &*self.label[1]], parts].concat())
    }

    /// The columns that it keeps of a variable's row.
    pub fn kept(&self, variable: VariableId) -> Columns {
        let own = self.cells.iter().filter(|(own, _)| *own == variable);
        own.map(|(_, column)| *column).collect()
    }

    /// Whether a variable of the rule ranges over the rows that a real table now has.
    pub fn is_stored(&self, variable: VariableId) -> bool {
        self.constraint.scope.variable(variable).version == Version::Current
            && !self.reads.is_view(variable)
    }

    pub fn frame(&self) -> Frame<'a> {
        self.builder.renderer.frame(&self.constraint.scope)
    }

    /// A block that reads the table, and its alias there.
    pub fn scan(&self) -> (Select, String) {
        let (mut select, alias) = (
            self.builder.renderer.select(),
            self.builder.renderer.alias(),
        );
        select.from.push(format!("{} AS {alias}", self.table));
        (select, alias)
    }

    /// A variable's row in the binding at `alias`. The rule reads none of the columns that are not kept.
    pub fn row(&self, alias: &str, variable: VariableId) -> Row {
        let relation = self
            .builder
            .target
            .plan
            .relation(self.reads.relation(variable));
        let term = |id| {
            let position = self.cells.iter().position(|cell| *cell == (variable, id));
            let sql = position.map_or("NULL".to_owned(), |position| {
                format!("{alias}.{}", column(position))
            });
            let ty = relation.column(id).ty;
            // These are kept as a real table would keep them, in a column of no declared type.
            let stored = matches!(ty, Type::Int | Type::Bool | Type::Date).then(|| Stored {
                sql: sql.clone(),
                column: Some(Column::default()),
            });
            Term { sql, ty, stored }
        };
        relation.column_ids().map(term).collect()
    }

    /// The conditions that the binding at `alias` has this row for a variable.
    pub fn has_row(&self, alias: &str, variable: VariableId, row: &Row) -> Vec<String> {
        let (own, dialect) = (self.row(alias, variable), self.builder.renderer.dialect);
        let columns = self.kept(variable).into_iter();
        columns
            .map(|id| dialect.same(&row[id.index()], &own[id.index()]))
            .collect()
    }

    /// Whether a variable's table no longer has the row of the binding at `alias`.
    fn is_gone(&self, alias: &str, variable: VariableId) -> Result<String, Unsupported> {
        let mut frame = self.frame();
        let mut rows = frame.scan(variable)?;
        rows.conditions = self.has_row(alias, variable, frame.row(variable)?);
        Ok(format!("NOT {}", rows.exists()))
    }

    /// A block with a row for each time that the binding at `alias` now violates the rule.
    pub fn occurrences(&self, alias: &str) -> Result<Select, Unsupported> {
        let mut frame = self.frame();
        for &variable in &self.rule.variables {
            if self.constraint.scope.variable(variable).version != Version::Current {
                frame.bind(variable, self.row(alias, variable));
            }
        }
        let mut select = frame.query(&self.rule.body)?;
        let mut conditions = Vec::new();
        for &variable in &self.rule.variables {
            conditions.extend(self.has_row(alias, variable, frame.row(variable)?));
        }
        select.conditions.splice(0..0, conditions);
        Ok(select)
    }

    fn values(&self, frame: &Frame<'_>) -> Result<Vec<String>, Unsupported> {
        let value = |&(variable, column): &(VariableId, ColumnId)| {
            Ok(frame.row(variable)?[column.index()].sql.clone())
        };
        self.cells.iter().map(value).collect()
    }

    /// A statement that records the bindings of a block.
    pub fn record(&self, frame: &Frame<'_>, bindings: &Select) -> Result<String, Unsupported> {
        let values = list(self.values(frame)?.into_iter().chain(["0, 1".to_owned()]));
        Ok(format!(
            "INSERT INTO {} {}",
            self.table,
            self.builder.finish(&bindings.sql(&values))?
        ))
    }

    /// A statement that records every binding there is as tolerated.
    pub fn tolerate_all(&self) -> Result<String, Unsupported> {
        let mut frame = self.frame();
        let bindings = frame.query(&self.rule.body)?;
        let values = list(
            self.values(&frame)?
                .into_iter()
                .chain(["count(*), NULL".to_owned()]),
        );
        let groups = match self.cells.len() {
            0 => "HAVING count(*) > 0".to_owned(),
            width => format!("GROUP BY {}", list(1..=width)),
        };
        Ok(format!(
            "INSERT INTO {} {}",
            self.table,
            self.builder.finish(&bindings.sql_with(&values, &groups))?
        ))
    }

    /// A statement that tolerates the bindings which have a veto, as often as they now occur.
    pub fn tolerate_vetoed(&self) -> Result<String, Unsupported> {
        let table = &self.table;
        let count = self
            .builder
            .finish(&self.occurrences(table)?.sql("count(*)"))?;
        Ok(format!(
            "UPDATE {table} SET tolerated = ({count}), veto = NULL WHERE veto"
        ))
    }

    /// A statement that forgets those of some bindings that are repaired.
    pub fn forget(
        &self,
        mut bindings: Select,
        alias: &str,
        holds: &str,
    ) -> Result<String, Unsupported> {
        bindings.conditions.push(format!("NOT {holds}"));
        let repaired = self
            .builder
            .finish(&bindings.sql(&format!("{alias}.rowid")))?;
        Ok(format!(
            "DELETE FROM {} WHERE rowid IN ({repaired})",
            self.table
        ))
    }

    /// A statement that counts again the tolerated bindings that meet these conditions: one more copy is a new violation.
    pub fn recount(&self, mut conditions: Vec<String>) -> Result<String, Unsupported> {
        let table = &self.table;
        let count = self.builder.finish(&format!(
            "SELECT min(n, {table}.tolerated), CASE WHEN n > {table}.tolerated THEN 1 END FROM ({})",
            self.occurrences(table)?.sql("count(*) AS n")
        ))?;
        conditions.push("tolerated > 0".to_owned());
        let conditions = all(conditions);
        Ok(format!(
            "UPDATE {table} SET (tolerated, veto) = ({count}) WHERE {conditions}"
        ))
    }

    /// A statement for an update that changes a row's key and nothing that the rule reads: its old violations stay old.
    pub fn rename(&self, variable: VariableId) -> Result<Option<String>, Unsupported> {
        let (renderer, relation) = (&self.builder.renderer, self.reads.relation(variable));
        let (old, new) = (
            renderer.stored_row(relation, "OLD")?,
            renderer.stored_row(relation, "NEW")?,
        );
        let (read, mut conditions) = (
            self.reads.columns(variable),
            self.has_row(&self.table, variable, &old),
        );
        let mut settings = Vec::new();
        for (position, (_, id)) in self
            .cells
            .iter()
            .enumerate()
            .filter(|(_, cell)| cell.0 == variable)
        {
            match read.contains(id) {
                true => conditions.push(format!("{} IS {}", old[id.index()], new[id.index()])),
                false => settings.push(format!("{} = {}", column(position), new[id.index()])),
            }
        }
        conditions.push(self.is_gone(&self.table, variable)?);
        let statement = format!(
            "UPDATE {} SET {} WHERE tolerated > 0 AND {}",
            self.table,
            list(&settings),
            all(conditions)
        );
        Ok((!settings.is_empty()).then_some(statement))
    }

    /// The table, its indexes, and the trigger that admits its rows.
    pub fn objects(&self) -> Result<Vec<Object>, Unsupported> {
        let mut columns: Vec<String> = (0..self.cells.len()).map(column).collect();
        let mut objects = vec![Object::table(
            &self.table,
            &list(columns.iter().cloned().chain([
                "tolerated".to_owned(),
                format!(
                    "veto REFERENCES {} DEFERRABLE INITIALLY DEFERRED",
                    self.builder.nothing()
                ),
            ])),
        )];
        objects[0].comment = Some(one_line(&format!(
            "{}: {}",
            self.constraint.name, self.constraint.formula
        )));
        for (position, cell) in self.cells.iter().enumerate() {
            let starts_row = position == 0 || self.cells[position - 1].0 != cell.0;
            if starts_row || self.reads.joined.contains(cell) {
                objects.push(Object::index(
                    &self.name(&["by", &columns[0]]),
                    &self.table,
                    &list(&columns),
                ));
            }
            columns.rotate_left(1);
        }
        objects.push(self.admission()?);
        Ok(objects)
    }

    /// Keeps out a binding that is known, or whose row a cascade or another trigger has already changed again.
    fn admission(&self) -> Result<Object, Unsupported> {
        let (mut known, alias) = self.scan();
        let columns = (0..self.cells.len()).map(column);
        known
            .conditions
            .extend(columns.map(|column| format!("{alias}.{column} IS NEW.{column}")));
        let mut reasons = vec![known.exists()];
        for &variable in self
            .rule
            .variables
            .iter()
            .filter(|variable| self.is_stored(**variable))
        {
            reasons.push(self.is_gone("NEW", variable)?);
        }
        Ok(Object::trigger(
            &self.name(&["admit"]),
            &format!("BEFORE INSERT ON {}", self.table),
            &["NEW.veto".to_owned()],
            &[self
                .builder
                .finish(&format!("SELECT RAISE(IGNORE) WHERE {}", any(reasons)))?],
        ))
    }

    /// A block of the view of violations: the rule, its message, and the rows in words.
    pub fn description(&self) -> String {
        let (mut select, alias) = self.scan();
        select.conditions.push(format!("{alias}.veto"));
        let (mut parts, mut words) = (Vec::new(), String::new());
        let shown = &self.cells[..self.cells.len().min(CELLS_SHOWN)];
        for cells in shown.chunk_by(|a, b| a.0 == b.0) {
            let variable = self.constraint.scope.variable(cells[0].0);
            let relation = self.builder.target.plan.relation(variable.relation);
            let separator = if parts.is_empty() { "" } else { "; " };
            words += &format!("{separator}{} = {}(", variable.name, relation.name);
            for (position, &(variable, id)) in cells.iter().enumerate() {
                let separator = if position == 0 { "" } else { ", " };
                let value = self.row(&alias, variable).swap_remove(id.index());
                parts.push(text(&format!(
                    "{words}{separator}{}: ",
                    relation.column(id).name
                )));
                parts.push(format!(
                    "coalesce({}, 'null')",
                    self.builder.renderer.dialect.output(&value)
                ));
                words.clear();
            }
            words.push(')');
        }
        parts.push(text(&words));
        let message = self
            .constraint
            .message
            .as_deref()
            .map_or("NULL".to_owned(), text);
        select.sql(&list([
            text(&self.constraint.name),
            message,
            parts.join(" || "),
        ]))
    }
}
