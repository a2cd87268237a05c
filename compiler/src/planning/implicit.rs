//! The constraints that keys and items stand for.

use tenet_runtime::plan::{
    self, Audit, ColumnId, Comparison, Expr, Literal, Reduction, Relation, RelationId,
    RelationKind, Shown, SubqueryId, Variable, VariableId, Version,
};

use super::exprs::{compare, equal, not};
use super::indexes::Indexes;
use super::views::Views;
use crate::print;
use crate::spec::{Block, Constraint, Scope};

const ROW: VariableId = VariableId(0);
const OTHER: VariableId = VariableId(1);
const OTHERS: Expr = Expr::Subquery(SubqueryId(0));

pub(super) fn plan(
    relations: &[Relation],
    views: &Views,
    indexes: &mut Indexes,
) -> Vec<plan::Constraint> {
    let mut planned = Vec::new();
    for (id, relation) in relations.iter().enumerate() {
        if let Some(columns) = &relation.key {
            let general = super::constraint::plan(
                key(id.into(), relation, columns),
                relations,
                views,
                indexes,
            );
            planned.push(as_key(general, id.into()));
        }
        if relation.kind == RelationKind::Item {
            planned.push(super::constraint::plan(
                kept(id.into(), relation),
                relations,
                views,
                indexes,
            ));
        }
    }
    planned
}

/// `forall row in R: count(other for other in R where other.key = row.key) <= 1`
fn key(id: RelationId, relation: &Relation, columns: &[ColumnId]) -> Constraint {
    let same_key = columns
        .iter()
        .map(|&column| equal(Expr::Column(OTHER, column), Expr::Column(ROW, column)));
    let others = Block {
        variables: vec![OTHER],
        conditions: same_key.collect(),
        reduction: Reduction::Count,
    };
    let is_repeated = compare(OTHERS, Comparison::Greater, Expr::Literal(Literal::Int(1)));
    let names: Vec<_> = columns
        .iter()
        .map(|&column| print::name(&relation.column(column).name))
        .collect();
    let text = match relation.kind {
        RelationKind::Item => format!("{} has one value at most", print::name(&relation.name)),
        _ => format!(
            "no two rows of {} have the same ({})",
            print::name(&relation.name),
            names.join(", ")
        ),
    };
    forall(
        format!("{}.key", relation.name),
        text,
        id,
        Version::Current,
        others,
        is_repeated,
    )
}

/// `forall row in deleted(ITEM): exists other in ITEM`. With no row an item would read as null, and pass every rule.
fn kept(id: RelationId, item: &Relation) -> Constraint {
    let others = Block {
        variables: vec![OTHER],
        conditions: Vec::new(),
        reduction: Reduction::Exists,
    };
    let text = format!("{} keeps a value once it has one", print::name(&item.name));
    forall(
        format!("{}.kept", item.name),
        text,
        id,
        Version::Deleted,
        others,
        not(OTHERS),
    )
}

fn forall(
    name: String,
    text: String,
    relation: RelationId,
    version: Version,
    others: Block,
    violation: Expr,
) -> Constraint {
    let variables =
        [("row", version), ("other", Version::Current)].map(|(name, version)| Variable {
            name: name.into(),
            relation,
            version,
        });
    let leading = Block {
        variables: vec![ROW],
        conditions: vec![violation],
        reduction: Reduction::Exists,
    };
    Constraint {
        name: name.into(),
        message: None,
        span: 0..0,
        text,
        scope: Scope {
            variables: variables.into(),
            blocks: vec![others, leading],
        },
        formula: not(Expr::Subquery(SubqueryId(1))),
        leading_forall: true,
    }
}

/// A key is symmetric: a new row that makes another a repeat is one itself, so checking the new row is enough.
fn as_key(general: plan::Constraint, relation: RelationId) -> plan::Constraint {
    let mut denials = general.denials.to_vec();
    for denial in &mut denials {
        denial.rule.checks = denial
            .rule
            .checks
            .iter()
            .filter(|check| check.row == ROW)
            .cloned()
            .collect();
    }
    let count = general.shown.first().map(|count| Shown {
        label: "the number of such rows".into(),
        ..count.clone()
    });
    plan::Constraint {
        denials: denials.into(),
        audit: Audit::KeyValues(relation),
        shown: count.into_iter().collect(),
        ..general
    }
}
