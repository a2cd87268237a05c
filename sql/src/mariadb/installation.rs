//! The steps of installing, which the driver runs and the emitted script spells out.
//!
//! The triggers come first and the existing rows are validated after, so no write falls between the two. They
//! are created under one `LOCK TABLES`, or a transaction that only some of them saw could commit unnoticed.
//! Their names hold the fingerprint, so those of an earlier version work beside them until the switch.

use indexmap::IndexSet;

use super::manifest::{EARLIER_FAILURE, Entry, Manifest, OwnTable, Place, Record, compound};
use super::settings::{PARSING, assign};
use super::triggers::{Trigger, indented, triggers, when};
use super::{MariaDb, capture, indexes, message, preflight, tables};
use crate::catalog::Table;
use crate::query::{Renderer, list};
use crate::{Catalog, Script, Target, Unsupported, fingerprint, object_name, sites_of};

/// Ends a statement in the script. The client ignores it within quotes.
const DELIMITER: &str = "$$";

/// Says that the preflight passed, since `mariadb --force` goes on if it did not.
const IS_READY: &str = "@tenet_is_ready";

/// A target, as statements.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Installation {
    /// What the manifest will say of it.
    pub record: Record,
    /// Puts the triggers beside any that are there. After a failure, run `UNLOCK TABLES` and [`Manifest::cleanup`].
    pub preparation: Vec<String>,
    name: String,
    /// Fails if a table is not as the triggers assume. Where there is a catalog, that has been seen to.
    pub preflight: Option<String>,
    validation: Vec<String>,
    indexes: Vec<String>,
}

impl Installation {
    /// Writes the statements for a target, all of whose rules have a guarantee.
    pub fn new(target: &Target<'_>) -> Result<Installation, Unsupported> {
        let portable = portable_catalog(target);
        let mut target = *target;
        target.catalog = portable.as_ref().or(target.catalog);
        let (target, manifest) = (&target, Manifest::new(target.name));
        tables::require_guardable(target)?;
        let home = home(target)?;
        let own = |table| match table {
            OwnTable::Locks | OwnTable::Changes => home.beside(&manifest.own(table)),
            OwnTable::Decisions | OwnTable::Entries => {
                Place::default().beside(&manifest.own(table))
            }
        };
        let changes = own(OwnTable::Changes);
        let triggers = triggers(target, &own(OwnTable::Locks).sql(), &changes.sql())?;
        let table = |relation| Place::of(target, relation);
        let definition = |trigger: &Trigger, variable: &str| {
            let (moment, table) = (trigger.moment, table(trigger.relation).sql());
            format!(
                "{moment} ON {table} FOR EACH ROW\n{}",
                trigger.body(variable)
            )
        };
        let terms = target.terms();
        let mut essence = Vec::from_iter(triggers.iter().map(|trigger| definition(trigger, "")));
        essence.extend(
            target
                .rules()
                .map(|rule| format!("{:?}", (&rule.name, &rule.formula))),
        );
        essence.push(terms.text());
        let record = Record {
            fingerprint: fingerprint(&essence.join("\n")),
            allow_existing: target.allow_existing,
            has_catalog: target.catalog.is_some(),
        };

        let entry = |kind, name: &str, place| Entry {
            kind,
            name: name.to_owned(),
            place,
        };
        let mut entries = vec![Entry::installation(&record)];
        entries.extend(target.rules().map(|rule| entry("rule", &rule.name, None)));
        let mut creation = Vec::new();
        for table in OwnTable::ALL {
            creation.extend(create_table(&own(table), table.definition()));
            entries.push(entry("table", &manifest.own(table), Some(own(table))));
        }
        let indexes = indexes::needed(target);
        for index in indexes.iter().filter(|_| target.create_indexes) {
            entries.push(entry("index", &index.name, Some(table(index.relation))));
            creation.push(index.statement.clone());
        }
        let mut locked = IndexSet::from([changes.sql() + " WRITE"]);
        locked.extend(
            triggers
                .iter()
                .map(|it| table(it.relation).sql() + " WRITE"),
        );
        creation.push(format!("LOCK TABLES {}", list(locked)));
        creation.push(capture::door(target.name, &changes));
        entries.push(entry(
            "trigger",
            &capture::door_name(target.name),
            Some(changes),
        ));
        let variable = capture::variable(target.name, &record.fingerprint);
        for trigger in &triggers {
            let owner = table(trigger.relation);
            let name = object_name(
                target.name,
                &[&owner.name.name, trigger.moment, &record.fingerprint],
            );
            creation.push(format!(
                "CREATE OR REPLACE TRIGGER {} {}",
                owner.beside(&name).sql(),
                definition(trigger, &variable)
            ));
            entries.push(entry("trigger", &name, Some(owner)));
        }
        creation.push("UNLOCK TABLES".to_owned());

        Ok(Installation {
            preparation: [manifest.announce(&entries, &terms), creation].concat(),
            name: target.name.to_owned(),
            preflight: target.catalog.is_none().then(|| {
                compound(
                    &[
                        preflight::preflight(target),
                        vec![format!("SET {IS_READY} = TRUE;")],
                    ]
                    .concat(),
                )
            }),
            validation: validation(target)?,
            indexes: indexes.into_iter().map(|index| index.statement).collect(),
            record,
        })
    }

