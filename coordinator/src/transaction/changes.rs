//! Structured changes: held against the spec, and written in a site's SQL.

use indexmap::IndexMap;
use tenet_runtime::plan::{ColumnId, Comparison, Relation, RelationId, RelationKind, SiteId};
use tenet_runtime::{Plan, Value};
use tenet_sql::query::{Renderer, all, list};
use tenet_sql::{Dialect, Term, Unsupported};

use crate::cluster::Cluster;
use crate::datum::{Datum, Row};
use crate::judge::parse_row;
use crate::site::session::{Argument, Fault, Session};
use crate::{Change, Refusal};

/// A change whose values fit their columns.
#[derive(Clone)]
pub(crate) struct Checked {
    pub site: SiteId,
    pub relation: RelationId,
    pub verb: Verb,
    pub selection: Vec<(ColumnId, Datum)>,
    pub set: IndexMap<ColumnId, Datum>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
    Insert,
    Update,
    /// An update of an item, which inserts if there is no row.
    Assign,
    Delete,
}

impl Checked {
    pub fn new(plan: &Plan, change: &Change) -> Result<Checked, Refusal> {
        let selection: &[_] = match change {
            Change::Insert { .. } => &[],
            Change::Update { selection, .. } | Change::Delete { selection, .. } => selection,
        };
        let mut checked = Checked::selection(plan, change.relation(), selection)?;
        let relation = plan.relation(checked.relation);
        let set: Vec<(ColumnId, &Value<'_>)> = match change {
            Change::Insert { row, .. } if row.len() != relation.columns.len() => {
                let (name, columns) = (relation.name.escape_debug(), relation.columns.len());
                let text = format!("`{name}` has {columns} columns, and the row {}", row.len());
                return Err(Refusal::Error(text));
            }
            Change::Insert { row, .. } => {
                checked.verb = Verb::Insert;
                relation.column_ids().zip(row).collect()
            }
            Change::Update { set, .. } => {
                let assigns = relation.kind == RelationKind::Item && selection.is_empty();
                checked.verb = if assigns { Verb::Assign } else { Verb::Update };
                set.iter().map(|(column, value)| (*column, value)).collect()
            }
            Change::Delete { .. } => Vec::new(),
        };
        for (column, value) in set {
            let datum = datum(relation, column, value)?;
            if datum == Datum::Null && !relation.column(column).nullable {
                return Err(misfit(relation, column, "cannot be null"));
            }
            checked.set.insert(column, datum);
        }
        Ok(checked)
    }

    /// A delete of the selected rows, which may also serve just to find them.
    pub fn selection(
        plan: &Plan,
        id: RelationId,
        selection: &[(ColumnId, Value<'_>)],
    ) -> Result<Checked, Refusal> {
        let Some(relation) = plan.relations.get(id.index()) else {
            return Err(Refusal::Error(format!(
                "the plan has no relation number {}",
                id.0
            )));
        };
        let Some(site) = relation.site else {
            let name = relation.name.escape_debug();
            return Err(Refusal::Error(format!(
                "`{name}` is a view, and is stored nowhere"
            )));
        };
        let selection = (selection.iter())
            .map(|(column, value)| Ok((*column, datum(relation, *column, value)?)));
        Ok(Checked {
            site,
            relation: id,
            verb: Verb::Delete,
            selection: selection.collect::<Result<_, Refusal>>()?,
            set: IndexMap::new(),
        })
    }
}

fn datum(relation: &Relation, id: ColumnId, value: &Value<'_>) -> Result<Datum, Refusal> {
    let Some(column) = relation.columns.get(id.index()) else {
        let name = relation.name.escape_debug();
        return Err(Refusal::Error(format!(
            "`{name}` has no column number {}",
            id.0
        )));
    };
    Datum::of_value(value, column.ty).ok_or_else(|| match value.ty() {
        Some(ty) if ty != column.ty => {
            misfit(relation, id, &format!("has type {}, not {ty}", column.ty))
        }
        _ => misfit(relation, id, &format!("cannot hold {value}")),
    })
}

pub(super) fn misfit(relation: &Relation, column: ColumnId, fault: &str) -> Refusal {
    let (name, column) = (&relation.name, &relation.column(column).name);
    Refusal::Error(format!(
        "`{}.{}` {fault}",
        name.escape_debug(),
        column.escape_debug()
    ))
}

/// Runs one change at its site.
pub(super) struct Statements<'a> {
    cluster: &'a Cluster,
    session: &'a mut dyn Session,
    change: &'a Checked,
    dialect: Box<dyn Dialect>,
}

impl<'a> Statements<'a> {
    pub fn new(cluster: &'a Cluster, session: &'a mut dyn Session, change: &'a Checked) -> Self {
        Statements {
            cluster,
            dialect: session.backend().dialect(),
            session,
            change,
        }
    }

