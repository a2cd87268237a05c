//! The examples in `constraints/`.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value as Json;
use tenet_runtime::plan::{self, RelationKind, SiteId};
use tenet_runtime::{Error, Loader, Plan, Value};
use tenet_sql::Moment;

use super::Suite;
use super::tables::parse;
use crate::model::{Case, Cells, Change, Column, Datum, Kind, Relation, Spec, State, Type};
use crate::property::Tally;
use crate::servers::TestDatabase;

/// One folder's files.
pub(super) struct Example {
    pub name: String,
    pub spec: String,
    changes: String,
    expected: String,
}

/// The examples that state verdicts, by name.
pub(super) fn examples() -> Vec<Example> {
    let folders = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../constraints"));
    let folders = BTreeSet::from_iter(folders.unwrap().map(|entry| entry.unwrap().path()));
    let stated = folders
        .iter()
        .filter(|it| it.join("expected.jsonl").exists());
    let example = |folder: &PathBuf| {
        let read = |file| fs::read_to_string(folder.join(file)).unwrap();
        Example {
            name: folder.file_name().unwrap().to_string_lossy().into_owned(),
            spec: read("spec.tenet"),
            changes: read("changes.jsonl"),
            expected: read("expected.jsonl"),
        }
    };
    stated.map(example).collect()
}

impl Suite {
    /// After `install` in one database, each example's transactions get their stated verdicts. It answers with the examples of
    /// which the database refuses some rule; their other rules are tested all the same.
    pub fn corpus(&self) -> Vec<String> {
        let database = TestDatabase::new(self.kind);
        let (mut tally, mut partial) = (Tally::default(), Vec::new());
        for example in examples() {
            let plan = on_one_site(with_own_tables(super::plan(&example.spec)));
            let ((case, expected), name) = (example.case(&plan), example.name);
            let oracle = |before: &State, after: &State| by_engine(&plan, before, after);
            let verdicts = self.replay(&database, &case, &plan, &oracle, &mut tally);
            let verdicts = verdicts.unwrap_or_else(|failure| panic!("{name}: {failure}"));
            if super::open(&database, &plan).verify("main") != Ok(Vec::new()) {
                partial.push(name);
            } else if self.moment == Moment::Commit {
                assert_eq!(verdicts, expected, "{name}");
            }
        }
        tally.require("accepted", 20, "transaction");
        tally.require("rejected", 10, "transaction");
        partial
    }
}

/// The plan with each relation in the table of its own name.
pub(super) fn with_own_tables(plan: Plan) -> Plan {
    let renamed = |relation: &plan::Relation| plan::Relation {
        table: relation.name.clone(),
        ..relation.clone()
    };
    Plan {
        relations: plan.relations.iter().map(renamed).collect(),
        ..plan
    }
}

fn on_one_site(plan: Plan) -> Plan {
    let moved = |relation: &plan::Relation| plan::Relation {
        site: relation.site.map(|_| SiteId(0)),
        ..relation.clone()
    };
    Plan {
        sites: vec!["main".into()].into(),
        relations: plan.relations.iter().map(moved).collect(),
        ..plan
    }
}

impl Example {
    /// The tables and the well-formed transactions, with the rules that each is stated to break.
    pub fn case(&self, plan: &Plan) -> (Case, Vec<BTreeSet<String>>) {
        let spec = Spec {
            relations: plan.relations.iter().map(relation).collect(),
            ..Spec::default()
        };
        let lines =
            |text: &str| Vec::from_iter(text.lines().map(|line| line.parse::<Json>().unwrap()));
        let (mut transactions, mut verdicts) = (Vec::new(), Vec::new());
        for (line, expected) in lines(&self.changes).iter().zip(lines(&self.expected)) {
            if expected["verdict"] != "error" {
                let changes = line["changes"].as_array().unwrap().iter();
                transactions.push(changes.map(|json| change(&spec, json)).collect());
                verdicts.push(serde_json::from_value(expected["violated"].clone()).unwrap());
            }
        }
        (
            Case {
                state: spec.empty_state(),
                spec,
                transactions,
            },
            verdicts,
        )
    }
}

fn relation(declared: &plan::Relation) -> Relation {
    let column = |column: &plan::Column| Column {
        name: column.name.to_string(),
        ty: Type::ALL
            .into_iter()
            .find(|ty| ty.to_string() == column.ty.name())
            .unwrap(),
        nullable: column.nullable,
    };
    Relation {
        name: declared.name.to_string(),
        kind: match declared.kind {
            RelationKind::Table => Kind::Table,
            RelationKind::Item => Kind::Item,
            RelationKind::View => Kind::View,
        },
        columns: declared.columns.iter().map(column).collect(),
        key: None,
    }
}

fn change(spec: &Spec, json: &Json) -> Change {
    let verb = ["insert", "delete", "update"]
        .into_iter()
        .find(|verb| json.get(verb).is_some())
        .unwrap();
    let id = spec
        .relations
        .iter()
        .position(|relation| json[verb] == relation.name)
        .unwrap();
    let columns = spec.relations[id].columns.iter();
    let datum = |column: &Column, json: &Json| match json {
        Json::Null => Datum::Null,
        Json::String(text) => parse(column.ty, text),
        other => parse(column.ty, &other.to_string()),
    };
    let cells = |field: &str| -> Cells {
        let cell = |(at, column): (usize, &Column)| {
            Some((at, datum(column, json[field].get(&column.name)?)))
        };
        columns.clone().enumerate().filter_map(cell).collect()
    };
    match verb {
        "insert" => Change::Insert(
            id,
            columns
                .map(|column| datum(column, &json["row"][&column.name]))
                .collect(),
        ),
        "delete" => Change::Delete(id, cells("where")),
        _ => Change::Update(id, cells("where"), cells("set")),
    }
}

/// The naive evaluator cannot read a spec's text, so the engine judges the states between the stated ones.
pub(super) fn by_engine(plan: &Plan, before: &State, after: &State) -> BTreeSet<String> {
    let rows = |state: &State| {
        let rows = plan
            .stored_relations()
            .flat_map(|(id, _)| state[id.index()].iter().map(move |row| (id, row)));
        Vec::from_iter(rows.map(|(id, row)| {
            let cells =
                plan.relation(id)
                    .columns
                    .iter()
                    .zip(row)
                    .map(|(column, datum)| match datum {
                        Datum::Null => Value::Null,
                        _ => Value::parse(column.ty, &datum.to_string())
                            .unwrap()
                            .into_owned(),
                    });
            (id, Vec::from_iter(cells))
        }))
    };
    let mut loader = Loader::new(plan.clone()).unwrap();
    for (id, row) in rows(before) {
        loader.insert(id, &row).unwrap();
    }
    let (mut engine, _) = loader.finish_tolerating().unwrap();
    let mut transaction = engine.begin();
    for (id, _) in plan.stored_relations() {
        transaction.delete(id, &[]).unwrap();
    }
    for (id, row) in rows(after) {
        transaction.insert(id, &row).unwrap();
    }
    match transaction.commit() {
        Ok(()) => BTreeSet::new(),
        Err(Error::Violated(all)) => all.iter().map(|it| it.constraint.to_string()).collect(),
        Err(error) => panic!("{error}"),
    }
}
