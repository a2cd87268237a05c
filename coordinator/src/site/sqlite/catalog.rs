//! Reads the definitions of a file's tables.

use rusqlite::Connection;
use tenet_runtime::plan::Type;
use tenet_sql::Catalog;
use tenet_sql::catalog::{Action, Column, ForeignKey, Index, Key, Table, TableKind, TableName};
use tenet_sql::sqlite::Names;

use super::{definition, rows};
use crate::Error;

/// A condition on a row of `sqlite_schema`: that neither SQLite, a virtual table nor Tenet made it.
pub(super) fn is_users() -> String {
    format!(
        "name NOT GLOB 'sqlite_*' AND NOT {} \
         AND tbl_name NOT IN (SELECT name FROM pragma_table_list WHERE type = 'shadow')",
        Names::ANY.owns()
    )
}

pub(super) fn read(connection: &Connection) -> Result<Catalog, Error> {
    let sql = format!(
        "SELECT name, type, sql FROM sqlite_schema WHERE type IN ('table', 'view') AND {} ORDER BY name",
        is_users()
    );
    let listed: Vec<(String, String, String)> = rows(connection, &sql, [], |row| row.try_into())?;
    let mut tables = Vec::new();
    for (name, kind, sql) in listed {
        let kind = match &*kind {
            "view" => TableKind::View,
            _ if sql.starts_with("CREATE VIRTUAL") => {
                TableKind::Other("a virtual table".to_owned())
            }
            _ => TableKind::Plain,
        };
        let mut table = Table {
            name: named(name),
            kind,
            ..Table::default()
        };
        match describe(connection, &mut table, &sql) {
            Ok(()) => tables.push(table),
            // It needs a function or a module that only its application has.
            Err(_) if table.kind != TableKind::Plain => {}
            Err(error) => return Err(error),
        }
    }
    Ok(resolve_parents(Catalog { tables }))
}

fn named(name: String) -> TableName {
    TableName { schema: None, name }
}

fn describe(connection: &Connection, table: &mut Table, sql: &str) -> Result<(), Error> {
    let name = table.name.name.clone();
    let columns =
        "SELECT name, type, \"notnull\", hidden > 1 FROM pragma_table_xinfo(?1) WHERE hidden <> 1";
    table.columns = rows(connection, columns, [&name], |row| {
        let (column, declared_type, not_null, generated): (String, String, bool, bool) =
            row.try_into()?;
        let metadata = connection
            .column_metadata(Some("main"), &*name, &*column)
            .ok();
        let collation = metadata
            .and_then(|metadata| metadata.1)
            .map(|own| own.to_string_lossy().into_owned());
        Ok(Column {
            name: column,
            ty: nearest_type(&declared_type),
            declared_type,
            nullable: !not_null,
            collation: collation.filter(|own| !own.eq_ignore_ascii_case("BINARY")),
            generated,
        })
    })?;
    if table.kind == TableKind::Plain {
        keys_and_indexes(connection, table)?;
        table.foreign_keys = foreign_keys(connection, &name)?;
        table.checks = definition::checks(sql);
    }
    Ok(())
}

/// SQLite takes any words for a type, and goes by what they contain.
fn nearest_type(declared: &str) -> Option<Type> {
    let declared = declared.to_ascii_uppercase();
    let signs = [
        (&["INT"][..], Type::Int),
        (&["BOOL"], Type::Bool),
        (&["UUID", "GUID"], Type::Uuid),
        (&["CHAR", "CLOB", "TEXT", "STRING", "JSON"], Type::Text),
        (&["REAL", "FLOA", "DOUB"], Type::Float),
        (&["DEC", "NUM", "MONEY"], Type::Decimal),
        (&["DATETIME", "TIMESTAMP"], Type::Timestamp),
        (&["DATE"], Type::Date),
    ];
    let found = signs
        .iter()
        .find(|(words, _)| words.iter().any(|word| declared.contains(word)));
    found.map(|(_, ty)| *ty)
}

