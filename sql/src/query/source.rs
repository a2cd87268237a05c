//! Where the rows of each relation come from.

use std::cell::Cell;
use std::rc::Rc;

use tenet_runtime::Plan;
use tenet_runtime::plan::{
    ColumnId, Expr, ROW, RelationId, RelationKind, Scope, Variable, Version,
};

use super::copies::Copies;
use super::{Frame, Select, column, list, named};
use crate::catalog::{Catalog, TableName};
use crate::dialect::{Dialect, Stored, Term, Unsupported};

/// A value for each column of a relation.
pub type Row = Vec<Term>;

/// Some rows of a relation: a table's name, or a query in parentheses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// Its columns are named and typed as in the real table, as those of a transition table are.
    Stored(String),
    /// Its columns are `c0`, `c1`, …, and hold what [`Dialect::read`] gave, collation included.
    Values(String),
}

/// Where a transaction's net change to each relation and item is kept. The renderer derives that of views.
pub trait Changes {
    /// The rows gained, on balance.
    fn inserted(&self, relation: RelationId) -> Result<Source, Unsupported>;

    /// The rows lost, on balance.
    fn deleted(&self, relation: RelationId) -> Result<Source, Unsupported>;

    /// The rows there now, if those are not simply the real table's.
    fn current(&self, _relation: RelationId) -> Option<Source> {
        None
    }

    /// The rows there were before, if there is a quicker way to them than undoing the change.
    fn before(&self, _relation: RelationId) -> Option<Source> {
        None
    }
}

/// Writes one plan in one dialect. Its clones draw on the same supply of aliases.
#[derive(Clone)]
pub struct Renderer<'a> {
    /// The plan.
    pub plan: &'a Plan,
    /// The dialect.
    pub dialect: &'a dyn Dialect,
    pub(super) catalog: Option<&'a Catalog>,
    /// Where an audit collects the copies that it searches, if it makes any.
    pub(super) copies: Option<Copies>,
    changes: Option<&'a dyn Changes>,
    locking: &'a str,
    is_before: bool,
    aliases: Rc<Cell<usize>>,
    /// The views that an enclosing `WITH` defines.
    pub(super) defined: Vec<(RelationId, String)>,
}

impl<'a> Renderer<'a> {
    /// Reads the real tables, and knows of no change.
    pub fn new(plan: &'a Plan, dialect: &'a dyn Dialect, catalog: Option<&'a Catalog>) -> Self {
        Renderer {
            plan,
            dialect,
            catalog,
            copies: None,
            changes: None,
            locking: "",
            is_before: false,
            aliases: Rc::default(),
            defined: Vec::new(),
        }
    }

    /// The same, with a transaction's change.
    pub fn with_changes(&self, changes: &'a dyn Changes) -> Self {
        Renderer {
            changes: Some(changes),
            ..self.clone()
        }
    }

    /// The same, ending each query block with a clause such as `LOCK IN SHARE MODE`.
    pub fn with_locking(&self, locking: &'a str) -> Self {
        Renderer {
            locking,
            ..self.clone()
        }
    }

    /// The same, reading the state before the change in place of the current one.
    pub fn before(&self) -> Self {
        Renderer {
            is_before: true,
            ..self.clone()
        }
    }

    /// A frame in which no variable is bound yet.
    pub fn frame(&self, scope: &'a Scope) -> Frame<'a> {
        Frame::new(self.clone(), scope)
    }

    /// Expressions over [`ROW`], such as a lock's key or filter, for one row of a relation.
    pub fn over_row(
        &self,
        relation: RelationId,
        row: &Row,
        exprs: &[Expr],
    ) -> Result<Vec<Term>, Unsupported> {
        let variable = Variable {
            name: "row".into(),
            relation,
            version: Version::Current,
        };
        let scope = Scope {
            variables: vec![variable].into(),
            ..Scope::default()
        };
        let mut frame = Frame::new(self.clone(), &scope);
        frame.bind(ROW, row.clone());
        frame.exprs(exprs)
    }

    /// An alias that has not been used.
    pub fn alias(&self) -> String {
        self.aliases.set(self.aliases.get() + 1);
        format!("t{}", self.aliases.get())
    }

    /// A block with no tables or conditions yet.
    pub fn select(&self) -> Select {
        Select {
            locking: self.locking.to_owned(),
            no_table: self.dialect.no_table(),
            ..Select::default()
        }
    }

    /// The quoted name of a relation's real table.
    pub fn table(&self, relation: RelationId) -> String {
        let written = &self.plan.relation(relation).table;
        match self.catalog.and_then(|catalog| catalog.find(written)) {
            Some(table) => self.dialect.table(&table.name),
            None => self.dialect.table(&TableName::parse(written)),
        }
    }

    /// The quoted name of a real column.
    pub fn column_name(&self, relation: RelationId, column: ColumnId) -> String {
        let written = &self.plan.relation(relation).column(column).name;
        let real = self.real_column(relation, written);
        self.dialect
            .identifier(real.map_or(written, |real| real.name.as_str()))
    }

    fn real_column(&self, relation: RelationId, name: &str) -> Option<&'a crate::catalog::Column> {
        let table = self.catalog?.find(&self.plan.relation(relation).table)?;
        table.column(name)
    }

