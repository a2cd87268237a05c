//! Tables, rows and changes as each database's SQL.

use super::Suite;
use crate::model::{Cells, Change, Datum, Kind as Shape, Relation, Row, Spec, State, Type};
use crate::servers::{Client, Kind};

pub(super) fn postgres_type(ty: Type) -> &'static str {
    match ty {
        Type::Int => "bigint",
        Type::Decimal => "numeric",
        Type::Float => "double precision",
        Type::Text => r#"text COLLATE "en-x-icu""#,
        Type::Bool => "boolean",
        Type::Date => "date",
        Type::Timestamp => "timestamptz",
        Type::Uuid => "uuid",
    }
}

pub(super) fn sqlite_type(ty: Type) -> &'static str {
    match ty {
        Type::Int => "INTEGER",
        Type::Decimal => "DECIMAL(12,4)",
        Type::Float => "REAL",
        Type::Text => "TEXT COLLATE NOCASE",
        Type::Bool => "BOOLEAN",
        Type::Date => "DATE",
        Type::Timestamp => "TIMESTAMP",
        Type::Uuid => "UUID",
    }
}

pub(super) fn mariadb_type(ty: Type) -> &'static str {
    match ty {
        Type::Int => "BIGINT",
        Type::Decimal => "DECIMAL(38,28)",
        Type::Float => "DOUBLE",
        Type::Text => "VARCHAR(40) COLLATE utf8mb4_general_ci",
        Type::Bool => "BOOLEAN",
        Type::Date => "DATE",
        Type::Timestamp => "DATETIME(6)",
        Type::Uuid => "UUID",
    }
}

impl Suite {
    /// Creates a spec's tables, with no keys, and fills them.
    pub fn create(&self, client: &mut Client, spec: &Spec, state: &State) {
        for (id, relation) in spec.stored() {
            let columns = relation.columns.iter().map(|column| {
                let null = if column.nullable { "" } else { " NOT NULL" };
                format!(
                    "{} {}{null}",
                    self.name(&column.name),
                    (self.column_type)(column.ty)
                )
            });
            let columns = Vec::from_iter(columns).join(", ");
            client.run(&format!(
                "CREATE TABLE {} ({columns})",
                self.name(&relation.name)
            ));
            if !state[id].is_empty() {
                client.run(&self.insert(relation, &state[id]));
            }
        }
    }

    /// The rows of a spec's tables, sorted.
    pub fn contents(&self, client: &mut Client, spec: &Spec) -> State {
        let mut state = spec.empty_state();
        for (id, relation) in spec.stored() {
            let columns = Vec::from_iter(relation.columns.iter().map(|c| self.name(&c.name)));
            let sql = format!(
                "SELECT {} FROM {}",
                columns.join(", "),
                self.name(&relation.name)
            );
            for row in client.rows(&sql) {
                let cells = relation.columns.iter().zip(row);
                let cells = cells
                    .map(|(column, cell)| cell.map_or(Datum::Null, |text| parse(column.ty, &text)));
                state[id].push(cells.collect());
            }
            state[id].sort();
        }
        state
    }

    /// The statement that makes a change to a state.
    pub fn statement(&self, spec: &Spec, state: &State, change: &Change) -> String {
        let relation = &spec.relations[change.relation()];
        let table = self.name(&relation.name);
        match change {
            Change::Insert(_, row) => self.insert(relation, std::slice::from_ref(row)),
            Change::Delete(_, selection) => {
                format!("DELETE FROM {table}{}", self.filter(relation, selection))
            }
            Change::Update(id, selection, set)
                if relation.kind == Shape::Item
                    && selection.is_empty()
                    && state[*id].is_empty() =>
            {
                self.insert(
                    relation,
                    &[set.iter().map(|(_, datum)| datum.clone()).collect()],
                )
            }
            Change::Update(_, selection, set) => {
                let set = set.iter().map(|(column, datum)| {
                    format!(
                        "{} = {}",
                        self.name(&relation.columns[*column].name),
                        self.literal(datum)
                    )
                });
                let set = Vec::from_iter(set).join(", ");
                format!(
                    "UPDATE {table} SET {set}{}",
                    self.filter(relation, selection)
                )
            }
        }
    }

    fn insert(&self, relation: &Relation, rows: &[Row]) -> String {
        let rows = rows
            .iter()
            .map(|row| Vec::from_iter(row.iter().map(|datum| self.literal(datum))).join(", "));
        format!(
            "INSERT INTO {} VALUES ({})",
            self.name(&relation.name),
            Vec::from_iter(rows).join("), (")
        )
    }

    fn filter(&self, relation: &Relation, selection: &Cells) -> String {
        let tests = selection.iter().map(|(column, datum)| {
            let column = self.name(&relation.columns[*column].name);
            let exactly = match (datum, self.kind) {
                (Datum::Null, _) => return format!("{column} IS NULL"),
                (Datum::Text(_), Kind::Sqlite) => " COLLATE BINARY",
                (Datum::Text(_), Kind::Mariadb) => " COLLATE utf8mb4_nopad_bin",
                _ => "",
            };
            format!("{column}{exactly} = {}", self.literal(datum))
        });
        match Vec::from_iter(tests).join(" AND ") {
            none if none.is_empty() => none,
            tests => format!(" WHERE {tests}"),
        }
    }

    fn name(&self, name: &str) -> String {
        let quote = if self.kind == Kind::Mariadb {
            "`"
        } else {
            "\""
        };
        format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
    }

    fn literal(&self, datum: &Datum) -> String {
        match (datum, self.kind) {
            (Datum::Float(_), Kind::Postgres) => format!("'{datum}'"),
            (Datum::Float(x), _) => format!("{:e}", x.0),
            (Datum::Null | Datum::Int(_) | Datum::Decimal(_) | Datum::Bool(_), _) => {
                datum.to_string()
            }
            (Datum::Timestamp(_), Kind::Sqlite | Kind::Mariadb) => {
                format!("'{}'", datum.to_string().replace('T', " ").replace('Z', ""))
            }
            (Datum::Text(text), Kind::Mariadb) => {
                format!("'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
            }
            _ => format!("'{}'", datum.to_string().replace('\'', "''")),
        }
    }
}

/// Reads a value as a database or a changes file writes it.
pub(super) fn parse(ty: Type, text: &str) -> Datum {
    match ty {
        Type::Bool => Datum::Bool(matches!(text, "t" | "1" | "true")),
        Type::Timestamp if !text[10..].contains(['Z', '+', '-']) => {
            Datum::parse(ty, &format!("{text}Z"))
        }
        _ => Datum::parse(ty, text),
    }
}
