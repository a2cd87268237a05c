//! What a database really holds, as its own catalog describes it.

use tenet_runtime::plan::Type;

/// The tables of one database, without the system's and Tenet's own.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Catalog {
    /// Sorted by name.
    pub tables: Vec<Table>,
}

/// The name of a table, unquoted.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TableName {
    /// Its schema, where the database has schemas.
    pub schema: Option<String>,
    /// Its name there.
    pub name: String,
}

/// A table, or something else that can be read like one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Table {
    /// Its name.
    pub name: TableName,
    /// Whether it is off the search path, so that its name needs its schema.
    pub needs_schema: bool,
    /// How it holds its rows.
    pub kind: TableKind,
    /// Its columns, in order.
    pub columns: Vec<Column>,
    /// Its primary key and unique constraints, with unique indexes over plain columns of all rows.
    pub keys: Vec<Key>,
    /// Its references to other tables.
    pub foreign_keys: Vec<ForeignKey>,
    /// Its `CHECK` constraints.
    pub checks: Vec<Check>,
    /// Its indexes, those of keys included.
    pub indexes: Vec<Index>,
    /// The tables that it is a partition of, or inherits from.
    pub parents: Vec<TableName>,
    /// Its own partitions, or the tables that inherit from it.
    pub children: Vec<TableName>,
}

/// How a table holds its rows.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum TableKind {
    /// Itself, under transactions.
    #[default]
    Plain,
    /// In partitions.
    Partitioned,
    /// It is a view.
    View,
    /// In some way that no trigger can guard, such as "a foreign table" or "a MyISAM table".
    Other(String),
}

/// A column of a real table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Column {
    /// Its name, unquoted.
    pub name: String,
    /// Its type as the database writes it, such as `numeric(10,2)`.
    pub declared_type: String,
    /// The type of the language that is nearest to that, if any is.
    pub ty: Option<Type>,
    /// Whether it can hold null.
    pub nullable: bool,
    /// The name of its collation, if it has one.
    pub collation: Option<String>,
    /// Whether the database computes it from other columns.
    pub generated: bool,
}

/// A primary key or a unique constraint.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Key {
    /// Its name, if it has one.
    pub name: Option<String>,
    /// Its columns, in order.
    pub columns: Vec<String>,
    /// Whether it is the primary key.
    pub primary: bool,
    /// Whether it can wait for the commit.
    pub deferrable: bool,
}

/// A foreign key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ForeignKey {
    /// Its name, if it has one.
    pub name: Option<String>,
    /// The columns that refer.
    pub columns: Vec<String>,
    /// The table referred to.
    pub parent: TableName,
    /// The columns referred to, in the order of `columns`.
    pub parent_columns: Vec<String>,
    /// What a delete of the parent row does.
    pub on_delete: Action,
    /// What an update of the parent's key does.
    pub on_update: Action,
    /// Whether its columns must be null all together or not at all.
    pub match_full: bool,
    /// Whether some rows may escape it, as under `NOT VALID`.
    pub unvalidated: bool,
}

/// What a foreign key does to the rows that refer to a changed row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Action {
    /// `NO ACTION`
    #[default]
    NoAction,
    /// `RESTRICT`
    Restrict,
    /// `CASCADE`
    Cascade,
    /// `SET NULL`
    SetNull,
    /// `SET DEFAULT`
    SetDefault,
}

/// A `CHECK` constraint.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Check {
    /// Its name, if it has one.
    pub name: Option<String>,
    /// Its condition in the database's SQL, without the word `CHECK`.
    pub condition: String,
}

/// An index.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Index {
    /// Its name.
    pub name: String,
    /// Its columns, up to the first part that is an expression.
    pub columns: Vec<String>,
    /// Whether any part is an expression.
    pub has_expressions: bool,
    /// Whether it is unique.
    pub unique: bool,
    /// Its `WHERE` condition, if it holds only some rows.
    pub filter: Option<String>,
}

impl Catalog {
    /// The table that a spec means by `NAME` or `SCHEMA.NAME`.
    pub fn find(&self, written: &str) -> Option<&Table> {
        let bare = |table: &Table| (!table.needs_schema).then(|| table.name.name.clone());
        named(&self.tables, written, bare)
            .or_else(|| named(&self.tables, written, |table| Some(table.name.to_string())))
    }

    /// The table with exactly this name.
    pub fn table(&self, name: &TableName) -> Option<&Table> {
        self.tables.iter().find(|table| table.name == *name)
    }
}

impl Table {
    /// The column that a spec means by this name.
    pub fn column(&self, written: &str) -> Option<&Column> {
        named(&self.columns, written, |column| Some(column.name.clone()))
    }
}

impl TableName {
    /// Reads `NAME` or `SCHEMA.NAME`, where there is no catalog to say which is meant.
    pub fn parse(written: &str) -> TableName {
        let (schema, name) = match written.split_once('.') {
            Some((schema, name)) => (Some(schema.to_owned()), name.to_owned()),
            None => (None, written.to_owned()),
        };
        TableName { schema, name }
    }
}

impl std::fmt::Display for TableName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.schema {
            Some(schema) => write!(f, "{schema}.{}", self.name),
            None => f.write_str(&self.name),
        }
    }
}

/// The item with this name, or else the only one whose name differs from it in case alone.
fn named<'a, T>(
    items: &'a [T],
    written: &str,
    name: impl Fn(&T) -> Option<String>,
) -> Option<&'a T> {
    let alike = items.iter().filter_map(|item| Some((item, name(item)?)));
    let alike: Vec<_> = alike
        .filter(|(_, name)| name.eq_ignore_ascii_case(written))
        .collect();
    match alike.as_slice() {
        [(only, _)] => Some(only),
        several => Some(several.iter().find(|(_, name)| name == written)?.0),
    }
}
