//! The polarity table: Böttcher's table of checks, with a row for updates.
//!
//! One grid of all writes by all constraints would be too wide to read, and mostly empty. So constraints
//! are set in blocks of a page's width, each with only the relations that it reads.

use std::collections::{BTreeMap, BTreeSet};

use tenet_runtime::Plan;
use tenet_runtime::plan::{Audit, Constraint, Cost, RelationId, RelationKind, Write};
use unicode_width::UnicodeWidthStr;

use crate::explain::chain::{self, Chains};
use crate::explain::words;
use crate::print::escaped;
use crate::print::name;

/// The room for the columns of a block, beside the names of the writes.
const BLOCK_WIDTH: usize = 76;
const GAP: usize = 3;
const WRITES: [&str; 3] = ["insert into", "delete from", "update of  "];

/// Which writes can break which constraints, as an aligned table.
pub fn table(plan: &Plan) -> String {
    let (implied, written): (Vec<&Constraint>, Vec<&Constraint>) = plan
        .constraints
        .iter()
        .partition(|constraint| is_implied(plan, constraint));

    let mut blocks: Vec<Vec<Column>> = Vec::new();
    for column in written
        .into_iter()
        .map(|constraint| Column::new(plan, constraint))
    {
        match blocks.last_mut() {
            Some(block)
                if block
                    .iter()
                    .chain([&column])
                    .map(Column::width)
                    .sum::<usize>()
                    <= BLOCK_WIDTH =>
            {
                block.push(column);
            }
            _ => blocks.push(vec![column]),
        }
    }
    let mut parts: Vec<String> = blocks
        .iter()
        .map(|block| aligned(&grid(plan, block)))
        .collect();

    if !implied.is_empty() {
        let mut rows = vec![
            ["", "insert", "delete", "update"]
                .map(str::to_owned)
                .to_vec(),
        ];
        for Column { title, cells } in implied.into_iter().map(|each| Column::new(plan, each)) {
            rows.push(
                [title]
                    .into_iter()
                    .chain(cells.into_values().flatten())
                    .collect(),
            );
        }
        parts.push(aligned(&rows));
    }
    parts.push(match plan.constraints.is_empty() {
        true => "There are no constraints, so every write is safe.\n".to_owned(),
        false => LEGEND.to_owned(),
    });
    parts.join("\n")
}

const LEGEND: &str = "\
safe: the write cannot break the constraint, so it needs no query and no lock (-: not read at all).
An update is checked only if it changes one of the columns shown.
";

/// Whether it comes with a declaration: a key, or the rule that an item keeps its row.
fn is_implied(plan: &Plan, constraint: &Constraint) -> bool {
    let [polarity] = &*constraint.polarity else {
        return false;
    };
    let relation = plan.relation(polarity.relation);
    matches!(constraint.audit, Audit::KeyValues(_))
        || (relation.kind == RelationKind::Item
            && constraint.name.strip_suffix(".kept") == Some(&relation.name))
}

/// One constraint, with its cells for the insert, delete and update of each relation.
struct Column {
    title: String,
    cells: BTreeMap<RelationId, [String; 3]>,
}

impl Column {
    fn new(plan: &Plan, constraint: &Constraint) -> Self {
        let chains = Chains::new(plan, constraint);
        let mut cells = BTreeMap::new();
        for polarity in &constraint.polarity {
            let cell = |write, can_break: bool| {
                let cost = || chain::cost(&chains.of((polarity.relation, write)));
                String::from(match can_break.then(cost) {
                    None => "safe",
                    Some(Some(Cost::Scan)) => "check, scans",
                    Some(_) => "check",
                })
            };
            let update = match &*polarity.columns {
                [] => "safe".to_owned(),
                ids => format!(
                    "check ({})",
                    words::columns(plan.relation(polarity.relation), ids)
                ),
            };
            let insert = cell(Write::Insert, polarity.insert);
            cells.insert(
                polarity.relation,
                [insert, cell(Write::Delete, polarity.delete), update],
            );
        }
        let title = escaped(&constraint.name);
        Column { title, cells }
    }

    fn width(&self) -> usize {
        let widths = self.cells.values().flatten().map(|cell| cell.width());
        widths.fold(self.title.width(), usize::max) + GAP
    }
}

fn grid(plan: &Plan, block: &[Column]) -> Vec<Vec<String>> {
    let titles = block.iter().map(|column| column.title.clone());
    let mut rows = vec![[String::new()].into_iter().chain(titles).collect()];
    let read: BTreeSet<&RelationId> = block
        .iter()
        .flat_map(|column| column.cells.keys())
        .collect();
    for relation in read {
        for (position, write) in WRITES.iter().enumerate() {
            let label = format!("{write} {}", name(&plan.relation(*relation).name));
            let cells = block.iter().map(|column| match column.cells.get(relation) {
                Some(cells) => cells[position].clone(),
                None => "-".to_owned(),
            });
            rows.push([label].into_iter().chain(cells).collect());
        }
    }
    rows
}

fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .map(|row| row[column].width())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths);
        let padded =
            cells.map(|(cell, width)| cell.clone() + &" ".repeat(width + GAP - cell.width()));
        padded.collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}
