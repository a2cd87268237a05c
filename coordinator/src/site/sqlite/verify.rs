//! Finds what could let a violation past an installation.

use rusqlite::Connection;
use tenet_sql::sqlite::{Installation, Names};
use tenet_sql::{Target, Terms};

use super::definition::has_words;
use super::{Entry, entries, rows};
use crate::Error;

/// What an installation says of itself, if its table is still there.
pub(super) fn record(
    connection: &Connection,
    names: Names<'_>,
) -> Result<Vec<(String, String)>, Error> {
    let table = names.record();
    let columns = "SELECT 1 FROM pragma_table_info(?1) WHERE name IN ('property', 'value')";
    if rows(connection, columns, [&table], |_| Ok(()))?.len() < 2 {
        return Ok(Vec::new());
    }
    let sql = format!(
        "SELECT CAST(property AS TEXT), coalesce(CAST(value AS TEXT), '') FROM {table} ORDER BY rowid"
    );
    rows(connection, &sql, [], |row| Ok((row.get(0)?, row.get(1)?)))
}

pub(super) fn terms(connection: &Connection, names: Names<'_>) -> Result<Option<Terms>, Error> {
    let mut record = record(connection, names)?.into_iter();
    let terms = record.find(|(property, _)| property == "terms");
    Ok(terms.and_then(|(_, text)| Terms::parse(&text)))
}

pub(super) fn differences(
    connection: &Connection,
    target: &Target<'_>,
) -> Result<Vec<String>, Error> {
    let names = Names(target.name);
    let record = record(connection, names)?;
    let is_recorded =
        |property: &str, value: &str| record.iter().any(|own| own.0 == property && own.1 == value);
    let mut target = *target;
    target.allow_existing = is_recorded("allow_existing", "true");
    let wanted = Installation::of(&target)?;

    let mut ways = Vec::new();
    let present = entries(connection, &names.owns())?;
    for object in wanted.objects() {
        let (kind, name) = (object.kind, &object.name);
        let way = match (
            present.iter().find(|entry| entry.name == *name),
            &object.rows,
        ) {
            (None, _) => "is missing",
            (Some(entry), _) if entry.sql != object.sql => "is not what the spec gives",
            (Some(_), Some(rows))
                if count(connection, name)? != count(connection, &format!("({rows})"))? =>
            {
                "has lost or gained rows"
            }
            _ => continue,
        };
        ways.push(format!("{kind} `{name}` {way}"));
    }
    let is_wanted = |entry: &Entry| {
        wanted
            .objects()
            .iter()
            .any(|object| object.name == entry.name)
    };
    let extra = present
        .iter()
        .filter(|entry| entry.kind != "index" && !is_wanted(entry));
    ways.extend(
        extra.map(|Entry { kind, name, .. }| format!("{kind} `{name}` is left from another spec")),
    );
    if ways.is_empty() {
        let unrecorded = wanted
            .record()
            .iter()
            .find(|(property, value)| !is_recorded(property, value));
        ways.extend(
            unrecorded.map(|(property, _)| {
                format!("table `{}` has the wrong {property}", names.record())
            }),
        );
        let committed = format!("SELECT DISTINCT rule FROM {}", names.violations());
        ways.extend(rows(connection, &committed, [], |row| {
            let rule: String = row.get(0)?;
            Ok(format!("a violation of `{rule}` was committed, and could cancel out the next; repair it and install again"))
        })?);
    }
    ways.extend(overtaking_triggers(connection, &present)?);
    ways.extend(dangling_references(connection)?);
    Ok(ways)
}

fn count(connection: &Connection, table: &str) -> Result<i64, Error> {
    Ok(
        connection.query_row(&format!("SELECT count(*) FROM {table}"), [], |row| {
            row.get(0)
        })?,
    )
}

/// A newer trigger fires before ours, and if it gives up without undoing its row, ours never do.
fn overtaking_triggers(connection: &Connection, ours: &[Entry]) -> Result<Vec<String>, Error> {
    let triggers = entries(connection, "type = 'trigger'")?;
    let is_ours = |entry: &Entry| ours.iter().any(|own| own.name == entry.name);
    let gives_up = |sql: &str| {
        has_words(sql, &["AFTER"])
            && [
                &["RAISE", "(", "IGNORE"][..],
                &["RAISE", "(", "FAIL"],
                &["OR", "FAIL"],
            ]
            .iter()
            .any(|words| has_words(sql, words))
    };
    let overtaking = triggers.iter().enumerate().filter(|(position, trigger)| {
        let mut older = triggers[..*position].iter();
        gives_up(&trigger.sql)
            && older.any(|own| own.table.eq_ignore_ascii_case(&trigger.table) && is_ours(own))
    });
    let way = |(_, trigger): (usize, &Entry)| {
        format!(
            "trigger `{}` fires before the checks and can skip them; install again",
            trigger.name
        )
    };
    Ok(overtaking.map(way).collect())
}

/// SQLite keeps one count of all deferred references that dangle. Mending an old one takes one off it, which would
/// cancel out a veto in the same transaction.
pub(super) fn dangling_references(connection: &Connection) -> Result<Vec<String>, Error> {
    let tables = entries(
        connection,
        &format!("type = 'table' AND NOT {}", Names::ANY.owns()),
    )?;
    let mut ways = Vec::new();
    for Entry { name, .. } in tables
        .iter()
        .filter(|table| has_words(&table.sql, &["INITIALLY", "DEFERRED"]))
    {
        if !rows(
            connection,
            "SELECT 1 FROM pragma_foreign_key_check(?1) LIMIT 1",
            [name],
            |_| Ok(()),
        )?
        .is_empty()
        {
            ways.push(format!(
                "table `{name}` has a deferred foreign key and rows whose parent is missing, and mending one \
                 would let a violation commit; repair those that PRAGMA foreign_key_check lists"
            ));
        }
    }
    Ok(ways)
}
