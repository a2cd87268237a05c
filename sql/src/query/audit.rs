//! The queries that count a constraint's violations in a whole state.

use tenet_runtime::plan::{Audit, Constraint, Query, RelationId, Type, VariableId, Version};

use super::{Frame, Renderer, Select, Shown, any, list, named};
use crate::dialect::{Term, Unsupported};

/// How one constraint is audited.
#[derive(Clone, Debug)]
pub struct AuditQuery {
    /// Statements to run first, which make temporary tables.
    pub preparations: Vec<String>,
    /// A query with one value: the exact number of violations.
    pub count: Term,
    /// Whether there is any violation.
    pub violated: String,
    /// Queries that give the witnesses between them.
    pub witnesses: Vec<WitnessQuery>,
}

/// A query for witnesses.
#[derive(Clone, Debug)]
pub struct WitnessQuery {
    /// The violating bindings.
    pub rows: Select,
    /// What to show of each.
    pub shown: Shown,
}

impl<'a> Renderer<'a> {
    /// The audit of a constraint, unless it judges transactions and not states.
    pub fn audit(&self, constraint: &'a Constraint) -> Result<Option<AuditQuery>, Unsupported> {
        let mut copying = self.clone();
        copying.copies = self.dialect.needs_indexes().then(Default::default);
        let bindings = |query: &Query| {
            let mut frame = copying.frame(&constraint.scope);
            let rows = frame.query(query)?;
            let shown = frame.shown(constraint, &query.variables().collect::<Vec<_>>())?;
            Ok(WitnessQuery { rows, shown })
        };
        let witnesses: Vec<WitnessQuery> = match &constraint.audit {
            Audit::Transition => return Ok(None),
            Audit::Bindings(query) => vec![bindings(query)?],
            Audit::KeyValues(relation) => vec![self.repeated_keys(constraint, *relation)?],
            Audit::Once => {
                let denials = constraint.denials.iter();
                denials
                    .map(|denial| bindings(&denial.rule.body))
                    .collect::<Result<_, _>>()?
            }
        };
        let violated = any(witnesses.iter().map(|query| query.rows.exists()));
        let count = match (&constraint.audit, witnesses.as_slice()) {
            (Audit::KeyValues(relation), _) => {
                let mut select = self.select();
                select
                    .from
                    .push(format!("{} AS {}", self.repeats(*relation)?, self.alias()));
                select.scalar("count(*)")
            }
            (Audit::Bindings(_), [only]) => only.rows.scalar("count(*)"),
            _ => format!("(CASE WHEN {violated} THEN 1 ELSE 0 END)"),
        };
        let count = Term::new(count, Type::Int);
        let copies = copying.copies.unwrap_or_default().take();
        Ok(Some(AuditQuery {
            preparations: copies.into_values().flatten().collect(),
            count,
            violated,
            witnesses,
        }))
    }

    /// A block over the rows whose key has no null, with the row and its key.
    fn keyed(&self, relation: RelationId) -> Result<(Select, Vec<Term>, Vec<Term>), Unsupported> {
        let (mut select, row) = self.scan(relation, &self.source(relation, Version::Current)?)?;
        let key = self.plan.relation(relation).key.iter().flatten();
        let key: Vec<Term> = key.map(|column| row[column.index()].clone()).collect();
        select
            .conditions
            .extend(key.iter().map(|part| format!("{part} IS NOT NULL")));
        Ok((select, row, key))
    }

    /// A table with a row for each repeated value of a key.
    fn repeats(&self, relation: RelationId) -> Result<String, Unsupported> {
        let (select, _, key) = self.keyed(relation)?;
        let groups = match key.is_empty() {
            true => "HAVING count(*) > 1".to_owned(),
            false => format!("GROUP BY {} HAVING count(*) > 1", list(key)),
        };
        Ok(format!(
            "({})",
            select.sql_with("count(*) AS copies", &groups)
        ))
    }

    /// One row stands for each repeated value.
    fn repeated_keys(
        &self,
        constraint: &'a Constraint,
        relation: RelationId,
    ) -> Result<WitnessQuery, Unsupported> {
        let (select, row, key) = self.keyed(relation)?;
        let window = match key.is_empty() {
            true => "OVER ()".to_owned(),
            false => format!("OVER (PARTITION BY {})", list(key)),
        };
        let numbered = format!("{}, row_number() {window} AS copy", named(row));
        let alias = self.alias();
        let mut rows = self.select();
        rows.from
            .push(format!("{} AS {alias}", select.scalar(&numbered)));
        rows.conditions.push(format!("{alias}.copy = 2"));
        let mut frame: Frame<'_> = self.frame(&constraint.scope);
        frame.bind(VariableId(0), self.value_row(relation, &alias));
        let shown = frame.shown(constraint, &[VariableId(0)])?;
        Ok(WitnessQuery { rows, shown })
    }
}

impl Shown {
    /// The cells of each row, and then the further values.
    pub fn terms(&self) -> impl Iterator<Item = &Term> {
        let cells = self.rows.iter().flat_map(|(_, _, row)| row);
        cells.chain(self.values.iter().map(|(_, value)| value))
    }
}
