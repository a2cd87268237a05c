//! Tables and items.

use super::Generator;
use crate::model::{Column, Kind, Relation, Spec, Type};

/// The name of the column at a position.
pub fn column_name(position: usize) -> String {
    char::from(b'a' + position as u8).to_string()
}

impl Generator {
    pub(super) fn schema(&self) -> Spec {
        // Few types in one spec, so that columns can be compared with each other.
        let other = || self.dice.any(self.features.types.clone());
        let palette: Vec<Type> = [Some(Type::Int), other(), other()]
            .into_iter()
            .flatten()
            .collect();
        let tables = (0..*self.dice.pick(&[1, 2, 2, 2, 3, 3])).map(|n| self.table(n, &palette));
        let mut relations: Vec<Relation> = tables.collect();
        if self.features.items {
            let count = *self.dice.pick(&[0, 0, 0, 0, 1, 1, 2]);
            relations.extend((0..count).map(|number| Relation {
                name: format!("i{number}"),
                kind: Kind::Item,
                columns: vec![Column {
                    name: "value".to_owned(),
                    ty: *self.dice.pick(&palette),
                    nullable: false,
                }],
                key: Some(Vec::new()),
            }));
        }
        Spec {
            relations,
            ..Spec::default()
        }
    }

    /// Every table starts with an `int`, and the first with two, which serve as the edges of a graph.
    fn table(&self, number: usize, palette: &[Type]) -> Relation {
        let width = 2 + self.dice.below(3);
        let column = |position| Column {
            name: column_name(position),
            ty: match (number, position) {
                (_, 0) | (0, 1) => Type::Int,
                _ => *self.dice.pick(palette),
            },
            nullable: self.dice.percent(if position == 0 { 15 } else { 40 }),
        };
        Relation {
            name: format!("r{number}"),
            kind: Kind::Table,
            columns: (0..width).map(column).collect(),
            key: match self.dice.below(10) {
                0..3 => Some(vec![0]),
                3 => Some(vec![0, 1]),
                4 => Some(vec![width - 1, 0]),
                5 if self.dice.percent(50) => Some(vec![width - 1]),
                _ => None,
            },
        }
    }
}
