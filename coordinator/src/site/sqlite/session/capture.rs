//! The temporary triggers that take the coordinator's writes past the guards, and note each one.
//!
//! They exist on this connection alone, and fire before those in the file, which therefore cannot skip them.

use std::fmt::Write as _;

use rusqlite::types::ValueRef;
use tenet_runtime::Plan;
use tenet_runtime::plan::{RelationId, SiteId, Write};
use tenet_sql::catalog::TableKind;
use tenet_sql::object_name;
use tenet_sql::query::{column, list};
use tenet_sql::sqlite::{Names, identifier};

use super::super::{as_text, functions};
use super::link::Link;
use crate::schema::relations_at;
use crate::site::session::{Cells, Fault};

/// The columns that stand before a row's cells: its site, its relation, and whether it came.
const LABELS: usize = 3;

/// The events, each with the rows that it has and whether they come.
const EVENTS: [(&str, &[(&str, bool)]); 3] = [
    ("INSERT", &[("NEW", true)]),
    ("DELETE", &[("OLD", false)]),
    ("UPDATE", &[("OLD", false), ("NEW", true)]),
];

/// The names of two temporary tables, which are empty between transactions.
pub struct Capture {
    /// The sites whose tables may change.
    open: String,
    rows: String,
}

impl Capture {
    /// Makes the triggers, outside a transaction so that they last.
    pub fn install(link: &Link, plan: &Plan, names: Names<'_>) -> Result<Capture, Fault> {
        let name = |parts: &[&str]| object_name(names.0, parts);
        let (open, rows) = (name(&["open"]), name(&["captured"]));
        let widths = plan.stored_relations().map(|(_, own)| own.columns.len());
        let mut sql = format!(
            "CREATE TEMP TABLE {open} (site INTEGER PRIMARY KEY); CREATE TEMP TABLE {rows} (site, relation, comes, {});",
            list((0..widths.max().unwrap_or(1)).map(column))
        );
        for file in &link.files {
            let (catalog, Some(_)) = link.survey(file, names)? else {
                return Err(super::not_installed(file));
            };
            let site = file.site.0;
            let _ = write!(
                sql,
                "CREATE TEMP TRIGGER {} BEFORE INSERT ON {} WHEN NEW.reason = '{}' BEGIN SELECT RAISE(IGNORE); END;",
                name(&["pass", &file.schema]),
                file.table(&names.door()),
                Names::WRITE
            );
            for (id, relation) in relations_at(plan, file.site) {
                let table = match catalog.find(&relation.table) {
                    Some(table) if table.kind == TableKind::Plain => file.table(&table.name.name),
                    // No rule reads what can have no triggers.
                    Some(_) => continue,
                    None => {
                        let path = file.path.display();
                        return Err(Fault::Failed(format!(
                            "{path} has no table `{}`",
                            relation.table
                        )));
                    }
                };
                for (event, halves) in EVENTS {
                    let values = halves.iter().map(|(alias, comes)| {
                        let columns = relation.columns.iter();
                        let cells = columns.map(|own| format!("{alias}.{}", identifier(&own.name)));
                        format!("({site}, {}, {}, {})", id.0, u8::from(*comes), list(cells))
                    });
                    let _ = write!(
                        sql,
                        "CREATE TEMP TRIGGER {} AFTER {event} ON {table} BEGIN \
                         SELECT RAISE(ABORT, 'tenet: this write would go unjudged') \
                         WHERE NOT EXISTS (SELECT 1 FROM {open} WHERE site = {site}); \
                         INSERT INTO {rows} (site, relation, comes, {}) VALUES {}; END;",
                        name(&["capture", &relation.name, event]),
                        list((0..relation.columns.len()).map(column)),
                        list(values)
                    );
                }
            }
        }
        if let Err(error) = link.start().execute_batch(&format!("BEGIN; {sql} COMMIT")) {
            link.roll_back()?;
            return Err(error.into());
        }
        Ok(Capture { open, rows })
    }

    /// Lets a site's tables change.
    pub fn start(&self, link: &Link, site: SiteId) -> Result<(), Fault> {
        let sql = format!("INSERT INTO temp.{} VALUES (?1)", self.open);
        link.run(&sql, [site.0]).map(drop)
    }

    /// Stops them from changing, and gives the rows that came and went.
    pub fn finish(
        &self,
        link: &Link,
        plan: &Plan,
        site: SiteId,
    ) -> Result<Vec<(RelationId, Write, Cells)>, Fault> {
        let close = format!("DELETE FROM temp.{} WHERE site = ?1", self.open);
        link.run(&close, [site.0])?;
        let sql = format!(
            "SELECT * FROM temp.{} WHERE site = ?1 ORDER BY rowid",
            self.rows
        );
        let mut statement = link.connection.prepare_cached(&sql)?;
        let (mut rows, mut captured) = (statement.query([site.0])?, Vec::new());
        while let Some(row) = rows.next()? {
            let id = RelationId(row.get(1)?);
            let write = if row.get(2)? {
                Write::Insert
            } else {
                Write::Delete
            };
            let (relation, mut cells) = (plan.relation(id), Vec::new());
            for (position, declared) in relation.columns.iter().enumerate() {
                let cell = row.get_ref(LABELS + position)?;
                let text = functions::printed(declared.ty, cell);
                // The triggers keep such a cell out of every column that a rule reads, so one may go unread.
                if text.is_none() && cell != ValueRef::Null && write == Write::Insert {
                    return Err(Fault::Integrity(format!(
                        "{}.{} would hold the {} {:?}, which is no {}",
                        relation.table,
                        declared.name,
                        cell.data_type().to_string().to_lowercase(),
                        as_text(cell).unwrap_or_default(),
                        declared.ty
                    )));
                }
                cells.push(text);
            }
            captured.push((id, write, cells));
        }
        Ok(captured)
    }

    /// Empties the tables, as a rollback would.
    pub fn clear(&self, link: &Link) -> Result<(), Fault> {
        for table in [&self.open, &self.rows] {
            link.run(&format!("DELETE FROM temp.{table}"), [])?;
        }
        Ok(())
    }
}
