//! Reads the definitions of the tables.

use std::collections::BTreeMap;

use tenet_runtime::plan::Type;
use tenet_sql::catalog::{
    Action, Catalog, Check, Column, ForeignKey, Index, Key, Table, TableKind, TableName,
};
use tenet_sql::postgres::name_pattern;

use super::session::{AS_THE_LANGUAGE, Row, Session};
use crate::Error;

/// A domain is described as the type beneath it.
const COLUMNS: &str = "
WITH RECURSIVE base (oid, type, modifier) AS (
  SELECT oid, oid, -1 FROM pg_type WHERE oid IN (SELECT atttypid FROM pg_attribute)
  UNION ALL SELECT b.oid, t.typbasetype, t.typtypmod FROM base AS b JOIN pg_type AS t ON t.oid = b.type WHERE t.typtype = 'd')
SELECT a.attrelid AS owner, a.attname, a.attnotnull, a.attgenerated <> '' AS generated, t.typname, t.typtype,
  format_type(t.oid, greatest(a.atttypmod, b.modifier)) AS declared,
  CASE WHEN a.attcollation <> 0 THEN NULLIF(CAST(CAST(a.attcollation AS regcollation) AS text), '\"default\"') END AS collation
FROM pg_attribute AS a JOIN base AS b ON b.oid = a.atttypid JOIN pg_type AS t ON t.oid = b.type AND t.typtype <> 'd'
WHERE a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attrelid, a.attnum";

/// The names of some columns of a table, as JSON.
fn column_names(table: &str, numbers: &str) -> String {
    format!(
        "(SELECT json_agg(a.attname ORDER BY n.place) FROM unnest({numbers}) WITH ORDINALITY AS n (number, place) \
         JOIN pg_attribute AS a ON a.attrelid = {table} AND a.attnum = n.number)"
    )
}

fn indexes_query() -> String {
    let numbers = "(CAST(i.indkey AS smallint[]))[0 : least(i.indnkeyatts, array_position(CAST(i.indkey AS smallint[]), CAST(0 AS smallint))) - 1]";
    format!(
        "SELECT i.indrelid AS owner, c.relname, i.indisunique, i.indisprimary, i.indimmediate,
  i.indexprs IS NOT NULL AS has_expressions, pg_get_expr(i.indpred, i.indrelid) AS filter, {} AS columns
FROM pg_index AS i JOIN pg_class AS c ON c.oid = i.indexrelid WHERE i.indisvalid ORDER BY NOT i.indisprimary, c.relname",
        column_names("i.indrelid", numbers)
    )
}

/// The copies of a foreign key that refer to each partition of its parent are left out.
fn constraints_query() -> String {
    format!(
        "SELECT k.conrelid AS owner, k.conname, k.contype, k.confrelid, k.confdeltype, k.confupdtype, k.confmatchtype,
  NOT k.convalidated OR k.oid IN (SELECT COALESCE(NULLIF(o.conparentid, 0), o.oid) FROM pg_trigger AS t
    JOIN pg_constraint AS o ON o.oid = t.tgconstraint WHERE t.tgenabled NOT IN ('O', 'A')) AS unvalidated,
  pg_get_expr(k.conbin, k.conrelid) AS condition, {} AS columns, {} AS parent_columns
FROM pg_constraint AS k WHERE k.contype IN ('f', 'c')
AND NOT EXISTS (SELECT FROM pg_constraint AS p WHERE p.oid = k.conparentid AND p.conrelid = k.conrelid) ORDER BY k.conname",
        column_names("k.conrelid", "k.conkey"),
        column_names("k.confrelid", "k.confkey")
    )
}

