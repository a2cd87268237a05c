//! Rules that a table's own constraints already enforce.

use tenet_runtime::plan::{
    Audit, ColumnId, Comparison, Constraint, Expr, Operator, Reduction, RelationId, VariableId,
    Version,
};

use super::dialect::compares_exactly;
use crate::Target;
use crate::catalog::Column;

/// A constraint of PostgreSQL's own that implies a rule.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Native {
    /// A unique index, which holds in every session.
    Key,
    /// A foreign key, which does not hold in the replica role.
    ForeignKey,
}

pub(super) fn native(target: &Target<'_>, constraint: &Constraint) -> Option<Native> {
    match constraint.audit {
        Audit::KeyValues(relation) => has_key(target, relation).then_some(Native::Key),
        _ => foreign_key(target, constraint),
    }
}

fn real<'a>(target: &Target<'a>, relation: RelationId, column: ColumnId) -> Option<&'a Column> {
    let name = &target.plan.relation(relation).column(column).name;
    target.table(relation)?.column(name)
}

/// Whether values that differ in the table also differ in the language, which they need not once they are widened.
fn is_read_as_it_is(target: &Target<'_>, relation: RelationId, column: ColumnId) -> bool {
    let ty = target.plan.relation(relation).column(column).ty;
    real(target, relation, column).is_some_and(|real| real.ty == Some(ty))
}

/// A deferrable key is left out, since triggers check it.
fn has_key(target: &Target<'_>, relation: RelationId) -> bool {
    let declared = target.plan.relation(relation).key.iter().flatten();
    let declared: Vec<&Column> = declared
        .filter(|&&column| is_read_as_it_is(target, relation, column))
        .filter_map(|&column| real(target, relation, column))
        .collect();
    let is_declared = |name: &String| declared.iter().any(|column| column.name == *name);
    let mut keys = target.table(relation).into_iter().flat_map(|t| &t.keys);
    keys.any(|key| !key.deferrable && key.columns.iter().all(is_declared))
}

/// Recognises `forall c in child where …: exists p in parent: p.key = c.reference`.
fn foreign_key(target: &Target<'_>, constraint: &Constraint) -> Option<Native> {
    let scope = &constraint.scope;
    let [denial] = &*constraint.denials else {
        return None;
    };
    let ([child], [missing]) = (&*denial.rule.variables, &*denial.rule.recheck) else {
        return None;
    };
    let [Expr::Subquery(id)] = operands(missing, Operator::Not)? else {
        return None;
    };
    let search = &scope.subqueries[id.index()];
    let ([step], Reduction::Exists) = (&*search.query.steps, &search.reduction) else {
        return None;
    };
    let (from, to) = (scope.variable(*child), scope.variable(step.variable));
    if from.version != Version::Current || to.version != Version::Current {
        return None;
    }
    let is_ruled_out_if_null = |column: ColumnId| {
        let is_null = Expr::apply(Operator::IsNull, [Expr::Column(*child, column)]);
        let is_not_null = Expr::apply(Operator::Not, [is_null]);
        (denial.rule.body.all_conditions()).any(|condition| *condition == is_not_null)
    };
    let mut pairs = Vec::new();
    for condition in search.query.all_conditions() {
        let sides = operands(condition, Operator::Compare(Comparison::Equal))?;
        let column = column_of(sides, *child)?;
        let own = real(target, from.relation, column)?;
        let other = real(target, to.relation, column_of(sides, step.variable)?)?;
        let is_exact = own.ty == other.ty && compares_exactly(own) && compares_exactly(other);
        let same_zone = super::dialect::lacks_zone(own) == super::dialect::lacks_zone(other);
        if !is_exact || !same_zone || (own.nullable && !is_ruled_out_if_null(column)) {
            return None;
        }
        pairs.push((&own.name, &other.name));
    }
    pairs.sort();
    let parent = &target.table(to.relation)?.name;
    let mut keys = target.table(from.relation)?.foreign_keys.iter();
    keys.any(|key| {
        let mut own: Vec<_> = key.columns.iter().zip(&key.parent_columns).collect();
        own.sort();
        !key.unvalidated && key.parent == *parent && own == pairs
    })
    .then_some(Native::ForeignKey)
}

fn operands(expr: &Expr, wanted: Operator) -> Option<&[Expr]> {
    match expr {
        Expr::Apply(operator, operands) if *operator == wanted => Some(operands),
        _ => None,
    }
}

fn column_of(sides: &[Expr], wanted: VariableId) -> Option<ColumnId> {
    sides.iter().find_map(|side| match side {
        Expr::Column(variable, column) if *variable == wanted => Some(*column),
        _ => None,
    })
}
