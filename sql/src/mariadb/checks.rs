//! The searches for a violation that follow the write of one row.

use indexmap::IndexSet;
use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Check, ColumnId, Constraint, Cost, Denial, Expr, Query, RelationId, RelationKind, Scope, Step,
    VariableId, Version, Write,
};

use super::cycle::closed_by_new_row;
use super::triggers::{Event, row_name};
use super::{MariaDb, message};
use crate::graph::Graph;
use crate::query::{Changes, Frame, Renderer, Row, Select, Source, all, any, named};
use crate::{Dialect, Target, Unsupported};

/// Without this in each query block, a trigger reads its transaction's old snapshot.
const LOCKING: &str = "LOCK IN SHARE MODE";

/// One search.
pub(super) struct Search {
    /// An update calls for it only if it changes one of these.
    pub columns: Vec<ColumnId>,
    /// The error message for a violation, or null.
    pub finding: String,
    /// The same for a violation that was not there before this write, where old ones are tolerated. It costs more.
    pub new_finding: Option<String>,
    pub cost: Cost,
}

pub(super) fn searches(
    target: &Target<'_>,
    constraint: &Constraint,
    denial: &Denial,
    relation: RelationId,
    event: Event,
) -> Result<Vec<Search>, Unsupported> {
    let plain = Renderer::new(target.plan, &MariaDb, target.catalog).with_locking(LOCKING);
    let change = OneRow {
        renderer: &plain,
        relation,
        event,
    };
    let searcher = Searcher {
        target,
        renderer: plain.with_changes(&change),
        constraint,
        denial,
    };
    let (scope, checks) = (&constraint.scope, &denial.rule.checks);
    let written = |check: &Check| scope.variable(check.row).relation;
    let mut searches = Vec::new();
    for check in checks.iter().filter(|check| written(check) == relation) {
        if event.writes().contains(&check.write) {
            searches.push(searcher.direct(check)?);
        }
    }
    if beneath_views(target.plan, checks.iter().map(written)).contains(&relation) {
        let locks = denial.locks.iter();
        let locks =
            locks.filter(|lock| lock.relation == relation && event.writes().contains(&lock.write));
        let (mut columns, mut threats) = (IndexSet::new(), IndexSet::new());
        for lock in locks {
            let row = plain.stored_row(relation, row_name(lock.write))?;
            threats.insert(all(plain.over_row(relation, &row, &lock.filter)?));
            columns.extend(lock.columns.iter().copied());
        }
        if !threats.is_empty() {
            let threat = any(threats);
            searches.push(searcher.through_views(columns.into_iter().collect(), threat)?);
        }
    }
    Ok(searches)
}

struct Searcher<'a> {
    target: &'a Target<'a>,
    renderer: Renderer<'a>,
    constraint: &'a Constraint,
    denial: &'a Denial,
}

