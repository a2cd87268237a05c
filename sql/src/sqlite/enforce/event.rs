//! The writes that fire a trigger.

use tenet_runtime::plan::{ColumnId, RelationId, Write};

use crate::query::{Renderer, any};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Event {
    Insert,
    Delete,
    Update,
}

impl Event {
    pub const ALL: [Event; 3] = [Event::Insert, Event::Delete, Event::Update];

    pub fn name(self) -> &'static str {
        match self {
            Event::Insert => "INSERT",
            Event::Delete => "DELETE",
            Event::Update => "UPDATE",
        }
    }

    /// The halves of its change, each with the name of its row.
    pub fn writes(self) -> &'static [(Write, &'static str)] {
        match self {
            Event::Insert => &[(Write::Insert, "NEW")],
            Event::Delete => &[(Write::Delete, "OLD")],
            Event::Update => &[(Write::Delete, "OLD"), (Write::Insert, "NEW")],
        }
    }

    /// The conditions that it changes one of these columns, or `None` if it cannot.
    ///
    /// `UPDATE OF` would miss generated columns, and a key that is set as `rowid`.
    pub fn changes<'c>(
        self,
        renderer: &Renderer<'_>,
        relation: RelationId,
        columns: impl IntoIterator<Item = &'c ColumnId>,
    ) -> Option<Vec<String>> {
        if self != Event::Update {
            return Some(Vec::new());
        }
        let names = columns
            .into_iter()
            .map(|column| renderer.column_name(relation, *column));
        let changes: Vec<_> = names
            .map(|name| format!("OLD.{name} IS NOT NEW.{name} COLLATE BINARY"))
            .collect();
        (!changes.is_empty()).then(|| vec![any(changes)])
    }
}