    /// The script for the `mariadb` client, which validates in SQL.
    pub(super) fn script(self) -> Script {
        let manifest = Manifest::new(&self.name);
        let undo = format!(
            "DECLARE EXIT HANDLER FOR SQLEXCEPTION BEGIN\n{}\n  RESIGNAL;\nEND;",
            indented(&manifest.sweep())
        );
        let variable = "DECLARE tenet_finding TEXT CHARACTER SET utf8mb4;".to_owned();
        let unready = when(&format!("NOT {IS_READY}"), vec![EARLIER_FAILURE.to_owned()]);
        let finish = [
            vec![variable, undo],
            unready,
            self.validation,
            manifest.switch(),
            vec![manifest.sweep()],
        ];
        let saved = PARSING.map(|(name, _)| name);
        let mut statements = vec![
            "SET NAMES utf8mb4".to_owned(),
            format!(
                "SET {}",
                list(saved.map(|name| format!("@tenet_{name} = @@{name}")))
            ),
            format!(
                "SET {}",
                list(PARSING.map(|(name, value)| format!("{name} = {value}")))
            ),
            format!("SET {IS_READY} = {}", self.preflight.is_none()),
            manifest.acquire(),
        ];
        statements.extend(self.preflight);
        statements.extend(self.preparation);
        statements.extend([
            compound(&finish.concat()),
            manifest.release(),
            format!(
                "SET {}",
                list(saved.map(|name| format!("{name} = @tenet_{name}")))
            ),
        ]);
        let statements: String = statements
            .iter()
            .map(|sql| format!("{sql} {DELIMITER}\n\n"))
            .collect();
        Script {
            text: format!(
                "-- Generated by Tenet for MariaDB 10.11 or later. Run it with `mariadb DATABASE < FILE`.\n\
                 -- Each rule is judged after each row, so writes must come in a lawful order.\n\
                 -- TRUNCATE fires no trigger: withhold the DROP privilege from applications.\n\n\
                 DELIMITER {DELIMITER}\n\n{statements}DELIMITER ;\n"
            ),
            indexes: self.indexes,
        }
    }
}

/// Statements that create one of Tenet's tables, or make sure that it is still InnoDB.
fn create_table(table: &Place, definition: &str) -> [String; 2] {
    let name = table.sql();
    let is_converted = format!(
        "EXISTS (SELECT 1 FROM information_schema.TABLES WHERE TABLE_SCHEMA = {} AND TABLE_NAME = '{}' AND ENGINE <> 'InnoDB')",
        table.schema_sql(),
        table.name.name
    );
    let convert = format!("ALTER TABLE {name} ENGINE = InnoDB;");
    [
        format!("CREATE TABLE IF NOT EXISTS {name} {definition}"),
        compound(&when(&is_converted, vec![convert])),
    ]
}

/// The catalog without the name of the connection's database, unless the spec names one.
///
/// The triggers of a copy that is restored under another name then read that copy.
fn portable_catalog(target: &Target<'_>) -> Option<Catalog> {
    let mut tables = Vec::new();
    for (id, relation) in target.plan.stored_relations() {
        if relation.site == Some(target.site) {
            let is_bare = |table: &&Table| table.name.name.eq_ignore_ascii_case(&relation.table);
            let mut table = target.table(id).filter(is_bare)?.clone();
            let home = table.name.schema.take();
            for key in &mut table.foreign_keys {
                key.parent
                    .schema
                    .take_if(|schema| Some(&*schema) == home.as_ref());
            }
            tables.push(table);
        }
    }
    target.catalog.map(|_| Catalog { tables })
}

/// A table in the database that is to hold the tables that triggers write.
///
/// A bare name in a trigger means the trigger's own database, so names must be all bare or all qualified.
fn home(target: &Target<'_>) -> Result<Place, Unsupported> {
    let mut places = tables::watched(target).map(|relation| Place::of(target, relation));
    let first = places.next().unwrap_or_default();
    match places.find(|other| other.name.schema.is_some() != first.name.schema.is_some()) {
        None => Ok(first),
        Some(other) => Err(Unsupported(format!(
            "only one of the tables `{}` and `{}` is named with its database; name both, or neither",
            first.name, other.name
        ))),
    }
}

/// Statements that signal the first violation among the existing rows.
fn validation(target: &Target<'_>) -> Result<Vec<String>, Unsupported> {
    let renderer = Renderer::new(target.plan, &MariaDb, target.catalog);
    let mut lines = Vec::new();
    let within_site = target
        .rules()
        .filter(|rule| sites_of(target.plan, rule).len() == 1);
    for rule in within_site.filter(|_| !target.allow_existing) {
        for witnesses in renderer
            .audit(rule)?
            .into_iter()
            .flat_map(|audit| audit.witnesses)
        {
            let message = message::violation(target.plan, rule, &witnesses.shown);
            let finding = format!("({})", witnesses.rows.sql_with(&message, "LIMIT 1"));
            lines.push(assign("tenet_finding", &finding));
            lines.extend(when(
                "tenet_finding IS NOT NULL",
                message::signal(message::VIOLATED, "tenet_finding", &rule.name).into(),
            ));
        }
    }
    Ok(lines)
}
