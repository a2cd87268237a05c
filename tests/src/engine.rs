//! Runs the cases of the [`model`](crate::model) on the real compiler and engine.

use std::collections::BTreeSet;
use std::sync::Arc;

use bigdecimal::RoundingMode;
use tenet_runtime::plan::{self, ColumnId, RelationId};
use tenet_runtime::{
    Engine, Error, Loader, Plan, Transaction, Value, Violation, Witness, WitnessRow,
};

use crate::ensure;
use crate::model::{Cells, Change, Datum, Row, Source, Spec, State, Type};
use crate::naive::{Depth, Offence, World};
use crate::property::Outcome;

/// A spec with its plan.
pub struct Compiled<'a> {
    /// The spec.
    pub spec: &'a Spec,
    /// What the compiler made of its text.
    pub plan: Arc<Plan>,
}

fn value_of(datum: &Datum) -> Value<'static> {
    let Some(ty) = datum.ty() else {
        return Value::Null;
    };
    let mut types = plan::Type::ALL.into_iter();
    let ty = types.find(|same| same.name() == ty.to_string()).unwrap();
    Value::parse(ty, &datum.to_string()).unwrap().into_owned()
}

/// A view may hold a decimal with more digits than a [`Value`] has, which is then read rounded.
fn as_read(datum: &Datum) -> Datum {
    let Datum::Decimal(exact) = datum else {
        return datum.clone();
    };
    let text = exact
        .with_scale_round(28, RoundingMode::HalfUp)
        .normalized()
        .to_plain_string();
    let rounded = text.parse::<tenet_runtime::Decimal>();
    rounded.map_or(datum.clone(), |x| {
        Datum::parse(Type::Decimal, &x.to_string())
    })
}

fn values_of(row: &Row) -> Vec<Value<'static>> {
    row.iter().map(value_of).collect()
}

fn cells_of(cells: &Cells) -> Vec<(ColumnId, Value<'static>)> {
    let cell = |(column, datum): &(usize, Datum)| (ColumnId::from(*column), value_of(datum));
    cells.iter().map(cell).collect()
}

/// The names of the rules that a commit or a check says are broken. Any other error is passed on.
pub fn broken(result: &Result<(), Error>) -> Result<BTreeSet<String>, String> {
    match result {
        Ok(()) => Ok(BTreeSet::new()),
        Err(Error::Violated(all)) => Ok(all.iter().map(|v| v.constraint.to_string()).collect()),
        Err(other) => Err(other.to_string()),
    }
}

impl<'a> Compiled<'a> {
    /// Compiles the text of a spec.
    pub fn new(spec: &'a Spec) -> Result<Self, String> {
        Compiled::extended(spec, "")
    }

    /// Compiles it with further declarations.
    pub fn extended(spec: &'a Spec, declarations: &str) -> Result<Self, String> {
        let compilation = tenet_compiler::compile("random.tenet", &format!("{spec}{declarations}"));
        let plan = Arc::new(compilation.map_err(|errors| errors.to_string())?.plan);
        Ok(Compiled { spec, plan })
    }

    /// The plan's id for a relation of the spec.
    pub fn id(&self, relation: usize) -> RelationId {
        let name = &self.spec.relations[relation].name;
        self.plan
            .relation_named(name)
            .expect("a plan has every relation")
    }

    /// A state, loaded but not yet judged.
    pub fn loader(&self, state: &State) -> Result<Loader, Error> {
        let mut loader = Loader::new(self.plan.clone())?;
        for (relation, _) in self.spec.stored() {
            for row in &state[relation] {
                loader.insert(self.id(relation), &values_of(row))?;
            }
        }
        Ok(loader)
    }

    /// An engine that holds a lawful state.
    pub fn engine(&self, state: &State) -> Result<Engine, String> {
        let engine = self.loader(state).and_then(Loader::finish);
        engine.map_err(|error| format!("a lawful state is refused: {error}"))
    }

    /// Makes changes in an open transaction.
    pub fn write(
        &self,
        transaction: &mut Transaction<'_>,
        changes: &[Change],
    ) -> Result<(), Error> {
        changes.iter().try_for_each(|change| {
            let id = self.id(change.relation());
            match change {
                Change::Insert(_, row) => transaction.insert(id, &values_of(row)),
                Change::Delete(_, selection) => {
                    transaction.delete(id, &cells_of(selection)).map(drop)
                }
                Change::Update(_, selection, set) => {
                    let (selection, set) = (cells_of(selection), cells_of(set));
                    transaction.update(id, &selection, &set).map(drop)
                }
            }
        })
    }

