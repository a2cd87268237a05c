//! Where the judge's queries find rows: the net change is in its variables, as arrays.

use tenet_runtime::plan::{Literal, RelationId};

use super::design::Design;
use super::names::Names;
use crate::dialect::Unsupported;
use crate::query::{Changes, Renderer, Source, list, named};

/// The judge's variables for the rows that a relation gained and lost.
pub(super) fn arrays(relation: RelationId) -> [String; 2] {
    ["new", "old"].map(|side| format!("{side}_{}", relation.0))
}

pub(super) struct NetChange<'a> {
    pub design: &'a Design<'a>,
    pub names: &'a Names,
    pub renderer: Renderer<'a>,
}

impl NetChange<'_> {
    fn unnested(&self, relation: RelationId, side: usize) -> Result<Source, Unsupported> {
        if !self.design.watched.contains_key(&relation) {
            let name = &self.design.plan().relation(relation).name;
            return Err(Unsupported(format!("changes to `{name}` are not captured")));
        }
        Ok(Source::Values(format!(
            "unnest({})",
            arrays(relation)[side]
        )))
    }

    /// The rows there now less those gained, as bags, and with those lost. Unlike `EXCEPT ALL`, the window lets a
    /// condition from outside reach the table's indexes.
    fn undone(&self, relation: RelationId) -> Result<Source, Unsupported> {
        let renderer = &self.renderer;
        let table = self.current(relation);
        let table = table.unwrap_or_else(|| Source::Stored(renderer.table(relation)));
        let (lost, old) = renderer.scan(relation, &self.deleted(relation)?)?;
        let (mut gained, new) = renderer.scan(relation, &self.inserted(relation)?)?;
        let (now, mut row) = renderer.scan(relation, &table)?;
        let watched = &self.design.watched[&relation].columns;
        for (position, cell) in row.iter_mut().enumerate() {
            if !watched.contains(&position.into()) {
                cell.sql = renderer.dialect.literal(&Literal::Null(cell.ty))?;
            }
        }
        let numbered = now.sql(&format!(
            "{}, row_number() OVER (PARTITION BY {}) AS copy",
            named(&row),
            list(&row)
        ));
        let alias = renderer.alias();
        let row = renderer.value_row(relation, &alias);
        gained.conditions.push(renderer.same_row(&new, &row));
        Ok(Source::Values(format!(
            "(SELECT {} FROM ({numbered}) AS {alias} WHERE {alias}.copy > {} UNION ALL {})",
            named(&row),
            gained.scalar("count(*)"),
            lost.sql(&named(old))
        )))
    }
}

impl Changes for NetChange<'_> {
    fn inserted(&self, relation: RelationId) -> Result<Source, Unsupported> {
        self.unnested(relation, 0)
    }

    fn deleted(&self, relation: RelationId) -> Result<Source, Unsupported> {
        self.unnested(relation, 1)
    }

    fn current(&self, relation: RelationId) -> Option<Source> {
        let alias = || Source::Stored(self.names.alias(self.design.plan(), relation));
        self.design.target.catalog.is_none().then(alias)
    }

    fn before(&self, relation: RelationId) -> Option<Source> {
        self.undone(relation).ok()
    }
}