impl Searcher<'_> {
    fn direct(&self, check: &Check) -> Result<Search, Unsupported> {
        let (scope, rule) = (&self.constraint.scope, &self.denial.rule);
        let mut frame = self.renderer.frame(scope);
        let relation = scope.variable(check.row).relation;
        frame.bind(
            check.row,
            self.renderer.stored_row(relation, row_name(check.write))?,
        );
        let dropped = unreliable(scope, self.denial, check, &mut Vec::new());
        for variable in lost(scope, check) {
            let relation = scope.variable(variable).relation;
            frame.range(variable, self.renderer.source(relation, Version::Current)?);
        }
        let widened = Check {
            query: without(&check.query, &dropped),
            ..check.clone()
        };
        let rows = frame.check(rule, &widened)?;
        // A binding that holds the written row is new.
        let may_be_old = self.target.allow_existing && !rule.variables.contains(&check.row);
        let mut columns: IndexSet<ColumnId> = check.columns.iter().copied().collect();
        // A tolerated row is a new one under another key.
        if self.target.allow_existing && !may_be_old {
            columns.extend(self.target.plan.relation(relation).key.iter().flatten());
        }
        let mut read = scope.variables.iter().map(|variable| variable.relation);
        let scans = read.any(|relation| is_view(self.target.plan, relation))
            || links(scope, self.denial, check).any(|link| dropped.contains(&link));
        Ok(Search {
            columns: columns.into_iter().collect(),
            finding: self.finding(&frame, &rows)?,
            new_finding: may_be_old
                .then(|| self.new_finding(&frame, &rows))
                .transpose()?,
            cost: if scans { Cost::Scan } else { check.cost },
        })
    }

    /// No view is stored, so nothing says which of its rows changed: the whole denial is searched.
    fn through_views(&self, columns: Vec<ColumnId>, threat: String) -> Result<Search, Unsupported> {
        let scope = &self.constraint.scope;
        let mut frame = self.renderer.frame(scope);
        let mut rows = frame.query(&self.denial.rule.body)?;
        let new_finding = self
            .target
            .allow_existing
            .then(|| self.new_finding(&frame, &rows));
        let new_finding = new_finding.transpose()?;
        let mut cost = Cost::Scan;
        if let Some(graph) = Graph::kept_acyclic(self.target.plan, self.constraint, self.denial) {
            let row;
            (rows, row) = closed_by_new_row(&graph, &self.renderer)?;
            frame.bind(self.denial.rule.variables[0], row);
            cost = Cost::Group;
        }
        Ok(Search {
            columns,
            finding: format!("IF({threat}, {}, NULL)", self.finding(&frame, &rows)?),
            new_finding,
            cost,
        })
    }

    fn finding(&self, frame: &Frame<'_>, rows: &Select) -> Result<String, Unsupported> {
        let shown = frame.shown(self.constraint, &self.denial.rule.variables)?;
        let message = message::violation(self.target.plan, self.constraint, &shown);
        Ok(format!("({})", rows.sql_with(&message, "LIMIT 1")))
    }

    fn new_finding(&self, frame: &Frame<'_>, rows: &Select) -> Result<String, Unsupported> {
        let rule = &self.denial.rule;
        let mut old = frame.before().query(&rule.body)?;
        for &variable in &rule.variables {
            let relation = self.constraint.scope.variable(variable).relation;
            if is_view(self.target.plan, relation) {
                old.conditions
                    .push(self.was_there(variable, frame.row(variable)?)?);
            }
        }
        let mut rows = rows.clone();
        rows.conditions.push(format!("(NOT {})", old.exists()));
        self.finding(frame, &rows)
    }

    /// Whether a view had a row before, or lost one for it that differs only where the rule does not read.
    fn was_there(&self, variable: VariableId, row: &Row) -> Result<String, Unsupported> {
        let view = self.constraint.scope.variable(variable).relation;
        let alike = |state: &Renderer<'_>, columns: &IndexSet<ColumnId>| {
            let (mut select, other) = state.scan(view, &state.source(view, Version::Current)?)?;
            let same = |id: &ColumnId| MariaDb.same(&other[id.index()], &row[id.index()]);
            select.conditions.extend(columns.iter().map(same));
            Ok(select)
        };
        let every: IndexSet<_> = self.target.plan.relation(view).column_ids().collect();
        // Of a symmetric pair only one has a check, and the rule reads the same of both.
        let checks = &self.denial.rule.checks;
        let is_mirror = checks.iter().all(|check| check.row != variable);
        let own = checks
            .iter()
            .filter(|check| is_mirror || check.row == variable);
        let read: IndexSet<_> = own.flat_map(|check| &check.columns).copied().collect();
        let before = self.renderer.before();
        let mut ways = vec![alike(&before, &every)?.exists()];
        if read != every {
            let (now, then) = (alike(&self.renderer, &read)?, alike(&before, &read)?);
            ways.push(format!(
                "({} <= {})",
                now.scalar("count(*)"),
                then.scalar("count(*)")
            ));
        }
        Ok(any(ways))
    }
}

/// The variables of a check that also range over deleted rows.
fn lost(scope: &Scope, check: &Check) -> impl Iterator<Item = VariableId> {
    check
        .query
        .variables()
        .filter(|&id| scope.variable(id).version == Version::Either)
}