    /// The row that a name such as `NEW` stands for, laid out as in the real table.
    pub fn stored_row(&self, relation: RelationId, alias: &str) -> Result<Row, Unsupported> {
        let declared = self.plan.relation(relation);
        let read = |id| {
            let column = declared.column(id);
            let stored = Stored {
                sql: format!("{alias}.{}", self.column_name(relation, id)),
                column: self.real_column(relation, &column.name).cloned(),
            };
            Ok(Term {
                sql: self.dialect.read(&stored, column.ty)?,
                ty: column.ty,
                stored: Some(stored),
            })
        };
        declared.column_ids().map(read).collect()
    }

    /// The row that an alias of a [`Source::Values`] stands for.
    pub fn value_row(&self, relation: RelationId, alias: &str) -> Row {
        let columns = self.plan.relation(relation).columns.iter().enumerate();
        columns
            .map(|(position, own)| Term::new(format!("{alias}.{}", column(position)), own.ty))
            .collect()
    }

    /// A block that reads a source, and the row that it is at.
    pub fn scan(
        &self,
        relation: RelationId,
        source: &Source,
    ) -> Result<(Select, Row), Unsupported> {
        let alias = self.alias();
        let (table, row) = match source {
            Source::Stored(table) => (table, self.stored_row(relation, &alias)?),
            Source::Values(table) => (table, self.value_row(relation, &alias)),
        };
        let mut select = self.select();
        select.from.push(format!("{table} AS {alias}"));
        Ok((select, row))
    }

    /// Whether two rows have the same values, with null equal to null.
    pub fn same_row(&self, left: &[Term], right: &[Term]) -> String {
        let pairs = left.iter().zip(right);
        super::all(pairs.map(|(left, right)| self.dialect.same(left, right)))
    }

    /// Where one version of a relation, an item or a view is found.
    pub fn source(&self, relation: RelationId, version: Version) -> Result<Source, Unsupported> {
        let is_view = self.plan.relation(relation).kind == RelationKind::View;
        let now = Renderer {
            is_before: false,
            ..self.clone()
        };
        match (version, is_view) {
            (Version::Current, true) => self.view(relation),
            (Version::Current, false) if self.is_before => now.undone(relation),
            (Version::Current, false) => {
                let given = self.changes.and_then(|changes| changes.current(relation));
                Ok(given.unwrap_or_else(|| Source::Stored(self.table(relation))))
            }
            (Version::Inserted, false) => self.changes()?.inserted(relation),
            (Version::Deleted, false) => self.changes()?.deleted(relation),
            (Version::Either, false) => {
                let current = now.source(relation, Version::Current)?;
                let deleted = self.changes()?.deleted(relation)?;
                self.combine(relation, &current, "UNION ALL", &deleted)
            }
            (_, true) => {
                let (new, old) = (now.view(relation)?, self.before().view(relation)?);
                match version {
                    Version::Inserted => self.combine(relation, &new, "EXCEPT", &old),
                    Version::Deleted => self.combine(relation, &old, "EXCEPT", &new),
                    _ => self.combine(relation, &new, "UNION", &old),
                }
            }
        }
    }

    fn changes(&self) -> Result<&'a dyn Changes, Unsupported> {
        let unknown = || Unsupported("it needs the whole change that a transaction made".into());
        self.changes.ok_or_else(unknown)
    }

    /// A block as an operand of `UNION` or `EXCEPT`, where a locking clause needs parentheses.
    pub(super) fn operand(&self, block: String) -> String {
        match self.locking {
            "" => block,
            _ => format!("({block})"),
        }
    }

    fn combine(
        &self,
        relation: RelationId,
        left: &Source,
        operator: &str,
        right: &Source,
    ) -> Result<Source, Unsupported> {
        let operand = |source| {
            let (select, row) = self.scan(relation, source)?;
            Ok(self.operand(select.sql(&named(row))))
        };
        let (left, right) = (operand(left)?, operand(right)?);
        Ok(Source::Values(format!("({left} {operator} {right})")))
    }

    /// The current rows less the inserted, as bags, and with the deleted.
    fn undone(&self, relation: RelationId) -> Result<Source, Unsupported> {
        let changes = self.changes()?;
        if let Some(source) = changes.before(relation) {
            return Ok(source);
        }
        let (current, row) = self.scan(relation, &self.source(relation, Version::Current)?)?;
        let numbered = current.sql(&format!(
            "{}, row_number() OVER (PARTITION BY {}) AS copy",
            named(&row),
            list(&row)
        ));
        let alias = self.alias();
        let row = self.value_row(relation, &alias);
        let (mut inserted, new) = self.scan(relation, &changes.inserted(relation)?)?;
        inserted.conditions.push(self.same_row(&new, &row));
        let mut kept = self.select();
        kept.from.push(format!("({numbered}) AS {alias}"));
        kept.conditions
            .push(format!("{alias}.copy > {}", inserted.scalar("count(*)")));
        let kept = Source::Values(kept.scalar(&named(row)));
        self.combine(relation, &kept, "UNION ALL", &changes.deleted(relation)?)
    }
}
