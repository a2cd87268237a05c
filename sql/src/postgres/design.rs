//! Decides what is captured, and how each denial is checked.

use std::collections::{BTreeMap, BTreeSet};

use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Audit, ColumnId, Constraint, Denial, Expr, Locking, RelationId, RelationKind, VariableId,
    Version, Write,
};

use super::cycles::Graph;
use super::dialect::{compares_exactly, lacks_zone};
use super::locks::{Space, spaces};
use super::native::{Native, native};
use crate::Target;

pub(super) struct Design<'a> {
    pub target: Target<'a>,
    pub duties: Vec<Duty<'a>>,
    pub watched: BTreeMap<RelationId, Watched>,
    /// Whether a verdict can depend on changes that were already judged, so that they must be kept until the end.
    pub needs_history: bool,
}

/// A denial that the triggers must check.
pub(super) struct Duty<'a> {
    pub constraint: &'a Constraint,
    pub denial: &'a Denial,
    pub method: Method,
    /// Where its lock rows are, if it needs any.
    pub space: Option<Space>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    /// The plan's checks, each over all the changed rows.
    ByRow,
    /// The same, only after writes in the replica role, which switches off the foreign key that does the job.
    InReplicaRole,
    /// The whole denial, where this column has the first part of a key that was locked.
    ByKey(VariableId, ColumnId),
    /// The whole denial, over only the paths that begin with a new edge.
    Cycles,
    /// The whole denial.
    Whole,
}

/// Which sessions' writes are captured.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sessions {
    #[default]
    None,
    Replica,
    All,
}

#[derive(Default)]
pub(super) struct Watched {
    pub inserts: Sessions,
    pub deletes: Sessions,
    /// Whether a rule has to know of rows that are lost, other than to forget that they were gained.
    pub losses_matter: bool,
    /// The columns captured. The others are null in a captured row, as their updates are not seen.
    pub columns: BTreeSet<ColumnId>,
}

impl<'a> Design<'a> {
    pub fn new(target: &Target<'a>) -> Self {
        let mut duties = Vec::new();
        for (_, constraint) in target.constraints() {
            for denial in &constraint.denials {
                let method = match native(target, constraint) {
                    Some(Native::Key) => continue,
                    Some(Native::ForeignKey) => Method::InReplicaRole,
                    None => method(target, constraint, denial),
                };
                duties.push(Duty {
                    constraint,
                    denial,
                    method,
                    space: None,
                });
            }
        }
        let spaces = spaces(target.plan, &duties);
        let mut design = Design {
            target: *target,
            duties: Vec::new(),
            watched: BTreeMap::new(),
            needs_history: false,
        };
        for (duty, space) in duties.into_iter().zip(spaces) {
            design.add(Duty { space, ..duty });
        }
        design
    }

    pub fn plan(&self) -> &'a Plan {
        self.target.plan
    }

    pub fn has_replica_duties(&self) -> bool {
        (self.duties.iter()).any(|duty| duty.method == Method::InReplicaRole)
    }

    /// Whether bindings that violated before the transaction are to be let through.
    pub fn tolerates(&self, duty: &Duty<'_>) -> bool {
        self.target.allow_existing
            && duty.constraint.audit != Audit::Transition
            && duty.method != Method::InReplicaRole
    }

    fn add(&mut self, duty: Duty<'a>) {
        let (plan, scope) = (self.plan(), &duty.constraint.scope);
        let sessions = match duty.method {
            Method::InReplicaRole => Sessions::Replica,
            _ => Sessions::All,
        };
        let needs_whole_change =
            self.tolerates(&duty) || duty.constraint.audit == Audit::Transition;
        let by_row = matches!(duty.method, Method::ByRow | Method::InReplicaRole);
        self.needs_history |= needs_whole_change
            || (scope.variables.iter()).any(|variable| variable.version == Version::Either);

        let locks = duty.denial.locks.iter();
        let mut writes: Vec<_> = locks.map(|lock| (lock.relation, lock.write)).collect();
        let checks = duty.denial.rule.checks.iter().filter(|_| by_row);
        writes.extend(checks.map(|check| (scope.variable(check.row).relation, check.write)));
        for read in &duty.constraint.polarity {
            let has = |write| writes.contains(&(read.relation, write));
            let (inserts, deletes) = (has(Write::Insert), has(Write::Delete));
            if !(inserts || deletes || needs_whole_change) {
                continue;
            }
            let watched = self.watched.entry(read.relation).or_default();
            if inserts || needs_whole_change {
                watched.inserts = watched.inserts.max(sessions);
            }
            // A new row is checked as it was captured, so it must be forgotten if it goes again.
            if deletes || by_row || duty.method == Method::Cycles || needs_whole_change {
                watched.deletes = watched.deletes.max(sessions);
            }
            watched.losses_matter |= sessions == Sessions::All && (deletes || needs_whole_change);
            let key = plan.relation(read.relation).key.iter().flatten();
            watched.columns.extend(read.columns.iter().chain(key));
        }
        self.duties.push(duty);
    }
}

/// Views are not kept, so there are no changed rows of theirs to start from.
pub(super) fn method(target: &Target<'_>, constraint: &Constraint, denial: &Denial) -> Method {
    // Which cycles are new depends on every node of each.
    if !target.allow_existing && Graph::kept_acyclic(target.plan, constraint, denial).is_some() {
        return Method::Cycles;
    }
    let relation_of = |variable| {
        target
            .plan
            .relation(constraint.scope.variable(variable).relation)
    };
    let mut checks = denial.rule.checks.iter();
    let starts_in_view = checks.any(|check| relation_of(check.row).kind == RelationKind::View);
    let Some((variable, column)) = keyed_column(target, constraint, denial) else {
        return if starts_in_view {
            Method::Whole
        } else {
            Method::ByRow
        };
    };
    // A key that has one binding makes one search do the work of all the checks.
    let relation = relation_of(variable);
    let has_one_binding = *denial.rule.variables == [variable]
        && constraint.audit != Audit::Transition
        && relation.key.as_deref() == Some(&[column])
        && !relation.column(column).nullable;
    match starts_in_view || has_one_binding {
        true => Method::ByKey(variable, column),
        false => Method::ByRow,
    }
}

/// The column that a denial's lock keys start with, if an index can find its rows by a list of values.
fn keyed_column(
    target: &Target<'_>,
    constraint: &Constraint,
    denial: &Denial,
) -> Option<(VariableId, ColumnId)> {
    let (Locking::Keyed, Some(&Expr::Column(variable, column))) =
        (&denial.locking, denial.key.first())
    else {
        return None;
    };
    let relation = constraint.scope.variable(variable).relation;
    let declared = target.plan.relation(relation);
    let table = target
        .table(relation)
        .filter(|_| declared.kind != RelationKind::View);
    let real = table.and_then(|table| table.column(&declared.column(column).name));
    real.is_none_or(|real| compares_exactly(real) && !lacks_zone(real))
        .then_some((variable, column))
}

/// The relations that the rules of the site's triggers read.
pub(super) fn relations(target: &Target<'_>) -> BTreeSet<RelationId> {
    let read = target
        .constraints()
        .flat_map(|(_, constraint)| &constraint.polarity);
    read.map(|read| read.relation).collect()
}

/// The site's relations that any rule reads, whoever keeps it. No write to them may go unseen.
pub(super) fn ruled_relations(target: &Target<'_>) -> BTreeSet<RelationId> {
    let rules = target.plan.constraints.iter();
    let read = rules.flat_map(|rule| &rule.polarity);
    read.map(|read| read.relation)
        .filter(|id| target.plan.relation(*id).site == Some(target.site))
        .collect()
}
