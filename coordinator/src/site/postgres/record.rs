//! What an installation recorded of itself, and how the database now differs from that.

use std::collections::BTreeMap;

use tenet_sql::postgres::{FORMAT, Postgres, record_query, rule_fingerprint, state_query};
use tenet_sql::{Backend, Moment, Target, Terms};

use super::session::{AS_THE_LANGUAGE, Session};
use crate::Error;

type Entries = BTreeMap<String, String>;

#[derive(Default)]
pub(super) struct Record {
    /// The schema of the installation's own objects.
    pub schema: Option<String>,
    about: Entries,
    pub rules: Entries,
    objects: Entries,
    /// The objects as they are now.
    pub found: Entries,
}

impl Record {
    /// The record alone, with nothing found.
    pub fn as_written(session: &mut Session, name: &str) -> Result<Record, Error> {
        session.run(AS_THE_LANGUAGE)?;
        let mut record = Record::default();
        for row in session.rows(&record_query(name))? {
            // Any role that can make a table can make a record, and a coordinator calls the functions beside it.
            let schema = row.text("schema");
            if let Some(other) = record
                .schema
                .replace(schema.clone())
                .filter(|it| *it != schema)
            {
                return Err(Error::Database(format!(
                    "the schemas {other:?} and {schema:?} both hold an installation named `{name}`; drop the false one"
                )));
            }
            let section = match row.text("section").as_str() {
                "about" => &mut record.about,
                "rules" => &mut record.rules,
                _ => &mut record.objects,
            };
            section.insert(row.text("key"), row.text("value"));
        }
        Ok(record)
    }

    pub fn read(session: &mut Session, name: &str) -> Result<Record, Error> {
        let mut record = Record::as_written(session, name)?;
        let found = session.rows(&state_query(name))?.into_iter();
        record.found = found
            .map(|row| (row.text("object"), row.text("state")))
            .collect();
        Ok(record)
    }

    pub fn terms(&self) -> Option<Terms> {
        Terms::parse(self.about.get("terms")?)
    }

    /// Whether the site's triggers have rules to judge.
    pub fn judges(&self) -> bool {
        self.about.get("judges").is_none_or(|it| it != "false")
    }

    pub fn differences(&self, target: &Target<'_>) -> Vec<String> {
        match self.about.get("format") {
            None => vec!["the table of locks, which holds the record of the installation, is missing or has lost its comment".to_owned()],
            Some(format) if *format != FORMAT.to_string() => {
                vec![format!("it was installed in format {format}, and this release writes {FORMAT}")]
            }
            Some(_) => [self.rule_differences(target), self.object_differences()].concat(),
        }
    }

    fn rule_differences(&self, target: &Target<'_>) -> Vec<String> {
        let mut as_installed = *target;
        if self.about.get("catalog").is_some_and(|had| had == "false") {
            as_installed.catalog = None;
        }
        let guarantor = Postgres.guarantor(target);
        let differences = target.constraints().filter_map(|(_, constraint)| {
            let name = &constraint.name;
            let recorded = self.rules.get(&**name)?;
            let (fingerprint, enforcer) = recorded.split_once(' ').unwrap_or((recorded, ""));
            Some(match guarantor(constraint) {
                Err(reason) => format!("`{name}` is not enforced: {reason}"),
                Ok(_) if rule_fingerprint(&as_installed, constraint).as_deref() != Ok(fingerprint) => {
                    format!("`{name}` is outdated: the rule or its tables have changed")
                }
                Ok(now) if enforcer == "native" && now.moment != Moment::Native => {
                    format!("`{name}` was left to a key or foreign key of the table, which no longer enforces it")
                }
                Ok(_) => return None,
            })
        });
        let mut differences: Vec<String> = differences.collect();
        if differences.is_empty() && self.terms() != Some(target.terms()) {
            differences.push("the spec has changed since it was installed".to_owned());
        }
        differences
    }

    fn object_differences(&self) -> Vec<String> {
        let lost = self
            .objects
            .keys()
            .filter(|object| !self.found.contains_key(*object));
        // A partition that is dropped takes its trigger with it.
        let lost = lost.filter(|object| !self.objects[*object].ends_with(" partition"));
        let changed = self.found.iter().filter_map(|(object, state)| {
            let recorded = self.objects.get(object).map_or("", String::as_str);
            let fault = match (recorded.get(..2), state.get(..2)) {
                _ if recorded == state => return None,
                // One that is detached keeps its trigger.
                _ if recorded.strip_suffix(" partition") == Some(state) => return None,
                _ if state == "hazard" => return Some(object.clone()),
                (_, Some("D ")) => "is disabled",
                (Some("A "), Some("O " | "R ")) => "is not ENABLE ALWAYS",
                (None, _) => "is not as it was installed",
                _ => "has been changed",
            };
            Some(format!("{object} {fault}"))
        });
        lost.map(|object| format!("{object} is missing"))
            .chain(changed)
            .collect()
    }
}
