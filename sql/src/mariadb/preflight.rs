//! What a script that was written without a catalog checks before it changes anything.

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{ColumnId, RelationId, Type};

use super::dialect::data_types;
use super::manifest::Place;
use super::tables::{Hazards, read_here, watched};
use super::text;
use super::triggers::when;
use crate::Target;
use crate::query::{any, list};

/// Statements that fail if a table is not as the triggers assume.
pub(super) fn preflight(target: &Target<'_>) -> Vec<String> {
    let mut tables: IndexMap<RelationId, Hazards> =
        watched(target).map(|id| (id, Hazards::default())).collect();
    for constraint in target.rules() {
        for cell in read_here(target, constraint) {
            let (all, own) = (
                tables.entry(cell.relation).or_default(),
                Hazards::of(target, constraint, cell),
            );
            all.delete |= own.delete;
            all.changed.extend(own.changed);
            all.nulled.extend(own.nulled);
        }
    }
    let mut lines = Vec::new();
    for (&relation, hazards) in &tables {
        let (declared, place) = (target.plan.relation(relation), Place::of(target, relation));
        let this = format!(
            "TABLE_SCHEMA = {} AND TABLE_NAME = {}",
            place.schema_sql(),
            text(&place.name.name)
        );
        let mut refuse = |condition: String, why: String| {
            let why = text(
                &format!("`{}` {why}", declared.table)
                    .chars()
                    .take(160)
                    .collect::<String>(),
            );
            lines.extend(when(
                &condition,
                vec![format!("SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = {why};")],
            ));
        };
        let has = |view: &str, condition: &str| {
            format!("EXISTS (SELECT 1 FROM information_schema.{view} WHERE {this} AND {condition})")
        };
        refuse(
            format!("NOT {}", has("TABLES", "ENGINE = 'InnoDB'")),
            "is not an InnoDB table".to_owned(),
        );
        for column in &declared.columns {
            let types = list(readable(column.ty).map(|name| format!("'{name}'")));
            let is_it = format!(
                "COLUMN_NAME = {} AND DATA_TYPE IN ({types})",
                text(&column.name)
            );
            let why = format!("has no column `{}` of type {}", column.name, column.ty);
            refuse(format!("NOT {}", has("COLUMNS", &is_it)), why);
        }

        let names = |columns: &IndexSet<ColumnId>| {
            list(columns.iter().map(|&id| text(&declared.column(id).name)))
        };
        let generated = || {
            has(
                "COLUMNS",
                &format!(
                    "IS_GENERATED = 'ALWAYS' AND COLUMN_NAME IN ({})",
                    names(&hazards.changed)
                ),
            )
        };
        let mut actions =
            Vec::from_iter(hazards.delete.then(|| "DELETE_RULE = 'CASCADE'".to_owned()));
        for (action, columns) in [
            ("UPDATE_RULE = 'CASCADE'", &hazards.changed),
            ("'SET NULL' IN (DELETE_RULE, UPDATE_RULE)", &hazards.nulled),
        ] {
            if !hazards.changed.is_empty() {
                let own = format!(
                    "CONSTRAINT_NAME = r.CONSTRAINT_NAME AND COLUMN_NAME IN ({})",
                    names(columns)
                );
                let own = (!columns.is_empty()).then(|| has("KEY_COLUMN_USAGE", &own));
                actions.push(format!(
                    "({action} AND {})",
                    any(own.into_iter().chain([generated()]))
                ));
            }
        }
        if !actions.is_empty() {
            refuse(
                format!(
                    "EXISTS (SELECT 1 FROM information_schema.REFERENTIAL_CONSTRAINTS AS r WHERE CONSTRAINT_{} AND {})",
                    this.trim_start_matches("TABLE_"),
                    any(actions)
                ),
                "has a cascading foreign key, which fires no trigger and could break a rule"
                    .to_owned(),
            );
        }
    }
    lines
}

/// The `DATA_TYPE`s of the columns that can be read as a type when nothing more is known of them.
fn readable(ty: Type) -> impl Iterator<Item = &'static str> {
    let narrower: &[Type] = match ty {
        Type::Bool | Type::Decimal => &[Type::Int],
        Type::Float => &[Type::Int, Type::Decimal],
        _ => &[],
    };
    let types = std::iter::once(ty).chain(narrower.iter().copied());
    types.flat_map(data_types).copied()
}
