//! How events name rows and carry their values.

use std::hash::{DefaultHasher, Hash, Hasher};

use tenet_runtime::plan::{Relation, RelationId, RelationKind};
use tenet_runtime::{Plan, Value};

use crate::history::ValueJson;
use crate::{Item, ItemId};

/// What a history calls an item, or the row that has these values in its key: `relation/key`.
pub fn row_name<'a>(relation: &Relation, key: impl IntoIterator<Item = &'a Value<'a>>) -> String {
    let mut name = relation.name.to_string();
    for value in key {
        name.push('/');
        name += &match value {
            Value::Text(text) => text.replace('%', "%25").replace('/', "%2F"),
            // Equal numbers must have one name.
            Value::Decimal(number) => number.normalize().to_string(),
            Value::Float(number) => (number + 0.0).to_string(),
            other => other.to_string(),
        };
    }
    name
}

/// What an event carries for an item's row or a relation's, or for its absence.
pub fn row_value(relation: &Relation, row: Option<&[Value<'_>]>) -> Value<'static> {
    match (relation.kind, row) {
        (_, None) => Value::Null,
        (RelationKind::Item, Some([value])) => value.clone().into_owned(),
        (_, Some(row)) => {
            let cells = relation.columns.iter().zip(row).map(|(column, value)| {
                let name = Value::Text(column.name.clone());
                format!("{}:{}", ValueJson(&name), ValueJson(value))
            });
            Value::Text(format!("{{{}}}", cells.collect::<Vec<_>>().join(",")).into())
        }
    }
}

impl Item {
    /// The item or row of a [`row_name`], where there is no history to number it. A view has none.
    ///
    /// A row's number is a hash, so two rows may, very rarely, be taken for one.
    pub fn named(plan: &Plan, relation: RelationId, name: &str) -> Option<Item> {
        if plan.relation(relation).kind == RelationKind::Item {
            return Item::declared(plan).find(|item| item.relation == relation);
        }
        let mut hasher = DefaultHasher::new();
        name.hash(&mut hasher);
        Some(Item {
            id: ItemId(hasher.finish() | 1 << 63),
            relation,
            site: plan.relation(relation).site?,
        })
    }
}
