//! Views, inlined as `WITH` queries.
//!
//! SQL's recursion is one table that reads the last round's rows once in each branch. Views that depend on
//! each other therefore share a table, with a tag and columns for each. A branch that reads its stratum more
//! than once needs all rows so far, so each round then repeats them, until one adds nothing.

use indexmap::IndexSet;
use tenet_runtime::plan::{
    Branch, ColumnId, Comparison, Expr, Literal, Operator, Query, Reduction, RelationId, Scope,
    Stratum, Type, VariableId,
};

use super::{Renderer, Row, Select, Source, column, named};
use crate::dialect::{Recursion, Term, Unsupported};

impl Renderer<'_> {
    /// A query for a view's rows, with every view beneath it defined once.
    pub(super) fn view(&self, view: RelationId) -> Result<Source, Unsupported> {
        if let Some((_, name)) = self.defined.iter().find(|(id, _)| *id == view) {
            return Ok(Source::Values(name.clone()));
        }
        let strata = self.strata_beneath(view);
        let mut inner = self.clone();
        let mut definitions = Vec::new();
        for stratum in &strata {
            let views: IndexSet<_> = stratum.branches.iter().map(|branch| branch.view).collect();
            let cycle = Cycle {
                renderer: &inner,
                stratum,
                views: &views,
                name: inner.fresh_name(),
            };
            let mut defined = Vec::new();
            let rows = if stratum.recursive {
                cycle.recursive()?
            } else {
                cycle.plain()?
            };
            definitions.push(format!("{} AS ({rows})", cycle.name));
            for &view in &views {
                let name = match stratum.recursive {
                    true => cycle.part(&cycle.name, view),
                    false => cycle.name.clone(),
                };
                defined.push((view, name));
            }
            inner.defined.extend(defined);
        }
        let Some((_, name)) = inner.defined.iter().find(|(id, _)| *id == view) else {
            return self.nothing(view);
        };
        let (select, row) = self.scan(view, &Source::Values(name.clone()))?;
        let recursive = match strata.iter().any(|stratum| stratum.recursive) {
            true => " RECURSIVE",
            false => "",
        };
        let (definitions, rows) = (definitions.join(", "), select.sql(&named(row)));
        Ok(Source::Values(format!(
            "(WITH{recursive} {definitions} {rows})"
        )))
    }

    /// The rows of a view whose branches all contradict themselves.
    fn nothing(&self, view: RelationId) -> Result<Source, Unsupported> {
        let columns = self.plan.relation(view).columns.iter();
        let nulls: Result<Row, _> = columns.map(|column| self.null(column.ty)).collect();
        let mut select = self.select();
        select.conditions.push("1 = 0".to_owned());
        Ok(Source::Values(select.scalar(&named(nulls?))))
    }

    fn null(&self, ty: Type) -> Result<Term, Unsupported> {
        Ok(Term::new(self.dialect.literal(&Literal::Null(ty))?, ty))
    }

    fn fresh_name(&self) -> String {
        format!("tenet_{}", self.alias())
    }

    fn strata_beneath(&self, view: RelationId) -> Vec<&Stratum> {
        let mut wanted = IndexSet::from([view]);
        let mut strata = Vec::new();
        for stratum in self.plan.strata.iter().rev() {
            let branches = &stratum.branches;
            if branches.iter().any(|branch| wanted.contains(&branch.view)) {
                for branch in branches {
                    let read = variables_of(branch).into_iter();
                    wanted.extend(read.map(|id| branch.scope.variable(id).relation));
                }
                strata.push(stratum);
            }
        }
        strata.reverse();
        strata
    }
}

/// One stratum, and the name of the table that holds it.
struct Cycle<'a> {
    renderer: &'a Renderer<'a>,
    stratum: &'a Stratum,
    views: &'a IndexSet<RelationId>,
    name: String,
}

