//! Reads one database's tables from `information_schema`.

use std::collections::BTreeMap;

use mysql::Conn;
use mysql::prelude::{FromRow, Queryable};
use tenet_runtime::plan::Type;
use tenet_sql::Catalog;
use tenet_sql::catalog::{
    Action, Check, Column, ForeignKey, Index, Key, Table, TableKind, TableName,
};
use tenet_sql::mariadb::{text, type_of};

use super::failure;
use crate::Error;

/// The tables of the connection's database and of some others.
pub(super) fn read(conn: &mut Conn, database: &str, schemas: &[String]) -> Result<Catalog, Error> {
    let mut all = tables(conn, database, false)?;
    for schema in schemas.iter().filter(|schema| *schema != database) {
        all.extend(tables(conn, schema, true)?);
    }
    all.sort_by(|a, b| a.name.cmp(&b.name));
    all.dedup_by(|a, b| a.name == b.name);
    Ok(Catalog { tables: all })
}

/// The tables of a database, sorted by name, without Tenet's own.
fn tables(conn: &mut Conn, schema: &str, needs_schema: bool) -> Result<Vec<Table>, Error> {
    let mut reader = Reader {
        conn,
        schema: text(schema),
        tables: BTreeMap::new(),
    };
    let listed: Vec<(String, String, Option<String>, Option<String>)> = reader.select(
        "TABLE_NAME, TABLE_TYPE, ENGINE, CREATE_OPTIONS",
        "TABLES WHERE TABLE_TYPE NOT IN ('SEQUENCE', 'TEMPORARY') \
         AND TABLE_NAME NOT REGEXP '^tenet_[a-z0-9]+_(manifest|locks|changes|decisions|entries)$' AND TABLE_SCHEMA",
        "1",
    )?;
    for (name, kind, engine, options) in listed {
        let table = Table {
            name: TableName {
                schema: Some(schema.to_owned()),
                name: name.clone(),
            },
            needs_schema,
            kind: match engine.as_deref() {
                _ if kind.ends_with("VIEW") => TableKind::View,
                Some("InnoDB") if options.is_some_and(|all| all.contains("partitioned")) => {
                    TableKind::Partitioned
                }
                Some("InnoDB") => TableKind::Plain,
                other => {
                    TableKind::Other(format!("a table of the engine {}", other.unwrap_or("?")))
                }
            },
            ..Table::default()
        };
        reader.tables.insert(name, table);
    }
    reader.columns()?;
    reader.indexes()?;
    reader.foreign_keys()?;
    reader.checks()?;
    Ok(reader.tables.into_values().collect())
}

/// The definition of each table of the current database, and the name of each trigger as a statement.
pub(super) fn definitions(conn: &mut Conn) -> Result<Vec<String>, Error> {
    let quoted = |column: &str| format!("CONCAT('`', REPLACE({column}, '`', '``'), '`')");
    let tables = format!(
        "SELECT {} FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() \
         AND TABLE_TYPE IN ('BASE TABLE', 'SYSTEM VERSIONED') ORDER BY BINARY TABLE_NAME",
        quoted("TABLE_NAME")
    );
    let triggers = format!(
        "SELECT CONCAT('CREATE TRIGGER ', {}) FROM information_schema.TRIGGERS \
         WHERE TRIGGER_SCHEMA = DATABASE() ORDER BY 1",
        quoted("TRIGGER_NAME")
    );
    let mut definitions = Vec::new();
    for table in conn.query::<String, _>(tables).map_err(failure)? {
        let show = format!(
            "SET STATEMENT sql_mode = '', sql_quote_show_create = 1 FOR SHOW CREATE TABLE {table}"
        );
        // A default of a binary column can be any bytes.
        let shown: Option<(String, Vec<u8>)> = conn.query_first(show).map_err(failure)?;
        definitions.extend(shown.map(|(_, sql)| String::from_utf8_lossy(&sql).into_owned()));
    }
    definitions.extend(conn.query::<String, _>(triggers).map_err(failure)?);
    Ok(definitions)
}

struct Reader<'c> {
    conn: &'c mut Conn,
    schema: String,
    tables: BTreeMap<String, Table>,
}

