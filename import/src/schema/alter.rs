//! `ALTER TABLE`, with which dumps add constraints and migrations change them.

use std::mem;

use super::{RuleKind, Schema, Table};
use crate::Result;
use crate::text::Cursor;

/// Actions that change no column and no rule.
const IRRELEVANT: &[&str] = &[
    "OWNER TO",
    "ENABLE",
    "DISABLE",
    "FORCE",
    "NO FORCE",
    "REPLICA IDENTITY",
    "CLUSTER ON",
    "SET (",
    "RESET",
    "SET TABLESPACE",
    "SET LOGGED",
    "SET UNLOGGED",
    "ATTACH PARTITION",
    "VALIDATE CONSTRAINT",
    "ALTER CONSTRAINT",
    "AUTO_INCREMENT",
    "ENGINE",
    "COMMENT",
    "ALGORITHM",
    "LOCK",
];

const NOT_APPLIED: &str =
    "this change is not applied, so the spec may show the table as it was before";

impl Schema {
    pub(super) fn alter_table(&mut self, mut rest: Cursor<'_>) -> Result<()> {
        let optional = rest.eat("IF EXISTS");
        rest.eat("ONLY");
        let path = rest.path()?;
        for action in rest.items().filter(|action| !action.at_any(IRRELEVANT)) {
            let position = match self.table(&path) {
                // A dump may begin by dropping what it is about to create.
                Err(_)
                    if optional
                        || action.at("DROP")
                        || action.has("DEFAULT") && action.at("ALTER") =>
                {
                    continue;
                }
                found => found?,
            };
            let mut table = mem::take(&mut self.tables[position]);
            if let Err(reason) = self.alter(&mut table, action) {
                self.omit(
                    action.line(),
                    format!("`{}` on `{}`", action.opening(5), table.name),
                    reason,
                );
            }
            self.tables[position] = table;
        }
        Ok(())
    }

    fn alter(&self, table: &mut Table, mut rest: Cursor<'_>) -> Result<()> {
        if rest
            .eat_any(&["ADD COLUMN", "ADD", "MODIFY COLUMN", "MODIFY"])
            .is_some()
        {
            if rest.eat("IF NOT EXISTS") && table.column(&rest.clone().name()?).is_ok() {
                return Ok(());
            }
            return self.member(table, rest);
        }
        if rest.eat_any(&["ALTER COLUMN", "ALTER"]).is_some() {
            return self.alter_column(table, rest);
        }
        if rest.eat("DROP PRIMARY KEY") {
            table
                .rules
                .retain(|rule| !matches!(&rule.kind, RuleKind::Unique(unique) if unique.primary));
            return Ok(());
        }
        let rules = [
            "DROP CONSTRAINT",
            "DROP FOREIGN KEY",
            "DROP CHECK",
            "DROP INDEX",
            "DROP KEY",
        ];
        if let Some(kind) = rest.eat_any(&rules) {
            let optional = rest.eat("IF EXISTS") || matches!(kind, "DROP INDEX" | "DROP KEY");
            let name = rest.name()?;
            match table
                .rules
                .iter()
                .position(|rule| rule.label.name.eq_ignore_ascii_case(&name))
            {
                Some(position) => drop(table.rules.remove(position)),
                None if optional => {}
                None => {
                    return Err(format!(
                        "no constraint is known by this name; {NOT_APPLIED}"
                    ));
                }
            }
            return Ok(());
        }
        rest.eat_any(&["DROP COLUMN", "DROP"]).ok_or(NOT_APPLIED)?;
        let optional = rest.eat("IF EXISTS");
        match table.column(&rest.name()?) {
            Err(_) if optional => {}
            column => drop(table.columns.remove(column?)),
        }
        Ok(())
    }

    fn alter_column(&self, table: &mut Table, mut rest: Cursor<'_>) -> Result<()> {
        let position = table.column(&rest.name()?)?;
        let column = &mut table.columns[position];
        if let Some(change) = rest.eat_any(&["SET NOT NULL", "DROP NOT NULL"]) {
            column.nullable = change == "DROP NOT NULL";
        } else if rest.eat_any(&["TYPE", "SET DATA TYPE"]).is_some() {
            let mut domain = self.column_type(&mut rest, None)?;
            domain.not_null |= !column.nullable;
            let (name, line) = (column.name.clone(), column.line);
            table.add_column(name, line, domain);
        } else if !rest.at_any(&["SET", "DROP", "ADD GENERATED", "RESET", "RESTART"]) {
            return Err(NOT_APPLIED.to_owned());
        }
        Ok(())
    }
}