fn keys_and_indexes(connection: &Connection, table: &mut Table) -> Result<(), Error> {
    let name = &table.name.name;
    let primary: Vec<String> = rows(
        connection,
        "SELECT name FROM pragma_table_info(?1) WHERE pk ORDER BY pk",
        [name],
        |row| row.get(0),
    )?;
    let list = "SELECT own.name, own.\"unique\", own.origin, coalesce(entry.sql, '') FROM pragma_index_list(?1) AS own \
                LEFT JOIN sqlite_schema AS entry ON entry.name = own.name AND entry.type = 'index' ORDER BY own.seq DESC";
    let listed: Vec<(String, bool, String, String)> =
        rows(connection, list, [name], |row| row.try_into())?;
    // A primary key with no index is the row id.
    if listed.iter().all(|(_, _, origin, _)| origin != "pk") {
        let row_id = table
            .columns
            .iter_mut()
            .filter(|column| primary.contains(&column.name));
        row_id.for_each(|column| column.nullable = false);
    }
    if !primary.is_empty() {
        table.keys.push(Key {
            columns: primary,
            primary: true,
            ..Key::default()
        });
    }
    for (name, unique, origin, sql) in listed {
        let parts: Vec<Option<String>> = rows(
            connection,
            "SELECT name FROM pragma_index_info(?1) ORDER BY seqno",
            [&name],
            |row| row.get(0),
        )?;
        let index = Index {
            name,
            has_expressions: parts.contains(&None),
            columns: parts.into_iter().map_while(|part| part).collect(),
            unique,
            filter: definition::filter(&sql),
        };
        if unique && origin != "pk" && !index.has_expressions && index.filter.is_none() {
            let name = (origin == "c").then(|| index.name.clone());
            table.keys.push(Key {
                name,
                columns: index.columns.clone(),
                ..Key::default()
            });
        }
        table.indexes.push(index);
    }
    Ok(())
}

fn foreign_keys(connection: &Connection, table: &str) -> Result<Vec<ForeignKey>, Error> {
    let action = |words: String| match &*words {
        "RESTRICT" => Action::Restrict,
        "CASCADE" => Action::Cascade,
        "SET NULL" => Action::SetNull,
        "SET DEFAULT" => Action::SetDefault,
        _ => Action::NoAction,
    };
    let sql = "SELECT seq, \"table\", \"from\", \"to\", on_delete, on_update FROM pragma_foreign_key_list(?1) ORDER BY id DESC, seq";
    let mut keys: Vec<ForeignKey> = Vec::new();
    rows(connection, sql, [table], |row| {
        if row.get::<_, i64>(0)? == 0 {
            keys.push(ForeignKey {
                parent: named(row.get(1)?),
                on_delete: action(row.get(4)?),
                on_update: action(row.get(5)?),
                // Any connection may have written with `foreign_keys` off.
                unvalidated: true,
                ..ForeignKey::default()
            });
        }
        if let Some(key) = keys.last_mut() {
            key.columns.push(row.get(2)?);
            key.parent_columns.extend(row.get::<_, Option<String>>(3)?);
        }
        Ok(())
    })?;
    Ok(keys)
}

/// A reference may spell its parent in another case, and leave out the columns of the primary key.
fn resolve_parents(mut catalog: Catalog) -> Catalog {
    let parents = catalog.clone();
    for key in catalog
        .tables
        .iter_mut()
        .flat_map(|table| &mut table.foreign_keys)
    {
        let Some(parent) = parents.find(&key.parent.name) else {
            continue;
        };
        key.parent = parent.name.clone();
        if key.parent_columns.is_empty() {
            let primary = parent.keys.iter().filter(|own| own.primary);
            key.parent_columns
                .extend(primary.flat_map(|own| own.columns.clone()));
        }
        for name in &mut key.parent_columns {
            if let Some(column) = parent.column(name) {
                name.clone_from(&column.name);
            }
        }
    }
    catalog
}