impl Reader<'_> {
    /// `source` ends with the column that holds the database's name.
    fn select<T: FromRow>(
        &mut self,
        columns: &str,
        source: &str,
        order: &str,
    ) -> Result<Vec<T>, Error> {
        let schema = &self.schema;
        let sql = format!(
            "SELECT {columns} FROM information_schema.{source} = {schema} ORDER BY {order}"
        );
        let rows = self.conn.query_opt(sql).map_err(failure)?;
        rows.into_iter()
            .map(|row| row.map_err(Error::database))
            .collect()
    }

    fn columns(&mut self) -> Result<(), Error> {
        let rows: Vec<(String, _, String, String, _, _, _)> = self.select(
            "TABLE_NAME, COLUMN_NAME, DATA_TYPE, COLUMN_TYPE, IS_NULLABLE = 'YES', COLLATION_NAME, \
             IS_GENERATED = 'ALWAYS'",
            "COLUMNS WHERE TABLE_SCHEMA",
            "ORDINAL_POSITION",
        )?;
        for (table, name, data_type, declared_type, nullable, collation, generated) in rows {
            let ty = match &*declared_type {
                "tinyint(1)" => Some(Type::Bool),
                bits if data_type == "bit" && bits != "bit(1)" => None,
                _ => type_of(&data_type),
            };
            if let Some(table) = self.tables.get_mut(&table) {
                table.columns.push(Column {
                    name,
                    declared_type,
                    ty,
                    nullable,
                    collation,
                    generated,
                });
            }
        }
        Ok(())
    }

    fn indexes(&mut self) -> Result<(), Error> {
        let rows: Vec<(String, String, String, bool, bool, bool)> = self.select(
            "TABLE_NAME, INDEX_NAME, COLUMN_NAME, NON_UNIQUE = 0, SUB_PART IS NOT NULL, \
             INDEX_TYPE = 'BTREE' AND IGNORED = 'NO'",
            "STATISTICS WHERE TABLE_SCHEMA",
            "BINARY TABLE_NAME, INDEX_NAME, SEQ_IN_INDEX",
        )?;
        for parts in rows.chunk_by(|a, b| (&a.0, &a.1) == (&b.0, &b.1)) {
            let (table, name, _, unique, _, is_searchable) = &parts[0];
            let Some(table) = self.tables.get_mut(table) else {
                continue;
            };
            let columns: Vec<String> = parts.iter().map(|part| part.2.clone()).collect();
            if *unique && parts.iter().all(|part| !part.4) {
                table.keys.push(Key {
                    name: Some(name.clone()),
                    columns: columns.clone(),
                    primary: name == "PRIMARY",
                    deferrable: false,
                });
            }
            if *is_searchable {
                table.indexes.push(Index {
                    name: name.clone(),
                    columns,
                    unique: *unique,
                    ..Index::default()
                });
            }
        }
        Ok(())
    }

    fn foreign_keys(&mut self) -> Result<(), Error> {
        let actions: Vec<(String, String, String, String)> = self.select(
            "TABLE_NAME, CONSTRAINT_NAME, DELETE_RULE, UPDATE_RULE",
            "REFERENTIAL_CONSTRAINTS WHERE CONSTRAINT_SCHEMA",
            "2",
        )?;
        let columns: Vec<(String, String, String, String, String, String)> = self.select(
            "TABLE_NAME, CONSTRAINT_NAME, COLUMN_NAME, REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, \
             REFERENCED_COLUMN_NAME",
            "KEY_COLUMN_USAGE WHERE REFERENCED_TABLE_NAME IS NOT NULL AND TABLE_SCHEMA",
            "ORDINAL_POSITION",
        )?;
        for (table, name, on_delete, on_update) in actions {
            let mut key = ForeignKey {
                name: Some(name.clone()),
                on_delete: action(&on_delete),
                on_update: action(&on_update),
                ..ForeignKey::default()
            };
            for (.., own, schema, parent, other) in
                columns.iter().filter(|c| c.0 == table && c.1 == name)
            {
                key.columns.push(own.clone());
                key.parent_columns.push(other.clone());
                key.parent = TableName {
                    schema: Some(schema.clone()),
                    name: parent.clone(),
                };
            }
            if let Some(table) = self.tables.get_mut(&table) {
                table.foreign_keys.push(key);
            }
        }
        Ok(())
    }

    fn checks(&mut self) -> Result<(), Error> {
        let rows: Vec<(String, String, String)> = self.select(
            "TABLE_NAME, CONSTRAINT_NAME, CHECK_CLAUSE",
            "CHECK_CONSTRAINTS WHERE CONSTRAINT_SCHEMA",
            "2",
        )?;
        for (table, name, condition) in rows {
            if let Some(table) = self.tables.get_mut(&table) {
                table.checks.push(Check {
                    name: Some(name),
                    condition,
                });
            }
        }
        Ok(())
    }
}

fn action(rule: &str) -> Action {
    match rule {
        "CASCADE" => Action::Cascade,
        "SET NULL" => Action::SetNull,
        "SET DEFAULT" => Action::SetDefault,
        "RESTRICT" => Action::Restrict,
        _ => Action::NoAction,
    }
}
