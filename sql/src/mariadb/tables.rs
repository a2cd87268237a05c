//! Tables in which a write could escape the triggers.

use indexmap::IndexSet;
use tenet_runtime::plan::{
    ColumnId, Constraint, Expr, Lock, Operator, Polarity, ROW, RelationId, Version, Write,
};

use crate::catalog::{Action, TableKind};
use crate::{Target, Unsupported};

/// What the server must not do to a table unseen. A foreign key's action fires no trigger.
#[derive(Default)]
pub(super) struct Hazards {
    pub delete: bool,
    /// The columns that must not be given another value.
    pub changed: IndexSet<ColumnId>,
    /// The columns that must not be set to null.
    pub nulled: IndexSet<ColumnId>,
}

impl Hazards {
    pub fn of(target: &Target<'_>, constraint: &Constraint, cell: &Polarity) -> Hazards {
        if target.is_coordinated(constraint) && searches_change(constraint, cell.relation) {
            let columns = || target.plan.relation(cell.relation).column_ids().collect();
            return Hazards {
                delete: true,
                changed: columns(),
                nulled: columns(),
            };
        }
        // A row takes no lock if it cannot matter, and a denial has none if it reads a single row.
        let null_matters = |column: ColumnId| {
            constraint.denials.iter().any(|denial| {
                let mut locks = denial.locks.iter();
                denial.locks.is_empty()
                    || locks
                        .any(|lock| lock.relation == cell.relation && may_lock_null(lock, column))
            })
        };
        let columns = cell.columns.iter().copied();
        Hazards {
            delete: cell.delete,
            changed: columns.clone().collect(),
            nulled: columns.filter(|&column| null_matters(column)).collect(),
        }
    }
}

/// Whether a rule looks among a relation's inserted or deleted rows. Even a safe write must then be captured, or a row
/// that came and went would count as inserted.
fn searches_change(constraint: &Constraint, relation: RelationId) -> bool {
    let subqueries = constraint.scope.subqueries.iter();
    let bound = subqueries.flat_map(|it| it.query.variables());
    bound.map(|id| constraint.scope.variable(id)).any(|it| {
        it.relation == relation && matches!(it.version, Version::Inserted | Version::Deleted)
    })
}

/// Whether setting a column to null can call for a lock.
fn may_lock_null(lock: &Lock, column: ColumnId) -> bool {
    let value = Expr::Column(ROW, column);
    let is_null = Expr::apply(Operator::IsNull, [value.clone()]);
    let skips_null =
        lock.key.contains(&value) || lock.filter.contains(&Expr::apply(Operator::Not, [is_null]));
    lock.columns.contains(&column) && !(lock.write == Write::Insert && skips_null)
}

/// The column of a relation that a real column stands for.
pub(super) fn declared_column(
    target: &Target<'_>,
    relation: RelationId,
    real: &str,
) -> Option<ColumnId> {
    let (table, declared) = (target.table(relation)?, target.plan.relation(relation));
    let mut ids = declared.column_ids();
    ids.find(|&id| {
        table
            .column(&declared.column(id).name)
            .is_some_and(|own| own.name == real)
    })
}

/// The site's relations whose changes triggers can capture: all but views and tables without transactions.
pub(super) fn watched(target: &Target<'_>) -> impl Iterator<Item = RelationId> {
    let stored = target.plan.stored_relations();
    let own = stored.filter(|(_, relation)| relation.site == Some(target.site));
    own.map(|(id, _)| id).filter(|&id| {
        let kind = target.table(id).map(|table| &table.kind);
        matches!(kind, None | Some(TableKind::Plain | TableKind::Partitioned))
    })
}

/// What a rule reads at the site.
pub(super) fn read_here<'c>(
    target: &Target<'_>,
    constraint: &'c Constraint,
) -> impl Iterator<Item = &'c Polarity> {
    let cells = constraint.polarity.iter();
    cells.filter(|cell| target.plan.relation(cell.relation).site == Some(target.site))
}

/// Fails if a write could break one of the coordinator's rules and meet no guard.
pub(super) fn require_guardable(target: &Target<'_>) -> Result<(), Unsupported> {
    target.coordinated().try_for_each(|rule| {
        require_innodb(target, rule)
            .and_then(|()| require_no_unsafe_cascade(target, rule))
            .map_err(|Unsupported(why)| Unsupported(format!("`{}`: {why}", rule.name)))
    })
}

pub(super) fn require_innodb(
    target: &Target<'_>,
    constraint: &Constraint,
) -> Result<(), Unsupported> {
    for table in read_here(target, constraint).filter_map(|cell| target.table(cell.relation)) {
        let name = &table.name.name;
        match &table.kind {
            TableKind::Plain | TableKind::Partitioned => {}
            TableKind::View => {
                return Err(Unsupported(format!(
                    "`{name}` is a view, which cannot have triggers; declare the tables beneath it"
                )));
            }
            TableKind::Other(what) => {
                return Err(Unsupported(format!(
                    "`{name}` is {what}, where a refused write is not undone; \
                     convert it with ALTER TABLE … ENGINE = InnoDB"
                )));
            }
        }
    }
    Ok(())
}

pub(super) fn require_no_unsafe_cascade(
    target: &Target<'_>,
    constraint: &Constraint,
) -> Result<(), Unsupported> {
    for cell in read_here(target, constraint) {
        let Some(table) = target.table(cell.relation) else {
            continue;
        };
        let (hazards, declared) = (
            Hazards::of(target, constraint, cell),
            target.plan.relation(cell.relation),
        );
        let is_generated = |id: &ColumnId| {
            table
                .column(&declared.column(*id).name)
                .is_some_and(|real| real.generated)
        };
        // The catalog does not say what a generated column is computed from.
        let reads_generated = hazards.changed.iter().any(is_generated);
        for key in &table.foreign_keys {
            let writes = |columns: &IndexSet<ColumnId>| {
                let mut own = key
                    .columns
                    .iter()
                    .filter_map(|name| declared_column(target, cell.relation, name));
                reads_generated || own.any(|id| columns.contains(&id))
            };
            let action = match (key.on_delete, key.on_update) {
                (Action::Cascade, _) if hazards.delete => "ON DELETE CASCADE",
                (Action::SetNull, _) if writes(&hazards.nulled) => "ON DELETE SET NULL",
                (_, Action::Cascade) if writes(&hazards.changed) => "ON UPDATE CASCADE",
                (_, Action::SetNull) if writes(&hazards.nulled) => "ON UPDATE SET NULL",
                _ => continue,
            };
            return Err(Unsupported(format!(
                "foreign key `{}` of `{}` has {action}, which fires no trigger and could break it; \
                 make the action RESTRICT",
                key.name.as_deref().unwrap_or_default(),
                table.name.name,
            )));
        }
    }
    Ok(())
}