/// Those of them that lie on the way from the changed row to the denial's own variables.
fn links(scope: &Scope, denial: &Denial, check: &Check) -> impl Iterator<Item = VariableId> {
    let steps = &check.query.steps;
    let last = steps
        .iter()
        .rposition(|step| denial.rule.variables.contains(&step.variable));
    let way = steps[..last.unwrap_or(0)].iter().map(|step| step.variable);
    way.filter(|&id| scope.variable(id).version == Version::Either)
}

/// The variables that a check must do without, since their rows may be gone unseen.
///
/// One of the user's own triggers can delete a second row of a binding before the first has been checked, and
/// neither is kept. So a check follows a link only if deleting that link would find the binding by itself.
fn unreliable(
    scope: &Scope,
    denial: &Denial,
    check: &Check,
    asking: &mut Vec<VariableId>,
) -> Vec<VariableId> {
    let mut is_reliable = |link: VariableId| {
        let relation = scope.variable(link).relation;
        let others = denial
            .rule
            .checks
            .iter()
            .filter(|other| other.write == Write::Delete);
        let mut others = others.filter(|other| scope.variable(other.row).relation == relation);
        others.all(|other| {
            other.row != check.row && !asking.contains(&other.row) && {
                asking.push(check.row);
                let dropped = unreliable(scope, denial, other, asking);
                asking.pop();
                links(scope, denial, other).all(|link| !dropped.contains(&link))
            }
        })
    };
    let links: Vec<_> = links(scope, denial, check).collect();
    let keeps_links = links.iter().all(|&link| is_reliable(link));
    lost(scope, check)
        .filter(|id| !(keeps_links && links.contains(id)))
        .collect()
}

/// A query with fewer variables and conditions, and so with all the results of the others.
fn without(query: &Query, dropped: &[VariableId]) -> Query {
    let is_kept = |condition: &&Expr| {
        let mut is_kept = true;
        condition.walk(&mut |part| {
            is_kept &= !matches!(part, Expr::Column(id, _) if dropped.contains(id))
        });
        is_kept
    };
    let steps = query
        .steps
        .iter()
        .filter(|step| !dropped.contains(&step.variable));
    let steps = steps.map(|step| Step {
        implied: step.implied.iter().filter(is_kept).cloned().collect(),
        conditions: step.conditions.iter().filter(is_kept).cloned().collect(),
        ..step.clone()
    });
    Query {
        conditions: query.conditions.clone(),
        steps: steps.collect(),
    }
}

fn is_view(plan: &Plan, relation: RelationId) -> bool {
    plan.relation(relation).kind == RelationKind::View
}

/// All that the views among these relations are derived from.
fn beneath_views(plan: &Plan, relations: impl Iterator<Item = RelationId>) -> IndexSet<RelationId> {
    let mut found: IndexSet<_> = relations.filter(|&id| is_view(plan, id)).collect();
    for stratum in plan.strata.iter().rev() {
        if stratum
            .branches
            .iter()
            .any(|branch| found.contains(&branch.view))
        {
            let variables = stratum
                .branches
                .iter()
                .flat_map(|branch| &branch.scope.variables);
            found.extend(variables.map(|variable| variable.relation));
        }
    }
    found
}

/// The change that a trigger is called for.
struct OneRow<'a> {
    renderer: &'a Renderer<'a>,
    relation: RelationId,
    event: Event,
}

impl OneRow<'_> {
    fn half(&self, write: Write) -> Result<Source, Unsupported> {
        let happened = self.event.writes().contains(&write);
        let name = row_name(if happened {
            write
        } else {
            self.event.writes()[0]
        });
        let mut select = self.renderer.select();
        select
            .conditions
            .extend((!happened).then(|| "FALSE".to_owned()));
        let row = self.renderer.stored_row(self.relation, name)?;
        Ok(Source::Values(select.scalar(&named(row))))
    }
}

impl Changes for OneRow<'_> {
    fn inserted(&self, _: RelationId) -> Result<Source, Unsupported> {
        self.half(Write::Insert)
    }

    fn deleted(&self, _: RelationId) -> Result<Source, Unsupported> {
        self.half(Write::Delete)
    }

    /// Every other relation is as it was, so only the written one is asked for its change.
    fn before(&self, relation: RelationId) -> Option<Source> {
        (relation != self.relation).then(|| Source::Stored(self.renderer.table(relation)))
    }
}
