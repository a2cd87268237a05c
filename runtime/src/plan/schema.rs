use std::fmt;

use super::{ColumnId, Expr, List, RelationId, SiteId, Text, VariableId};

plan_data! {
    /// The type of a column or an expression.
    #[derive(Copy)]
    pub enum Type {
        /// A signed 64-bit integer.
        Int,
        /// An exact decimal number.
        Decimal,
        /// A finite 64-bit floating-point number.
        Float,
        /// Unicode text, ordered by code point.
        Text,
        /// `true` or `false`.
        Bool,
        /// A calendar day.
        Date,
        /// An instant, to the microsecond.
        Timestamp,
        /// A 128-bit identifier.
        Uuid,
    }

    /// One column of a relation.
    pub struct Column {
        /// Its name in the spec and in the real table.
        pub name: Text,
        /// The type of its values.
        pub ty: Type,
        /// Whether it may hold null.
        pub nullable: bool,
    }

    /// How a relation gets its rows.
    #[derive(Copy)]
    pub enum RelationKind {
        /// A bag of stored rows.
        Table,
        /// One stored row with one column, `value`. It has no row until it is first set.
        Item,
        /// A set of rows derived by a [`Stratum`](super::Stratum).
        View,
    }

    /// A relation, an item or a view.
    pub struct Relation {
        /// Its name in the spec.
        pub name: Text,
        /// How it gets its rows.
        pub kind: RelationKind,
        /// Where it is stored. A view is stored nowhere.
        pub site: Option<SiteId>,
        /// The name of the real table.
        pub table: Text,
        /// Whether it is declared `global`, or read by a constraint that spans sites.
        pub global: bool,
        /// Its columns, in the order of declaration.
        pub columns: List<Column>,
        /// The columns of its key. An item's key has none, so it has one row at most.
        pub key: Option<List<ColumnId>>,
    }

    /// The rows of a relation that pass a filter, grouped by a key.
    ///
    /// Every expression here is over [`ROW`]. A row with a null in `key` or `order` is left out.
    pub struct Index {
        /// The relation indexed.
        pub relation: RelationId,
        /// Conditions that are all true of each row in the index.
        pub filter: List<Expr>,
        /// What the rows of a group share. With no key there is one group.
        pub key: List<Expr>,
        /// What each group is sorted by, if anything.
        pub order: Option<Expr>,
        /// A second value, by whose greatest a sorted search skips rows: the end of an interval.
        pub reach: Option<Expr>,
        /// Expressions whose sum is kept for each group. None is null in a row that passes the filter.
        pub totals: List<Expr>,
    }
}

/// The only variable of an expression over a single row, as in an [`Index`] or a [`Lock`](super::Lock).
pub const ROW: VariableId = VariableId(0);

impl Type {
    /// Every type of the language.
    pub const ALL: [Type; 8] = [
        Type::Int,
        Type::Decimal,
        Type::Float,
        Type::Text,
        Type::Bool,
        Type::Date,
        Type::Timestamp,
        Type::Uuid,
    ];

    /// Its name in the language.
    pub const fn name(self) -> &'static str {
        match self {
            Type::Int => "int",
            Type::Decimal => "decimal",
            Type::Float => "float",
            Type::Text => "text",
            Type::Bool => "bool",
            Type::Date => "date",
            Type::Timestamp => "timestamp",
            Type::Uuid => "uuid",
        }
    }

    /// Whether it is `int`, `decimal` or `float`.
    pub const fn is_number(self) -> bool {
        matches!(self, Type::Int | Type::Decimal | Type::Float)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Relation {
    /// The column with this id.
    pub fn column(&self, id: ColumnId) -> &Column {
        &self.columns[id.index()]
    }

    /// The id of the column with this name.
    pub fn column_named(&self, name: &str) -> Option<ColumnId> {
        let position = self.columns.iter().position(|c| c.name == name);
        position.map(ColumnId::from)
    }

    /// The columns in which no two rows agree: its key, or all those of a view.
    pub fn unique_columns(&self) -> Option<Vec<ColumnId>> {
        let of_view = || (self.kind == RelationKind::View).then(|| self.column_ids().collect());
        self.key.as_ref().map(|key| key.to_vec()).or_else(of_view)
    }

    /// Whether at most one row has given values of these expressions over it.
    pub fn is_keyed_by<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> bool {
        let given: Vec<ColumnId> = exprs.into_iter().filter_map(Expr::as_column).collect();
        let unique = self.unique_columns();
        unique.is_some_and(|key| key.iter().all(|column| given.contains(column)))
    }

    /// The ids of all its columns.
    pub fn column_ids(&self) -> impl Iterator<Item = ColumnId> + use<> {
        (0..self.columns.len()).map(ColumnId::from)
    }
}