    /// A change as the coordinator takes it.
    pub fn change(&self, change: &Change) -> tenet_coordinator::Change {
        let relation = self.id(change.relation());
        match change {
            Change::Insert(_, row) => tenet_coordinator::Change::Insert {
                relation,
                row: values_of(row),
            },
            Change::Delete(_, selection) => tenet_coordinator::Change::Delete {
                relation,
                selection: cells_of(selection),
            },
            Change::Update(_, selection, set) => tenet_coordinator::Change::Update {
                relation,
                selection: cells_of(selection),
                set: cells_of(set),
            },
        }
    }

    /// Makes changes and commits them.
    pub fn commit(&self, engine: &mut Engine, changes: &[Change]) -> Result<(), Error> {
        let mut transaction = engine.begin();
        self.write(&mut transaction, changes)?;
        transaction.commit()
    }

    fn datum(&self, relation: usize, column: usize, value: &Value<'_>) -> Datum {
        match value {
            Value::Null => Datum::Null,
            _ => Datum::parse(
                self.spec.relations[relation].columns[column].ty,
                &value.to_string(),
            ),
        }
    }

    /// Fails unless an engine holds the rows of a world, in views too.
    pub fn same_rows(&self, engine: &Engine, world: &World<'_>) -> Outcome {
        for (id, relation) in self.spec.relations.iter().enumerate() {
            let rows = engine.rows(self.id(id)).map(|row| {
                let values = row.values().enumerate();
                values.map(|(c, value)| self.datum(id, c, &value)).collect()
            });
            let mut found: Vec<Row> = rows.collect();
            let rows = world.rows(id, Source::Current).iter();
            let mut expected: Vec<Row> =
                rows.map(|row| row.iter().map(as_read).collect()).collect();
            found.sort();
            expected.sort();
            let (name, length) = (&relation.name, engine.len(self.id(id)));
            ensure!(
                found == expected,
                "{name} holds {found:?}, not {expected:?}"
            );
            ensure!(length == expected.len(), "{name} has a length of {length}");
        }
        Ok(())
    }

    /// Fails unless a violation has witnesses, all of which show rows that really are to blame.
    pub fn real_witnesses(&self, violation: &Violation, world: &World<'_>) -> Outcome {
        let name = &*violation.constraint;
        ensure!(!violation.witnesses.is_empty(), "{name} has no witness");
        let rule = self.spec.constraint(name);
        let offences = rule.map(|rule| world.offences(&rule.formula, Depth::Nested));
        for witness in &violation.witnesses {
            for shown in &witness.rows {
                let id = self.relation_of(shown);
                let suspects: Vec<&Row> = match name.ends_with(".key") {
                    true => world.repeated_keys(id).into_values().flatten().collect(),
                    false => [Source::Current, Source::Deleted]
                        .iter()
                        .flat_map(|&source| world.rows(id, source))
                        .collect(),
                };
                let found = suspects.iter().any(|row| self.shows(shown, row));
                ensure!(found, "{name} blames {shown}, which is no such row");
            }
            let offends = |all: &Vec<Offence>| all.iter().any(|one| self.agrees(witness, one));
            let real = offences.as_ref().is_none_or(offends);
            ensure!(real, "{name} blames {witness}, which does not break it");
        }
        Ok(())
    }

    fn relation_of(&self, shown: &WitnessRow) -> usize {
        let mut relations = self.spec.relations.iter();
        let found = relations.position(|relation| relation.name == *shown.relation);
        found.expect("a witness names a relation")
    }

    fn shows(&self, shown: &WitnessRow, row: &Row) -> bool {
        let id = self.relation_of(shown);
        shown.cells.iter().all(|(name, value)| {
            let mut columns = self.spec.relations[id].columns.iter();
            let column = columns.position(|column| column.name == **name);
            column.is_some_and(|c| as_read(&row[c]) == self.datum(id, c, value))
        })
    }

    fn agrees(&self, witness: &Witness, offence: &Offence) -> bool {
        offence.rows.iter().all(|(binder, row)| {
            let mut same = witness.rows.iter().filter(|r| *r.variable == binder.name());
            same.all(|shown| self.shows(shown, row))
        })
    }
}
