//! The domains of the types, and rows and states over them.

use super::Generator;
use crate::model::{Column, Datum, Kind, Relation, Row, Spec, State, Type};

const EXTREME_INTS: [i64; 7] = [
    i64::MAX,
    i64::MIN,
    i64::MAX - 1,
    -i64::MAX,
    1 << 62,
    -(1 << 62),
    3_037_000_500, // The least whose square overflows.
];

/// The common values come first. Some are equal but written differently.
fn domain(ty: Type) -> &'static [&'static str] {
    match ty {
        Type::Int => &["1", "0", "2", "-1", "3", "-2"],
        Type::Decimal => &[
            "1.0",
            "2",
            "0.00",
            "1.00",
            "0.5",
            "-1",
            "1.50",
            "3",
            "-0.1",
            "0.3333333333333333333333333333",
        ],
        Type::Float => &["1.0", "0.0", "2.0", "0.5", "-0.0", "-1.0", "0.1", "1e16"],
        Type::Text => &["a", "A", "b", "", "a ", "ab", "é", "ß", "a'%", " É"],
        Type::Bool => &["true", "false", "false"],
        Type::Date => &[
            "2024-02-29",
            "2024-03-01",
            "2024-02-28",
            "2024-03-02",
            "1969-12-31",
        ],
        Type::Timestamp => &[
            "2024-02-29T00:00:00Z",
            "2024-03-01T00:00:00Z",
            "2024-02-29T09:30:00Z",
            "2024-02-29T00:00:00.000001Z",
            "1969-12-31T23:59:59.5Z",
        ],
        Type::Uuid => &[
            "00000000-0000-0000-0000-000000000001",
            "ffffffff-0000-0000-0000-000000000000",
            "00000000-0000-0001-0000-000000000001",
            "7fffffff-ffff-ffff-ffff-ffffffffffff",
        ],
    }
}

impl Generator {
    /// A value that is not null.
    pub(super) fn value(&self, ty: Type) -> Datum {
        match ty {
            Type::Int if self.features.overflow && self.dice.percent(20) => {
                Datum::Int(*self.dice.skewed(&EXTREME_INTS))
            }
            Type::Int if self.dice.percent(75) => {
                Datum::Int(self.dice.below(self.features.rows) as i64)
            }
            _ => Datum::parse(ty, self.dice.skewed::<&str>(domain(ty))),
        }
    }

    pub(super) fn cell(&self, column: &Column) -> Datum {
        match column.nullable && self.dice.percent(22) {
            true => Datum::Null,
            false => self.value(column.ty),
        }
    }

    pub(super) fn row(&self, relation: &Relation) -> Row {
        relation.columns.iter().map(|c| self.cell(c)).collect()
    }

    /// A row that repeats no key among `rows`, if a few tries find one.
    pub(super) fn fresh_row(&self, relation: &Relation, rows: &[Row]) -> Option<Row> {
        let clash = |a: &Row, b: &Row| {
            let same = |&c: &usize| a[c] == b[c] && !a[c].is_null();
            (relation.key.as_ref()).is_some_and(|key| key.iter().all(same))
        };
        let mut tries = (0..5).map(|_| self.row(relation));
        tries.find(|row| !rows.iter().any(|other| clash(row, other)))
    }

    /// Any state, which may well break rules and keys.
    pub fn state(&mut self, spec: &Spec) -> State {
        let mut state = self.keyed_state(spec);
        for (id, relation) in spec.stored() {
            while self.dice.percent(25) {
                let copy = self.dice.any(state[id].clone());
                let copy = copy.filter(|_| self.dice.percent(40));
                state[id].push(copy.unwrap_or_else(|| self.row(relation)));
            }
        }
        state
    }

    /// A state that keeps the keys.
    pub(super) fn keyed_state(&self, spec: &Spec) -> State {
        let mut state = spec.empty_state();
        for (id, relation) in spec.stored() {
            let size = match relation.kind {
                Kind::Item => usize::from(self.dice.percent(80)),
                _ => self.features.rows / 2 + self.dice.below(self.features.rows),
            };
            for _ in 0..size {
                let row = self.fresh_row(relation, &state[id]);
                state[id].extend(row);
            }
        }
        state
    }
}
