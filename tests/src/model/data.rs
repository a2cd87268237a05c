use std::fmt;

use serde_json::{Value, json};

use super::{Datum, Relation, Spec};

/// A value for each column.
pub type Row = Vec<Datum>;

/// Values for some columns.
pub type Cells = Vec<(usize, Datum)>;

/// The rows of each relation of a spec, by position. A stored state has none for views.
pub type State = Vec<Vec<Row>>;

/// Changes that are applied in order and judged together.
pub type Transaction = Vec<Change>;

/// One write.
#[derive(Clone, Debug)]
pub enum Change {
    /// Adds a row to a relation.
    Insert(usize, Row),
    /// Removes the rows of a relation that have these cells.
    Delete(usize, Cells),
    /// Gives the second cells to the rows of a relation that have the first.
    Update(usize, Cells, Cells),
}

/// A spec, a state to start from and transactions to try. It displays as the files that replay it.
#[derive(Clone, Debug)]
pub struct Case {
    /// The rules.
    pub spec: Spec,
    /// The rows before the first transaction.
    pub state: State,
    /// The transactions, in order.
    pub transactions: Vec<Transaction>,
}

impl Case {
    /// Whether it stores a decimal of more digits than this.
    pub fn has_longer_decimal(&self, digits: u64) -> bool {
        let written = self
            .transactions
            .iter()
            .flatten()
            .flat_map(|change| match change {
                Change::Insert(_, row) => Vec::from_iter(row),
                Change::Update(_, _, set) => set.iter().map(|(_, datum)| datum).collect(),
                Change::Delete(..) => Vec::new(),
            });
        let mut stored = self.state.iter().flatten().flatten().chain(written);
        stored.any(|datum| matches!(datum, Datum::Decimal(it) if it.normalized().digits() > digits))
    }
}

impl Change {
    /// The relation written.
    pub fn relation(&self) -> usize {
        let (Change::Insert(relation, _)
        | Change::Delete(relation, _)
        | Change::Update(relation, ..)) = self;
        *relation
    }

    /// Whether it is an update that sets a column of a key.
    pub fn updates_key(&self, spec: &Spec) -> bool {
        let Change::Update(id, _, set) = self else {
            return false;
        };
        let mut key = spec.relations[*id].key.iter().flatten();
        key.any(|part| set.iter().any(|(column, _)| column == part))
    }

    /// The change as a changes file holds it.
    pub fn to_json(&self, spec: &Spec) -> Value {
        let relation = &spec.relations[self.relation()];
        let name = &relation.name;
        let object = |cells: &Cells| relation.object(cells.iter().map(|(c, datum)| (*c, datum)));
        match self {
            Change::Insert(_, row) => json!({"insert": name, "row": relation.row_to_json(row)}),
            Change::Delete(_, selection) => json!({"delete": name, "where": object(selection)}),
            Change::Update(_, selection, set) => {
                json!({"update": name, "where": object(selection), "set": object(set)})
            }
        }
    }
}

impl Relation {
    /// A row as a `.jsonl` data file holds it.
    pub fn row_to_json(&self, row: &Row) -> Value {
        self.object(row.iter().enumerate())
    }

    fn object<'a>(&self, cells: impl Iterator<Item = (usize, &'a Datum)>) -> Value {
        let fields = cells.map(|(c, datum)| (self.columns[c].name.clone(), datum.to_json()));
        Value::Object(fields.collect())
    }
}

impl Spec {
    /// A transaction as one line of a changes file.
    pub fn json_line(&self, id: &str, transaction: &[Change]) -> String {
        let changes: Vec<Value> = transaction.iter().map(|c| c.to_json(self)).collect();
        json!({"id": id, "changes": changes}).to_string()
    }

    /// The state with no rows.
    pub fn empty_state(&self) -> State {
        vec![Vec::new(); self.relations.len()]
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.spec)?;
        for (id, relation) in self.spec.stored() {
            for row in &self.state[id] {
                writeln!(f, "{} {}", relation.name, relation.row_to_json(row))?;
            }
        }
        for (number, transaction) in self.transactions.iter().enumerate() {
            let id = format!("t{number}");
            write!(f, "\n{}", self.spec.json_line(&id, transaction))?;
        }
        Ok(())
    }
}