    /// Says how many rows it selected or added.
    pub fn apply(&mut self) -> Result<u64, Fault> {
        match self.change.verb {
            Verb::Update | Verb::Assign if self.change.set.is_empty() => {
                Ok(self.select()?.len() as u64)
            }
            Verb::Assign => match self.write(Verb::Update)? {
                0 => self.write(Verb::Insert),
                rows => Ok(rows),
            },
            verb => self.write(verb),
        }
    }

    /// The selected rows.
    pub fn select(&mut self) -> Result<Vec<Row>, Fault> {
        let (mut arguments, table) = (Vec::new(), self.renderer().table(self.change.relation));
        let row = self.row(&table)?;
        let outputs = list(row.iter().map(|value| self.dialect.output(value)));
        let filter = self.filter(&table, &mut arguments)?;
        let sql = format!("SELECT {outputs} FROM {table}{filter}");
        let types: Vec<_> = row.iter().map(|value| value.ty).collect();
        let rows = self.session.query(&sql, &arguments)?;
        let unreadable = |what| Fault::Failed(format!("table {table} holds {what}"));
        (rows
            .iter()
            .map(|it| parse_row(&types, it).map_err(unreadable)))
        .collect()
    }

    fn write(&mut self, verb: Verb) -> Result<u64, Fault> {
        let (mut arguments, table) = (Vec::new(), self.renderer().table(self.change.relation));
        let set = self.assignments(&mut arguments);
        let sql = match verb {
            Verb::Insert => {
                let (columns, values): (Vec<_>, Vec<_>) = set.into_iter().unzip();
                format!(
                    "INSERT INTO {table} ({}) VALUES ({})",
                    list(columns),
                    list(values)
                )
            }
            Verb::Update | Verb::Assign => {
                let set = list(
                    set.iter()
                        .map(|(column, value)| format!("{column} = {value}")),
                );
                format!(
                    "UPDATE {table} SET {set}{}",
                    self.filter(&table, &mut arguments)?
                )
            }
            Verb::Delete => format!(
                "DELETE FROM {table}{}",
                self.filter(&table, &mut arguments)?
            ),
        };
        self.session.write(&sql, &arguments)
    }

    /// Each column's name, and its parameter.
    fn assignments(&self, arguments: &mut Vec<Argument>) -> Vec<(String, String)> {
        let (renderer, id) = (self.renderer(), self.change.relation);
        let relation = self.cluster.plan.relation(id);
        let table = self
            .cluster
            .site(self.change.site)
            .catalog
            .find(&relation.table);
        let assignments = self.change.set.iter().filter_map(|(column, value)| {
            let declared = relation.column(*column);
            let real = table?.column(&declared.name)?;
            let parameter = self
                .session
                .stored_parameter(arguments.len(), declared.ty, real);
            arguments.push((declared.ty, value.text()));
            Some((renderer.column_name(id, *column), parameter))
        });
        assignments.collect()
    }

    fn filter(&self, table: &str, arguments: &mut Vec<Argument>) -> Result<String, Fault> {
        if self.change.selection.is_empty() {
            return Ok(String::new());
        }
        let row = self.row(table)?;
        let conditions = self.change.selection.iter().map(|(column, value)| {
            let cell = &row[column.index()];
            if *value == Datum::Null {
                return format!("({cell} IS NULL)");
            }
            let wanted = Term::new(self.session.parameter(arguments.len(), cell.ty), cell.ty);
            arguments.push((cell.ty, value.text()));
            self.dialect.compare(Comparison::Equal, cell, &wanted)
        });
        Ok(format!(" WHERE {}", all(conditions)))
    }

    fn row(&self, table: &str) -> Result<Vec<Term>, Fault> {
        let row = self.renderer().stored_row(self.change.relation, table);
        row.map_err(|Unsupported(reason)| Fault::Failed(reason))
    }

    fn renderer(&self) -> Renderer<'_> {
        let catalog = &self.cluster.site(self.change.site).catalog;
        Renderer::new(&self.cluster.plan, &*self.dialect, Some(catalog))
    }
}
