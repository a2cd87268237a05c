//! Rules that a table's own constraints already enforce.

use tenet_runtime::plan::{
    Audit, ColumnId, Comparison, Constraint, RelationId, Rule, Scope, Type, VariableId,
};

use super::tables::declared_column;
use crate::Target;
use crate::catalog::{Column, ForeignKey};
use crate::native::{Reference, compared};

/// The kind of constraint that enforces a rule.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Native {
    Unique,
    /// It holds only for clients that leave `foreign_key_checks` on.
    ForeignKey,
}

pub(super) fn enforcement(target: &Target<'_>, constraint: &Constraint) -> Option<Native> {
    if let Audit::KeyValues(relation) = constraint.audit {
        let key = target.plan.relation(relation).key.as_ref()?;
        return is_unique(target, relation, key).then_some(Native::Unique);
    }
    let [denial] = &*constraint.denials else {
        return None;
    };
    let (scope, rule) = (&constraint.scope, &denial.rule);
    match *rule.variables {
        _ if constraint.audit == Audit::Transition => None,
        [_] => is_reference(target, &Reference::of(constraint)?)?.then_some(Native::ForeignKey),
        [a, b] => is_clash(target, scope, rule, (a, b)).then_some(Native::Unique),
        _ => None,
    }
}

/// Whether no two rows can agree on these columns. Any collation takes equal texts for equal.
fn is_unique(target: &Target<'_>, relation: RelationId, columns: &[ColumnId]) -> bool {
    let is_among = |name: &String| {
        let id = declared_column(target, relation, name);
        id.is_some_and(|id| columns.contains(&id) && is_one_to_one(target, relation, id))
    };
    let mut keys = target
        .table(relation)
        .into_iter()
        .flat_map(|table| &table.keys);
    keys.any(|key| key.columns.iter().all(is_among))
}

/// Whether different contents of a column are different values: not so for 1 and 2 as `bool`, say.
fn is_one_to_one(target: &Target<'_>, relation: RelationId, id: ColumnId) -> bool {
    let ty = target.plan.relation(relation).column(id).ty;
    let own = target.column(relation, id).and_then(|real| real.ty);
    ty != Type::Bool && (ty == Type::Int || own == Some(ty) || own.is_none() || ty == Type::Decimal)
}

/// Whether a denial is of two different rows that agree on a unique key.
fn is_clash(
    target: &Target<'_>,
    scope: &Scope,
    rule: &Rule,
    pair: (VariableId, VariableId),
) -> bool {
    let relation = scope.variable(pair.0).relation;
    let comparisons = rule
        .body
        .all_conditions()
        .filter_map(|condition| compared(condition, pair));
    let (mut equal, mut differ) = (Vec::new(), false);
    for (column, comparison, _) in comparisons.filter(|(a, _, b)| a == b) {
        equal.extend((comparison == Comparison::Equal).then_some(column));
        differ |= !comparison.holds(std::cmp::Ordering::Equal);
    }
    differ && scope.variable(pair.1).relation == relation && is_unique(target, relation, &equal)
}

/// Whether a denial is of a row with no parent, and a foreign key gives it one.
fn is_reference(target: &Target<'_>, reference: &Reference<'_>) -> Option<bool> {
    let (from, to) = (reference.child, reference.parent);
    let pairs = reference.pairs.iter();
    let pairs = pairs.map(|(own, other)| target.column(from, *own).zip(target.column(to, *other)));
    let pairs: Vec<_> = pairs.collect::<Option<_>>()?;
    let (table, parent) = (target.table(from)?, target.table(to)?);

    // A foreign key lets a null pass, so the rule must too.
    let is_set = |name: &String| {
        declared_column(target, from, name).is_some_and(|id| reference.excuses_null(id))
            || table.column(name).is_some_and(|real| !real.nullable)
    };
    // It also compares text in the column's collation.
    let is_exact = |real: &Column| {
        real.collation
            .as_ref()
            .is_none_or(|name| name.ends_with("_nopad_bin"))
    };
    // And it compares bytes, which for decimals of different scales are not the numbers.
    let is_alike = |a: &Column, b: &Column| {
        a.declared_type == b.declared_type || matches!(a.ty, Some(Type::Int | Type::Text))
    };
    let enforces = |key: &ForeignKey| {
        let has = |(own, other): &(&Column, &Column)| {
            let mut columns = key.columns.iter().zip(&key.parent_columns);
            is_exact(own)
                && is_alike(own, other)
                && columns.any(|(a, b)| (a, b) == (&own.name, &other.name))
        };
        key.parent == parent.name && key.columns.iter().all(is_set) && pairs.iter().all(has)
    };
    Some(table.foreign_keys.iter().any(enforces))
}
