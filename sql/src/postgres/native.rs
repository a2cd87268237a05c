//! Rules that a table's own constraints already enforce.

use tenet_runtime::plan::{Audit, ColumnId, Constraint, RelationId};

use super::dialect::compares_exactly;
use crate::Target;
use crate::catalog::Column;
use crate::native::Reference;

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

/// Whether values that differ in the table also differ in the language, which they need not once they are widened.
fn is_read_as_it_is(target: &Target<'_>, relation: RelationId, column: ColumnId) -> bool {
    let ty = target.plan.relation(relation).column(column).ty;
    target
        .column(relation, column)
        .is_some_and(|real| real.ty == Some(ty))
}

/// A deferrable key is left out, since triggers check it.
fn has_key(target: &Target<'_>, relation: RelationId) -> bool {
    let declared = target.plan.relation(relation).key.iter().flatten();
    let declared: Vec<&Column> = declared
        .filter(|&&column| is_read_as_it_is(target, relation, column))
        .filter_map(|&column| target.column(relation, column))
        .collect();
    let is_declared = |name: &String| declared.iter().any(|column| column.name == *name);
    let mut keys = target.table(relation).into_iter().flat_map(|t| &t.keys);
    keys.any(|key| !key.deferrable && key.columns.iter().all(is_declared))
}

fn foreign_key(target: &Target<'_>, constraint: &Constraint) -> Option<Native> {
    let reference = Reference::of(constraint)?;
    let mut pairs = Vec::new();
    for &(column, referred) in &reference.pairs {
        let own = target.column(reference.child, column)?;
        let other = target.column(reference.parent, referred)?;
        let is_exact = own.ty == other.ty && compares_exactly(own) && compares_exactly(other);
        let same_zone = super::dialect::lacks_zone(own) == super::dialect::lacks_zone(other);
        if !is_exact || !same_zone || (own.nullable && !reference.excuses_null(column)) {
            return None;
        }
        pairs.push((&own.name, &other.name));
    }
    pairs.sort();
    let parent = &target.table(reference.parent)?.name;
    let mut keys = target.table(reference.child)?.foreign_keys.iter();
    keys.any(|key| {
        let mut own: Vec<_> = key.columns.iter().zip(&key.parent_columns).collect();
        own.sort();
        !key.unvalidated && key.parent == *parent && own == pairs
    })
    .then_some(Native::ForeignKey)
}