pub(super) fn read(session: &mut Session) -> Result<Catalog, Error> {
    // Only this query sees the user's search path.
    let rows = session.rows(&format!(
        "SELECT c.oid, n.nspname, c.relname, c.relkind, pg_catalog.pg_table_is_visible(c.oid) AS visible
FROM pg_catalog.pg_class AS c JOIN pg_catalog.pg_namespace AS n ON n.oid OPERATOR(pg_catalog.=) c.relnamespace
WHERE CAST(c.relkind AS pg_catalog.text) OPERATOR(pg_catalog.~) '[rpvmf]'
AND n.nspname OPERATOR(pg_catalog.!~) '^(pg_|information_schema$)' AND c.relname OPERATOR(pg_catalog.!~) '{}'",
        name_pattern(None)
    ))?;
    let mut tables: BTreeMap<String, Table> = rows
        .iter()
        .map(|row| (row.text("oid"), table(row)))
        .collect();
    let names: BTreeMap<String, TableName> = (tables
        .iter()
        .map(|(oid, table)| (oid.clone(), table.name.clone())))
    .collect();
    session.run(AS_THE_LANGUAGE)?;

    let mut each = |query: &str, add: &dyn Fn(&mut Table, &Row)| {
        for row in session.rows(query)? {
            if let Some(table) = tables.get_mut(&row.text("owner")) {
                add(table, &row);
            }
        }
        Ok::<(), Error>(())
    };
    let other = |row: &Row, column: &str| names.get(&row.text(column)).cloned();
    each(COLUMNS, &|table, row| table.columns.push(column(row)))?;
    each(&indexes_query(), &add_index)?;
    each(
        &constraints_query(),
        &|table, row| match other(row, "confrelid") {
            Some(parent) => table.foreign_keys.push(foreign_key(row, parent)),
            None => table
                .checks
                .extend(row.optional("condition").map(|condition| Check {
                    name: row.optional("conname"),
                    condition,
                })),
        },
    )?;
    each(
        "SELECT inhrelid AS owner, inhparent FROM pg_inherits ORDER BY inhseqno",
        &|table, row| {
            table.parents.extend(other(row, "inhparent"));
        },
    )?;
    each(
        "SELECT inhparent AS owner, inhrelid FROM pg_inherits ORDER BY inhrelid",
        &|table, row| {
            table.children.extend(other(row, "inhrelid"));
        },
    )?;

    let mut tables: Vec<Table> = tables.into_values().collect();
    tables.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(Catalog { tables })
}

fn table(row: &Row) -> Table {
    Table {
        name: TableName {
            schema: row.optional("nspname"),
            name: row.text("relname"),
        },
        needs_schema: !row.flag("visible"),
        kind: match row.text("relkind").as_str() {
            "r" => TableKind::Plain,
            "p" => TableKind::Partitioned,
            "v" => TableKind::View,
            "m" => TableKind::Other("a materialized view".to_owned()),
            _ => TableKind::Other("a foreign table".to_owned()),
        },
        ..Table::default()
    }
}

fn column(row: &Row) -> Column {
    let ty = match row.text("typname").as_str() {
        _ if row.text("typtype") == "e" => Some(Type::Text),
        "int2" | "int4" | "int8" => Some(Type::Int),
        "numeric" => Some(Type::Decimal),
        "float4" | "float8" => Some(Type::Float),
        "text" | "varchar" | "bpchar" | "citext" => Some(Type::Text),
        "bool" => Some(Type::Bool),
        "date" => Some(Type::Date),
        "timestamp" | "timestamptz" => Some(Type::Timestamp),
        "uuid" => Some(Type::Uuid),
        _ => None,
    };
    Column {
        name: row.text("attname"),
        declared_type: row.text("declared"),
        ty,
        nullable: !row.flag("attnotnull"),
        collation: row.optional("collation"),
        generated: row.flag("generated"),
    }
}

fn add_index(table: &mut Table, row: &Row) {
    let index = Index {
        name: row.text("relname"),
        columns: row.names("columns"),
        has_expressions: row.flag("has_expressions"),
        unique: row.flag("indisunique"),
        filter: row.optional("filter"),
    };
    if index.unique && !index.has_expressions && index.filter.is_none() {
        table.keys.push(Key {
            name: Some(index.name.clone()),
            columns: index.columns.clone(),
            primary: row.flag("indisprimary"),
            deferrable: !row.flag("indimmediate"),
        });
    }
    table.indexes.push(index);
}

fn foreign_key(row: &Row, parent: TableName) -> ForeignKey {
    let action = |column: &str| match row.text(column).as_str() {
        "r" => Action::Restrict,
        "c" => Action::Cascade,
        "n" => Action::SetNull,
        "d" => Action::SetDefault,
        _ => Action::NoAction,
    };
    ForeignKey {
        name: row.optional("conname"),
        columns: row.names("columns"),
        parent,
        parent_columns: row.names("parent_columns"),
        on_delete: action("confdeltype"),
        on_update: action("confupdtype"),
        match_full: row.text("confmatchtype") == "f",
        unvalidated: row.flag("unvalidated"),
    }
}
