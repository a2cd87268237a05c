//! The objects of one installation, and the script that makes them.

use std::fmt::Write;

use super::Names;
use super::enforce::{Builder, Enforcement, Object};
use super::syntax::{abort, one_line, text};
use super::values::TriggerSql;
use crate::query::list;
use crate::{Script, Target, Unsupported, fingerprint, object_name};

/// The version of the installed objects' layout.
const FORMAT: u32 = 2;

/// A compound query has 500 blocks at most.
const BLOCKS: usize = 400;

/// All that enforces a [`Target`].
#[derive(Clone, Debug)]
pub struct Installation {
    name: String,
    objects: Vec<Object>,
    /// The rows of [`Names::record`].
    record: Vec<(&'static str, String)>,
    validation: Vec<String>,
}

impl Installation {
    /// Fails, naming the rule, if one cannot be enforced.
    pub fn of(target: &Target<'_>) -> Result<Installation, Unsupported> {
        let dialect = TriggerSql::new(target.name);
        let builder = Builder::new(target, &dialect);
        let mut all = Enforcement::default();
        for (_, constraint) in target.constraints() {
            let enforced = builder.enforce(constraint, &mut all);
            enforced.map_err(|why| Unsupported(format!("`{}`: {why}", constraint.name)))?;
        }
        builder.complete(&mut all)?;

        let names = Names(target.name);
        let mut objects = all.objects;
        objects.extend(coordinators_tables(names));
        let mut violations = Object::new(
            "view",
            &names.violations(),
            &format!("(rule, message, rows) AS\n{}", union(all.descriptions)),
        );
        violations.comment = Some("What the open transaction has broken.".to_owned());
        objects.push(violations);
        objects.push(Object::table(&names.record(), "property NOT NULL, value"));

        let made = objects
            .iter()
            .flat_map(|object| [Some(&object.sql), object.rows.as_ref()]);
        let terms = target.terms();
        let mut record = vec![
            ("format", FORMAT.to_string()),
            ("fingerprint", fingerprint(&list(made.flatten()))),
            ("allow_existing", target.allow_existing.to_string()),
            ("terms", terms.text()),
            ("stamp", terms.stamp()),
        ];
        record.extend(target.rules().map(|rule| ("rule", rule.name.to_string())));
        Ok(Installation {
            name: target.name.to_owned(),
            objects,
            record,
            validation: all.validation,
        })
    }

    /// Its objects, in the order of their making.
    pub fn objects(&self) -> &[Object] {
        &self.objects
    }

    /// The rows of [`Names::record`].
    pub fn record(&self) -> &[(&'static str, String)] {
        &self.record
    }

    /// The script, which also makes these indexes if `create` is set. It works within a transaction or by itself.
    pub(super) fn script(&self, indexes: Vec<Object>, create: bool) -> Script {
        let names = Names(&self.name);
        let mut sql = format!(
            "-- Tenet's rules for SQLite 3.40 or later. Each connection that writes must first run\n\
             --   PRAGMA foreign_keys = ON; PRAGMA recursive_triggers = ON;\n\
             -- A commit that would break a rule then fails, and {} says why.\n\n\
             SAVEPOINT tenet_install;\n\n",
            names.violations()
        );
        // Dropping a table drops its indexes, and must come before the drop of the table that it refers to.
        for object in self
            .objects
            .iter()
            .rev()
            .filter(|object| object.is_replaced())
        {
            let _ = writeln!(
                sql,
                "DROP {} IF EXISTS {};",
                object.kind.to_ascii_uppercase(),
                object.name
            );
        }
        for object in &self.objects {
            let comment = object
                .comment
                .iter()
                .map(|comment| format!("\n-- {}\n", one_line(comment)));
            sql.extend(comment);
            let _ = match object.is_kept {
                true => writeln!(sql, "{};", object.if_missing()),
                false => writeln!(sql, "{};", object.sql),
            };
            sql.extend(
                object
                    .rows
                    .iter()
                    .map(|rows| format!("INSERT INTO {} {rows};\n", object.name)),
            );
        }
        for index in indexes.iter().filter(|_| create) {
            let _ = writeln!(sql, "{};", index.if_missing());
        }
        sql.push_str(&self.conclusion());
        Script {
            text: sql,
            indexes: indexes.into_iter().map(|index| index.sql).collect(),
        }
    }

    /// The shell carries on after an error. So the record is written only if all is well, and without it the last
    /// statement rolls everything back.
    fn conclusion(&self) -> String {
        let names = Names(&self.name);
        let (record, judge) = (names.record(), object_name(&self.name, &["validate"]));
        let nothing = names.nothing();
        let count = self
            .objects
            .iter()
            .filter(|object| object.is_replaced())
            .count()
            + 1;
        let refusal =
            |message: &str, condition: &str| format!("SELECT {} WHERE {condition}", abort(message));
        let mut statements = vec![
            refusal(
                "the database's text must be in UTF-8",
                "length(CAST('a' AS BLOB)) <> 1",
            ),
            refusal(
                "other rules are installed here; `tenet install` replaces them, and `tenet uninstall` removes them",
                &format!(
                    "(SELECT count(*) FROM sqlite_master WHERE {}) > {count}",
                    names.replaces()
                ),
            ),
            refusal(
                "a table that the rules read is missing",
                &format!(
                    "(SELECT count(*) FROM sqlite_master WHERE {}) < {count}",
                    names.replaces()
                ),
            ),
        ];
        statements.extend(self.validation.iter().cloned());
        let when = ["NEW.property = 'format'".to_owned()];
        let trigger = Object::trigger(
            &judge,
            &format!("BEFORE INSERT ON {record}"),
            &when,
            &statements,
        );
        let rows = self
            .record
            .iter()
            .map(|(property, value)| format!("('{property}', {})", text(value)));
        format!(
            "\n-- The rows that are already there.\n{};\n\
             INSERT INTO {record} VALUES {};\n\
             INSERT OR ROLLBACK INTO {nothing} SELECT 0 WHERE NOT EXISTS (SELECT 1 FROM {record})\n  \
             OR NOT EXISTS (SELECT 1 FROM sqlite_master WHERE name = '{judge}');\n\
             DROP TRIGGER IF EXISTS {judge};\n\n\
             RELEASE tenet_install;\n",
            trigger.sql,
            list(rows)
        )
    }
}

fn coordinators_tables(names: Names<'_>) -> [Object; 3] {
    let decisions = names.decisions();
    let by_age = object_name(names.0, &["decisions", "by_age"]);
    let objects = [
        Object::table(
            &decisions,
            "attempt INTEGER PRIMARY KEY, id TEXT UNIQUE, digest TEXT NOT NULL, decided INTEGER NOT NULL",
        )
        .with_comment("What coordinators keep, through upgrades too."),
        Object::index(&by_age, &decisions, "decided"),
        Object::table(
            &names.entries(),
            "name TEXT NOT NULL PRIMARY KEY, value TEXT NOT NULL, tally INTEGER NOT NULL",
        ),
    ];
    objects.map(Object::kept)
}

fn union(blocks: Vec<String>) -> String {
    match blocks.len() {
        0 => "SELECT NULL, NULL, NULL WHERE 0".to_owned(),
        1..=BLOCKS => blocks.join("\nUNION ALL "),
        _ => union(
            blocks
                .chunks(BLOCKS)
                .map(|part| format!("SELECT * FROM ({})", union(part.to_vec())))
                .collect(),
        ),
    }
}
