//! Reads one site: surveys its tables, runs audit queries, and streams rows.

use tenet_runtime::plan::{Audit, Constraint, RelationId, SiteId, Type, Version};
use tenet_runtime::{Value, Violation, Witness, WitnessRow};
use tenet_sql::query::{AuditQuery, Renderer, Select, Shown, list};
use tenet_sql::{Term, Unsupported};

use crate::cut::Checksum;
use crate::extract::Extract;
use crate::site::{EachRow, Reader};
use crate::{Error, schema};

/// One site, within a transaction.
pub(crate) struct Auditor<'a> {
    pub renderer: &'a Renderer<'a>,
    pub site: SiteId,
    pub reader: &'a mut dyn Reader,
}

impl Auditor<'_> {
    /// Counts the site's rows. It fails if a cell holds what its declared type rules out, since every rule
    /// that reads it could be misjudged.
    pub fn survey(&mut self) -> Result<u64, Error> {
        let plan = self.renderer.plan;
        let (mut rows, mut ways) = (0, Vec::new());
        for (id, relation) in schema::relations_at(plan, self.site) {
            let (select, row) = self.scan(id)?;
            let mut faults = Vec::new();
            for (column, value) in relation.columns.iter().zip(&row) {
                let Some(stored) = &value.stored else {
                    continue;
                };
                let (name, ty) = (&column.name, column.ty);
                let place = format!("column `{name}` of table `{}`", relation.table);
                if !column.nullable && stored.column.as_ref().is_none_or(|real| real.nullable) {
                    let remedy = format!("; declare it as `{ty}?`");
                    faults.push((
                        format!("{} IS NULL", stored.sql),
                        format!("{place} is null"),
                        remedy,
                    ));
                }
                if let Some(test) = self.renderer.dialect.is_malformed(stored, ty) {
                    faults.push((
                        test,
                        format!("{place} holds something that is no `{ty}`"),
                        String::new(),
                    ));
                }
            }
            let counts = faults
                .iter()
                .map(|(test, ..)| format!("count(CASE WHEN {test} THEN 1 END)"));
            let counts = self.counts(&select, counts.chain(["count(*)".to_owned()]));
            let counts = counts.map_err(|error| self.unreadable(id, error))?;
            rows += counts.last().unwrap_or(&0);
            for ((_, fault, remedy), count) in faults.iter().zip(counts) {
                match count {
                    0 => {}
                    1 => ways.push(format!("{fault} in 1 row{remedy}")),
                    _ => ways.push(format!("{fault} in {count} rows{remedy}")),
                }
            }
        }
        schema::mismatch(plan, self.site, ways).map(|()| rows)
    }

    /// How many rows a relation has.
    pub fn count(&mut self, id: RelationId) -> Result<u64, Error> {
        let (select, _) = self.scan(id)?;
        let counts = self.counts(&select, ["count(*)".to_owned()]);
        Ok(counts.map_err(|it| self.unreadable(id, it))?.iter().sum())
    }

    /// Runs a rule's audit in the database, or in memory if its values turn out to be beyond the database.
    pub fn judge(
        &mut self,
        constraint: &Constraint,
        query: &AuditQuery,
        limit: usize,
    ) -> Result<Option<Violation>, Error> {
        let found = match self.violation(constraint, query, limit) {
            Err(Error::Inexact(_)) => Extract::in_memory(self.renderer.plan, &[constraint])
                .and_then(|mut extract| {
                    extract.fill(self)?;
                    Ok(extract.audit(limit)?.violations.pop())
                }),
            found => found,
        };
        found.map_err(|error| error.during(format_args!("cannot check `{}`", constraint.name)))
    }

    fn violation(
        &mut self,
        constraint: &Constraint,
        query: &AuditQuery,
        limit: usize,
    ) -> Result<Option<Violation>, Error> {
        for statement in &query.preparations {
            self.reader.query(statement, &mut |_| Ok(()))?;
        }
        let counts = self.counts(&self.renderer.select(), [query.count.sql.clone()])?;
        let Some(&count @ 1..) = counts.first() else {
            return Ok(None);
        };
        let limit = match constraint.audit {
            Audit::Once => limit.min(i32::MAX as usize),
            _ => limit.min(count as usize),
        };
        let mut witnesses = Vec::new();
        for query in &query.witnesses {
            let (renderer, wanted) = (self.renderer, limit - witnesses.len());
            if wanted > 0 {
                let columns = self.outputs(query.shown.terms());
                let sql = query.rows.sql_with(&columns, &format!("LIMIT {wanted}"));
                self.reader.query(&sql, &mut |cells| {
                    witnesses.push(witness(renderer, &query.shown, cells));
                    Ok(())
                })?;
            }
        }
        Ok(Some(Violation::new(constraint, count, witnesses)))
    }

    /// Hands over the values of each row of a relation.
    pub fn stream(
        &mut self,
        id: RelationId,
        mut each: impl FnMut(&[Value<'_>]) -> Result<(), Error>,
    ) -> Result<Checksum, Error> {
        let relation = self.renderer.plan.relation(id);
        self.read(id, &mut |cells| {
            let values = relation.columns.iter().zip(cells).map(|(column, cell)| {
                let value = cell.map_or(Ok(Value::Null), |text| Value::parse(column.ty, text));
                value.map_err(|error| Error::Database(format!("column `{}`: {error}", column.name)))
            });
            each(&values.collect::<Result<Vec<_>, _>>()?)
        })
    }

    /// The same with its cells, as text.
    pub fn read(&mut self, id: RelationId, each: &mut EachRow<'_>) -> Result<Checksum, Error> {
        let (select, row) = self.scan(id)?;
        let (sql, mut checksum) = (select.sql(&self.outputs(&row)), Checksum::default());
        let read = self.reader.query(&sql, &mut |cells| {
            checksum.add(cells);
            each(cells)
        });
        read.map_err(|error| self.unreadable(id, error))?;
        Ok(checksum)
    }

    fn unreadable(&self, id: RelationId, error: Error) -> Error {
        let table = &self.renderer.plan.relation(id).table;
        error.during(format_args!("cannot read table `{table}`"))
    }

    fn scan(&self, relation: RelationId) -> Result<(Select, Vec<Term>), Unsupported> {
        self.renderer
            .scan(relation, &self.renderer.source(relation, Version::Current)?)
    }

    fn outputs<'t>(&self, values: impl IntoIterator<Item = &'t Term>) -> String {
        let dialect = self.renderer.dialect;
        match list(values.into_iter().map(|value| dialect.output(value))) {
            none if none.is_empty() => dialect.output(&Term::new("1", Type::Int)),
            columns => columns,
        }
    }

    fn counts(
        &mut self,
        select: &Select,
        counts: impl IntoIterator<Item = String>,
    ) -> Result<Vec<u64>, Error> {
        let terms: Vec<Term> = counts
            .into_iter()
            .map(|sql| Term::new(sql, Type::Int))
            .collect();
        let mut counts = Vec::new();
        self.reader
            .query(&select.sql(&self.outputs(&terms)), &mut |cells| {
                counts.extend(
                    cells
                        .iter()
                        .filter_map(|cell| cell.as_ref()?.parse::<u64>().ok()),
                );
                Ok(())
            })?;
        match counts.len() == terms.len() {
            true => Ok(counts),
            false => Err(Error::Database(
                "the database did not answer with a count".to_owned(),
            )),
        }
    }
}

fn witness(renderer: &Renderer<'_>, shown: &Shown, cells: &[Option<&str>]) -> Witness {
    // A computed decimal may have more digits than a stored one can, and is then shown as text.
    let mut values = shown.terms().zip(cells).map(|(term, cell)| match cell {
        Some(text) => Value::parse(term.ty, text)
            .unwrap_or(Value::Text((*text).into()))
            .into_owned(),
        None => Value::Null,
    });
    let mut witness = Witness::default();
    for (variable, relation, row) in &shown.rows {
        let (relation, cells) = (
            renderer.plan.relation(*relation),
            values.by_ref().take(row.len()),
        );
        witness
            .rows
            .push(WitnessRow::new(variable, relation, cells));
    }
    let labels = shown.values.iter().map(|(label, _)| label.as_ref().into());
    witness.values = labels.zip(values).collect();
    witness
}
