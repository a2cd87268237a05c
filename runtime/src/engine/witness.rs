//! Describes bindings for people.

use crate::eval::{Binder, Context, Outcome};
use crate::link::{Constraint, Program};
use crate::store::word;
use crate::{Value, Violation, Witness, WitnessRow};

pub(super) fn violation(constraint: &Constraint, count: u64, witnesses: Vec<Witness>) -> Violation {
    Violation {
        constraint: constraint.name.clone(),
        message: constraint.message.clone(),
        count,
        witnesses,
    }
}

/// The rows that these variables are bound to, and the values that the constraint shows for them.
#[cold]
pub(super) fn witness(
    context: &mut Context<'_>,
    program: &Program,
    constraint: usize,
    binders: &[Binder],
) -> Witness {
    let constraint = &program.constraints[constraint];
    let rows = binders.iter().map(|&binder| {
        let table = &context.tables[binder.table];
        let relation = &program.relations[table.relation.index()];
        let values = table
            .layout
            .cells
            .iter()
            .map(|cell| cell.value(context.row(binder), context.pool()).into_owned());
        WitnessRow {
            variable: constraint.variable_names[binder.variable].clone(),
            relation: relation.name.clone(),
            cells: relation.columns.iter().cloned().zip(values).collect(),
        }
    });
    let rows = rows.collect();
    let is_bound = |variable: &usize| binders.iter().any(|binder| binder.variable == *variable);
    let shown = constraint
        .shown
        .iter()
        .filter(|shown| shown.variables.iter().all(is_bound));
    let values = shown.filter_map(|shown| {
        let value = match context.evaluate(&shown.value) {
            Outcome::Value(word) => {
                let word = context.as_written(&shown.value).unwrap_or(word);
                word::decode(word, shown.ty, &context.texts()).into_owned()
            }
            Outcome::Null => Value::Null,
            Outcome::Overflow => return None,
        };
        Some((shown.label.clone(), value))
    });
    Witness {
        rows,
        values: values.collect(),
    }
}