impl Cycle<'_> {
    fn plain(&self) -> Result<String, Unsupported> {
        self.set_of(self.stratum.branches.iter())
    }

    /// The distinct rows that branches give their view, reading nothing of this stratum.
    fn set_of<'b>(
        &self,
        branches: impl Iterator<Item = &'b Branch>,
    ) -> Result<String, Unsupported> {
        let branches: Vec<_> = branches.collect();
        let distinct = if branches.len() == 1 { "DISTINCT " } else { "" };
        let mut blocks = Vec::new();
        for branch in branches {
            let mut frame = self.renderer.frame(&branch.scope);
            let select = frame.query(&branch.rule.body)?;
            let head = named(frame.exprs(&branch.head)?);
            blocks.push(select.sql(&format!("{distinct}{head}")));
        }
        Ok(self.union(blocks))
    }

    fn union(&self, blocks: Vec<String>) -> String {
        let blocks = blocks.into_iter().map(|block| self.renderer.operand(block));
        blocks.collect::<Vec<_>>().join(" UNION ")
    }

    fn recursive(&self) -> Result<String, Unsupported> {
        let branches = self.stratum.branches.iter();
        let (bases, steps): (Vec<_>, Vec<_>) = branches.partition(|b| self.own(b).is_empty());
        let closure = match steps.as_slice() {
            [only] if self.views.len() == 1 && !bases.is_empty() => self.composed(only),
            _ => None,
        };
        let is_linear = steps.iter().all(|step| {
            matches!(self.own(step).as_slice(), [only] if step.rule.variables.contains(only))
        });
        let is_nested = self.renderer.dialect.recursion() == Recursion::Nested;
        let is_cumulative = !is_linear && closure.is_none();
        if is_cumulative && self.renderer.dialect.recursion() == Recursion::Linear {
            let view = &self.renderer.plan.relation(steps[0].view).name;
            return Err(Unsupported(format!(
                "a branch in the recursion of view `{view}` reads it twice or inside a quantifier, \
                 which this database's recursive queries cannot; bind it once, after `for`"
            )));
        }

        let mut start = Vec::new();
        for base in &bases {
            start.push(self.branch(base, &self.name, None)?);
        }
        if bases.is_empty() || is_cumulative {
            // A row of no view, so that there is a first round.
            start.push(self.renderer.select().sql(&self.padded(None, Vec::new())?));
        }
        let last = match is_nested && (is_cumulative || steps.len() > 1) {
            true => self.renderer.fresh_name(),
            false => self.name.clone(),
        };
        let mut round = Vec::new();
        for step in &steps {
            // A transitive closure needs only to be extended by one of its first rows at a time.
            let first_rows = closure.map(|id| Ok((id, self.set_of(bases.iter().copied())?)));
            round.push(self.branch(step, &last, first_rows.transpose()?)?);
        }

        let (name, start, round) = (&self.name, self.union(start), self.union(round));
        Ok(if is_cumulative && !is_nested {
            format!(
                "{start} UNION {round} UNION (SELECT a.* FROM {name} AS a, {name} AS b WHERE 1 = 0)"
            )
        } else if is_cumulative {
            let next = self.renderer.fresh_name();
            format!(
                "{start} UNION ALL (WITH {last} AS (SELECT * FROM {name}), \
                 {next} AS (SELECT * FROM {last} UNION {round}) SELECT * FROM {next} \
                 WHERE (SELECT count(*) FROM {next}) > (SELECT count(*) FROM {last}))"
            )
        } else if steps.is_empty() {
            format!("{start} UNION {start}")
        } else if last == *name {
            format!("{start} UNION {round}")
        } else {
            format!("{start} UNION (WITH {last} AS (SELECT * FROM {name}) {round})")
        })
    }

    /// One branch as a block of the shared table. `table` holds the rows that it reads of this stratum.
    fn branch(
        &self,
        branch: &Branch,
        table: &str,
        replaced: Option<(VariableId, String)>,
    ) -> Result<String, Unsupported> {
        let mut frame = self.renderer.frame(&branch.scope);
        let mut select = self.renderer.select();
        for variable in self.own(branch) {
            let view = branch.scope.variable(variable).relation;
            match &replaced {
                Some((id, rows)) if *id == variable => {
                    frame.range(variable, Source::Values(format!("({rows})")));
                }
                _ if branch.rule.variables.contains(&variable) => {
                    let (scan, row) = self.scan(table, view);
                    select.join(scan);
                    frame.bind(variable, row);
                }
                _ => frame.range(variable, Source::Values(self.part(table, view))),
            }
        }
        select.join(frame.query(&branch.rule.body)?);
        Ok(select.sql(&self.padded(Some(branch.view), frame.exprs(&branch.head)?)?))
    }

    /// A row of the shared table: its tag, then each view's columns.
    fn padded(&self, view: Option<RelationId>, head: Row) -> Result<String, Unsupported> {
        let mut values = Vec::new();
        for &other in self.views {
            if Some(other) == view {
                values.extend(head.iter().cloned());
            } else {
                for column in &self.renderer.plan.relation(other).columns {
                    values.push(self.renderer.null(column.ty)?);
                }
            }
        }
        let tag = view.map_or(-1, |view| i64::from(view.0));
        let values = values
            .iter()
            .map(|value| self.renderer.dialect.widen(value));
        Ok(format!("{tag} AS tag, {}", named(values)))
    }

    fn scan(&self, table: &str, view: RelationId) -> (Select, Row) {
        let columns = |view: &RelationId| &self.renderer.plan.relation(*view).columns;
        let earlier = self.views.iter().take_while(|other| **other != view);
        let offset: usize = earlier.map(|other| columns(other).len()).sum();
        let alias = self.renderer.alias();
        let mut select = self.renderer.select();
        select.from.push(format!("{table} AS {alias}"));
        select.conditions.push(format!("{alias}.tag = {}", view.0));
        let row = columns(&view).iter().zip(offset..);
        let row = row.map(|(own, at)| Term::new(format!("{alias}.{}", column(at)), own.ty));
        (select, row.collect())
    }

    /// One view's rows, out of the shared table.
    fn part(&self, table: &str, view: RelationId) -> String {
        let (select, row) = self.scan(table, view);
        select.scalar(&format!("DISTINCT {}", named(row)))
    }

    /// The variables of a branch that range over this stratum.
    fn own(&self, branch: &Branch) -> Vec<VariableId> {
        let mut variables = variables_of(branch);
        variables.retain(|id| self.views.contains(&branch.scope.variable(*id).relation));
        variables.into_iter().collect()
    }

    /// If a branch is `{ a.from, b.to for a in v, b in v where a.to = b.from }`, its `b`.
    fn composed(&self, branch: &Branch) -> Option<VariableId> {
        const FROM: ColumnId = ColumnId(0);
        const TO: ColumnId = ColumnId(1);
        let [Expr::Column(a, FROM), Expr::Column(b, TO)] = *branch.head else {
            return None;
        };
        let (left, right) = (Expr::Column(a, TO), Expr::Column(b, FROM));
        let is_join = |condition: &Expr| {
            matches!(condition, Expr::Apply(Operator::Compare(Comparison::Equal), sides)
                if sides.contains(&left) && sides.contains(&right))
        };
        let body = &branch.rule.body;
        let is_composition = a != b
            && body.steps.len() == 2
            && self.own(branch).len() == 2
            && body.all_conditions().next().is_some()
            && body.all_conditions().all(is_join);
        is_composition.then_some(b)
    }
}

/// Every variable that the body or the head of a branch binds, in subqueries too.
fn variables_of(branch: &Branch) -> IndexSet<VariableId> {
    fn of_query(scope: &Scope, query: &Query, found: &mut IndexSet<VariableId>) {
        found.extend(query.variables());
        query
            .all_conditions()
            .for_each(|condition| of_expr(scope, condition, found));
    }

    fn of_expr(scope: &Scope, expr: &Expr, found: &mut IndexSet<VariableId>) {
        expr.walk(&mut |part| {
            if let Expr::Subquery(id) = part {
                let subquery = &scope.subqueries[id.index()];
                of_query(scope, &subquery.query, found);
                if let Reduction::Aggregate(aggregate) = &subquery.reduction {
                    of_expr(scope, &aggregate.value, found);
                }
            }
        });
    }

    let mut found = IndexSet::new();
    of_query(&branch.scope, &branch.rule.body, &mut found);
    for value in &branch.head {
        of_expr(&branch.scope, value, &mut found);
    }
    found
}
